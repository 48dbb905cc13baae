"""What a row of frequency bins covers."""

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from .values import Span

# Tunings on different grids leave slivers of up to half a bin, which the bins' skirts still hear.
_WIDEST_STEP_BINS = 1.75


def gaps(frequency_hz: FloatArray, width_hz: FloatArray) -> IntArray:
    """Return the index of every bin that has unobserved spectrum just below it."""
    reach = (width_hz[1:] + width_hz[:-1]) * (_WIDEST_STEP_BINS / 2)
    return np.flatnonzero(np.diff(frequency_hz) > reach) + 1


def covered(frequency_hz: FloatArray, width_hz: FloatArray) -> tuple[Span, ...]:
    """Return the spans that rising bins cover."""
    if not len(frequency_hz):
        return ()
    breaks = gaps(frequency_hz, width_hz)
    first, last = np.append(0, breaks), np.append(breaks, len(frequency_hz)) - 1
    low = frequency_hz[first] - width_hz[first] / 2
    high = frequency_hz[last] + width_hz[last] / 2
    if frequency_hz[0] >= 0:
        low = np.maximum(low, 0)
    return tuple(map(Span, low.tolist(), high.tolist()))


def runs(mask: BoolArray) -> tuple[IntArray, IntArray]:
    """Return where each run of true values starts, and where it stops, one past its end."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    changes = np.flatnonzero(padded[1:] != padded[:-1])
    return changes[::2], changes[1::2]


def matching(
    frequency_hz: FloatArray, other_hz: FloatArray, other_width_hz: FloatArray
) -> tuple[IntArray, BoolArray]:
    """Return the nearest of other rising bins to each frequency, and whether it lies in that."""
    if not len(other_hz):
        return np.zeros(len(frequency_hz), dtype=int), np.zeros(len(frequency_hz), dtype=bool)
    index = np.searchsorted((other_hz[1:] + other_hz[:-1]) / 2, frequency_hz)
    return index, np.abs(other_hz[index] - frequency_hz) <= 0.6 * other_width_hz[index]


def edges_of(frequency_hz: FloatArray, width_hz: FloatArray, marked: BoolArray) -> FloatArray:
    """Return the edges of the runs of marked bins, low and high in turn."""
    first, stop = runs(marked)
    low, high = (
        frequency_hz[first] - width_hz[first] / 2,
        frequency_hz[stop - 1] + width_hz[stop - 1] / 2,
    )
    return np.maximum.accumulate(np.array((low, high)).T.ravel())


def within(edges_hz: FloatArray, frequency_hz: FloatArray) -> BoolArray:
    """Mark the frequencies that lie between a low and a high of rising edges that alternate."""
    return (np.searchsorted(edges_hz, frequency_hz, "right") & 1).astype(bool)


def renewed(edges_hz: FloatArray, new_hz: FloatArray, observed: tuple[Span, ...]) -> FloatArray:
    """Return the edges of bands: the new ones where spectrum was observed, else the old."""
    seen_hz = np.array([edge for span in observed for edge in (span.low_hz, span.high_hz)])
    if not len(edges_hz) or (
        len(seen_hz) == 2 and seen_hz[0] <= edges_hz[0] <= edges_hz[-1] <= seen_hz[1]
    ):
        return new_hz
    cuts = np.unique(np.concatenate((edges_hz, new_hz, seen_hz)))
    middles = (cuts[1:] + cuts[:-1]) / 2
    starts, stops = runs(
        within(new_hz, middles) | (within(edges_hz, middles) & ~within(seen_hz, middles))
    )
    return np.column_stack((cuts[starts], cuts[stops])).ravel()


class Regrid:
    """Follows the bins from sweep to sweep, and carries values over to them by frequency."""

    def __init__(self) -> None:
        self.changed = True
        """Whether the last sweep's bins differ from those before."""
        self._frequency_hz: FloatArray = np.zeros(0)
        self._width_hz: FloatArray = np.zeros(0)
        self._index: IntArray = np.zeros(0, dtype=int)
        self.found: BoolArray = np.zeros(0, dtype=bool)
        """After a change, the bins that were there before, with the same width."""

    def to(self, frequency_hz: FloatArray, width_hz: FloatArray) -> None:
        """Move on to the next sweep's bins."""
        self.changed = frequency_hz is not self._frequency_hz and not np.array_equal(
            frequency_hz, self._frequency_hz
        )
        if self.changed:
            self._index, self.found = matching(frequency_hz, self._frequency_hz, self._width_hz)
            if self.found.any():
                self.found &= np.abs(self._width_hz[self._index] - width_hz) <= width_hz / 10
            self._frequency_hz, self._width_hz = frequency_hz, width_hz

    def carry(self, earlier: FloatArray, otherwise: FloatArray | float) -> FloatArray:
        """Return the `earlier` bins' values on the changed bins, and `otherwise` in new ones."""
        carried = earlier[self._index] if self.found.any() else 0.0
        return np.where(self.found, carried, otherwise)
