"""Measuring every chain from a still reflector at a known range r and bearing θ.

The path from transmitter m to receiver n has the delay 2r/c − (m + n)·d·sinθ/c. What the fitted
echo shows beyond that is the chains'.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...config.schema import Config
from ...errors import InputError
from ...model.pulse import Design
from ...model.scenario import Array, ProtectedBand
from ...model.steering import LIGHT_SPEED
from ..compressing.replica import replica_spectrum
from ..values import Block
from .background import without_background
from .chains import Calibration
from .fit import ReflectorFit, fit_reflector
from .mean import PulseMean
from .place import STRONGER, Place
from .still import Replicas, StillEchoes

LEAST_SINR_DB = 20.0
"""At this SINR a chain's phase is good to 4°."""
DEAD_GAIN_DB = -20.0
WORST_RESIDUAL_DB = -18.0

_LEAST_ELEMENT_POWER = 1e-3
_DESIGNS_KEPT = 16

_Sent = tuple[Design, tuple[ProtectedBand, ...] | None, PulseMean]


@dataclass(frozen=True, eq=False)
class Measurement:
    """A calibration, and the SINR of the reflector in each transmitter (M,) and receiver (N,)."""

    calibration: Calibration
    tx_sinr_db: FloatArray
    rx_sinr_db: FloatArray
    pulses: int


def measure_chains(
    blocks: Iterable[Block],
    config: Config,
    range_m: float,
    angle_deg: float,
    background: Iterable[Block] | None = None,
    own_delay_s: float | None = None,
) -> Measurement:
    """Calibrate from the pulses of the design that `blocks` hold most of.

    `background` is the same bench and design without the reflector, and is subtracted.
    `own_delay_s` is the delay that all chains share, to within a sample, if it is known.
    """
    if not (0 <= range_m < math.inf and abs(angle_deg) <= 90):
        raise InputError(
            f"A reflector at {range_m:g} m and {angle_deg:g}° is nowhere. "
            "Give a range of 0 or more, and a bearing from −90° to 90°."
        )
    if own_delay_s is not None and not math.isfinite(own_delay_s):
        raise InputError(f"--own-delay-s is {own_delay_s:g}. Give the delay in seconds.")
    place = Place(config, range_m, own_delay_s)
    if background is None:
        place.require_clear_of_leakage()
    design, bands, mean = _commonest(blocks)
    _check_elements(design)
    if not mean.spectrum.any():
        raise InputError("The recording holds only zeros. Check the receivers and the window.")
    spectrum = partial(replica_spectrum, design, config, bands=bands)
    replicas = Replicas(spectrum, design.waveforms.shape[1], mean.spectrum.shape[-1])
    if background is None:
        echoes, room, stray = StillEchoes(mean.spectrum, mean.variance, replicas), None, 0.0
    else:
        other, _, empty = _commonest(background)
        if not _same(design, other) or empty.spectrum.shape != mean.spectrum.shape:
            raise InputError(
                "The background was recorded with another design or window than the reflector. "
                "Record both with the same."
            )
        new = without_background(mean, empty, replicas)
        echoes, stray = StillEchoes(new.spectrum, new.variance, replicas), new.stray
        room = StillEchoes(empty.spectrum, empty.variance, replicas)
    fit = fit_reflector(echoes, place.find(echoes, room))
    tx_sinr_db, rx_sinr_db = (_decibels(fit.sinr.sum(axis=axis)) for axis in (0, 1))
    _check_fit(fit, tx_sinr_db, rx_sinr_db)
    if (stray_db := float(_decibels(stray))) > WORST_RESIDUAL_DB:
        raise InputError(
            f"The background does not cancel: up to {stray_db:.1f} dB of the new echo may be "
            "leakage or ground. Record both again with no retuning and nothing else moved between "
            "them, or use a larger reflector further out."
        )
    calibration = replace(
        _chains(fit, config.array, range_m, angle_deg, place.nominal),
        oscillator_offset_hz=mean.turn / (2 * math.pi * config.processing.pulse_interval_s),
    )
    return Measurement(calibration, tx_sinr_db, rx_sinr_db, mean.count)


def _commonest(blocks: Iterable[Block]) -> _Sent:
    means: list[_Sent] = []
    for block in blocks:
        index = np.zeros(len(block.samples)) if block.design_index is None else block.design_index
        whole = np.isfinite(block.samples).all(axis=(1, 2, 3))
        for number, design in enumerate(block.designs):
            if not (used := whole & (index == number)).any():
                continue
            mean = next((mean for known, _, mean in means if _same(known, design)), None)
            if mean is None:
                bands = block.protected[number] if block.protected else None
                means.append((design, bands, mean := PulseMean()))
            elif mean.spectrum.shape != block.samples.shape[1:]:
                raise InputError("The blocks differ in length. Calibrate on blocks of one shape.")
            mean.add(block.samples, used)
        means = sorted(means, key=lambda each: -each[2].count)[:_DESIGNS_KEPT]
    if not means:
        raise InputError(
            "No pulse can be used: each was muted, or holds NaN or infinity. "
            "Calibrate while the radar transmits."
        )
    return means[0]


