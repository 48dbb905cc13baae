"""The messages about the spectrum, what is on air and the services' health."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import numpy as np

from ..arrays import ComplexArray
from ..model.pulse import Design
from ..model.scenario import MAX_FREQUENCY_HZ, Array
from ..planning.guard import Origin
from ..planning.protection import Held, Protection
from ..sensing.values import Band, FloorOrigin, Occupancy, Span

HealthState = Literal["starting", "ok", "degraded", "finished", "stopped"]

# Past the year 5000, a time is damage.
_LAST_TIME_S = 1e11


def require(condition: object, problem: str) -> None:
    """Refuse a message that is well typed but makes no sense."""
    if not condition:
        raise ValueError(problem)


@dataclass(frozen=True)
class OccupancyReport:
    """One sweep's bands, or word that there are no sweeps."""

    time_s: float
    bands: tuple[Band, ...]
    observed: tuple[Span, ...]
    interval_s: float
    """The real time until the next sweep is due."""
    held: tuple[Held, ...] = ()
    """Bands of earlier sweeps that are not released yet, for a subscriber that missed those."""
    warnings: tuple[str, ...] = ()
    outage: str | None = None
    origin: Origin = "unknown"
    floor: FloorOrigin = "estimated"

    def __post_init__(self) -> None:
        owed = (band.owed for band in self.held if band.owed)
        spans: tuple[Band | Span | Held, ...] = (*self.bands, *self.observed, *self.held, *owed)
        require(
            all(-math.inf < span.low_hz <= span.high_hz < math.inf for span in spans),
            "a band's edges are not finite and rising",
        )
        numbers = (self.time_s, self.interval_s, *(band.level_db for band in self.bands))
        require(all(map(math.isfinite, numbers)), "a time or level is not finite")

    @property
    def occupancy(self) -> Occupancy:
        return Occupancy(self.time_s, self.bands, self.observed, self.warnings, self.floor)


@dataclass(frozen=True, eq=False)
class Pulse:
    """A design, and what a transmitter needs to put it on air."""

    waveforms: ComplexArray
    weights: ComplexArray
    carrier_hz: float
    frequency_increment_hz: float

    def __post_init__(self) -> None:
        require(
            self.waveforms.ndim == 2 and self.weights.shape == self.waveforms.shape[:1],
            "waveforms are not (M, L) with weights (M,)",
        )
        require(
            self.waveforms.size and np.isfinite(self.design.radiated).all(),
            "the pulse is empty or not finite",
        )
        require(
            0 < self.carrier_hz <= MAX_FREQUENCY_HZ
            and 1 <= self.frequency_increment_hz <= MAX_FREQUENCY_HZ,
            "the pulse's frequencies are out of range",
        )

    @property
    def design(self) -> Design:
        return Design(self.waveforms, self.weights)

    def fits(self, array: Array) -> bool:
        """Tell whether it was made for this array."""
        made_for = (len(self.weights), self.carrier_hz, self.frequency_increment_hz)
        return made_for == (array.transmitters, array.carrier_hz, array.frequency_increment_hz)


@dataclass(frozen=True, eq=False)
class DesignReport:
    """What is on air from now on, and why. With no pulse, the node is muted."""

    id: str
    reason: str
    pulse: Pulse | None = None
    protected: tuple[Protection, ...] = ()
    finished: bool = True
    """False for a first compliant design that a better one will follow."""
    sinr_db: float | None = None
    solve_s: float | None = None
    reaction_s: float | None = None
    """From the end of the sweep that called for it."""
    relaxation: str | None = None
    """The ladder's step, if the radar's own limits were loosened."""


@dataclass(frozen=True)
class Assessment:
    """A finished design's figures, which are worked out after it has gone on air."""

    design_id: str
    quality: dict[str, Any]
    bound_db: float | None = None


@dataclass(frozen=True)
class Settings:
    """The configuration that the design service runs with, less its addresses and keys."""

    toml: str


@dataclass(frozen=True)
class Mute:
    """An operator's order for silence."""

    id: str
    by: str
    unix_time_s: float | None = None

    def __post_init__(self) -> None:
        require(0 <= (self.unix_time_s or 0) < _LAST_TIME_S, "a mute's time is out of range")

    def __str__(self) -> str:
        if self.unix_time_s is None:
            return f"muted by {self.by}"
        time = datetime.fromtimestamp(self.unix_time_s).astimezone()
        return f"muted by {self.by} at {time.isoformat(' ', 'seconds')}"


@dataclass(frozen=True)
class Order:
    """What a subscriber sends to a service: a mute, or the id of one to lift."""

    mute: Mute | None = None
    lifts: str | None = None


@dataclass(frozen=True)
class AirReport:
    """A transmitter's own word. It is `transmitting` for as long as anything is queued."""

    state: Literal["transmitting", "muted", "listening", "unknown"]
    reason: str
    design_id: str | None = None


@dataclass(frozen=True)
class Emission:
    """One stretch in which the radio sent one pulse. It is repeated as it grows."""

    number: int
    """Counts from 1 for each sender."""
    design_id: str
    start_s: float
    end_s: float
    """Both are Unix times."""
    pulses: int
    low_hz: float
    high_hz: float
    level_db: float
    """An average element's power during its pulse, relative to the converter's full scale."""
    gain_db: float | None
    protected: tuple[Protection, ...]
    ended: bool
    """False if it may have gone on after `end_s`."""
    simulated: bool = False
    """The radio is the test radio."""

    def __post_init__(self) -> None:
        require(0 <= self.start_s <= self.end_s < _LAST_TIME_S, "its times are out of range")


@dataclass(frozen=True)
class ReloadReport:
    """What came of a service's last reload."""

    offer: int = 0
    """The number that `fdanode run` gave it."""
    trying: bool = False
    """The settings are taken, but have not been seen to work yet."""
    refusal: str | None = None


@dataclass(frozen=True)
class Status:
    """A service's heartbeat."""

    service: str
    pid: int
    state: HealthState
    detail: str
    counters: dict[str, int] = field(default_factory=dict)
    stream_age_s: dict[str, float] = field(default_factory=dict)
    """The time since it last had news on each topic."""
    air: AirReport | None = None
    """From the radio and the raw output."""
    mute: Mute | None = None
    switch_fault: str | None = None
    """Why the operator's last order could not be stored."""
    reload: ReloadReport = field(default_factory=ReloadReport)
