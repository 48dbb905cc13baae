"""The `[sensing]` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..table import Table
from .detector import DetectorSettings
from .device import DeviceSettings
from .log import LogSettings


class SensingSettings(Table):
    """Where sweeps come from."""

    source: Literal["simulation", "log", "rtlsdr", "rtl_tcp", "soapy"] = "simulation"
    """The `simulation`, a `log`, an `rtlsdr` dongle, an `rtl_tcp` server or a `soapy` receiver."""
    speed: float = Field(default=1, gt=0, le=1e6)
    """Seconds of a log or of the scene that pass in each second."""
    sweep_interval_s: float = Field(default=0.1, ge=1e-6, le=3600)
    """The scene's time from one simulated sweep to the next. Each hears all of that time."""
    log: LogSettings = Field(default_factory=LogSettings)
    device: DeviceSettings = Field(default_factory=DeviceSettings)
    detector: DetectorSettings = Field(default_factory=DetectorSettings)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        # Falling back on the simulation in silence would transmit with nobody listening.
        if "source" not in self.model_fields_set and (
            self.device.model_fields_set or self.log.path
        ):
            raise ValueError(
                "a device or a log is described, but source is missing. "
                'Add source = "rtlsdr", "rtl_tcp", "soapy" or "log"'
            )
        if self.source in ("rtlsdr", "rtl_tcp"):
            self.device.check_for_dongle()
        return self
