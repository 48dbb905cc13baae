"""The level of interference and noise at each range, and the threshold over it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import BoolArray, ComplexArray, FloatArray
from .compiled import kernel
from .compression import RangeDoppler

# The level's scatter then costs about 0.04 dB of threshold, and is 0.14 dB in a reported SINR.
_REFERENCE_CELLS = 1000
# With fewer pulses, a strong target's Doppler sidelobes leave no row free of it.
_FEWEST_ROWS = 16
# Single precision leaves no more range than this, so noise-free data gets a finite level.
_DYNAMIC_RANGE = 1e-11


@dataclass(frozen=True, eq=False)
class Background:
    """What a target must stand out from."""

    level: FloatArray
    """The mean power of interference and noise in each column."""
    threshold: float
    """A peak must have this many times the level."""
    cells_per_sample: float
    """Independent cells in one sample of delay: M for a flat spectrum, and fewer with notches."""


def estimate_background(view: RangeDoppler, false_alarm_rate: float) -> Background:
    """Average the cells around each range, in the Doppler rows that hold no target."""
    rows, columns = view.cells.shape
    response = view.response
    density = float(response.sum() ** 2 / np.sum(response**2) / response.shape[1])
    squares = view.taper**2
    independent_rows = float(squares.sum() ** 2 / np.sum(squares**2))
    overlap = _overlap(view)
    row_power = _row_power(view.cells)
    if rows >= _FEWEST_ROWS:
        scatter = 1 / math.sqrt(density * view.window)
        quiet = row_power <= np.sort(row_power)[rows // 4] * (1 + 4 * scatter)
        per_column = independent_rows * quiet.mean() * density * view.step
        ring, width = _ring_mean(_column_power(view.cells, quiet), overlap, per_column, view.step)
        references = per_column * width
    else:
        inside = overlap > 0.5
        ring = np.median(np.abs(view.cells[:, inside]) ** 2 / overlap[inside]) / math.log(2)
        # A median is as steady as the mean of half as many cells.
        references = 0.5 * independent_rows * density * view.step * np.count_nonzero(inside)
    level = np.maximum(ring * overlap, max(_DYNAMIC_RANGE * row_power.max(), 1e-30))
    channels = len(response)
    spreads = (_spread(response.ravel()), _spread(squares))
    threshold = _threshold(false_alarm_rate, spreads, (channels * view.window, rows))
    references = max(references, 1)
    threshold = references * math.expm1(min(threshold / references, 30))
    return Background(level.astype(np.float32), threshold, density)


def _overlap(view: RangeDoppler) -> FloatArray:
    """Return the share of an echo that lies in the window, at each column."""
    bins, window, length = view.spectra.shape[2], view.window, view.length
    delays = np.arange(view.cells.shape[1]) * view.step
    share = np.interp(delays, [window - length, window, bins - length, bins], [1, 0, 0, 1])
    # A sliver of an echo may fall where the filter passes most, so its level is not trusted.
    return np.asarray(np.maximum(share, 0.25))


def _ring_mean(
    power: FloatArray, overlap: FloatArray, cells_per_column: float, step: float
) -> tuple[FloatArray, int]:
    """Return the mean of `power`/`overlap` on both sides of each column, and its width."""
    guard = 2 * math.ceil(1 / step) + 1
    width = 2 * math.ceil(min(_REFERENCE_CELLS / cells_per_column, len(power) - guard) / 2)
    both = np.stack([power, overlap])
    wide = uniform_filter1d(both, guard + width, mode="wrap") * (guard + width)
    wide -= uniform_filter1d(both, guard, mode="wrap") * guard
    return wide[0] / wide[1], width


def _spread(weights: FloatArray) -> float:
    """Return the standard deviation of a distribution, as a share of its axis."""
    position = np.arange(len(weights)) / len(weights)
    position -= position @ weights / weights.sum()
    return math.sqrt(position**2 @ weights / weights.sum())


def _threshold(rate: float, spreads: tuple[float, float], cells: tuple[int, int]) -> float:
    """Return T such that `rate` peaks a cell exceed T times the mean, wherever they lie.

    Along an axis whose spectrum has the spread σ, a complex Gaussian field has σ·√(4πT) times as
    many high peaks as it has cells over the threshold (Rice's formula).
    """
    threshold = max(-math.log(rate), 1.0)
    for _ in range(5):
        root = math.sqrt(4 * math.pi * (threshold - 0.5))
        peaks = math.prod(max(s * root, 1 / n) for s, n in zip(spreads, cells, strict=True))
        threshold = max(math.log(peaks) - math.log(rate), 2.0)
    return threshold


@kernel
def _row_power(cells: ComplexArray) -> FloatArray:
    power = np.empty(len(cells))
    for d in range(len(cells)):
        row, total = cells[d], np.float32(0)
        for r in range(len(row)):
            total += row[r].real * row[r].real + row[r].imag * row[r].imag
        power[d] = total
    return power


@kernel
def _column_power(cells: ComplexArray, rows: BoolArray) -> FloatArray:
    power, count = np.zeros(cells.shape[1]), 0
    for d in range(len(cells)):
        if rows[d]:
            row, count = cells[d], count + 1
            for r in range(len(row)):
                power[r] += row[r].real * row[r].real + row[r].imag * row[r].imag
    for r in range(len(power)):
        power[r] /= count
    return power
