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
from .backdrop import (
    Backdrop,
    compared,
    is_steady,
    learn_backdrop,
    limited,
    quiet_weights,
    sift,
)
from .cells import FRAME, levels, look_gains, whiteners
from .repeats import echo_basis, is_coloured, strong_shifts, take_out

_MOST_ROUNDS = 4
# Cutting the loudest cells of steady noise seems to gain a little too.
_LEAST_GAIN = 0.03
# A plain burst is cut unless a null is clearly better, since a null must have been trained on it.
_PLAIN_EXCESS, _CLEARLY = 0.5, 0.95
_FAINT_EXCESS = 0.02
# A neighbour with less of the time than this is rare, and no choice would keep it.
_RARE = 0.25
_RECEIVERS = np.empty((0, 0, 0), np.complex64)


class PulseGroup:
    """Some of the pulses that were sent, which are cleaned together."""

    def __init__(self, pulses: IntArray, designs: IntArray) -> None:
        self.pulses, self.designs, self.times = pulses, designs, pulses - pulses[0]
        self.members = np.equal.outer(np.unique(designs), designs)
        """(designs, pulses): which pulses each of its designs has."""
        self.still_basis = echo_basis(self.times, self.members, [])


@dataclass(frozen=True, eq=False)
class ChannelBursts:
    """What one channel of some pulses holds."""

    cut: BoolArray
    """(pulses, frames, bins)."""
    basis: ComplexArray
    """(pulses, rank): the echoes that are carried through the holes."""
    unusual: BoolArray
    """The pulses that the filter must be trained on, since no others show what they hold."""


def find_bursts(
    cells: ComplexArray,
    shares: FloatArray,
    group: PulseGroup,
    looks: ComplexArray,
    doubtful: bool,
) -> ChannelBursts | None:
    """Take the repeating echoes out of `cells`, and return their bursts unless they are steady.

    `looks` is (looks, receivers), with the main one first. A `doubtful` channel may well be steady.
    """
    if doubtful and is_steady(cells, shares):
        return None
    shifts: list[float] = []
    basis, times = group.still_basis, group.times
    # Bursts have spoilt the mean of the pulses, so it is taken again without the loudest cells.
    take_out(cells, basis, quiet_weights(levels(cells, len(cells), _RECEIVERS, shares)))
    for _ in range(_MOST_ROUNDS):
        quiet = learn_backdrop(cells, shares, _RECEIVERS, 2)
        weights = limited(quiet.level)
        found = strong_shifts(cells, quiet, weights, times)
        if not found or basis.shape[1] > len(times) // 3:
            break
        shifts += found
        basis = echo_basis(times, group.members, shifts)
        take_out(cells, basis, weights)
    if shifts and is_steady(cells, shares):
        return None
    loud = is_coloured(quiet.whitener)
    cut, heard = _choose(cells, shares, quiet, looks, loud)
    if not np.count_nonzero(heard):
        return None
    if (shifts or loud) and np.count_nonzero(cut):
        take_out(cells, basis, _between_holes(weights, quiet.level, cut))
    return ChannelBursts(cut, basis, _unusual(quiet.level, heard, cut, loud))


@kernel
def _choose(
    cells: ComplexArray, shares: FloatArray, quiet: Backdrop, looks: ComplexArray, loud: bool
) -> tuple[BoolArray, BoolArray]:
    """Return the cells to cut, and those of all bursts that matter."""
    chosen, heard = np.zeros(quiet.level.shape, np.bool_), np.zeros(quiet.level.shape, np.bool_)
    whole = whiteners(cells, _all_cells(quiet))
    nulled, best, backdrop = look_gains(whole, looks), np.zeros(FRAME), quiet
    for choice in range(2):
        if choice:
            backdrop = learn_backdrop(cells, shares, _beam(whole, looks[0]), choice + 2)
        weights, kept, excess, worth = _leaving_out(cells, shares, backdrop, looks)
        if excess.sum() > _FAINT_EXCESS * FRAME:
            better, matters = _judge(worth, nulled, excess, best)
            for p in range(len(weights)):
                for f in range(len(shares)):
                    for k in range(FRAME):
                        cut = weights[p, f, k] == 0
                        chosen[p, f, k] = (cut & better[k]) | (chosen[p, f, k] & ~better[k])
                        heard[p, f, k] |= cut & matters[k]
        if not loud and kept.min() > 1 - _RARE:
            break
    return chosen, heard


