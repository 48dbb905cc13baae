"""May these samples go on air now? Everything that transmits asks here.

A `Guard` stands where the sweeps arrive. It holds the one design that may be sent, drops it when
a band forbids it, and grants leases. A `Sentry` stands at each transmitter. It passes samples only
under a lease, and only if they keep every band as the converter and the amplifier will send them.

Neither trusts whoever made a design or its samples, and neither knows how that is done. Times are
in seconds on any one steady clock. Each test is written so that a NaN fails it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import ComplexArray
from ..config.schema import Config
from ..model.bands import radiated_energy
from ..model.pulse import Design
from ..model.scenario import Array
from ..sensing.values import Occupancy, Span
from ..transmit.chain import Radiation, reach_hz
from ..transmit.interpolation import ALLOWED_EXCESS_DB, Rendering
from ..units import spell_band
from .hold import Hold, unobserved_parts
from .protection import Held, Protection, gaps, overlooked, protect, standing

Origin = Literal["live", "replay", "simulation", "unknown"]
"""Where sweeps come from. Only `live` says anything about the spectrum as it is now."""

NOT_LIVE: dict[Origin, str] = {
    "replay": "sensing replays a log, and hears no real emitter",
    "simulation": "sensing is simulated, and hears no real emitter",
    "unknown": "sensing is not known to be live, or its bands are not enforced",
}

_TOLERANCE = 1e-6
_MOST_ENERGY = 1.001
_CHECKED_AT_ONCE = 256


@dataclass(frozen=True)
class Lease:
    """Leave to transmit one design for a short time."""

    design_id: str
    valid_for_s: float
    sensing: Origin = "unknown"
    """Where the sweeps came from that the design was checked against."""
    also_protected: tuple[Protection, ...] = ()
    """Bands that the design was not made for, and that its samples must keep all the same."""

    def __post_init__(self) -> None:
        if not 0 <= self.valid_for_s <= 60:
            raise ValueError("a lease runs for 0 to 60 s")


class Guard:
    """Keeps the rule on designs: none is cleared that breaks a band, or without a fresh sweep."""

    def __init__(self, config: Config) -> None:
        self.stop: str | None = None
        """The operator's switch: why nothing may be sent, whatever the spectrum holds."""
        self.design: Design | None = None
        """It keeps every band that binds. `cleared` says whether it may be sent."""
        self.hold = Hold()
        self.occupancy = Occupancy(0.0, (), ())
        self.sweep_ended = self._overdue_at = -math.inf
        self._origin: Origin = "unknown"
        self._blind: str | None = "waiting for the first sweep"
        self._protected: Sequence[Protection] = ()
        self._also: tuple[int, tuple[Protection, ...]] | None = None
        self._configure(config)

    @property
    def owed(self) -> list[Protection]:
        """The sensed and unobserved bands that are not released, with their limits."""
        return self.limits(self.hold.held)

    @property
    def binding(self) -> list[Protection]:
        """The bands that every design is held to."""
        return standing(self._config) + (self.owed if self._config.planner.enforce else [])

    @property
    def fresh_until(self) -> float:
        """When the last sweep becomes too old to transmit on."""
        oldest_s = self._config.planner.max_sweep_age_s if self._origin == "live" else math.inf
        return min(self._overdue_at, self.sweep_ended + oldest_s)

    def limits(self, bands: Iterable[Held]) -> list[Protection]:
        """Return what a design owes these bands. Only an amplifier carries it beyond the span."""
        amplified = self._config.transmitter.backoff_db is not None
        return self._protect(bands, self._reach_hz if amplified else 0)

    def observe(
        self,
        occupancy: Occupancy,
        ended: float,
        interval_s: float,
        origin: Origin = "unknown",
        missed: Sequence[Held] = (),
    ) -> list[Protection]:
        """Take a sweep, drop the design if it breaks a new band, and return the new bands.

        The next sweep is due in `interval_s`. `missed` are bands of sweeps that never came here.
        """
        settings = self._config.planner
        if ended > self._overdue_at or origin != self._origin:
            self.hold.restart_clock()
        self.occupancy, self.sweep_ended, self._origin = occupancy, ended, origin
        self._overdue_at = ended + interval_s + max(settings.stale_s, interval_s / 2)
        self._blind = self._blindness()
        new = self.limits(
            self.hold.adopt(missed) + self.hold.update(occupancy, self._span, settings)
        )
        if settings.enforce and self._breaks(new):
            self.design = None
        return new

    def lose_sensing(self, reason: str) -> None:
        """Clear nothing until the next sweep. The time until then counts toward no hold."""
        self._blind = reason
        self.hold.restart_clock()

    def reconfigure(self, config: Config) -> bool:
        """Take settings, and tell whether they cost the design. Held bands stay held."""
        old = self._config
        self._configure(config)
        self.hold.adopt(unobserved_parts(self.occupancy, self._span))
        self._blind = self._blind or self._blindness()
        changed = (old.scenario, old.planner) != (config.scenario, config.planner)
        if changed or self._breaks(self.binding):
            self.design, changed = None, True
        return changed

    def admit(self, offered: Design, protected: Sequence[Protection]) -> Protection | str | None:
        """Take a copy of a design that was made for `protected`, or return what forbids it."""
        shape = self._config.array.transmitters, self._config.waveform.samples
        design = Design(np.array(offered.waveforms, complex), np.array(offered.weights, complex))
        design.waveforms.flags.writeable = design.weights.flags.writeable = False
        if (design.waveforms.shape, design.weights.shape) != (shape, shape[:1]):
            return f"it does not have waveforms {shape} and weights {shape[:1]}"
        if not 0 < (energy := _energy(design)) <= _MOST_ENERGY:
            return f"it radiates an energy of {energy:.4g}, where a design has 1"
        if broken := first_unsafe(design, self._config, protected, self.binding):
            return broken
        self.design, self._protected, self._also = design, tuple(protected), None
        return None

    def blindness(self, now: float) -> str | None:
        """Say why the spectrum is not known now, if that is so."""
        if self._blind or now <= self.fresh_until:
            return self._blind
        if now > self._overdue_at:
            return "sensing is stale: the next sweep is overdue"
        return "sensing is stale: the last sweep is older than planner.max_sweep_age_s"

    def cleared(self, now: float) -> Design | None:
        """Return the design that may be sent now."""
        return None if self.stop or self.blindness(now) else self.design

    def lease(self, design_id: str, now: float) -> Lease:
        """Return leave to send the design from now. With none cleared, it is for no time."""
        settings, left_s = self._config.planner, self.fresh_until - now
        vouched = self._origin != "live" or (settings.enforce and left_s > 0)
        sensing = self._origin if vouched else "unknown"
        if self.cleared(now) is None:
            return Lease(design_id, 0, sensing)
        return Lease(design_id, min(settings.lease_s, left_s), sensing, self.also_protected)

    @property
    def also_protected(self) -> tuple[Protection, ...]:
        """The bands in the transmitter's reach that the design was not made for."""
        if self._also is None or self._also[0] != self.hold.changes:
            held = self.hold.held if self._config.planner.enforce else []
            bands = standing(self._config) + self._protect(held, self._reach_hz)
            self._also = self.hold.changes, tuple(overlooked(self._protected, bands))
        return self._also[1]

    def _configure(self, config: Config) -> None:
        self._config, self._span, self._also = config, Span(*config.array.span_hz), None
        # A converter's rounding is spread over the whole of its sample rate.
        rate_hz = max(config.radio.rate_hz(config.array), config.output.sample_rate_hz or 0)
        beyond_hz = (rate_hz - (self._span.high_hz - self._span.low_hz)) / 2
        self._reach_hz = max(reach_hz(config, config.planner.depth_db), beyond_hz)

    def _protect(self, bands: Iterable[Held], reach: float) -> list[Protection]:
        return protect(self._config.array, bands, self._config.planner.depth_db, reach)

    def _breaks(self, bands: Sequence[Protection]) -> bool:
        design = self.design
        return bool(design and first_unsafe(design, self._config, self._protected, bands))

    def _blindness(self) -> str | None:
        if gaps(self._span, self.occupancy.observed) != [self._span]:
            return None
        causes = "".join(f": {warning}" for warning in self.occupancy.warnings[:1])
        return f"the sensor observes none of {spell_band(*self._config.array.span_hz)}{causes}"


