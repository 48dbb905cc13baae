"""Slow or blocking work in a thread, so that a service's loop keeps its heartbeat."""

import queue
import threading
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from .signals import Waker

Item = TypeVar("Item")


class Pump(Generic[Item]):
    """Runs a generator one item at a time: the next is made only once the last is dealt with."""

    def __init__(
        self, make: Callable[[threading.Event], Iterable[Item]], waker: Waker, name: str
    ) -> None:
        """`make` gets an event that is set when it should end."""
        self.finished = False
        self._waker = waker
        self._stop = threading.Event()
        self._turn = threading.Semaphore(0)
        self._results: queue.SimpleQueue[Item | Exception] = queue.SimpleQueue()
        self._item: Item | None = None
        self._thread = threading.Thread(target=self._run, args=(make,), name=name, daemon=True)
        self._thread.start()

    def peek(self) -> Item | None:
        """Return the waiting item, or raise what the generator raised."""
        if self._item is None and not self._results.empty():
            result = self._results.get()
            if isinstance(result, StopIteration):
                self.finished = True
            elif isinstance(result, Exception):
                raise result
            else:
                self._item = result
        return self._item

    def advance(self) -> None:
        """Let the generator go on."""
        self._item = None
        self._turn.release()

    def close(self) -> None:
        """Ask it to end. One that is stuck in a read is left behind."""
        self._stop.set()
        self._turn.release()
        self._thread.join(timeout=1)

    def _run(self, make: Callable[[threading.Event], Iterable[Item]]) -> None:
        try:
            for item in make(self._stop):
                self._hand_over(item)
                self._turn.acquire()
                if self._stop.is_set():
                    break
            self._hand_over(StopIteration())
        except Exception as error:
            self._hand_over(error)

    def _hand_over(self, result: Item | Exception) -> None:
        self._results.put(result)
        self._waker.wake()
