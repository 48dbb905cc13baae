"""The floor that levels alone suggest, for the frequencies where none has been seen.

    floor(f) = sag(place in its tuning) + lift(tuning) + offset + slope·f + bend(f)

All are (bins,), in decibels. One assumption stands behind them: a receiver's floor is smooth, and
emitters start abruptly. So each term is fitted to what lies between the steps, and whatever stands
on a step is bridged.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, median
from .noise import Noise, NoiseMeter

_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 128
_BLOCK_ERROR_DB, _FLOOR_ERROR_DB = 0.7, 0.25
_STEP_DB = 2
_LONE_ERRORS, _PAIRED_ERRORS = 4.5, 2.75
_HUMP_BLOCKS, _HUMP_HZ = 9, 2e6
_TUNINGS_TO_AGREE = 3
_DRIVING_DB, _HIGHEST_LIFT_DB = 10, 12
_LEAST_TUNING_BINS, _SAG_CELLS = 16, 32
# What a filter may lose at its edge without looking like one: a dongle's loses about 6 dB.
_ANY_SAG_DB = 8


def roughness(level_db: FloatArray, bounds: IntArray) -> Noise:
    """Return how levels scatter about their shape, in the tunings between `bounds`.

    A steep filter's slopes pass for scatter, which would hide an emitter's edge on them. The
    middle half of a tuning has none.
    """
    whole, lengths = NoiseMeter.of(level_db), np.diff(bounds)
    if not len(lengths) or lengths.max() < _LEAST_TUNING_BINS:
        return whole
    place = (np.arange(len(level_db)) + 0.5 - bounds[:-1].repeat(lengths)) / lengths.repeat(lengths)
    middle = NoiseMeter.of(level_db[np.abs(place - 0.5) <= 0.25])
    return middle if middle.spread_db < whole.spread_db else whole


def sag(level_db: FloatArray, bounds: IntArray, noise: Noise) -> FloatArray:
    """Return how far the receiver's filter lowers each bin, in the tunings between `bounds`."""
    sag_db, lengths = np.zeros(len(level_db)), np.diff(bounds)
    usual = int(np.sort(lengths)[(len(lengths) - 1) // 2]) if len(lengths) else 0
    if usual < _LEAST_TUNING_BINS:
        return sag_db
    # A few bins at its centre may be missing from a whole tuning.
    whole, inward = lengths >= usual - 3, np.arange(usual * 3 // 8)
    sides = bounds[:-1][whole, None] + inward, bounds[1:][whole, None] - 1 - inward
    # Tunings that are full of signals must not outvote the plain ones.
    rough = sum(np.abs(np.diff(level_db[side[:, usual // 8 :]])).sum(axis=1) for side in sides)
    plain = rough <= 1.5 * np.sort(rough)[:_TUNINGS_TO_AGREE][-1]
    bins, tunings = len(inward), int(np.count_nonzero(plain))
    steady = (noise.spread_db / _BLOCK_ERROR_DB) ** 2 / tunings
    width = max(min(max(round(bins * 2 / 3 / _SAG_CELLS), int(steady)), bins // 6), 1)
    rows_db = level_db[np.array(sides)[:, plain, : bins - bins % width]]
    cells_db = rows_db.reshape(2, tunings, -1, width).mean(axis=3)
    error_db = noise.spread_db * math.sqrt(min(noise.correlation / width, 1))
    for side, heights_db in zip(sides, _without_steps(cells_db, error_db), strict=True):
        sag_db[side] = _edge(heights_db, error_db, (inward + 0.5) / width)
    return sag_db


def lifts(level_db: FloatArray, bounds: IntArray, noise: Noise) -> FloatArray | float:
    """Return how far a strong signal lifts its whole tuning, which then steps at both edges."""
    lengths, spread_db = np.diff(bounds), noise.spread_db
    if len(lengths) < _TUNINGS_TO_AGREE or lengths.min() < max(
        lengths.max() - 3, _LEAST_TUNING_BINS
    ):
        return 0.0
    half = np.arange(lengths.min() // 2)
    rows_db = level_db[np.hstack((bounds[:-1, None] + half, bounds[1:, None] - 1 - half[::-1]))]
    lower, upper = rows_db[:, :2].min(axis=1), rows_db[:, -2:].min(axis=1)
    ordered = np.sort(rows_db)
    quiet = ordered[:, rows_db.shape[1] // 4]
    lift = np.append(np.inf, np.minimum(lower[1:] - upper[:-1], np.diff(quiet)))
    lift[:-1] = np.minimum(lift[:-1], np.minimum(upper[:-1] - lower[1:], -np.diff(quiet)))
    driven = ordered[:, -1] - quiet > max(_DRIVING_DB, 4 * spread_db)
    lifted = driven & (lift > max(_STEP_DB, 1.5 * spread_db)) & (lift < _HIGHEST_LIFT_DB)
    return np.repeat(lift * lifted, lengths)


def _without_steps(cells_db: FloatArray, error_db: float) -> FloatArray:
    """Return (2 sides, tunings, cells from the edge) over their first, less emitters' edges."""
    # A running median takes out narrow signals, and leaves steps and slopes as they are.
    rises_db = np.diff(_median(_around(cells_db, 1 + 2 * min(cells_db.shape[2] // 12, 2))))
    shared_db = _median(rises_db.swapaxes(1, 2))[:, None]
    # The outermost rise is the filter's however steep, but too noisy to judge its neighbours by.
    padded_db = np.dstack((_median(shared_db[..., :3]), shared_db))
    smooth_db = np.dstack((shared_db[..., 0], _median(_around(padded_db, 7))[..., 2:]))
    # A step may fall inside a cell, so it is measured across one.
    odd_db = rises_db - smooth_db
    across_db = odd_db[..., 1:] + odd_db[..., :-1]
    # On a slope, the running median has taken out none of the noise.
    doubt_db = error_db + 0.4 * smooth_db[..., :-1].clip(0, error_db)
    # A wide emitter steps up from both sides, which noise seldom does.
    up = across_db > np.maximum(_STEP_DB, _PAIRED_ERRORS * doubt_db)
    across = up & up[::-1].any(axis=2, keepdims=True)
    across |= np.abs(across_db) > np.maximum(_STEP_DB, _LONE_ERRORS * doubt_db)
    step = np.zeros(odd_db.shape, dtype=bool)
    step[..., 1:] = across
    step[..., :-1] |= across
    heights_db = np.zeros(cells_db.shape)
    heights_db[..., 1:] = np.cumsum(np.where(step, smooth_db, rises_db), axis=2)
    return heights_db


def _edge(heights_db: FloatArray, error_db: float, at: FloatArray) -> FloatArray:
    """Return the sag that (tunings, cells) share, `at` so many cells from the edge.

    The inner third has none.
    """
    tunings, cells = heights_db.shape
    outer = cells * 2 // 3
    profile = _median((heights_db[:, :outer] - _median(heights_db[:, outer:])[:, None]).T)
    # The least rising curve above it and the greatest below err in opposite ways.
    profile = (np.maximum.accumulate(profile) + np.minimum.accumulate(profile[::-1])[::-1]) / 2
    depth, error_db = -profile[0], error_db / math.sqrt(tunings)
    # A filter falls ever faster towards the edge, and the skirt of a strong signal levels off.
    deep, middle = depth > _ANY_SAG_DB, -profile[outer // 2]
    skirt = deep and middle > max(3, depth / 3) + 2 * error_db
    if tunings < _TUNINGS_TO_AGREE:
        # So few tunings cannot outvote a signal in their middle.
        shelved = deep and profile[outer // 8 + 1] - profile[0] < depth / 20 - error_db
        skirt |= shelved or middle > 0.65 * depth + error_db
    if skirt or depth < max(0.5, 3 * error_db):
        return np.zeros(len(at))
    # A steep filter goes on falling within the outermost cell.
    profile = np.concatenate(([2 * profile[0] - profile[1]], profile, [0])).clip(max=0)
    return np.asarray(np.interp(at + 0.5, range(outer + 2), profile))


def line(
    frequency_hz: FloatArray, level_db: FloatArray, noise: Noise, sagged: bool = False
) -> FloatArray:
    """Return a straight line under at least 8 levels, bent where they leave it gradually.

    `sagged` says that a filter's sag has been taken off the levels.
    """
    scatter_db = noise.spread_db * math.sqrt(noise.correlation)
    bins, span_hz = len(level_db), frequency_hz[-1] - frequency_hz[0]
    wanted = max((scatter_db / _BLOCK_ERROR_DB) ** 2, 4, min(bins / 32, 8), bins / _MOST_BLOCKS)
    size = int(min(wanted, max(bins // _FEWEST_BLOCKS, 2)))
    members, error_db = _blocks(bins, size), 1.4 * scatter_db / math.sqrt(size)
    place = (frequency_hz - frequency_hz[0]) / span_hz - 0.5
    levels_db, at = np.sort(level_db[members], axis=1), place[members[:, size // 2]]
    # A low rank sees between narrow emitters, but is too unsteady in a noisy sweep.
    rank = size // 2 if noise.spread_db > 2.5 else size // 5
    rough_db = levels_db[:, rank] - noise.exceeded_db(1 - (rank + 0.625) / (size + 0.25))
    # A receiver's floor tilts and bends further, the wider the span.
    decades = max(math.log10(span_hz / 1e6), 0)
    bend_db = min(3 * decades, 10)
    slope, offset = _support(at, rough_db, error_db, 8 + 10 * decades, bend_db, sagged)
    on_floor = _reachable(rough_db - offset - slope * at, error_db, bend_db)

    # A weak station is a small step too, but the floor around it is lower on both sides.
    height_db = rough_db - slope * at
    blocks = min(int(len(at) * _HUMP_HZ / span_hz) | 1, _HUMP_BLOCKS)
    low_db = np.sort(_around(height_db[on_floor], blocks))[:, blocks // 3]
    on_floor[on_floor] = height_db[on_floor] <= low_db + max(0.3, 2 * error_db)
    quiet = levels_db - rough_db[:, None] <= max(noise.exceeded_db(0.002), 0.5)
    quiet &= on_floor[:, None]
    heights_db = (levels_db - (offset + slope * at + noise.mean_db)[:, None]) * quiet
    reach = max(round(min((scatter_db / _FLOOR_ERROR_DB) ** 2 / size / 2, len(at))), 1)
    kernel = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    total, count = (np.convolve(x.sum(axis=1), kernel)[reach:-reach] for x in (heights_db, quiet))
    bent_db = np.minimum(total / np.maximum(count, 1), bend_db + max(0.5, 1.5 * error_db))
    # A floor that is too low by chance would raise the false-alarm rate.
    offset += scatter_db / math.sqrt(min(2 * reach * size, bins))
    return np.asarray(offset + slope * place + np.interp(place, at[on_floor], bent_db[on_floor]))


def _support(
    at: FloatArray,
    level_db: FloatArray,
    error_db: float,
    steepest_db: float,
    bend_db: float,
    sagged: bool,
) -> tuple[float, float]:
    """Return the slope and offset of a line under the blocks, tilted or level.

    The tilt is that which the stretches between steps share. A fit through all levels would lean
    on any emitter at one end of the span.
    """
    rise = level_db[2:] - level_db[:-2]
    step = np.zeros(len(at) + 1, dtype=bool)
    step[2:-1] = np.abs(rise - min(max(median(rise), -_STEP_DB), _STEP_DB)) > max(1.5, 4 * error_db)
    stretch = (step[1:] | step[:-1]).cumsum()
    count = np.bincount(stretch)[stretch]
    x, y = (row - np.bincount(stretch, row)[stretch] / count for row in (at, level_db))
    leverage = max(float(x @ x), 1e-12)
    tilt = min(max(float(x @ y) / leverage, -steepest_db), steepest_db)
    straight = np.mean((y - tilt * x) ** 2) < (1.2 * error_db + 0.05) ** 2
    slopes = np.array([0, tilt if abs(tilt) > 2.5 * error_db / math.sqrt(leverage) else 0])
    heights = level_db - slopes[:, None] * at
    # A sag takes in the last bin or two of floor beside a wide emitter, so that one end alone may
    # show it. Each end therefore counts twice.
    lowest = np.sort(np.hstack((heights, heights[:, [0, -1]])) if sagged else heights, axis=1)
    # The very lowest blocks may be dips, and noise puts the next ones below the true floor.
    offsets = lowest[:, len(at) // 25] + error_db
    # A block of an emitter counts the same however high it is.
    misfit = np.minimum((heights - offsets[:, None]) / max(1.5 + 2 * error_db, bend_db), 1).mean(1)
    # A level line may owe its fit to an emitter, and a tilt to ripple or skirts.
    best = int(misfit[1] < misfit[0] + (0.15 if straight else -0.1))
    return float(slopes[best]), float(offsets[best])


def _reachable(height_db: FloatArray, error_db: float, bend_db: float) -> BoolArray:
    """Return the blocks on the line, and those that small steps from either side lead to."""
    near = max(0.5, 3 * error_db)
    reached = height_db <= near
    # One block that chance has left low must not open a way onto an emitter.
    padded = np.concatenate(([np.inf], height_db, [np.inf]))
    heights = np.maximum(height_db, np.where(reached, 0, np.minimum(padded[2:], padded[:-2])))
    blocks = np.flatnonzero(heights <= max(bend_db, near))
    candidates = [] if reached.all() else list(zip(blocks, heights[blocks].tolist(), strict=True))
    for order in (candidates, candidates[::-1]):
        current = 0.0
        for block, height in order:
            if height <= current + max(_STEP_DB, near):
                reached[block] = True
                current = (current + height) / 2
    return reached


@lru_cache(maxsize=8)
def _blocks(bins: int, size: int) -> IntArray:
    count = math.ceil(bins / size)
    return (np.arange(count) * (bins - size) // (count - 1))[:, None] + np.arange(size)


def _around(rows: FloatArray, length: int) -> FloatArray:
    """Return the values around each of a row's, along a new last axis."""
    around = np.arange(rows.shape[-1])[:, None] + np.arange(length) - length // 2
    return np.asarray(rows.take(around, axis=-1, mode="clip"))


def _median(rows: FloatArray) -> FloatArray:
    # For rows this short, sorting is several times faster than numpy.median.
    ordered, count = np.sort(rows, axis=-1), rows.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)
