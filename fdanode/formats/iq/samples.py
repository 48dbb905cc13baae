"""IQ samples from their bytes."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from ...arrays import ComplexArray
from ..logs.reading import Reading

CLIPPED_SHARE = 0.001
"""The share of values at full scale from which clipping is reported."""
COMB_SHARE = 1 / 32
"""The share of the rate within which the false signals of a clipped capture are one band."""
MOST_CHANNELS = 4096

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Encoding:
    """How samples are stored: I then Q, each of this type, for each channel in turn."""

    component: np.dtype[np.generic]
    channels: int = 1
    bits: int | None = None
    """The bits that an integer uses, if they are fewer than its type has."""
    packed: bool = False
    """Each little-endian 32-bit integer is stored without its top byte."""

    @property
    def sample_bytes(self) -> int:
        """The size of one instant of all channels."""
        return 2 * (self.component.itemsize - self.packed) * self.channels

    def decode(self, data: bytes | memoryview) -> tuple[ComplexArray, int]:
        """Return the first channel, at a full scale of 1, and how many values reach full scale."""
        samples, clipped = self._scaled(self._stored(data)[:, :2])
        return samples.ravel(), clipped

    def decode_all(self, data: bytes | memoryview) -> tuple[ComplexArray, int]:
        """Do the same for every channel, as (samples, channels)."""
        return self._scaled(self._stored(data))

    def _stored(self, data: bytes | memoryview) -> NDArray[np.generic]:
        if not self.packed:
            return np.frombuffer(data, self.component).reshape(-1, 2 * self.channels)
        # Each value is read with the byte before it, which the shift drops as it extends the sign.
        words = np.ndarray(len(data) // 3, "<i4", b"\0" + data, strides=3)
        return np.asarray(words >> 8).reshape(-1, 2 * self.channels)

    def _scaled(self, stored: NDArray[np.generic]) -> tuple[ComplexArray, int]:
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32, order="C")
        if self.component.kind == "f":
            return values.view(np.complex64), 0
        half = 1 << (self.bits or 8 * self.component.itemsize) - 1
        least = 0 if self.component.kind == "u" else -half
        most = least + 2 * half - 1
        clipped = np.count_nonzero(stored == least) + np.count_nonzero(stored == most)
        if self.component.kind == "u":
            values -= most / 2
        values *= 1 / (most / 2 if self.component.kind == "u" else half)
        return values.view(np.complex64), int(clipped)


@dataclass(frozen=True)
class Capture:
    """An unbroken run of samples at one tuning. It can be read once, and before the next."""

    encoding: Encoding
    rate_hz: float
    centre_hz: float
    chunks: Iterable[bytes]
    reading: Reading
    start_s: float = 0
    """The time of its first sample, counted in the samples before it."""
    started_at: datetime | None = None

    @property
    def channels(self) -> int:
        """How many receivers were recorded side by side."""
        return self.encoding.channels

    def pieces(self) -> Iterator[memoryview]:
        """Yield the bytes, cut between samples."""
        rest = b""
        for chunk in self.chunks:
            data = memoryview(rest + chunk if rest else chunk)
            if whole := len(data) - len(data) % self.encoding.sample_bytes:
                yield data[:whole]
            rest = bytes(data[whole:])

    def samples(self) -> Iterator[ComplexArray]:
        """Yield (samples, channels) at a full scale of 1, and log what is wrong with them."""
        for piece in self.pieces():
            samples, clipped = self.encoding.decode_all(piece)
            if clipped > CLIPPED_SHARE * 2 * samples.size:
                self.reading.warn_once("samples are clipped, which makes false signals.")
            for warning in self.reading.take_warnings():
                logger.warning("%s", warning)
            yield samples
