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
from .cells import FRAME, covariances, levels, whiteners
from .repeats import echo_basis, is_coloured, strong_shifts, take_out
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
# A neighbour with less of the time than this is rare, and no choice would keep it.
_RARE = 0.25
# A covariance is learnt from this many cells for each receiver, and at least this many pulses.
_CELLS_AN_INPUT, _FEWEST_PULSES = 64, 16


@dataclass(frozen=True, eq=False)
class ChannelBursts:
    """What one channel of some pulses holds."""

    cut: BoolArray
    """(pulses, frames, bins)."""
    basis: ComplexArray
    """(pulses, rank): the echoes that are carried through the holes."""
    unusual: BoolArray
    """The pulses that the filter must be trained on, since no others show what they hold."""


@dataclass(frozen=True, eq=False)
class _Background:
    """A covariance for each bin, and how the cells compare with it."""

    whitener: ComplexArray
    level: FloatArray
    """About 1 in a cell that has this covariance."""
    floor: FloatArray
    """(frames, bins): what was divided out of the levels because all pulses have it."""


def find_bursts(
    cells: ComplexArray,
    shares: FloatArray,
    times: IntArray,
    members: BoolArray,
    looks: ComplexArray,
    doubtful: bool,
) -> ChannelBursts | None:
    """Take the repeating echoes out of `cells`, and return their bursts unless they are steady.

    `times` counts the pulses from 0, and `members` is (designs, pulses). `looks` is (looks,
    receivers), with the main one first. A `doubtful` channel may well be steady.
    """
    if doubtful and _is_steady(cells, shares):
        return None
    shifts: list[float] = []
    basis, receivers = echo_basis(times, members, shifts), np.empty((0, 0, 0), np.complex64)
    # Bursts have spoilt the mean of the pulses, so it is taken again without the loudest cells.
    take_out(cells, basis, _quiet_weights(levels(cells, receivers, shares)))
    for _ in range(_MOST_ROUNDS):
        quiet = _background(cells, shares, receivers, 2)
        weights = _limited(quiet.level)
        found = strong_shifts(cells, quiet.whitener, weights / np.sqrt(quiet.floor), times)
        if not found or basis.shape[1] > len(times) // 3:
            break
        shifts += found
        basis = echo_basis(times, members, shifts)
        take_out(cells, basis, weights)
    if shifts and _is_steady(cells, shares):
        return None
    loud = is_coloured(quiet.whitener)
    cut, heard = _choose(cells, shares, quiet, looks, loud)
    if not heard.any():
        return None
    if (shifts or loud) and cut.any():
        take_out(cells, basis, np.where(cut, weights / np.maximum(quiet.level, 1), np.float32(1)))
    # A hole spreads a steady interferer over more frequencies.
    left = quiet.level * (heard if loud else heard & ~cut)
    return ChannelBursts(cut, basis, left.reshape(len(left), -1).mean(axis=1) > _PLAIN_EXCESS)


def _is_steady(cells: ComplexArray, shares: FloatArray) -> bool:
    """The frames at the ends are left out, since they cut a steady jammer too."""
    pulses, receivers, frames, _ = cells.shape
    inner = shares > 0.99 * shares.max()
    weights = np.empty((pulses, frames, FRAME), np.float32)
    weights[:] = inner[:, None]
    level = levels(cells, whiteners(covariances(cells, weights)), shares)
    energies = (level @ np.ones(FRAME, np.float32))[:, inner].astype(float, order="C")
    return not is_uneven(energies, 0.8 * _BIN_FREEDOM * FRAME * receivers, receivers)


