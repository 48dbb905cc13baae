"""The `[processing]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..table import Table

_Angle = Annotated[float, Field(ge=-90, le=90)]


class ProcessingSettings(Table):
    """Where snapshots come from, and how targets are found in them."""

    source: Literal["simulation", "recording", "zeromq", "radio"] = "simulation"
    """The `simulation`, a `recording`, the digitiser over `zeromq`, or the `radio`."""
    path: str | None = None
    """The recording."""
    design_path: str | None = None
    """The design that the recording was made with, if it carries none."""
    block_interval_s: float = Field(default=0.1, ge=0, le=60)
    """The least time between the starts of simulated or recorded blocks in the service."""
    pulse_interval_s: float = Field(default=256e-6, gt=0, le=10)
    """The time from one pulse to the next, T."""
    window_start_s: float = Field(default=0, ge=0, le=10)
    """The time of the first sample after each pulse starts."""
    false_alarm_rate: float = Field(default=1e-7, gt=0, lt=1)
    """The probability of a false alarm in each range-Doppler cell."""
    pulses: int = Field(default=64, ge=1, le=65_536)
    """Pulses in a simulated block, and in a block cut from a SigMF recording."""
    samples: int | None = Field(default=None, ge=2, le=16_777_216)
    """Samples of each pulse in those blocks. Left out, the simulator takes max(256, 4·L)."""
    wideband_rate_hz: float | None = Field(default=None, gt=0, le=1e13)
    """Says that a NumPy or MATLAB recording holds each antenna's wideband samples, at this rate."""
    wideband_centre_hz: float | None = Field(default=None, ge=0, le=1e13)
    """The radio frequency at their zero frequency. Left out, the middle of the array's span."""
    sector_deg: tuple[_Angle, _Angle] | None = None
    """The bearings to search, as `[from, to]`, in place of `target.angle_deg`."""
    extra_angles_deg: tuple[_Angle, ...] = Field(default=(), max_length=63)
    """Look directions besides `target.angle_deg` or the sector."""
    min_speed_mps: float | None = Field(default=None, ge=0, le=1e8)
    """Slower echoes are clutter: removed, and never reported. Left out, nothing is removed."""
    calibration_path: str | None = None
    """A file from `fdanode calibrate`. Left out, the chains are taken as ideal."""
    replica: Literal["designed", "exported"] | None = None
    """Which pulse was sent. Left out, `exported` if the source is the radio, else `designed`."""
    filter_order: int = Field(default=64, ge=0, le=256)
    """The most past samples in the interference model. Over 24 are used only in heavy jamming."""
    loading_db: float = Field(default=-10, ge=-60, le=60)
    """Diagonal loading, relative to the noise level measured in each block."""
    sidelobe_guard_db: float = Field(default=-20, ge=-60, le=20)
    """How much of a target's response is taken to remain after it is subtracted."""

    @model_validator(mode="after")
    def _check_sector(self) -> Self:
        if self.sector_deg and self.sector_deg[0] >= self.sector_deg[1]:
            raise ValueError(
                f"sector_deg = {list(self.sector_deg)} does not rise. "
                "Give the lower bearing first, as in [-60, 60]"
            )
        return self

    @property
    def sends_exported(self) -> bool:
        """Whether the pulse on air is the exported one, and not the ideal interpolation."""
        return self.replica == "exported" or (self.replica is None and self.source == "radio")

    def window_samples(self, pulse_samples: int) -> int:
        """Return `samples`, or its default for a pulse of this length."""
        return self.samples or max(256, 4 * pulse_samples)
