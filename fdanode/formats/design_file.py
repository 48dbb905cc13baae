"""Design files: a NumPy `.npz` of `waveforms`, `weights`, `format_version` and `scenario`.

The scenario is JSON text. Only the first two arrays are required, and nothing is unpickled.
"""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import ValidationError

from ..arrays import ComplexArray
from ..errors import InputError
from ..limits import MAX_CONFIG_BYTES, MAX_PULSE_SAMPLES, MAX_TRANSMITTERS
from ..model.pulse import Design
from ..model.scenario import Scenario
from .atomic import atomic_write
from .npy import open_member, read_header
from .version import check_version

FORMAT_VERSION = 1

_CURE = "`fdanode design CONFIG --out FILE` writes one."
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def save_design(path: str | Path, design: Design, scenario: Scenario) -> None:
    """Write a design, and the scenario that it was made for, whole or not at all.

    >>> import tempfile
    >>> from fdanode import Scenario, reference_design, save_design
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_design(f"{folder}/pulse.npz", reference_design(Scenario()), Scenario())
    """
    with atomic_write(path) as file:
        np.savez(
            file,
            waveforms=np.asarray(design.waveforms, dtype=complex),
            weights=np.asarray(design.weights, dtype=complex),
            format_version=FORMAT_VERSION,
            scenario=scenario.model_dump_json(include=set(Scenario.model_fields)),
        )


def load_design(path: str | Path, scenario: Scenario | None = None) -> Design:
    """Read a design. With a scenario, its shapes must be the scenario's.

    >>> import tempfile
    >>> from fdanode import load_design
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/pulse.npz", waveforms=np.full((2, 8), 0.25), weights=[1, 1])
    ...     load_design(f"{folder}/pulse.npz").waveforms.shape
    (2, 8)
    """
    with _open(path) as archive:
        waveforms = _numbers(path, archive, "waveforms", (MAX_TRANSMITTERS, MAX_PULSE_SAMPLES))
        weights = _numbers(path, archive, "weights", (MAX_TRANSMITTERS,))
    if len(weights) != len(waveforms):
        raise InputError(
            f"{path}: {len(waveforms)} waveforms, but {len(weights)} weights. "
            "`waveforms` must be (transmitters, samples), with one weight for each row."
        )
    if scenario is not None:
        channels, samples = scenario.array.transmitters, scenario.waveform.samples
        if waveforms.shape != (channels, samples):
            raise InputError(
                f"{path}: {len(waveforms)} waveforms of {waveforms.shape[1]} samples, but the "
                f"configuration has array.transmitters = {channels} and waveform.samples = "
                f"{samples}. Use the configuration that the design was made for."
            )
    design = Design(waveforms, weights)
    with np.errstate(all="ignore"):
        energy = np.sum(np.abs(design.radiated) ** 2)
    if not 0 < energy < math.inf:
        raise InputError(f"{path}: the design radiates an energy of {energy:g}. Scale it to 1.")
    return design


def load_design_scenario(path: str | Path) -> Scenario | None:
    """Return the scenario stored with a design, or None if the file holds none."""
    with _open(path) as archive:
        if "scenario.npy" not in archive.namelist():
            return None
        text = _read(path, archive, "scenario", "U", ()).item()
    try:
        return Scenario.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "its text"
        raise InputError(
            f"{path}: the stored scenario is not valid, at {key}: {first['msg']}. "
            "Make the design again."
        ) from error


@contextmanager
def _open(path: str | Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_version(path, archive)
            yield archive
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read the design: {error.strerror}. {_CURE}") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path}: not a .npz design file, or a damaged one ({error}). {_CURE}"
        ) from error


def _check_version(path: str | Path, archive: zipfile.ZipFile) -> None:
    if "format_version.npy" in archive.namelist():
        version = _read(path, archive, "format_version", "iufU", ()).item()
        check_version(path, "design", version, FORMAT_VERSION, "make the design again")


def _numbers(
    path: str | Path, archive: zipfile.ZipFile, name: str, largest: tuple[int, ...]
) -> ComplexArray:
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"{path}: no array named `{name}`, so it is not a design. {_CURE}")
    values = np.ascontiguousarray(_read(path, archive, name, "iufc", largest), dtype=complex)
    if not np.isfinite(values).all():
        raise InputError(f"{path}: `{name}` holds NaN or infinity. Make the design again.")
    return values


def _read(
    path: str | Path, archive: zipfile.ZipFile, name: str, kinds: str, largest: tuple[int, ...]
) -> NDArray[Any]:
    """Read one array, once its header shows an allowed type and size."""
    try:
        with open_member(archive, name) as member:
            shape, _, dtype = read_header(member)
    except InputError as error:
        raise InputError(f"{path}: a damaged design file: {error}") from error
    with open_member(archive, name) as member:
        if dtype.kind not in kinds or dtype.itemsize > 4 * MAX_CONFIG_BYTES:
            raise InputError(f"{path}: `{name}` has the wrong type, {dtype}. {_CURE}")
        if len(shape) != len(largest) or not all(
            1 <= size <= most for size, most in zip(shape, largest, strict=True)
        ):
            raise InputError(
                f"{path}: `{name}` has shape {shape}, but needs {len(largest)} axes, none empty, "
                f"within the limit of {largest}. {_CURE}"
            )
        return npy.read_array(member, allow_pickle=False)