def _quiet_weights(level: FloatArray) -> FloatArray:
    """Return weights that favour each bin's quietest cells, whatever the scale of the levels."""
    flat = level.reshape(-1, FRAME)
    some = np.sort(flat[np.arange(_QUIET_SAMPLES) * len(flat) // _QUIET_SAMPLES].T)
    quiet = np.maximum(some[:, int(_QUIET_SHARE * _QUIET_SAMPLES)], 1e-8 * some[:, -1] + 1e-30)
    return _trimmed(level, _QUIET_SPREAD * quiet, np.ones(level.shape[1:], np.float32))


def _background(
    cells: ComplexArray, shares: FloatArray, start: ComplexArray, steps: int
) -> _Background:
    """Begin with the cells where the outputs of `start` are quiet, and drop what does not fit."""
    pulses, receivers, frames, _ = cells.shape
    count = min(max(_CELLS_AN_INPUT * receivers // frames, _FEWEST_PULSES), pulses)
    some = cells[np.arange(count) * pulses // count]
    whitener = whiteners(covariances(some, _quiet_weights(levels(some, start, shares))))
    for _ in range(steps - 1):
        level = levels(some, whitener, shares)
        weights = _trimmed(level, np.full(FRAME, _TRIMMED, np.float32), _divide_by_floor(level))
        whitener = whiteners(covariances(some, weights))
    level = levels(cells, whitener, shares)
    return _Background(whitener, level, _divide_by_floor(level))


def _choose(
    cells: ComplexArray, shares: FloatArray, quiet: _Background, looks: ComplexArray, loud: bool
) -> tuple[BoolArray, BoolArray]:
    """Return the cells to cut, and those of all bursts that matter."""
    pulses = len(cells)
    whole = whiteners(covariances(cells, np.repeat(1 / quiet.floor[None], pulses, axis=0)))
    nulled = best = _worth(whole, looks)
    (chosen, heard), taken = np.zeros((2, *quiet.level.shape), bool), np.zeros(FRAME, bool)
    for background in (quiet, None):
        each = background or _background(cells, shares, _beam(whole, looks[0]), 3)
        cut, kept, excess, worth = _leaving_out(cells, shares, each, looks)
        if excess.mean() > _FAINT_EXCESS:
            gains = worth > nulled + _LEAST_GAIN * max(worth.max(), nulled.max())
            gains &= (worth - nulled) @ gains > _LEAST_GAIN / 2 * nulled.sum()
            plain = excess > _PLAIN_EXCESS
            worthy = gains | (plain & (worth > _CLEARLY * nulled))
            better = np.where(taken, worth * _CLEARLY > best, worthy)
            _adopt(cut, better, better | plain, chosen, heard)
            best, taken = np.where(better, worth, best), taken | better
        if not loud and kept.min() > 1 - _RARE:
            break
    return chosen, heard


def _leaving_out(
    cells: ComplexArray, shares: FloatArray, background: _Background, looks: ComplexArray
) -> tuple[BoolArray, FloatArray, FloatArray, FloatArray]:
    """Return the loud cells, and each bin's share that is kept, level that is cut, and worth."""
    whitener, level, floor = background.whitener, background.level, background.floor
    before = _worth(whitener, looks)
    for _ in range(_MOST_ROUNDS):
        cut, weights, kept, excess = _loud_cells(level, floor, cells.shape[1])
        whitener = whiteners(covariances(cells, weights))
        gain = _worth(whitener, looks)
        # Faint bursts may have passed for the background, and show only against what is kept.
        if gain.sum() < (1 + _LEAST_GAIN) * before.sum():
            break
        level, before = levels(cells, whitener, shares), gain
        floor = _divide_by_floor(level)
    return cut, kept, excess, kept * gain


def _beam(whitener: ComplexArray, look: ComplexArray) -> ComplexArray:
    """Return bᴴR⁻¹ of each bin, at any scale."""
    beam = ((look @ whitener).conj()[:, None] * whitener).sum(axis=0, keepdims=True)
    return np.asarray(beam / np.maximum(np.abs(beam).max(axis=1), 1e-30))


@kernel
def _worth(whitener: ComplexArray, looks: ComplexArray) -> FloatArray:
    """Return bᴴR⁻¹b of each bin. Over the looks, a mean of roots shuns blinding any of them."""
    roots = np.zeros(FRAME)
    for look in looks:
        for k in range(FRAME):
            gain = 0.0
            for i in range(len(look)):
                value = 0j
                for n in range(i + 1):
                    value += whitener[i, n, k] * look[n]
                gain += value.real**2 + value.imag**2
            roots[k] += np.sqrt(gain) / len(looks)
    return roots * roots


@kernel
def _adopt(
    cut: BoolArray, better: BoolArray, matters: BoolArray, chosen: BoolArray, heard: BoolArray
) -> None:
    """Put `cut` into `chosen` in the `better` bins, and add it to `heard` where it matters."""
    for p in range(cut.shape[0]):
        for f in range(cut.shape[1]):
            for k in range(FRAME):
                chosen[p, f, k] = (cut[p, f, k] & better[k]) | (chosen[p, f, k] & ~better[k])
                heard[p, f, k] |= cut[p, f, k] & matters[k]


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
def _usual_levels(level: FloatArray) -> FloatArray:
    """Return each cell's harmonic mean over the pulses, which is set by the quiet ones."""
    flat = level.reshape(len(level), -1)
    sums = np.zeros(flat.shape[1], np.float32)
    for p in range(len(flat)):
        for c in range(len(sums)):
            sums[c] += np.float32(1) / max(flat[p, c], np.float32(0.3))
    for c in range(len(sums)):
        sums[c] = len(flat) / sums[c]
    return sums


@kernel
def _limited(level: FloatArray) -> FloatArray:
    """Return weights that bring each burst down to a little over what is usual in its cell."""
    flat, limits = level.reshape(len(level), -1), _usual_levels(level)
    weights = np.empty_like(flat)
    for p in range(len(flat)):
        for c in range(len(limits)):
            limit = np.float32(_TRIMMED) * max(limits[c], np.float32(1))
            weights[p, c] = limit / max(flat[p, c], limit)
    return weights.reshape(level.shape)


@kernel
def _divide_by_floor(level: FloatArray) -> FloatArray:
    """Scale down the cells that are loud in every pulse, and return by how much.

    Bursts keep the usual level under 3 up to a duty of two thirds.
    """
    flat, floor = level.reshape(len(level), -1), _usual_levels(level)
    for c in range(len(floor)):
        floor[c] = max(4 * (floor[c] - 3), 1)
        for p in range(len(flat) if floor[c] > 1 else 0):
            flat[p, c] /= floor[c]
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
            if power > count * _threshold(_BIN_FREEDOM * receivers * float(count), receivers):
                kept[f] = 0
            for k in range(FRAME):
                sums[0, k] += kept[f, k]
                sums[1, k] += kept[f, k] * own[f, k]
        for k in range(FRAME):
            freedom = _FRAME_FREEDOM * receivers * sums[0, k]
            if sums[1, k] > sums[0, k] * _threshold(freedom, receivers):
                kept[:, k] = sums[0, k] = sums[1, k] = 0
        count = sums[0].sum()
        if sums[1].sum() > count * _threshold(_BIN_FREEDOM * receivers * float(count), receivers):
            kept[:] = 0
        for f in range(frames):
            for k in range(FRAME):
                sums[2, k] += kept[f, k]
                sums[3, k] += (np.float32(1) - kept[f, k]) * (own[f, k] - np.float32(1))
                kept[f, k] /= floor[f, k]
    return keep == 0, keep, sums[2] / (pulses * frames), sums[3] / (pulses * frames)
