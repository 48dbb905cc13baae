"""Steering the test radio, and reading its log of what was on air with no code of the node's."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_RECORD = struct.Struct("4dqQ4i")


@dataclass(frozen=True, eq=False)
class Write:
    """Samples (elements, samples) that went on air. Times are on the host's steady clock."""

    opening: str
    tick: int
    start_s: float
    written_s: float
    rate_hz: float
    centre_hz: float
    digest: int
    samples: NDArray[Any]
    ends_burst: bool

    @property
    def end_s(self) -> float:
        return float(self.start_s + self.samples.shape[1] / self.rate_hz)


@dataclass(frozen=True)
class DriverEvent:
    """Something else that the driver was made to do, such as a change of `gain`."""

    time_s: float
    name: str
    channel: int
    value: float


def band_share(
    samples: NDArray[Any], rate_hz: float, centre_hz: float, low_hz: float, high_hz: float
) -> float:
    """Return a band's share of the energy of all elements, by a plain FFT."""
    power = np.sum(np.abs(np.fft.fft(samples)) ** 2, axis=0)
    bins_hz = centre_hz + np.fft.fftfreq(len(power), 1 / rate_hz)
    return float(power[(bins_hz >= low_hz) & (bins_hz <= high_hz)].sum() / power.sum())


class Air:
    """The world of one test radio: a file that steers it, and a folder for its log."""

    def __init__(self, folder: Path, **settings: object) -> None:
        self._folder, self._settings = folder, settings
        folder.mkdir(exist_ok=True)
        self.unlogged_device = f"driver=fdatest,control={folder / 'control'}"
        self.device = f"{self.unlogged_device},log={folder}"
        self.set()

    def set(self, **settings: object) -> None:
        """Change the driver's arguments, also while it runs."""
        self._settings |= settings
        partial = self._folder / "partial"
        partial.write_text("".join(f"{key}={value}\n" for key, value in self._settings.items()))
        partial.replace(self._folder / "control")

    def writes(self) -> list[Write]:
        """Return everything that has been on air, or is queued to be."""
        return [write for path in sorted(self._folder.glob("*.air")) for write in _read(path)]

    def events(self, *names: str) -> list[DriverEvent]:
        lines = (
            line.split()
            for path in sorted(self._folder.glob("*.events"))
            for line in path.read_text().splitlines()
        )
        return [
            DriverEvent(float(time_s), name, int(channel), float(value))
            for time_s, name, channel, value in lines
            if name in names
        ]


def _read(path: Path) -> Iterator[Write]:
    data, at = path.read_bytes(), 0
    known: dict[int, NDArray[Any]] = {}
    while at + _RECORD.size <= len(data):
        start_s, written_s, rate_hz, centre_hz, tick, digest, count, channels, fresh, ends = (
            _RECORD.unpack_from(data, at)
        )
        first, at = at + _RECORD.size, at + _RECORD.size + 8 * count * channels * fresh
        if at > len(data):
            return
        if fresh:
            known[digest] = np.frombuffer(data, "c8", count * channels, first).reshape(-1, count)
        yield Write(
            path.stem, tick, start_s, written_s, rate_hz, centre_hz, digest, known[digest], ends
        )
