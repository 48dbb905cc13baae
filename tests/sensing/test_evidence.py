"""What many sweeps show that one cannot, and what they must not make up."""

import numpy as np
import pytest
from msgspec.structs import replace

from fdanode.config.detector import DetectorSettings
from fdanode.sensing.detector import Detector
from fdanode.sensing.segments import convincing
from tests.sensing.support import detector, edges, make_sweep, part

WEAK = [(248, 252, 4.15)]


def shows(occupancy, index):
    return any(low <= index < high for low, high in edges(occupancy))


def noisy(random, emitters=(), **more):
    return make_sweep(random, emitters, **{"bins": 512, "averages": 4, "hops": 4, **more})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", [0, 15])
def test_a_station_too_weak_for_one_sweep_is_found_in_twenty_and_stays(seed, start):
    random, sensing = np.random.default_rng(seed), detector()
    sweeps = [noisy(random, WEAK if index >= start else ()) for index in range(start + 40)]
    found = [sensing.detect(sweep) for sweep in sweeps]
    assert sum(shows(detector().detect(sweep), 250) for sweep in sweeps[-10:]) <= 5
    assert all(shows(occupancy, 250) and len(occupancy.bands) == 1 for occupancy in found[-20:])


def test_a_weak_station_that_leaves_is_released():
    random, sensing = np.random.default_rng(0), detector()
    for emitters in [WEAK] * 30 + [()] * 25:
        occupancy = sensing.detect(noisy(random, emitters))
    assert not occupancy.bands


def test_a_weak_station_outlasts_a_lost_tuning_and_a_restart():
    random, sensing = np.random.default_rng(1), detector()
    for _ in range(25):
        sensing.detect(noisy(random, WEAK))
    for _ in range(5):
        sensing.detect(part(noisy(random, WEAK), (0, 128), (256, 512)))
    for each in (Detector(DetectorSettings(), memory=sensing.memory()), sensing):
        assert all(shows(each.detect(noisy(random, WEAK)), 250) for _ in range(10))


@pytest.mark.parametrize(("averages", "level_db"), [(1, 35), (4, 25), (64, 8)])
def test_a_strong_newcomer_shows_in_its_first_sweep_and_leaves_nothing_behind(averages, level_db):
    random, sensing = np.random.default_rng(2), detector()
    for emitters in [()] * 14 + [[(100, 140, level_db)]] * 10 + [()] * 3:
        occupancy = sensing.detect(noisy(random, emitters, averages=averages))
        assert shows(occupancy, 120) == bool(emitters)


@pytest.mark.parametrize("repeats", [0, 0.8, 1])
@pytest.mark.parametrize("spread_db", [1, 3])
def test_an_analysers_noise_is_no_evidence_even_if_it_repeats(spread_db, repeats):
    random, sensing, level_db, false = np.random.default_rng(3), detector(), 0, 0
    sweep = make_sweep(random, bins=400, stated=False)
    for index in range(120):
        kept = repeats if index else 0
        level_db = kept * level_db + np.sqrt(1 - kept**2) * random.normal(0, spread_db, 400)
        false += len(sensing.detect(replace(sweep, level_db=level_db)).bands)
    assert false <= 1


def test_a_gain_that_wobbles_by_a_decibel_from_sweep_to_sweep_is_no_emitter():
    random, sensing = np.random.default_rng(4), detector()
    for _ in range(80):
        sweep = noisy(random, [(300, 310, 7)], averages=64, sag_db=6)
        sweep.level_db[:] += random.uniform(-0.5, 0.5)
        assert edges(sensing.detect(sweep)) == [(300, 310)]


def test_the_floor_is_not_swayed_by_a_sweep_that_misleads_its_estimate():
    random, sensing = np.random.default_rng(5), detector()
    for _ in range(12):
        sensing.detect(make_sweep(random, bins=512))
    for _ in range(12):
        sweep = make_sweep(random, bins=512)
        sweep.level_db[:] += np.clip(np.arange(512) - 150, 0, None) / 50
        assert shows(sensing.detect(sweep), 480)


@pytest.mark.parametrize("revealed", ["leaves", "span grows"])
def test_a_lower_floor_that_comes_to_light_is_taken_at_once(revealed):
    random, sensing = np.random.default_rng(6), detector()
    for _ in range(12):
        sweep = make_sweep(random, [(0, 1024, 10)])
        sensing.detect(sweep if revealed == "leaves" else part(sweep, (0, 800)))
    assert edges(sensing.detect(make_sweep(random, [(0, 800, 10)]))) == [(0, 800)]


def test_the_stretches_are_the_likeliest_of_all_and_more_evidence_takes_none_away():
    random = np.random.default_rng(7)
    labels = np.arange(1024)[:, None] >> np.arange(10) & 1
    stretches = (np.diff(labels, prepend=0) > 0).sum(axis=1)
    for _ in range(300):
        evidence = random.uniform(-2, 3, 10)
        marked = convincing(evidence, 4)
        assert np.array_equal(marked, labels[(labels @ evidence - 4 * stretches).argmax()])
        assert convincing(evidence + random.exponential(1, 10) ** 3, 4)[marked].all()
