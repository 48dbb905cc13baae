"""The floor that levels alone suggest, for the frequencies where none has been seen.

    floor(f) = sag(place in its tuning) + lift(tuning) + offset + slope·f + bend(f)

All are (bins,), in decibels. One assumption stands behind them: a receiver's floor is smooth, and
emitters start abruptly. A tuning's cells y are a filter's sag of covariance K, a straight line,
noise, and blocks S of heights h. With C the covariance of the first three, by least squares

    h = (Sᵀ·C⁻¹·S)⁻¹ · Sᵀ·C⁻¹·y        sag = K·C⁻¹·(y − S·h)
"""

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray, median
from .noise import Noise, NoiseMeter
from .values import Sweep

_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 128
_BLOCK_ERROR_DB, _FLOOR_ERROR_DB = 0.7, 0.25
_STEP_DB = 2
_HUMP_BLOCKS, _HUMP_HZ = 9, 2e6
_TUNINGS_TO_AGREE, _QUIET_TUNINGS = 3, 5
_DRIVING_DB, _HIGHEST_LIFT_DB = 10, 12
_LEAST_TUNING_BINS, _SAG_CELLS = 16, 96
# The usual sizes of a filter's fall, a tuning's tilt, its level, a block, and what no curve fits.
_FILTER_DB, _TILT_DB, _LEVEL_DB, _EMITTER_DB, _MISFIT_DB = 22, 5, 30, 8, 0.2
# A filter is a sum of parabolas that set in at these shares of a tuning from its edges.
_KNEES, _SIDES_ALIKE = np.linspace(0.06, 0.35, 12), 0.97
# Twice the logarithm of the odds that a block needs.
_LEAST_ODDS, _MOST_EMITTERS = 9, 8
# What a filter may lose at its edge without looking like one: a dongle's loses about 6 dB.
_ANY_SAG_DB = 8


