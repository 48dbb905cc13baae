"""From the covariance of each bin to a loaded model of the interference."""

import numpy as np
import scipy.fft

from ..arrays import BoolArray, ComplexArray, FloatArray
from .autoregression import Autoregression, fit_autoregression
from .compiled import kernel
from .training import Training

# Single-precision arithmetic leaves noise not far below this share of the samples' power.
_LEAST_LOADING = 1e-9
_SAMPLES_PER_UNKNOWN = 8
_SAMPLED_BINS = 16


def learn_model(
    training: Training, live: BoolArray, most_order: int, loading_db: float
) -> Autoregression:
    """Fit the interference model. `live` (receivers, channels) marks the inputs that work."""
    receivers = training.covariance.shape[1]
    order = min(most_order, int(training.samples / (_SAMPLES_PER_UNKNOWN * receivers)))
    # Past the number of pulses a bin's covariance is singular, and its pivots say nothing.
    depth = min(receivers, (training.pulses + 1) // 2)
    levels = np.sort(_residual_powers(training.covariance, live, depth))
    noise = max(levels[len(levels) // 3], 0) * training.pulses / (training.pulses - depth + 1)
    loading = max(noise * 10 ** (loading_db / 10), _LEAST_LOADING * training.power)
    lags = scipy.fft.ifft(training.covariance)[..., : order + 1].transpose(0, 3, 1, 2)
    lags[:, 0] += loading * np.eye(receivers)
    # With Q in units of the noise, the filter's output is of the size of its input.
    return fit_autoregression(lags * (1 / (noise + loading)), training.samples)


@kernel
def _residual_powers(covariance: ComplexArray, live: BoolArray, depth: int) -> FloatArray:
    """Return, for some bins, the power of one receiver that `depth` − 1 others cannot predict.

    Interference is coherent across the array and noise is not, so in most bins this is about σ².
    """
    channels, receivers, _, bins = covariance.shape
    powers, count = np.empty(channels * _SAMPLED_BINS), 0
    matrix = np.empty((receivers, receivers), np.complex128)
    for m in range(channels):
        for sample in range(_SAMPLED_BINS):
            for i in range(receivers):
                for j in range(i + 1):
                    matrix[i, j] = covariance[m, i, j, sample * bins // _SAMPLED_BINS]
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
