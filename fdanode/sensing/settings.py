"""The `[sensing]` table."""

from typing import Literal

from pydantic import Field

from ..config.table import Table
from ..formats.log_settings import LogSettings


class DetectorSettings(Table):
    """How a sweep becomes occupied bands."""

    guard_hz: float = Field(default=0, ge=0)
    """Added to each side of every band."""


class SensingSettings(Table):
    """Where sweeps come from."""

    source: Literal["simulation", "log", "rtlsdr", "rtl_tcp"] = "simulation"
    """The simulated scene, a file (`[sensing.log]`), a dongle or an rtl_tcp server."""
    speed: float = Field(default=1, gt=0, le=1e6)
    """Seconds of a log or of the scene that pass in each second."""
    log: LogSettings = Field(default_factory=LogSettings)
    detector: DetectorSettings = Field(default_factory=DetectorSettings)
