"""Sweeps from IQ samples.

Each interval of samples x becomes Welch's estimate P, shaped (bins,), in which a full-scale tone
reads 1. A steady offset adds |mean(x)|² to the centre bin and, through the Hann window, a quarter
of that to each neighbour. A carrier at the centre does exactly the same. So where

    P[centre] / 2  <  |mean(x)|²  ≤  0.05²

those three bins are left out as unobserved. A smaller offset is lost in the noise, and a larger
one is no receiver's own, so both are left for the detector to judge.
"""

import math
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from ...arrays import ComplexArray
from ...sensing.listening import Listener
from ...sensing.values import Sweep
from ..logs.reading import Grid
from .samples import CLIPPED_SHARE, COMB_SHARE, Capture

_BINS = 1024
_LEAST_BINS = 16
_INTERVAL_S = 0.1
# Pauses and periods are looked for in so many samples at a time.
_STRETCH = 300_000
_LARGEST_OFFSET = 0.05
# Squares of larger values would overflow in single precision.
_LARGEST_VALUE = 1e15


def capture_sweeps(capture: Capture) -> Iterator[Sweep]:
    """Yield a sweep for each interval of a capture, and one for what is left at its end."""
    if capture.channels > 1:
        capture.reading.warn_once(f"of {capture.channels} channels only the first is sensed.")
    interval_s = capture.reading.settings.interval_s or _INTERVAL_S
    per_sweep = max(round(interval_s * capture.rate_hz), 4 * _LEAST_BINS)
    estimate = _Estimate(capture, _power_of_two(per_sweep / 4))
    size = capture.encoding.sample_bytes
    for data in capture.pieces():
        while count := min(len(data) // size, per_sweep - estimate.samples, _STRETCH // 4):
            estimate.add(*capture.encoding.decode(data[: count * size]))
            data = data[count * size :]
            if estimate.samples == per_sweep:
                yield from estimate.finish()
    yield from estimate.finish()


def _power_of_two(most: float) -> int:
    return min(_BINS, 1 << int(math.log2(max(most, _LEAST_BINS))))


class _Estimate:
    """The spectrum of the samples since the last sweep."""

    def __init__(self, capture: Capture, bins: int) -> None:
        self.samples = 0
        self._capture = capture
        self._reading = capture.reading
        self._spectrum = self._listener(bins)
        self._unframed: list[ComplexArray] = []
        self._waiting = 0
        self._before = self._clipped = 0
        self._sum = 0j
        self._broken = self._constant = self._has_offset = False

    def add(self, samples: ComplexArray, clipped: int) -> None:
        self.samples += len(samples)
        self._clipped += clipped
        floating = self._capture.encoding.component.kind == "f"
        if floating and not np.abs(samples.view(np.float32)).max() < _LARGEST_VALUE:
            self._broken, samples = True, np.zeros_like(samples)
        self._sum += complex(samples.sum())
        self._unframed.append(samples)
        self._waiting += len(samples)
        if self._waiting >= _STRETCH:
            self._frame()

    def finish(self) -> Iterator[Sweep]:
        if not self._before and _LEAST_BINS <= self.samples < self._spectrum.bins:
            self._spectrum = self._listener(_power_of_two(self.samples / 4))
        if self._waiting >= self._spectrum.bins:
            self._frame()
        self._before += self.samples
        if self._spectrum.frames:
            yield self._sweep()
        self._spectrum = self._listener(self._spectrum.bins)
        self.samples, self._clipped, self._sum, self._broken = 0, 0, 0j, False

    def _listener(self, bins: int) -> Listener:
        return Listener(bins, self._capture.rate_hz, self._capture.centre_hz)

    def _frame(self) -> None:
        """Add the whole frames to the spectrum, and keep what the next frame starts with."""
        samples, step = np.concatenate(self._unframed), self._spectrum.bins // 2
        self._constant = (self._constant or not self._spectrum.frames) and _is_constant(samples)
        self._spectrum.add(samples)
        self._unframed = [samples[(len(samples) // step - 1) * step :]]
        self._waiting = len(self._unframed[0])

    def _centre_is_doubtful(self, centre_db: float) -> bool:
        offset = abs(self._sum) / self.samples
        # An offset near the threshold must not open and close the gap from sweep to sweep.
        self._has_offset |= offset**2 > 10 ** (centre_db / 10) / 2
        return self._has_offset and offset <= _LARGEST_OFFSET

    def _sweep(self) -> Sweep:
        clipped = self._clipped > CLIPPED_SHARE * 2 * self.samples
        level_db, burst_db, quiet_db, averages, signals = self._spectrum.hearing()
        capture, bins = self._capture, self._spectrum.bins
        kept = np.arange(bins)
        if clipped:
            self._reading.warn("samples are clipped, which makes false signals. Lower the gain.")
        if self._broken:
            self._reading.warn("some samples are not numbers, or are huge. Check --format.")
            level_db = burst_db = quiet_db = np.full(bins, np.nan)
        elif self._constant or level_db[0] == -np.inf:
            self._reading.warn("a stretch of samples is constant, so nothing was observed in it.")
            kept = kept[:0]
        elif self._centre_is_doubtful(level_db[bins // 2]):
            self._reading.warn_once(
                "the steady level at the centre may be the receiver's offset or a carrier, so the "
                "three centre bins are unobserved. To see them, record with the tuning set aside."
            )
            kept = kept[np.abs(kept - bins // 2) > 1]
        width_hz = np.full(len(kept), capture.rate_hz / bins)
        grid = Grid(capture.centre_hz + (kept - bins // 2) * width_hz, width_hz)
        elapsed_s = self._before / capture.rate_hz
        ended = capture.started_at and capture.started_at + timedelta(seconds=elapsed_s)
        return Sweep(
            time_s=capture.start_s + elapsed_s,
            frequency_hz=grid.frequency_hz,
            level_db=level_db[kept],
            bin_width_hz=width_hz,
            observed=grid.observed,
            hop=np.zeros(len(kept), dtype=int),
            averages=averages,
            burst_db=burst_db[kept],
            recorded_at=ended.isoformat() if ended else None,
            warnings=self._reading.take_warnings(),
            quiet_db=quiet_db[kept],
            intermittent=signals,
            merge_hz=COMB_SHARE * capture.rate_hz * clipped,
        )


def _is_constant(samples: ComplexArray) -> bool:
    """Look at the first few before all, since nearly every recording differs there."""
    return all((part == samples[0]).all() for part in (samples[:16], samples))
