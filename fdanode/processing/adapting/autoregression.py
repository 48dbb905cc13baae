"""A multichannel autoregressive model of each channel's interference and noise.

    Σ_k A_k·x[t − k] = white noise of covariance I,      Q⁻¹(ν) = A(ν)ᴴA(ν)

x is one channel at the N receivers, so each A_k is N by N.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, conjugate, load, store, wide_scratch, zero_like

_CHANNELS_AT_ONCE = LANES // 2
# Columns are taken this many at a time, so that no sum waits for the one before.
_COLUMNS = 4


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Whitening filters: Σ_k A_k·x[t − k] and Σ_k B_k·x[t + k] have covariance I."""

    filters: ComplexArray
    """(channels, 2, receivers, lags·receivers): [A_0 A_1 …] and [B_0 B_1 …], zero past an order."""
    orders: IntArray
    unit: float
    """The power of the samples that a covariance of I stands for."""
    noise: float
    """The part of that which is the receivers' own noise. The rest is the loading."""


def fit_autoregression(
    lags: ComplexArray, samples: float, unit: float = 1.0, noise: float = 1.0
) -> Autoregression:
    """Solve the Yule-Walker equations, with each channel's order chosen by Akaike's criterion.

    `lags` is (channels, receivers, receivers, order + 1) and holds E[x[t + k]·x[t]ᴴ], learnt from
    `samples` independent samples. With infinitely many, every lag is used.
    """
    channels, receivers, _, count = lags.shape
    filters = np.empty((channels, 2, receivers, count, receivers), np.complex128)
    orders = np.zeros(channels, np.int64)
    penalty = receivers**2 / samples if samples < np.inf else -1.0
    lags = np.ascontiguousarray(lags, np.complex128)
    for first in range(0, channels, _CHANNELS_AT_ONCE):
        some = slice(first, first + _CHANNELS_AT_ONCE)
        _whittle(lags[some], penalty, filters[some], orders[some])
    return Autoregression(filters.reshape(channels, 2, receivers, -1), orders, unit, noise)


@kernel
def _whittle(lags: ComplexArray, penalty: float, filters: ComplexArray, orders: IntArray) -> None:
    """Run Whittle's recursion in its normalised form, with one channel in each lane.

    Filters are held as (row, column). The backward one has its lags reversed and lies at the end
    of its array, so that raising the order shifts nothing.
    """
    channels, n, _, count = lags.shape
    size = count * n
    work = wide_scratch(7 * n * (size + _COLUMNS)).reshape(7, n, -1, 2, _CHANNELS_AT_ONCE)
    small = wide_scratch(5 * n * n).reshape(5, n, n, 2, _CHANNELS_AT_ONCE)
    history, pair, spare, best = work[0], work[1:3], work[3:5], work[5:]
    reflections, errors, scratch = small[:2], small[2:4], small[4:]
    for c in range(channels):
        for i in range(n):
            pair[0, i, i, 0, c] = pair[1, i, size - n + i, 0, c] = 1
            for k in range(count):
                for j in range(n):
                    place = size - (k + 1) * n + i
                    history[j, place, 0, c] = lags[c, i, j, k].real
                    history[j, place, 1, c] = lags[c, i, j, k].imag
    for i in range(n):
        for j in range(n):
            store(errors, (0, i, j), load(history, (j, size - n + i)))
            store(errors, (1, i, j), load(history, (j, size - n + i)))
    costs, lowest = np.zeros(_CHANNELS_AT_ONCE), np.full(_CHANNELS_AT_ONCE, np.inf)
    for order in range(count):
        used = (order + 1) * n
        if order:
            _reflect(pair, history, used, reflections, errors, scratch[0, 0])
        _factor(errors, costs)
        _advance(pair, spare, used, reflections, errors)
        pair, spare = spare, pair
        for c in range(channels):
            costs[c] += penalty
            better = costs[c] < lowest[c] or order == 0
            scratch[0, 0, 0, 0, c], scratch[0, 0, 0, 1, c] = better, 0
            if better:
                orders[c], lowest[c] = order, costs[c]
        chosen = load(scratch, (0, 0, 0))
        for side in range(2):
            for i in range(n if orders.max() == order else 0):
                for t in range(side * (size - used), side * (size - used) + used):
                    old = load(best, (side, i, t))
                    store(best, (side, i, t), old + (load(pair, (side, i, t)) - old) * chosen)
    for c in range(channels):
        for side in range(2):
            for k in range(count):
                for j in range(n):
                    t = (count - 1 - k if side else k) * n + j
                    for i in range(n):
                        real, imag = best[side, i, t, 0, c], best[side, i, t, 1, c]
                        filters[c, side, i, k, j] = complex(real, imag)


