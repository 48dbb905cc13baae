"""The phase that all still echoes share, when the transmitters' oscillator is not the receivers'.

Pulse p then holds exp(j·ω·p) times what it would. Leakage and ground make a line at ω in

    S(ω) = Σ_i |Σ_p w_p·x_pi·exp(−jωp)|²

for any features x (pulses, features) of the echoes, under Hann's taper w.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray, median
from ...config.schema import Config
from ...model.steering import LIGHT_SPEED
from ..health import CheckedBlock
from .chains import Calibration

_PADDING = 4
_SIGMAS = 10
_LINE_SHARE = 0.03
# Over a block, in radians. The clutter filter takes a smaller turn out by itself.
_HARMLESS = 0.003
# An echo two samples or more from range zero matches the leakage far less than this.
_LEAKAGE_SHARE = 0.3
_BURST = 1.5


def slowest_turn(features: ComplexArray) -> float:
    """Return ω of the slowest line that is nearly as strong as any, or 0 if there is only noise.

    A target may outshine the still echoes, but it moves faster than oscillators drift.
    """
    pulses, count = features.shape
    if pulses < 4:
        return 0.0
    taper = np.sin(np.pi * np.arange(1, pulses + 1) / (pulses + 1)) ** 2
    spectra = np.fft.fft(features * taper[:, None], 2 * pulses, axis=0)
    lags = np.fft.ifft(np.vecdot(spectra, spectra))[:pulses]
    lags[0] /= 2
    power = np.fft.fft(lags, _PADDING * pulses).real
    floor = median(power) * (1 + _SIGMAS / math.sqrt(count) + _SIGMAS / count)
    ring = np.concatenate([power[-1:], power, power[:1]])
    least = np.maximum(np.maximum(ring[:-2], ring[2:]), max(floor, _LINE_SHARE * power.max()))
    lines = (np.flatnonzero(power >= least) / len(power) + 0.5) % 1 - 0.5
    if not (len(lines) and power.any()):
        return 0.0
    turn, steps = 2 * np.pi * float(lines[np.abs(lines).argmin()]), np.arange(pulses)
    reach = np.pi / len(power)
    for _ in range(3):
        terms = steps * lags * np.exp(-1j * turn * steps)
        if (bend := steps @ terms.real) > 0:
            turn += min(max(float(terms.imag.sum() / bend), -reach), reach)
    return turn


def steadied(block: CheckedBlock, config: Config, calibration: Calibration | None) -> CheckedBlock:
    """Return the block turned so that its leakage stands still, or itself if nothing turns.

    A target close to the array could pass for leakage. So a turn is followed only if it is slower
    than `processing.min_speed_mps`, or if the calibration found the oscillators apart.
    """
    settings, apart = config.processing, bool(calibration and calibration.oscillator_offset_hz)
    if not (apart or settings.min_speed_mps):
        return block
    late_s = (calibration.common_delay_s if calibration else 0) - settings.window_start_s
    delay, index = late_s * config.array.frequency_increment_hz, block.design_index
    number = int(np.bincount(index[index >= 0]).argmax())
    sent, pulse = np.flatnonzero(index == number), block.designs[number].design.radiated
    start, window = round(delay), block.samples.shape[-1]
    first, last = max(start, 0), min(start + pulse.shape[1], window)
    if last - first < pulse.shape[1] / 4:
        return block
    leakage = _delayed(pulse, delay - start)[:, first - start : last - start]
    heard = block.samples[..., first:last]
    outputs = np.vecdot(leakage, heard).reshape(len(index), -1).astype(complex)
    power = np.vecdot(outputs, outputs).real + 1e-300
    usual = sent[power[sent].argsort()[len(sent) // 2]]
    # A pulse that a burst has hit counts for less, the harder it was hit.
    weights = (index == number) * np.minimum(_BURST * power[usual] / power, 1)
    series = outputs @ outputs[usual].conj() * weights / power[usual]
    turn = slowest_turn(series[sent[0] : sent[-1] + 1, None])
    step_m = turn * LIGHT_SPEED / (2 * np.pi * sum(config.array.span_hz))
    slow = abs(step_m) < (settings.min_speed_mps or 0) * settings.pulse_interval_s
    if abs(turn) * len(index) < _HARMLESS or not (apart or slow):
        return block
    back = np.exp(-1j * turn * np.arange(len(index))).astype(np.complex64)
    if _share(leakage, np.tensordot(back * weights, heard, 1)) < _LEAKAGE_SHARE:
        return block
    return replace(block, samples=block.samples * back[:, None, None, None])


def _delayed(pulse: ComplexArray, fraction: float) -> ComplexArray:
    """Return the pulse (M, L), later by a fraction of a sample."""
    if fraction:
        size = scipy.fft.next_fast_len(2 * pulse.shape[1])
        shift = np.exp(-2j * np.pi * fraction * np.arange(size) / size)
        pulse = scipy.fft.ifft(scipy.fft.fft(pulse, size) * shift)[:, : pulse.shape[1]]
    return pulse.astype(np.complex64)


def _share(pulse: ComplexArray, heard: ComplexArray) -> float:
    """Return how much of `heard` (N, M, times) is the pulse (M, times), at any gain in each."""
    energy: FloatArray = np.maximum(np.sum(np.abs(pulse) ** 2, axis=1), 1e-30)
    matched = np.sum(np.abs(np.vecdot(pulse, heard).astype(complex)) ** 2 / energy)
    return float(matched / max(np.sum(np.abs(heard.astype(complex)) ** 2), 1e-300))
