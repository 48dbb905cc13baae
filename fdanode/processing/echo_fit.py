"""Fitting the response of one point target to a peak of the map."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import ComplexArray
from .compiled import kernel
from .compression import RangeDoppler
from .peaks import climb, climb_highest

# In units of the level: noise alone adds this much power to a fit once in 10⁸ times.
_OFF_BEARING_GAIN = 16.0


@dataclass(frozen=True, eq=False)
class Peak:
    """A point target in the map's own units."""

    delay: float
    """Samples after the window's start."""
    doppler: float
    """Rows of the map, so cycles a block."""
    phase: float
    """The delay that the phases across channels give. A bearing off the look shifts it."""
    value: complex
    """The map at its top."""
    shares: ComplexArray
    """Each row's share of that."""


def fit_peak(view: RangeDoppler, row: int, column: int, level: float) -> Peak:
    """Return the target that best explains the map around a cell."""
    rows, columns = view.cells.shape
    spectrum, step = view.spectra[row], view.step
    delay, phase, value = climb_highest(view.cells[row], spectrum, column)
    if abs(value) ** 2 > 4 * _OFF_BEARING_GAIN * level:
        loose = climb(spectrum, delay, phase, 0.25, True)
        if abs(loose[2]) ** 2 > abs(value) ** 2 + _OFF_BEARING_GAIN * level:
            delay, phase, value = loose
    top = view.cells[:, round(phase / step) % columns]
    before, middle, after = (abs(complex(top[(row + k) % rows])) for k in (-1, 0, 1))
    # Exact for Hann's taper.
    offset = 2 * (after - before) / ((before + 2 * middle + after) or 1) if rows > 2 else 0.0
    doppler = row + min(max(offset, -1), 1)
    turns = np.arange(rows) * (2j * np.pi * doppler / rows)
    shares = np.fft.fft(view.taper * np.exp(turns)) / view.taper.sum()
    shift = round(view.signed(delay) - delay)
    return Peak(delay + shift, doppler, phase + shift, value / complex(shares[row]), shares)


def echo_spectrum(view: RangeDoppler, peak: Peak) -> ComplexArray:
    """Return a target's part of `view.spectra`, in a row at its top."""
    bins, whole = view.pulse.shape[1], view.response.sum()
    if outside_share(view, peak.delay) == 0:
        return _delayed(view.response.astype(complex), peak.delay, peak.phase, peak.value / whole)
    ramp = np.exp(np.arange(bins) * (-2j * np.pi * peak.delay / bins))
    received = scipy.fft.ifft(view.pulse * ramp)[:, : view.window]
    shape = scipy.fft.fft(received, bins) * (view.pulse * ramp).conj() * view.gain
    # A peak where almost no echo fits into the window must not be blown up into a large one.
    height = max(abs(shape.sum()), 0.01 * whole)
    return _delayed(shape, peak.delay, peak.phase, peak.value / height)


def outside_share(view: RangeDoppler, delay: float) -> float:
    """Return the share of an echo that the window's ends cut off."""
    return min(max(-delay, delay + view.length - view.window, 0) / view.length, 1)


@kernel
def _delayed(shape: ComplexArray, delay: float, phase: float, value: complex) -> ComplexArray:
    """Return value·shape[m, ν]·exp(−j2π(ν·delay + m·phase))."""
    channels, bins = shape.shape
    ramp, turn = np.empty(bins, np.complex128), np.exp(-2j * np.pi * delay / bins)
    for k in range(bins):
        ramp[k], value = value, value * turn
    spectrum = np.empty((channels, bins), np.complex64)
    for m in range(channels):
        turn = np.exp(-2j * np.pi * m * phase)
        for k in range(bins):
            spectrum[m, k] = shape[m, k] * ramp[k] * turn
    return spectrum
