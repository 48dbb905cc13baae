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
from ..summaries import ranked
from .bursts import PulseGroup, find_bursts
from .cells import FRAME, frame_count, frame_shares, subtract_cells, to_cells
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
    """(channels, lags): the autocorrelation of the echoes that were carried through the holes."""

    @cached_property
    def by_channel(self) -> FloatArray:
        return _channel_means(self.by_bin, len(self.sent))

    @cached_property
    def share(self) -> float:
        shares: list[float] = self.by_channel.tolist()
        return sum(shares) / len(shares)

    def kept(self, bins: int, pulses: IntArray | None = None) -> FloatArray:
        """Return the share of each frequency that is left in some pulses, as (channels, bins)."""
        if not self.share:
            return np.ones((self.by_bin.shape[1], bins), np.float32)
        return _kept(self.by_bin, self.sent if pulses is None else pulses, bins)


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A block in which nothing is left that one covariance does not describe."""

    block: CheckedBlock
    bursty: BoolArray
    """The channels in which a neighbour comes and goes, whether it was cut or is to be nulled."""
    unusual: BoolArray
    """The pulses that the filter must be trained on, since no others show what they hold."""
    holes: Holes

    def to_learn_from(self, count: int) -> IntArray:
        """Return so many pulses with few holes, evenly spread, and the unusual ones."""
        holes = self.holes
        return _to_learn_from(
            holes.by_bin if holes.share else holes.by_bin[:0], holes.sent, self.unusual, count
        )


def cut_bursts(block: CheckedBlock, aperture: Aperture) -> Cleaned:
    """Cut out the bursts that cost less that way than by a null."""
    (_, receivers, _, length), samples = block.samples.shape, block.samples
    heard = _uncut(block)
    sent, shares = heard.holes.sent, frame_shares(length)
    if (
        len(sent) < FEWEST_PULSES
        or len(sent) * sum(shares.tolist()) < _FEWEST_CELLS_AN_INPUT * receivers
    ):
        return heard
    suspects, holes = screen(block, sent), heard.holes
    for group in _groups(block.design_index.tobytes()):
        pulses, designs = group.pulses, group.designs
        for m, doubtful in suspects:
            inputs, looks = _looks(aperture, m, block.live_inputs.tobytes())
            cells = to_cells(block.samples[:, :, m], block.still[:, :, m], pulses, designs, inputs)
            found = find_bursts(cells, shares, group, looks, doubtful)
            if found:
                heard.bursty[m], heard.unusual[pulses[found.unusual]] = True, True
            if found and np.count_nonzero(found.cut):
                if samples is block.samples:
                    samples = recycled(samples.shape, np.complex64)
                    samples[:] = block.samples
                    holes = _no_holes(block.samples.shape, block.design_index.tobytes())
                subtract_cells(samples[:, :, m], pulses, inputs, cells, found.cut)
                _add_shares(found.cut, shares, pulses, holes.by_bin[:, m], holes.by_frame[:, m])
                _add_lags(found.basis, pulses, 1 / len(sent), holes.carried[m])
            # The next channel then gets the same memory, which is still in the cache.
            del cells
    if samples is block.samples:
        return heard
    return replace(heard, block=block.with_samples(samples), holes=holes)


def as_heard(block: CheckedBlock, cleaned: Cleaned) -> Cleaned:
    """Return the block that was `cleaned`, with its bursts left in and all to learn from."""
    unusual = (block.design_index >= 0) & cleaned.bursty.any()
    return replace(_uncut(block), bursty=cleaned.bursty, unusual=unusual)


@lru_cache(maxsize=64)
def _looks(aperture: Aperture, m: int, live: bytes) -> tuple[IntArray, ComplexArray]:
    """Return a channel's live receivers, and their b as (looks, receivers), the main look first."""
    inputs = np.flatnonzero(np.frombuffer(live, bool).reshape(aperture.rx.shape[:2])[:, m])
    looks = np.roll(aperture.chained_steering(live)[m], -aperture.main_look, axis=0)
    return inputs, np.ascontiguousarray(looks[:, inputs], np.complex64)


@lru_cache(maxsize=4)
def _groups(design_index: bytes) -> list[PulseGroup]:
    index = np.frombuffer(design_index, np.int64)
    sent = np.flatnonzero(index >= 0)
    count = math.ceil(len(sent) / _PART_PULSES)
    parts = np.split(sent, np.arange(1, count) * len(sent) // count)
    return [PulseGroup(own, index[own]) for own in parts]


def _uncut(block: CheckedBlock) -> Cleaned:
    pulses, _, channels, _ = shape = block.samples.shape
    holes = _shared_no_holes(shape, block.design_index.tobytes())
    return Cleaned(block, np.zeros(channels, bool), np.zeros(pulses, bool), holes)


def _no_holes(shape: tuple[int, ...], design_index: bytes) -> Holes:
    pulses, _, channels, samples = shape
    lags = max(group.times[-1] + 1 for group in _groups(design_index))
    return Holes(
        sent=np.flatnonzero(np.frombuffer(design_index, np.int64) >= 0),
        by_bin=np.zeros((pulses, channels, FRAME), np.float32),
        by_frame=np.zeros((pulses, channels, frame_count(samples)), np.float32),
        carried=np.zeros((channels, lags), complex),
    )


_shared_no_holes = lru_cache(maxsize=4)(_no_holes)


@kernel
def _to_learn_from(by_bin: FloatArray, sent: IntArray, unusual: BoolArray, count: int) -> IntArray:
    cut, taken = np.zeros(len(sent)), unusual.copy()
    for place in range(len(sent) if len(by_bin) else 0):
        cut[place] = by_bin[sent[place]].sum() / by_bin[0].size
        taken[sent[place]] &= cut[place] < _MOSTLY_HOLES
    # A pulse that is nearly all holes is of no use, however few the others are.
    most = min(max(ranked(cut, count - 1), _FEW_HOLES), max(cut.min(), _MOSTLY_HOLES))
    whole = np.flatnonzero(cut <= most)
    for place in range(count):
        taken[sent[whole[place * len(whole) // count]]] = True
    return np.flatnonzero(taken)


@kernel
def _channel_means(by_bin: FloatArray, sent: int) -> FloatArray:
    means = np.zeros(by_bin.shape[1])
    for p in range(len(by_bin)):
        for m in range(len(means)):
            means[m] += by_bin[p, m].sum() / (sent * FRAME)
    return means


@kernel
def _kept(by_bin: FloatArray, pulses: IntArray, bins: int) -> FloatArray:
    left = np.empty((by_bin.shape[1], bins), np.float32)
    for m in range(len(left)):
        cut = np.zeros(FRAME)
        for p in pulses:
            for k in range(FRAME):
                cut[k] += by_bin[p, m, k] / len(pulses)
        for k in range(bins):
            place = k * FRAME / bins
            low, high = cut[int(place)], cut[(int(place) + 1) % FRAME]
            left[m, k] = max(1 - low - (high - low) * (place - int(place)), _LEAST_KEPT)
    return left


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
