"""Whole lines of text from bytes in any usual encoding, with any line ends."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass

from ...limits import MAX_LINE_BYTES
from .reading import Reading
from .stream import Chunks

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS = "fdanode.windows-1252"
# Typographic minus signs and spaces, and marks that joined or half-written files leave behind.
_PLAIN = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
_PLAIN |= dict.fromkeys("\ufeff\u200b\0\x1a", "")


@dataclass(frozen=True)
class Lines:
    """Consecutive lines. None at all says that nothing more has come for now."""

    first: int
    """The number of the first, counted from 1."""
    lines: list[str]
    unfinished: bool = False
    """The one line here ended the file with no line end, so it may be cut off."""

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its number."""
        return enumerate(self.lines, self.first)


def text_encoding(head: bytes) -> str | None:
    """Return the encoding of text that starts with these bytes, or None if they are not text."""
    sample = head[:4096]
    encoding = next((name for mark, name in _MARKS if sample.startswith(mark)), None)
    if encoding is None:
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        wide = max(even, odd) > 0.45 * len(sample) and min(even, odd) < 0.02 * len(sample)
        encoding = ("utf-16-be" if even > odd else "utf-16-le") if wide else "utf-8"
    text = sample.decode(encoding, "replace").strip("\0")
    plain = sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text)
    control = sum(letter < " " and letter not in "\t\r\n" for letter in text)
    # Weak unsigned IQ is all bytes near 127, which spell the same few characters.
    digits = not text or len(text) < 512 or any(letter in text for letter in "0123456789\n")
    return encoding if plain >= 0.7 * len(text) and control <= 0.05 * len(text) and digits else None


def read_lines(chunks: Chunks, encoding: str, reading: Reading) -> Iterator[Lines]:
    """Yield the lines of each chunk, without their ends."""
    errors = _AS_WINDOWS if encoding == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    number, held, held_size = 1, [""], 0
    paused, blank = False, 0
    for chunk in chunks:
        if not chunk:
            # A writer that has stopped in mid-line has not finished, however long it waits.
            if not (paused and held_size):
                yield Lines(number, [])
            paused = True
            continue
        text = _plain(decoder.decode(chunk))
        if (blank := 0 if text.strip() else blank + len(chunk)) > MAX_LINE_BYTES:
            raise reading.error("blanks or zeros from here on, past the limit of 64 MB.", number)
        lines = text.split("\n")
        rest = lines.pop()
        held_size += len(lines[0] if lines else rest)
        if held_size > MAX_LINE_BYTES:
            raise reading.error(
                f"longer than {MAX_LINE_BYTES // 10**6} MB, the limit for a line. "
                "If the file holds IQ samples, pass --format.",
                number,
            )
        if lines:
            lines[0] = "".join(held) + lines[0]
            yield Lines(number, lines)
            number, held, held_size, paused = number + len(lines), [], len(rest), False
        held.append(rest)
    last = "".join(held) + _plain(decoder.decode(b"", final=True))
    if last.strip():
        yield Lines(number, [last.rstrip("\n\ufffd")], unfinished=not last.endswith("\n"))


def _plain(text: str) -> str:
    for fancy, plain in _PLAIN.items():
        if fancy in text:
            text = text.replace(fancy, plain)
    return text


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _decode_as_windows)
