"""The `[radio]` table."""

from typing import Self

from pydantic import Field, model_validator

from ..model.scenario import Array
from ..table import Table


class RadioSettings(Table):
    """A coherent SoapySDR device with timestamps, which sends the pulses and hears the echoes."""

    device: str | None = Field(default=None, pattern=r"\S", max_length=4096)
    """A SoapySDR device string, such as `driver=uhd`. If it is set, `fdanode run` opens it."""
    sample_rate_hz: float | None = Field(default=None, gt=0, le=1e10)
    """Samples a second on each channel, at least M·Δf. Left out, 2·M·Δf."""
    transmit: bool = False
    """Nothing is sent unless this is true. You need the right to transmit on the array's span."""
    shielded: bool = False
    """The radio is cabled or in a chamber, so it may send without live sensing."""
    queue_s: float = Field(default=0.02, ge=0.002, le=1)
    """How far ahead samples are handed to the device. A mute takes up to this long."""
    level_db: float = Field(default=-12, ge=-60, le=0)
    """An average element's power during its pulse, relative to the converter's full scale."""
    converter_bits: int = Field(default=12, ge=2, le=32)
    """The transmitter's resolution, whose rounding counts against every notch."""
    transmit_gain_db: float | None = Field(default=None, ge=-200, le=200)
    """The gain of each transmitter, on the driver's scale, under a lease. Left out, its lowest."""
    receive_gain_db: float | None = Field(default=None, ge=-200, le=200)
    """The gain of each receiver, on the driver's scale. Left out, the middle of its range."""
    transmit_antenna: str | None = Field(default=None, min_length=1, max_length=255)
    """The driver's name for each transmitter's port. Left out, the driver chooses."""
    receive_antenna: str | None = Field(default=None, min_length=1, max_length=255)
    """The driver's name for each receiver's port. Left out, the driver chooses."""

    @model_validator(mode="after")
    def _check_device(self) -> Self:
        if self.transmit and self.device is None:
            raise ValueError(
                'transmit is true, but no device is named. Add one, such as device = "driver=uhd"'
            )
        return self

    def rate_hz(self, array: Array) -> float:
        """Return `sample_rate_hz`, or its default, which clears the slopes of a radio's filters."""
        return self.sample_rate_hz or 2 * array.width_hz
