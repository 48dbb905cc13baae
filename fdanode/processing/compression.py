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
from .health import CheckedBlock
from .lanes import aligned
from .mvdr import MvdrFilter
from .training import cosine_taper
from .transforms import RowTransform, fast_size, transform_columns

# Enough for a parabola to find a peak's height between columns to a few tenths of a decibel.
_OVERSAMPLING = 1.5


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
    response: FloatArray
    """(channels, bins): the spectrum of an echo in the map, and also of the noise."""
    overlap: FloatArray
    """The share of an echo that lies in the window, at each whole sample of delay."""
    taper: FloatArray
    """The weight of each pulse."""
    window: int
    length: int
    """The samples of the window and of the pulse."""

    @property
    def step(self) -> float:
        """The delay from one column to the next, in samples."""
        return float(self.spectra.shape[2] / self.cells.shape[1])

    def signed(self, delay: float) -> float:
        """Return a position on the circular axis as a delay after the window's start."""
        bins = self.spectra.shape[2]
        early = (bins - self.window + self.length) / 2
        return float((delay + early) % bins - early)


class Compressor:
    """Makes maps of blocks of one design and shape. Each map overwrites the one before."""

    def __init__(
        self, design: Design, pulses: int, window: int, start_samples: float, order: int
    ) -> None:
        """`start_samples` is the time from a pulse's start to the window's. `order` is the filter's."""
        channels, length = design.waveforms.shape
        bins = fast_size(window + max(length, order))
        columns = fast_size(int(_OVERSAMPLING * channels * bins))
        pulse = scipy.fft.fft(design.radiated / np.linalg.norm(design.radiated), bins)
        self._pulse, self._power, self._length = pulse, np.abs(pulse) ** 2, length
        corners = [window - length, window, bins - length, bins]
        self._overlap = np.interp(np.arange(bins), corners, [1, 0, 0, 1])
        start_phase = np.exp(-2j * np.pi * (start_samples % 1) * np.arange(channels))
        self._replica = (start_phase[:, None] * pulse).conj().astype(np.complex64)
        self._taper = cosine_taper(pulses, 1)
        self._to_range = RowTransform(columns, inverse=True)
        self._spectra = aligned((pulses, channels, bins), np.complex64)
        self._cells = aligned((pulses, columns), np.complex64)

    def compress(self, block: CheckedBlock, mvdr: MvdrFilter, angle_deg: float) -> RangeDoppler:
        """Return the map toward `angle_deg`, where `mvdr` looks."""
        pulses, channels, _ = self._spectra.shape
        transmit = steering(channels, -angle_deg).astype(np.complex64)
        gain = mvdr.apply(block.samples, transmit[:, None] * self._replica, self._spectra)
        wide, taper = self._spectra.reshape(pulses, -1), self._taper * block.live_pulses
        transform_columns(wide, taper)
        self._to_range(wide, self._cells)
        return RangeDoppler(
            cells=self._cells,
            spectra=self._spectra,
            pulse=self._pulse,
            gain=gain,
            response=self._power * gain,
            overlap=self._overlap,
            taper=taper,
            window=block.samples.shape[-1],
            length=self._length,
        )
