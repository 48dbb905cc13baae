"""Joining the tunings of a sweep into one rising row of bins."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import FloatArray, IntArray
from .reading import Grid


@dataclass(frozen=True)
class Hop:
    """The bins of one tuning. Its row may hold more cells than bins."""

    first_hz: float
    step_hz: float
    bins: int
    cells: int


@dataclass(frozen=True, eq=False)
class Stitch:
    """Where each cell of a sweep's rows goes.

    Overlapping tunings are cut in the middle of the overlap. The bins cut away are not lost: each
    raises the nearest bin that stays, so that a signal or an overflow seen only once survives.
    """

    grid: Grid
    kept: IntArray
    spare: IntArray
    spare_target: IntArray

    @classmethod
    def of(cls, hops: list[Hop], *, sags: bool) -> Self:
        """Plan for rows that arrive in this order. `sags` says that each is a whole tuning."""
        offsets = np.cumsum([0] + [hop.cells for hop in hops])
        order = sorted(range(len(hops)), key=lambda index: hops[index].first_hz)
        rising = [hops[index] for index in order]
        bins = np.array([hop.bins for hop in rising])
        number = np.repeat(np.arange(len(hops)), bins)
        within = np.arange(bins.sum()) - (np.cumsum(bins) - bins)[number]
        width = np.array([hop.step_hz for hop in rising])[number]
        frequency = np.array([hop.first_hz for hop in rising])[number] + within * width
        cell = offsets[order][number] + within
        start, stop = np.array(_kept_ranges(rising)).T
        keep = (within >= start[number]) & (within < stop[number])
        grid = Grid(frequency[keep], width[keep], number[keep] if sags else None)
        between = (grid.frequency_hz[1:] + grid.frequency_hz[:-1]) / 2
        return cls(grid, cell[keep], cell[~keep], np.searchsorted(between, frequency[~keep]))

    def levels(self, cells: FloatArray) -> FloatArray:
        """Return the bins' levels from all the rows' cells, end to end."""
        levels = cells.take(self.kept)
        if len(self.spare):
            with np.errstate(invalid="ignore"):
                np.maximum.at(levels, self.spare_target, cells.take(self.spare))
        return levels


def _kept_ranges(rising: list[Hop]) -> list[tuple[int, int]]:
    """Return the first bin that each tuning keeps, and one past its last."""
    ranges = [(0, 0)] * len(rising)
    before, ranges[0] = 0, (0, rising[0].bins)
    for index, hop in enumerate(rising[1:], 1):
        other, (other_start, other_stop) = rising[before], ranges[before]
        top_hz = other.first_hz + (other_stop - 1) * other.step_hz
        if hop.first_hz + (hop.bins - 1.5) * hop.step_hz <= top_hz:
            continue
        if hop.first_hz < top_hz:
            middle = int((hop.first_hz + top_hz - 2 * other.first_hz) / 2 / other.step_hz)
            other_stop = max(middle, other_start) + 1
            ranges[before] = other_start, other_stop
            top_hz = other.first_hz + (other_stop - 1) * other.step_hz
        start = max(int(np.floor((top_hz - hop.first_hz) / hop.step_hz + 0.5)) + 1, 0)
        before, ranges[index] = index, (min(start, hop.bins - 1), hop.bins)
    return ranges