class Outgoing:
    """The very samples that a transmitter is handed, (elements, samples), and their verdicts."""

    def __init__(
        self,
        design_id: str,
        samples: ComplexArray,
        rate_hz: float,
        config: Config,
        bands: Sequence[Protection],
        bits: int | None = None,
    ) -> None:
        """With `bits` they are rounded for a converter of full scale 1, at `radio.level_db`."""
        self.design_id, self.samples = design_id, np.array(samples, np.complex64, order="C")
        self.bands, self._excess_db = tuple(bands), dict[Protection, float]()
        finite, scale = np.isfinite(self.samples).all(), 1.0
        if bits is not None:
            steps, parts = 2.0 ** (bits - 1), self.samples.view(np.float32)
            parts[:] = np.clip(np.rint(parts * steps), -steps, steps - 1) / steps
            size = config.array.transmitters * config.waveform.samples
            scale = math.sqrt(size * 10 ** (config.radio.level_db / 10))
        self.samples.flags.writeable = False
        sent, centre_hz = self.samples.astype(complex) / scale, sum(config.array.span_hz) / 2
        bands = [*bands, *standing(config)]
        self._radiation = Radiation.after(config, Rendering(sent, rate_hz, centre_hz, 0, 1), bands)
        self._fault = self._worst(bands) if finite else "its samples are not finite"

    def fault(self, also: Sequence[Protection] = ()) -> str | None:
        """Say which they break of their own bands, this host's standing ones and those given."""
        return self._fault or self._worst(also)

    def _worst(self, bands: Sequence[Protection]) -> str | None:
        if new := [band for band in bands if band not in self._excess_db]:
            self._excess_db |= zip(new, self._radiation.excess_db(new).tolist(), strict=True)
        broken = [band for band in bands if not self._excess_db[band] <= ALLOWED_EXCESS_DB]
        if not broken:
            return None
        band = max(broken, key=self._excess_db.__getitem__)
        place = f"the {band.cause} band {spell_band(band.low_hz, band.high_hz)}"
        return f"{place} would be {self._excess_db[band]:.1f} dB over its limit"


