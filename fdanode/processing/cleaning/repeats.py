"""Taking out of the cells what repeats from pulse to pulse: ground, leakage and strong targets.

A hole cut in a strong echo would spread it over every Doppler. So only the rest r is ever cut:

    r[p] = x[p] − Σ_i c_i·B[p, i]

in each cell, where B (pulses, rank) spans the echoes' Doppler shifts over each design's pulses. The
c_i are fitted with little weight on the bursts, so that the echoes are carried through the holes.
"""

import math

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import (
    LANES,
    conjugate,
    load,
    load_real,
    reciprocal,
    scaled,
    scratch,
    store,
    store_real,
    total,
    zero_like,
)
from ..simd.transforms import FftPlan, fast_size, plan, transform
from ..summaries import ranked
from .backdrop import Backdrop

# An echo that raises the mean spectrum by this much has an SINR of about 36 dB in the paper's case.
_STRONG = 1.0
# Holes give each line sidelobes of up to about this share. Weaker lines wait for the next round.
_OVER_SIDELOBES = 0.3
_FINE = 16
# Wind shows as lines of under a cycle over a design's pulses. This degree leaves too little of
# 60 dB to be cut, and a higher one would take up bursts that last a few pulses.
_SLOW_CYCLES, _MOST_DEGREE, _PULSES_A_DEGREE = 1.1, 5, 6
_RIDGE = 1e-6


