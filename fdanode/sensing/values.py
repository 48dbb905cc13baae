"""What sensing passes along: source → Sweep → detector → Occupancy."""

from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

from ..arrays import FloatArray, IntArray

BURST_SPECTRA = 4
"""Spectra in each of the short averages behind `Sweep.burst_db`."""

FloorOrigin = Literal["estimated", "given", "measured"]
"""Where the noise floor comes from: the sweeps themselves, `floor_db` or `floor_path`."""


@dataclass(frozen=True)
class Span:
    """An interval of radio frequency."""

    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Intermittent:
    """A signal that came and went within one sweep."""

    low_hz: float
    high_hz: float
    duty: float
    """The share of the listening time for which it was on."""
    on_db: float
    """The mean power of its bins while it was on, on the scale of `Sweep.level_db`."""
    period_s: float | None = None
    depth_db: float = 400.0
    """How far its bins fell when it was off. One that only fades stays well above the floor."""


class Sweep(msgspec.Struct, frozen=True, eq=False):
    """One look over the spectrum.

    A level of NaN or +inf is an overflow, which is a strong signal. A bin with no data is absent,
    and lies outside `observed`. A dataclass would take as long to make as a short row to parse.
    """

    time_s: float
    """Its end on the source's clock, which starts near 0 and never runs backwards."""
    frequency_hz: FloatArray
    """Bin centres, rising."""
    level_db: FloatArray
    """Each bin's power on the source's own scale."""
    bin_width_hz: FloatArray
    """Each bin's width."""
    observed: tuple[Span, ...]
    """What the bins cover, rising and apart."""
    hop: IntArray | None = None
    """The tuning that each bin came from, numbered within the sweep, where the source has any."""
    averages: float | None = None
    """Independent spectra averaged into each bin, where the source knows."""
    burst_db: FloatArray | None = None
    """Each bin's highest short average. IQ sources give it, so that a short burst stands out."""
    recorded_at: str | None = None
    """The source's own time stamp in ISO 8601, with a zone only if the source states one."""
    warnings: tuple[str, ...] = ()
    quiet_db: FloatArray | None = None
    """Each bin's level in its quietest frames, or `level_db` where nothing pauses. Only from IQ."""
    intermittent: tuple[Intermittent, ...] = ()
    """What was seen to come and go. Only from IQ."""
    merge_hz: float = 0.0
    """Bands this close are one, where clipping has made a comb of false signals."""

    @property
    def bin_hz(self) -> float:
        """The width of the middle bin."""
        return float(self.bin_width_hz[len(self.bin_width_hz) // 2])

    @property
    def peak_hz(self) -> float | None:
        """The centre of the strongest finite bin, if there is one."""
        finite = np.flatnonzero(np.isfinite(self.level_db))
        if not len(finite):
            return None
        return float(self.frequency_hz[finite[self.level_db[finite].argmax()]])


@dataclass(frozen=True)
class Outage:
    """A live source has nothing to give for now, and is trying again."""

    reason: str


@dataclass(frozen=True)
class Band:
    """An occupied band, guards included."""

    low_hz: float
    high_hz: float
    level_db: float
    """Its mean power over the noise floor. Always finite."""
    duty: float | None = None
    """The share of the sweep for which it was on. None if the source cannot tell, as in a log."""
    on_level_db: float | None = None
    """Its power over the noise floor while it was on. None if the source cannot tell."""
    period_s: float | None = None
    """The time after which it repeats, if it did so regularly within the sweep."""


@dataclass(frozen=True)
class Occupancy:
    """The occupied bands of one sweep. Nothing is known of spectrum outside `observed`.

    >>> found = Occupancy(0.1, (Band(433.8e6, 434.0e6, level_db=20),), (Span(433e6, 435e6),))
    >>> any(band.low_hz <= 433.92e6 <= band.high_hz for band in found.bands)
    True
    """

    time_s: float
    bands: tuple[Band, ...]
    observed: tuple[Span, ...]
    warnings: tuple[str, ...] = ()
    floor: FloorOrigin = "estimated"
    """An estimated floor cannot show a steady emitter that has always filled the whole span."""
