"""The `[scene]` table: the truth of a simulation. No detector or planner ever reads it."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..model.scenario import MAX_FREQUENCY_HZ, Interferer
from ..table import Table

_Range = Annotated[float, Field(ge=0, le=1e9)]
_Bearing = Annotated[float, Field(ge=-90, le=90)]
_LEAST_DUTY = 1e-12


class Emitter(Interferer):
    """Another user of the spectrum, heard by the receive array and, usually, by the sensor."""

    name: str | None = Field(default=None, min_length=1, max_length=40)
    """What a trial calls it. Left out, its number and its centre."""
    bandwidth_hz: float = Field(default=200e3, ge=0, le=MAX_FREQUENCY_HZ)
    """Its width, or 0 for a tone."""
    angle_deg: float = Field(default=0, ge=-90, le=90)
    """Its bearing from broadside."""
    inr_db: float = Field(default=20, ge=-100, le=100)
    """Its whole power at one receiver of the array over the noise of one sample, while on."""
    level_db: float = Field(default=20, ge=-100, le=100)
    """How far it stands over the sensor's noise floor, inside its band, while it is on."""
    audible: bool = True
    """False for a jammer that the sensor cannot hear."""
    start_s: float = Field(default=0, ge=0)
    """When it appears."""
    stop_s: float | None = Field(default=None, gt=0)
    """When it leaves. Left out, it stays."""
    hops_hz: tuple[Annotated[float, Field(gt=0, le=MAX_FREQUENCY_HZ)], ...] = ()
    """Further centres that it visits in turn after `frequency_hz`."""
    dwell_s: float = Field(default=1, gt=0)
    """The time that it spends on each centre."""
    random_hops: bool = False
    """Draw each centre at random from `frequency_hz` and `hops_hz`, in place of taking turns."""
    burst_s: float | None = Field(default=None, ge=1e-8, le=1e6)
    """How long it is on at a time. Left out, it is always on."""
    duty: float = Field(default=1, ge=0, le=1)
    """The share of the time that its bursts fill."""
    regular: bool = False
    """Its bursts come at even intervals. Otherwise the gaps between them are exponential."""
    scan_s: float | None = Field(default=None, gt=0, le=1e6)
    """The time in which its antenna turns once, if it scans as a radar does."""
    beam_s: float | None = Field(default=None, gt=0, le=1e6)
    """For how long in each turn its beam points here. For the rest, it counts as off."""
    coupling_db: float = Field(default=20, ge=-200, le=200)
    """The radar's power in its band over its own noise, during a pulse that is spread evenly."""
    tolerance_db: float = Field(default=-6, ge=-200, le=200)
    """The I/N over which a pulse hits one of its bursts."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(
                f"stop_s = {self.stop_s:g} is not after start_s = {self.start_s:g}. "
                "Raise it, or leave it out"
            )
        return self

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if self.duty < 1 and self.burst_s is None:
            raise ValueError(
                f"duty = {self.duty:g} needs burst_s, the length of one burst. Add it, such as "
                "burst_s = 1e-3"
            )
        if 0 < self.duty < _LEAST_DUTY:
            raise ValueError(f"duty = {self.duty:g} is under {_LEAST_DUTY:g}. Raise it, or write 0")
        if (self.scan_s is None) != (self.beam_s is None):
            raise ValueError("scan_s and beam_s go together. Give both, or neither")
        if self.scan_s and self.beam_s and self.beam_s > self.scan_s:
            raise ValueError(
                f"beam_s = {self.beam_s:g} is longer than scan_s = {self.scan_s:g}. Lower it"
            )
        return self

    @property
    def centres_hz(self) -> tuple[float, ...]:
        """Every centre that it visits."""
        return (self.frequency_hz, *self.hops_hz)


class MovingTarget(Table):
    """A point target that flies in a straight line."""

    range_m: float = Field(ge=0, le=1e9)
    """Its range at the start."""
    velocity_mps: float = Field(default=0, ge=-1e5, le=1e5)
    """Its radial speed at the start. Positive recedes."""
    cross_velocity_mps: float = Field(default=0, ge=-1e5, le=1e5)
    """Its speed across the line of sight at the start. Positive raises its bearing."""
    angle_deg: float | None = Field(default=None, ge=-90, le=90)
    """Its bearing at the start. Left out, `target.angle_deg`."""
    snr_db: float = Field(default=0, ge=-100, le=100)
    """Its echo's energy in one pulse at one receiver over the noise power of one sample."""


