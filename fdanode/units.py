"""Spelling quantities for people, in a unit that fits their size.

A room is measured in metres and a sky in kilometres. The `spell_` functions give one value as
text. The `_unit` functions give one unit for a whole axis or column, from its largest value.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """A unit's symbol and its size in SI units. Divide by `size` to express a value in it."""

    symbol: str
    size: float

    def label(self, quantity: str) -> str:
        """Return the title of an axis or a column, such as `Range (km)`."""
        return f"{quantity} ({self.symbol})"


_RANGES = Unit("m", 1), Unit("km", 1e3)
# Radio frequencies stay in megahertz, as band plans give them.
_FREQUENCIES = Unit("Hz", 1), Unit("kHz", 1e3), Unit("MHz", 1e6)
_TIMES = Unit("ns", 1e-9), Unit("µs", 1e-6), Unit("ms", 1e-3), Unit("s", 1)


def range_unit(largest_m: float) -> Unit:
    """Return metres or kilometres."""
    return _fitting(_RANGES, largest_m)


def frequency_unit(largest_hz: float) -> Unit:
    """Return hertz, kilohertz or megahertz."""
    return _fitting(_FREQUENCIES, largest_hz)


def time_unit(largest_s: float) -> Unit:
    """Return a unit from nanoseconds to seconds."""
    return _fitting(_TIMES, largest_s)


def spell_range(range_m: float) -> str:
    """Spell a range: `9.04 m`, `850.3 m` or `15.02 km`."""
    unit = range_unit(range_m)
    value = range_m / unit.size
    return f"{value:z.{_decimals(value, 4, 2 if unit.size == 1 else 3)}f} {unit.symbol}"


def spell_speed(speed_mps: float, sign: bool = True) -> str:
    """Spell a velocity, or without `sign` a speed: `+0.045 m/s`, `+1.30 m/s` or `-250 m/s`."""
    return f"{speed_mps:{'+' * sign}z.{_decimals(speed_mps, 3, 3)}f} m/s"


def spell_frequency(frequency_hz: float) -> str:
    """Spell a frequency or a width to seven digits: `1.19 Hz`, `12.5 kHz` or `2436.125 MHz`."""
    unit = frequency_unit(frequency_hz)
    return f"{float(f'{frequency_hz / unit.size:.7g}'):z.12g} {unit.symbol}"


def spell_band(low_hz: float, high_hz: float) -> str:
    """Spell a band, with enough digits to show its width: `88.100-88.300 MHz`."""
    unit = frequency_unit(max(abs(low_hz), abs(high_hz)))
    decimals = max(3, _decimals((high_hz - low_hz) / unit.size, 1, 6)) if high_hz != low_hz else 3
    return f"{low_hz / unit.size:.{decimals}f}-{high_hz / unit.size:.{decimals}f} {unit.symbol}"


def spell_time(time_s: float) -> str:
    """Spell a duration or a delay to four digits: `12.5 ns`, `256 µs` or `1.5 s`."""
    unit = time_unit(time_s or 1)
    return f"{float(f'{time_s / unit.size:.4g}'):z.12g} {unit.symbol}"


def _fitting(units: tuple[Unit, ...], value: float) -> Unit:
    return next((unit for unit in reversed(units) if abs(value) >= unit.size), units[0])


def _decimals(value: float, digits: int, most: int) -> int:
    """Return the places after the point that show `digits` significant digits, up to `most`."""
    if not value or not math.isfinite(value):
        return most
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), most)
