"""A process that works on blocks for its parent, on a core of its own.

Threads would not do: about a third of a search holds the interpreter's lock. The samples travel
through shared memory, and all else is pickled through the child's standard input and output, which
no other process has. The child ends when its input does.
"""

import logging
import math
import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

import numpy as np

from ..limits import BLAS_THREAD_VARIABLES
from ..processing.values import Block

Result = TypeVar("Result")


class HelperLostError(Exception):
    """The process could not be started, or has ended."""


class Helper(Generic[Result]):
    """The parent's side. One thread uses it, and any may `kill` it."""

    def __init__(self, work: Callable[[Block], Result]) -> None:
        """`work` is pickled, so it is a module's function or an object that can be."""
        self._unsent = pickle.dumps(work)
        self._memory: mmap.mmap | None = None
        environment = dict.fromkeys(BLAS_THREAD_VARIABLES, "1") | {
            "PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        }
        with ExitStack() as stack:
            try:
                self._file = stack.enter_context(_memory_file()).fileno()
                command = f"from {__name__} import serve; serve({self._file})"
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", command],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[self._file],
                    env=os.environ | environment,
                )
            except OSError as error:
                raise HelperLostError(f"it cannot be started: {error}") from error
            stack.enter_context(self._process)
            self._stack = stack.pop_all()

    def attempt(self, block: Block) -> list[Result]:
        """Return the block's result, or nothing if the work raised an error."""
        samples, process = block.samples, self._process
        assert process.stdin is not None and process.stdout is not None
        try:
            if self._memory is None or len(self._memory) < samples.nbytes:
                # A machine that is short of memory then says so here, and not with a signal.
                os.pwrite(self._file, bytes(max(samples.nbytes, 1)), 0)
                self._memory = mmap.mmap(self._file, 0)
            np.ndarray(samples.shape, samples.dtype, self._memory)[...] = samples
            job = replace(block, samples=np.empty(0, "F")), samples.shape, samples.dtype
            process.stdin.write(self._unsent + pickle.dumps(job))
            self._unsent = b""
            process.stdin.flush()
            answer: list[Result] = _Unpickler(process.stdout, block).load()
        except (OSError, EOFError, TypeError, pickle.UnpicklingError) as error:
            self.kill()
            raise HelperLostError(f"it ended with status {process.wait()}: {error}") from error
        return answer

    def kill(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()

    def close(self) -> None:
        """End the process, and free what it had."""
        self.kill()
        self._memory = None
        with suppress(OSError):
            self._stack.close()


def serve(file: int) -> None:
    """The child's side. `file` is the descriptor of the shared memory."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # The parent has given every warning that is not part of a result.
    logging.disable()
    jobs, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    work: Callable[[Block], object] = pickle.load(jobs)
    memory: mmap.mmap | None = None
    while jobs.peek():
        block, shape, kind = pickle.load(jobs)
        if memory is None or len(memory) < math.prod(shape) * kind.itemsize:
            memory = mmap.mmap(file, 0)
        block = replace(block, samples=np.ndarray(shape, kind, memory))
        answer = []
        with suppress(Exception):
            answer.append(work(block))
        _Pickler(answers, block).dump(answer)
        answers.flush()


def _memory_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("fdanode block"), "r+b")
    return tempfile.TemporaryFile()


class _Pickler(pickle.Pickler):
    """A result may name its block, which the parent still has."""

    def __init__(self, file: IO[bytes], block: Block) -> None:
        super().__init__(file)
        self._block = block

    def persistent_id(self, value: Any) -> str | None:
        return "block" if value is self._block else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], block: Block) -> None:
        super().__init__(file)
        self._block = block

    def persistent_load(self, _: Any) -> Block:
        return self._block
