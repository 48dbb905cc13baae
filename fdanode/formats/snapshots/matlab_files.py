"""MATLAB's .mat files. The axes are as `size` shows them in MATLAB."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from ...arrays import ComplexArray
from ...errors import InputError
from ...limits import require_memory, require_plausible_packing
from .layout import BlockLayout
from .schedule import SCHEDULE_NAMES, BlockSchedule, check_stored, origin_of

_DAMAGED = (OSError, ValueError, TypeError, IndexError, KeyError, RuntimeError, zlib.error)


def read_mat(path: Path, layout: BlockLayout) -> Iterator[ComplexArray]:
    """Yield the blocks of a file of any version from 5 to 7.3, or of plain HDF5."""
    with open_matlab(path) as file:
        yield from file.blocks(layout.choose(file.shapes), layout)


def mat_schedule(path: Path, layout: BlockLayout) -> BlockSchedule:
    """Return the times and design indices that a file has beside its snapshots."""
    with open_matlab(path) as file:
        shapes, origin = file.shapes, origin_of(file.shapes)
        if not (names := shapes.keys() & set(SCHEDULE_NAMES)):
            return BlockSchedule(origin=origin)
        for name in names:
            check_stored(name, shapes[name], np.dtype(float))
        size = layout.size(shapes[layout.choose(shapes)], np.dtype(complex))
        return BlockSchedule.checked(size, origin, **{name: file.whole(name) for name in names})


@contextmanager
def open_matlab(path: Path) -> Iterator["_Version5 | _Hdf5"]:
    """Open a file, to see its arrays' `shapes` before any is read."""
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                yield _Hdf5(file)
        else:
            yield _Version5(path)
    except InputError:
        raise
    except (*_DAMAGED, scipy.io.matlab.MatReadError) as error:
        raise InputError(
            f"expected a whole MATLAB file, but it is truncated or damaged ({error}). "
            "Copy or save it again."
        ) from error


class _Version5:
    def __init__(self, path: Path) -> None:
        self._path, listed = path, scipy.io.whosmat(path, appendmat=False)
        self.shapes: dict[str, tuple[int, ...]] = {name: shape for name, shape, _ in listed}
        self._kinds = {name: kind for name, _, kind in listed}

    def whole(self, name: str) -> NDArray[Any]:
        kind, shape = self._kinds[name], self.shapes[name]
        if kind not in ("single", "double", "logical") and "int" not in kind:
            raise InputError(f"expected {name!r} to be an array of numbers, but found a {kind}.")
        require_memory(
            32 * math.prod(shape),
            f"an array {shape} in a version 5 file, which is read whole,",
            "Save it with -v7.3, which is read a block at a time.",
        )
        least_bytes = math.prod(shape) * {"double": 8, "single": 4}.get(kind, 1)
        require_plausible_packing(self._path.stat().st_size, least_bytes, f"{name!r} {shape}")
        loaded = scipy.io.loadmat(self._path, appendmat=False, variable_names=[name])
        return np.asarray(loaded[name])

    def blocks(self, name: str, layout: BlockLayout) -> Iterator[ComplexArray]:
        if self._kinds[name] in ("single", "double"):
            layout.size(self.shapes[name], np.dtype(complex))
        whole = self.whole(name)
        layout.size(whole.shape, whole.dtype)
        return layout.split(whole)


class _Hdf5:
    def __init__(self, file: Any) -> None:
        # A link could lead into another file, so only arrays stored here count.
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        self._arrays = {name: file[name] for name in own if isinstance(file[name], h5py.Dataset)}
        self.shapes: dict[str, tuple[int, ...]] = {
            name: tuple(array.shape or ())[:: -1 if _reversed(array) else 1]
            for name, array in self._arrays.items()
        }

    def whole(self, name: str) -> NDArray[Any]:
        array = self._arrays[name]
        if array.dtype.kind not in "biufc" and not _paired(array):
            raise InputError(f"expected {name!r} to hold numbers, but found {array.dtype}.")
        _check_packing(name, array)
        return _part(array, ())

    def blocks(self, name: str, layout: BlockLayout) -> Iterator[ComplexArray]:
        array, shape = self._arrays[name], self.shapes[name]
        count, _ = layout.size(shape, np.dtype(complex) if _paired(array) else array.dtype)
        _check_packing(name, array)
        axis = layout.blocks_axis(shape)
        for index in range(count):
            yield _part(array, [index if at == axis else slice(None) for at in range(len(shape))])


def _check_packing(name: str, array: Any) -> None:
    require_plausible_packing(array.id.get_storage_size(), array.nbytes, repr(name))


def _reversed(array: Any) -> bool:
    """MATLAB stores its axes in reverse."""
    return "MATLAB_class" in array.attrs or array.file.userblock_size >= 512


def _paired(array: Any) -> bool:
    return bool(array.dtype.names == ("real", "imag"))


def _part(array: Any, place: Any) -> NDArray[Any]:
    backwards = _reversed(array)
    part = np.asarray(array[tuple(place[::-1] if backwards else place)])
    if _paired(array):
        pairs, part = part, np.empty(part.shape, np.result_type(part["real"], np.complex64))
        part.real, part.imag = pairs["real"], pairs["imag"]
    return part.T if backwards else part
