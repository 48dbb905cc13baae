"""The `[processing]` table."""

from typing import Literal

from pydantic import Field

from ..config.table import Table


class ProcessingSettings(Table):
    """Where snapshots come from, and how targets are found in them."""

    source: Literal["simulation", "recording", "zeromq"] = "simulation"
    """The simulator, the file at `path`, or a digitiser that publishes at `bus.digitiser`."""
    path: str | None = None
    """The recording. A relative path starts at the configuration file."""
    design_path: str | None = None
    """The design that the recording was made with, if it carries none."""
    block_interval_s: float = Field(default=0.1, ge=0, le=60)
    """The least time between the starts of simulated or recorded blocks in the service."""
    pulse_interval_s: float = Field(default=256e-6, gt=0, le=10)
    """T: the time from one pulse to the next."""
    window_start_s: float = Field(default=0, ge=0, le=10)
    """The time of the first sample after each pulse starts."""
    false_alarm_rate: float = Field(default=1e-7, gt=0, lt=1)
    """The probability of a false alarm in each range-Doppler cell."""
