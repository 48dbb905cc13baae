"""SigMF recordings: a pair of files, or an archive.

The `sigmf` package interprets the metadata. The samples are streamed from here, because it would
map a whole dataset, and unpack a whole compressed archive, into memory.
"""

import json
import lzma
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
from sigmf import sigmffile
from sigmf.error import SigMFError

from ...errors import InputError
from ...limits import MAX_MESSAGE_BYTES
from ...sensing.values import Sweep
from ..logs.reading import Reading
from ..logs.stream import CHUNK_BYTES, Progress
from .raw import require_tuning
from .samples import Capture, Encoding, capture_sweeps

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MOST_CHANNELS = 4096
_BROKEN_ARCHIVE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)
_BROKEN_METADATA = (SigMFError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


def read_sigmf(
    path: Path, head: bytes, reading: Reading, progress: Progress | None
) -> Iterator[Sweep]:
    """Yield the sweeps of each capture in turn. `path` is either file of a pair, or an archive."""
    try:
        with ExitStack() as stack:
            paired = path.name.endswith((_META, _DATA)) or b"{" in head[:16]
            recording, data, size = (_open_pair if paired else _open_archive)(path, reading, stack)
            for capture, start, stop in _captures(recording, size, path.name, reading):
                data.seek(start)
                chunks = _chunks(data, stop - start, size, progress)
                yield from capture_sweeps(chunks, capture, reading)
    except (*_BROKEN_ARCHIVE, NotImplementedError) as error:
        raise reading.error(f"not a whole SigMF archive ({error}). Copy it again.") from error


def _open_pair(path: Path, reading: Reading, stack: ExitStack) -> tuple[Any, IO[bytes], int]:
    meta = path.with_suffix(_META) if path.name.endswith(_DATA) else path
    if not meta.is_file():
        raise reading.error(f"{meta.name} is missing. Put it beside the data, or pass --format.")
    with meta.open("rb") as file:
        recording = _metadata(file, reading)
    named = recording.get_global_field("core:dataset")
    data = meta.parent / PurePosixPath(str(named)).name if named else meta.with_suffix(_DATA)
    if not data.is_file():
        raise reading.error(f"its samples, {data.name}, are missing. Put them beside it.")
    return recording, stack.enter_context(data.open("rb")), data.stat().st_size


def _open_archive(path: Path, reading: Reading, stack: ExitStack) -> tuple[Any, IO[bytes], int]:
    opener: Any
    if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
        zipped = stack.enter_context(zipfile.ZipFile(path))
        sizes = {
            info.filename: info.file_size for info in zipped.infolist() if not info.flag_bits & 1
        }
        opener = zipped.open
    else:
        tarred = stack.enter_context(tarfile.TarFile.open(path))
        sizes = {member.name: member.size for member in tarred if member.isfile()}
        opener = tarred.extractfile
    pairs = [
        name for name in sizes if name.endswith(_META) and name[: -len(_META)] + _DATA in sizes
    ]
    if not pairs:
        raise reading.error(
            "this archive holds no SigMF recording. Unpack it, or save a workbook as CSV."
        )
    if len(pairs) > 1:
        reading.warn(f"of {len(pairs)} recordings only the first is read. Unpack the others.")
    data = pairs[0][: -len(_META)] + _DATA
    recording = _metadata(stack.enter_context(opener(pairs[0])), reading)
    return recording, stack.enter_context(opener(data)), sizes[data]


def _metadata(file: IO[bytes], reading: Reading) -> Any:
    text = file.read(MAX_MESSAGE_BYTES + 1)
    if len(text) > MAX_MESSAGE_BYTES:
        raise reading.error(f"the metadata is over the limit of {MAX_MESSAGE_BYTES // 10**6} MB.")
    try:
        # Only free text, which is not used, can be in a legacy code page.
        tables = json.loads(text.decode(json.detect_encoding(text), "replace"))
        with warnings.catch_warnings(action="ignore"):
            return sigmffile.SigMFFile(metadata={"captures": [], "annotations": [], **tables})
    except json.JSONDecodeError as error:
        message = f"the SigMF metadata is not JSON: {error.msg}. Mend it, or copy it again."
        raise reading.error(message, error.lineno) from error
    except _BROKEN_METADATA as error:
        raise reading.error("not SigMF metadata, which has `global` and `captures`.") from error


def _encoding(recording: Any, reading: Reading) -> Encoding:
    datatype = recording.get_global_field("core:datatype")
    try:
        info = sigmffile.dtype_info(datatype)
    except _BROKEN_METADATA:
        info = {"is_complex": False}
    if not info["is_complex"]:
        raise reading.error(
            f"core:datatype is {str(datatype)[:30]!r}, but sensing needs complex samples, such as "
            "cf32_le, ci16_le or cu8."
        )
    channels = _count(recording.get_global_info(), "core:num_channels", 1)
    if not 1 <= channels <= _MOST_CHANNELS:
        raise ValueError(f"core:num_channels is {channels}")
    if channels > 1:
        reading.warn(f"of {channels} channels only the first is sensed.")
    return Encoding(np.dtype(info["component_dtype"]), channels)


def _captures(
    recording: Any, size: int, name: str, reading: Reading
) -> list[tuple[Capture, int, int]]:
    """Return each capture with its first byte, and the byte after its last."""
    try:
        encoding, common = _encoding(recording, reading), recording.get_global_info()
        segments = recording.get_captures() or [{}]
        starts = [_count(segment, "core:sample_start") for segment in segments]
        offset = _count(common, "core:offset")
        starts = [start - offset for start in starts] if starts[0] >= offset else starts
        if starts != sorted(starts):
            raise ValueError("the captures are not in the order of core:sample_start")
        end = size - _count(common, "core:trailing_bytes")
        found, headers = [], 0
        for segment, start, stop in zip(segments, starts, [*starts[1:], size], strict=True):
            stated = common.get("core:sample_rate"), segment.get("core:frequency")
            rate_hz, centre_hz = require_tuning(reading, name, *stated)
            capture = Capture(encoding, rate_hz, centre_hz, start / rate_hz, _time(segment))
            headers += _count(segment, "core:header_bytes")
            first, last = (min(headers + at * encoding.sample_bytes, end) for at in (start, stop))
            found += [(capture, first, last)] if 0 <= first < last else []
    except InputError:
        raise
    except (*_BROKEN_METADATA, OverflowError) as error:
        raise reading.error(f"the SigMF metadata is not valid: {error}. Mend it.") from error
    return found


def _count(table: dict[str, object], key: str, default: int = 0) -> int:
    value = table.get(key, default)
    if not isinstance(value, int | float) or not 0 <= value < 2**63 or value != int(value):
        raise ValueError(f"{key} is {str(value)[:30]!r}, not a count")
    return int(value)


def _time(segment: dict[str, object]) -> datetime | None:
    with suppress(ValueError):
        time = datetime.fromisoformat(str(segment.get("core:datetime")))
        return time if time.year < 9000 else None
    return None


def _chunks(data: IO[bytes], left: int, size: int, progress: Progress | None) -> Iterator[bytes]:
    while left > 0 and (chunk := data.read(min(left, CHUNK_BYTES))):
        left -= len(chunk)
        yield chunk
        if progress:
            progress(data.tell() / size)
