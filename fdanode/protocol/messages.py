"""The messages about the spectrum, what is on air and the services' health."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..arrays import ComplexArray
from ..model.pulse import Design
from ..model.scenario import MAX_FREQUENCY_HZ, Array
from ..planning.guard import Origin
from ..planning.protection import Held, Protection
from ..sensing.values import Band, FloorOrigin, Occupancy, Span

State = Literal["starting", "ok", "degraded", "finished", "stopped"]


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
class Status:
    """A service's heartbeat."""

    service: str
    pid: int
    state: State
    detail: str
    counters: dict[str, int] = field(default_factory=dict)
    stream_age_s: dict[str, float] = field(default_factory=dict)
    """The time since it last had news on each topic."""
