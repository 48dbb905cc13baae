"""Sweeps from any spectrum log or IQ recording, recognised from its content."""

import logging
import threading
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from ..sensing.values import Sweep
from .log_settings import LogSettings
from .logs.binary import SOAPY_MAGIC, is_hackrf_binary, read_hackrf_binary, read_soapy_binary
from .logs.fftw import FFTW_TITLE, read_fftw
from .logs.reading import Reading
from .logs.rows import is_hop_row, read_rows
from .logs.stream import (
    GZIP_MAGIC,
    Chunks,
    Progress,
    Stopped,
    gunzip,
    open_binary,
    peek,
    read_chunks,
)
from .logs.text import Lines, read_lines, text_encoding

_MCAP_MAGIC = b"\x89MCAP"
_HEAD_BYTES = 32
_LINES_TO_RECOGNISE = 200

logger = logging.getLogger(__name__)


def read_sweeps(
    source: str | Path | BinaryIO,
    settings: LogSettings | None = None,
    *,
    stop: threading.Event | None = None,
    progress: Progress | None = None,
) -> Iterator[Sweep]:
    """Yield the sweeps of a file, of standard input (`"-"`) or of a binary stream.

    Reading ends early once `stop` is set. `progress` is given the fraction read, where the size is
    known. Input that cannot be used raises `InputError`.
    """
    named = isinstance(source, str | Path)
    path = Path(source) if isinstance(source, str | Path) and source != "-" else None
    reading = Reading(str(path or "standard input"), settings or LogSettings())
    stop, found = stop or threading.Event(), False
    try:
        with open_binary(source) as file:
            follow = reading.settings.follow and path is not None
            chunks = read_chunks(file, follow=follow, fresh=named, stop=stop, progress=progress)
            for sweep in _read_any(chunks, path, reading, progress):
                if stop.is_set():
                    return
                found = True
                yield sweep
    except Stopped:
        return
    except OSError as error:
        cause = error.strerror or error
        raise reading.error(f"cannot read: {cause}. Name a readable log or recording.") from error
    if not found:
        raise reading.nothing_found()
    for warning in reading.take_warnings():
        logger.warning("%s", warning)


def _read_any(
    chunks: Chunks, path: Path | None, reading: Reading, progress: Progress | None
) -> Iterator[Sweep]:
    head, chunks = peek(chunks, _HEAD_BYTES)
    if head.startswith(GZIP_MAGIC):
        head, chunks = peek(gunzip(chunks, reading), _HEAD_BYTES)
    if not head:
        raise reading.error("empty. Check that the logger has written its first sweep.")
    # IQ
    if head.startswith(SOAPY_MAGIC):
        return read_soapy_binary(chunks, reading)
    if is_hackrf_binary(head):
        return read_hackrf_binary(chunks, reading)
    if encoding := text_encoding(head):
        return _read_text(read_lines(chunks, encoding, reading), reading)
    raise reading.nothing_found()


def _read_text(batches: Iterator[Lines], reading: Reading) -> Iterator[Sweep]:
    kind, seen = reading.settings.format, []
    while kind is None and (batch := next(batches, None)):
        seen += [batch] if batch.lines else []
        for number, line in batch.numbered():
            if FFTW_TITLE.search(line[:100]):
                kind = "rtl_power_fftw"
            elif is_hop_row(line):
                kind = "rtl_power"
            elif number >= _LINES_TO_RECOGNISE:
                kind = "table"
            if kind:
                break
    batches = chain(seen, batches)
    if kind == "rtl_power_fftw":
        return read_fftw(batches, reading)
    return read_rows(batches, reading)
