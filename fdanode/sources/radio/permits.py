"""What passes between the service and the sending thread: leave to send, and what was sent."""

import math
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from .bursts import Permit

_MOST_RUNS = 4096


class LatePermit(Permit):
    """Leave to hand over one pulse after its time, which shows what a cabled radio does with it."""


@dataclass(frozen=True, eq=False)
class PulseRun:
    """Pulses that were handed to the device with no break, whether or not it then dropped some."""

    permit: Permit
    start_s: float
    end_s: float
    """On the host's steady clock. The first sample was no earlier, and the last no later."""
    pulses: int
    gain_db: float
    """As the driver reads it back."""


class Permits:
    """One serves every opening of a radio, so that it knows what a lost device had queued."""

    def __init__(self) -> None:
        self.current: Permit | None = None
        self._lock = threading.Lock()
        self._holders = 0
        self._quiet_at = -math.inf
        self._runs: deque[PulseRun] = deque(maxlen=_MOST_RUNS)

    def quiet_at(self) -> float:
        """Return when the last pulse handed over will have ended: never, while more may follow.

        So once `current` is None and this time has passed, nothing is on air or queued.
        """
        with self._lock:
            return math.inf if self._holders else self._quiet_at

    def take_sent(self) -> list[PulseRun]:
        """Return what has been handed to the device since the last call."""
        with self._lock:
            return [self._runs.popleft() for _ in range(len(self._runs))]

    @contextmanager
    def held(self) -> Iterator[Permit | None]:
        """Give the sending thread the present permit, for one turn."""
        with self._lock:
            permit = self.current
            self._holders += permit is not None
        try:
            yield permit
        finally:
            with self._lock:
                self._holders -= permit is not None

    def note(self, run: PulseRun, *, follows: bool) -> None:
        """Record a burst. It `follows` the last one if no pulse was left out between them."""
        with self._lock:
            self._quiet_at = max(self._quiet_at, run.end_s)
            if follows and self._runs and self._runs[-1].permit.pulse is run.permit.pulse:
                last = self._runs.pop()
                run = replace(run, start_s=last.start_s, pulses=last.pulses + run.pulses)
            self._runs.append(run)
