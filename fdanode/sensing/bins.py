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
