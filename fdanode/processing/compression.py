"""Matched filtering, Doppler filtering and the coherent sum of the channels.

Bin ν of channel m is radio frequency m + ν, and an echo delayed by τ samples has the phase
exp(−j2π(m + ν)τ) there. So the channels' spectra, laid end to end, are one wide spectrum, and one
inverse transform gives the range profile at the whole array's resolution.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import ComplexArray, FloatArray
from ..model.pulse import Design
from ..model.steering import steering
from .compiled import kernel
from .health import CheckedBlock
from .mvdr import MvdrFilter
from .training import cosine_taper

# Enough for a parabola to find a peak's height between columns to a few tenths of a decibel.
_OVERSAMPLING = 1.5
_OFF_BELOW_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class RangeDoppler:
    """A complex map. Both axes are circular: the last columns are echoes that began too early."""

    cells: ComplexArray
    """(pulses, columns). Row d is d/pulses cycles a pulse, and column r is r·step samples."""
    spectra: ComplexArray
    """(pulses, channels, bins): the rows of `cells` before their inverse transform."""
    pulse: ComplexArray
    """(channels, bins): the spectrum of what was radiated."""
    gain: FloatArray
    """(channels, bins): bᴴQ⁻¹b."""
    taper: FloatArray
    """The weight of each pulse."""
    window: int
    length: int
    """The samples of the window and of the pulse."""

    @property
    def step(self) -> float:
        """The delay from one column to the next, in samples."""
        return float(self.spectra.shape[2] / self.cells.shape[1])

    @property
    def response(self) -> FloatArray:
        """The spectrum (channels, bins) of an echo in the map, and also of the noise."""
        return np.asarray((self.pulse.real**2 + self.pulse.imag**2) * self.gain)

    def signed(self, delay: float) -> float:
        """Return a position on the circular axis as a delay after the window's start."""
        bins = self.spectra.shape[2]
        early = (bins - self.window + self.length) / 2
        return float((delay + early) % bins - early)


class Compressor:
    """Makes maps of blocks of one design and shape. Each map overwrites the one before."""

    def __init__(self, design: Design, pulses: int, window: int, start_samples: float) -> None:
        """`start_samples` is the time from a pulse's start to the window's."""
        channels, self._length = design.waveforms.shape
        bins = scipy.fft.next_fast_len(window + self._length, real=True)
        columns = scipy.fft.next_fast_len(int(_OVERSAMPLING * channels * bins), real=True)
        self._pulse = scipy.fft.fft(design.radiated.astype(complex), bins)
        energy = np.sum(np.abs(design.radiated) ** 2, axis=1)
        self._active = energy > _OFF_BELOW_SHARE * energy.sum()
        self._start_phase = np.exp(-2j * np.pi * (start_samples % 1) * np.arange(channels))
        self._taper = cosine_taper(pulses, 1)
        self._spectra = np.empty((pulses, channels, bins), np.complex64)
        self._cells = np.empty((pulses, columns), np.complex64)

    def compress(
        self, block: CheckedBlock, mvdr: MvdrFilter, receive: ComplexArray, angle_deg: float
    ) -> RangeDoppler:
        """Return the map toward `angle_deg`, whose receive steering vectors are `receive`."""
        pulses, channels, bins = self._spectra.shape
        taper = self._taper * block.live_pulses
        mvdr.apply(block.samples, taper, self._active, self._spectra)
        spectra = scipy.fft.fftn(self._spectra, axes=(0, 2), overwrite_x=True)
        transmit = steering(channels, angle_deg) * self._start_phase
        matched = (transmit[:, None] * self._pulse).conj().astype(np.complex64)
        _match(spectra.reshape(pulses, -1), matched.ravel(), self._cells)
        cells = scipy.fft.ifft(self._cells, norm="forward", overwrite_x=True)
        gain = np.maximum(mvdr.gain(receive, bins), 0)
        window = block.samples.shape[-1]
        return RangeDoppler(cells, spectra, self._pulse, gain, taper, window, self._length)


@kernel
def _match(spectra: ComplexArray, matched: ComplexArray, padded: ComplexArray) -> None:
    for d in range(len(spectra)):
        row, copy, rest = spectra[d], padded[d], padded[d, len(matched) :]
        for k in range(len(matched)):
            copy[k] = row[k] = row[k] * matched[k]
        for k in range(len(rest)):
            rest[k] = 0
