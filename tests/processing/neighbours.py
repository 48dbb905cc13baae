"""Neighbours that come and go: gated noise on one wideband time line, cut into channels."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from tests.processing.support import gaussian, steer


@dataclass(frozen=True)
class Neighbour:
    """Frequencies are in channels above the carrier, and `length` in samples of a channel."""

    centre: float
    width: float
    angle_deg: float
    inr_db: float
    length: float
    duty: float
    hop_span: float = 0.0


def with_neighbours(block, neighbours, seed=0):
    """Return the block with them, and the cells (pulses, 64 a channel, samples) that they cover."""
    random, (pulses, receivers, channels, window) = np.random.default_rng(seed), block.samples.shape
    times, samples = np.arange(window * channels) / channels, block.samples.copy()
    cells = (np.arange(64 * channels) + 0.5) / 64
    covered = np.zeros((pulses, len(cells), window), bool)
    for each in neighbours:
        wide, gap = np.zeros((pulses, len(times)), complex), each.length * (1 / each.duty - 1)
        start = random.uniform(0, gap)
        while start < pulses * window:
            centre = each.centre + each.hop_span * random.uniform(-0.5, 0.5)
            band = np.abs(np.arange(len(times)) / window - centre) <= each.width / 2
            for p in range(
                int(start // window), min(int((start + each.length) // window) + 1, pulses)
            ):
                on = np.abs(p * window + times - start - each.length / 2) < each.length / 2
                noise = scipy.fft.ifft(band * gaussian(random, len(times)), norm="forward")
                wide[p] += on * noise * 10 ** (each.inr_db / 20) / np.sqrt(band.sum())
                covered[p] |= np.outer(np.abs(cells - centre) <= each.width / 2, on[::channels])
            start += each.length + gap * random.uniform(0.3, 1.7)
        split = scipy.fft.ifft(scipy.fft.fft(wide).reshape(pulses, 1, channels, window)) / channels
        samples += steer(receivers, each.angle_deg)[:, None, None] * split
    return replace(block, samples=samples), covered
