"""The phase that all still echoes share, when the transmitters' oscillator is not the receivers'.

Pulse p then holds exp(j·ω·p) times what it would. Leakage and ground make a line at ω in

    S(ω) = Σ_i |Σ_p w_p·x_pi·exp(−jωp)|²

for any features x (pulses, features) of the echoes, under Hann's taper w.
"""

import math

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray, IntArray, median
from ...compiled import kernel
from ...config.schema import Config
from ...model.steering import LIGHT_SPEED
from ..health import CheckedBlock
from ..summaries import rising_order
from .chains import Calibration

_PADDING = 4
_SIGMAS = 10
_LINE_SHARE = 0.03
# Over a block, in radians. The clutter filter takes a smaller turn out by itself.
_HARMLESS = 0.003
_TURN_SIGMAS = 5
# An echo two samples or more from range zero matches the leakage far less than this.
_LEAKAGE_SHARE = 0.3
_BURST = 1.5
_CHANCE = 2.5


def slowest_turn(features: ComplexArray, share: float = _LINE_SHARE) -> float:
    """Return ω of the slowest line with this `share` of the strongest, or 0 if all is noise.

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
    least = np.maximum(np.maximum(ring[:-2], ring[2:]), max(floor, share * power.max()))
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
    number = int(np.bincount(index[index >= 0]).argmax()) if len(block.designs) > 1 else 0
    pulse, start = block.designs[number].design.radiated, round(delay)
    first, last = max(start, 0), min(start + pulse.shape[1], block.samples.shape[-1])
    if last - first < pulse.shape[1] / 4:
        return block
    part = slice(first - start, last - start)
    sent, replica = (index == number).nonzero()[0], pulse[:, part].astype(np.complex64)
    series, weights = _leakage(block.samples, replica, first, sent)
    if not _may_turn(series):
        return block
    turn = slowest_turn(series[:, None], share=1)
    step_m = turn * LIGHT_SPEED / (2 * np.pi * sum(config.array.span_hz))
    slow = abs(step_m) < (settings.min_speed_mps or 0) * settings.pulse_interval_s
    if abs(turn) * len(index) < _HARMLESS or not (apart or slow):
        return block
    back = np.exp(-1j * turn * np.arange(len(index))).astype(np.complex64)
    run = slice(sent[0], sent[-1] + 1)
    still = np.tensordot(back[run] * weights, block.samples[run, ..., first:last], 1)
    if _share(_delayed(pulse, delay - start)[:, part], still) < _LEAKAGE_SHARE:
        return block
    return block.with_samples(block.samples * back[:, None, None, None])


@kernel
def _leakage(
    samples: ComplexArray, pulse: ComplexArray, first: int, sent: IntArray
) -> tuple[ComplexArray, FloatArray]:
    """Return the leakage against a usual pulse's, from the first pulse `sent` to the last.

    A pulse that a burst has hit counts for less, the harder it was hit. The weights come second.
    """
    (_, receivers, channels, _), length = samples.shape, np.uint64(pulse.shape[1])
    outputs, power = np.zeros((len(sent), receivers * channels), np.complex128), np.zeros(len(sent))
    for k in range(len(sent)):
        for path in range(receivers * channels):
            n, m, total = np.uint64(path // channels), np.uint64(path % channels), np.complex64(0)
            for i in range(length):
                total += (
                    samples[np.uint64(sent[k]), n, m, np.uint64(first) + i]
                    * pulse[m, i].conjugate()
                )
            outputs[k, path] = total
            power[k] += outputs[k, path].real ** 2 + outputs[k, path].imag ** 2
    usual = rising_order(power)[(len(power) - 1) // 2]
    series = np.zeros(sent[-1] - sent[0] + 1, np.complex128)
    weights = np.zeros(len(series))
    for k in range(len(sent) if power[usual] else 0):
        at = sent[k] - sent[0]
        weights[at] = (_BURST * power[usual] / max(power[k], _BURST * power[usual])) ** 3
        for path in range(receivers * channels):
            series[at] += outputs[k, path] * outputs[usual, path].conjugate()
        series[at] *= weights[at] / power[usual]
    return series, weights


@kernel
def _may_turn(series: ComplexArray) -> bool:
    """Tell at little cost that a block holds no leakage, or one that turns by noise alone."""
    count, energy, step = len(series), 1e-300, 0j
    for p in range(count):
        energy += abs(series[p]) ** 2
        step += series[p] * series[p - 1].conjugate() if p else 0
    if abs(step) <= min(_CHANCE / math.sqrt(count), 0.5) * energy:
        return False
    early, late, size, jitter, steps = 0j, 0j, 0.0, 0.0, 1e-300
    for p in range(count):
        tapered = series[p] * math.sin(math.pi * (p + 1) / (count + 1)) ** 2
        early, late = early + tapered * (count - 1 - p), late + tapered * p
        change = series[p] * series[p - 1].conjugate() * step.conjugate() if p else 0j
        size += abs(tapered) * (count - 1) / 2
        jitter, steps = jitter + change.imag**2, steps + abs(change) ** 2
    # The centres of these sums lie 1/7.6 of the block apart. With a variance σ² in each pulse's
    # phase, that of the turn over the block is 28·σ²/count, and a step's is 2σ².
    turn, error = late * early.conjugate(), math.sqrt(14 * jitter / steps / count)
    least = max(_TURN_SIGMAS * error, _HARMLESS)
    return abs(turn) < size**2 / 2 or 7.6 * abs(turn.imag) > least * turn.real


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
