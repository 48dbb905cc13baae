"""Floor files: a measured floor as one JSON object, and the detector that a configuration names."""

from pathlib import Path

import msgspec
import numpy as np

from ..config.sensing import SensingSettings
from ..errors import InputError
from ..limits import MAX_SWEEP_BINS
from ..sensing.detector import Detector
from ..sensing.measured import RECORD_AGAIN, MeasuredFloor
from ..sensing.memory import Decibels, Hertz, Memory, Receiver, Width
from .atomic import atomic_write
from .version import check_version

FORMAT, FORMAT_VERSION = "fdanode floor", 1

_MOST_BYTES = 64 * MAX_SWEEP_BINS


class _Preamble(msgspec.Struct):
    format: str
    version: object


class _File(_Preamble):
    receiver: Receiver
    frequency_hz: list[Hertz]
    bin_width_hz: list[Width]
    floor_db: list[Decibels]
    spur_bins: list[int]


def open_detector(sensing: SensingSettings, memory: Memory | None = None) -> Detector:
    """Return the configured detector, with its measured floor and what an earlier one knew."""
    path = sensing.detector.floor_path
    measured = None if path is None else load_floor(path)
    return Detector(sensing.detector, Receiver.of(sensing), measured, memory)


def save_floor(path: str | Path, floor: MeasuredFloor) -> None:
    """Write a floor, whole or not at all."""
    columns = floor.frequency_hz, floor.bin_width_hz, floor.floor_db.round(2)
    frequency_hz, width_hz, floor_db = (column.tolist() for column in columns)
    spurs = np.flatnonzero(floor.spur).tolist()
    stored = _File(FORMAT, FORMAT_VERSION, floor.receiver, frequency_hz, width_hz, floor_db, spurs)
    with atomic_write(path) as file:
        file.write(msgspec.json.encode(stored) + b"\n")


def load_floor(path: str | Path) -> MeasuredFloor:
    """Read a floor file."""
    stored = _decode(path)
    frequency_hz, width_hz = np.array(stored.frequency_hz), np.array(stored.bin_width_hz)
    bins = len(frequency_hz)
    if not (0 < bins == len(width_hz) == len(stored.floor_db)):
        raise _damaged(path, "its three lists must have one entry for each bin")
    if (np.diff(frequency_hz) <= 0).any() or not width_hz.all():
        raise _damaged(path, "its frequencies must rise, and its bins have a width")
    if not all(0 <= index < bins for index in stored.spur_bins):
        raise _damaged(path, "a spur lies outside its bins")
    spur = np.zeros(bins, dtype=bool)
    spur[stored.spur_bins] = True
    floor_db, name = np.array(stored.floor_db), f"The measured floor {path}"
    return MeasuredFloor(stored.receiver, frequency_hz, width_hz, floor_db, spur, name)


def _decode(path: str | Path) -> _File:
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise _damaged(path, "it is not a regular file")
        if Path(path).stat().st_size > _MOST_BYTES:
            raise _damaged(path, f"it is larger than the limit of {_MOST_BYTES // 10**6} MB")
        data = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the measured floor: {error.strerror}. Correct "
            "sensing.detector.floor_path, or record one with `fdanode sense --save-floor`."
        ) from error
    try:
        heading = msgspec.json.decode(data, type=_Preamble)
        if heading.format == FORMAT:
            check_version(path, "floor", heading.version, FORMAT_VERSION, "record the floor again")
            return msgspec.json.decode(data, type=_File)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise _damaged(path, str(error)) from error
    raise _damaged(path, f"its format is {heading.format[:40]!r}")


def _damaged(path: str | Path, cause: str) -> InputError:
    return InputError(f"{path}: not a floor file, or a damaged one: {cause}. {RECORD_AGAIN}")
