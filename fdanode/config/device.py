"""The `[sensing.device]` table."""

from pydantic import Field

from ..model.scenario import MAX_FREQUENCY_HZ, FrequencyRange
from ..table import Table


class DeviceSettings(Table):
    """The receiver that senses: a dongle, here or behind rtl_tcp, or a SoapySDR device."""

    serial: str | None = Field(default=None, min_length=1, max_length=255)
    """The dongle's serial number, for `rtlsdr`. Left out, the first dongle."""
    host: str = Field(default="127.0.0.1", min_length=1, max_length=253)
    """The server's address, for `rtl_tcp`."""
    port: int = Field(default=1234, ge=1, le=65535)
    """The server's port, for `rtl_tcp`."""
    soapy: str = Field(default="", max_length=1024)
    """The device string for `soapy`, such as `driver=hackrf`. Left out, the first device."""
    channel: int = Field(default=0, ge=0, le=63)
    """The receive channel, for `soapy`."""
    antenna: str | None = Field(default=None, min_length=1, max_length=255)
    """The name of the antenna port, for `soapy`. Left out, the driver's choice."""
    span: FrequencyRange | None = None
    """What to sweep. Left out, the array's span, with margins unless the floor is given."""
    sample_rate_hz: int = Field(default=2_400_000, ge=200_000, le=200_000_000)
    """Samples a second. A dongle has up to 3 200 000, and most lose some above 2 400 000."""
    gain_db: float = Field(default=30, ge=-30, le=120)
    """The tuner's gain, taken to its nearest step. On an SDRplay, more is quieter."""
    ppm: int = Field(default=0, ge=-1000, le=1000)
    """The correction of the receiver's crystal, in parts per million."""
    converter_offset_hz: float = Field(default=0, ge=-MAX_FREQUENCY_HZ, le=MAX_FREQUENCY_HZ)
    """The oscillator of an LNB: radio frequency = this + tuned. Negative for an upconverter."""
    converter_inverts: bool = False
    """True if the oscillator lies above the band: radio frequency = offset − tuned."""
    usable_fraction: float = Field(default=0.75, ge=0.1, le=0.9)
    """The central share of each tuning that is kept."""
    dc_mask_hz: float = Field(default=5000, ge=0, le=20_000)
    """The bins this close to a tuning's centre are masked. 0 masks none."""
    settle_s: float = Field(default=0.015, ge=0, le=1)
    """The samples dropped once a retune has taken effect."""
    dwell_s: float = Field(default=0.03, ge=0.005, le=1)
    """The time spent listening on each tuning."""

    def check_for_dongle(self) -> None:
        """Raise `ValueError` for a rate or gain that no RTL-SDR dongle has."""
        rate_hz = self.sample_rate_hz
        if not (225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000):
            raise ValueError(
                f"device.sample_rate_hz = {rate_hz} is not a rate that the dongle has. "
                "Choose 225001 to 300000, or 900001 to 3200000"
            )
        if not -10 <= self.gain_db <= 50:
            raise ValueError(
                f"device.gain_db = {self.gain_db:g} is not a gain that the dongle has. "
                "Choose -10 to 50"
            )
