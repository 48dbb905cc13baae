"""Which pulses to hand to the device and when, and what became of each. All times are ticks.

A burst that is queued cannot be recalled. So one is handed over only if its last sample lies both
within the queue's length of the present, and before the end of the lease.
"""

import threading
from collections import deque
from dataclasses import dataclass

from ...protocol.echoes import LATE, MUTED
from .timing import PulseTiming

# A converter may hold its last sample, which would go out as a carrier. A bladeRF needs three.
CLOSING_ZEROS = 8

_MOST_RUNS = 65_536


@dataclass
class _PulseRange:
    """Pulses from `first` up to `end`. Those from `spoilt` on are late."""

    first: int
    end: int
    spoilt: int
    design_id: str = ""


class BurstSchedule:
    """The decisions of the transmitter. `labels` may be called from another thread."""

    def __init__(self, timing: PulseTiming, padding: int = 0) -> None:
        """`padding` is the most zeros that the driver adds to the end of a burst."""
        self._period, self._pulses, self._queue = timing.period, timing.burst_pulses, timing.queue
        self._padding = padding
        gap = timing.period - timing.length - CLOSING_ZEROS
        self.joined = gap < padding
        """Padding would run into the next burst, so bursts are joined into one that stays open."""
        self.length = self._pulses * timing.period - (0 if self.joined else gap)
        self._next = 0
        self._sending = False
        self._runs: deque[_PulseRange] = deque(maxlen=_MOST_RUNS)
        self._lock = threading.Lock()

    @property
    def due(self) -> int:
        """The time from which the next burst fits the queue."""
        return self._next * self._period + self.length + CLOSING_ZEROS - self._queue

    def catch_up(self, now: int) -> bool:
        """Pass over pulses that are too near to be reached. Tell whether any were meant to go."""
        lead = self._queue // (16 if self._sending else 4)
        first, self._next = self._next, max(self._next, -(-(now + lead) // self._period))
        missed = self._sending and first < self._next
        if missed:
            self._add(_PulseRange(first, self._next, first))
        return missed

    def take(self, now: int, design_id: str, until: int) -> int | None:
        """Return the time of the burst to hand over now, if one is due and the lease covers it."""
        start = self._next * self._period
        if now < self.due:
            return None
        self._sending = start + self.length + CLOSING_ZEROS <= until
        if not self._sending:
            return None
        first, self._next = self._next, self._next + self._pulses
        self._add(_PulseRange(first, self._next, self._next, design_id))
        return start

    def mute(self) -> None:
        """Note that there is nothing to send, so that pulses passed over are not late."""
        self._sending = False

    def closed(self, tick: int) -> None:
        """Leave room for the padding of a burst that ends at `tick`."""
        self._next = max(self._next, -(-(tick + self._padding) // self._period))

    def spoil(self, tick: int) -> None:
        """Mark a burst as late from the pulse that holds `tick`."""
        self._spoil(tick // self._period, None if self.joined else tick // self._period)

    def report(self, tick: int | None, since: int, *, underflow: bool) -> None:
        """Mark what the device says went wrong at `tick`, or at some time after `since`.

        Drivers date a late burst by its own time, by when they noticed, or not at all. A report
        that points at no one burst puts all that it could mean in doubt.
        """
        if tick is not None:
            pulse = tick // self._period
            with self._lock:
                near = [run for run in self._runs if run.end > pulse - self._queue // self._period]
            for run in near:
                inside = run.first <= pulse < run.end and run.design_id
                if inside and (underflow or tick == run.first * self._period):
                    self.spoil(tick)
                    return
            if not self.joined and any(
                run.spoilt <= pulse and run.spoilt < run.end for run in near
            ):
                return
            since = min(since, tick)
        self._spoil(since // self._period - self._pulses, None)

    def labels(self, first: int, count: int) -> list[str | int]:
        """Return each pulse's design, `MUTED` or `LATE`, and forget the pulses before `first`."""
        labels: list[str | int] = [MUTED] * count
        with self._lock:
            while self._runs and self._runs[0].end <= first:
                self._runs.popleft()
            for run in self._runs:
                for pulse in range(max(run.first, first), min(run.end, first + count)):
                    labels[pulse - first] = run.design_id if pulse < run.spoilt else LATE
        return labels

    def _add(self, run: _PulseRange) -> None:
        with self._lock:
            self._runs.append(run)

    def _spoil(self, first: int, last: int | None) -> None:
        """Spoil from pulse `first` to the end of the burst that holds `last`, or of the queue."""
        with self._lock:
            for run in self._runs:
                if run.end > first and (last is None or run.first <= last):
                    run.spoilt = min(run.spoilt, max(first, run.first))