class Sentry:
    """Keeps the rule on samples, at one transmitter."""

    def __init__(self, *, live_only: bool = False) -> None:
        """With `live_only`, nothing passes unless the sensing behind the lease is live."""
        self.live_only = live_only
        self.stop: str | None = None
        """Why this transmitter may send nothing, whatever the lease says."""
        self.lease, self.expiry = Lease("", 0), -math.inf

    def take_lease(self, lease: Lease, granted: float) -> None:
        self.lease, self.expiry = lease, granted + lease.valid_for_s

    def end_lease(self) -> None:
        """Pass nothing until the next lease."""
        self.expiry = -math.inf

    def objection(self, design_id: str, until: float) -> str | None:
        """Say why a design may not be on air until that time, if that is so."""
        if self.stop:
            return self.stop
        if design_id != self.lease.design_id or not until < self.expiry:
            return "the design's lease has run out"
        return NOT_LIVE.get(self.lease.sensing) if self.live_only else None

    def refusal(self, outgoing: Outgoing, until: float) -> str | None:
        """Say why these samples may not be on air until that time. None lets them go."""
        objection = self.objection(outgoing.design_id, until)
        return objection or outgoing.fault(self.lease.also_protected)


def first_unsafe(
    design: Design, config: Config, protected: Sequence[Protection], bands: Sequence[Protection]
) -> Protection | None:
    """Return a band that a design made for `protected` cannot be trusted to keep, if any."""
    broken, chain = first_broken(design, config.array, bands), config.transmitter
    if broken or (chain.backoff_db is None and chain.image_db is None):
        return broken
    # A real transmitter may refill a dip that the design was not made to keep.
    return next(iter(overlooked(protected, bands)), None)


def first_broken(design: Design, array: Array, bands: Sequence[Protection]) -> Protection | None:
    """Return a band that gets more than its share of a design's energy, if there is one."""
    for start in range(0, len(bands), _CHECKED_AT_ONCE):
        some = bands[start : start + _CHECKED_AT_ONCE]
        lows, highs = [band.low_hz for band in some], [band.high_hz for band in some]
        shares = radiated_energy(design, array, lows, highs) / _energy(design)
        for band, share in zip(some, shares, strict=True):
            if not share <= band.max_energy * (1 + _TOLERANCE):
                return band
    return None


def _energy(design: Design) -> float:
    with np.errstate(all="ignore"):
        return float(np.sum(np.abs(design.radiated) ** 2))
