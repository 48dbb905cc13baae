"""NumPy's headers and archive members, with each size checked before it is believed."""

import io
import math
import tokenize
import warnings
import zipfile
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from ..limits import require_plausible_packing

_DAMAGE = (ValueError, SyntaxError, TypeError, LookupError, RecursionError, tokenize.TokenError)
_MOST_HEADER_BYTES = 10_000  # NumPy's own limit, which it applies only after reading


class ArrayHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(file: IO[bytes]) -> ArrayHeader:
    """Read a .npy header, and leave the file at the first value."""
    try:
        first = npy.read_magic(file) == (1, 0)
        field = file.read(2 if first else 4)
        if (length := int.from_bytes(field, "little")) > _MOST_HEADER_BYTES:
            raise ValueError(f"it claims {length} bytes, and the limit is {_MOST_HEADER_BYTES}")
        parse = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            return ArrayHeader(*parse(io.BytesIO(field + file.read(length))))
    except _DAMAGE as error:
        raise InputError(
            f"expected a NumPy header, but it is truncated or damaged ({str(error)[:100]}). "
            "Copy or save the file again."
        ) from error


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open the array `name` of a .npz file."""
    info = archive.getinfo(f"{name}.npy")
    # zipfile unpacks the other methods without a bound, however little is asked for.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(
            f"`{name}` is packed by a method that NumPy does not use. "
            "Save it with numpy.savez or numpy.savez_compressed."
        )
    return archive.open(info)


def check_member(archive: zipfile.ZipFile, name: str, header: ArrayHeader) -> None:
    """Refuse an array that its member of the archive cannot hold, before any is unpacked."""
    info = archive.getinfo(f"{name}.npy")
    if header.data_bytes > info.file_size:
        raise InputError(
            f"truncated: expected {header.data_bytes} bytes for `{name}`, {header.dtype} "
            f"{header.shape}, but found {info.file_size} with its header. Copy or save it again."
        )
    require_plausible_packing(info.compress_size, header.data_bytes, f"`{name}` {header.shape}")
