"""Finding the peaks of maps (rows, looks, columns), and judging their height between the cells.

Along each axis, a peak whose neighbours have the shares a and b of its amplitude rises over its
cell by about (a − b)²/(8(2 − a − b)), as a parabola does.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..simd.lanes import LANES, lanes_above, prefetch
from ..summaries import rising_order
from .beams import Beams, PowerRows, power_row
from .response import PeakShape

# A peak's height from the grid is good to a few percent, and worse among high lobes. The exact fit
# decides.
_CANDIDATE_SHARE, _LESS_AMONG_LOBES = 0.92, 0.13
# An echo that lies mostly outside the window is not reported, and matters only if it is strong.
_UNREPORTED_OVERLAP, _UNREPORTED_FACTOR = 0.4, 2.0
_ROW_REFERENCES = 128
# All but a few peaks in a thousand have a cell with this share of their power.
_OVER_CELL, _OVER_CELL_IN_SECTOR = 0.48, 0.42
# A parabola through three amplitudes finds about 1/1.5 of a peak's rise over the middle one.
_RISE = 1.5
# The amplitudes in the looks on both sides of a peak add up to about this much of its own.
_BESIDE_A_LOOK = 0.9
# The next row is asked for this many columns before it is needed.
_AHEAD = 512


class Peaks(NamedTuple):
    """Places that may hold a target, highest first. Each field has one entry for each."""

    look: IntArray
    row: IntArray
    delay: FloatArray
    height: FloatArray
    """The amplitude between the cells, raised by as much as the grid can miss."""
    level: FloatArray
    needed: FloatArray
    """The amplitude that a target must have there."""

    def only(self, chosen: BoolArray | IntArray | slice) -> "Peaks":
        """Return some of them."""
        return Peaks._make(each[chosen] for each in self)


def find_peaks(cube: Cube, shape: PeakShape, beams: Beams, wanted: BoolArray) -> Peaks:
    """Return the peaks in the `wanted` rows that may pass the threshold."""
    window, aperture = cube.window, cube.aperture
    share = _CANDIDATE_SHARE - _LESS_AMONG_LOBES * shape.sidelobe
    needed = _needed(beams.level, beams.factors, share, window.overlap)
    # Independent columns on both sides, reaching at least as far as the sidelobes.
    spacing = max(1 / shape.cells_per_sample, 2 * window.length / _ROW_REFERENCES)
    stride = max(1, int(spacing / window.step))
    reach = min(stride * _ROW_REFERENCES, window.columns) // 2
    beside = np.arange(-reach, reach, stride)
    found = _scan(beams, needed, window.sample_of, aperture.swept, beside, wanted)
    return _ordered(
        found, beams.level, beams.factors, share, window.sample_of, window.delays, aperture.offsets
    )


@kernel
def _needed(
    level: FloatArray, factors: FloatArray, share: float, overlap: FloatArray
) -> FloatArray:
    needed = np.empty_like(level)
    for look in range(len(level)):
        for k in range(len(overlap)):
            raised = _UNREPORTED_FACTOR if overlap[k] < _UNREPORTED_OVERLAP else 1.0
            needed[look, k] = np.sqrt(level[look, k]) * factors[look] * share * raised
    return needed


@kernel
def _ordered(
    found: FloatArray,
    level: FloatArray,
    factors: FloatArray,
    share: float,
    sample_of: IntArray,
    delays: FloatArray,
    offsets: FloatArray,
) -> Peaks:
    """Return what `_scan` has found, highest first, at the delays that its columns stand for."""
    places, values = np.empty((2, len(found)), np.int64), np.empty((4, len(found)))
    peaks = Peaks(places[0], places[1], values[0], values[1], values[2], values[3])
    for at, index in enumerate(rising_order(-found[:, 4])):
        look, column = int(found[index, 0]), found[index, 2]
        place = (column + found[index, 3]) * len(delays) / len(sample_of)
        peaks.look[at], peaks.row[at] = look, found[index, 1]
        peaks.delay[at] = place + delays[round(place) % len(delays)] - round(place) + offsets[look]
        peaks.height[at], peaks.level[at] = (
            found[index, 4] / share,
            level[look, sample_of[int(column)]],
        )
        peaks.needed[at] = np.sqrt(peaks.level[at]) * factors[look]
    return peaks


@kernel
def _scan(
    beams: Beams,
    needed: FloatArray,
    sample_of: IntArray,
    swept: int,
    beside: IntArray,
    wanted: BoolArray,
) -> FloatArray:
    """Return the look, row, column, offset from it and amplitude of each peak over `needed`.

    The first `swept` looks are neighbours.
    """
    power, level, _, rows, step = beams
    (count, looks, width), found = power.whole.shape, []
    floors = np.empty((looks, width), np.float32)
    for look in range(looks):
        share = _OVER_CELL_IN_SECTOR if look < swept else _OVER_CELL
        for r in range(width):
            floors[look, r] = needed[look, np.uint64(sample_of[r])] ** 2 * share
    for d in rows:
        if not wanted[d]:
            continue
        row, above, below = (
            power_row(power, d),
            power_row(power, d + step - count),
            power_row(power, d - step),
        )
        for look in range(looks):
            cells, floor = row[look], floors[look]
            for start in range(0, width, LANES):
                prefetch(above, (look, start + _AHEAD))
                over = lanes_above(cells, floor, start)
                while over:
                    r, over = start + trailing_zeros(over), over & (over - 1)
                    own, left, right = cells[r], cells[r - 1], cells[r + 1 - width]
                    if (own < left) | (own < right) | (own < below[look, r]) or own < above[
                        look, r
                    ]:
                        continue
                    height = np.sqrt(own) * _rise(left, own, right)
                    height *= _rise(below[look, r], own, above[look, r])
                    if look < swept:
                        height *= _rise_between_looks(row, r, look, swept - 1)
                    score = height / needed[look, sample_of[r]]
                    if score > 1 and _stands_out(
                        power, level[look], sample_of, beside, rows, (d, look, r), score
                    ):
                        low, high = np.sqrt(left / own), np.sqrt(right / own)
                        offset = (high - low) / (2 * max(2 - low - high, 1e-6))
                        found.append((float(look), float(d), float(r), offset, height))
    table = np.empty((len(found), 5))
    for index, entry in enumerate(found):
        for k in range(5):
            table[index, k] = entry[k]
    return table


@kernel(borrows=True)
def _stands_out(
    power: PowerRows,
    level: FloatArray,
    sample_of: IntArray,
    beside: IntArray,
    rows: IntArray,
    cell: tuple[int, int, int],
    score: float,
) -> bool:
    """Test a peak of `score` times its threshold against the medians of its own row and column.

    A steady tone raises one row, and an echo that flickers raises one column. The level, being a
    mean over many rows and columns, shows neither.
    """
    (d, look, r), limit, over = cell, _median_limit(score, len(beside)), 0
    place, width = power.places[d], len(sample_of)
    cells = power.whole[d, look] if place < 0 else power.patch[place, look]
    for step in beside:
        column = r + step - width * (r + step >= width)
        over += cells[column] > limit * level[sample_of[column]]
    if 2 * over > len(beside):
        return False
    limit, over = _median_limit(score, len(rows) / 2) * level[sample_of[r]], 0
    for index, row in enumerate(rows):
        place = power.places[row]
        over += (power.whole[row, look, r] if place < 0 else power.patch[place, look, r]) > limit
        if 2 * (over + len(rows) - 1 - index) <= len(rows):
            return True
    return False


@kernel
def _median_limit(score: float, independent: float) -> float:
    """Return the median power, over the level, that neither chance nor `score` makes up for."""
    if independent < 8:
        return np.inf
    return float(np.log(2) * max(score * _CANDIDATE_SHARE, 1 + 2.5 / np.sqrt(independent)) ** 2)


@kernel
def _rise(before: float, peak: float, after: float) -> float:
    """Return how much higher than the middle of three powers their peak is, in amplitude."""
    low, high = np.sqrt(before / peak), np.sqrt(after / peak)
    return float(1 + _RISE * (high - low) ** 2 / (8 * max(2 - low - high, 1e-6)))


@kernel(borrows=True)
def _rise_between_looks(power: FloatArray, r: int, look: int, last: int) -> float:
    """Return the same across looks, or zero if a neighbour sees the peak better."""
    own, before = power[look, r], power[look - 1 if look else 1, r]
    after = power[look + 1 if look < last else last - 1, r]
    if own < max(before, after):
        return 0.0
    if look == 0 or look == last:
        inner = np.sqrt(after / own)
        before = np.float32(own * min(max(_BESIDE_A_LOOK - inner, 0.0), inner) ** 2)
    return _rise(before, own, after)
