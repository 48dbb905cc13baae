"""What one channel's cells hold between the bursts, and which cells stand out of that.

A level is a cell's whitened power, about 1 where the covariance describes it.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from .cells import FRAME, levels, whiteners
from .screening import is_uneven

# The quietest cells that are still typical, and how far over them a cell begins to lose weight.
_QUIET_RANK, _QUIET_SAMPLES, _QUIET_SPREAD = 15, 128, 5.0
# A whitened level over this loses weight. So a neighbour fades from R if its duty is under 0.2.
_TRIMMED = 2.2
# Noise passes a threshold this many standard deviations high in one cell of 10⁴.
_DEVIATIONS = 3.7
# Independent samples in a level, and in each further bin or frame, for one receiver.
_LEVEL_FREEDOM, _BIN_FREEDOM, _FRAME_FREEDOM = 1.8, 0.5, 1.6
# A covariance is learnt from this many cells for each receiver, and at least this many pulses.
_CELLS_AN_INPUT, _FEWEST_PULSES = 64, 16


class Backdrop(NamedTuple):
    """A covariance for each bin, and how the cells compare with it."""

    whitener: ComplexArray
    level: FloatArray
    floor: FloatArray
    """(frames, bins): what was divided out of the levels because all pulses have it."""


@kernel
def is_steady(cells: ComplexArray, shares: FloatArray) -> bool:
    """Tell whether one covariance for each bin describes all pulses.

    The frames at the ends are left out, since they cut a steady jammer too.
    """
    pulses, receivers, frames, _ = cells.shape
    inner = np.count_nonzero(shares > 0.99 * shares.max())
    first = np.argmax(shares > 0.99 * shares.max())
    weights = np.zeros((pulses, frames, FRAME), np.float32)
    weights[:, first : first + inner] = 1
    level = levels(cells, pulses, whiteners(cells, weights), shares)
    energies = np.empty((pulses, inner))
    for p in range(pulses):
        for f in range(inner):
            energy = np.float32(0)
            for k in range(FRAME):
                energy += level[p, np.uint64(first + f), k]
            energies[p, f] = energy
    return not is_uneven(energies, 0.8 * _BIN_FREEDOM * FRAME * receivers, receivers)


@kernel
def learn_backdrop(
    cells: ComplexArray, shares: FloatArray, start: ComplexArray, steps: int
) -> Backdrop:
    """Begin with the cells where the outputs of `start` are quiet, and drop what does not fit."""
    pulses, receivers, frames, _ = cells.shape
    some = min(max(_CELLS_AN_INPUT * receivers // frames, _FEWEST_PULSES), pulses)
    whitener = whiteners(cells, quiet_weights(levels(cells, some, start, shares)))
    for _ in range(steps - 1):
        _, level, floor = compared(cells, some, whitener, shares)
        whitener = whiteners(cells, _trimmed(level, np.full(FRAME, _TRIMMED, np.float32), floor))
    return compared(cells, pulses, whitener, shares)


@kernel
def compared(
    cells: ComplexArray, pulses: int, whitener: ComplexArray, shares: FloatArray
) -> Backdrop:
    """Return the levels of so many pulses. Cells that are loud in all of them are scaled down.

    Bursts keep the usual level under 3 up to a duty of two thirds.
    """
    level = levels(cells, pulses, whitener, shares)
    flat, floor = level.reshape(pulses, -1), _usual_levels(level)
    for c in range(len(floor)):
        floor[c] = max(4 * (floor[c] - 3), 1)
        for p in range(pulses if floor[c] > 1 else 0):
            flat[p, c] /= floor[c]
    return Backdrop(whitener, level, floor.reshape(-1, FRAME))


@kernel
def quiet_weights(level: FloatArray) -> FloatArray:
    """Return weights that favour each bin's quietest cells, whatever the scale of the levels."""
    flat, limits = level.reshape(-1, FRAME), np.zeros(FRAME, np.float32)
    # All bins' samples sink into their sorted places at once, and the last place keeps the highest.
    lowest = np.full((_QUIET_RANK + 2, FRAME), np.inf, np.float32)
    for sample in range(_QUIET_SAMPLES):
        for k in range(FRAME):
            value = flat[np.uint64(sample * len(flat) // _QUIET_SAMPLES), k]
            lowest[_QUIET_RANK + 1, k], limits[k] = value, max(limits[k], value)
        for rank in range(_QUIET_RANK + 1):
            for k in range(FRAME):
                old, new = lowest[rank, k], lowest[_QUIET_RANK + 1, k]
                lowest[rank, k], lowest[_QUIET_RANK + 1, k] = min(old, new), max(old, new)
    for k in range(FRAME):
        limits[k] = _QUIET_SPREAD * max(lowest[_QUIET_RANK, k], 1e-8 * limits[k] + 1e-30)
    return _trimmed(level, limits, np.ones(level.shape[1:], np.float32))


@kernel
def _trimmed(level: FloatArray, limits: FloatArray, floor: FloatArray) -> FloatArray:
    """Return weights of 1/`floor` up to each bin's limit, which fall steeply over it."""
    weights = np.empty_like(level)
    for p in range(level.shape[0]):
        for f in range(level.shape[1]):
            for k in range(FRAME):
                ratio = max(limits[k] / max(level[p, f, k], limits[k]), np.float32(1e-4))
                weights[p, f, k] = (ratio * ratio) * (ratio * ratio) / floor[f, k]
    return weights


@kernel
def _usual_levels(level: FloatArray) -> FloatArray:
    """Return each cell's harmonic mean over the pulses, which is set by the quiet ones."""
    flat = level.reshape(len(level), -1)
    sums = np.zeros(flat.shape[1], np.float32)
    for p in range(len(flat)):
        for c in range(len(sums)):
            sums[c] += np.float32(1) / max(flat[p, c], np.float32(0.3))
    for c in range(len(sums)):
        sums[c] = len(flat) / sums[c]
    return sums


@kernel
def limited(level: FloatArray) -> FloatArray:
    """Return weights that bring each burst down to a little over what is usual in its cell."""
    flat, limits = level.reshape(len(level), -1), _usual_levels(level)
    weights = np.empty_like(flat)
    for p in range(len(flat)):
        for c in range(len(limits)):
            limit = np.float32(_TRIMMED) * max(limits[c], np.float32(1))
            weights[p, c] = limit / max(flat[p, c], limit)
    return weights.reshape(level.shape)


@kernel
def _thresholds(freedom: float, most: int, receivers: int) -> FloatArray:
    """Return the sums of 0 to `most` levels that noise rarely has, and that double its power."""
    sums = np.empty(most + 1, np.float32)
    for count in range(most + 1):
        spread = 1 / (3 * np.sqrt(max(freedom * receivers * count, 1.0)))
        sums[count] = count * max((1 - spread**2 + _DEVIATIONS * spread) ** 3, 1.1 + 1 / receivers)
    return sums


@kernel
def sift(backdrop: Backdrop) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Drop the cells that are loud by themselves, or with their frame, their bin or their pulse.

    Returns the cells' weights, which are zero for those, and for each bin the share that is kept
    and the level that is not.
    """
    whitener, level, floor = backdrop
    (pulses, frames, _), receivers = level.shape, len(whitener)
    keep, sums = np.empty_like(level), np.zeros((4, FRAME), np.float32)
    single = _thresholds(_LEVEL_FREEDOM, 1, receivers)[1]
    over_bins = _thresholds(_BIN_FREEDOM, frames * FRAME, receivers)
    over_frames, share = _thresholds(_FRAME_FREEDOM, frames, receivers), 1 / (pulses * frames)
    for p in range(pulses):
        for k in range(FRAME):
            sums[0, k] = sums[1, k] = 0
        for f in range(frames):
            count = power = np.float32(0)
            for k in range(FRAME):
                keep[p, f, k] = kept = np.float32(level[p, f, k] <= single)
                count, power = count + kept, power + kept * level[p, f, k]
            quiet = np.float32(power <= over_bins[np.uint64(count)])
            for k in range(FRAME):
                keep[p, f, k] *= quiet
                sums[0, k] += keep[p, f, k]
                sums[1, k] += keep[p, f, k] * level[p, f, k]
        count = power = np.float32(0)
        for k in range(FRAME):
            if sums[1, k] > over_frames[np.uint64(sums[0, k])]:
                keep[p, :, k] = 0
            else:
                count, power = count + sums[0, k], power + sums[1, k]
        quiet = np.float32(power <= over_bins[np.uint64(count)])
        for f in range(frames):
            for k in range(FRAME):
                kept = keep[p, f, k] * quiet
                sums[2, k] += kept
                sums[3, k] += (np.float32(1) - kept) * (level[p, f, k] - np.float32(1))
                keep[p, f, k] = kept / floor[f, k]
    return keep, sums[2] * share, sums[3] * share
