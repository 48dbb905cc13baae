"""The covariance of interference and noise in each frequency bin, learnt from some pulses.

    R_m(ν) = mean over the pulses of X_m(ν)·X_m(ν)ᴴ

X is the tapered spectrum at the N receivers, without the radar's own echoes. The paper takes its
covariance Q as known; this is what stands in for it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..cleaning.cleaned import Cleaned
from ..sent import Sent, mean_power
from ..simd.lanes import LANES, conjugate, load, store, wide_scratch, widen, zero_like
from ..simd.memory import recycled
from ..simd.transforms import fast_size, plan, transform_into
from .echoes import EchoRemover

MOST_PULSES = 64


@dataclass(frozen=True, eq=False)
class Training:
    """The spatial covariance R of each bin. White noise gives σ²·I."""

    packed: FloatArray
    """(channels, receivers, receivers, bins): Re R + Im R, which is all that R holds."""
    pulses: int
    """Independent pulses behind each bin."""
    samples: float
    """Independent samples behind each channel."""
    power: float
    """The mean power of the block's samples, echoes included."""
    echoes: int = 0
    """The directions in pulse space that were taken out."""


def unpack(packed: FloatArray) -> ComplexArray:
    """Return covariances from their packed form."""
    return np.asarray((0.5 + 0.5j) * packed + (0.5 - 0.5j) * packed.swapaxes(1, 2))


class Trainer:
    """Learns covariances from blocks of one window length."""

    def __init__(self, taper: FloatArray, without_still: bool) -> None:
        """`taper` spans the window. It keeps a strong interferer from leaking into every bin."""
        self.taper, self._without_still = taper / np.linalg.norm(taper), without_still
        self._weights = self.taper.astype(np.float32)
        self._independent = float(1 / np.sum(self.taper**4))
        self.bins = fast_size(len(taper))
        self._remover = lru_cache(maxsize=4)(self._new_remover)

    def learn(self, cleaned: Cleaned, pulses: int, loud: bool = True) -> Training:
        """Train on about this many pulses, or on more if echoes take up many of them.

        A neighbour that pauses is nulled only if it is heard, so the unusual pulses are added.
        Echoes are looked for only in a block that may be `loud`.
        """
        block, live = cleaned.block, len(cleaned.holes.sent)
        most = min(live, MOST_PULSES)
        pulses = min(pulses, most)
        chosen = cleaned.to_learn_from(pulses)
        parts = math.ceil(len(chosen) / MOST_PULSES)
        receivers, channels = block.live_inputs.shape
        sums, echoes = np.zeros((channels, receivers, receivers, self.bins)), 0
        for part in range(parts):
            group = chosen[part::parts].copy()
            spectra, rank = self.spectra(cleaned, group, loud)
            if 4 * rank > len(group) and pulses < most:
                return self.learn(cleaned, 2 * pulses)
            _add_covariances(spectra, sums)
            echoes += rank
        kept = max(
            (len(chosen) - echoes) * (1 - self._without_still * len(block.designs) / live), 1
        )
        sums *= 1 / kept
        if cleaned.holes.share:
            # What was cut out held no noise either, and must not pass for quiet spectrum.
            left = cleaned.holes.kept(self.bins, chosen)
            sums *= 1 / left[:, None, None].astype(float)
            kept = max(kept * float(left.mean()), 1)
        return Training(sums, round(kept), kept * self._independent, block.power, echoes)

    def spectra(self, cleaned: Cleaned, pulses: IntArray, loud: bool) -> tuple[ComplexArray, int]:
        """Return X of some pulses, and the number of directions that were taken out of it."""
        block = cleaned.block
        spectra = recycled((len(pulses), *block.live_inputs.shape, self.bins), np.complex64)
        still = block.still if self._without_still else block.still[:0]
        _gather(block.samples, block.design_index, pulses, still, spectra)
        rows = spectra.reshape(-1, self.bins)
        transform_into(rows, self._weights, plan(self.bins), rows)
        if not loud:
            return spectra, 0
        flat = spectra.reshape(*spectra.shape[:2], -1)
        return spectra, self._remover(block.designs).remove(flat, bool(cleaned.bursty.any()))

    def _new_remover(self, designs: tuple[Sent, ...]) -> EchoRemover:
        return EchoRemover(mean_power(designs, self.bins), self._independent / self.bins)


def cosine_taper(samples: int, share: float) -> FloatArray:
    """Return a Tukey taper whose two ramps cover `share` of it. A share of 1 is Hann's."""
    position = (np.arange(samples) + 0.5) / samples
    ramp = np.minimum(np.minimum(position, 1 - position) / share, 0.5)
    return np.asarray(np.sin(np.pi * ramp) ** 2)


@kernel(borrows=True)
def _gather(
    samples: ComplexArray, index: IntArray, pulses: IntArray, still: ComplexArray, out: ComplexArray
) -> None:
    """Copy some pulses, padded, and less their designs' `still` echoes if those are given."""
    _, receivers, channels, length = samples.shape
    for place, p in enumerate(pulses):
        for n in range(receivers):
            for m in range(channels):
                row, heard = out[place, n, m], samples[p, n, m]
                if len(still):
                    mean = still[index[p], n, m]
                    for t in range(length):
                        row[t] = heard[t] - mean[t]
                for t in range(0 if len(still) else length):
                    row[t] = heard[t]
                row[length:] = 0


@kernel
def _add_covariances(spectra: ComplexArray, packed: FloatArray) -> None:
    """Double precision keeps the noise visible under an interferer 70 dB stronger."""
    pulses, receivers, channels, bins = spectra.shape
    work = wide_scratch(2 * receivers * pulses).reshape(receivers, pulses, 2, 2, LANES // 2)
    sums = np.empty(LANES, np.complex128)
    for m in range(channels):
        for start in range(0, bins, LANES):
            for p in range(pulses):
                for i in range(receivers):
                    low, high = widen(load(spectra, (p, i, m, start)))
                    store(work, (i, p, 0), low)
                    store(work, (i, p, 1), high)
            for i in range(receivers):
                for j in range(i + 1):
                    low = high = zero_like(load(work, 0))
                    for p in range(pulses):
                        low = low + load(work, (i, p, 0)) * conjugate(load(work, (j, p, 0)))
                        high = high + load(work, (i, p, 1)) * conjugate(load(work, (j, p, 1)))
                    store(sums, 0, low)
                    store(sums, LANES // 2, high)
                    for k in range(LANES):
                        packed[m, i, j, np.uint64(start + k)] += sums[k].real + sums[k].imag
                    for k in range(LANES if j < i else 0):
                        packed[m, j, i, np.uint64(start + k)] += sums[k].real - sums[k].imag
