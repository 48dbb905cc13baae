"""The `[sensing.detector]` table."""

from typing import Self

from pydantic import Field, model_validator

from ..model.scenario import MAX_FREQUENCY_HZ, FrequencyRange
from ..table import Table


class DetectorSettings(Table):
    """How a sweep becomes occupied bands."""

    false_alarm_rate: float = Field(default=0.001, ge=1e-12, le=0.5)
    """The chance that a sweep of noise alone shows a band."""
    margin_db: float = Field(default=3, ge=0.5, le=60)
    """Nothing closer to the floor than this is occupied, however smooth the sweep."""
    hysteresis_db: float = Field(default=1.5, ge=0, le=30)
    """How much lower the margin is where the last sweep had a band, and how far the floor may
    drift above the lowest that was seen. At most half of the margin counts."""
    floor_db: float | None = Field(default=None, ge=-400, le=400)
    """The noise floor on the source's own scale. Left out, it is estimated from the sweeps."""
    floor_path: str | None = Field(default=None, min_length=1)
    """A floor from `fdanode sense --save-floor`, in place of an estimated one."""
    merge_hz: float = Field(default=0, ge=0, le=MAX_FREQUENCY_HZ)
    """Bands no further apart than this become one."""
    guard_hz: float = Field(default=0, ge=0, le=MAX_FREQUENCY_HZ)
    """Added to each side of every band."""
    spurs: tuple[FrequencyRange, ...] = Field(default=(), max_length=1024)
    """The sensor's own false signals. A band that stays within two bins of one is ignored."""

    @property
    def relief_db(self) -> float:
        """The hysteresis that counts."""
        return min(self.hysteresis_db, self.margin_db / 2)

    @model_validator(mode="after")
    def _check_floor(self) -> Self:
        if self.floor_db is not None and self.floor_path is not None:
            raise ValueError("floor_db and floor_path both give the floor. Remove one of them")
        return self
