"""The scene's clock, counted in pulses. Pulse k starts at k·T."""

import math
from collections import deque
from collections.abc import Iterator

from ..config.schema import Config
from ..model.pulse import Design

# A sweep's time is rounded to a nanosecond, which must not move it to another pulse.
_ROUNDING = 1e-3
_GOLDEN = (math.sqrt(5) - 1) / 2


def first_pulse(config: Config, time_s: float) -> int:
    """Return the first pulse that starts at a time or after it."""
    return math.ceil(time_s / config.processing.pulse_interval_s - _ROUNDING)


def block_stride(config: Config) -> int:
    """Return the pulses from the start of one block to that of the next."""
    return max(first_pulse(config, config.processing.block_interval_s), config.processing.pulses)


def block_start(config: Config, number: int) -> int:
    """Return the first pulse of one of a trial's blocks, somewhere in its stride.

    Blocks in step with the sweeps would meet every mute, or none. So their places are spread
    evenly, and differently for each seed. The first block begins the trial.
    """
    stride = block_stride(config)
    place = (number * _GOLDEN + config.scene.seed % 10**6 * math.sqrt(2)) % 1 if number else 0
    return number * stride + int(place * (stride - config.processing.pulses + 1))


class PulseLog:
    """What each pulse sends, from some pulse on. None is a mute."""

    def __init__(self, first: Design | None) -> None:
        self._changes: deque[tuple[int, Design | None]] = deque([(0, first)])

    def change(self, pulse: int, design: Design | None) -> None:
        """Send a design from a pulse on, which is no earlier than that of the last change."""
        if design is not self._changes[-1][1]:
            self._changes.append((pulse, design))

    def during(self, first: int, stop: int) -> Iterator[tuple[int, int, Design | None]]:
        """Cut a range of pulses into ranges that each send one thing."""
        ends = [pulse for pulse, _ in self._changes][1:]
        for (begins, design), end in zip(self._changes, [*ends, stop], strict=True):
            if max(begins, first) < min(end, stop):
                yield max(begins, first), min(end, stop), design

    def forget_before(self, pulse: int) -> None:
        while len(self._changes) > 1 and self._changes[1][0] <= pulse:
            self._changes.popleft()
