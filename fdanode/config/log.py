"""The `[sensing.log]` table."""

from typing import Literal

from pydantic import Field

from ..table import Table

LogFormat = Literal[
    "rtl_power",
    "hackrf_sweep",
    "soapy_power",
    "rtl_power_fftw",
    "table",
    "sigmf",
    "wav",
    "npy",
    "sdriq",
    "cu8",
    "cs8",
    "cs16",
    "cs32",
    "cf32",
    "cf64",
]
FrequencyUnit = Literal["Hz", "kHz", "MHz", "GHz"]
LevelScale = Literal["db", "linear"]


class LogSettings(Table):
    """A spectrum log or an IQ recording, and what its content does not say."""

    path: str | None = None
    """The file, or `-` for standard input."""
    format: LogFormat | None = None
    """Overrides the format that is recognised from the content."""
    follow: bool = False
    """Wait for more at the end of a file that is still being written."""
    sample_rate_hz: float | None = Field(default=None, ge=1, le=1e11)
    """An IQ recording's sample rate. Left out, from its metadata or its name."""
    centre_hz: float | None = Field(default=None, ge=0, le=1e13)
    """An IQ recording's centre frequency. Left out, from its metadata or its name."""
    channels: int | None = Field(default=None, ge=1, le=4096)
    """How many channels raw or NumPy IQ interleaves. The first is sensed. Left out, one."""
    interval_s: float | None = Field(default=None, ge=0.001, le=86_400)
    """The time between sweeps of IQ (left out, 0.1) or of a log without times (left out, 1)."""
    frequency_unit: FrequencyUnit | None = None
    """The unit of a table's frequencies. Left out, as the table states or their size suggests."""
    levels: LevelScale | None = None
    """Whether a log's levels are decibels or linear power. Left out, judged from the values."""
