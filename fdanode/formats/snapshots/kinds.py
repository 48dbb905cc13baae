"""Telling the formats of arrays apart, and putting a file's name before its faults."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from ...errors import InputError

_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")


def file_kind(path: Path) -> Literal["npy", "npz", "mat", "sigmf"] | bytes:
    """Return a file's format, or its first bytes if it has none of these."""
    if path.suffix.lower() in _SIGMF_SUFFIXES:
        return "sigmf"
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        return "sigmf"
    if path.exists() and not path.is_file():
        raise InputError(
            "expected a recording, but it is not a regular file, nor a recorded folder."
        )
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK"):
        return "npz"
    return "mat" if start.startswith((b"MATLAB", b"\x89HDF")) else start


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in reading as bad input, with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{error.filename or path}: cannot read it: {reason}.") from error
