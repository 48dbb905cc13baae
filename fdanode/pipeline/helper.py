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
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, Generic, TypeVar

import numpy as np

from ..arrays import ComplexArray
from ..limits import BLAS_THREAD_VARIABLES
from ..processing.values import Block

Result = TypeVar("Result")

TRAYS = 2
"""The blocks that a helper has at a time, so that the next is there when it ends one."""


class HelperLostError(Exception):
    """The process could not be started, or has ended."""


class Helper(Generic[Result]):
    """The parent's side. Up to `TRAYS` threads may use it at once."""

    def __init__(self, work: Callable[[Block], Result]) -> None:
        """`work` is pickled, so it is a module's function or an object that can be."""
        self._unsent = pickle.dumps(work)
        self._sending, self._receiving = threading.Lock(), threading.Lock()
        self._trays: SimpleQueue[_Tray] = SimpleQueue()
        environment = dict.fromkeys(BLAS_THREAD_VARIABLES, "1") | {
            "PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        }
        with ExitStack() as stack:
            try:
                files = [stack.enter_context(_memory_file()).fileno() for _ in range(TRAYS)]
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    pass_fds=files,
                    env=os.environ | environment,
                )
            except OSError as error:
                raise HelperLostError(f"it cannot be started: {error}") from error
            stack.enter_context(self._process)
            self._stack = stack.pop_all()
        for file in files:
            self._trays.put(_Tray(file))

    def attempt(self, block: Block) -> list[Result]:
        """Return the block's result, or nothing if the work raised an error."""
        samples, process, tray = block.samples, self._process, self._trays.get()
        assert process.stdin is not None and process.stdout is not None
        try:
            tray.put(samples)
            job = replace(block, samples=np.empty(0, "F")), tray.file, samples.shape, samples.dtype
            with self._sending:
                process.stdin.write(self._unsent + pickle.dumps(job))
                process.stdin.flush()
                self._unsent = b""
                # Answers are read in the order of the jobs.
                self._receiving.acquire()
            try:
                answer: list[Result] = _Unpickler(process.stdout, block).load()
            finally:
                self._receiving.release()
        except (OSError, EOFError, TypeError, pickle.UnpicklingError) as error:
            self.kill()
            raise HelperLostError(f"it ended with status {process.wait()}: {error}") from error
        finally:
            self._trays.put(tray)
        return answer

    def kill(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()

    def close(self) -> None:
        """End the process, and free what it had."""
        self.kill()
        with suppress(OSError):
            self._stack.close()


def serve() -> None:
    """The child's side."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # The parent has given every warning that is not part of a result.
    logging.disable()
    jobs, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    work: Callable[[Block], object] = pickle.load(jobs)
    trays = cache(_Tray)
    while jobs.peek():
        block, file, shape, kind = pickle.load(jobs)
        block = replace(block, samples=trays(file).samples(shape, kind))
        answer = []
        with suppress(Exception):
            answer.append(work(block))
        _Pickler(answers, block).dump(answer)
        answers.flush()


class _Tray:
    """Shared memory for one block's samples. Both processes know its file by the same number."""

    def __init__(self, file: int) -> None:
        self.file = file
        self._memory: mmap.mmap | None = None

    def put(self, samples: ComplexArray) -> None:
        if os.fstat(self.file).st_size <= samples.nbytes:
            # A machine that is short of memory then says so here, and not with a signal.
            os.pwrite(self.file, bytes(samples.nbytes + 1), 0)
        self.samples(samples.shape, samples.dtype)[...] = samples

    def samples(self, shape: tuple[int, ...], kind: np.dtype[Any]) -> ComplexArray:
        if self._memory is None or len(self._memory) < math.prod(shape) * kind.itemsize:
            self._memory = mmap.mmap(self.file, 0)
        return np.ndarray(shape, kind, self._memory)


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
