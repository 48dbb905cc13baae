"""Single-precision FFTs of many rows or columns at once, one in each SIMD lane."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from . import lanes
from .lanes import (
    LANES,
    MOST_LANES,
    TILE,
    conjugate,
    load,
    load_tile,
    prefetch,
    real_times,
    scratch,
    store,
    store_real,
    store_tile,
    times_minus_j,
    total,
    zero_like,
)
from .memory import recycled

_CACHED_SIZE = 384
_SIN_120 = float(np.sin(2 * np.pi / 3))
_COS_72, _COS_144 = np.cos(2 * np.pi / 5 * np.arange(1, 3)).tolist()
_SIN_72, _SIN_144 = np.sin(2 * np.pi / 5 * np.arange(1, 3)).tolist()


class FftPlan(NamedTuple):
    """A transform whose size has no prime factor above 5."""

    passes: IntArray
    """Rows of (radix, first, last, span): butterflies on each `span` from `first` to `last`."""
    twiddles: ComplexArray
    places: IntArray
    """Where `transform` leaves each bin. Entry k of the inverse transform is at places[−k]."""


def fast_size(least: int) -> int:
    """Return the next size that has a plan and fills whole vectors."""
    return MOST_LANES * int(scipy.fft.next_fast_len(-(-least // MOST_LANES), real=True))


@lru_cache(maxsize=16)
def plan(size: int) -> FftPlan:
    """Return the plan for a size that `fast_size` gave, or any other with small factors."""
    radices, rest = [], size
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    places = np.arange(size).reshape(radices).T.ravel()
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    passes = np.array(list(_passes(radices, 0, size)), np.int64).reshape(-1, 4)
    return FftPlan(passes, twiddles, places)


def _passes(radices: list[int], first: int, size: int) -> Iterator[tuple[int, int, int, int]]:
    """Go depth first, so that each part is finished while it is in the nearest cache."""
    span = size
    for index, radix in enumerate(radices):
        yield radix, first, first + size, span
        span //= radix
        if size > _CACHED_SIZE:
            for start in range(first, first + size, span):
                yield from _passes(radices[index + 1 :], start, span)
            return


def transform_rows(rows: ComplexArray, size: int, taper: FloatArray | None = None) -> ComplexArray:
    """Transform the last axis of complex64 `rows`, padded to `size`.

    `taper` weights each row first. A row's samples must be adjacent.
    """
    out = recycled((*rows.shape[:-1], size), np.complex64)
    weights = np.asarray(() if taper is None else taper, np.float32)
    transform_into(rows.reshape(-1, rows.shape[-1]), weights, plan(size), out.reshape(-1, size))
    return out


class LongPlan(NamedTuple):
    """Σ_k X[k]·exp(j2πkr/size) of one long row at a time, with r modulo `LANES` in the lanes.

    The row is folded into stretches of size/`LANES`, which are taken in pairs from both ends.
    """

    plan: FftPlan
    fine: FloatArray
    coarse: FloatArray
    """(pairs, 2): the cosines and the sines of each pair's turns from the middle stretch."""


