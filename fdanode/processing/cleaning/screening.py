"""Telling cheaply that a channel holds no burst, which is true of most.

Steady noise gives every pulse the same energy, to within its degrees of freedom.
"""

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, MOST_LANES, conjugate, load, total, zero_like

# A wideband window's ends cut every jammer, and the cut rings for a few samples.
_RINGING = 8
# Over this coherence between neighbouring receivers, an interferer could hide a weaker burst.
_COHERENT = 0.4
_OUTLIER = 5.5


def suspect_channels(samples: ComplexArray, still: ComplexArray, index: IntArray) -> BoolArray:
    """Mark the channels that are not plainly white noise once their still echoes are gone."""
    _, receivers, channels, length = samples.shape
    if receivers == 1 or length < 2 * _RINGING + MOST_LANES:
        return np.ones(channels, bool)
    energies, coherences = _energies(samples, still, index, np.flatnonzero(index >= 0))
    uneven = [is_uneven(each, receivers * MOST_LANES) for each in energies]
    return np.asarray((coherences > _COHERENT) | uneven)


@kernel
def is_uneven(energies: FloatArray, freedom: float) -> bool:
    """Tell whether the pulses of (pulses, stretches) differ more than sums of `freedom` do."""
    pulses, stretches = energies.shape
    scales, spread, highest, whole_spread, whole_highest = np.zeros(stretches), 0.0, 0.0, 0.0, 0.0
    for p in range(pulses):
        for s in range(stretches):
            scales[s] += energies[p, s] / pulses
    for p in range(pulses):
        whole = 0.0
        for s in range(stretches):
            excess = energies[p, s] / max(scales[s], 1e-30) - 1
            spread, highest, whole = spread + excess**2, max(highest, excess), whole + excess
        whole_spread, whole_highest = whole_spread + whole**2, max(whole_highest, whole)
    count, deviation = pulses * stretches, 1 / np.sqrt(freedom)
    return bool(
        highest > _OUTLIER * deviation * (1 + _OUTLIER * deviation / 3)
        or whole_highest > _OUTLIER * deviation * np.sqrt(stretches)
        or spread * freedom > count * (1.1 + _OUTLIER * np.sqrt(2 / count))
        or whole_spread * freedom > count * (1 + _OUTLIER * np.sqrt(2 / pulses))
    )


@kernel
def _energies(
    samples: ComplexArray, still: ComplexArray, index: IntArray, pulses: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the energies (channels, pulses, stretches), and each channel's coherence."""
    _, receivers, channels, length = samples.shape
    stretches = (length - 2 * _RINGING) // MOST_LANES
    energies, coherences = np.empty((channels, len(pulses), stretches)), np.empty(channels)
    for m in range(channels):
        pairs = zero = zero_like(load(still, 0))
        for place, p in enumerate(pulses):
            for s in range(stretches):
                power, start = zero, _RINGING + s * MOST_LANES
                for t in range(start, start + MOST_LANES, LANES):
                    last = zero
                    for n in range(receivers):
                        value = load(samples, (p, n, m, t)) - load(still, (index[p], n, m, t))
                        power = power + value * conjugate(value)
                        pairs, last = pairs + value * conjugate(last), value
                energies[m, place, s] = total(power).real
        whole = energies[m].sum() * (receivers - 1) / receivers
        coherences[m] = abs(total(pairs)) / max(whole, 1e-30)
    return energies, coherences
