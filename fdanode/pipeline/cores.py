"""Working on several blocks at once, and giving the results in order.

The workers are threads: the kernels and the transforms release the interpreter's lock.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

from ..errors import InputError
from ..limits import allowed_memory
from ..processing.values import Block

Result = TypeVar("Result")

_BYTES_PER_SAMPLE_IN_WORK = 256


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    work: Callable[[Block], Result], blocks: Iterable[Block], workers: int | None = None
) -> Generator[Result, None, None]:
    """Yield `work` of each block as soon as it and those before it are done.

    It is `map`, with every error raised in its place. It reads one block more than it has
    `workers`, so that none of them waits, or fewer if their memory would not fit.
    """
    if workers is not None and workers < 1:
        raise InputError(f"expected at least one worker, but workers is {workers}.")
    workers = workers or usable_cores()
    if workers == 1:
        return (work(block) for block in blocks)
    return _in_threads(work, blocks, workers)


def _in_threads(
    work: Callable[[Block], Result], blocks: Iterable[Block], workers: int
) -> Generator[Result, None, None]:
    pool = ThreadPoolExecutor(workers, "search")
    started: SimpleQueue[Future[Result] | Exception | None] = SimpleQueue()
    room, closed = threading.Semaphore(0), threading.Event()

    def read() -> None:
        """A live source waits for its next block, which must not hold back the last result."""
        ahead = 0
        try:
            for block in blocks:
                started.put(pool.submit(work, block))
                ahead += 1
                fitting = allowed_memory() // (_BYTES_PER_SAMPLE_IN_WORK * block.samples.size + 1)
                while ahead >= max(min(workers + 1, fitting), 1) and not closed.is_set():
                    room.acquire()
                    ahead -= 1
                if closed.is_set():
                    return
            started.put(None)
        except Exception as error:
            started.put(error)

    threading.Thread(target=read, name="read", daemon=True).start()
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
        pool.shutdown(wait=False, cancel_futures=True)
