"""The streaming filter written out as the weights of one range cell."""

import numpy as np

from fdanode.processing.adapting.adapter import Adapter
from fdanode.processing.cleaning.cleaned import cut_bursts
from fdanode.processing.geometry import Aperture
from fdanode.processing.health import check_block
from fdanode.processing.sent import sent_pulses
from fdanode.processing.values import Block


def learnt_filter(config, design, samples):
    sent = sent_pulses(Block(samples, (design,), ("",), 0), config.array.transmitters)
    aperture = Aperture(config, None, 320)
    adapter = Adapter(config.processing, aperture, samples.shape[-1])
    return adapter.whiten(cut_bursts(check_block(samples, *sent), aperture)).mvdr


def cell_outputs(mvdr, b, replicas, samples):
    """Return (pulses, cells) for the echoes b ⊗ `replicas` (cells, channels, samples)."""
    spectra = mvdr.apply(np.ascontiguousarray(samples, np.complex64)).transpose(1, 2, 0, 3)
    beam = b.conj() @ spectra.reshape(len(spectra), len(b), -1)
    bins = spectra.shape[-1]
    return beam @ np.fft.fft(replicas, bins).conj().reshape(len(replicas), -1).T / bins