@kernel
def _leaving_out(
    cells: ComplexArray, shares: FloatArray, backdrop: Backdrop, looks: ComplexArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return what `sift` does, and each bin's worth without the loud cells."""
    before = look_gains(backdrop.whitener, looks).sum()
    for _ in range(_MOST_ROUNDS):
        weights, kept, excess = sift(backdrop)
        whitener = whiteners(cells, weights)
        gain = look_gains(whitener, looks)
        # Faint bursts may have passed for the backdrop, and show only against what is kept.
        if gain.sum() < (1 + _LEAST_GAIN) * before:
            break
        backdrop, before = compared(cells, len(cells), whitener, shares), gain.sum()
    return weights, kept, excess, kept * gain


@kernel
def _judge(
    worth: FloatArray, nulled: FloatArray, excess: FloatArray, best: FloatArray
) -> tuple[BoolArray, BoolArray]:
    """Return the bins in which a choice is the best so far, and those where its bursts matter.

    `best` is the worth of the cut that each bin has taken, or zero, and is brought up to date.
    """
    better, matters = np.empty(FRAME, np.bool_), np.empty(FRAME, np.bool_)
    least, gained = _LEAST_GAIN * max(worth.max(), nulled.max()), 0.0
    for k in range(FRAME):
        gained += (worth[k] - nulled[k]) * (worth[k] > nulled[k] + least)
    for k in range(FRAME):
        gains = worth[k] > nulled[k] + least and gained > _LEAST_GAIN / 2 * nulled.sum()
        plain = excess[k] > _PLAIN_EXCESS
        if best[k]:
            better[k] = worth[k] * _CLEARLY > best[k]
        else:
            better[k] = gains or (plain and worth[k] > _CLEARLY * nulled[k])
        matters[k], best[k] = better[k] or plain, worth[k] if better[k] else best[k]
    return better, matters


@kernel
def _all_cells(backdrop: Backdrop) -> FloatArray:
    weights, each = np.empty_like(backdrop.level), np.float32(1) / backdrop.floor
    for p in range(len(weights)):
        for f in range(len(each)):
            for k in range(FRAME):
                weights[p, f, k] = each[f, k]
    return weights


@kernel
def _beam(whitener: ComplexArray, look: ComplexArray) -> ComplexArray:
    """Return bᴴR⁻¹ of each bin as a matrix of one row, at any scale."""
    beam = np.zeros((1, len(look), FRAME), np.complex64)
    for k in range(FRAME):
        most = 1e-30
        for i in range(len(look)):
            output = 0j
            for n in range(i + 1):
                output += whitener[i, n, k] * look[n]
            for n in range(i + 1):
                beam[0, n, k] += output.conjugate() * whitener[i, n, k]
        for n in range(len(look)):
            most = max(most, abs(beam[0, n, k].real), abs(beam[0, n, k].imag))
        for n in range(len(look)):
            beam[0, n, k] *= 1 / most
    return beam


@kernel
def _between_holes(weights: FloatArray, level: FloatArray, cut: BoolArray) -> FloatArray:
    """Return weights of one, which in the holes fall as the square of the level."""
    out, one = np.empty_like(weights), np.float32(1)
    for p in range(len(cut)):
        for f in range(cut.shape[1]):
            for k in range(FRAME):
                out[p, f, k] = weights[p, f, k] / max(level[p, f, k], one) if cut[p, f, k] else one
    return out


@kernel
def _unusual(level: FloatArray, heard: BoolArray, cut: BoolArray, loud: bool) -> BoolArray:
    """Mark the pulses with much left in them. A hole spreads a `loud` interferer more widely."""
    pulses = len(level)
    flat, unusual = level.reshape(pulses, -1), np.empty(pulses, np.bool_)
    matter, holes = heard.reshape(pulses, -1).view(np.uint8), cut.reshape(pulses, -1).view(np.uint8)
    for p in range(pulses):
        left = np.float32(0)
        for c in range(flat.shape[1]):
            left += flat[p, c] * np.float32(matter[p, c] > (0 if loud else holes[p, c]))
        unusual[p] = left > _PLAIN_EXCESS * flat.shape[1]
    return unusual
