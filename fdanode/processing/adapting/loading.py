"""From the covariance of each bin to a loaded model of the interference.

    Q[k] = (inverse DFT of R(ν) at lag k + δ·I at lag 0) / (σ² + δ)

σ² is the noise level that the block itself shows, and δ the loading. The lags are (channels,
receivers, receivers, order + 1).
"""

import math
from functools import lru_cache

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray
from ...compiled import kernel
from ..simd.lanes import LANES, MOST_LANES, load, store, zero_like
from ..summaries import ranked
from .autoregression import Autoregression, fit_autoregression
from .training import Training

# Single-precision arithmetic leaves noise not far below this share of the samples' power.
_LEAST_LOADING = 1e-9
_SAMPLES_PER_UNKNOWN = 8
_SAMPLED_BINS = MOST_LANES
_WIDTH = LANES // 2


def learn_model(
    training: Training, live: BoolArray, most_order: int, loading_db: float
) -> Autoregression:
    """Fit the interference model. `live` (receivers, channels) marks the inputs that work."""
    _, receivers, _, bins = training.packed.shape
    order = min(most_order, int(training.samples / (_SAMPLES_PER_UNKNOWN * receivers)))
    noise = _noise_level(training.packed, live, training.pulses)
    loading = max(noise * 10 ** (loading_db / 10), _LEAST_LOADING * training.power)
    lags = _loaded_lags(training.packed, _lag_phases(bins, order), order, noise, loading)
    return fit_autoregression(lags, training.samples, noise + loading, noise)


@lru_cache(maxsize=4)
def _lag_phases(bins: int, order: int) -> ComplexArray:
    """Return the first columns of the inverse DFT, as (bins, whole vectors of lags)."""
    turns = np.outer(np.arange(bins), np.arange(order + 1 + -(order + 1) % _WIDTH)) % bins / bins
    return np.asarray(np.exp(2j * np.pi * turns) / bins)


@kernel
def _loaded_lags(
    packed: FloatArray, phases: ComplexArray, order: int, noise: float, loading: float
) -> ComplexArray:
    """With Q in units of the noise, the filter's output is of the size of its input."""
    channels, receivers, _, bins = packed.shape
    lags = np.empty((channels, receivers, receivers, order + 1), np.complex128)
    rows = packed.reshape(-1, bins)
    sums, last = np.empty((len(rows) + 3, phases.shape[1]), np.complex128), len(rows) - 1
    for first in range(0, phases.shape[1], _WIDTH):
        # Four rows share each load of the phases.
        for r in range(0, len(rows), 4):
            a = b = c = d = zero_like(load(phases, 0))
            s, t, u = np.uint64(min(r + 1, last)), np.uint64(min(r + 2, last)), min(r + 3, last)
            for k in range(bins):
                phase = load(phases, (k, first))
                a, b = a + phase * rows[r, k], b + phase * rows[s, k]
                c, d = c + phase * rows[t, k], d + phase * rows[np.uint64(u), k]
            store(sums, (r, first), a)
            store(sums, (r + 1, first), b)
            store(sums, (r + 2, first), c)
            store(sums, (r + 3, first), d)
    scale = (0.5 + 0.5j) / (noise + loading)
    for m in range(channels):
        own = sums[m * receivers**2 :]
        for i in range(receivers):
            for j in range(receivers):
                for k in range(order + 1):
                    lower, upper = own[i * receivers + j, k], own[j * receivers + i, k]
                    lags[m, i, j, k] = scale * lower + scale.conjugate() * upper
            lags[m, i, i, 0] += loading / (noise + loading)
    return lags


@kernel
def _noise_level(packed: FloatArray, live: BoolArray, pulses: int) -> float:
    # Past the number of pulses a bin's covariance is singular, and its pivots say nothing.
    depth = min(len(live), (pulses + 1) // 2)
    levels = _residual_powers(packed, live, depth)
    # Under noise alone they have a gamma distribution, and this is where its lowest third ends.
    shape = pulses - depth + 1
    third = shape * (1 - 1 / (9 * shape) - 0.431 / math.sqrt(9 * shape)) ** 3 / pulses
    return max(ranked(levels, len(levels) // 3), 0.0) / third


@kernel
def _residual_powers(packed: FloatArray, live: BoolArray, depth: int) -> FloatArray:
    """Return, for some bins, the power of one receiver that `depth` − 1 others cannot predict.

    Interference is coherent across the array and noise is not, so in most bins this is about σ².
    """
    channels, receivers, _, bins = packed.shape
    powers, count = np.empty(channels * _SAMPLED_BINS), 0
    matrix = np.empty((receivers, receivers), np.complex128)
    for m in range(channels):
        for place in range(0, bins, bins // _SAMPLED_BINS):
            for i in range(receivers):
                for j in range(i + 1):
                    lower, upper = packed[m, i, j, place], packed[m, j, i, place]
                    matrix[i, j] = complex((lower + upper) / 2, (lower - upper) / 2)
            used = 0
            for k in range(receivers):
                if live[k, m] and used < depth:
                    powers[count], used = matrix[k, k].real, used + 1
                    scale = 1 / powers[count] if powers[count] > 0 else 0.0
                    for i in range(k + 1, receivers):
                        for j in range(k + 1, i + 1):
                            matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate() * scale
            count += used > 0
    return powers[:count]
