"""Working on several blocks at once, and giving the results in order.

The first worker is a thread of this process. Helper processes join it only while blocks wait for
a worker, so a short file or a slow stream costs none. A helper that fails loses no block.
"""

import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextlib import closing
from queue import SimpleQueue
from typing import Generic, TypeVar

from ..errors import InputError
from ..limits import allowed_memory
from ..processing.values import Block
from .helper import TRAYS, Helper, HelperLostError

Result = TypeVar("Result")

_log = logging.getLogger("fdanode.processing")

_BYTES_PER_SAMPLE_IN_WORK, _HELPER_BYTES = 256, 300_000_000
# Once no worker has been free for this long, their number is doubled.
_PATIENCE_S = 0.2
_LAST_BLOCK_S = 2.0


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    work: Callable[[Block], Result], blocks: Iterable[Block], workers: int | None = None
) -> Generator[Result, None, None]:
    """Yield `work` of each block as soon as it and those before it are done.

    It is `map`, with every error raised in its place. It uses up to so many `workers`, as far as
    their memory fits, and reads a few blocks ahead for each. `work` and its results must be fit to
    pickle, and a result must depend on its block alone.
    """
    if workers is not None and workers < 1:
        raise InputError(f"expected at least one worker, but workers is {workers}.")
    workers = workers or usable_cores()
    if workers == 1:
        return (work(block) for block in blocks)
    return _in_crew(work, blocks, workers)


def _in_crew(
    work: Callable[[Block], Result], blocks: Iterable[Block], most: int
) -> Generator[Result, None, None]:
    started: SimpleQueue[Future[Result] | Exception | None] = SimpleQueue()
    crew = _Crew(work, most)
    room, closed = threading.Semaphore(0), threading.Event()

    def read() -> None:
        """A live source waits for its next block, which must not hold back the last result."""
        ahead = 0
        try:
            for block in blocks:
                crew.review(block)
                started.put(crew.submit(block))
                ahead += 1
                while ahead >= crew.room(block) and not closed.is_set():
                    if room.acquire(timeout=_PATIENCE_S / 2):
                        ahead -= 1
                    else:
                        crew.review(block)
                if closed.is_set():
                    return
            started.put(None)
        except Exception as error:
            started.put(error)

    _started(read)
    try:
        while (future := started.get()) is not None:
            if isinstance(future, Exception):
                raise future
            result = future.result()
            room.release()
            yield result
    finally:
        closed.set()
        room.release()
        crew.close()


class _Crew(Generic[Result]):
    """Workers that take blocks from one queue. Each has a thread here."""

    def __init__(self, work: Callable[[Block], Result], most: int) -> None:
        self._work, self._most = work, most
        self._jobs: SimpleQueue[tuple[Block, Future[Result]] | None] = SimpleQueue()
        self._lock, self._closed = threading.Lock(), False
        self._helpers: list[Helper[Result]] = []
        self._ready: set[Helper[Result] | None] = {None}
        """The workers that take blocks. None is this process."""
        self._unfinished, self._free_at = 0, time.monotonic()
        self._home = _started(self._serve, None)

    def room(self, block: Block) -> int:
        """Return how many such blocks may be read before the first of them is done with."""
        fitting = allowed_memory() // _bytes_in_work(block)
        return max(min((TRAYS + 1) * len(self._ready) - 1, fitting), 1)

    def submit(self, block: Block) -> Future[Result]:
        future: Future[Result] = Future()
        with self._lock:
            self._unfinished += 1
        self._jobs.put((block, future))
        return future

    def review(self, block: Block) -> None:
        """Start more helpers if they are needed, and let them warm up on a block."""
        with self._lock:
            now, size = time.monotonic(), len(self._helpers) + 1
            if self._unfinished < size or len(self._ready) < size:
                self._free_at = now
            if now < self._free_at + _PATIENCE_S or self._closed:
                return
            fitting = allowed_memory() // (_bytes_in_work(block) + _HELPER_BYTES)
            for _ in range(size, min(2 * size, self._most, fitting)):
                try:
                    self._helpers.append(helper := Helper(self._work))
                except HelperLostError as error:
                    self._give_up(error)
                    return
                _started(self._assist, helper, block)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for helper in self._helpers:
                helper.kill()
        self._jobs.put(None)
        # A program must not end, and unload its libraries, under a search that still runs.
        if self._home is not threading.current_thread():
            self._home.join(_LAST_BLOCK_S)

    def _assist(self, helper: Helper[Result], rehearsal: Block) -> None:
        with closing(helper):
            try:
                helper.attempt(rehearsal)
            except HelperLostError as error:
                self._lose(helper, error)
                return
            with self._lock:
                self._ready.add(helper)
            for thread in [_started(self._serve, helper) for _ in range(TRAYS)]:
                thread.join()

    def _serve(self, helper: Helper[Result] | None) -> None:
        while (job := self._jobs.get()) and not self._closed:
            block, future = job
            try:
                # What a helper cannot do is done here, so an error has its own traceback.
                done = helper.attempt(block) if helper else []
                future.set_result(done[0] if done else self._work(block))
            except HelperLostError as error:
                self._jobs.put(job)
                self._lose(helper, error)
                return
            except Exception as error:
                future.set_exception(error)
            with self._lock:
                self._unfinished -= 1
        self._jobs.put(None)

    def _lose(self, helper: Helper[Result] | None, error: HelperLostError) -> None:
        with self._lock:
            if helper in self._helpers:
                self._helpers.remove(helper)
                self._ready.discard(helper)
                self._give_up(error)

    def _give_up(self, error: HelperLostError) -> None:
        self._most = len(self._helpers) + 1
        if not self._closed:
            _log.warning("fewer cores search the blocks, since a helper process failed: %s", error)


def _started(function: Callable[..., None], *arguments: object) -> threading.Thread:
    """Start a thread that keeps no program from ending, though its results were never all read."""
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _bytes_in_work(block: Block) -> int:
    return _BYTES_PER_SAMPLE_IN_WORK * block.samples.size + 1
