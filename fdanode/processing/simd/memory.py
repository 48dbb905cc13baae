"""Arrays that start on a cache line, so that no vector straddles two."""

import ctypes
import math
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
_RECYCLED_BYTES = (1 << 17, 1 << 26)

_spare: deque[NDArray[np.uint8]] = deque(maxlen=24)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros."""
    raw = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, _start(raw))


def recycled(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return an array that is not filled, in memory that nothing refers to any more.

    Fresh pages cost the system more than filling them costs a kernel.
    """
    count = math.prod(shape)
    size = count * np.dtype(dtype).itemsize + _CACHE_LINE
    if not _RECYCLED_BYTES[0] < size < _RECYCLED_BYTES[1]:
        return aligned(shape, dtype)
    raw = _take(size)
    # Every view keeps `whole` alive, since what it is made from is no array.
    whole = np.frombuffer(raw.data, dtype, count, _start(raw))
    weakref.finalize(whole, _spare.append, raw).atexit = False
    return whole.reshape(shape)


def _take(size: int) -> NDArray[np.uint8]:
    # Each step on a deque is atomic, so threads need no lock. The newest is likeliest to be cached.
    with suppress(IndexError):
        for _ in range(len(_spare)):
            raw = _spare.pop()
            if size <= len(raw) < 1.5 * size:
                return raw
            _spare.appendleft(raw)
    return np.empty(size, np.uint8)


def _start(raw: NDArray[np.uint8]) -> int:
    return -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE
