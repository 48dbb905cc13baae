"""The MVDR filter of every range cell at once.

The paper's weights for one cell are Q⁻¹(s ⊗ b), over MNL taps. So

    z = Q⁻¹x

serves all cells, and a matched filter does the rest. For autoregressive interference with the
whitening filter A, Q⁻¹ is exactly the FIR filter A(ν)ᴴA(ν), less one correction at each end of the
window (the Gohberg-Semencul formula). x is (pulses, receivers, channels, samples), and the
spectrum of z is (channels, pulses, receivers, bins).
"""

import numpy as np

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, conjugate, load, scratch, store, store_real, zero_like
from ..simd.memory import recycled
from ..simd.transforms import FftPlan, load_rows, plan, store_rows, transform, transform_into
from .autoregression import Autoregression

# The corners' outputs are summed this many at a time, so that no sum waits for the one before.
_OUTPUTS = 4


class MvdrFilter:
    """Q⁻¹ of each channel, for windows that are at least `order` samples shorter than `bins`."""

    def __init__(self, model: Autoregression, bins: int, margin: int = 0) -> None:
        """`bins` is a size from `fast_size`. At each end, `margin` samples are left out."""
        self.model, self.order, self.margin = model, max(model.orders.tolist()), margin
        channels, _, receivers, _ = model.filters.shape
        self.inverse = recycled((channels, receivers, receivers, bins), np.complex64)
        """Q⁻¹(ν), which is about I where there is noise."""
        self._plan = plan(bins)
        _invert(model.filters, model.orders, self._plan, self.inverse)

    def apply(self, samples: ComplexArray) -> ComplexArray:
        """Return the spectrum of z, for contiguous complex64 samples."""
        pulses, receivers, channels, _ = samples.shape
        out = recycled((channels, pulses, receivers, self.inverse.shape[-1]), np.complex64)
        for m in range(channels):
            self.apply_to_channel(samples, m, out[m])
        return out

    def apply_to_channel(self, samples: ComplexArray, m: int, out: ComplexArray) -> None:
        """Fill `out` (pulses, receivers, bins) with channel m of that spectrum."""
        corners = _corners(self.model.filters, self.model.orders, m)
        _filter(samples, m, self.inverse, corners, self.margin, self._plan, out)


@kernel
def gains(inverse: ComplexArray, steering: ComplexArray) -> FloatArray:
    """Return bᴴQ⁻¹(ν)·b as (channels, looks, bins), for b as (channels, looks, receivers)."""
    (channels, looks, receivers), bins = steering.shape, inverse.shape[-1]
    out = np.empty((channels, looks, bins), np.float32)
    pairs = np.empty((receivers, receivers), np.complex64)
    for m in range(channels):
        for look in range(looks):
            for i in range(receivers):
                for j in range(i + 1):
                    pair = steering[m, look, i].conjugate() * steering[m, look, j]
                    pairs[i, j] = pair * (1 if i == j else 2)
            for k in range(0, bins, LANES):
                value = zero_like(load(inverse, 0))
                for i in range(receivers):
                    for j in range(i + 1):
                        value = value + load(inverse, (m, i, j, k)) * pairs[i, j]
                store_real(out, (m, look, k), value)
            # In a deep null, rounding can leave nothing or less.
            for k in range(bins):
                out[m, look, k] = max(out[m, look, k], np.float32(1e-12))
    return out


@kernel
def _invert(filters: ComplexArray, orders: IntArray, plan: FftPlan, matrices: ComplexArray) -> None:
    """Fill `matrices` with A(ν)ᴴA(ν)."""
    channels, receivers, _, bins = matrices.shape
    work = scratch(receivers**2).reshape(receivers, receivers, 2, LANES)
    for m in range(channels):
        for r in range(receivers):
            for n in range(receivers):
                # A filter with no lags has the same weight in every bin.
                matrices[m, r, n] = 0 if orders[m] else filters[m, 0, r, n]
                for lag in range(orders[m] + 1):
                    matrices[m, r, n, lag] = filters[m, 0, r, lag * receivers + n]
        if orders[m]:
            rows = matrices[m].reshape(-1, bins)
            transform_into(rows, np.empty(0, np.float32), plan, rows)
        for k in range(0, bins, LANES):
            for r in range(receivers):
                for n in range(receivers):
                    store(work, (n, r), load(matrices, (m, r, n, k)))
            for i in range(receivers):
                for j in range(i + 1):
                    value = zero_like(load(work, 0))
                    for r in range(receivers):
                        value = value + conjugate(load(work, (i, r))) * load(work, (j, r))
                    store(matrices, (m, j, i, k), conjugate(value))
                    store(matrices, (m, i, j, k), value)


