"""A block without its bursts, and a record of the holes that they left."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..geometry import Aperture
from ..health import FEWEST_PULSES, CheckedBlock
from ..simd.memory import recycled
from .bursts import ChannelBursts, find_bursts
from .cells import FRAME, HOP, frame_count, frame_shares, subtract_cells, to_cells
from .screening import screen

# Longer blocks are taken in parts, which keeps the cost of a pulse bounded.
_PART_PULSES = 96
_FEWEST_CELLS_AN_INPUT = 12
_LEAST_KEPT = 0.05
_FEW_HOLES, _MOSTLY_HOLES = 0.2, 0.75


@dataclass(frozen=True, eq=False)
class Holes:
    """Where cells were cut out of the pulses that were sent."""

    sent: IntArray
    by_bin: FloatArray
    """(pulses, channels, FRAME): the share that was cut at each frequency."""
    by_frame: FloatArray
    """(pulses, channels, frames): the share that was cut at each time."""
    carried: ComplexArray
    """(channels, pulses): the autocorrelation of the echoes that were carried through the holes."""

    @cached_property
    def by_channel(self) -> FloatArray:
        return np.asarray(
            self.by_bin.sum(axis=0).sum(axis=1, dtype=float) / (len(self.sent) * FRAME)
        )

    @cached_property
    def share(self) -> float:
        return float(self.by_channel.mean())

    def kept(self, bins: int, pulses: IntArray | None = None) -> FloatArray:
        """Return the share of each frequency that is left in some pulses, as (channels, bins)."""
        if not self.share:
            return np.ones((self.by_bin.shape[1], bins), np.float32)
        cut = self.by_bin[self.sent if pulses is None else pulses].mean(axis=0)
        whole, part = np.divmod(np.arange(bins) * FRAME, bins)
        low, high = cut[:, whole], cut[:, (whole + 1) % FRAME]
        left = np.maximum(1 - low - (high - low) * (part / bins), _LEAST_KEPT)
        return np.asarray(left, np.float32)

    def over(self, delays: FloatArray, length: int) -> FloatArray:
        """Return the share that was cut of some echoes, as (echoes, channels, pulses)."""
        times = HOP * np.arange(self.by_frame.shape[2])[:, None]
        inside = np.abs(times - delays - length / 2) <= (length + HOP) / 2
        weights = (inside / np.maximum(inside.sum(axis=0), 1)).astype(np.float32)
        return np.asarray(
            (self.by_frame.reshape(-1, len(times)) @ weights)
            .reshape(*self.by_frame.shape[:2], -1)
            .T
        )


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A block in which nothing is left that one covariance does not describe."""

    block: CheckedBlock
    still: ComplexArray
    """(designs, receivers, channels, samples): the mean of each design's pulses."""
    bursty: BoolArray
    """The channels in which a neighbour comes and goes, whether it was cut or is to be nulled."""
    unusual: BoolArray
    """The pulses that the filter must be trained on, since no others show what they hold."""
    holes: Holes

    def to_learn_from(self, count: int) -> IntArray:
        """Return so many pulses with few holes, evenly spread, and the unusual ones."""
        whole, taken = self.holes.sent, self.unusual.copy()
        if self.holes.share:
            cut = self.holes.by_bin.reshape(len(taken), -1).mean(axis=1)
            whole = whole[cut[whole] <= max(np.sort(cut[whole])[count - 1], _FEW_HOLES)]
            taken &= cut < _MOSTLY_HOLES
            # A pulse that is nearly all holes is of no use, however few the others are.
            whole = whole[cut[whole] <= max(cut[whole].min(), _MOSTLY_HOLES)]
        taken[whole[np.arange(count) * len(whole) // count]] = True
        return np.flatnonzero(taken)


def cut_bursts(block: CheckedBlock, aperture: Aperture) -> Cleaned:
    """Cut out the bursts that cost less that way than by a null."""
    heard, samples = _uncut(block), block.samples
    holes, (_, receivers, _, length) = heard.holes, block.samples.shape
    sent, shares = holes.sent, frame_shares(length)
    if len(sent) < FEWEST_PULSES or len(sent) * shares.sum() < _FEWEST_CELLS_AN_INPUT * receivers:
        return heard
    suspect, doubtful = screen(block, heard.still)
    parts = math.ceil(len(sent) / _PART_PULSES)
    for m in np.flatnonzero(suspect & block.live_inputs.any(axis=0)).tolist():
        inputs = np.flatnonzero(block.live_inputs[:, m])
        looks = _looks(aperture, m, inputs.tobytes())
        for part in range(parts):
            pulses = sent[part * len(sent) // parts : (part + 1) * len(sent) // parts]
            designs = block.design_index[pulses]
            cells = to_cells(block.samples[:, :, m], heard.still[:, :, m], pulses, designs, inputs)
            members = np.equal.outer(np.flatnonzero(np.bincount(designs)), designs)
            found = find_bursts(cells, shares, pulses - pulses[0], members, looks, doubtful[m])
            if found is None:
                continue
            heard.bursty[m], heard.unusual[pulses[found.unusual]] = True, True
            if found.cut.any():
                if samples is block.samples:
                    samples = recycled(samples.shape, np.complex64)
                    samples[:] = block.samples
                subtract_cells(samples[:, :, m], pulses, inputs, cells, found.cut)
                _record(holes, m, pulses, found, shares)
    if samples is block.samples:
        return heard
    block = replace(block, samples=samples)
    return replace(heard, block=block, still=_still_echoes(block))


def as_heard(block: CheckedBlock, cleaned: Cleaned) -> Cleaned:
    """Return the block that was `cleaned`, with its bursts left in and all to learn from."""
    unusual = (block.design_index >= 0) & cleaned.bursty.any()
    return replace(_uncut(block), bursty=cleaned.bursty, unusual=unusual)


@lru_cache(maxsize=64)
def _looks(aperture: Aperture, m: int, inputs: bytes) -> ComplexArray:
    """Return b of some receivers in one channel, as (looks, receivers) with the main look first."""
    looks = aperture.chained_steering(np.ones(aperture.rx.shape[:2], bool))[m]
    looks = np.roll(looks, -aperture.main_look, axis=0)[:, np.frombuffer(inputs, np.int64)]
    return np.ascontiguousarray(looks, np.complex64)


def _uncut(block: CheckedBlock) -> Cleaned:
    pulses, _, channels, samples = block.samples.shape
    holes = Holes(
        sent=np.flatnonzero(block.design_index >= 0),
        by_bin=np.zeros((pulses, channels, FRAME), np.float32),
        by_frame=np.zeros((pulses, channels, frame_count(samples)), np.float32),
        carried=np.zeros((channels, pulses), complex),
    )
    return Cleaned(
        block, _still_echoes(block), np.zeros(channels, bool), np.zeros(pulses, bool), holes
    )


def _record(
    holes: Holes, m: int, pulses: IntArray, found: ChannelBursts, shares: FloatArray
) -> None:
    _add_shares(found.cut, shares, pulses, holes.by_bin[:, m], holes.by_frame[:, m])
    _add_lags(found.basis, pulses, 1 / len(holes.sent), holes.carried[m])


@kernel
def _add_shares(
    cut: BoolArray, shares: FloatArray, pulses: IntArray, by_bin: FloatArray, by_frame: FloatArray
) -> None:
    whole = shares.sum()
    for place, p in enumerate(pulses):
        for f in range(len(shares)):
            count = 0
            for k in range(FRAME):
                count += cut[place, f, k]
            by_frame[p, f] = count / FRAME
            for k in range(FRAME if count else 0):
                by_bin[p, k] += cut[place, f, k] * shares[f] / whole


@kernel
def _add_lags(basis: ComplexArray, pulses: IntArray, scale: float, lags: ComplexArray) -> None:
    for p in range(len(pulses)):
        for q in range(p + 1):
            for i in range(basis.shape[1]):
                product = basis[p, i] * basis[q, i].conjugate()
                lags[pulses[p] - pulses[q]] += product * (scale if p == q else 2 * scale)


def _still_echoes(block: CheckedBlock) -> ComplexArray:
    flat = block.samples.reshape(len(block.samples), -1).view(np.float32)
    means = _means(flat, block.design_index, len(block.designs))
    return means.view(np.complex64).reshape(-1, *block.samples.shape[1:])


@kernel(exact=True)
def _means(pulses: FloatArray, index: IntArray, designs: int) -> FloatArray:
    means = np.zeros((designs, pulses.shape[1]), np.float32)
    for design in range(designs):
        own, mean = np.flatnonzero(index == design), means[design]
        # Two pulses share a pass over the sum.
        for p in range(0, len(own), 2):
            first, second = pulses[own[p]], pulses[own[min(p + 1, len(own) - 1)]]
            share = np.float32((1 if p + 1 < len(own) else 0.5) / len(own))
            for t in range(len(mean)):
                mean[t] += (first[t] + second[t]) * share
    return means
