"""What a point target looks like in a block's maps, as its spectrum tells."""

from typing import NamedTuple

import numpy as np

from ...arrays import FloatArray
from ...compiled import kernel
from ..simd.lanes import MOST_LANES
from ..summaries import breadth

_LOBE_SAMPLES, _LEAST_LOBE, _POINTS_A_CELL = 3, 0.55, 8


class PeakShape(NamedTuple):
    """The shape of the peaks in a map, those of noise included."""

    cells_per_sample: float
    """Independent cells in one sample of delay: M for a flat spectrum, and fewer with notches."""
    spread: float
    """The spectrum's standard deviation, in channels."""
    lobes: FloatArray
    """The delays of the range sidelobes that are high enough to be taken for the peak."""
    sidelobe: float
    """The highest of those over the peak, or zero."""


@kernel
def peak_shape(responses: FloatArray) -> PeakShape:
    """Return the shape of the peaks in the maps of a cube with these `responses`."""
    designs, channels, bins = responses.shape
    response = np.zeros((channels, bins))
    for s in range(designs):
        for m in range(channels):
            for k in range(bins):
                response[m, k] += responses[s, m, k]
    (spread, cells), (lobes, highest) = breadth(response.reshape(-1)), _lobes(response)
    return PeakShape(cells / bins, spread * channels, lobes, highest)


@kernel
def _lobes(response: FloatArray) -> tuple[FloatArray, float]:
    """Return the delays of the high near lobes of an echo's response, and the highest's share."""
    points, groups = (
        _POINTS_A_CELL * len(response),
        response.reshape(MOST_LANES * len(response), -1),
    )
    count = _LOBE_SAMPLES * points
    turns, sums = np.ones(count, np.complex128), np.zeros(count, np.complex128)
    step = np.exp(2j * np.pi / (MOST_LANES * points))
    for k in range(1, count):
        turns[k] = turns[k - 1] * step
    for group in groups:
        pooled = group.sum()
        for k in range(count):
            sums[k] = sums[k] * turns[k] + pooled
    lobes, found, highest = np.empty(count), 0, 0.0
    shares = np.empty(count)
    for k in range(count):
        shares[k] = np.sqrt(sums[k].real ** 2 + sums[k].imag ** 2) / sums[0].real
    for k in range(1, count - 1):
        if shares[k] > _LEAST_LOBE and shares[k - 1] < shares[k] >= shares[k + 1]:
            lobes[found], found, highest = k / points, found + 1, max(highest, shares[k])
    return lobes[:found], highest
