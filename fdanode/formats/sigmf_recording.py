"""SigMF recordings, for sensing and for snapshots alike: a pair of files, or an archive.

The `sigmf` package interprets the datatype. The samples are streamed from here, because it would
map a whole dataset, and unpack a whole compressed archive, into memory.
"""

import json
import lzma
import math
import tarfile
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
from sigmf.error import SigMFError
from sigmf.sigmffile import dtype_info

from ..errors import InputError
from ..limits import MAX_CONFIG_BYTES, MAX_MESSAGE_BYTES
from .iq.samples import MOST_CHANNELS, Encoding
from .logs.stream import CHUNK_BYTES

META, DATA = ".sigmf-meta", ".sigmf-data"

_BROKEN_ARCHIVE = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, NotImplementedError),
)
_BROKEN_METADATA = (SigMFError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


class SigmfError(InputError):
    """A fault of a recording. The caller puts the file's name before it."""


@dataclass(frozen=True)
class Segment:
    """One capture, or several in a row. Samples count from the first in the data file."""

    start: int
    stop: int
    centre_hz: float | None
    """Its own, or else that of the capture before it."""
    started_at: datetime | None
    stream_index: int | None
    """Where its first sample lay in the receiver's stream, which shows samples that were lost."""
    skipped_bytes: int
    """The headers before its first sample."""
    rate_hz: float | None
    """The recording's, unless this capture or one before it states another, as SDRangel's do."""


@dataclass(frozen=True)
class Recording:
    """An open recording."""

    encoding: Encoding
    rate_hz: float | None
    captures: list[Segment]
    """Those that hold samples."""
    truncation: str | None
    """How the data is shorter than the metadata says, if it is."""
    recordings: int
    """How many the archive holds. This is the first."""
    data: IO[bytes]
    start_sample: int | None = None
    """Where the design begins, in a pulse that the node exported."""

    def runs(self, differ: Callable[[Segment, Segment], bool]) -> list[Segment]:
        """Return the captures, with each joined to the run before it unless they `differ`."""
        runs = self.captures[:1]
        for capture in self.captures[1:]:
            run = runs[-1]
            if capture.rate_hz != run.rate_hz or differ(run, capture):
                runs.append(capture)
                continue
            if run.started_at is None and capture.started_at and run.rate_hz:
                with suppress(OverflowError):
                    before = timedelta(seconds=(capture.start - run.start) / run.rate_hz)
                    run = replace(run, started_at=capture.started_at - before)
            runs[-1] = replace(run, stop=capture.stop)
        return runs

    def chunks(self, start: int, stop: int) -> Iterator[bytes]:
        """Yield the bytes of a range of samples, without the headers between captures."""
        size = self.encoding.sample_bytes
        index = bisect_right(self.captures, start, key=lambda capture: capture.stop)
        while start < stop:
            capture = self.captures[index]
            count = min(min(stop, capture.stop) - start, max(CHUNK_BYTES // size, 1))
            with _archive_errors():
                self.data.seek(capture.skipped_bytes + start * size)
                chunk = self.data.read(count * size)
            if len(chunk) < count * size:
                raise SigmfError(
                    f"truncated at sample {start + len(chunk) // size}. Copy it again."
                )
            yield chunk
            start += count
            index += start == capture.stop


@contextmanager
def open_sigmf(path: Path, *, paired: bool) -> Iterator[Recording]:
    """Open either file of a pair, or an archive. Faults raise `SigmfError`."""
    with ExitStack() as stack:
        with _archive_errors():
            opened = (_open_pair if paired else _open_archive)(path, stack)
        try:
            recording = _recording(*opened)
        except SigmfError:
            raise
        except (*_BROKEN_METADATA, OverflowError) as error:
            raise SigmfError(f"the SigMF metadata is not valid: {error}. Mend it.") from error
        yield recording


@contextmanager
def _archive_errors() -> Iterator[None]:
    try:
        yield
    except _BROKEN_ARCHIVE as error:
        raise SigmfError(f"not a whole SigMF archive ({error}). Copy it again.") from error


def _open_pair(path: Path, stack: ExitStack) -> tuple[dict[str, Any], IO[bytes], int, int]:
    meta = _beside(path, META) if path.suffix.lower() == DATA else path
    if meta != path and path.exists() and not meta.is_file():
        raise SigmfError(f"{meta.name} is missing. Put it beside the data.")
    with meta.open("rb") as file:
        tables = _metadata(file)
    named = tables["global"].get("core:dataset")
    data = meta.parent / PurePosixPath(str(named)).name if named else _beside(meta, DATA)
    if not data.is_file():
        raise SigmfError(f"its samples, {data.name}, are missing. Put them beside it.")
    return tables, stack.enter_context(data.open("rb")), data.stat().st_size, 1


def _beside(path: Path, suffix: str) -> Path:
    """Return the other file of a pair. Some cards and shares give every name in capitals."""
    capitals = path.with_suffix(suffix.upper())
    return capitals if path.suffix.isupper() and capitals.exists() else path.with_suffix(suffix)


class _TarMember(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        # tarfile reads long names and extended headers whole.
        if not self.isfile() and self.size > MAX_CONFIG_BYTES:
            raise tarfile.TarError("a header is over the limit of 1 MB")
        return super()._proc_member(archive)  # type: ignore[misc]


def _open_archive(path: Path, stack: ExitStack) -> tuple[dict[str, Any], IO[bytes], int, int]:
    opener: Any
    if stack.enter_context(path.open("rb")).read(4) == b"PK\x03\x04":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        # zipfile unpacks the methods past deflate without a bound. Bit 0 marks encryption.
        plain = (i for i in zipped.infolist() if i.compress_type <= 8 and not i.flag_bits & 1)
        sizes = {info.filename: info.file_size for info in plain}
        opener = zipped.open
    else:
        tarred = stack.enter_context(tarfile.TarFile.open(path, tarinfo=_TarMember))
        sizes = {member.name: member.size for member in tarred if member.isfile()}
        opener = tarred.extractfile
    pairs = [name for name in sizes if name.endswith(META) and name[: -len(META)] + DATA in sizes]
    if not pairs:
        raise SigmfError(
            "this archive is not a whole SigMF recording, nor does it hold one. Unpack it, or save "
            "a workbook as CSV."
        )
    data = pairs[0][: -len(META)] + DATA
    tables = _metadata(stack.enter_context(opener(pairs[0])))
    return tables, stack.enter_context(opener(data)), sizes[data], len(pairs)


def _metadata(file: IO[bytes]) -> dict[str, Any]:
    text = b""
    while len(text) <= MAX_MESSAGE_BYTES and (more := file.read(max(len(text), 1 << 14))):
        text += more
    if len(text) > MAX_MESSAGE_BYTES:
        raise SigmfError(f"the metadata is over the limit of {MAX_MESSAGE_BYTES // 10**6} MB.")
    try:
        # Only free text, which is not used, can be in a legacy code page.
        tables = json.loads(text.decode(json.detect_encoding(text), "replace"))
    except json.JSONDecodeError as error:
        raise SigmfError(
            f"metadata line {error.lineno}: not JSON: {error.msg}. Mend it, or copy it again."
        ) from error
    except (ValueError, RecursionError):
        tables = None
    if not isinstance(tables, dict) or not isinstance(tables.get("global"), dict):
        raise SigmfError("not SigMF metadata, which has `global` and `captures`.")
    return tables


def _recording(tables: dict[str, Any], data: IO[bytes], size: int, recordings: int) -> Recording:
    common, captures = tables["global"], tables.get("captures") or [{}]
    # MATLAB writes a list of one as its only member.
    captures = [captures] if isinstance(captures, dict) else captures
    encoding = _encoding(common)
    starts = [_count(capture, "core:sample_start") or 0 for capture in captures]
    offset = _count(common, "core:offset") or 0
    starts = [start - offset for start in starts] if starts[0] >= offset else starts
    if starts != sorted(starts):
        raise ValueError("the captures are not in the order of core:sample_start")
    size -= _count(common, "core:trailing_bytes") or 0
    segments, skipped, centre_hz = [], 0, _number(common, "core:frequency")
    rate_hz = _number(common, "core:sample_rate")
    for capture, start, stop in zip(captures, starts, [*starts[1:], size], strict=True):
        skipped += _count(capture, "core:header_bytes") or 0
        held, spare = divmod(size - skipped, encoding.sample_bytes)
        own_hz = _number(capture, "core:frequency")
        centre_hz = centre_hz if own_hz is None else own_hz
        stated = (_number(capture, key) for key in capture if key.endswith(":sample_rate"))
        rate_hz = next(filter(None, stated), rate_hz)
        if start < (stop := min(stop, held)):
            index = _count(capture, "core:global_index")
            segments.append(
                Segment(start, stop, centre_hz, _time(capture), index, skipped, rate_hz)
            )
    truncation = None
    if spare or held < starts[-1] or not segments:
        truncation = (
            f"truncated: expected whole samples of {encoding.sample_bytes} bytes, and more than "
            f"{starts[-1]} of them, but found {max(size - skipped, 0)} bytes."
        )
    rate_hz = segments[0].rate_hz if segments else rate_hz
    begins = _count(common, "fdanode:start_sample")
    return Recording(encoding, rate_hz, segments, truncation, recordings, data, begins)


def _encoding(common: dict[str, Any]) -> Encoding:
    datatype = common.get("core:datatype")
    try:
        info = dtype_info(datatype.strip().lower())  # type: ignore[union-attr]
    except _BROKEN_METADATA:
        info = {"is_complex": False}
    if not info["is_complex"]:
        raise SigmfError(
            "expected complex samples, such as cf32_le, ci16_le or cu8, but core:datatype is "
            f"{str(datatype)[:30]!r}."
        )
    channels = _count(common, "core:num_channels")
    if channels is not None and not 1 <= channels <= MOST_CHANNELS:
        raise ValueError(f"core:num_channels is {channels}")
    return Encoding(np.dtype(info["component_dtype"]), channels or 1)


def _number(table: dict[str, Any], key: str) -> float | None:
    if (value := table.get(key)) is None:
        return None
    with suppress(ValueError, TypeError):
        if math.isfinite(number := float(value)) and not isinstance(value, bool):
            return number
    raise ValueError(f"{key} is {str(value)[:30]!r}, not a number")


def _count(table: dict[str, Any], key: str) -> int | None:
    """MATLAB and spreadsheets write counts as 24.0."""
    if (number := _number(table, key)) is None:
        return None
    if not 0 <= number < 2**64 or number != int(number):
        raise ValueError(f"{key} is {str(table[key])[:30]!r}, not a count")
    return table[key] if isinstance(table[key], int) else int(number)


def _time(capture: dict[str, Any]) -> datetime | None:
    with suppress(ValueError):
        time = datetime.fromisoformat(str(capture.get("core:datetime")))
        return time if 1000 < time.year < 9000 else None
    return None


def seconds_between(first: Segment, second: Segment) -> float | None:
    """Return the time from one's start to the other's by their stamps, if both have one."""
    if first.started_at is None or second.started_at is None:
        return None
    if (first.started_at.tzinfo is None) != (second.started_at.tzinfo is None):
        return None
    return (second.started_at - first.started_at).total_seconds()