def long_plan(size: int, length: int) -> LongPlan:
    """Return what `inverse_power` needs for rows of `length`, and a size from `fast_size`."""
    count, lane = size // LANES, np.arange(LANES)
    pairs = -(-length // (2 * count))
    fine = lanes.pack(np.exp(2j * np.pi / size * np.outer(range(count), lane)))
    turns = 2 * np.pi / LANES * np.outer(np.arange(pairs) + 0.5, lane)
    return LongPlan(plan(count), fine, lanes.pack(np.stack([np.cos(turns), np.sin(turns)], 1)))


class ColumnTransform:
    """Σ_p x[p]·exp(−j2π·scale·d·(p − origin)/size) down each column, for −size/2 ≤ d < size/2.

    Row d modulo `size` gets the result. With `scales`, each column has its own, and the origin is
    the middle row. That, and a size with a large prime factor, take Bluestein's two transforms.
    """

    def __init__(self, size: int, scales: FloatArray | None = None) -> None:
        self.origin = 0.0 if scales is None else (size - 1) / 2
        self._chirps = np.empty((0, 3, 0, 2, LANES), np.float32)
        padded = size
        if scales is not None or scipy.fft.next_fast_len(size, real=True) != size:
            padded = scipy.fft.next_fast_len(2 * size - 1, real=True)
            rates = np.pi / size * (np.ones(LANES) if scales is None else scales)
            self._chirps = lanes.zeros(len(rates) // LANES, 3, padded)
            times, rows = np.arange(size) - self.origin, np.arange(size) - size // 2
            lags = (np.arange(padded) + size - 1) % padded - size + 1 + rows[0] - times[0]
            for chirps, rate in zip(self._chirps, rates.reshape(-1, LANES), strict=True):
                between = scipy.fft.fft(np.exp(1j * np.outer(lags**2, rate)), axis=0) / padded
                chirps[0, :size] = lanes.pack(np.exp(-1j * np.outer(times**2, rate)))
                chirps[1] = lanes.pack(between)
                chirps[2, :size] = lanes.pack(np.exp(-1j * np.outer(rows**2, rate)))
        self.plan = plan(padded)

    def __call__(self, values: ComplexArray, part: int = 0) -> None:
        """Transform contiguous complex64 (size, ..., columns) in place. They fill whole vectors."""
        tables = self.tables(values.shape[-1], part)
        transform_columns(values.reshape(len(values), -1), self.plan, tables)

    def tables(self, columns: int, part: int) -> FloatArray:
        """Return those of `transform_column`. `part` tells which run of scales the columns have."""
        vectors = columns // LANES * (len(self._chirps) > 1)
        return self._chirps[part * vectors : (part + 1) * vectors or None]


@kernel(borrows=True)
def load_rows(rows: ComplexArray, first: int, work: FloatArray) -> None:
    """Put the rows from `first` on into the lanes of `work`, and zeros after them."""
    height, width = rows.shape
    whole = width - width % TILE
    for column in range(0, whole, TILE):
        load_tile(rows, first, column, work, None)
    for column in range(whole, width):
        for lane in range(LANES):
            value = rows[min(first + lane, height - 1), column]
            work[column, 0, lane], work[column, 1, lane] = value.real, value.imag
    for column in range(width, len(work)):
        store(work, column, zero_like(load(work, column)))


@kernel(borrows=True)
def store_rows(work: FloatArray, places: IntArray, rows: ComplexArray, first: int) -> None:
    """Put the lanes that `transform` left in `work` into the rows from `first` on, in order."""
    for column in range(0, len(places), TILE):
        store_tile(rows, first, column, work, places)


@kernel(borrows=True)
def transform(work: FloatArray, plan: FftPlan) -> None:
    """Transform every lane in place by decimation in frequency, which scrambles the bins."""
    size, turns = len(work), plan.twiddles
    for index in range(len(plan.passes)):
        radix, first = plan.passes[index, 0], plan.passes[index, 1]
        last, span = plan.passes[index, 2], plan.passes[index, 3]
        step, gap = size // span, span // radix
        if span == 4:
            for i in range(first, last, 4):
                a, b = load(work, i), load(work, i + 1)
                c, d = load(work, i + 2), load(work, i + 3)
                a, b, c, d = a + c, b + d, a - c, times_minus_j(b - d)
                store(work, i, a + b)
                store(work, i + 1, c + d)
                store(work, i + 2, a - b)
                store(work, i + 3, c - d)
            continue
        if span == 2:
            for i in range(first, last, 2):
                a, b = load(work, i), load(work, i + 1)
                store(work, i, a + b)
                store(work, i + 1, a - b)
            continue
        for start in range(first, last, span):
            if radix == 4:
                for i in range(start, start + gap):
                    a, b = load(work, i), load(work, i + gap)
                    c, d = load(work, i + 2 * gap), load(work, i + 3 * gap)
                    a, b, c, d = a + c, b + d, a - c, times_minus_j(b - d)
                    t = np.uint64((i - start) * step)
                    store(work, i, a + b)
                    store(work, i + gap, (c + d) * turns[t])
                    store(work, i + 2 * gap, (a - b) * turns[t + t])
                    store(work, i + 3 * gap, (c - d) * turns[t + t + t])
            elif radix == 3:
                for i in range(start, start + gap):
                    a, b, c = load(work, i), load(work, i + gap), load(work, i + 2 * gap)
                    b, c, t = b + c, times_minus_j(b - c) * _SIN_120, np.uint64((i - start) * step)
                    store(work, i, a + b)
                    a = a - b * 0.5
                    store(work, i + gap, (a + c) * turns[t])
                    store(work, i + 2 * gap, (a - c) * turns[t + t])
            else:
                for i in range(start, start + gap):
                    a, b, c = load(work, i), load(work, i + gap), load(work, i + 2 * gap)
                    d, e, k = load(work, i + 3 * gap), load(work, i + 4 * gap), (i - start) * step
                    b, c, d, e = b + e, c + d, times_minus_j(c - d), times_minus_j(b - e)
                    store(work, i, a + b + c)
                    b, c = a + b * _COS_72 + c * _COS_144, a + b * _COS_144 + c * _COS_72
                    d, e = e * _SIN_144 - d * _SIN_72, e * _SIN_72 + d * _SIN_144
                    store(work, i + gap, (b + e) * turns[np.uint64(k)])
                    store(work, i + 2 * gap, (c + d) * turns[np.uint64(2 * k)])
                    store(work, i + 3 * gap, (c - d) * turns[np.uint64(3 * k)])
                    store(work, i + 4 * gap, (b - e) * turns[np.uint64(4 * k)])


@kernel
def transform_into(rows: ComplexArray, taper: FloatArray, plan: FftPlan, out: ComplexArray) -> None:
    """Put `transform_rows` of a matrix into `out`, which may be the same. `taper` may be empty."""
    work = scratch(len(plan.places))
    for first in range(0, len(rows), LANES):
        load_rows(rows, first, work)
        for k in range(len(taper)):
            store(work, k, load(work, k) * taper[k])
        transform(work, plan)
        store_rows(work, plan.places, out, first)


@kernel
def transform_columns(values: ComplexArray, plan: FftPlan, tables: FloatArray) -> None:
    """Do a `ColumnTransform` of a matrix in place."""
    work, spare = scratch(len(plan.places)), scratch(len(plan.places))
    for column in range(0, values.shape[1], LANES):
        for p in range(len(values)):
            store(work, p, load(values, (p, column)))
        transform_column(work, spare, plan, tables, values, column)


@kernel(borrows=True)
def transform_column(
    work: FloatArray,
    spare: FloatArray,
    plan: FftPlan,
    tables: FloatArray,
    out: ComplexArray,
    column: int,
) -> None:
    """Put a `ColumnTransform` of the start of `work` into a vector of the columns of `out`."""
    size, places = len(out), plan.places
    if not len(tables):
        transform(work, plan)
        for d in range(size):
            store(out, (d, column), load(work, places[d]))
        return
    chirps, zero = tables[column // LANES % len(tables)], zero_like(load(work, 0))
    for p in range(len(work)):
        store(work, p, load(work, p) * load(chirps, (0, p)) if p < size else zero)
    transform(work, plan)
    for k in range(len(work)):
        store(spare, k, load(work, places[k]) * load(chirps, (1, k)))
    transform(spare, plan)
    for d in range(size):
        value = load(spare, places[-d]) * load(chirps, (2, d))
        store(out, ((d - size // 2) % size, column), value)


@kernel
def long_rows(long: LongPlan, count: int) -> ComplexArray:
    """Return rows of zeros, into the starts of which those for `inverse_power` are written."""
    vectors = 2 * len(long.coarse) * len(long.fine) // LANES + 2
    rows = scratch(count * vectors).reshape(count, -1).view(np.complex64)
    rows[:] = 0
    return rows


@kernel(borrows=True)
def inverse_power(
    row: ComplexArray,
    long: LongPlan,
    scale: float,
    folded: ComplexArray,
    work: FloatArray,
    out: FloatArray,
) -> float:
    """Fill float32 `out` with `scale` times the power of a row's inverse transform, and add it up.

    `row` is one of `long_rows` and `folded` two more. `work` has the shape of `long.fine`.
    """
    fine, coarse, places = long.fine, long.coarse, long.plan.places
    count, pairs, sums, differences = len(work), len(coarse), folded[0], folded[1]
    for pair in range(pairs):
        for k in range(0, count, LANES):
            high = load(row, (pairs + pair) * count + k)
            low = load(row, (pairs - 1 - pair) * count + k)
            store(sums, pair * count + k, high + low)
            store(differences, pair * count + k, times_minus_j(low - high))
    for k in range(0, count, 2):
        prefetch(out, k * LANES)
        prefetch(out, (k + 1) * LANES)
        # Four sums take turns, so that none waits for another.
        a = b = c = d = zero_like(load(work, k))
        for pair in range(pairs):
            cosine, sine = load(coarse, (pair, 0)), load(coarse, (pair, 1))
            this, following = np.uint64(pair * count + k), np.uint64(pair * count + k + 1)
            a, b = a + real_times(cosine, sums[this]), b + real_times(sine, differences[this])
            c = c + real_times(cosine, sums[following])
            d = d + real_times(sine, differences[following])
        store(work, k, (a + b) * load(fine, k))
        if k + 1 < count:
            store(work, k + 1, (c + d) * load(fine, k + 1))
    transform(work, long.plan)
    whole = zero_like(load(work, 0))
    for k in range(count):
        value = load(work, places[np.uint64(count - k if k else 0)])
        value = value * conjugate(value) * scale
        store_real(out, k * LANES, value)
        whole = whole + value
    return total(whole).real
