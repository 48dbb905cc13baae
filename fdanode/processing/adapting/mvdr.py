"""The MVDR filter of every range cell at once.

The paper's weights for one cell are Q⁻¹(s ⊗ b), over MNL taps. So

    z = Q⁻¹x

serves all cells, and a matched filter does the rest. For autoregressive interference with the
whitening filter A, Q⁻¹ is exactly the FIR filter A(ν)ᴴA(ν), less one correction at each end of the
window (the Gohberg-Semencul formula). x is (pulses, receivers, channels, samples), and the
spectrum of z is (channels, pulses, receivers, bins).
"""

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ..simd.lanes import LANES, conjugate, load, scratch, store, store_real, zero_like
from ..simd.memory import recycled
from ..simd.transforms import FftPlan, load_rows, plan, store_rows, transform, transform_rows
from .autoregression import Autoregression

# The corners' outputs are summed this many at a time, so that no sum waits for the one before.
_OUTPUTS = 4


class MvdrFilter:
    """Q⁻¹ of each channel, for windows that are at least `order` samples shorter than `bins`."""

    def __init__(self, model: Autoregression, bins: int, margin: int = 0) -> None:
        """`bins` is a size from `fast_size`. At each end, `margin` samples are left out."""
        self.model, self.order, self.margin = model, int(model.orders.max()), margin
        channels, _, receivers, _ = model.filters.shape
        used = (self.order + 1) * receivers
        # The zeros at the end let a vector run past the last lag.
        filters = np.zeros((channels, 2, receivers, used + 2 * LANES), np.complex64)
        filters[..., :used] = model.filters[..., :used]
        lags = filters[:, 0, :, :used].reshape(channels, receivers, -1, receivers)
        self.inverse = transform_rows(np.ascontiguousarray(lags.swapaxes(2, 3)), bins)
        """(channels, receivers, receivers, bins): Q⁻¹(ν), which is about I where there is noise."""
        _square(self.inverse)
        self._corners = [_corners(*each) for each in zip(filters, model.orders, strict=True)]

    def apply(self, samples: ComplexArray) -> ComplexArray:
        """Return the spectrum of z, for contiguous complex64 samples."""
        pulses, receivers, channels, _ = samples.shape
        out = recycled((channels, pulses, receivers, self.inverse.shape[-1]), np.complex64)
        for m in range(channels):
            self.apply_to_channel(samples, m, out[m])
        return out

    def apply_to_channel(self, samples: ComplexArray, m: int, out: ComplexArray) -> None:
        """Fill `out` (pulses, receivers, bins) with channel m of that spectrum."""
        bins = out.shape[-1]
        _filter(samples, m, self.inverse[m], self._corners[m], self.margin, plan(bins), out)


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
def _square(matrices: ComplexArray) -> None:
    """Replace each A by AᴴA."""
    channels, receivers, _, bins = matrices.shape
    work = scratch(receivers**2).reshape(receivers, receivers, 2, LANES)
    for m in range(channels):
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
def _corners(filters: ComplexArray, order: int) -> ComplexArray:
    """Return one channel's corrections at the ends.

    corners[r, end, j, i·N + n] takes sample i from the last or first end to output j from it.
    """
    _, receivers, width = filters.shape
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
    weights: ComplexArray,
    corners: ComplexArray,
    margin: int,
    plan: FftPlan,
    out: ComplexArray,
) -> None:
    """Take channel m through every step, with one pulse in each lane."""
    pulses, receivers, _, length = samples.shape
    places, bins = plan.places, len(plan.places)
    work = scratch(receivers * bins).reshape(receivers, bins, 2, LANES)
    z, inputs = scratch(bins), scratch(receivers)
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
        # With no lags the weights are the same in every bin, and apply to the samples.
        for k in range(bins if order else length):
            place = places[k] if order else k
            for n in range(receivers):
                store(inputs, n, load(work, (n, place)))
            for r in range(0, receivers, 2):
                a, b, s = zero, zero, min(r + 1, receivers - 1)
                for n in range(receivers):
                    value = load(inputs, n)
                    a, b = a + value * weights[r, n, k], b + value * weights[s, n, k]
                store(work, (r, place), a)
                store(work, (s, place), b)
        for r in range(receivers):
            y = work[r]
            if order:
                for k in range(bins):
                    store(z, k, load(y, places[k]))
                transform(z, plan)
                for t in range(bins):
                    store(y, t, load(z, places[-t]) * (1 / bins) if margin <= t < stop else zero)
                _correct_ends(y[margin:stop], corners[r], edges, order, order * receivers)
            transform(y, plan)
            store_rows(y, places, out[:, r], first)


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
