"""The records of an MCAP file, one at a time, with each size checked before it is believed.

The `mcap` package's own readers unpack a chunk whole, however large it turns out to be.
"""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import IO

import lz4.frame
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Header, McapRecord, Message, Metadata
from zstandard import ZstdDecompressor, ZstdError

from ..limits import MAX_MESSAGE_BYTES

DAMAGE = (EOFError, McapError, ZstdError, struct.error, ValueError, OverflowError, RuntimeError)
"""What `mcap_records` raises where a file is damaged. `EOFError` means that it is cut off."""

# A chunk ends with the message that fills it.
_MOST_BYTES = 2 * MAX_MESSAGE_BYTES
_HEAD = struct.Struct("<BQ")


def mcap_records(stream: IO[bytes], *, in_chunk: bool = False) -> Iterator[McapRecord]:
    """Yield the header, metadata, channels and messages that follow the file's magic bytes."""
    while (head := stream.read(_HEAD.size)) or not in_chunk:
        if len(head) < _HEAD.size:
            raise EOFError("a record is cut off")
        opcode, length = _HEAD.unpack(head)
        if opcode == Opcode.FOOTER:
            return
        if not (opcode and length):
            raise ValueError("zeros in place of a record")
        _check_size("a record", length)
        if len(data := stream.read(length)) < length:
            raise EOFError("a record is cut off")
        body = ReadDataStream(BytesIO(data))
        if opcode == Opcode.MESSAGE:
            yield Message.read(body, length)
        elif opcode == Opcode.CHANNEL:
            yield Channel.read(body)
        elif opcode == Opcode.HEADER:
            yield Header.read(body)
        elif opcode == Opcode.METADATA:
            yield Metadata.read(body)
        elif opcode == Opcode.CHUNK and not in_chunk:
            yield from mcap_records(BytesIO(_unpacked(Chunk.read(body))), in_chunk=True)


def _unpacked(chunk: Chunk) -> bytes:
    size, data = chunk.uncompressed_size, chunk.data
    _check_size("a chunk", size)
    if chunk.compression == "zstd":
        data = ZstdDecompressor().stream_reader(data).read(size + 1)
    elif chunk.compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=size + 1)
    if len(data) != size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("a chunk does not have its stated size and checksum")
    return data


def _check_size(what: str, size: int) -> None:
    if size > _MOST_BYTES:
        raise ValueError(
            f"{what} of {size / 1e6:.0f} MB is over the limit of {_MOST_BYTES // 10**6} MB"
        )
