"""A multichannel autoregressive model of each channel's interference and noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, IntArray
from .compiled import kernel


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Whitening filters: Σ_k A_k·x[t − k] and Σ_k B_k·x[t + k] have covariance I."""

    filters: ComplexArray
    """(channels, 2, receivers, lags·receivers): [A_0 A_1 …] and [B_0 B_1 …], zero past an order."""
    orders: IntArray


def fit_autoregression(lags: ComplexArray, samples: float) -> Autoregression:
    """Solve the Yule-Walker equations, with each channel's order chosen by Akaike's criterion.

    `lags` is (channels, order + 1, receivers, receivers) and holds E[x[t + k]·x[t]ᴴ], learnt from
    `samples` independent samples. With infinitely many, every lag is used.
    """
    channels, count, receivers, _ = lags.shape
    filters = np.zeros((channels, 2, receivers, count * receivers), np.complex128)
    orders = np.zeros(channels, np.int64)
    lags = np.ascontiguousarray(lags, np.complex128)
    penalty = receivers**2 / samples if np.isfinite(samples) else -1.0
    for channel in range(channels):
        orders[channel] = _whittle(lags[channel], penalty, filters[channel])
    return Autoregression(filters, orders)


@kernel
def _whittle(lags: ComplexArray, penalty: float, filters: ComplexArray) -> int:
    """Raise the order step by step, leave the best order's filters in `filters`, and return it.

    The backward filter is held with its lags reversed and at the end of its array, so that
    raising the order shifts nothing.
    """
    count, n, _ = lags.shape
    size = count * n
    history = np.empty((n, size), np.complex128)
    for k in range(count):
        for i in range(n):
            for j in range(n):
                history[j, size - (k + 1) * n + i] = lags[k, i, j]
    pair = np.zeros((2, n, size), np.complex128)
    errors = np.empty((2, n, n), np.complex128)
    for i in range(n):
        pair[0, i, i] = pair[1, i, size - n + i] = 1
        for j in range(n):
            errors[0, i, j] = errors[1, i, j] = lags[0, i, j]
    best, best_cost, cost = 0, np.inf, 0.0
    for order in range(count):
        used = (order + 1) * n
        if order:
            _reflect(pair, history, used, errors)
        cost += penalty + _normalise(errors[0], pair[0], 0, used)
        if not np.isfinite(cost + _normalise(errors[1], pair[1], size - used, size)):
            break
        if cost < best_cost:
            best, best_cost = order, cost
            for i in range(n):
                for k in range(order + 1):
                    for j in range(n):
                        filters[0, i, k * n + j] = pair[0, i, k * n + j]
                        filters[1, i, k * n + j] = pair[1, i, size - (k + 1) * n + j]
    return best


@kernel
def _reflect(pair: ComplexArray, history: ComplexArray, used: int, errors: ComplexArray) -> None:
    """Add one lag to both filters, and leave the covariances of their new errors in `errors`."""
    _, n, size = pair.shape
    start = size - used
    reflection = np.zeros((n, n), np.complex128)
    for i in range(n):
        for k in range(n):
            real = imag = 0.0
            row, lags = pair[0, i], history[k, start:]
            for t in range(used - n):
                real += row[t].real * lags[t].real - row[t].imag * lags[t].imag
                imag += row[t].real * lags[t].imag + row[t].imag * lags[t].real
            for j in range(n):
                reflection[i, j] += complex(real, imag) * pair[1, j, size - n + k].conjugate()
    old = pair.copy()
    for i in range(n):
        for j in range(n):
            for side in range(2):
                row = pair[1, i, start:] if side else pair[0, i]
                other = old[0, j] if side else old[1, j, start:]
                weight = reflection[j, i].conjugate() if side else reflection[i, j]
                for t in range(used):
                    row[t] -= weight * other[t]
            errors[0, i, j] = errors[1, i, j] = 1.0 if i == j else 0.0
            for k in range(n):
                errors[0, i, j] -= reflection[i, k] * reflection[j, k].conjugate()
                errors[1, i, j] -= reflection[k, i].conjugate() * reflection[k, j]


@kernel
def _normalise(matrix: ComplexArray, rows: ComplexArray, start: int, stop: int) -> float:
    """Divide columns of `rows` by the Cholesky factor of `matrix`, and return log det `matrix`."""
    log_determinant = 0.0
    for i in range(len(matrix)):
        row = rows[i, start:stop]
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k].conjugate()
            if j < i:
                matrix[i, j] = weight = value * (1 / matrix[j, j].real)
                other = rows[j, start:stop]
                for t in range(len(row)):
                    row[t] -= weight * other[t]
            else:
                log_determinant += np.log(value.real)
                matrix[i, i] = np.sqrt(value.real)
        scale = 1 / matrix[i, i].real
        for t in range(len(row)):
            row[t] = complex(scale * row[t].real, scale * row[t].imag)
    return log_determinant
