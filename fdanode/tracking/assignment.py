"""Which detection belongs to which track, decided for all of a block at once.

A detection with the innovation ν and its covariance S adds to a track's log-likelihood ratio

    g = −½·νᵀS⁻¹ν − ½·ln|2πS| − ln β

where β is the density of false detections in range, bearing and velocity. The pairs that are chosen
have the largest sum of g, each plus its track's prior, and a pair that adds nothing is not made.

States are as in `kalman`, and detections and their variances are (detections, 3).
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import FloatArray
from ..compiled import kernel
from .kalman import RANGE, correct

# νᵀS⁻¹ν is χ² with three degrees of freedom, and passes this once in 700 000 blocks.
_GATE = 30.0
_IMPOSSIBLE = -1e9


@kernel
def likelihoods(
    means: FloatArray,
    covariances: FloatArray,
    spreads: FloatArray,
    measured: FloatArray,
    variance: FloatArray,
    span_mps: float,
) -> FloatArray:
    """Return g + ln β for every pair, as (tracks, detections).

    Each track's own spread (tracks, 3) adds to the variance of whatever it is paired with.
    """
    table = np.zeros((len(means), len(measured)))
    for k in range(len(means)):
        for d in range(len(measured)):
            table[k, d], apart_m = _IMPOSSIBLE, measured[d, RANGE] - means[k, RANGE]
            scatter = covariances[k, RANGE, RANGE] + spreads[k, RANGE] + variance[d, RANGE]
            if apart_m * apart_m < _GATE * scatter:
                x, p = means[k].copy(), covariances[k].copy()
                distance, volume = correct(x, p, measured[d], variance[d] + spreads[k], span_mps)
                if distance < _GATE:
                    table[k, d] = -(distance + volume) / 2
    return table


def assign(worth: FloatArray) -> dict[int, int]:
    """Return each track's detection, for the largest sum of `worth` (tracks, detections)."""
    tracks, detections = linear_sum_assignment(np.maximum(worth, 0), maximize=True)
    pairs = zip(tracks.tolist(), detections.tolist(), strict=True)
    return {track: detection for track, detection in pairs if worth[track, detection] > 0}
