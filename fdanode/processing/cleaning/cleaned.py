"""A block without its bursts, and a record of the holes that they left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray
from ..geometry import Aperture
from ..health import FEWEST_PULSES, CheckedBlock
from ..simd.memory import recycled
from .bursts import find_bursts
from .cells import FRAME, HOP, frame_count, frame_shares, subtract_cells
from .screening import suspect_channels

# Longer blocks are taken in parts, which keeps the cost of a pulse bounded.
_PART_PULSES = 96
_FEWEST_CELLS_AN_INPUT = 12
_LEAST_KEPT = 0.05


@dataclass(frozen=True, eq=False)
class Holes:
    """Where cells were cut out of the pulses that were sent."""

    share: float
    by_bin: FloatArray
    """(channels, FRAME): the share that was cut at each frequency."""
    by_frame: FloatArray
    """(pulses, channels, frames): the share that was cut at each time."""
    carried: ComplexArray
    """(channels, pulses): the autocorrelation of the echoes that were carried through the holes."""

    def kept(self, bins: int) -> FloatArray:
        """Return the share that is left of each frequency, as (channels, bins)."""
        if not self.share:
            return np.ones((len(self.by_bin), bins), np.float32)
        whole, part = np.divmod(np.arange(bins) * FRAME, bins)
        low, high = self.by_bin[:, whole], self.by_bin[:, (whole + 1) % FRAME]
        return np.maximum(1 - low - (high - low) * (part / bins), _LEAST_KEPT, dtype=np.float32)

    def filled(self, dopplers: FloatArray) -> FloatArray:
        """Return how much of an echo at each Doppler, in rows, fills the holes of each channel."""
        pulses = self.carried.shape[1]
        waves = np.exp(-2j * np.pi / pulses * np.outer(dopplers, np.arange(pulses)))
        return np.asarray(np.clip((waves @ self.carried.T).real, 0, 1))

    def over(self, delays: FloatArray, length: int) -> FloatArray:
        """Return the share that was cut of some echoes, as (pulses, channels, echoes)."""
        times = HOP * np.arange(self.by_frame.shape[2])[:, None]
        inside = np.abs(times - delays - length / 2) <= (length + HOP) / 2
        return np.asarray(self.by_frame @ (inside / np.maximum(inside.sum(axis=0), 1)))


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A block in which nothing is left that one covariance does not describe."""

    block: CheckedBlock
    still: ComplexArray
    """(designs, receivers, channels, samples): the mean of each design's pulses."""
    bursty: BoolArray
    """The channels in which a neighbour comes and goes, whether it was cut or is to be nulled."""
    holes: Holes


def as_heard(block: CheckedBlock, bursty: BoolArray) -> Cleaned:
    """Return a block from which nothing is cut."""
    pulses, _, channels, samples = block.samples.shape
    by_frame = np.zeros((pulses, channels, frame_count(samples)), np.float32)
    holes = Holes(0.0, np.zeros((channels, FRAME)), by_frame, np.zeros((channels, pulses), complex))
    return Cleaned(block, _still_echoes(block), bursty, holes)


def cut_bursts(block: CheckedBlock, aperture: Aperture) -> Cleaned:
    """Cut out the bursts that cost less that way than by a null."""
    index, (_, receivers, channels, length) = block.design_index, block.samples.shape
    heard, live = as_heard(block, np.zeros(channels, bool)), np.flatnonzero(index >= 0)
    shares = frame_shares(length)
    if len(live) < FEWEST_PULSES or len(live) * shares.sum() < _FEWEST_CELLS_AN_INPUT * receivers:
        return heard
    suspect = suspect_channels(block.samples, heard.still, index) & block.live_inputs.any(axis=0)
    samples, bursty, holes = block.samples, heard.bursty, heard.holes
    looks = aperture.chained_steering(block.live_inputs).astype(np.complex64)
    for part in np.array_split(live, math.ceil(len(live) / _PART_PULSES)) if suspect.any() else ():
        times, members = part - part[0], np.equal.outer(np.unique(index[part]), index[part])
        rows = slice(part[0], part[-1] + 1) if times[-1] < len(part) else part
        for m in np.flatnonzero(suspect).tolist():
            inputs = np.flatnonzero(block.live_inputs[:, m])
            series = block.samples[rows, :, m]
            series = series if len(inputs) == receivers else series[:, inputs]
            found = find_bursts(series, times, members, looks[m][:, inputs], aperture.main_look)
            bursty[m] |= found is not None
            if found is None or not found.cut.any():
                continue
            if samples is block.samples:
                samples = recycled(samples.shape, np.complex64)
                samples[:] = block.samples
            subtract_cells(samples[:, :, m], part, inputs, found.rest, found.cut)
            cut = found.cut.astype(np.float32)
            holes.by_bin[m] += shares @ cut.sum(axis=0) / (shares.sum() * len(live))
            holes.by_frame[part, m] = cut @ np.full(FRAME, 1 / FRAME, np.float32)
            spread = np.zeros((2 * times[-1] + 2, found.basis.shape[1]), complex)
            spread[times] = found.basis
            lags = np.fft.ifft((np.abs(np.fft.fft(spread, axis=0)) ** 2).sum(axis=1))
            lags[1:] *= 2
            holes.carried[m, : times[-1] + 1] += lags[: times[-1] + 1] / len(live)
    if samples is block.samples:
        return heard
    block = replace(block, samples=samples)
    return Cleaned(
        block, _still_echoes(block), bursty, replace(holes, share=float(holes.by_bin.mean()))
    )


def _still_echoes(block: CheckedBlock) -> ComplexArray:
    members = np.equal.outer(np.arange(len(block.designs)), block.design_index)
    weights = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
    means = weights @ block.samples.reshape(len(block.samples), -1).view(np.float32)
    return np.asarray(means.view(np.complex64).reshape(-1, *block.samples.shape[1:]))