def echo_basis(times: IntArray, members: BoolArray, shifts: list[float]) -> ComplexArray:
    """Return B, orthonormal, for shifts in cycles a pulse. `members` is (designs, pulses).

    Each shift comes with its derivative, which makes up for an error in it. One that is too slow
    to be told from zero may be ground in wind, which fills a band, so polynomials stand for it.
    """
    turns = [abs(math.remainder(shift, 1)) * len(times) / len(members) for shift in shifts]
    fast = [shift for shift, turn in zip(shifts, turns, strict=True) if turn > _SLOW_CYCLES]
    slow = np.hstack([_polynomials(times, own, len(fast) < len(shifts)) for own in members])
    if not fast:
        return np.ascontiguousarray(slow, np.complex64)
    waves = np.exp(2j * np.pi * np.outer(fast, times))
    moving = np.concatenate([waves, waves * (times - times.mean()) / max(np.ptp(times), 1)])
    series = (moving[:, None] * members).reshape(-1, len(times)).T
    vectors, sizes, _ = np.linalg.svd(series - slow @ (slow.T @ series), full_matrices=False)
    rank = min(np.count_nonzero(sizes > 1e-4 * sizes[0]), len(times) // 2)
    return np.ascontiguousarray(np.hstack([slow, vectors[:, :rank]]), np.complex64)


def _polynomials(times: IntArray, own: BoolArray, windy: bool) -> FloatArray:
    """Return orthonormal ones over a design's pulses, as (pulses, rank). The first is constant."""
    degree = min(int(own.sum()) // _PULSES_A_DEGREE, _MOST_DEGREE) * windy
    places = (times[own] - times[own].mean()) / max(np.ptp(times[own]), 1)
    basis = np.zeros((len(times), degree + 1))
    basis[own] = np.linalg.qr(np.vander(places, degree + 1, increasing=True))[0]
    return basis


@kernel
def is_coloured(whitener: ComplexArray) -> bool:
    """Tell whether a whitener (receivers, receivers, bins) works on more than white noise."""
    least, most = np.inf, 0.0
    for n in range(len(whitener)):
        for gain in whitener[n, n]:
            least, most = min(least, gain.real), max(most, gain.real)
    return most > 2 * least


def strong_shifts(
    cells: ComplexArray, quiet: Backdrop, weights: FloatArray, times: IntArray
) -> list[float]:
    """Return the Doppler shifts that stand out of the whitened and weighted cells."""
    size = fast_size(2 * int(times[-1]) + 2)
    coarse = _doppler_power(cells, quiet, weights, times, plan(size))
    floor = max(ranked(coarse, size // 2), 1e-30)
    least = floor * (1 + _STRONG + 4 / math.sqrt(quiet.floor.size / 4))
    if max(coarse.tolist()) < least:
        return []
    power = np.fft.irfft(np.fft.rfft(coarse)[: size // 2], _FINE * size) * _FINE
    before, after = np.roll(power, 1), np.roll(power, -1)
    high = power > max(least, floor + _OVER_SIDELOBES * (power.max() - floor))
    tops = np.flatnonzero(high & (power > before) & (power >= after))
    offsets = (after - before)[tops] / (2 * (2 * power - before - after)[tops])
    return list((tops + offsets) / len(power))


@kernel
def _doppler_power(
    cells: ComplexArray,
    quiet: Backdrop,
    weights: FloatArray,
    times: IntArray,
    plan: FftPlan,
) -> FloatArray:
    pulses, _, frames, bins = cells.shape
    work, sums = scratch(len(plan.places)), scratch(len(plan.places))
    zero, sums[:] = zero_like(load(work, 0)), 0
    whitener, amplitudes = quiet.whitener, np.empty((pulses, bins), np.float32)
    # In white noise one receiver is enough. Any one output of a null might have none of an echo.
    outputs = len(whitener) if is_coloured(whitener) else 1
    for f in range(frames):
        for p in range(pulses):
            for k in range(bins):
                amplitudes[p, k] = np.sqrt(weights[p, f, k] / np.sqrt(quiet.floor[f, k]))
        for k in range(0, bins, LANES):
            for i in range(outputs):
                for t in range(len(work)):
                    store(work, t, zero)
                for p in range(pulses):
                    value = zero
                    for n in range(i + 1):
                        value = value + load(cells, (p, n, f, k)) * load(whitener, (i, n, k))
                    store(work, times[p], scaled(value, load_real(amplitudes, (p, k))))
                transform(work, plan)
                for d in range(len(work)):
                    store(sums, d, load(sums, d) + load(work, d) * conjugate(load(work, d)))
    power = np.empty(len(work))
    for d in range(len(work)):
        power[d] = total(load(sums, plan.places[d])).real
    return power


@kernel
def take_out(cells: ComplexArray, basis: ComplexArray, weights: FloatArray) -> None:
    """Subtract each cell's weighted least-squares fit, in place, by Gaussian elimination."""
    (pulses, receivers, frames, bins), rank = cells.shape, basis.shape[1]
    system = scratch(rank * (rank + receivers)).reshape(rank, rank + receivers, 2, LANES)
    weighted, ridge = scratch(pulses), np.empty(LANES, np.float32)
    zero = zero_like(load(system, 0))
    for f in range(frames):
        for k in range(0, bins, LANES):
            whole = zero
            for p in range(pulses):
                whole = whole + load_real(weights, (p, f, k))
            store_real(ridge, 0, whole * (_RIDGE / pulses))
            for i in range(rank):
                for p in range(pulses):
                    store(weighted, p, load_real(weights, (p, f, k)) * basis[p, i].conjugate())
                for j in range(i, rank):
                    value = load_real(ridge, 0) if i == j else zero
                    for p in range(pulses):
                        value = value + load(weighted, p) * basis[p, j]
                    store(system, (i, j), value)
                for n in range(receivers):
                    value = zero
                    for p in range(pulses):
                        value = value + load(weighted, p) * load(cells, (p, n, f, k))
                    store(system, (i, rank + n), value)
            for i in range(rank):
                inverse = reciprocal(load(system, (i, i)))
                store(system, (i, i), inverse)
                for j in range(i + 1, rank):
                    factor = scaled(conjugate(load(system, (i, j))), inverse)
                    for c in range(j, rank + receivers):
                        store(system, (j, c), load(system, (j, c)) - factor * load(system, (i, c)))
            for n in range(receivers):
                for i in range(rank - 1, -1, -1):
                    value = load(system, (i, rank + n))
                    for j in range(i + 1, rank):
                        value = value - load(system, (i, j)) * load(system, (j, rank + n))
                    store(system, (i, rank + n), scaled(value, load(system, (i, i))))
                for p in range(pulses):
                    value = load(cells, (p, n, f, k))
                    for i in range(rank):
                        value = value - load(system, (i, rank + n)) * basis[p, i]
                    store(cells, (p, n, f, k), value)