@kernel
def _corners(whitening: ComplexArray, orders: IntArray, m: int) -> ComplexArray:
    """Return channel m's corrections at the ends.

    corners[r, end, j, i·N + n] takes sample i from the last or first end to output j from it.
    """
    order, receivers = orders[m], whitening.shape[2]
    # The zeros at the end let a vector run past the last lag.
    width = (order + 1) * receivers + 2 * LANES
    filters = np.zeros((2, receivers, width), np.complex64)
    for end in range(2):
        for r in range(receivers):
            for i in range((order + 1) * receivers):
                filters[end, r, i] = whitening[m, end, r, i]
    corners = np.zeros((receivers, 2, order + _OUTPUTS, width if order else 0), np.complex64)
    for out in range(receivers):
        for end in range(2):
            corner, lags = corners[out, end], filters[end]
            for j in range(order - 1, -1, -1):
                for i in range(0, order * receivers, LANES):
                    value = load(corner, (j + 1, i + receivers))
                    for r in range(receivers):
                        along = lags[r, (j + 1) * receivers + out].conjugate()
                        value = value + load(lags, (r, i + receivers)) * along
                    store(corner, (j, i), value)
    return corners


@kernel
def _filter(
    samples: ComplexArray,
    m: int,
    inverse: ComplexArray,
    corners: ComplexArray,
    margin: int,
    plan: FftPlan,
    out: ComplexArray,
) -> None:
    """Take channel m through every step, with one pulse in each lane."""
    pulses, receivers, _, length = samples.shape
    places, bins, weights = plan.places, len(plan.places), inverse[m]
    work = scratch(receivers * bins).reshape(receivers, bins, 2, LANES)
    y, z, in_order = scratch(bins), scratch(bins), np.arange(length)
    zero, stop, order = zero_like(load(z, 0)), length - margin, corners.shape[2] - _OUTPUTS
    edges = scratch(2 * order * receivers).reshape(2, order * receivers, 2, LANES)
    for first in range(0, pulses, LANES):
        for n in range(receivers):
            x = work[n]
            load_rows(samples[:, n, m], first, x)
            for i in range(margin):
                store(x, i, zero)
                store(x, stop + i, zero)
            for i in range(order):
                store(edges, (0, i * receivers + n), load(x, stop - 1 - i))
                store(edges, (1, i * receivers + n), load(x, margin + i))
            if order:
                transform(x, plan)
        for r in range(receivers):
            if order:
                _weigh(work, places, weights, r, bins, z)
                transform(z, plan)
                for t in range(bins):
                    store(y, t, load(z, places[-t]) * (1 / bins) if margin <= t < stop else zero)
                _correct_ends(y[margin:stop], corners[r], edges, order, order * receivers)
            else:
                # With no lags the weights are the same in every bin, and apply to the samples.
                _weigh(work, in_order, weights, r, length, y)
                for t in range(length, bins):
                    store(y, t, zero)
            transform(y, plan)
            store_rows(y, places, out[:, r], first)


@kernel(borrows=True)
def _weigh(
    x: FloatArray, places: IntArray, weights: ComplexArray, r: int, count: int, out: FloatArray
) -> None:
    """Put so many entries of Σ_n weights[r, n]·x[n, places] into `out`, two receivers at a time."""
    row, odd = np.uint64(r), len(x) % 2
    for k in range(count if odd else 0):
        store(out, k, load(x, (0, places[k])) * weights[row, 0, k])
    for first in range(odd, len(x), 2):
        n, other = np.uint64(first), np.uint64(first + 1)
        for k in range(count):
            pair = load(x, (n, places[k])) * weights[row, n, k]
            pair = pair + load(x, (other, places[k])) * weights[row, other, k]
            store(out, k, pair + load(out, k) if first else pair)


@kernel(borrows=True)
def _correct_ends(
    z: FloatArray, corners: ComplexArray, edges: FloatArray, order: int, inputs: int
) -> None:
    for end in range(2):
        for j in range(0, order, _OUTPUTS):
            t, step = (j, 1) if end else (len(z) - 1 - j, -1)
            a = b = c = d = zero_like(load(z, 0))
            for i in range(inputs):
                x = load(edges, (end, i))
                a = a + x * corners[end, np.uint64(j), i]
                b = b + x * corners[end, np.uint64(j + 1), i]
                c = c + x * corners[end, np.uint64(j + 2), i]
                d = d + x * corners[end, np.uint64(j + 3), i]
            store(z, t, load(z, t) - a)
            store(z, t + step, load(z, t + step) - b)
            store(z, t + 2 * step, load(z, t + 2 * step) - c)
            store(z, t + 3 * step, load(z, t + 3 * step) - d)
