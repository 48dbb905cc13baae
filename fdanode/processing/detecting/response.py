"""What a point target looks like in a block's maps, as its spectrum tells."""

from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.replica import spill_envelope
from ..simd.lanes import MOST_LANES
from ..simd.transforms import transform_rows

ENVELOPE_POINTS = 2
"""To a sample of delay."""

_LOBE_SAMPLES, _LEAST_LOBE, _POINTS_A_CELL = 3, 0.55, 8
_SPILL_MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class PeakShape:
    """The shape of the peaks in a map, those of noise included."""

    cells_per_sample: float
    """Independent cells in one sample of delay: M for a flat spectrum, and fewer with notches."""
    spread: float
    """The spectrum's standard deviation, in channels."""
    lobes: FloatArray
    """The delays of the range sidelobes that are high enough to be taken for the peak."""
    sidelobe: float
    """The highest of those over the peak, or zero."""


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Shares of an echo's peak at each distance from it, in steps of 1/`ENVELOPE_POINTS`."""

    whole: FloatArray
    """The most that its sidelobes reach in any look: the sum of the channels' own responses."""
    chains: FloatArray
    """An error in one chain leaves its channel's response. This is the RMS sum of those."""
    lacking: FloatArray
    """What the exported pulse lacks at the channels' edges, unless the replica allows for it,
    and what a lab's own pulse spills over them."""
    edges: float
    """The spectrum's level at those edges."""


def peak_shape(cube: Cube) -> PeakShape:
    """Return the shape of the peaks in a block's maps."""
    response = cube.responses.mean(axis=0, dtype=float)
    (channels, bins), (spread, cells) = response.shape, breadth(response.ravel())
    return PeakShape(cells / bins, spread * channels, *_lobes(response))


def envelopes(cube: Cube) -> Envelopes:
    """Return the envelopes of the design that has the highest."""
    responses = cube.responses / np.maximum(cube.responses.sum(axis=(1, 2), keepdims=True), 1e-30)
    both = np.array([responses, responses * cube.replicas.unsent], np.complex64)
    bins = both.shape[-1]
    own, lacking = np.abs(transform_rows(both, ENVELOPE_POINTS * bins)[..., : bins + 1])
    designs = (each.design for each in cube.cleaned.block.designs)
    spill = _SPILL_MARGIN * spill_envelope(designs, np.arange(bins + 1) / ENVELOPE_POINTS)
    return Envelopes(
        whole=own.sum(axis=1, dtype=float).max(axis=0),
        chains=np.sqrt((own**2).sum(axis=1, dtype=float).max(axis=0)),
        lacking=lacking.sum(axis=1, dtype=float).max(axis=0) + spill,
        edges=float(responses[..., 0].sum(axis=1).max() + 0.1 * responses.max()),
    )


@kernel
def breadth(weights: FloatArray) -> tuple[float, float]:
    """Return a spectrum's standard deviation as a share of its axis, and its width in bins."""
    whole = first = second = squares = 0.0
    for k in range(len(weights)):
        weight, place = weights[k], k / len(weights)
        whole, squares = whole + weight, squares + weight * weight
        first, second = first + weight * place, second + weight * place * place
    return np.sqrt(max(second / whole - (first / whole) ** 2, 0)), whole * whole / squares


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
    for k in range(1, count - 1):
        share = abs(sums[k]) / abs(sums[0])
        if share > _LEAST_LOBE and abs(sums[k - 1]) < abs(sums[k]) >= abs(sums[k + 1]):
            lobes[found], found, highest = k / points, found + 1, max(highest, share)
    return lobes[:found], highest
