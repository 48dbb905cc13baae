"""From the covariance of each bin to a loaded model of the interference.

    Q[k] = (inverse DFT of R(ν) at lag k + δ·I at lag 0) / (σ² + δ)

σ² is the noise level that the block itself shows, and δ the loading. The lags are (channels,
receivers, receivers, order + 1).
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...compiled import kernel
from ..simd.lanes import MOST_LANES
from .autoregression import Autoregression, fit_autoregression
from .training import Training, unpack

# Single-precision arithmetic leaves noise not far below this share of the samples' power.
_LEAST_LOADING = 1e-9
_SAMPLES_PER_UNKNOWN = 8
_SAMPLED_BINS = MOST_LANES


def learn_model(
    training: Training, live: BoolArray, most_order: int, loading_db: float
) -> Autoregression:
    """Fit the interference model. `live` (receivers, channels) marks the inputs that work."""
    _, receivers, _, bins = training.packed.shape
    order = min(most_order, int(training.samples / (_SAMPLES_PER_UNKNOWN * receivers)))
    noise = _noise_level(training, live)
    loading = max(noise * 10 ** (loading_db / 10), _LEAST_LOADING * training.power)
    sums = training.packed.reshape(-1, bins) @ _lag_phases(bins, order)
    lags = unpack(sums.view(complex).reshape(-1, receivers, receivers, order + 1))
    lags[..., 0] += loading * np.eye(receivers)
    # With Q in units of the noise, the filter's output is of the size of its input.
    lags *= 1 / (noise + loading)
    return replace(fit_autoregression(lags, training.samples), unit=noise + loading, noise=noise)


@lru_cache(maxsize=4)
def _lag_phases(bins: int, order: int) -> FloatArray:
    """Return the first columns of the inverse DFT, with real and imaginary parts side by side."""
    turns = np.outer(np.arange(bins), np.arange(order + 1)) % bins / bins
    return np.asarray(np.exp(2j * np.pi * turns) / bins).view(float)


def _noise_level(training: Training, live: BoolArray) -> float:
    # Past the number of pulses a bin's covariance is singular, and its pivots say nothing.
    depth = min(len(live), (training.pulses + 1) // 2)
    levels = _residual_powers(training.packed, live, depth)
    levels.sort()
    # Under noise alone they have a gamma distribution, and this is where its lowest third ends.
    shape = training.pulses - depth + 1
    third = shape * (1 - 1 / (9 * shape) - 0.431 / math.sqrt(9 * shape)) ** 3 / training.pulses
    return max(float(levels[len(levels) // 3]), 0) / third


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
