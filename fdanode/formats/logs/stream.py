"""Bytes from a file, a pipe or a file that is still being written, unpacked if they are gzip.

A stream is an iterator of chunks. An empty chunk says that nothing more has come for now: one
follows at once when a live source runs dry, and another after each `POLL_S` of quiet.
"""

import io
import os
import select
import stat
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError
from .reading import Reading

Chunks = Iterator[bytes]
Progress = Callable[[float], None]

CHUNK_BYTES = 1 << 19
POLL_S = 0.1
GZIP_MAGIC = b"\x1f\x8b\x08"


class Stopped(Exception):
    """The reader was told to stop, so what it holds is not the end of the data."""


@contextmanager
def open_binary(source: str | Path | BinaryIO) -> Iterator[BinaryIO]:
    """Open a path, or pass on standard input or a stream without closing it."""
    if not isinstance(source, str | Path):
        yield source
    elif source == "-":
        if sys.stdin is None:
            raise InputError("Standard input is closed. Pipe a log in, or name a file.")
        yield sys.stdin.buffer
    else:
        # A named pipe would otherwise block here, out of reach of a stop, until it has a writer.
        with open(source, "rb", opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK)) as file:
            os.set_blocking(file.fileno(), True)
            yield file


def read_chunks(
    file: BinaryIO, *, follow: bool, fresh: bool, stop: threading.Event, progress: Progress | None
) -> Chunks:
    """Yield a file's bytes. `fresh` says that nothing waits in its buffer from an earlier read."""
    plain = isinstance(file, io.BufferedReader | io.FileIO) and _descriptor(file) is not None
    if plain and stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        chunks = _from_disk(file, follow, stop, progress)
    else:
        chunks = _from_pipe(file, plain, fresh)
    for chunk in chunks:
        if stop.is_set():
            raise Stopped
        yield chunk


def peek(chunks: Chunks, size: int) -> tuple[bytes, Chunks]:
    """Return at least `size` leading bytes, if there are that many, and the whole stream."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= size:
            break
    return head, chain([head], chunks)


def gunzip(chunks: Chunks, reading: Reading) -> Chunks:
    """Unpack gzip members in bounded pieces. A file that is cut off gives what it holds."""
    unpacker, started = zlib.decompressobj(wbits=31), False
    for chunk in chunks:
        if not chunk:
            yield chunk
        while chunk := (chunk if started else chunk.lstrip(b"\0")):
            try:
                data, started = unpacker.decompress(chunk, CHUNK_BYTES), True
            except zlib.error as error:
                raise reading.error(f"the gzip data is damaged ({error}). Copy it again.") from None
            if data:
                yield data
            chunk = unpacker.unconsumed_tail
            if unpacker.eof:
                chunk = unpacker.unused_data
                unpacker, started = zlib.decompressobj(wbits=31), False
    if started:
        reading.warn("the gzip data is cut off. What came before the cut was read.")


def _descriptor(file: BinaryIO) -> int | None:
    try:
        return file.fileno()
    except (OSError, AttributeError):
        return None


def _from_disk(
    file: BinaryIO, follow: bool, stop: threading.Event, progress: Progress | None
) -> Chunks:
    while True:
        chunk = file.read(CHUNK_BYTES)
        if not chunk and not follow:
            return
        yield chunk
        size = os.fstat(file.fileno()).st_size
        if not chunk:
            stop.wait(POLL_S)
            _reopen_if_restarted(file)
        elif progress and not follow:
            progress(min(file.tell() / max(size, 1), 1))


def _reopen_if_restarted(file: BinaryIO) -> None:
    """Go to the start of a followed file that its writer has emptied or replaced."""
    held = os.fstat(file.fileno())
    if held.st_size < file.tell():
        file.seek(0)
    elif held.st_size == file.tell() and isinstance(file.name, str | Path):
        try:
            with Path(file.name).open("rb") as named:
                if not os.path.samestat(held, os.fstat(named.fileno())):
                    os.dup2(named.fileno(), file.fileno(), inheritable=False)
                    file.seek(0, os.SEEK_END)
                    file.seek(0)
        except FileNotFoundError:
            pass


def _from_pipe(file: BinaryIO, pollable: bool, fresh: bool) -> Chunks:
    read = getattr(file, "read1", file.read)
    poller = select.poll()
    if pollable:
        poller.register(file, select.POLLIN)
    while True:
        if pollable and fresh and not poller.poll(0):
            yield b""
            while not poller.poll(POLL_S * 1000):
                yield b""
        if not (chunk := read(CHUNK_BYTES)):
            return
        fresh = True
        yield chunk
        if not pollable and not file.seekable():
            yield b""
