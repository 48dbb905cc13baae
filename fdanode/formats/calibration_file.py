"""Calibration files: JSON with the array, and each chain's gain, phase and delay.

A chain's phase is stated in the middle of what it carries: its own channel for a transmitter, and
the whole span for a receiver. That is where it is measured best.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..limits import MAX_CONFIG_BYTES, MAX_RECEIVERS, MAX_TRANSMITTERS
from ..model.scenario import Array
from ..processing.calibration.chains import Calibration
from .atomic import atomic_write
from .version import check_version

FORMAT_VERSION = 1

_CURE = "`fdanode calibrate` writes one."


class _Record(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class StoredChain(_Record):
    """One chain, as the file and the command state it."""

    gain_db: float = Field(ge=-100, le=100)
    phase_deg: float
    delay_s: float = Field(ge=-10, le=10)


class StoredCalibration(_Record):
    """The whole file."""

    format_version: int
    carrier_hz: float
    frequency_increment_hz: float
    spacing_m: float
    residual_db: float | None = None
    unix_time_s: float | None = None
    oscillator_offset_hz: float = 0.0
    transmitters: list[StoredChain] = Field(min_length=1, max_length=MAX_TRANSMITTERS)
    receivers: list[StoredChain] = Field(min_length=1, max_length=MAX_RECEIVERS)


def stored_form(calibration: Calibration, array: Array) -> StoredCalibration:
    """Return a calibration in decibels and degrees, with the array that it holds for."""
    centred = calibration.tx_gain * _to_own_channel(array, calibration.tx_delay_s)
    return StoredCalibration(
        format_version=FORMAT_VERSION,
        **_tuning(array),
        residual_db=calibration.residual_db,
        unix_time_s=calibration.unix_time_s,
        oscillator_offset_hz=calibration.oscillator_offset_hz,
        transmitters=_chains(centred, calibration.tx_delay_s),
        receivers=_chains(calibration.rx_gain, calibration.rx_delay_s),
    )


def save_calibration(path: str | Path, calibration: Calibration, array: Array) -> None:
    """Write a calibration, whole or not at all."""
    with atomic_write(path) as file:
        file.write(stored_form(calibration, array).model_dump_json(indent=2).encode() + b"\n")


def load_calibration(path: str | Path, array: Array) -> Calibration:
    """Read a calibration, which must have been measured on `array`."""
    stored = _read(path)
    found = {
        "transmitters": len(stored.transmitters),
        "receivers": len(stored.receivers),
        **{key: getattr(stored, key) for key in _tuning(array)},
    }
    expected = {"transmitters": array.transmitters, "receivers": array.receivers, **_tuning(array)}
    for key, value in expected.items():
        if not math.isclose(found[key], value, rel_tol=1e-3 if key == "spacing_m" else 1e-12):
            raise InputError(
                f"{path}: expected a calibration for array.{key} = {value:.12g}, but this one was "
                f"measured with {found[key]:.12g}. Run `fdanode calibrate` on this array."
            )
    tx_gain, tx_delay_s = _arrays(stored.transmitters)
    rx_gain, rx_delay_s = _arrays(stored.receivers)
    tx_gain = tx_gain / _to_own_channel(array, tx_delay_s)
    return Calibration(
        tx_gain,
        rx_gain,
        tx_delay_s,
        rx_delay_s,
        stored.residual_db,
        stored.unix_time_s,
        stored.oscillator_offset_hz,
    )


def _read(path: str | Path) -> StoredCalibration:
    try:
        with Path(path).open("rb") as file:
            content = json.loads(file.read(MAX_CONFIG_BYTES))
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the calibration: {error.strerror}. {_CURE}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a calibration in JSON ({error}). {_CURE}") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if version is None:
        raise InputError(f"{path}: it has no format_version, so it is no calibration. {_CURE}")
    check_version(path, "calibration", version, FORMAT_VERSION, "calibrate again")
    try:
        return StoredCalibration.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: at {place}: {first['msg']}. {_CURE}") from error


def _tuning(array: Array) -> dict[str, float]:
    return {
        "carrier_hz": array.carrier_hz,
        "frequency_increment_hz": array.frequency_increment_hz,
        "spacing_m": array.element_spacing_m,
    }


def _to_own_channel(array: Array, delay_s: FloatArray) -> ComplexArray:
    channels = np.arange(array.transmitters) - (array.transmitters - 1) / 2
    return np.asarray(np.exp(-2j * np.pi * channels * array.frequency_increment_hz * delay_s))


def _chains(gains: ComplexArray, delays_s: FloatArray) -> list[StoredChain]:
    return [
        StoredChain(
            gain_db=20 * math.log10(abs(gain)),
            phase_deg=float(np.angle(gain, deg=True)),
            delay_s=float(delay_s),
        )
        for gain, delay_s in zip(gains, delays_s, strict=True)
    ]


def _arrays(chains: Sequence[StoredChain]) -> tuple[ComplexArray, FloatArray]:
    gain_db, phase_deg, delay_s = np.transpose(
        [[c.gain_db, c.phase_deg, c.delay_s] for c in chains]
    )
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), delay_s
