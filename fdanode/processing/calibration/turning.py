"""The phase that all still echoes share, when the transmitters' oscillator is not the receivers'.

Pulse p then holds exp(j·ω·p) times what it would. Leakage and ground make a line at ω in

    S(ω) = Σ_i |Σ_p w_p·x_pi·exp(−jωp)|²

for any features x (pulses, features) of the echoes, under Hann's taper w.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray, IntArray
from ...config.schema import Config
from ...model.pulse import Design
from ...model.steering import LIGHT_SPEED
from .chains import Calibration

_PADDING = 4
# Noise alone passes this many of its standard deviations in about one block of a million.
_SIGMAS = 10
_LINE_SHARE = 0.03
# Over a block, in radians. The clutter filter takes a smaller turn out by itself.
_HARMLESS = 0.003
# An echo two samples or more from range zero matches the leakage far less than this.
_LEAKAGE_SHARE = 0.3


def slowest_turn(features: ComplexArray) -> float:
    """Return ω of the slowest line that is nearly as strong as any, or 0 if there is only noise.

    A target may outshine the still echoes, but it moves faster than oscillators drift.
    """
    pulses, count = features.shape
    if pulses < 4:
        return 0.0
    taper = np.sin(np.pi * np.arange(1, pulses + 1) / (pulses + 1)) ** 2
    spectra = scipy.fft.fft(features * taper[:, None], 2 * pulses, axis=0)
    lags = scipy.fft.ifft(np.sum(spectra.real**2 + spectra.imag**2, axis=1))[:pulses]
    lags[0] /= 2
    power = scipy.fft.fft(lags, _PADDING * pulses).real
    floor = max(float(np.median(power)), 0) * (1 + _SIGMAS / math.sqrt(count) + _SIGMAS / count)
    peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    lines = peaks & (power > max(floor, _LINE_SHARE * power.max()))
    if not lines.any():
        return 0.0
    turns = 2 * np.pi * scipy.fft.fftfreq(len(power))[lines]
    turn, steps = float(turns[np.abs(turns).argmin()]), np.arange(pulses)
    reach = np.pi / len(power)
    for _ in range(3):
        terms = steps * lags * np.exp(-1j * turn * steps)
        if (bend := steps @ terms.real) > 0:
            turn += min(max(float(terms.imag.sum() / bend), -reach), reach)
    return turn


def steadied(
    samples: ComplexArray,
    designs: Sequence[Design],
    index: IntArray,
    config: Config,
    calibration: Calibration | None,
) -> ComplexArray:
    """Return a block (pulses, N, M, samples) turned so that its leakage stands still.

    A target close to the array could pass for leakage. So a turn is followed only if it is slower
    than `processing.min_speed_mps`, or if the calibration found the oscillators apart. Otherwise,
    and if nothing turns, `samples` itself is returned.
    """
    settings, apart = config.processing, bool(calibration and calibration.oscillator_offset_hz)
    if not (apart or settings.min_speed_mps):
        return samples
    late_s = (calibration.common_delay_s if calibration else 0) - settings.window_start_s
    delay = late_s * config.array.frequency_increment_hz
    number = int(np.bincount(index[index >= 0]).argmax())
    sent, length = index == number, designs[number].radiated.shape[1]
    times = np.arange(max(round(delay), 0), min(round(delay) + length, samples.shape[-1]))
    if len(times) < length / 4:
        return samples
    leakage = _delayed(designs[number].radiated, delay, times)
    heard = samples[..., times[0] : times[-1] + 1]
    outputs = np.vecdot(leakage, heard).reshape(len(sent), -1) * sent[:, None]
    first, last = np.flatnonzero(sent)[[0, -1]]
    turn = slowest_turn(outputs[first : last + 1].astype(complex))
    speed_mps = turn * LIGHT_SPEED / (2 * np.pi * sum(config.array.span_hz))
    slow = abs(speed_mps) / settings.pulse_interval_s < (settings.min_speed_mps or 0)
    if abs(turn) * len(sent) < _HARMLESS or not (apart or slow):
        return samples
    back = np.exp(-1j * turn * np.arange(len(sent))).astype(samples.dtype)
    still = np.tensordot(back * sent, heard, 1)
    if _share(leakage, still) < _LEAKAGE_SHARE:
        return samples
    return np.asarray(samples * back[:, None, None, None])


def _delayed(pulse: ComplexArray, delay: float, times: IntArray) -> ComplexArray:
    """Return the pulse (M, L) at `times`, when it starts at `delay`."""
    size = scipy.fft.next_fast_len(2 * pulse.shape[1])
    shift = np.exp(-2j * np.pi * (delay - round(delay)) * np.arange(size) / size)
    moved = scipy.fft.ifft(scipy.fft.fft(pulse, size) * shift)
    return np.asarray(moved[:, times - round(delay)], np.complex64)


def _share(pulse: ComplexArray, heard: ComplexArray) -> float:
    """Return how much of `heard` (N, M, times) is the pulse (M, times), at any gain in each."""
    energy: FloatArray = np.maximum(np.sum(np.abs(pulse) ** 2, axis=1), 1e-30)
    matched = np.sum(np.abs(np.vecdot(pulse, heard).astype(complex)) ** 2 / energy)
    return float(matched / max(np.sum(np.abs(heard.astype(complex)) ** 2), 1e-300))
