"""When a signal is on: two levels and a period, fitted to its power over time.

The envelope e is (frames,), and NaN where nobody listened. Averaged over a few frames, it scatters
about its level as a gamma variable of shape K. The likeliest split of it into off and on is at

    threshold = (ln(on/off) + ln((1 − duty)/duty) / K) / (1/off − 1/on)

and the finest averaging is used at which that split is sure.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..arrays import BoolArray, FloatArray, median
from .bins import runs
from .segments import beside

FALSE_CHANCE = 1e-6
"""That one test takes a sweep of noise for a signal."""
WANDER = 10**0.1
"""A gain may wander by this much."""
LEAST_RATIO = 2.0
"""Of the power while on to that while off."""

_QUIETEST_SHARE = 1 / 25
# Steps of the golden ratio keep in step with no signal.
_SAMPLED = np.sort(np.arange(512) * (math.sqrt(5) - 1) / 2 % 1)
_MOST_LAGS = 8192
_OVERLOADING = 4
_CRACKLES_PER_S, _CRACKLE_RATIO, _MICROFRAME_S = 1000, 30, 125e-6


class Timing(NamedTuple):
    """A signal's levels on the envelope's scale, and the frames that are surely on and off."""

    on: float
    off: float
    duty: float
    pattern: BoolArray
    """Whether it is on in each frame."""
    heard: BoolArray
    on_frames: BoolArray
    off_frames: BoolArray
    brief: int
    """How many of its pulses are faint, and too short for the frames to resolve."""

    def period(self) -> float | None:
        """Return the frames after which it repeats, if it does so three times or more."""
        return _period(self.pattern, self.heard) if len(runs(self.pattern)[0]) >= 3 else None

    def is_crackle(self, frames_per_s: float) -> bool:
        """Tell whether it is the impulsive noise of a power supply or of the sensor's own USB."""
        pulses_per_s = self.brief * frames_per_s / len(self.on_frames)
        if pulses_per_s < _CRACKLES_PER_S:
            return False
        period_s = (self.period() or math.inf) / frames_per_s
        # A radar sends a pulse or two in each period.
        return pulses_per_s * period_s > 3 or abs(period_s / _MICROFRAME_S - 1) < 0.01


