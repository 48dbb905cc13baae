"""IQ samples from their bytes, and sweeps from the samples."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...sensing.periodogram import Periodogram
from ...sensing.values import Sweep
from ..logs.reading import Grid, Reading

CLIPPED_SHARE = 0.001
"""The share of values at full scale from which clipping is reported."""

_BINS = 1024
_LEAST_BINS = 16
_INTERVAL_S = 0.1
# A larger steady offset is no longer the receiver's own, but a carrier at the centre.
_LARGEST_DC = 0.05
# Squares of larger values would overflow in single precision.
_LARGEST_VALUE = 1e15


@dataclass(frozen=True)
class Encoding:
    """How samples are stored: I then Q, each of this type, for each channel in turn."""

    component: np.dtype[np.generic]
    channels: int = 1

    @property
    def sample_bytes(self) -> int:
        """The size of one instant of all channels."""
        return 2 * self.component.itemsize * self.channels

    def decode(self, data: bytes | memoryview) -> tuple[ComplexArray, int]:
        """Return the first channel, at a full scale of 1, and how many values reach full scale."""
        raw = np.frombuffer(data, self.component).reshape(-1, 2 * self.channels)[:, :2]
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.astype(np.float32, order="C")
        clipped = 0
        if self.component.kind != "f":
            limits = np.iinfo(self.component.str)
            clipped = int(np.count_nonzero(raw == limits.min) + np.count_nonzero(raw == limits.max))
            if self.component.kind == "u":
                values -= limits.max / 2
            values *= 2 / (limits.max - limits.min)
        return values.view(np.complex64).ravel(), clipped


@dataclass(frozen=True)
class Capture:
    """An unbroken run of samples at one tuning."""

    encoding: Encoding
    rate_hz: float
    centre_hz: float
    start_s: float = 0
    """The time of its first sample, counted in the samples before it."""
    started_at: datetime | None = None


def capture_sweeps(chunks: Iterable[bytes], capture: Capture, reading: Reading) -> Iterator[Sweep]:
    """Yield a sweep for each interval of a capture, and one for what is left at its end."""
    interval_s = reading.settings.interval_s or _INTERVAL_S
    per_sweep = max(round(interval_s * capture.rate_hz), 4 * _LEAST_BINS)
    estimate = _Estimate(capture, reading, _power_of_two(per_sweep / 4))
    size, rest = capture.encoding.sample_bytes, b""
    for chunk in chunks:
        data = memoryview(rest + chunk if rest else chunk)
        while count := min(len(data) // size, per_sweep - estimate.samples):
            estimate.add(*capture.encoding.decode(data[: count * size]))
            data = data[count * size :]
            if estimate.samples == per_sweep:
                yield from estimate.finish()
        rest = bytes(data)
    yield from estimate.finish()


def without_dc(samples: ComplexArray, largest: float = math.inf) -> ComplexArray:
    """Take out the receiver's offset, which would show as a signal at the centre."""
    mean = samples.mean()
    return samples - mean if abs(mean) <= largest else samples


def _power_of_two(most: float) -> int:
    return min(_BINS, 1 << int(math.log2(max(most, _LEAST_BINS))))


class _Estimate:
    """The spectrum of the samples since the last sweep."""

    def __init__(self, capture: Capture, reading: Reading, bins: int) -> None:
        self.samples = 0
        self._capture = capture
        self._reading = reading
        self._spectrum = Periodogram(bins)
        self._unframed: ComplexArray = np.zeros(0, dtype=np.complex64)
        self._before = self._clipped = 0
        self._broken = False

    def add(self, samples: ComplexArray, clipped: int) -> None:
        self.samples += len(samples)
        self._clipped += clipped
        floating = self._capture.encoding.component.kind == "f"
        if floating and not np.abs(samples.view(np.float32)).max() < _LARGEST_VALUE:
            self._broken, samples = True, np.zeros_like(samples)
        samples, bins = np.concatenate((self._unframed, samples)), self._spectrum.bins
        # An offset is measured over many frames, or a weak carrier near the centre would go too.
        if len(samples) >= 32 * bins:
            samples = self._frame(samples)
        self._unframed = samples

    def finish(self) -> Iterator[Sweep]:
        if not self._before and _LEAST_BINS <= self.samples < self._spectrum.bins:
            self._spectrum = Periodogram(_power_of_two(self.samples / 4))
        if len(self._unframed) >= self._spectrum.bins:
            self._unframed = self._frame(self._unframed)
        self._before += self.samples
        if self._spectrum.frames:
            yield self._sweep(*self._spectrum.levels_db())
        self._spectrum = Periodogram(self._spectrum.bins)
        self.samples, self._clipped, self._broken = 0, 0, False

    def _frame(self, samples: ComplexArray) -> ComplexArray:
        """Add the whole frames to the spectrum, and return what the next frame starts with."""
        step = self._spectrum.bins // 2
        self._spectrum.add(without_dc(samples, _LARGEST_DC))
        return samples[(len(samples) // step - 1) * step :]

    def _sweep(self, level_db: FloatArray, burst_db: FloatArray) -> Sweep:
        capture, bins = self._capture, self._spectrum.bins
        if self._broken:
            self._reading.warn("some samples are not numbers, or are huge. Check --format.")
            level_db = burst_db = np.full(bins, np.nan)
        elif level_db[0] == -np.inf:
            self._reading.warn("a stretch of samples is constant, so nothing was observed in it.")
            level_db = burst_db = level_db[:0]
        if self._clipped > CLIPPED_SHARE * 2 * self.samples:
            self._reading.warn("samples are clipped, which makes false signals. Lower the gain.")
        width_hz = np.full(len(level_db), capture.rate_hz / bins)
        grid = Grid(capture.centre_hz + (np.arange(len(level_db)) - bins // 2) * width_hz, width_hz)
        elapsed_s = self._before / capture.rate_hz
        ended = capture.started_at and capture.started_at + timedelta(seconds=elapsed_s)
        return Sweep(
            time_s=capture.start_s + elapsed_s,
            frequency_hz=grid.frequency_hz,
            level_db=level_db,
            bin_width_hz=width_hz,
            observed=grid.observed,
            hop=np.zeros(len(level_db), dtype=int),
            averages=self._spectrum.averages,
            burst_db=burst_db,
            recorded_at=ended.isoformat() if ended else None,
            warnings=self._reading.take_warnings(),
        )
