"""An extended Kalman filter for straight flight, in the radar's own coordinates.

The state is x = (r, θ, v, u, b): range, bearing in radians, the velocity along and across the line
of sight, and the constant b that Doppler folding takes from v. A detection measures

    z = H·x = (r, θ, v − b),        the last only modulo the velocity span V = λ/(2T).

In a time t the target moves to (r + v·t, u·t) in axes along and across the old line of sight, so

    r′ = |(r + v·t, u·t)|,   θ′ = θ + δ,   (v′, u′) = (v, u) turned by −δ,   tan δ = u·t/(r + v·t)

under white acceleration of density q on both axes. The measurement is linear, so a range that is
known to a metre is not spoilt by a bearing that is known to a kilometre, as it is in x and y.

b is a whole number of spans. It is estimated as if it were any number, from how fast the range
changes, and rounded only for the output, so that a wrong early guess does no lasting harm.

Means are (tracks, 5), covariances (tracks, 5, 5), and measurements and their variances (…, 3).
The loops are compiled, because NumPy spends its time on the calls with matrices this small.
"""

import math

import numpy as np

from ..arrays import FloatArray
from ..compiled import kernel

RANGE, BEARING, RADIAL, ACROSS, FOLD = 0, 1, 2, 3, 4

_NEAREST_M = 0.1
_FOLD_SIGMAS = 4


def start(
    measured: FloatArray, variance: FloatArray, across_mps: float, fold_mps: float
) -> tuple[FloatArray, FloatArray]:
    """Return the states that single detections give, with these deviations of u and b."""
    mean, covariance = np.zeros((len(measured), 5)), np.zeros((len(measured), 5, 5))
    mean[:, :3] = measured
    covariance[:, :3, :3] = variance[:, None] * np.eye(3)
    covariance[:, ACROSS, ACROSS] = across_mps**2
    covariance[:, RADIAL::2, RADIAL::2] += fold_mps**2
    return mean, covariance


@kernel
def predict(means: FloatArray, covariances: FloatArray, t: float, q: float) -> None:
    """Move the states on by t seconds, in place: P′ = G·(A·P·Aᵀ + Q)·Gᵀ."""
    for k in range(len(means)):
        x, p = means[k], covariances[k]
        ahead, aside = x[RANGE] + x[RADIAL] * t, x[ACROSS] * t
        turn = math.atan2(aside, ahead)
        cos, sin = math.cos(turn), math.sin(turn)
        v, u = x[RADIAL] * cos + x[ACROSS] * sin, x[ACROSS] * cos - x[RADIAL] * sin
        x[RANGE], x[BEARING], x[RADIAL], x[ACROSS] = (
            math.hypot(ahead, aside),
            x[BEARING] + turn,
            v,
            u,
        )
        # A takes the state's errors to those of place and velocity, along and across the new line
        # of sight. The old bearing's error turns everything alike, and is kept in a sixth row.
        a = np.zeros((6, 5))
        a[0, RANGE], a[0, RADIAL], a[0, ACROSS] = cos, cos * t, sin * t
        a[1, RANGE], a[1, RADIAL], a[1, ACROSS] = -sin, -sin * t, cos * t
        a[2, RADIAL], a[2, ACROSS], a[3, RADIAL], a[3, ACROSS] = cos, sin, -sin, cos
        a[4, FOLD] = a[5, BEARING] = 1
        moved = np.zeros((6, 6))
        _sandwich(a, p, moved)
        for axis in range(2):
            moved[axis, axis] += q * t * t * t / 3
            moved[axis, axis + 2] += q * t * t / 2
            moved[axis + 2, axis] += q * t * t / 2
            moved[axis + 2, axis + 2] += q * t
        # G takes them back: a step across the line of sight turns it.
        g, per_metre = np.zeros((5, 6)), 1 / max(x[RANGE], _NEAREST_M)
        g[RANGE, 0] = g[BEARING, 5] = g[RADIAL, 2] = g[ACROSS, 3] = g[FOLD, 4] = 1
        g[BEARING, 1], g[RADIAL, 1], g[ACROSS, 1] = per_metre, u * per_metre, -v * per_metre
        _sandwich(g, moved, p)


@kernel
def _sandwich(outer: FloatArray, inner: FloatArray, out: FloatArray) -> None:
    """Set `out` to outer·inner·outerᵀ."""
    for i in range(len(outer)):
        for j in range(i + 1):
            total = 0.0
            for m in range(len(inner)):
                for n in range(len(inner)):
                    total += outer[i, m] * inner[m, n] * outer[j, n]
            out[i, j] = out[j, i] = total


@kernel
def correct(
    x: FloatArray, p: FloatArray, z: FloatArray, variance: FloatArray, span_mps: float
) -> tuple[float, float]:
    """Take one detection into one state, in place, and return νᵀS⁻¹ν and ln|2πS|.

    Its three errors are independent, so they are taken in turn and no matrix is inverted.
    """
    distance, volume, shared = 0.0, 0.0, np.zeros(5)
    for part in range(3):
        folds = 1.0 if part == RADIAL else 0.0
        for i in range(5):
            shared[i] = p[i, part] - folds * p[i, FOLD]
        spread = max(shared[part] - folds * shared[FOLD], 0.0) + variance[part]
        innovation = z[part] - x[part] + folds * x[FOLD]
        innovation -= folds * span_mps * np.rint(innovation / span_mps)
        distance += innovation * innovation / spread
        volume += math.log(2 * math.pi * spread)
        for i in range(5):
            x[i] += shared[i] * innovation / spread
            for j in range(5):
                p[i, j] -= shared[i] * shared[j] / spread
    return distance, volume


@kernel
def unfold(means: FloatArray, covariances: FloatArray, span_mps: float) -> FloatArray:
    """Return each state's mean and standard errors, (tracks, 2, 4), given the likeliest whole b/V.

    The velocity stays as it was first measured until the ranges rule that out.
    """
    result = np.zeros((len(means), 2, 4))
    for k in range(len(means)):
        x, p = means[k], covariances[k]
        fold, variance = x[FOLD], max(p[FOLD, FOLD], 1e-30)
        ruled_out = abs(fold) > _FOLD_SIGMAS * math.sqrt(variance)
        whole = span_mps * np.rint(fold / span_mps) if ruled_out else 0.0
        for i in range(4):
            slope = p[i, FOLD] / variance
            result[k, 0, i] = x[i] + slope * (whole - fold)
            result[k, 1, i] = math.sqrt(max(p[i, i] - slope * p[i, FOLD], 0.0))
    return result


def chance_slower(x: FloatArray, p: FloatArray, speed_mps: float, span_mps: float) -> float:
    """Return the chance that one state's folded velocity lies within ±`speed_mps`."""
    velocity = math.remainder(x[RADIAL] - x[FOLD], span_mps)
    scale = math.sqrt(2 * max(p[RADIAL, RADIAL] - 2 * p[RADIAL, FOLD] + p[FOLD, FOLD], 1e-30))
    return (math.erf((speed_mps - velocity) / scale) + math.erf((speed_mps + velocity) / scale)) / 2
