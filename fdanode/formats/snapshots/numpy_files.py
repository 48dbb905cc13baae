"""NumPy's .npy and .npz files, read a block at a time. Nothing is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any, Literal, cast

import numpy as np

from ...arrays import ComplexArray
from ...errors import InputError
from ...limits import require_memory
from ...processing.simd.memory import recycled
from ..npy import ArrayHeader, check_member, open_member, read_header
from .layout import BlockLayout
from .schedule import SCHEDULE_NAMES, BlockSchedule, check_stored, origin_of

_DAMAGED_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def read_npy(path: Path, layout: BlockLayout) -> Iterator[ComplexArray]:
    """Yield the blocks of a .npy file."""
    with path.open("rb") as file:
        yield from _blocks(file, layout, path)


def whole_npy(path: Path, check: Callable[[tuple[int, ...], np.dtype[Any]], None]) -> ComplexArray:
    """Return the array of a .npy file, once `check` has passed its shape and type."""
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file)
        check(shape, dtype)
        return _read(file, shape, dtype, "F" if fortran else "C", 0, shape)


def read_npz(path: Path, layout: BlockLayout) -> Iterator[ComplexArray]:
    """Yield the blocks of the snapshot array in a .npz file."""
    with _archive(path) as (archive, headers):
        name = layout.choose({name: header[0] for name, header in headers.items()})
        layout.size(headers[name].shape, headers[name].dtype)
        check_member(archive, name, headers[name])
        with open_member(archive, name) as member:
            yield from _blocks(member, layout, None)


def npz_schedule(path: Path, layout: BlockLayout) -> BlockSchedule:
    """Return the times and design indices that a .npz file has beside its snapshots."""
    with _archive(path) as (archive, headers):
        shape, _, dtype = headers[layout.choose({name: each[0] for name, each in headers.items()})]
        size, arrays = layout.size(shape, dtype), {}
        for name in headers.keys() & set(SCHEDULE_NAMES):
            with open_member(archive, name) as member:
                shape, fortran, dtype = read_header(member)
                check_stored(name, shape, dtype)
                check_member(archive, name, headers[name])
                arrays[name] = _read(member, shape, dtype, "F" if fortran else "C", 0, shape)
        return BlockSchedule.checked(size, origin_of(headers), **arrays)


@contextmanager
def _archive(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, ArrayHeader]]]:
    try:
        with zipfile.ZipFile(path) as archive:
            headers = {}
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with open_member(archive, name.removesuffix(".npy")) as member:
                        headers[name.removesuffix(".npy")] = read_header(member)
            yield archive, headers
    except _DAMAGED_ARCHIVE as error:
        raise InputError(
            f"expected a whole .npz archive, but it is truncated or damaged ({error}). "
            "Copy or save it again."
        ) from error


def _blocks(file: IO[bytes], layout: BlockLayout, path: Path | None) -> Iterator[ComplexArray]:
    shape, fortran, dtype = header = read_header(file)
    (count, _), axis = layout.size(shape, dtype), layout.blocks_axis(shape)
    order: Literal["C", "F"] = "F" if fortran else "C"
    total = header.data_bytes
    if count == 1 or axis == (len(shape) - 1 if fortran else 0):
        block = tuple(size for at, size in enumerate(shape) if at != axis)
        for index in range(count):
            yield _read(file, block, dtype, order, index * total // count, shape)
        return
    # Otherwise every block is spread over the whole file.
    if path is None:
        what = f"an array {shape} whose blocks are interleaved, and which is read whole,"
        require_memory(2 * total, what, "Save it as .npy.")
        whole = _read(file, shape, dtype, order, 0, shape)
    elif (found := path.stat().st_size - file.tell()) < total:
        raise _truncated(shape, dtype, found)
    else:
        whole = np.memmap(path, dtype, "r", file.tell(), shape, order)
    yield from map(np.array, layout.split(whole))


def _read(
    file: IO[bytes],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Any,
    done: int,
    whole_shape: tuple[int, ...],
) -> ComplexArray:
    data = recycled((math.prod(shape) * dtype.itemsize,), np.uint8)
    if (found := cast(BufferedIOBase, file).readinto(data.data)) < len(data):
        raise _truncated(whole_shape, dtype, done + found)
    return data.view(dtype).reshape(shape, order=order)


def _truncated(shape: tuple[int, ...], dtype: np.dtype[Any], found: int) -> InputError:
    return InputError(
        f"truncated: expected {math.prod(shape) * dtype.itemsize} bytes of samples for {dtype} "
        f"{shape}, but found {found}. Copy or record it again."
    )
