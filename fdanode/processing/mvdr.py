"""The MVDR filter of every range cell at once.

The weights of a cell are Q⁻¹(s ⊗ b), so z = (I ⊗ b)ᴴQ⁻¹x serves all cells, and a matched filter
does the rest. For autoregressive interference Q⁻¹ is exactly a short FIR filter, less one
correction at each end of the window (the Gohberg-Semencul formula).
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from . import lanes
from .autoregression import Autoregression
from .compiled import kernel
from .lanes import LANES, TILE, load, store, store_tile, zero_like
from .transforms import Plan, RowTransform, load_rows, plan, transform

# The corners' outputs are summed this many at a time, so that no sum waits for the one before.
_OUTPUTS = 4


@dataclass(frozen=True, eq=False)
class MvdrFilter:
    """(I ⊗ b)ᴴQ⁻¹ of each channel, for one look direction."""

    steering: ComplexArray
    """b as (channels, receivers). It is zero at dead inputs."""
    taps: ComplexArray
    """(channels, receivers, 2·order + 1): the weights of x[t − order] to x[t + order] in z[t]."""
    corners: ComplexArray
    """[m, end, j + 1, i + 1, n] takes sample i from the last or first end to output j from it."""
    orders: IntArray

    def response(self, bins: int) -> ComplexArray:
        """Return bᴴQ⁻¹(ν) as (channels, receivers, bins), for a size from `fast_size`."""
        order = self.taps.shape[-1] // 2
        wrapped = np.zeros((*self.taps.shape[:2], bins), np.complex64)
        wrapped[..., : order + 1] = self.taps[..., order::-1]
        wrapped[..., bins - order :] = self.taps[..., :order:-1]
        RowTransform(bins)(wrapped, wrapped)
        return wrapped

    def apply(self, samples: ComplexArray, matched: ComplexArray, out: ComplexArray) -> FloatArray:
        """Fill `out` (pulses, channels, bins) with the spectrum of z times `matched`.

        All are contiguous complex64, and there are at least `order` more bins than samples.
        Returns bᴴQ⁻¹(ν)·b, the gain of an echo, as (channels, bins).
        """
        bins = out.shape[-1]
        response = self.response(bins)
        work, edges = lanes.zeros(2, bins), lanes.zeros(2, *self.corners.shape[-2:])
        _filter(samples, response, self.corners, self.orders, matched, plan(bins), work, edges, out)
        gain = (self.steering[:, None].astype(np.complex64) @ response)[:, 0].real
        return np.maximum(gain, 0, dtype=float)


def steer(model: Autoregression, steering: ComplexArray) -> MvdrFilter:
    """Return the filter toward `steering` (channels, receivers), which is zero at dead inputs."""
    channels, receivers = steering.shape
    order = int(model.orders.max())
    filters = model.filters[..., : (order + 1) * receivers]
    beams = np.zeros((channels, 2, order + _OUTPUTS, receivers), np.complex64)
    along = filters.reshape(channels, -1, receivers) @ steering[..., None].astype(np.complex64)
    beams[:, :, : order + 1] = along.reshape(channels, 2, receivers, -1).conj().swapaxes(2, 3)
    # [m, side, k, k', n] = (A_k·b)ᴴA_k' for the forward filter, and likewise for the backward one.
    sums = beams @ filters
    _sum_diagonals(sums.reshape(2 * channels, order + _OUTPUTS, -1), receivers)
    sums = sums.reshape(channels, 2, -1, order + 1, receivers)
    taps = np.concatenate([sums[:, 0, 0, :0:-1], sums[:, 0, : order + 1, 0]], axis=1)
    return MvdrFilter(steering, taps.swapaxes(1, 2), sums, model.orders)


@kernel
def _sum_diagonals(matrices: ComplexArray, block: int) -> None:
    for matrix in matrices:
        for k in range(len(matrix) - 2, -1, -1):
            row, below = matrix[k], matrix[k + 1, block:]
            for i in range(len(below)):
                row[i] += below[i]


@kernel
def _filter(
    samples: ComplexArray,
    response: ComplexArray,
    corners: ComplexArray,
    orders: IntArray,
    matched: ComplexArray,
    plan: Plan,
    work: FloatArray,
    edges: FloatArray,
    out: ComplexArray,
) -> None:
    """Take one channel at a time through every step, with one pulse in each lane."""
    pulses, receivers, channels, length = samples.shape
    x, z, places, bins = work[0], work[1], plan.places, work.shape[1]
    zero = zero_like(load(x, 0))
    for first in range(0, pulses, LANES):
        for m in range(channels):
            for n in range(receivers):
                load_rows(samples[:, n, m], first, x)
                for i in range(orders[m]):
                    store(edges, (0, i, n), load(x, length - 1 - i))
                    store(edges, (1, i, n), load(x, i))
                transform(x, plan)
                for k in range(bins):
                    part = load(x, places[k]) * response[m, n, k]
                    store(z, k, load(z, k) + part if n else part)
            transform(z, plan)
            for t in range(bins):
                store(x, t, load(z, places[-t]) * (1 / bins) if t < length else zero)
            _correct_ends(x, length, corners[m], edges, orders[m])
            transform(x, plan)
            results = out[:, m]
            for column in range(0, bins, TILE):
                for k in range(column, column + TILE):
                    store(z, k, load(x, places[k]) * matched[m, k])
                store_tile(results, first, column, z)


@kernel
def _correct_ends(
    z: FloatArray, length: int, corners: ComplexArray, edges: FloatArray, order: int
) -> None:
    for end in range(2):
        for j in range(0, order, _OUTPUTS):
            t, step = (j, 1) if end else (length - 1 - j, -1)
            a = b = c = d = zero_like(load(z, 0))
            for i in range(order):
                for n in range(edges.shape[2]):
                    x = load(edges, (end, i, n))
                    a = a + x * corners[end, j + 1, i + 1, n]
                    b = b + x * corners[end, j + 2, i + 1, n]
                    c = c + x * corners[end, j + 3, i + 1, n]
                    d = d + x * corners[end, j + 4, i + 1, n]
            store(z, t, load(z, t) - a)
            store(z, t + step, load(z, t + step) - b)
            store(z, t + 2 * step, load(z, t + 2 * step) - c)
            store(z, t + 3 * step, load(z, t + 3 * step) - d)