def _same(one: Design, other: Design) -> bool:
    return np.array_equal(one.radiated, other.radiated)


def _check_elements(design: Design) -> None:
    power = np.sum(np.abs(design.radiated) ** 2, axis=1)
    if off := _named("transmitter", power < _LEAST_ELEMENT_POWER * power.mean()):
        raise InputError(
            f"The design sends nothing from {off}, which therefore cannot be measured. Calibrate "
            'with a design that uses every element, such as one with design.mode = "waveforms".'
        )


def _check_fit(fit: ReflectorFit, tx_sinr_db: FloatArray, rx_sinr_db: FloatArray) -> None:
    kinds = {
        "transmitter": (tx_sinr_db, _decibels(np.abs(fit.tx_amplitude) ** 2)),
        "receiver": (rx_sinr_db, _decibels(np.abs(fit.rx_amplitude) ** 2)),
    }
    for kind, (sinr_db, gain_db) in kinds.items():
        # Noise alone gives a dead chain some gain, so beside a clear echo none at all is dead too.
        silent = (sinr_db < LEAST_SINR_DB / 2) & (sinr_db.max() > 1.5 * LEAST_SINR_DB - 5)
        faint = gain_db < gain_db[sinr_db.argmax()] + DEAD_GAIN_DB
        if sinr_db.max() >= LEAST_SINR_DB and (dead := _named(kind, silent | faint)):
            raise InputError(
                f"The chain of {dead} is dead: it shows the reflector "
                f"{sinr_db.max() - sinr_db[silent | faint].max():.0f} dB weaker than the best "
                f"{kind} does. Check its cable, amplifier and antenna. Elements count from 0."
            )
    for kind, (sinr_db, _) in kinds.items():
        if weak := _named(kind, sinr_db < LEAST_SINR_DB):
            raise InputError(
                f"The reflector is too weak: its SINR is down to {sinr_db.min():.1f} dB in {weak}, "
                f"and each chain needs {LEAST_SINR_DB:g} dB. {STRONGER}"
            )
    if (residual_db := float(_decibels(fit.residual))) > WORST_RESIDUAL_DB:
        raise InputError(
            f"The echo is not that of one reflector: the fit leaves {residual_db:.1f} dB of it, "
            f"and at most {WORST_RESIDUAL_DB:g} dB is allowed. Another echo shares its "
            "range. Move the reflector, or pass --background."
        )


def _chains(
    fit: ReflectorFit, array: Array, range_m: float, angle_deg: float, nominal: float
) -> Calibration:
    step_hz, middle_hz = array.frequency_increment_hz, sum(array.span_hz) / 2
    m, n = np.arange(array.transmitters), np.arange(array.receivers)
    offsets_hz = (m - m.mean()) * step_hz
    ahead_s = array.element_spacing_m * math.sin(math.radians(angle_deg)) / LIGHT_SPEED
    rx_delay_s = fit.rx_delay / step_hz + n * ahead_s
    shared_s = rx_delay_s.mean()
    tx_delay_s = (fit.tx_delay - nominal) / step_hz + m * ahead_s + shared_s
    path = (middle_hz + offsets_hz) * (2 * range_m / LIGHT_SPEED - m * ahead_s)
    tx_gain = _normalised(fit.tx_amplitude * np.exp(2j * np.pi * (path - offsets_hz * shared_s)))
    return Calibration(
        tx_gain * np.exp(2j * np.pi * offsets_hz * tx_delay_s),
        _normalised(fit.rx_amplitude * np.exp(-2j * np.pi * middle_hz * n * ahead_s)),
        tx_delay_s,
        rx_delay_s - shared_s,
        float(_decibels(fit.residual)),
    )


def _normalised(gains: ComplexArray) -> ComplexArray:
    """Scale to a mean power of 1, and turn the first to a phase of 0."""
    return np.asarray(gains / np.sqrt(np.mean(np.abs(gains) ** 2)) * abs(gains[0]) / gains[0])


def _named(kind: str, chosen: Iterable[bool]) -> str:
    numbers = [str(number) for number, each in enumerate(chosen) if each]
    return f"{kind}{'s' * (len(numbers) > 1)} {', '.join(numbers)}" if numbers else ""


def _decibels(power: FloatArray | float) -> FloatArray:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-20)))
