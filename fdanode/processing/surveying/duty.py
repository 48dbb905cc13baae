"""The share of the time for which each interferer is on.

The survey's covariances are means over the block, so they give an interferer's mean power. Its
envelope comes from a beam toward it, in its own band, with nulls on all others.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...arrays import BoolArray, ComplexArray, FloatArray
from ...model.scenario import Array
from ..values import HeardInterferer

# The envelope is smoothed over this many independent samples, so that noise seems steady.
_SMOOTHING = 6
_FEWEST_BINS = 8
# It is on while over this share of its typical level, and steady if it is on for this much.
_ON, _STEADY = 0.25, 0.85
# Only the part of the window where the taper is over this share of its peak can be judged.
_LEAST_TAPER = 0.5


def with_duty(
    heard: HeardInterferer,
    spectra: ComplexArray,
    taper: FloatArray,
    bursty: BoolArray,
    array: Array,
) -> HeardInterferer:
    """Give an interferer its duty, and the INR that it has while it is on.

    `spectra` is (pulses, receivers, channels, bins) without echoes or chains, made with `taper`.
    """
    _, receivers, channels, bins = spectra.shape
    scale = bins / array.frequency_increment_hz
    middle = (heard.frequency_hz - array.carrier_hz) * scale
    half = max(heard.bandwidth_hz * scale, _FEWEST_BINS) / 2
    low, high = max(round(middle - half), 0), min(round(middle + half), channels * bins)
    if high <= low or not bursty[low // bins : (high - 1) // bins + 1].any():
        return heard
    band = spectra.reshape(len(spectra), receivers, -1)[..., low:high]
    rows = band.swapaxes(0, 1).reshape(receivers, -1).astype(complex)
    covariance = rows @ rows.conj().T
    spacing = array.spacing_wavelengths * heard.frequency_hz / array.carrier_hz
    wave = np.exp(
        2j * np.pi * spacing * math.sin(math.radians(heard.angle_deg)) * np.arange(receivers)
    )
    # The loading keeps an error in the bearing from nulling the interferer itself.
    loading = 1e-2 * abs(wave.conj() @ covariance @ wave) / receivers + 1e-30
    weights = np.linalg.solve(covariance + loading * np.eye(receivers), wave)
    count = high - low
    envelope = np.abs(scipy.fft.ifft(weights.conj() @ band)) ** 2
    shape = np.interp(np.arange(count) * bins / count, np.arange(len(taper)), taper, right=0)
    judged = shape > _LEAST_TAPER * shape.max()
    power = uniform_filter1d(envelope[:, judged] / shape[judged] ** 2, _SMOOTHING, axis=1)
    typical = float((power**2).sum() / max(power.sum(), 1e-300))
    on = power > _ON * typical
    duty = float(on.mean())
    if not 0 < duty < _STEADY:
        return heard
    return replace(heard, inr_db=min(heard.inr_db - 10 * math.log10(duty), 100.0), duty=duty)
