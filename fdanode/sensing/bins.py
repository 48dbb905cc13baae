"""What a row of frequency bins covers."""

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from .values import Span, Sweep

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
    """Carries values over by frequency, from the bins of an earlier sweep to those of the next."""

    def __init__(self, earlier: Sweep | None, sweep: Sweep) -> None:
        self.found: BoolArray = np.zeros(len(sweep.frequency_hz), dtype=bool)
        """The bins that were there before, with the same width."""
        if earlier is not None:
            width_hz = earlier.bin_width_hz
            self._index, self.found = matching(sweep.frequency_hz, earlier.frequency_hz, width_hz)
            self.found &= np.isclose(width_hz[self._index], sweep.bin_width_hz, rtol=0.1)

    def carry(self, earlier: FloatArray, otherwise: FloatArray | float) -> FloatArray:
        """Return the `earlier` bins' values on the new bins, and `otherwise` in the rest."""
        return np.where(self.found, earlier[self._index] if self.found.any() else 0.0, otherwise)
