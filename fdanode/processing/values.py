"""What processing passes along: source → Block → processor → BlockResult."""

from dataclasses import dataclass
from typing import Literal

from ..arrays import ComplexArray, FloatArray, IntArray
from ..model.pulse import Design
from ..model.scenario import ProtectedBand

EchoOrigin = Literal["live", "replay", "simulation", "unknown"]
"""Where blocks come from. Simulated echoes stay `simulation` when a recording of them is played."""

BLINDED_DB = 10.0
"""A block that is this much less sensitive than in noise alone says little of a missing target."""


@dataclass(frozen=True, eq=False)
class Block:
    """Snapshots (pulses, receivers, transmitters, samples), and the designs that were sent."""

    samples: ComplexArray
    designs: tuple[Design, ...]
    design_ids: tuple[str, ...]
    time_s: float
    design_index: IntArray | None = None
    """Which design each pulse sent. Left out, all sent the first. Negative: leave the pulse out."""
    warnings: tuple[str, ...] = ()
    """What the source knows to be wrong with the block."""
    protected: tuple[tuple[ProtectedBand, ...] | None, ...] = ()
    """The bands that shaped each design's exported pulse. If not known, the configuration's."""
    origin: EchoOrigin = "unknown"

    @property
    def design_id(self) -> str:
        """The design of the last pulse that was sent, which the block's results are named by."""
        if self.design_index is None:
            return self.design_ids[0]
        sent = self.design_index[self.design_index >= 0]
        return self.design_ids[sent[-1]] if len(sent) else ""


@dataclass(frozen=True)
class Detection:
    """One target in one block. A positive velocity recedes.

    >>> seen = Detection(15_040.0, 5.2, 40.0, 23.1, 0.0, "file", bearing_deg=39.4)
    >>> f"{seen.range_m:.0f} m at {seen.bearing_deg}°"
    '15040 m at 39.4°'
    """

    range_m: float
    """At the block's first pulse."""
    velocity_mps: float
    angle_deg: float
    """The look direction in which it was found."""
    sinr_db: float
    """Its peak over the interference and noise at its range, after all pulses are integrated."""
    time_s: float
    design_id: str
    bearing_deg: float | None = None
    """Measured with both arrays. It and the errors are None only in messages of older nodes."""
    range_error_m: float | None = None
    velocity_error_mps: float | None = None
    bearing_error_deg: float | None = None
    """The standard errors that noise and interference cause. Errors of the chains add to them."""


@dataclass(frozen=True)
class HeardInterferer:
    """An interferer as the receive array measures it."""

    frequency_hz: float
    bandwidth_hz: float
    angle_deg: float
    inr_db: float
    """While it is on."""
    duty: float = 1.0
    """The share of the time for which it is on."""


@dataclass(frozen=True, eq=False)
class Image:
    """Levels (rows, columns) on a regular grid. Each pair gives an axis's two outer edges."""

    level_db: FloatArray
    x: tuple[float, float]
    y: tuple[float, float]


@dataclass(frozen=True)
class BlockResult:
    """What one block holds. Every number is finite."""

    detections: tuple[Detection, ...]
    warnings: tuple[str, ...] = ()
    """What was wrong with the block, such as a dead channel."""
    cells: int = 0
    """The range-Doppler cells searched, which the false-alarm rate refers to."""
    left_out_share: float = 0.0
    """The share of the sent pulses' cells of time and frequency that was cut out for bursts."""
    sensitivity_loss_db: float = 0.0
    """How far a target's SINR lies below what it would be in noise alone."""

    @property
    def blinded(self) -> bool:
        """Whether the block was so insensitive that a target may well have been missed."""
        return self.sensitivity_loss_db > BLINDED_DB


@dataclass(frozen=True, eq=False)
class Survey:
    """A block's pictures and interference: dearer than its detections, and needed less often."""

    range_doppler: Image
    """SINR, with x the range in metres and y the velocity in metres a second."""
    interference: Image
    """Power over the noise, with x the radio frequency in hertz and y the bearing in degrees."""
    angle_deg: FloatArray
    beampattern_db: FloatArray
    """The adapted filter's response at each of `angle_deg`, relative to its peak."""
    interferers: tuple[HeardInterferer, ...]
    gain_db: float
    """The measured SINR gain over a plain matched filter."""


@dataclass(frozen=True, eq=False)
class Maps:
    """A block's whole range-Doppler maps, and the pattern of the filter that it adapted."""

    sinr_db: FloatArray
    """(looks, velocities, ranges): each cell over the interference and noise at its range."""
    look_deg: FloatArray
    velocity_mps: FloatArray
    range_m: FloatArray
    """At the middle of the block. Both of these axes rise."""
    pattern_db: FloatArray
    """(angles, ranges): the response of the filter for `[target]` to a point elsewhere."""
    pattern_angle_deg: FloatArray
    pattern_range_m: FloatArray