def quiet_bound(power: FloatArray, shape: float) -> FloatArray:
    """Return a level that the noise in the quietest cells lies under, along the first axis.

    Noise scatters from cell to cell with this gamma `shape`.
    """
    if len(power) > len(_SAMPLED):
        power = power[(_SAMPLED * len(power)).astype(int)]
    if power.ndim == 2:
        # A signal that overloads the receiver pushes the noise down, which is no pause.
        total = power.sum(axis=1, keepdims=True)
        power = np.where(
            total > _OVERLOADING * np.sort(total[:, 0])[len(total) // 4], np.inf, power
        )
    rank = max(round(len(power) * _QUIETEST_SHARE), 1)
    share = special.betaincinv(rank, len(power) - rank + 1, 1e-4)
    lowest = np.sort(np.ascontiguousarray(power.T))[..., rank - 1]
    return np.asarray(lowest * (shape / special.gammaincinv(shape, share)))


def exceeded(shape: float, chance: float) -> float:
    """Return the power over its mean that noise of this gamma shape exceeds with this chance."""
    return float(special.gammainccinv(shape, chance)) / shape


def averaged(power: FloatArray, frames: int) -> FloatArray:
    """Return the means of so many frames at a time, along the first axis."""
    blocks = power[: len(power) // frames * frames].reshape(-1, frames, *power.shape[1:])
    mean = np.full(frames, 1 / frames, dtype=power.dtype)
    return np.asarray(blocks @ mean if power.ndim == 1 else mean @ blocks)


def timing_of(envelope: FloatArray, shape: float) -> Timing | None:
    """Return the timing of a signal that pauses. Each frame adds `shape` independent values."""
    heard = ~np.isnan(envelope)
    power, frames = envelope[heard], 1
    while len(power) >= 8:
        if (loud := _split(power, max(frames * shape, 1))) is not None:
            on = np.zeros(len(envelope), dtype=bool)
            on[heard] = np.pad(np.repeat(loud, frames), (0, heard.sum() % frames), "edge")
            return _measure(envelope, on, frames)
        power, frames = averaged(power, 4), 4 * frames
    return None


def _split(power: FloatArray, shape: float) -> BoolArray | None:
    """Return the cells that are on, if they stand apart from the others beyond doubt."""
    cells, off = len(power), float(quiet_bound(power, shape))
    threshold = min(off, float(power.mean())) * exceeded(shape, 1e-4)
    if power.max() < threshold * WANDER:
        return None
    for _ in range(4):
        loud = power > threshold
        if not 0 < (count := int(np.count_nonzero(loud))) <= cells * (1 - _QUIETEST_SHARE):
            return None
        on, off = float(power @ loud) / count, float(power @ ~loud) / (cells - count) + 1e-30
        odds = math.log(on / off) + max(math.log(cells / count - 1) / shape, 0)
        threshold = odds / (1 / off - 1 / on)
    false = (cells - count) * special.gammaincc(shape, shape * threshold / off)
    missed = count * special.gammainc(shape, shape * threshold / on)
    apart = on > LEAST_RATIO * off and max(false, missed) < min(count, cells - count) / 10
    # Its loudest cell or its number of loud cells may prove it.
    false = cells * special.gammaincc(
        shape, shape * np.array([power.max(), threshold]) / off / WANDER
    )
    return (
        loud if apart and min(false[0], special.gammainc(count, false[1])) < FALSE_CHANCE else None
    )


def _measure(envelope: FloatArray, on: BoolArray, frames: int) -> Timing | None:
    """Frames smear each edge, so the duty is the mean power over that within the bursts."""
    heard = ~np.isnan(envelope)
    off_frames, on_frames = heard & ~beside(on), on & ~beside(heard & ~on)
    for _ in range(frames.bit_length() // 2):
        inner = on_frames & ~beside(heard & ~on_frames)
        on_frames = inner if inner.sum() > on.sum() / 4 else on_frames
    if on_frames.sum() < on.sum() / 8:
        on_frames = on & (envelope >= median(envelope[on]))
    if not off_frames.any():
        off_frames = heard & ~on
    level, off = float(envelope[on_frames].mean()), float(envelope[off_frames].mean())
    if level <= off:
        return None
    duty = float((envelope[heard & beside(on)] - off).sum()) / (level - off) / int(heard.sum())
    if not 0 < duty < 1 - _QUIETEST_SHARE / 2:
        return None
    first, stop = runs(on)
    faint = np.fmax.reduceat(envelope, first) < _CRACKLE_RATIO * off
    brief = int(np.count_nonzero(faint & (stop - first <= 3)))
    return Timing(
        level, off, duty, on, heard, on_frames, off_frames, brief * (2 * brief > len(first))
    )


def _period(on: BoolArray, heard: BoolArray) -> float | None:
    """Return the shortest lag at which the pattern repeats."""
    step = -(-len(on) // _MOST_LAGS)
    pattern = np.where(heard, on - np.float32(on[heard].mean()), np.float32(0))
    # A pulse of a frame or two must overlap itself wherever the frames happen to fall.
    pattern = averaged(np.convolve(pattern, np.ones(step + 1, np.float32), "same"), step)
    size, lags = fft.next_fast_len(3 * len(pattern) // 2, real=True), len(pattern) * 2 // 5
    alike = fft.irfft(np.abs(fft.rfft(pattern, size)) ** 2, size)[:lags]
    alike /= alike[0] * (1 - np.arange(lags) / len(pattern))
    beyond = alike * (np.minimum.accumulate(alike) < 0.1)
    if (best := beyond.max(initial=0)) < 0.7:
        return None
    first, stop = (int(edges[0]) for edges in runs(beyond > 0.75 * best))
    if stop == lags:
        return None
    period, count = float(first + beyond[first:stop].argmax()), 2
    # Each later peak measures it more finely.
    while count * period + 3 < lags:
        around = round(count * period) - 2
        period, count = (around + int(alike[around : around + 5].argmax())) / count, 2 * count
    return period * step
