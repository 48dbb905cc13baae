"""The covariance of interference and noise in each frequency bin, learnt from some pulses."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import ComplexArray, FloatArray
from ..model.pulse import Design
from .compiled import kernel
from .echoes import EchoRemover
from .health import CheckedBlock
from .lanes import aligned
from .transforms import RowTransform, fast_size

_MOST_PULSES = 64


@dataclass(frozen=True, eq=False)
class Training:
    """Spatial covariances (channels, receivers, receivers, bins). White noise gives σ²·I."""

    covariance: ComplexArray
    pulses: int
    """Independent pulses behind each bin."""
    samples: float
    """Independent samples behind each channel."""
    power: float
    """The mean power of the block's samples, echoes included."""


class Trainer:
    """Learns covariances from blocks of one design and window length."""

    def __init__(self, design: Design, taper: FloatArray) -> None:
        """`taper` spans the window. It keeps a strong interferer from leaking into every bin."""
        taper = taper / np.linalg.norm(taper)
        self._independent = float(1 / np.sum(taper**4))
        self.bins = fast_size(len(taper))
        self._transform = RowTransform(self.bins, taper=taper)
        self._spectra = np.empty(0, np.complex64)
        self.radiated_power = np.abs(scipy.fft.fft(design.radiated, self.bins)) ** 2
        self._remover = EchoRemover(self.radiated_power, self._independent / self.bins)

    def learn(self, block: CheckedBlock, pulses: int) -> Training:
        """Train on about this many pulses, or on more if echoes take up many of them."""
        live = np.flatnonzero(block.live_pulses)
        most = min(len(live), _MOST_PULSES)
        pulses = min(pulses, most)
        shape = (pulses, *block.samples.shape[1:3], self.bins)
        if self._spectra.shape != shape:
            self._spectra = aligned(shape, np.complex64)
        spectra = self._spectra
        self._transform(block.samples, spectra, live[np.arange(pulses) * len(live) // pulses])
        echoes = self._remover.remove(spectra.reshape(*spectra.shape[:2], -1))
        if 4 * echoes > pulses and pulses < most:
            return self.learn(block, 2 * pulses)
        kept = pulses - echoes
        covariance = _bin_covariance(spectra, 1 / kept)
        return Training(covariance, kept, kept * self._independent, block.power)


def cosine_taper(samples: int, share: float) -> FloatArray:
    """Return a Tukey taper whose two ramps cover `share` of it. A share of 1 is Hann's."""
    position = (np.arange(samples) + 0.5) / samples
    ramp = np.minimum(np.minimum(position, 1 - position) / share, 0.5)
    return np.asarray(np.sin(np.pi * ramp) ** 2)


@kernel
def _bin_covariance(spectra: ComplexArray, scale: float) -> ComplexArray:
    pulses, receivers, channels, bins = spectra.shape
    covariance = np.empty((channels, receivers, receivers, bins), np.complex128)
    # Double precision keeps the noise visible under an interferer 70 dB stronger.
    parts = np.empty((receivers, 2, bins))
    for m in range(channels):
        sums = np.zeros((receivers, receivers, 2, bins))
        for pulse in range(pulses):
            for i in range(receivers):
                for k in range(bins):
                    parts[i, 0, k] = spectra[pulse, i, m, k].real
                    parts[i, 1, k] = spectra[pulse, i, m, k].imag
                for j in range(i + 1):
                    for k in range(bins):
                        a, b, c, d = parts[i, 0, k], parts[i, 1, k], parts[j, 0, k], parts[j, 1, k]
                        sums[i, j, 0, k] += a * c + b * d
                        sums[i, j, 1, k] += b * c - a * d
        for i in range(receivers):
            for j in range(i + 1):
                for k in range(bins):
                    real, imag = scale * sums[i, j, 0, k], scale * sums[i, j, 1, k]
                    covariance[m, i, j, k] = complex(real, imag)
                    covariance[m, j, i, k] = complex(real, -imag)
    return covariance
