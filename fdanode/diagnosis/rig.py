"""What the diagnosis knows of the radar, and how it speaks of its parts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..config.schema import Config
from ..model.scenario import LIGHT_SPEED
from ..processing.calibration.chains import Calibration
from ..units import spell_frequency, spell_range, spell_time


@dataclass(frozen=True, eq=False)
class Rig:
    """Delays are in samples at Δf, from the start of the window."""

    config: Config
    zero: FloatArray
    """(receivers,): the delay of an echo from no range at all, which is where leakage lies."""

    @classmethod
    def of(cls, config: Config, calibration: Calibration | None) -> Self:
        delay_s = np.zeros(config.array.receivers) - config.processing.window_start_s
        if calibration is not None:
            delay_s += calibration.rx_delay_s + calibration.tx_delay_s.mean()
        return cls(config, delay_s * config.array.frequency_increment_hz)

    @property
    def cell(self) -> float:
        """The delay of one range cell."""
        return 1 / self.config.array.transmitters

    @property
    def least_slip(self) -> float:
        """A sudden move of the echoes that is less than this passes for none."""
        return 0.3 * self.cell

    @property
    def centre(self) -> float:
        """The receivers' zero frequency, in channels above the carrier."""
        array, centre_hz = self.config.array, self.config.processing.wideband_centre_hz
        return array.transmitters / 2 if centre_hz is None else array.position(centre_hz)

    @property
    def sees_leakage(self) -> BoolArray:
        """Whether each receiver's window opens before the leakage begins, or about then."""
        return self.zero > -1.5

    def is_leakage(self, delay: FloatArray) -> BoolArray:
        """Tell for each receiver whether a path is too near to be anything else."""
        return self.sees_leakage & (np.abs(delay - self.zero) < 0.25 + self.cell)

    def too_fast(self, delay: FloatArray, seconds: float) -> BoolArray:
        """Tell whether a change of delay in this time is more than any target could make."""
        return np.abs(delay) * self.range_m(1) > self.config.tracking.max_speed_mps * seconds

    def range_m(self, delay: float) -> float:
        return delay * LIGHT_SPEED / (2 * self.config.array.frequency_increment_hz)

    def spell_delay(self, delay: float) -> str:
        """Spell the size of a delay, also in the samples that the user has."""
        step_hz = self.config.array.frequency_increment_hz
        rate_hz = self.config.processing.wideband_rate_hz or step_hz
        samples = abs(delay) * rate_hz / step_hz
        counted = (
            f"{samples:.0f}" if abs(samples - round(samples)) < samples / 10 else f"{samples:.1f}"
        )
        return (
            f"{counted} sample{'s' * (counted != '1')} at {spell_frequency(rate_hz)} "
            f"({spell_time(float(counted) / rate_hz)}, or "
            f"{spell_range(self.range_m(float(counted) * step_hz / rate_hz))})"
        )

    def spell_receivers(self, which: Iterable[int]) -> str:
        """Spell a list of receivers, which count from 0."""
        *others, last = (str(each) for each in which)
        if len(others) + 1 == self.config.array.receivers:
            return "every receiver"
        return f"receivers {', '.join(others)} and {last}" if others else f"receiver {last}"
