"""IQ samples in time as well as in frequency: what pauses, and the floor in its pauses.

Two spectrograms are made of the same samples. The long frames are the periodogram's, (frames,
bins). The short ones, (frames, 32 channels), show pulses and pauses of a few microseconds.

1. Each channel's quietest frames give a level that its noise lies under, however wide the signal.
2. Cells of time and frequency, from one short frame of one channel up to many of all, are held
   against that level, which finds pulses that are too rare to lift the mean.
3. Each stretch of bins that stands out in either spectrogram is timed by its own envelope.

A channel that a narrower signal dominates is left to the long frames, which place it better.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from .bins import runs
from .evidence import bursts
from .noise import DB_PER_NEPER
from .periodogram import Periodogram, frame_power, frame_starts, hann
from .segments import beside, touching, without_splatter
from .timing import (
    FALSE_CHANCE,
    LEAST_RATIO,
    WANDER,
    Timing,
    averaged,
    exceeded,
    quiet_bound,
    timing_of,
)
from .values import Intermittent

_CHANNELS, _HOP = 32, 16
# Under a Hann window so many neighbouring channels hold one independent value, and so many frames.
_CHANNELS_A_VALUE, _FRAMES_A_VALUE = 1.95, 1.06
_FRAMES_A_CELL, _CHANNELS_A_CELL = 8, 8
# An abruptly keyed signal splatters this far under its own level, over the whole span.
_SPLATTER = 0.01
# The window spreads a signal over so many channels to each side, and further ones get this share.
_LEAKING, _LEAKAGE = 3, 1e-4
_MOST_TIMED, _MOST_PULSES = 32, 512
_TINY = 1e-30
_GROUPS = np.vstack((np.arange(_CHANNELS) // _CHANNELS_A_CELL == np.c_[:4], [True] * _CHANNELS))
"""The channels that are tested together: each quarter of them, and all."""


class Hearing(NamedTuple):
    """What a stretch of samples gives a `Sweep`. The arrays are (bins,), and rise from −½."""

    level_db: FloatArray
    burst_db: FloatArray
    quiet_db: FloatArray
    averages: float
    intermittent: tuple[Intermittent, ...]


class Listener:
    """Takes in samples at a rate around a centre frequency, a stretch at a time."""

    def __init__(self, bins: int, rate_hz: float, centre_hz: float) -> None:
        self.bins = bins
        self._rate_hz, self._centre_hz = rate_hz, centre_hz
        self._spectrum = Periodogram(bins)
        self._quiet = np.full(bins, np.inf)
        self._signals: list[Intermittent] = []

    @property
    def frames(self) -> int:
        """The long frames so far."""
        return self._spectrum.frames

    def add(self, samples: ComplexArray, starts: IntArray | None = None) -> None:
        """Listen in the long frames at `starts`, or by default all the time."""
        before = self.frames
        long = self._spectrum.add(samples, starts)
        if len(long) < 8 or self.bins < _CHANNELS or not long.any():
            return
        stretch = _Stretch(samples.astype(np.complex64, copy=False), starts, long, self._rate_hz)
        np.minimum(self._quiet, stretch.quiet(), out=self._quiet)
        bin_hz = self._rate_hz / self.bins
        low_hz = self._centre_hz - (self._rate_hz + bin_hz) / 2
        found = [
            replace(one, low_hz=low_hz + one.low_hz * bin_hz, high_hz=low_hz + one.high_hz * bin_hz)
            for one in stretch.signals(self._spectrum)
        ]
        self._signals = _pooled(self._signals, found, before / self.frames) if before else found

    def hearing(self) -> Hearing:
        """Return what was heard in all the stretches. Digital silence reads −inf."""
        level_db, burst_db = self._spectrum.levels_db()
        quiet_db = np.minimum(level_db, DB_PER_NEPER * np.log(self._quiet))
        return Hearing(level_db, burst_db, quiet_db, self._spectrum.averages, tuple(self._signals))


def _pooled(old: list[Intermittent], new: list[Intermittent], share: float) -> list[Intermittent]:
    """Join the signals of two stretches, of which the first had this share of the time."""
    pooled = [replace(signal, duty=signal.duty * share) for signal in old]
    for signal in new:
        duty = signal.duty * (1 - share)
        for index, known in enumerate(pooled):
            low, high = min(known.low_hz, signal.low_hz), max(known.high_hz, signal.high_hz)
            if high - low < 1.5 * min(each.high_hz - each.low_hz for each in (known, signal)):
                longer, duty = known if known.duty > duty else signal, min(known.duty + duty, 1)
                pooled[index] = replace(longer, low_hz=low, high_hz=high, duty=duty)
                break
        else:
            pooled.append(replace(signal, duty=duty))
    return pooled


class _Stretch:
    """The two spectrograms of one stretch of samples, on the long frames' scale of noise."""

    def __init__(
        self, samples: ComplexArray, starts: IntArray | None, long: FloatArray, rate_hz: float
    ) -> None:
        self._long, self._rate_hz, bins = long, rate_hz, long.shape[1]
        self._starts = frame_starts(len(samples), bins) if starts is None else starts
        self._mean = fft.fftshift(averaged(long, len(long))[0]).astype(float) + _TINY
        self._width = width = bins // _CHANNELS
        if starts is None:
            # What the long frames taper away belongs to the stretch before or after.
            samples = samples[max(bins // 4 - _HOP, 0) : self._starts[-1] + 3 * bins // 4 + _HOP]
        self._short, self._heard = _short_frames(samples, starts, bins)
        self._scales = [(self._short, 1.0)]
        """The short frames averaged over ever more time, each with the gamma shape of its noise."""
        for frames in (_FRAMES_A_CELL, _FRAMES_A_CELL**2):
            if len(cells := self._scales[-1][0]) >= 16 * _FRAMES_A_CELL:
                self._scales.append((averaged(cells, _FRAMES_A_CELL), frames / _FRAMES_A_VALUE))
        self._level = self._scales[-1][0].mean(axis=0, dtype=float) + _TINY
        typical = np.sort(np.roll(self._mean, width // 2).reshape(-1, width))[:, width // 2]
        self._plain = self._level < LEAST_RATIO * typical
        bounds = [quiet_bound(cells, shape) for cells, shape in self._scales]
        # A pause too short for any one channel to show may still show in all of them together.
        timing = self._timed_alike(np.flatnonzero(self._plain))
        self._crackles = timing is not None and timing.is_crackle(rate_hz / _HOP)
        if self._crackles:
            # It is part of this receiver's noise, and the short frames show nothing else.
            bounds, self._plain[:] = [], False
        elif timing:
            off = self._short[timing.off_frames[self._heard]]
            power = averaged(off, len(off))[0] * (1 + 3 / math.sqrt(len(off)))
            bounds += [power] * bool(power.sum() < WANDER * self._level.sum())
        self._floor = np.min([self._level, *bounds], axis=0) + _TINY

    def quiet(self) -> FloatArray:
        """Return each bin's power in the pauses, or infinity where nothing pauses."""
        channel = np.arange(len(self._mean)) / self._width
        floor = np.exp(np.interp(channel, range(_CHANNELS), np.log(self._floor)))
        return np.where(self._by_bin(self._floor * WANDER < self._level), floor, np.inf)

    def signals(self, spectrum: Periodogram) -> Iterator[Intermittent]:
        """Yield the signals that pause, with their edges counted in bins."""
        noise = np.minimum(self._by_bin(self._floor), np.sort(self._mean)[len(self._mean) // 3])
        loud = self._mean > noise * max(1.6, exceeded(len(self._long) / _FRAMES_A_VALUE, 1e-4))
        rise_db = spectrum.levels_db()[1] - DB_PER_NEPER * np.log(np.maximum(noise, self._mean))
        loud |= bursts(rise_db, spectrum.averages, FALSE_CHANCE)
        loud = without_splatter(loud, DB_PER_NEPER * np.log(self._mean))
        firsts, stops = runs(~beside(~beside(loud)))
        # Steady signals come last, since they lose nothing by not being timed.
        for index in np.argsort(-np.maximum.reduceat(rise_db * loud, firsts))[:_MOST_TIMED]:
            if signal := self._timed_bins(int(firsts[index]), int(stops[index])):
                yield signal
        if loud[:: self._width][self._plain].all():
            return

        known = (self._mean - noise) * loud
        for first, stop in zip(*runs(touching(~self._plain, hit := self._pulsed())), strict=True):
            channels = first + np.flatnonzero(hit[first:stop])
            if loud[channels * self._width].all() or not (timing := self._timed_alike(channels)):
                continue
            on = self._short[timing.on_frames[self._heard]][:, channels]
            power, floor = on.mean(axis=0), self._floor[channels]
            # A few frames cannot show which channels a pulse left out.
            if not len(risen := channels[(power * WANDER > LEAST_RATIO * floor) | (len(on) < 8)]):
                continue
            low = (first if risen[0] == channels[0] else risen[0]) - 0.5
            high = (stop if risen[-1] == channels[-1] else risen[-1] + 1) - 0.5
            # The lowest channel is the highest too, since it lies where the spectrum wraps.
            high += 0.5 * (high > _CHANNELS - 1)
            near = max(risen[0] - _LEAKING, 0) * self._width, (risen[-1] + _LEAKING) * self._width
            energy = timing.duty * (power - floor).sum() * self._width
            if risen[-1] - risen[0] > _CHANNELS_A_CELL or known[slice(*near)].sum() < energy / 2:
                edges = int(max(low, 0) * self._width), int(high * self._width)
                yield self._signal(*edges, timing, power[np.isin(channels, risen)].mean(), _HOP)

    def _by_bin(self, values: NDArray[Any]) -> NDArray[Any]:
        channel = (np.arange(len(self._mean)) + self._width // 2) // self._width
        return np.asarray(values[channel % _CHANNELS])

    def _pulsed(self) -> BoolArray:
        """Mark the plain channels in which some cell is too loud for noise."""
        hit, weight = np.zeros(_CHANNELS, dtype=bool), (1 / self._floor).astype(np.float32)
        for cells, shape in self._scales:
            values = shape * np.maximum(_GROUPS.sum(axis=1) / _CHANNELS_A_VALUE, 1)
            chance = FALSE_CHANCE / cells.size
            alone = max(WANDER * exceeded(shape, chance), LEAST_RATIO)
            together = np.array([max(WANDER * exceeded(k, chance), LEAST_RATIO) for k in values])
            shares = (_GROUPS / (_GROUPS.sum(axis=1) * together)[:, None]).astype(np.float32)
            # Only the few frames that may hold a pulse are looked at closely.
            sums = (shares * weight * self._plain) @ cells.T
            maybe = (sums > 1 - shares @ ~self._plain[:, None]).any(axis=0)
            limit = np.where(self._plain, alone / weight, np.inf).astype(np.float32)
            maybe[np.flatnonzero(cells > limit) // _CHANNELS] = True
            if not len(at := np.flatnonzero(maybe)):
                continue
            at = at[:: len(at) // _MOST_PULSES + 1]
            around = cells.take(at + np.array([[-1], [0], [1]]), axis=0, mode="clip")
            risen = around * weight
            loud = risen[1] * (risen[1] > _SPLATTER * risen.max(axis=(0, 2))[:, None])
            loud *= around[1] > _LEAKAGE * around[1].max(axis=1, keepdims=True)
            loud[:, ~self._plain] = 1
            hit |= loud.max(axis=0) > alone
            for group, threshold in zip(_GROUPS, together, strict=True):
                # A signal must fill a third of a group to mark all of it.
                hit |= group & (loud[:, group].clip(max=3 * threshold).mean(1).max() > threshold)
        return np.asarray((hit | ~beside(~beside(hit))) & self._plain)

    def _timed_bins(self, first: int, stop: int) -> Intermittent | None:
        """Time a run of bins in the short frames if it stands out there, or else in the long."""
        mean, bins, width = self._mean[first:stop], len(self._mean), self._width
        values, timing, hop = float(mean.sum() ** 2 / (mean @ mean)), None, _HOP
        channels = np.arange(first // width, min((stop - 1) // width + 2, _CHANNELS))
        if (
            not self._crackles
            and mean.sum() > 0.7 * self._mean[max(first - 2 * width, 0) : stop + 2 * width].sum()
        ):
            timing = self._timed(channels, 1.0, values * _HOP / bins)
        if timing is None and self._plain[channels].sum() >= _CHANNELS_A_CELL:
            # A steady carrier may outweigh what pauses around it.
            timing = self._timed_alike(channels[self._plain[channels]])
            # A carrier that sweeps is always on, but comes back to each frequency in its period.
            if timing is None and (middle := self._timed_alike(channels[[len(channels) // 2]])):
                timing = middle._replace(duty=1.0) if middle.period() else None
        if timing is None:
            hop = bins // 2
            envelope = np.full(self._starts[-1] // hop + 1, np.nan, dtype=np.float32)
            columns = (np.arange(first, stop) + hop) % bins
            envelope[self._starts // hop] = self._long[:, columns].mean(axis=1)
            timing = timing_of(envelope, values / _CHANNELS_A_VALUE / _FRAMES_A_VALUE)
        if timing is None:
            return None
        usual = timing.off + timing.duty * (timing.on - timing.off)
        return self._signal(first, stop, timing, mean.mean() * timing.on / usual, hop)

    def _signal(self, first: int, stop: int, timing: Timing, on: float, hop: int) -> Intermittent:
        period = timing.period()
        on_db, depth_db = (DB_PER_NEPER * math.log(x) for x in (on, timing.on / timing.off))
        period_s = period and period * hop / self._rate_hz
        return Intermittent(first, stop, timing.duty, on_db, period_s, depth_db)

    def _timed_alike(self, channels: IntArray) -> Timing | None:
        """Time channels together, each over its own mean."""
        shape = max(len(channels) / _CHANNELS_A_VALUE, 1) / _FRAMES_A_VALUE
        return self._timed(channels, 1 / self._level[channels], shape) if len(channels) else None

    def _timed(self, channels: IntArray, weight: FloatArray | float, shape: float) -> Timing | None:
        weights = np.zeros(_CHANNELS, dtype=np.float32)
        weights[channels] = weight
        envelope = np.full(len(self._heard), np.nan, dtype=np.float32)
        envelope[self._heard] = self._short @ weights
        return timing_of(envelope, shape)


def _short_frames(
    samples: ComplexArray, starts: IntArray | None, bins: int
) -> tuple[FloatArray, BoolArray]:
    """Return the power of those short frames that were heard, and which those are."""
    halves = samples[: len(samples) // _HOP * _HOP].reshape(-1, _HOP)
    power = frame_power(samples, np.arange(len(halves) - 1) * _HOP, _window(bins))
    # A gap that a driver has filled with a constant is no pause.
    dead = halves[:, 0] == halves[:, 1]
    dead[dead] = (halves[dead] == halves[dead, :1]).all(axis=1)
    live = ~beside(dead) if dead.mean() < 0.9 else np.ones(len(dead), dtype=bool)
    if starts is not None:
        begun = np.searchsorted(starts, np.arange(len(halves)) * _HOP, "right")
        live &= (begun > 0) & (starts[begun - 1] + bins >= np.arange(1, len(halves) + 1) * _HOP)
    heard = live[:-1] & live[1:]
    return (power, np.ones_like(heard)) if heard.all() or not heard.any() else (power[heard], heard)


def _window(bins: int) -> ComplexArray:
    # Alternating signs put the lowest frequency first.
    window = hann(_CHANNELS) * np.resize([1, -1], _CHANNELS) * math.sqrt(_CHANNELS / bins)
    return np.asarray(window, dtype=np.complex64)
