import numpy as np
import pytest

from fdanode import Config
from fdanode.planning.placement import place_array
from fdanode.sensing.detector import Detector
from fdanode.sensing.values import Span, Sweep


def sweep(low_hz, high_hz, emitters, bins=4000):
    width = (high_hz - low_hz) / bins
    centres = low_hz + width * (np.arange(bins) + 0.5)
    levels = np.random.default_rng(0).normal(0, 0.2, bins)
    for start, stop in emitters:
        levels[(centres > start) & (centres < stop)] += 20
    made = Sweep(0, centres, levels, np.full(bins, width), (Span(low_hz, high_hz),))
    return made, Detector(Config().sensing.detector).detect(made)


def test_the_array_goes_where_emitters_are_many_but_leave_it_room():
    busy = [(start, start + 2e5) for start in (140.5e6, 142e6, 144e6)]
    looks = [sweep(100e6, 200e6, [(110e6, 110.2e6), *busy, (170e6, 180e6)])]
    low_hz, high_hz = place_array(Config(), looks, "log").array.span_hz
    assert low_hz < 140.5e6 and high_hz > 144.2e6 and high_hz - low_hz == 6e6


@pytest.mark.parametrize(("low_hz", "high_hz"), [(88.05e6, 88.15e6), (0, 6e9)])
def test_the_channels_and_the_timing_are_fitted_to_the_log(low_hz, high_hz):
    config = place_array(Config(), [sweep(low_hz, high_hz, [])], "log")
    array = config.array
    assert low_hz <= array.span_hz[0] and array.span_hz[1] <= high_hz
    assert array.frequency_increment_hz >= 4 * (high_hz - low_hz) / 4000
    echo_ends_s = 2 * config.target.range_m / 3e8 + 40 / array.frequency_increment_hz
    assert echo_ends_s < config.processing.pulse_interval_s


def test_an_array_that_is_wider_than_the_log_takes_all_of_it_in():
    config = Config(array={"frequency_increment_hz": 1e6})
    low_hz, high_hz = place_array(config, [sweep(88e6, 90e6, [])], "log").array.span_hz
    assert low_hz <= 88e6 and high_hz >= 90e6
