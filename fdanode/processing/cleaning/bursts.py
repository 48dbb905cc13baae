"""Choosing the cells of one channel that are better left out than nulled.

The filter that follows knows one covariance R for each frequency. If a share s of the cells is
kept, and R is theirs, a target in the look b has an SINR in proportion to

    worth = s · bᴴR⁻¹b

Each bin takes the worthiest of three choices: all cells, which nulls every neighbour; all but those
of rare neighbours and of neighbours that no null removes; and the quiet cells alone.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from .cells import FRAME, covariances, frame_shares, levels, to_cells, whiteners
from .repeats import echo_basis, strong_shifts, take_out
from .screening import is_uneven

_MOST_ROUNDS = 4
# The quietest cells that are still typical, and how far over them a cell begins to lose weight.
_QUIET_SHARE, _QUIET_SPREAD, _QUIET_SAMPLES = 0.12, 5.0, 128
# A whitened level over this loses weight. So a neighbour fades from R if its duty is under 0.2.
_TRIMMED = 2.2
# Noise passes a threshold this many standard deviations high in one cell of 10⁴.
_DEVIATIONS = 3.7
# Independent samples in a level, and in each further bin or frame, for one receiver.
_LEVEL_FREEDOM, _BIN_FREEDOM, _FRAME_FREEDOM = 1.8, 0.5, 1.6
# Cutting the loudest cells of steady noise seems to gain a little too.
_LEAST_GAIN = 0.03
# A plain burst is cut unless a null is clearly better, since a null must have been trained on it.
_PLAIN_EXCESS, _CLEARLY = 0.5, 0.95
_FAINT_EXCESS = 0.02


@dataclass(frozen=True, eq=False)
class ChannelBursts:
    """What one channel of some pulses holds."""

    rest: ComplexArray
    """The cells without their repeating echoes."""
    cut: BoolArray
    """(pulses, frames, bins)."""
    basis: ComplexArray
    """(pulses, rank): the echoes that are carried through the holes."""


@dataclass(frozen=True, eq=False)
class _Background:
    """A covariance for each bin, and how the cells compare with it."""

    whitener: ComplexArray
    level: FloatArray
    """About 1 in a cell that has this covariance."""
    floor: FloatArray
    """(frames, bins): what was divided out of the levels because all pulses have it."""


def find_bursts(
    series: ComplexArray, times: IntArray, members: BoolArray, looks: ComplexArray, main_look: int
) -> ChannelBursts | None:
    """Return the bursts in (pulses, receivers, samples), or None if all that it holds is steady.

    `times` counts the pulses from 0, `members` is (designs, pulses), `looks` (looks, receivers).
    """
    cells, shares = to_cells(series), frame_shares(series.shape[-1])
    ones = np.ones((len(cells), *cells.shape[2:]), np.float32)
    shifts: list[float] = []
    basis = echo_basis(times, members, shifts)
    take_out(cells, basis, ones)
    if _is_steady(cells, shares):
        return None
    # The bursts have spoilt that first fit, so it is made again without the loudest cells.
    take_out(cells, basis, _quiet_weights(_raw_levels(cells, shares)))
    for _ in range(_MOST_ROUNDS):
        quiet = _background(cells, shares, _raw_levels(cells, shares), 2)
        weights = _TRIMMED / np.maximum(quiet.level, _TRIMMED)
        found = strong_shifts(cells, quiet.whitener, weights / quiet.floor, times)
        if not found or basis.shape[1] > len(times) // 3:
            break
        shifts += found
        basis = echo_basis(times, members, shifts)
        take_out(cells, basis, weights)
    if shifts and _is_steady(cells, shares):
        return None
    cut = _choose(cells, shares, quiet, looks, main_look)
    if cut is None:
        return None
    take_out(cells, basis, np.where(cut, weights / np.maximum(quiet.level, 1), ones))
    return ChannelBursts(cells, cut, basis)


def _is_steady(cells: ComplexArray, shares: FloatArray) -> bool:
    """The frames at the ends are left out, since they cut a steady jammer too."""
    pulses, receivers, frames, _ = cells.shape
    inner = shares > 0.99 * shares.max()
    weights = np.empty((pulses, frames, FRAME), np.float32)
    weights[:] = inner[:, None]
    level = levels(cells, whiteners(covariances(cells, weights)), shares)
    energies = (level @ np.ones(FRAME, np.float32))[:, inner].astype(float, order="C")
    return not is_uneven(energies, 0.8 * _BIN_FREEDOM * FRAME * receivers)


def _raw_levels(cells: ComplexArray, shares: FloatArray) -> FloatArray:
    return levels(cells, np.eye(cells.shape[1], dtype="F")[..., None].repeat(FRAME, 2), shares)


def _quiet_weights(level: FloatArray) -> FloatArray:
    """Return weights that favour each bin's quietest cells, whatever the scale of the levels."""
    flat = level.reshape(-1, FRAME)
    some = np.sort(flat[np.arange(_QUIET_SAMPLES) * len(flat) // _QUIET_SAMPLES].T)
    quiet = np.maximum(some[:, int(_QUIET_SHARE * _QUIET_SAMPLES)], 1e-8 * some[:, -1] + 1e-30)
    return _trimmed(level, _QUIET_SPREAD * quiet, np.ones(level.shape[1:], np.float32))


def _background(
    cells: ComplexArray, shares: FloatArray, start: FloatArray, steps: int
) -> _Background:
    """Start from the cells that are quiet by `start`, and drop those that do not fit the rest."""
    weights = _quiet_weights(start)
    for step in range(steps):
        whitener = whiteners(covariances(cells, weights))
        level = levels(cells, whitener, shares)
        floor = _divide_by_floor(level)
        if step < steps - 1:
            weights = _trimmed(level, np.full(FRAME, _TRIMMED, np.float32), floor)
    return _Background(whitener, level, floor)


def _choose(
    cells: ComplexArray, shares: FloatArray, quiet: _Background, looks: ComplexArray, main_look: int
) -> BoolArray | None:
    """Return the cells to cut, which may be none, or None if there is no burst at all."""
    pulses, receivers, _, _ = cells.shape
    whole = whiteners(covariances(cells, np.repeat(1 / quiet.floor[None], pulses, axis=0)))
    white = looks[main_look] @ whole
    beam = np.ascontiguousarray((white.conj()[:, None] * whole).sum(axis=0)[None])
    beam /= np.maximum(np.abs(beam).max(axis=1), 1e-30)
    usual = _background(cells, shares, levels(cells, beam, shares), 3)
    nulled = best = _worth(whole, looks)
    chosen, bursty, taken = np.zeros(quiet.level.shape, bool), False, np.zeros(FRAME, bool)
    for each in (quiet, usual):
        cut, weights, kept, excess = _loud_cells(each.level, each.floor, receivers)
        if excess.mean() < _FAINT_EXCESS:
            continue
        worth = kept * _worth(whiteners(covariances(cells, weights)), looks)
        gains = worth > nulled + _LEAST_GAIN * max(worth.max(), nulled.max())
        plain = (excess > _PLAIN_EXCESS) & (worth > _CLEARLY * nulled)
        better = np.where(taken, worth * _CLEARLY > best, gains | plain)
        chosen, best = np.where(better, cut, chosen), np.where(better, worth, best)
        bursty, taken = bursty or better.any() or excess.max() > _PLAIN_EXCESS, taken | better
    return chosen if bursty else None


def _worth(whitener: ComplexArray, looks: ComplexArray) -> FloatArray:
    """Return bᴴR⁻¹b of each bin. Over the looks, a mean of roots shuns blinding any of them."""
    return np.asarray(np.linalg.norm(looks @ whitener, axis=0).mean(axis=0) ** 2)


@kernel
def _trimmed(level: FloatArray, limits: FloatArray, floor: FloatArray) -> FloatArray:
    """Return weights of 1/`floor` up to each bin's limit, which fall steeply over it."""
    weights = np.empty_like(level)
    for p in range(level.shape[0]):
        for f in range(level.shape[1]):
            for k in range(FRAME):
                ratio = max(limits[k] / max(level[p, f, k], limits[k]), np.float32(1e-4))
                weights[p, f, k] = (ratio * ratio) * (ratio * ratio) / floor[f, k]
    return weights


@kernel
def _divide_by_floor(level: FloatArray) -> FloatArray:
    """Scale down the cells that are loud in every pulse, and return by how much.

    The harmonic mean is that of the quiet pulses, and stays under 3 up to a duty of two thirds.
    """
    flat = level.reshape(len(level), -1)
    floor = np.zeros(flat.shape[1], np.float32)
    for row in flat:
        for c in range(len(row)):
            floor[c] += np.float32(1) / max(row[c], np.float32(0.3))
    for c in range(len(floor)):
        floor[c] = max(4 * (len(flat) / floor[c] - 3), 1)
    for row in flat:
        for c in range(len(row)):
            row[c] /= floor[c]
    return floor.reshape(-1, FRAME)


@kernel
def _threshold(freedom: float, receivers: int) -> float:
    """Return the level that a mean of noise rarely has, and that doubles a look's noise."""
    spread = 1 / (3 * np.sqrt(max(freedom, 1.0)))
    return float(max((1 - spread**2 + _DEVIATIONS * spread) ** 3, 1.1 + 1 / receivers))


@kernel
def _loud_cells(
    level: FloatArray, floor: FloatArray, receivers: int
) -> tuple[BoolArray, FloatArray, FloatArray, FloatArray]:
    """Mark the cells that are loud by themselves, or with their frame, their bin or their pulse.

    Also returns the weights of the others, and for each bin their share and the level that is cut.
    """
    pulses, frames, _ = level.shape
    keep, sums = np.empty_like(level), np.zeros((4, FRAME), np.float32)
    single = np.float32(_threshold(_LEVEL_FREEDOM * receivers, receivers))
    for p in range(pulses):
        own, kept = level[p], keep[p]
        sums[:2] = 0
        for f in range(frames):
            count = power = np.float32(0)
            for k in range(FRAME):
                kept[f, k] = np.float32(own[f, k] <= single)
                count, power = count + kept[f, k], power + kept[f, k] * own[f, k]
            if power > count * _threshold(_BIN_FREEDOM * receivers * count, receivers):
                kept[f] = 0
            for k in range(FRAME):
                sums[0, k] += kept[f, k]
                sums[1, k] += kept[f, k] * own[f, k]
        for k in range(FRAME):
            freedom = _FRAME_FREEDOM * receivers * sums[0, k]
            if sums[1, k] > sums[0, k] * _threshold(freedom, receivers):
                kept[:, k] = sums[0, k] = sums[1, k] = 0
        count = sums[0].sum()
        if sums[1].sum() > count * _threshold(_BIN_FREEDOM * receivers * count, receivers):
            kept[:] = 0
        for f in range(frames):
            for k in range(FRAME):
                sums[2, k] += kept[f, k]
                sums[3, k] += (np.float32(1) - kept[f, k]) * (own[f, k] - np.float32(1))
                kept[f, k] /= floor[f, k]
    return keep == 0, keep, sums[2] / (pulses * frames), sums[3] / (pulses * frames)
