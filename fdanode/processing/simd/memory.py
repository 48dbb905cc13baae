"""Arrays that start on a cache line, so that no vector straddles two."""

import math
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
_RECYCLED_BYTES, _MOST_BUFFERS = (1 << 16, 1 << 25), 64

# For each size, the buffers with the array that was last made of them.
_buffers: dict[int, list[tuple[memoryview, weakref.ref[NDArray[Any]]]]] = {}
_lock = threading.Lock()


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros."""
    raw = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.__array_interface__["data"][0] % _CACHE_LINE)


def recycled(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return an array that is not filled, in memory that nothing refers to any more.

    Fresh pages cost the system more than filling them costs a kernel.
    """
    count = math.prod(shape)
    size = count * np.dtype(dtype).itemsize
    if not _RECYCLED_BYTES[0] < size < _RECYCLED_BYTES[1]:
        return np.empty(shape, dtype)
    # Sizes are rounded up to three binary digits, so that few kinds of buffer serve all.
    size += -size % (1 << size.bit_length() - 3)
    with _lock:
        kept = _buffers.setdefault(size, [])
        for place, (_, user) in enumerate(kept):
            if user() is None:
                buffer, _ = kept.pop(place)
                break
        else:
            buffer = aligned((size,), np.uint8).data
            if sum(map(len, _buffers.values())) >= _MOST_BUFFERS:
                _buffers.clear()
        # Every view keeps `whole` alive, since what it is made from is no array.
        whole = np.frombuffer(buffer, dtype, count)
        kept.insert(0, (buffer, weakref.ref(whole)))
    return whole.reshape(shape)


def release() -> None:
    """Give the buffers that are kept for `recycled` back to the system."""
    with _lock:
        _buffers.clear()
