"""The MVDR filter of every range cell at once.

The weights of a cell are Q⁻¹(s ⊗ b), so z = (I ⊗ b)ᴴQ⁻¹x serves all cells, and a matched filter
does the rest. For autoregressive interference Q⁻¹ is exactly a short FIR filter, less one
correction at each end of the window (the Gohberg-Semencul formula).
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from .autoregression import Autoregression, fit_autoregression
from .compiled import kernel
from .training import Training

# Single-precision samples carry rounding noise not far below this share of their power.
_LEAST_LOADING = 1e-9
_SAMPLES_PER_UNKNOWN = 8


@dataclass(frozen=True, eq=False)
class MvdrFilter:
    """(I ⊗ b)ᴴQ⁻¹ of each channel, for one look direction."""

    taps: ComplexArray
    """(channels, receivers, 2·order + 1): the weights of x[t − order] to x[t + order] in z[t]."""
    corners: ComplexArray
    """(2, channels, receivers, order, order): [i, j] takes sample i from an end to output j."""
    orders: IntArray
    """Each channel's own order. Its taps are zero further out."""

    def response(self, bins: int) -> ComplexArray:
        """Return bᴴQ⁻¹(ν) as (channels, receivers, bins)."""
        return _response(self.taps, bins)

    def gain(self, steering: ComplexArray, bins: int) -> FloatArray:
        """Return bᴴQ⁻¹(ν)·`steering` as (channels, bins), for the b that the filter looks along."""
        return np.asarray(_response((steering[:, None] @ self.taps)[:, 0], bins).real)

    def apply(
        self, samples: ComplexArray, weights: FloatArray, active: BoolArray, out: ComplexArray
    ) -> None:
        """Fill `out` (pulses, channels, at least samples) with z times each pulse's weight.

        `samples` is contiguous complex64. The rest of `out` and inactive channels become zero.
        """
        _, receivers, channels, length = samples.shape
        order = self.corners.shape[-1]
        weights = weights.astype(np.float32)
        _convolve(samples, self.taps.astype(np.complex64), self.orders, weights, active, out)
        if not order:
            return
        corners = (self.corners * active[:, None, None, None]).astype(np.complex64)
        corners[1] = corners[1, :, :, ::-1, ::-1]
        for corner, end in zip(corners, (slice(order), slice(length - order, length)), strict=True):
            near = samples[..., end].transpose(2, 0, 1, 3).reshape(channels, -1, receivers * order)
            correction = near @ corner.reshape(channels, -1, order)
            correction *= weights[:, None]
            out[..., end] -= correction.swapaxes(0, 1)


def learn_model(
    training: Training, live: BoolArray, most_order: int, loading_db: float
) -> Autoregression:
    """Fit the interference model. `live` (receivers, channels) marks the inputs that work."""
    _, receivers, _, bins = training.covariance.shape
    order = min(most_order, bins // 4, int(training.samples / (_SAMPLES_PER_UNKNOWN * receivers)))
    lags = scipy.fft.ifft(training.covariance)[..., : order + 1].transpose(0, 3, 1, 2).copy()
    noise = _noise_floor(training, live)
    loading = max(noise * 10 ** (loading_db / 10), _LEAST_LOADING * training.power)
    lags[:, 0] += loading * np.eye(receivers)
    # With Q in units of the noise, the filter's output is of order one times the input.
    return fit_autoregression(lags / (noise + loading), training.samples)


def steer(model: Autoregression, steering: ComplexArray) -> MvdrFilter:
    """Return the filter toward `steering` (channels, receivers), which is zero at dead inputs."""
    channels, receivers = steering.shape
    count = int(model.orders.max()) + 1
    filters = model.filters[..., : count * receivers]
    beams = filters.reshape(channels, -1, receivers) @ steering[..., None]
    # [m, side, k, k', n] = (A_k·b)ᴴA_k', for the forward and the backward filter.
    products = beams.reshape(channels, 2, receivers, count).conj().swapaxes(2, 3) @ filters
    sums = products.reshape(channels, 2, count, count, receivers)
    _sum_diagonals(sums)
    taps = np.concatenate([sums[:, 0, 0, :0:-1], sums[:, 0, :, 0]], axis=1)
    corners = sums[:, ::-1, 1:, 1:].transpose(1, 0, 4, 3, 2)
    return MvdrFilter(np.ascontiguousarray(taps.swapaxes(1, 2)), corners, model.orders)


def _response(taps: ComplexArray, bins: int) -> ComplexArray:
    order = taps.shape[-1] // 2
    wrapped = np.zeros((*taps.shape[:-1], bins), complex)
    wrapped[..., np.arange(order, -order - 1, -1)] = taps
    return np.asarray(scipy.fft.fft(wrapped, overwrite_x=True))


def _noise_floor(training: Training, live: BoolArray) -> float:
    """Return roughly σ²: what one receiver cannot predict of another, in the quieter bins."""
    channels, receivers, _, bins = training.covariance.shape
    sample = training.covariance[..., :: max(1, bins // 8)].transpose(0, 3, 1, 2)
    tiny = _LEAST_LOADING * training.power * np.eye(receivers)
    pivots = np.linalg.cholesky(sample + tiny + 1e-12 * sample * np.eye(receivers))
    # Past the number of pulses a bin's covariance is singular, and its pivots say nothing.
    depth = min(receivers, (training.pulses + 1) // 2)
    last = np.array([np.flatnonzero(inputs)[:depth].max(initial=-1) for inputs in live.T])
    working = np.arange(channels)[last >= 0]
    levels = np.sort(pivots[working, :, last[working], last[working]].real, axis=None) ** 2
    return float(levels[len(levels) // 3] * training.pulses / (training.pulses - depth + 1))


@kernel
def _sum_diagonals(sums: ComplexArray) -> None:
    channels, sides, count, _, receivers = sums.shape
    for m in range(channels):
        for side in range(sides):
            for k in range(count - 2, -1, -1):
                for other in range(count - 1):
                    for n in range(receivers):
                        sums[m, side, k, other, n] += sums[m, side, k + 1, other + 1, n]


@kernel
def _convolve(
    samples: ComplexArray,
    taps: ComplexArray,
    orders: IntArray,
    weights: FloatArray,
    active: BoolArray,
    out: ComplexArray,
) -> None:
    pulses, receivers, channels, length = samples.shape
    middle = taps.shape[2] // 2
    # Real and imaginary parts lie apart, and taps go four at a time, so that the loop vectorises.
    x, y = np.zeros((2, length + 2 * middle + 4), np.float32)
    real, imag = np.zeros((2, length), np.float32)
    for pulse in range(pulses):
        for m in range(channels):
            for t in range(length):
                real[t] = imag[t] = 0
            first, last = middle - orders[m], middle + orders[m]
            for n in range(receivers if active[m] else 0):
                row, h, inner_x, inner_y = samples[pulse, n, m], taps[m, n], x[middle:], y[middle:]
                for t in range(length):
                    inner_x[t], inner_y[t] = row[t].real, row[t].imag
                for k in range(first, last - 2, 4):
                    a, b, c, d, u, v = h[k], h[k + 1], h[k + 2], h[k + 3], x[k:], y[k:]
                    for t in range(length):
                        u0, u1, u2, u3 = u[t], u[t + 1], u[t + 2], u[t + 3]
                        v0, v1, v2, v3 = v[t], v[t + 1], v[t + 2], v[t + 3]
                        re = real[t] + a.real * u0 + b.real * u1 + c.real * u2 + d.real * u3
                        im = imag[t] + a.real * v0 + b.real * v1 + c.real * v2 + d.real * v3
                        real[t] = re - a.imag * v0 - b.imag * v1 - c.imag * v2 - d.imag * v3
                        imag[t] = im + a.imag * u0 + b.imag * u1 + c.imag * u2 + d.imag * u3
                for k in range(last + 1 - (last + 1 - first) % 4, last + 1):
                    a, u, v = h[k], x[k:], y[k:]
                    for t in range(length):
                        real[t] += a.real * u[t] - a.imag * v[t]
                        imag[t] += a.real * v[t] + a.imag * u[t]
            result, weight = out[pulse, m], weights[pulse]
            for t in range(length):
                result[t] = complex(weight * real[t], weight * imag[t])
            padding = result[length:]
            for t in range(len(padding)):
                padding[t] = 0
