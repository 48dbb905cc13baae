"""A sweep and its bands on a picture's grid."""

from collections.abc import Iterable

import numpy as np

from ..arrays import BoolArray, FloatArray
from .values import Band, Span, Sweep


def peak_row(sweep: Sweep, edges_hz: FloatArray) -> FloatArray:
    """Return the highest level between each two edges: +inf if overflowed, NaN if unobserved."""
    row = np.full(edges_hz.size - 1, np.nan)
    if not sweep.frequency_hz.size:
        return row
    level_db = np.where(np.isnan(sweep.level_db), np.inf, sweep.level_db)
    centres_hz = (edges_hz[1:] + edges_hz[:-1]) / 2
    nearest = np.searchsorted((sweep.frequency_hz[1:] + sweep.frequency_hz[:-1]) / 2, centres_hz)
    for span in sweep.observed:
        inside = (centres_hz >= span.low_hz) & (centres_hz <= span.high_hz)
        row[inside] = level_db[nearest[inside]]
    cells = np.searchsorted(edges_hz, sweep.frequency_hz, side="right") - 1
    shown = (cells >= 0) & (cells < row.size)
    np.fmax.at(row, cells[shown], level_db[shown])
    return row


def touched(spans: Iterable[Band | Span], edges_hz: FloatArray) -> BoolArray:
    """Return, for the cell between each two edges, whether any span reaches into it."""
    cells = np.zeros(edges_hz.size - 1, dtype=bool)
    for span in spans:
        cells |= (edges_hz[1:] > span.low_hz) & (edges_hz[:-1] < span.high_hz)
    return cells
