"""The pulse that a lab really sent: complex (transmitters, samples) as .npy, .mat or SigMF."""

import logging
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...config.schema import Config
from ...errors import InputError
from ...limits import require_memory
from ...processing.front_end import OwnPulse
from ...transmit.interpolation import Rendering
from .kinds import file_kind, naming
from .numpy_files import whole_npy

_log = logging.getLogger("fdanode.snapshots")

_FACTS = ("sample_rate_hz", "centre_hz", "start_sample")
_WORKING_BYTES_PER_SAMPLE = 200


def load_pulse(given: ArrayLike | str | PathLike[str], config: Config) -> OwnPulse:
    """Return the pulse in a file or an array.

    It is sampled as the snapshots are, and starts at time 0, unless its file says otherwise.
    """
    if not isinstance(given, str | PathLike):
        return _pulse(np.asarray(given), {}, config)
    path = Path(given)
    with naming(path):
        kind = file_kind(path)
        if kind == "npy":
            return _pulse(whole_npy(path, _check), {}, config)
        if kind == "mat":
            return _pulse(*_from_matlab(path), config)
        if kind == "sigmf":
            return _pulse(*_from_sigmf(path), config)
        raise InputError(
            "expected a pulse as a .npy, .mat or SigMF file. "
            + ("Give a design with --design." if kind == "npz" else "Save it as one of those.")
        )


def _check(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind != "c" or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"expected a complex pulse of shape (transmitters, samples), but found {dtype} {shape}."
            + " Combine I and Q as I + 1j·Q, and save that." * (dtype.kind != "c")
        )
    needed = _WORKING_BYTES_PER_SAMPLE * math.prod(shape)
    require_memory(needed, f"a pulse of shape {shape}", "Cut the recording down to one pulse.")


def _from_matlab(path: Path) -> tuple[NDArray[Any], dict[str, float]]:
    from .matlab_files import open_matlab

    with open_matlab(path) as file:
        large = [name for name, shape in file.shapes.items() if math.prod(shape) > 1]
        named = [name for name in ("pulse", "samples") if name in large] or large
        if len(named) != 1 and "pulse" not in named:
            raise InputError(
                "expected an array named 'pulse', or just one array, but found "
                f"{', '.join(map(repr, large[:8])) or 'none'}. Save it under that name."
            )
        _check(file.shapes[named[0]], np.dtype(complex))
        facts = {name: file.whole(name) for name in _FACTS if file.shapes.get(name) in ((), (1, 1))}
        if any(each.dtype.kind not in "iuf" for each in facts.values()):
            raise InputError(f"expected {' and '.join(facts)} to be real numbers.")
        return file.whole(named[0]), {name: float(each.item()) for name, each in facts.items()}


def _from_sigmf(path: Path) -> tuple[NDArray[Any], dict[str, float]]:
    from .sigmf_files import open_snapshots

    with open_snapshots(path) as recording:
        if recording.truncation:
            raise InputError(f"{recording.truncation} Copy or record it again.")
        first, stop = recording.captures[0], recording.captures[-1].stop
        shape = stop - first.start, recording.encoding.channels
        _check(shape, np.dtype(complex))
        samples, _ = recording.encoding.decode_all(b"".join(recording.chunks(first.start, stop)))
    told = recording.rate_hz, first.centre_hz or None, recording.start_sample
    facts = {name: value for name, value in zip(_FACTS, told, strict=True) if value is not None}
    return samples.reshape(shape).T, facts


def _pulse(stored: NDArray[Any], facts: Mapping[str, float], config: Config) -> OwnPulse:
    _check(stored.shape, stored.dtype)
    array, settings = config.array, config.processing
    samples = np.atleast_2d(stored).astype(complex)
    samples = samples if len(samples) == array.transmitters else samples.T
    if len(samples) != array.transmitters:
        raise InputError(
            f"expected a pulse with one row for each of array.transmitters, {array.transmitters}, "
            f"but found shape {stored.shape}."
        )
    parts = np.abs([samples.real, samples.imag])
    if not 0 < parts.max() < math.inf:
        raise InputError("expected a pulse, but its samples are all zero, or some are not finite.")
    samples /= parts.max()
    rate_hz = facts.get("sample_rate_hz", settings.wideband_rate_hz)
    if rate_hz is None:
        _log.warning("No processing.wideband_rate_hz: the pulse is taken to be in channels, at Δf.")
    if rate_hz is None or (rate_hz == array.frequency_increment_hz and array.transmitters > 1):
        return OwnPulse.in_channels(samples)
    usual_hz = settings.wideband_centre_hz
    centre_hz = facts.get("centre_hz", sum(array.span_hz) / 2 if usual_hz is None else usual_hz)
    start = facts.get("start_sample", 0)
    if not (0 < rate_hz <= 1e13 and math.isfinite(centre_hz) and 0 <= start < samples.shape[1]):
        raise InputError(
            f"expected a rate, a centre and a start within the pulse, but found {rate_hz:g} "
            f"samples a second, {centre_hz:g} Hz and sample {start:g}. Mend the file."
        )
    return OwnPulse.wideband(Rendering(samples, rate_hz, centre_hz, round(start), 1.0), array)