class Clutter(Table):
    """Scatterers at random places on a stretch of ground."""

    cnr_db: float = Field(default=30, ge=-100, le=100)
    """The median echo of one, on the scale of a target's `snr_db`. They vary by 5 dB."""
    scatterers: int = Field(default=60, ge=1, le=100_000)
    """How many there are."""
    range_m: tuple[_Range, _Range] = (500, 30_000)
    """The nearest and the farthest."""
    sector_deg: tuple[_Bearing, _Bearing] = (-60, 60)
    """The bearings between which they lie."""
    spread_mps: float = Field(default=0, ge=0, le=1e5)
    """The standard deviation of their speeds in the wind, or 0 for still ones."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for key, (low, high) in (("range_m", self.range_m), ("sector_deg", self.sector_deg)):
            if high < low:
                raise ValueError(f"{key} = [{low:g}, {high:g}] falls. Give the lower one first")
        return self


class Scene(Table):
    """The simulated world."""

    seed: int = Field(default=0, ge=0)
    """Seeds the noise, the bursts, the clutter and the chains' errors."""
    period_s: float | None = Field(default=None, gt=0)
    """The scene starts again after this long. Left out, it runs on."""
    leakage_db: float | None = Field(default=None, ge=-100, le=100)
    """The radar's own pulses at the sensor: power during a pulse over the noise in its span."""
    array_leakage_db: float | None = Field(default=None, ge=-100, le=100)
    """The transmitters as the receive array hears them directly, on the scale of `snr_db`."""
    gain_error_db: float = Field(default=0, ge=0, le=20)
    """The standard deviation of the receivers' gains."""
    phase_error_deg: float = Field(default=0, ge=0, le=180)
    """The standard deviation of the receivers' phases."""
    delay_error_s: float = Field(default=0, ge=0, le=1)
    """The standard deviation of the receivers' delays."""
    tx_gain_error_db: float = Field(default=0, ge=0, le=20)
    """The standard deviation of the transmitters' gains."""
    tx_phase_error_deg: float = Field(default=0, ge=0, le=180)
    """The standard deviation of the transmitters' phases."""
    tx_delay_error_s: float = Field(default=0, ge=0, le=1)
    """The standard deviation of the transmitters' delays."""
    clutter: tuple[Clutter, ...] = Field(default=(), max_length=64)
    emitters: tuple[Emitter, ...] = Field(default=(), max_length=1024)
    targets: tuple[MovingTarget, ...] | None = Field(default=None, max_length=1024)
    """Left out, one still target as in `[target]`."""

    def moved(self, target: MovingTarget, time_s: float, look_deg: float) -> MovingTarget:
        """Return a target as it is now. `look_deg` is the bearing of one that states none."""
        now = self._within_period(time_s)
        radial, across = target.velocity_mps, target.cross_velocity_mps
        ahead_m, aside_m = target.range_m + radial * now, across * now
        turn = math.atan2(aside_m, ahead_m)
        angle_deg = look_deg if target.angle_deg is None else target.angle_deg
        if aside_m:
            # A line of antennas cannot tell what is behind it from what is in front.
            angle_deg = math.degrees(math.asin(math.sin(math.radians(angle_deg) + turn)))
        changes = {
            "range_m": math.hypot(ahead_m, aside_m),
            "angle_deg": angle_deg,
            "velocity_mps": radial * math.cos(turn) + across * math.sin(turn),
            "cross_velocity_mps": across * math.cos(turn) - radial * math.sin(turn),
        }
        return target.model_copy(update=changes)

    def _within_period(self, time_s: float) -> float:
        return time_s if self.period_s is None else time_s % self.period_s
