"""One channel's pulses as cells of time and frequency, and the spatial statistics of those.

Frames of `FRAME` samples overlap by half under Hann's taper, and the first is centred on the
window's start. Cells are (pulses, receivers, frames, FRAME), their levels and weights (pulses,
frames, FRAME), and a matrix for each bin (rows, receivers, FRAME).
"""

from functools import lru_cache

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import (
    LANES,
    conjugate,
    load,
    load_real,
    pack,
    scaled,
    store,
    store_real,
    zero_like,
)
from ..simd.memory import recycled
from ..simd.transforms import transform_rows

FRAME = 32
"""Longer frames would cut more time around another radar's pulse, shorter more around a hopper."""
HOP = FRAME // 2

_TAPER = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME) ** 2
_DUAL = _TAPER / (_TAPER**2 + np.roll(_TAPER, HOP) ** 2)
_WAVES = pack((np.fft.ifft(np.eye(FRAME)) * _DUAL).reshape(FRAME, -1, LANES))
# Single precision resolves no weaker direction beside the strongest.
_LOADING = 2e-6


def frame_count(samples: int) -> int:
    """Return how many frames cover a window."""
    return -(-samples // HOP) + 1


@lru_cache(maxsize=4)
def frame_shares(samples: int) -> FloatArray:
    """Return the share of each frame's noise that lies in the window."""
    times = HOP * (np.arange(frame_count(samples))[:, None] - 1) + np.arange(FRAME)
    inside = ((times >= 0) & (times < samples)) @ _TAPER**2
    return np.asarray(inside / (_TAPER @ _TAPER), np.float32)


def to_cells(
    series: ComplexArray, still: ComplexArray, pulses: IntArray, designs: IntArray, inputs: IntArray
) -> ComplexArray:
    """Return the cells of these pulses and inputs of `series`, less each one's design in `still`.

    Both arrays have receivers and samples as their last axes.
    """
    samples, count = series.shape[-1], len(pulses) * len(inputs)
    frames = frame_count(samples)
    # The zeros before one series are those after the one before it.
    padded = recycled((count + 1, frames * HOP), np.complex64)
    _pad(series, still, pulses, designs, inputs, padded)
    size = padded.itemsize
    rows = np.ndarray((count * frames, FRAME), padded.dtype, padded, 0, (HOP * size, size))
    return transform_rows(rows, FRAME, _TAPER).reshape(len(pulses), -1, frames, FRAME)


def subtract_cells(
    series: ComplexArray, pulses: IntArray, inputs: IntArray, cells: ComplexArray, cut: BoolArray
) -> None:
    """Take the cells marked in `cut` out of these pulses and inputs of `series`, in place."""
    _overlap_subtract(series, pulses, inputs, cells, cut, _WAVES)


@kernel
def _pad(
    series: ComplexArray,
    still: ComplexArray,
    pulses: IntArray,
    designs: IntArray,
    inputs: IntArray,
    padded: ComplexArray,
) -> None:
    samples, row = series.shape[-1], 0
    whole = samples - samples % LANES
    for p in range(len(pulses)):
        for n in inputs:
            for t in range(0, whole, LANES):
                value = load(series, (pulses[p], n, t)) - load(still, (designs[p], n, t))
                store(padded, (row, HOP + t), value)
            for t in range(whole, samples):
                padded[row, HOP + t] = series[pulses[p], n, t] - still[designs[p], n, t]
            row += 1
    padded[:, :HOP] = padded[:, HOP + samples :] = 0


@kernel
def _overlap_subtract(
    series: ComplexArray,
    pulses: IntArray,
    inputs: IntArray,
    cells: ComplexArray,
    cut: BoolArray,
    waves: FloatArray,
) -> None:
    parts, bins = np.empty((2, FRAME), np.complex64), np.empty(FRAME, np.uint64)
    for p in range(len(pulses)):
        for f in range(cut.shape[1]):
            count, start = 0, (f - 1) * HOP
            for k in range(FRAME):
                count += cut[p, f, k]
            if not count:
                continue
            count = 0
            for k in range(FRAME):
                bins[np.uint64(count)], count = k, count + cut[p, f, k]
            # Two receivers and two vectors at a time share their loads.
            for n in range(0, len(inputs), 2):
                other = np.uint64(min(n + 1, len(inputs) - 1))
                for vector in range(0, FRAME // LANES, 2):
                    a = b = c = d = zero_like(load(waves, 0))
                    for index in range(count):
                        k = bins[index]
                        early, late = load(waves, (k, vector)), load(waves, (k, vector + 1))
                        first, second = cells[p, np.uint64(n), f, k], cells[p, other, f, k]
                        a, b = a + early * first, b + late * first
                        c, d = c + early * second, d + late * second
                    store(parts, (0, vector * LANES), a)
                    store(parts, (0, (vector + 1) * LANES), b)
                    store(parts, (1, vector * LANES), c)
                    store(parts, (1, (vector + 1) * LANES), d)
                for side in range(min(len(inputs) - n, 2)):
                    _subtract_frame(series, pulses[p], inputs[n + side], start, parts, side)


@kernel(borrows=True)
def _subtract_frame(
    series: ComplexArray, p: int, n: int, start: int, parts: ComplexArray, side: int
) -> None:
    if 0 <= start <= series.shape[2] - FRAME:
        for t in range(0, FRAME, LANES):
            place = p, n, start + t
            store(series, place, load(series, place) - load(parts, (side, t)))
    else:
        for t in range(max(-start, 0), min(FRAME, series.shape[2] - start)):
            series[p, n, start + t] -= parts[side, t]


@kernel
def whiteners(cells: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Return the inverse of the Cholesky factor of each bin's weighted mean of x·xᴴ.

    With fewer `weights` than pulses, they are those of evenly spread ones.
    """
    _, receivers, frames, _ = cells.shape
    sums = np.zeros((receivers + 1, receivers + 1, FRAME), np.complex64)
    whole, zero = np.full(FRAME, 1e-30, np.float32), zero_like(load(sums, 0))
    for place in range(len(weights)):
        p = place * len(cells) // len(weights)
        for k in range(0, FRAME, LANES):
            share = load_real(whole, k)
            for f in range(frames):
                share = share + load_real(weights, (place, f, k))
            store_real(whole, k, share)
            # Two rows and two columns at a time share their loads. Only the lower half is used.
            for i in range(0, receivers, 2):
                for j in range(0, i + 1, 2):
                    a = b = c = d = zero
                    next_i, next_j = min(i + 1, receivers - 1), min(j + 1, receivers - 1)
                    for f in range(frames):
                        weight = load_real(weights, (place, f, k))
                        upper = scaled(load(cells, (p, i, f, k)), weight)
                        lower = scaled(load(cells, (p, next_i, f, k)), weight)
                        left = conjugate(load(cells, (p, j, f, k)))
                        right = conjugate(load(cells, (p, next_j, f, k)))
                        a, b = a + upper * left, b + upper * right
                        c, d = c + lower * left, d + lower * right
                    store(sums, (i, j, k), load(sums, (i, j, k)) + a)
                    store(sums, (i, j + 1, k), load(sums, (i, j + 1, k)) + b)
                    store(sums, (i + 1, j, k), load(sums, (i + 1, j, k)) + c)
                    store(sums, (i + 1, j + 1, k), load(sums, (i + 1, j + 1, k)) + d)
    return _inverse_factors(sums, whole)


@kernel
def _inverse_factors(sums: ComplexArray, counts: FloatArray) -> ComplexArray:
    receivers = len(sums) - 1
    out = np.zeros((receivers, receivers, FRAME), np.complex64)
    work = np.empty((receivers, 2 * receivers), np.complex128)
    for k in range(FRAME):
        trace, share = 1e-25, 1 / np.float64(counts[k])
        for i in range(receivers):
            for j in range(i + 1):
                work[i, j], work[i, receivers + j] = sums[i, j, k] * share, i == j
            trace += work[i, i].real
        for j in range(receivers):
            pivot = max(work[j, j].real, 0.0) + _LOADING * trace
            for i in range(j + 1, receivers):
                factor = work[i, j] * (1 / pivot)
                for c in range(j + 1, i + 1):
                    work[i, c] -= factor * work[c, j].conjugate()
                for c in range(receivers, receivers + j + 1):
                    work[i, c] -= factor * work[j, c]
            for c in range(j + 1):
                out[j, c, k] = work[j, receivers + c] * (1 / np.sqrt(pivot))
    return out


@kernel
def levels(
    cells: ComplexArray, pulses: int, matrices: ComplexArray, shares: FloatArray
) -> FloatArray:
    """Return the mean power of the outputs of lower-triangular or one-row `matrices`.

    With no rows, it is that of the receivers. Each level is that of three neighbouring bins, over
    its frame's share of the noise. So many `pulses` are taken, evenly spread.
    """
    _, receivers, frames, _ = cells.shape
    rows = len(matrices)
    out = np.empty((pulses, frames, FRAME), np.float32)
    ring = np.empty((frames, FRAME + 2), np.float32)
    zero = zero_like(load(cells, 0))
    for place in range(pulses):
        p = place * len(cells) // pulses
        # Three frames share each weight, and none of their sums waits for another.
        for f in range(0, frames, 3):
            g, h = min(f + 1, frames - 1), min(f + 2, frames - 1)
            for k in range(0, FRAME, LANES):
                first = second = third = zero
                for i in range(rows or receivers):
                    a = b = c = zero
                    if not rows:
                        a, b = load(cells, (p, i, f, k)), load(cells, (p, i, g, k))
                        c = load(cells, (p, i, h, k))
                    for n in range(receivers - rows + i + 1 if rows else 0):
                        weight = load(matrices, (i, n, k))
                        a = a + load(cells, (p, n, f, k)) * weight
                        b = b + load(cells, (p, n, g, k)) * weight
                        c = c + load(cells, (p, n, h, k)) * weight
                    first, second = first + a * conjugate(a), second + b * conjugate(b)
                    third = third + c * conjugate(c)
                store_real(ring, (f, 1 + k), first)
                store_real(ring, (g, 1 + k), second)
                store_real(ring, (h, 1 + k), third)
        for f in range(frames):
            ring[f, 0], ring[f, FRAME + 1] = ring[f, FRAME], ring[f, 1]
        for f in range(frames):
            scale = 1 / (3 * (rows or receivers) * shares[f])
            for k in range(0, FRAME, LANES):
                three = load_real(ring, (f, k)) + load_real(ring, (f, k + 1))
                store_real(out, (place, f, k), (three + load_real(ring, (f, k + 2))) * scale)
    return out


@kernel
def look_gains(whitener: ComplexArray, looks: ComplexArray) -> FloatArray:
    """Return bᴴR⁻¹b of each bin. Over the looks, a mean of roots shuns blinding any of them."""
    roots, gains = np.zeros(FRAME), np.empty(FRAME, np.float32)
    for look in range(len(looks)):
        for k in range(0, FRAME, LANES):
            gain = zero = zero_like(load(whitener, 0))
            for i in range(len(whitener)):
                value = zero
                for n in range(i + 1):
                    value = value + load(whitener, (i, n, k)) * looks[look, n]
                gain = gain + value * conjugate(value)
            store_real(gains, k, gain)
        for k in range(FRAME):
            roots[k] += np.sqrt(gains[k]) / len(looks)
    return roots * roots
