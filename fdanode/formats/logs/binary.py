"""The binary logs of hackrf_sweep (-B) and soapy_power (-F soapy_power_bin)."""

import struct
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

import numpy as np

from ...limits import MAX_SWEEP_BINS
from ...sensing.values import Sweep
from .clock import Stamp
from .hops import HopRows, assemble
from .reading import Reading
from .stream import Chunks
from .writers import HACKRF, HIGHEST_HZ, SOAPY, spare_cells

SOAPY_MAGIC = b"SDRFF"

_HACKRF_HEADER = struct.Struct("<IQQ")
_SOAPY_HEADER = struct.Struct("<5sBdddddQQ2x")

_Parse = Callable[[bytearray], tuple[HopRows | None, int]]
"""Returns the whole records at the start of the data, and their size. Raises `ValueError`."""


def is_hackrf_binary(head: bytes | bytearray) -> bool:
    """Tell whether the data starts with a likely record. The format has no magic number."""
    if len(head) < _HACKRF_HEADER.size:
        return False
    length, low, high = _HACKRF_HEADER.unpack_from(head)
    sized = 16 < length <= 16 + 4 * MAX_SWEEP_BINS and length % 4 == 0
    return bool(sized and low < 1e11 and 1e5 <= high - low <= 1e8)


def read_hackrf_binary(chunks: Chunks, reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of hackrf_sweep's records, which carry no time."""
    return assemble(_records(chunks, _hackrf_rows, reading), reading)


def read_soapy_binary(chunks: Chunks, reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of soapy_power's records."""
    return assemble(_records(chunks, _soapy_rows, reading), reading)


def _records(chunks: Chunks, parse: _Parse, reading: Reading) -> Iterator[HopRows | None]:
    data, offset = bytearray(), 0
    for chunk in chunks:
        if not chunk:
            yield None
        data += chunk
        while True:
            try:
                rows, size = parse(data)
            except ValueError as error:
                raise reading.error(
                    f"byte {offset} does not start {error}. The file is damaged from there on: "
                    f"`head -c {offset}` keeps the good part."
                ) from None
            if rows is None:
                break
            yield rows
            del data[:size]
            offset += size
    if data:
        reading.warn(f"cut off in the record at byte {offset}, whose spectrum is unobserved.")


def _hackrf_rows(data: bytearray) -> tuple[HopRows | None, int]:
    if len(data) < _HACKRF_HEADER.size:
        return None, 0
    if not is_hackrf_binary(data):
        raise ValueError("a hackrf_sweep record")
    length, first_low, first_high = _HACKRF_HEADER.unpack_from(data)
    bins = (length - 16) // 4
    record = np.dtype([("length", "<u4"), ("edges", "<u8", 2), ("cells", "<f4", (bins,))])
    table = np.frombuffer(bytes(data), record, len(data) // record.itemsize)
    low, high = table["edges"].astype(float).T
    alike = (table["length"] == length) & (high - low == first_high - first_low)
    count = int(np.argmin(np.append(alike & (high < HIGHEST_HZ), False)))
    if not count:
        return None, 0
    with np.errstate(invalid="ignore"):
        low, high, cells = low[:count], high[:count], table["cells"][:count].astype(float)
    rows = HopRows(HACKRF, low, high, (high - low) / bins, cells, np.ones(count), lambda _: None)
    return rows, count * record.itemsize


def _soapy_rows(data: bytearray) -> tuple[HopRows | None, int]:
    if len(data) < _SOAPY_HEADER.size:
        return None, 0
    magic, version, _, end_s, *header, samples, size = _SOAPY_HEADER.unpack_from(data)
    low, high, step = np.array(header)[:, None]
    spare, doubt = spare_cells(low, high, step, size // 4)
    sized = 0 < size <= 4 * MAX_SWEEP_BINS and size % 4 == 0 and abs(spare[0]) <= 1 + doubt[0]
    if magic != SOAPY_MAGIC or version != 2 or not sized:
        raise ValueError("a soapy_power record of version 2")
    end = _SOAPY_HEADER.size + size
    if len(data) < end:
        return None, 0
    with np.errstate(invalid="ignore"):
        cells = np.frombuffer(data[_SOAPY_HEADER.size : end], "<f4").astype(float)[None]
    averages = np.array([samples / cells.size])
    return HopRows(SOAPY, low, high, step, cells, averages, lambda _: _soapy_stamp(end_s)), end


def _soapy_stamp(seconds: float) -> Stamp | None:
    """The writer's times are off by the recorder's offset from UTC, so they get no zone."""
    if not 0 <= seconds < 1e10:
        return None
    return datetime(1970, 1, 1) + timedelta(seconds=seconds), True
