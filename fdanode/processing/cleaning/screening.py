"""Telling cheaply that a channel holds no burst, which is true of most.

Steady noise gives every pulse the same energy, to within its degrees of freedom.
"""

import numpy as np

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..health import CheckedBlock
from ..simd.lanes import LANES, MOST_LANES, conjugate, load, prefetch, total, zero_like

# A wideband window's ends cut every jammer, and the cut rings for a few samples.
_RINGING = 8
# Over this coherence between the first two receivers, an interferer could hide a weaker burst.
_COHERENT = 0.4
_OUTLIER = 5.5
# No steady interferer has a stretch with this many times its mean energy.
_PLAIN_BURST = 10.0
# Bursts that add less than this to the noise of one direction are not worth cutting.
_HARMLESS = 0.06


def screen(block: CheckedBlock, sent: IntArray) -> list[tuple[int, bool]]:
    """List the live channels that are not plainly white noise once their still echoes are gone.

    Each comes with whether a steady interferer may be all that there is.
    """
    live: list[list[bool]] = block.live_inputs.tolist()
    short = block.samples.shape[3] < 2 * _RINGING + MOST_LANES
    if short or len(live) == 1 or not all(live[0] + live[1]):
        return [(m, True) for m, inputs in enumerate(zip(*live, strict=True)) if any(inputs)]
    return _screen(block.samples, block.still, block.design_index, sent)


@kernel
def is_uneven(energies: FloatArray, freedom: float, receivers: int) -> bool:
    """Tell whether the pulses of (pulses, stretches) differ more than sums of `freedom` do."""
    (pulses, stretches), deviation, outlying = energies.shape, 1 / np.sqrt(freedom), 0.0
    limit = _OUTLIER * deviation * (1 + _OUTLIER * deviation / 3)
    scales, spread, whole_spread = np.zeros(stretches), 0.0, 0.0
    for p in range(pulses):
        for s in range(stretches):
            scales[s] += energies[p, s] / pulses
    for p in range(pulses):
        whole = 0.0
        for s in range(stretches):
            excess = energies[p, s] / max(scales[s], 1e-30) - 1
            if excess > limit:
                outlying += excess
            else:
                spread, whole = spread + excess**2, whole + excess
        whole_spread += whole**2
    count = pulses * stretches
    return bool(
        outlying * receivers > _HARMLESS * count
        or spread * freedom > count * (1.1 + _OUTLIER * np.sqrt(2 / count))
        or whole_spread * freedom > count * (1 + _OUTLIER * np.sqrt(2 / pulses))
    )


@kernel
def _screen(
    samples: ComplexArray, still: ComplexArray, index: IntArray, pulses: IntArray
) -> list[tuple[int, bool]]:
    _, receivers, channels, length = samples.shape
    stretches = (length - 2 * _RINGING) // MOST_LANES
    energies, coherences = np.empty((channels, len(pulses), stretches)), np.zeros(channels)
    zero = zero_like(load(still, 0))
    for place, p in enumerate(pulses):
        design = index[p]
        for m in range(channels):
            pairs, whole = zero, 1e-30
            for s in range(stretches):
                power, start = zero, _RINGING + s * MOST_LANES
                for t in range(start, start + MOST_LANES, LANES):
                    last = zero
                    for n in range(receivers):
                        prefetch(samples, (p + 1, n, m, t))
                        prefetch(samples, (p + 1, n, m, t + LANES // 2))
                        value = load(samples, (p, n, m, t)) - load(still, (design, n, m, t))
                        power = power + value * conjugate(value)
                        pairs = pairs + value * conjugate(last) if n == 1 else pairs
                        last = value
                energies[m, place, s] = total(power).real
                whole += energies[m, place, s]
            coherences[m] += abs(total(pairs)) / whole
    suspects = []
    for m, own in enumerate(energies):
        loud = coherences[m] * receivers > _COHERENT * len(pulses)
        if loud or is_uneven(own, float(receivers * MOST_LANES), receivers):
            suspects.append((m, loud and own.max() * own.size < _PLAIN_BURST * own.sum()))
    return suspects
