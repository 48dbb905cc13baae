"""The noise floor under a sweep, found without calibration.

The sweep is cut into blocks. A straight line is laid under their levels, and blocks that can be
reached from it in small steps count as floor. Emitters, which start abruptly, are bridged.
"""

import math

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from .noise import Noise

_MOST_BLOCKS = 128
_BLOCK_ERROR_DB = 0.7
_FLOOR_ERROR_DB = 0.25
_STEP_DB = 2


def estimate_floor(frequency_hz: FloatArray, level_db: FloatArray, noise: Noise) -> FloatArray:
    """Return the floor under each of at least 8 finite levels."""
    scatter_db = noise.spread_db * math.sqrt(noise.correlation)
    members = _blocks(len(level_db), scatter_db)
    size = members.shape[1]
    span_hz = frequency_hz[-1] - frequency_hz[0]
    position = (frequency_hz - frequency_hz[0]) / span_hz - 0.5
    block_position = position[members[:, size // 2]]

    # A low rank sees between narrow emitters, but is too unsteady in a noisy sweep.
    rank = size // 2 if noise.spread_db > 2.5 else size // 5
    levels = np.sort(level_db[members], axis=1)
    coarse = levels[:, rank] - noise.exceeded_db(1 - (rank + 0.625) / (size + 0.25))
    error_db = 1.4 * scatter_db / math.sqrt(size)

    # A receiver's floor tilts and bends further, the wider the span.
    decades = max(math.log10(span_hz / 1e6), 0)
    slope, offset = _supporting_line(block_position, coarse, error_db, 8 + 10 * decades)
    line = offset + slope * block_position
    highest_db = min(3 * decades, 10)
    on_floor = _reachable(coarse - line, error_db, highest_db)

    height, count = _quiet_mean(levels, coarse, noise)
    weight = count * on_floor
    reach = min((scatter_db / _FLOOR_ERROR_DB) ** 2 / size / 2, len(members))
    bend = _smooth(height - line, weight, max(round(reach), 1))
    bend = np.minimum(bend, highest_db + max(0.5, 1.5 * error_db))
    return np.asarray(
        offset + slope * position + np.interp(position, block_position[on_floor], bend[on_floor])
    )


def _blocks(bins: int, scatter_db: float) -> IntArray:
    """Return the bins of each block, as (blocks, size)."""
    steady = (1.25 * scatter_db / _BLOCK_ERROR_DB) ** 2
    size = int(min(max(steady, 4, min(bins / 32, 8), bins / _MOST_BLOCKS), bins // 4))
    count = math.ceil(bins / size)
    starts = np.arange(count) * (bins - size) // (count - 1)
    return starts[:, None] + np.arange(size)


def _supporting_line(
    position: FloatArray, level_db: FloatArray, error_db: float, steepest_db: float
) -> tuple[float, float]:
    """Return the slope and offset of the line under the levels that most of them touch."""
    tolerance = max(0.3, 1.5 * error_db)
    slopes = np.linspace(-1, 1, 81) * np.abs(np.linspace(-1, 1, 81)) ** 0.5 * steepest_db
    heights = np.sort(level_db - slopes[:, None] * position, axis=1)
    # The very lowest blocks may be dips, and noise puts the next ones below the true floor.
    offsets = heights[:, len(position) // 25] + error_db
    touching = (1 / (1 + ((heights - offsets[:, None]) / tolerance) ** 4)).sum(axis=1)
    # A tilted line also touches both the floor and the top of an emitter at one end of the span.
    best = int(np.argmax(touching / (1 + np.abs(slopes) / 6)))
    return float(slopes[best]), float(offsets[best])


def _reachable(height_db: FloatArray, error_db: float, highest_db: float) -> BoolArray:
    """Return the blocks on the line, and those that small steps from either side lead to."""
    near = max(0.5, 3 * error_db)
    step = max(_STEP_DB, near)
    reached = height_db <= near
    heights = height_db.tolist()
    for order in (range(len(heights)), range(len(heights) - 1, -1, -1)):
        current = 0.0
        for block in order:
            if heights[block] <= min(current + step, highest_db + near):
                reached[block] = True
                current = (current + max(heights[block], 0)) / 2
    return reached


def _quiet_mean(
    levels: FloatArray, coarse: FloatArray, noise: Noise
) -> tuple[FloatArray, FloatArray]:
    """Return each block's floor from its bins that look like noise, and how many those are."""
    excess = np.maximum(levels - coarse[:, None], noise.exceeded_db(0.999))
    quiet = excess <= max(noise.exceeded_db(0.002), 0.5)
    count = np.maximum(quiet.sum(axis=1), 1).astype(float)
    return coarse + (excess * quiet).sum(axis=1) / count - noise.mean_db, count


def _smooth(values: FloatArray, weight: FloatArray, reach: int) -> FloatArray:
    kernel = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    total, mass = (np.convolve(row, kernel)[reach:-reach] for row in (values * weight, weight))
    return np.asarray(total / np.maximum(mass, 1e-9))
