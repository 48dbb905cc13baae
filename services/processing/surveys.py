"""Surveying a block now and then, in a thread of its own, so that no block waits for it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from fdanode.errors import InputError
from fdanode.processing.values import EchoOrigin, Survey

from ..runtime.signals import Waker

_INTERVAL_S = 0.5


class Surveys:
    """Makes one survey at a time. A block that is offered meanwhile is passed over."""

    def __init__(self, waker: Waker) -> None:
        self._waker, self._thread = waker, ThreadPoolExecutor(1, "survey")
        self._begun: tuple[Future[Survey | None], EchoOrigin, float] | None = None
        self._due = 0.0

    def offer(self, survey: Callable[[], Survey | None], origin: EchoOrigin, now: float) -> None:
        """Begin a block's survey, if one is due."""
        if self._begun is None and now >= self._due:
            self._begun = self._thread.submit(survey), origin, now
            self._begun[0].add_done_callback(lambda _: self._waker.wake())

    def take(self) -> tuple[Survey, EchoOrigin] | None:
        """Return the survey that has just been made, if there is one."""
        if self._begun is None or not self._begun[0].done():
            return None
        (made, origin, began), self._begun = self._begun, None
        # A muted block is first looked at here, so it may yet turn out to have the wrong shape.
        if isinstance(made.exception(), InputError) or (survey := made.result()) is None:
            return None
        self._due = began + _INTERVAL_S
        return survey, origin

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