@kernel(borrows=True)
def _reflect(
    pair: FloatArray,
    history: FloatArray,
    used: int,
    reflections: FloatArray,
    errors: FloatArray,
    row: FloatArray,
) -> None:
    """Find ρ, the correlation of the two errors, and ρᴴ. Set `errors` to I − ρρᴴ and I − ρᴴρ."""
    n, size = len(history), history.shape[1] - _COLUMNS
    zero = zero_like(load(row, 0))
    for i in range(n):
        for k in range(n):
            even = odd = zero
            for t in range(0, used - n, 2):
                even = even + load(pair, (0, i, t)) * load(history, (k, size - used + t))
                odd = odd + load(pair, (0, i, t + 1)) * load(history, (k, size - used + t + 1))
            store(row, k, even + odd)
        for j in range(n):
            value = zero
            for k in range(n):
                value = value + load(row, k) * conjugate(load(pair, (1, j, size - n + k)))
            store(reflections, (0, i, j), value)
            store(reflections, (1, j, i), conjugate(value))
    for side in range(2):
        for i in range(n):
            for j in range(i + 1):
                value = zero
                for k in range(n):
                    value = value - load(reflections, (side, i, k)) * load(
                        reflections, (1 - side, k, j)
                    )
                store(errors, (side, i, j), value)
            for c in range(_CHANNELS_AT_ONCE):
                errors[side, i, i, 0, c] += 1


@kernel(borrows=True)
def _factor(errors: FloatArray, costs: FloatArray) -> None:
    """Replace both matrices by their Cholesky factors with inverted diagonals.

    Adds their log determinant, which is the same for both, to `costs`.
    """
    n = errors.shape[1]
    for side in range(2):
        for i in range(n):
            for j in range(i + 1):
                value = load(errors, (side, i, j))
                for k in range(j):
                    value = value - load(errors, (side, i, k)) * conjugate(
                        load(errors, (side, j, k))
                    )
                store(errors, (side, i, j), value * load(errors, (side, j, j)) if j < i else value)
            for c in range(_CHANNELS_AT_ONCE):
                pivot = errors[side, i, i, 0, c]
                # A lane that rounding has made indefinite goes to zero, and never wins again.
                errors[side, i, i, 0, c] = 1 / np.sqrt(pivot) if pivot > 1e-30 else 0.0
                errors[side, i, i, 1, c] = 0
                if pivot <= 1e-30:
                    costs[c] = np.inf
                elif side == 0:
                    costs[c] += np.log(pivot)


@kernel(borrows=True)
def _advance(
    old: FloatArray, new: FloatArray, used: int, reflections: FloatArray, factors: FloatArray
) -> None:
    """Take from each filter the other one times its reflection, and normalise the result."""
    n, size = old.shape[1], old.shape[2] - _COLUMNS
    for side in range(2):
        own, other, out = old[side], old[1 - side], new[side]
        for column in range(0, used, _COLUMNS):
            t, u = column + side * (size - used), column + (1 - side) * (size - used)
            for i in range(n):
                a, b = load(own, (i, t)), load(own, (i, t + 1))
                c, d = load(own, (i, t + 2)), load(own, (i, t + 3))
                for j in range(n):
                    by = load(reflections, (side, i, j))
                    a, b = a - by * load(other, (j, u)), b - by * load(other, (j, u + 1))
                    c, d = c - by * load(other, (j, u + 2)), d - by * load(other, (j, u + 3))
                for j in range(i):
                    by = load(factors, (side, i, j))
                    a, b = a - by * load(out, (j, t)), b - by * load(out, (j, t + 1))
                    c, d = c - by * load(out, (j, t + 2)), d - by * load(out, (j, t + 3))
                by = load(factors, (side, i, i))
                store(out, (i, t), a * by)
                store(out, (i, t + 1), b * by)
                store(out, (i, t + 2), c * by)
                store(out, (i, t + 3), d * by)
