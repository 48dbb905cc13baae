"""IQ as the left and right channels of a WAV or RF64 file.

The chunks are walked here, because audio libraries pass over `auxi`, stop at the first of a
KiwiSDR's many `data` chunks, and trust the sizes that a killed recorder never filled in.
"""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from ..logs.reading import Reading
from ..logs.stream import Chunks, Cursor, peek
from .names import require_tuning, tuning_in_name
from .samples import MOST_CHANNELS, Capture, Encoding

_MAGIC = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
_CHUNK = struct.Struct("<4sI")
_FORMAT = struct.Struct("<HHIIHH")
# Start and stop as Windows' SYSTEMTIME, and then the centre in hertz.
_AUXI = struct.Struct("<8H16xI")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    **{(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "<i4", (_PCM, 4): "<i4"},
    **{(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"},
}
_FOLLOWERS = (b"data", b"kiwi", b"auxi", b"LIST", b"JUNK", b"id3 ", b"ID3 ")
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)
_MOST_CHUNK_BYTES, _MOST_CHUNKS = 1 << 16, 1000
# SDR++, and then SDR# and HDSDR, name their demodulated sound as they do their IQ.
_AUDIO_NAME = re.compile(r"^audio_\d+Hz|Hz_AF\.wav")


def is_wav(head: bytes) -> bool:
    """Tell whether the data starts like a WAV or RF64 file."""
    return _MAGIC.match(head) is not None


def wav_captures(chunks: Chunks, path: Path | None, reading: Reading) -> Iterator[Capture]:
    """Yield the file's one capture."""
    wav, name = _Wav(Cursor(chunks), reading), path.name if path else ""
    if (size := wav.next_data()) is None or b"fmt " not in wav.found:
        raise reading.error(
            f"the WAV header ends at byte {wav.cursor.position} without a `fmt` and a `data` "
            f"chunk, within the limit of {_MOST_CHUNKS} chunks. Copy it again."
        )
    encoding, rate_hz = _encoding(wav.found[b"fmt "], reading)
    auxi = wav.found.get(b"auxi") or _trailing_auxi(path, wav.cursor.position + size)
    head, data = peek(wav.data(size), 4096)
    first, _ = encoding.decode(head[: len(head) - len(head) % encoding.sample_bytes])
    twins = len(np.unique(first.real)) > 8 and (first.real == first.imag).all()
    if reading.settings.format is None and (twins or _AUDIO_NAME.search(name)):
        raise reading.error(
            f"{'its two channels are the same' if twins else 'its name says so'}: this is sound, "
            "not IQ. Record the baseband, or pass --format wav if it is IQ after all."
        )
    centre_hz, started_at = _tuning_in_auxi(auxi)
    named_hz = tuning_in_name(name)[1]
    if centre_hz and named_hz and named_hz >= 2**32 > centre_hz:
        # The field has only 32 bits, so it has wrapped.
        centre_hz = None
    tuning = require_tuning(reading, name, rate_hz, centre_hz)
    yield Capture(encoding, *tuning, data, reading, 0, started_at)


class _Wav:
    """A walk over the chunks."""

    def __init__(self, cursor: Cursor, reading: Reading) -> None:
        self.cursor = cursor
        self.found: dict[bytes, bytes] = {}
        self._reading = reading
        if not is_wav(start := cursor.read(12)):
            raise reading.error("bytes 0 to 11 are not those of a WAV file. Check --format.")
        self._end = 8 + _CHUNK.unpack_from(start)[1]

    def next_data(self) -> float | None:
        """Go to the samples of the next `data` chunk, and return their size."""
        for name, size in _chunk_heads(self.cursor):
            if name == b"data":
                if size in _UNKNOWN_SIZES and len(sizes := self.found.pop(b"ds64", b"")) >= 16:
                    self._end, size = struct.unpack_from("<QQ", sizes)
                    self._end += 8
                known = size not in _UNKNOWN_SIZES or self.cursor.peek(4) in _FOLLOWERS
                return float(size) if known else math.inf
            if name in (b"fmt ", b"ds64", b"auxi"):
                self.found[name] = self.cursor.peek(min(size, _MOST_CHUNK_BYTES))
        return None

    def data(self, size: float | None) -> Chunks:
        """Yield the samples of this `data` chunk, and of all later ones."""
        cursor = self.cursor
        while size is not None:
            end = cursor.position + size
            yield from cursor.take(size)
            if cursor.position < end < math.inf:
                self._reading.warn(
                    f"cut off at byte {cursor.position} of {end:.0f}. What came before was read."
                )
            if len(following := cursor.peek(_CHUNK.size)) < _CHUNK.size:
                return
            name, length = _CHUNK.unpack(following)
            fits = re.fullmatch(rb"[\w ]{4}", name) and end + _CHUNK.size + length <= self._end
            if fits or name in _FOLLOWERS:
                size = self.next_data()
                continue
            # The size has wrapped at 4 GB, or dates from before the recorder was stopped.
            self._reading.warn(f"the samples go on past byte {end:.0f}, their stated end.")
            size = math.inf


def _encoding(fields: bytes, reading: Reading) -> tuple[Encoding, int]:
    """Return what the `fmt` chunk says of the samples, and their rate."""
    code, channels, rate_hz, _, frame, bits = _FORMAT.unpack_from(fields.ljust(_FORMAT.size, b"\0"))
    if code == _EXTENSIBLE:
        code = int.from_bytes(fields[24:26], "little")
    if channels % 2 or not 0 < channels <= 2 * MOST_CHANNELS:
        raise reading.error(
            f"the WAV file has {channels} channel{'s' * (channels != 1)}, but IQ needs two: I on "
            "the left and Q on the right. Record the baseband, not the sound."
        )
    width = -(-bits // 8)
    if (code, width) not in _COMPONENTS or frame != width * channels:
        raise reading.error(
            f"the `fmt` chunk gives format {code} with {bits} bits in frames of {frame} bytes. "
            "Save it as PCM of 8 to 32 bits, or as floating point."
        )
    component = np.dtype(_COMPONENTS[code, width])
    return Encoding(component, channels // 2, 8 * width, packed=width == 3), rate_hz


def _trailing_auxi(path: Path | None, offset: float) -> bytes:
    """Return an `auxi` chunk that follows the samples, where the file lets us jump there."""
    if path is None or not path.is_file() or offset >= path.stat().st_size:
        return b""
    with path.open("rb") as file:
        if not is_wav(file.read(12)):
            return b""
        file.seek(int(offset))
        cursor = Cursor(iter([file.read(_MOST_CHUNK_BYTES)]))
    return next((cursor.read(size) for name, size in _chunk_heads(cursor) if name == b"auxi"), b"")


def _chunk_heads(cursor: Cursor) -> Iterator[tuple[bytes, int]]:
    """Stop at the body of each chunk in turn. A run of zeros reads as endless empty ones."""
    for _ in range(_MOST_CHUNKS):
        if len(header := cursor.read(_CHUNK.size)) < _CHUNK.size:
            return
        name, size = _CHUNK.unpack(header)
        yield name, size
        cursor.skip(size + size % 2)


def _tuning_in_auxi(auxi: bytes) -> tuple[int | None, datetime | None]:
    """Return the centre, and the start, which some writers give in UTC and some in local time."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8] or b"<SDR-XML" in text:
        match = re.search(rb'RadioCenterFreq="(\d{1,14})', text)
        return (int(match[1]) or None) if match else None, None
    if len(auxi) < _AUXI.size:
        return None, None
    year, month, _, day, hour, minute, second, milliseconds, centre_hz = _AUXI.unpack_from(auxi)
    with suppress(ValueError):
        if 1970 < year < 9000:
            start = datetime(year, month, day, hour, minute, second, 1000 * milliseconds)
            return centre_hz or None, start
    return centre_hz or None, None
