"""IQ behind a short header: NumPy's .npy, and SDRangel's .sdriq."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from ...errors import InputError
from ..logs.reading import Reading
from ..logs.stream import Chunks, Cursor
from ..npy import read_header
from .names import require_tuning
from .samples import Capture, Encoding

NPY_MAGIC = b"\x93NUMPY"

_MOST_NPY_HEADER_BYTES = 10_100
# Rate, centre, start time, bits, filler, and a CRC-32 of all those.
_SDRIQ = struct.Struct("<IQQI4xI")


def npy_captures(chunks: Chunks, name: str, reading: Reading) -> Iterator[Capture]:
    """Yield the one capture of a complex array, and of any that were saved after it."""
    cursor = Cursor(chunks)
    encoding, size = _npy_header(cursor, reading)
    data = _npy_data(cursor, encoding, size, reading)
    yield Capture(encoding, *require_tuning(reading, name), data, reading)


def _npy_data(cursor: Cursor, encoding: Encoding, size: int, reading: Reading) -> Chunks:
    while True:
        end = cursor.position + size
        yield from cursor.take(size)
        if cursor.position < end:
            reading.warn(f"cut off at byte {cursor.position} of {end}. What came before was read.")
        if not cursor.peek(1):
            return
        following, size = _npy_header(cursor, reading)
        if following != encoding:
            raise reading.error(f"the array at byte {end} is of another type. Save it separately.")


def _npy_header(cursor: Cursor, reading: Reading) -> tuple[Encoding, int]:
    """Return how the array that comes next is stored, and its size in bytes."""
    file = io.BytesIO(cursor.peek(_MOST_NPY_HEADER_BYTES))
    try:
        shape, fortran, dtype = read_header(file)
    except InputError as error:
        raise reading.error(f"at byte {cursor.position}, {error}") from None
    cursor.read(file.tell())
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise reading.error(
            f"the array holds {str(dtype)[:40]}, but IQ samples are complex64 or complex128. "
            "Save I + 1j*Q, or save levels as a table with their frequencies."
        )
    channels = reading.settings.channels or 1
    lengths = [length for length in shape if length != 1]
    by_instant = len(shape) == 2 and shape[1] == channels and not fortran
    if min(shape, default=0) < 0 or not (by_instant or (len(lengths) == 1 and channels == 1)):
        raise reading.error(
            f"the array's shape is {shape}, which is not one run of samples. Save one channel, "
            "or pass --channels for an array of (samples, channels) in C order."
        )
    component = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    return Encoding(component, channels), math.prod(shape) * dtype.itemsize


def is_sdriq(head: bytes) -> bool:
    """Tell whether the data starts with SDRangel's header, which has a checksum but no magic."""
    return len(head) >= _SDRIQ.size and zlib.crc32(head[:28]) == _SDRIQ.unpack_from(head)[-1]


def sdriq_captures(chunks: Chunks, name: str, reading: Reading) -> Iterator[Capture]:
    """Yield the one capture of a recording by SDRangel."""
    cursor = Cursor(chunks)
    if not is_sdriq(header := cursor.read(_SDRIQ.size)):
        raise reading.error(
            "bytes 0 to 31 fail the checksum of SDRangel's header, so it is damaged or of an early "
            "version. If its samples have 16 bits, pass --format cs16, --rate and --centre."
        )
    rate_hz, centre_hz, stamp, bits, _ = _SDRIQ.unpack(header)
    if bits not in (16, 24):
        raise reading.error(f"byte 20 gives samples of {bits} bits, not 16 or 24. Copy it again.")
    encoding = Encoding(np.dtype("<i2" if bits == 16 else "<i4"), bits=bits)
    # Earlier versions count seconds, and later ones milliseconds.
    seconds = stamp / 1000 if stamp > 1e11 else stamp
    started_at = datetime.fromtimestamp(seconds, UTC) if 0 < seconds < 1e10 else None
    tuning = require_tuning(reading, name, rate_hz, centre_hz)
    yield Capture(encoding, *tuning, cursor.take(math.inf), reading, 0, started_at)
