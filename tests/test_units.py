import math

import numpy as np
import pytest

from fdanode import units

SIZES = {"m": 1, "km": 1e3, "m/s": 1, "Hz": 1, "kHz": 1e3, "MHz": 1e6}
SIZES |= {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1}


@pytest.mark.parametrize(
    ("spell", "least", "most"),
    [
        (units.spell_range, 1, 1e7),
        (units.spell_speed, 0.1, 1e4),
        (units.spell_frequency, 1e-2, 1e12),
        (units.spell_time, 1e-10, 1e5),
    ],
)
def test_what_is_spelt_reads_back_within_half_a_percent_at_any_scale(spell, least, most):
    for value in np.geomspace(least, most, 300):
        for signed in (value, -value):
            number, symbol = spell(signed).split()
            assert float(number) * SIZES[symbol] == pytest.approx(signed, rel=5e-3)
            assert "e" not in number
    assert float(spell(0).split()[0]) == 0
    assert "nan" in spell(math.nan)


def test_a_room_is_in_metres_and_a_sky_in_kilometres():
    assert [units.spell_range(each) for each in (9.04, 15021)] == ["9.04 m", "15.02 km"]
    assert units.range_unit(40).label("Range") == "Range (m)"
    assert units.range_unit(16e3).label("Range") == "Range (km)"


def test_a_band_shows_its_width_however_narrow():
    assert units.spell_band(88.1e6, 88.3e6) == "88.100-88.300 MHz"
    assert units.spell_band(40e3, 42e3) == "40.000-42.000 kHz"
    for width_hz in np.geomspace(2, 1e9, 50):
        low, high = units.spell_band(2.4e9, 2.4e9 + width_hz).split()[0].split("-")
        assert (float(high) - float(low)) * 1e6 == pytest.approx(width_hz, rel=0.5)
