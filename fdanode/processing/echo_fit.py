"""Fitting the response of one point target to a peak of the map."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import ComplexArray
from .compression import RangeDoppler
from .peaks import climb

# In units of the level: noise alone adds this much power to a fit once in 10⁸ times.
_OFF_BEARING_GAIN = 16.0
# Elements that are off raise lobes almost as high as the true one, a fraction of a sample away.
_RIVAL_SAMPLES = 1.2
_RIVAL_AMPLITUDE = 0.65


@dataclass(frozen=True)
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


def fit_peak(view: RangeDoppler, row: int, column: int, level: float) -> Peak:
    """Return the target that best explains the map around a cell."""
    rows, columns = view.cells.shape
    spectrum, step = view.spectra[row], view.step
    reach = math.ceil(_RIVAL_SAMPLES / step)
    near = np.abs(view.cells[row].take(np.arange(-reach, reach + 1) + column, mode="wrap"))
    rivals = (near[1:-1] >= np.maximum(near[:-2], near[2:])) & (
        near[1:-1] >= _RIVAL_AMPLITUDE * near[reach]
    )
    starts = {column, *(np.flatnonzero(rivals) + 1 - reach + column).tolist()}
    fits = [climb(spectrum, start * step, start * step, step / 2, False) for start in starts]
    delay, phase, value = max(fits, key=lambda fit: abs(fit[2]))
    if abs(value) ** 2 > 4 * _OFF_BEARING_GAIN * level:
        loose = climb(spectrum, delay, phase, 0.25, True)
        if abs(loose[2]) ** 2 > abs(value) ** 2 + _OFF_BEARING_GAIN * level:
            delay, phase, value = loose
    top = view.cells[:, round(phase / step) % columns]
    before, middle, after = (abs(complex(top[(row + k) % rows])) for k in (-1, 0, 1))
    # Exact for Hann's taper.
    offset = 2 * (after - before) / ((before + 2 * middle + after) or 1) if rows > 2 else 0.0
    doppler = row + min(max(offset, -1), 1)
    value /= complex(doppler_response(view, doppler)[row])
    shift = view.signed(delay) - delay
    return Peak(delay + shift, doppler, phase + round(shift), value)


def doppler_response(view: RangeDoppler, doppler: float) -> ComplexArray:
    """Return each row's share of a target, which is one at its top."""
    turns = np.arange(len(view.taper)) * (2j * np.pi * doppler / len(view.taper))
    return np.asarray(scipy.fft.fft(view.taper * np.exp(turns)) / view.taper.sum())


def echo_spectrum(view: RangeDoppler, peak: Peak) -> ComplexArray:
    """Return a target's part of `view.spectra`, in a row at its top."""
    channels, bins = view.pulse.shape
    ramp = np.exp(np.arange(bins) * (-2j * np.pi * peak.delay / bins))
    if outside_share(view, peak.delay) > 0:
        received = scipy.fft.ifft(view.pulse * ramp)[:, : view.window]
        shape = scipy.fft.fft(received, bins) * view.pulse.conj() * view.gain
        height = np.vdot(ramp, shape.sum(axis=0))
    else:
        shape, height = view.response * ramp, view.response.sum()
    across = np.exp(np.arange(channels) * (-2j * np.pi * peak.phase))
    # A peak where almost no echo fits into the window must not be blown up into a large one.
    height = max(abs(height), 0.01 * view.response.sum())
    return np.asarray(shape * (across * peak.value / height)[:, None], np.complex64)


def outside_share(view: RangeDoppler, delay: float) -> float:
    """Return the share of an echo that the window's ends cut off."""
    return min(max(-delay, delay + view.length - view.window, 0) / view.length, 1)