def tunings(sweep: Sweep) -> tuple[IntArray, FloatArray]:
    """Return the bins of each whole tuning as a row, and where each bin's own tuning starts."""
    if sweep.hop is None:
        return np.zeros((0, 0), dtype=int), np.zeros(len(sweep.frequency_hz))
    first = np.flatnonzero(np.diff(sweep.hop, prepend=sweep.hop[0] - 1))
    lengths = np.diff(first, append=len(sweep.hop))
    usual = int(np.sort(lengths)[(len(lengths) - 1) // 2])
    half = np.arange(usual // 2)
    rows = np.hstack((first[:, None] + half, (first + lengths - 1)[:, None] - half[::-1]))
    # A few bins at its centre may be missing from a whole tuning.
    whole = (lengths >= usual - 3) & (usual >= _LEAST_TUNING_BINS)
    return rows[whole], sweep.frequency_hz[first].repeat(lengths)


def roughness(level_db: FloatArray, rows: IntArray | None = None, most_db: float = np.inf) -> Noise:
    """Return how levels scatter, as a normal law. A filter's slopes in `rows` are left out."""
    if rows is not None and rows.size:
        level_db = level_db[rows[:, rows.shape[1] // 4 : -rows.shape[1] // 4].ravel()]
    meter = NoiseMeter()
    meter.add(level_db, None)
    law = meter.law(None)
    return Noise(min(law.spread_db, most_db), None, law.correlation)


def sag(level_db: FloatArray, rows: IntArray, noise: Noise) -> FloatArray:
    """Return how far the receiver's filter lowers each bin of the tunings in `rows`."""
    sag_db, rows_db, bins = np.zeros(len(level_db)), level_db[rows], rows.shape[1]
    if not rows.size:
        return sag_db
    # Tunings that are full of signals, or overloaded by one, must not outvote the quiet ones.
    rows_db = rows_db[np.argsort(rows_db.sum(axis=1))[: max(len(rows) // 2, _QUIET_TUNINGS)]]
    cuts, place, prior = _cells(bins)
    cells_db = np.add.reduceat(rows_db, cuts[:-1], axis=1) / np.diff(cuts)
    errors_db = noise.spread_db * np.sqrt(np.minimum(noise.correlation / np.diff(cuts), 1))
    # Signals only add, so what the tunings share is low in each of them, and low among them.
    cells_db -= np.quantile(cells_db[:, np.abs(place) < 0.3], 0.1, axis=1, keepdims=True)
    # Noise lowers a quartile too, and most in the narrow cells, which would deepen the sag.
    shared_db = np.quantile(cells_db, 0.25, axis=0) + 0.67 * (1 - 1 / len(cells_db)) * errors_db
    tilted = prior + _TILT_DB**2 * np.outer(place, place) + _LEVEL_DB**2
    inverse = np.linalg.inv(tilted + np.diag(errors_db**2 + _MISFIT_DB**2))
    profile = prior @ _without_blocks(shared_db, inverse)
    for side in (profile[: len(place) // 2], profile[::-1][: len(place) // 2]):
        side[:] = np.maximum.accumulate(side).clip(max=0)
        depth, middle = -side[0], -side[place.searchsorted(-0.375)]
        # A filter falls ever faster towards the edge, and the skirt of a strong signal levels off.
        side *= depth < _ANY_SAG_DB or middle < max(3, depth / 3) + 2 * errors_db[0]
    sag_db[rows] = np.interp((np.arange(bins) + 0.5) / bins - 0.5, place, profile)
    return sag_db


@lru_cache(maxsize=8)
def _cells(bins: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the cuts and places of cells that narrow towards a tuning's edges, and K for them."""
    cuts = np.unique((bins * np.sin(np.linspace(0, np.pi / 2, _SAG_CELLS)) ** 2 + 0.5).astype(int))
    place = (cuts[1:] + cuts[:-1]) / 2 / bins - 0.5
    falls = (1 - (0.5 - np.abs(place))[:, None] / _KNEES).clip(0) ** 2
    alike = np.where(np.outer(place, place) > 0, 1, _SIDES_ALIKE)
    return cuts, place, _FILTER_DB**2 * alike * (falls @ falls.T) / len(_KNEES)


def _without_blocks(level_db: FloatArray, inverse: FloatArray) -> FloatArray:
    """Return C⁻¹·(y − S·h), adding the likeliest block to S for as long as one is likely."""
    # With running sums, the least-squares height of every block is a ratio of differences.
    sums = np.pad(inverse.cumsum(0).cumsum(1), (1, 0))
    left = np.append(0, (inverse @ level_db).cumsum())
    for _ in range(_MOST_EMITTERS):
        pull, own = left - left[:, None], sums.diagonal()
        firmness = np.abs(own + own[:, None] - 2 * sums) + _EMITTER_DB**-2
        odds = pull**2 / firmness - np.log(firmness * _EMITTER_DB**2)
        odds *= np.abs(pull) > _STEP_DB * firmness
        first, stop = best = np.unravel_index(odds.argmax(), odds.shape)
        if odds[best] < _LEAST_ODDS:
            break
        block = sums[stop] - sums[first]
        share = block / (block[stop] - block[first])
        sums, left = sums - np.outer(share, block), left - share * pull[best]
    return np.diff(left)


def lifts(level_db: FloatArray, rows: IntArray, noise: Noise) -> FloatArray | float:
    """Return how far a strong signal lifts its whole tuning, which then steps at both edges."""
    if len(rows) < _TUNINGS_TO_AGREE or (rows[1:, 0] > rows[:-1, -1] + 1).any():
        return 0.0
    rows_db, spread_db = level_db[rows], noise.spread_db
    lower, upper = rows_db[:, :2].min(axis=1), rows_db[:, -2:].min(axis=1)
    ordered = np.sort(rows_db)
    quiet = ordered[:, rows_db.shape[1] // 4]
    lift = np.append(np.inf, np.minimum(lower[1:] - upper[:-1], np.diff(quiet)))
    lift[:-1] = np.minimum(lift[:-1], np.minimum(upper[:-1] - lower[1:], -np.diff(quiet)))
    driven = ordered[:, -1] - quiet > max(_DRIVING_DB, 4 * spread_db)
    lifted = driven & (lift > max(_STEP_DB, 1.5 * spread_db)) & (lift < _HIGHEST_LIFT_DB)
    edges = rows[:, [0, -1]].ravel()
    return np.asarray(np.interp(np.arange(len(level_db)), edges, (lift * lifted).repeat(2)))


def line(frequency_hz: FloatArray, level_db: FloatArray, noise: Noise) -> FloatArray:
    """Return a straight line under at least 8 levels, bent where they leave it gradually."""
    scatter_db = noise.spread_db * math.sqrt(noise.correlation)
    bins, span_hz = len(level_db), frequency_hz[-1] - frequency_hz[0]
    wanted = max((scatter_db / _BLOCK_ERROR_DB) ** 2, 4, min(bins / 32, 8), bins / _MOST_BLOCKS)
    size = int(min(wanted, max(bins // _FEWEST_BLOCKS, 2)))
    members = np.linspace(0, bins - size, math.ceil(bins / size)).astype(int)[:, None] + range(size)
    error_db = 1.4 * scatter_db / math.sqrt(size)
    place = (frequency_hz - frequency_hz[0]) / span_hz - 0.5
    levels_db, at = np.sort(level_db[members], axis=1), place[members[:, size // 2]]
    # A low rank sees between narrow emitters, but is too unsteady in a noisy sweep.
    rank = size // 2 if noise.spread_db > 2.5 else (size + 1) // 5
    rough_db = levels_db[:, rank] - noise.exceeded_db(1 - (rank + 0.625) / (size + 0.25))
    # A receiver's floor tilts and bends further, the wider the span.
    decades = max(math.log10(span_hz / 1e6), 0)
    bend_db = min(3 * decades, 10)
    slope, offset = _support(at, rough_db, error_db, 8 + 10 * decades, bend_db)
    on_floor = _reachable(rough_db - offset - slope * at, error_db, bend_db)

    # A weak station is a small step too, but the floor around it is lower on both sides.
    height_db = rough_db - slope * at
    blocks = min(int(len(at) * _HUMP_HZ / span_hz) | 1, _HUMP_BLOCKS)
    low_db = ndimage.rank_filter(height_db[on_floor], blocks // 3, blocks, mode="nearest")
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
    at: FloatArray, level_db: FloatArray, error_db: float, steepest_db: float, bend_db: float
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
    lowest = np.sort(np.hstack((heights, heights[:, [0, -1]])), axis=1)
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
