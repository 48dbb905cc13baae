"""Once the floor has been seen, no added power frees a bin, whatever happens to the sensor."""

import copy

import msgspec
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from fdanode.formats.floor import open_detector
from fdanode.sensing.bins import within
from fdanode.sensing.detector import FLOOR_ROSE
from fdanode.sensing.memory import Memory
from fdanode.sensing.values import Span
from tests.sensing.support import configure, detector, edges, make_sweep, part

CHANGES = {
    "shrinks": [(256, 640)],
    "loses a tuning": [(256, 384), (512, 768)],
    "grows": [(0, 1024)],
    "moves": [(512, 1024)],
    "moves away": [(800, 1024)],
}


@pytest.fixture
def random():
    return np.random.default_rng(11)


def level(random, level_db, *ranges, **more):
    return part(make_sweep(random, [(0, 1024, level_db)], **more), *(ranges or [(256, 768)]))


def restarted(sensing, **device):
    stored = msgspec.json.encode(sensing.memory())
    return open_detector(dongle(**device), msgspec.json.decode(stored, type=Memory))


def dongle(**device):
    return configure(sensing={"source": "rtlsdr", "device": device}).sensing


@pytest.mark.parametrize("quiet_sweeps", [1, 5])
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("ranges", CHANGES.values(), ids=CHANGES)
def test_it_outlasts_a_change_of_span_and_is_released_when_it_leaves(
    random, ranges, restart, quiet_sweeps
):
    sensing = open_detector(dongle())
    for _ in range(quiet_sweeps):
        assert not sensing.detect(level(random, 0)).bands
    for span in [[(256, 768)]] * 4 + [ranges] * 12 + [[(256, 768)], ranges]:
        sensing = restarted(sensing) if restart else sensing
        occupancy = sensing.detect(level(random, 30, *span))
        assert edges(occupancy) == span and FLOOR_ROSE in occupancy.warnings
    assert not sensing.detect(level(random, 0, *ranges)).bands


@pytest.mark.parametrize("name", ["shrinks", "loses a tuning", "grows", "moves"])
def test_it_may_begin_in_the_very_sweep_in_which_the_span_changes(random, name):
    sensing = detector()
    sensing.detect(level(random, 0))
    assert edges(sensing.detect(level(random, 8, *CHANGES[name]))) == CHANGES[name]


@pytest.mark.parametrize("level_db", [4.5, 30])
def test_a_span_that_shrinks_onto_a_band_stays_occupied(random, level_db):
    sensing = detector()
    sensing.detect(make_sweep(random, [(300, 600, level_db)]))
    for _ in range(12):
        sweep = part(make_sweep(random, [(300, 600, level_db)]), (350, 550))
        assert edges(sensing.detect(sweep)) == [(350, 550)]


def test_one_look_beyond_an_emitter_that_was_there_from_the_start_is_enough(random):
    sensing = detector()
    for span in [(350, 550)] * 5 + [(0, 1024)] + [(350, 550)] * 5:
        occupancy = sensing.detect(part(make_sweep(random, [(300, 600, 20)]), span))
    assert edges(occupancy) == [(350, 550)]


@pytest.mark.parametrize("ranges", CHANGES.values(), ids=CHANGES)
def test_a_tilted_floor_stays_free_as_the_span_changes(random, ranges):
    sensing = detector()
    for span in [[(256, 768)], ranges] * 3:
        assert not sensing.detect(level(random, 0, *span, tilt_db=15)).bands


def test_the_scatter_of_a_few_unaveraged_bins_does_not_release_it(random):
    for _ in range(10):
        sensing = open_detector(dongle())
        for sweep in range(12):
            sensing = restarted(sensing) if sweep == 4 else sensing
            occupancy = sensing.detect(level(random, 9 * (sweep > 2), (0, 128), averages=1))
            assert (FLOOR_ROSE in occupancy.warnings) == (sweep > 2)


def test_a_little_drift_is_followed_and_no_emitter_is_slow_enough_to_pass_for_it(random):
    sensing = detector()
    for step in range(600):
        found = edges(sensing.detect(replace(level(random, step / 100), time_s=step * 60.0)))
        assert step > 200 or not found
    assert found == [(256, 768)]


def test_one_pause_shows_the_floor_under_an_emitter_that_was_always_there(random):
    sensing = detector()
    found = [edges(sensing.detect(level(random, db))) for db in (12, 12, 0, 12, 12)]
    assert found == [[], [], [], [(256, 768)], [(256, 768)]]


def test_the_memory_of_the_last_release_is_understood(random):
    places = [[102.64e6 + 160e3 * at, 96e3, -40.0] for at in range(32)]
    stored = {"version": 1, "bin_hz": 1e4, "floor": places, "rise_db": 0, "bands": [], "faint": []}
    for level_db, expected in ((0, []), (10, [(256, 768)])):
        sensing = open_detector(
            configure(sensing={"source": "log"}).sensing, msgspec.convert(stored, Memory)
        )
        assert edges(sensing.detect(level(random, level_db))) == expected


def occupied(sensing, sweep):
    bands = sensing.detect(sweep).bands
    return within(np.ravel([(band.low_hz, band.high_hz) for band in bands]), sweep.frequency_hz)


def any_power(random, bins):
    """Return a sum of humps, blocks, ramps and combs, of any width and level."""
    place, power = np.linspace(0, 1, bins), np.zeros(bins)
    for _ in range(random.integers(1, 4)):
        off = np.minimum(abs(place - random.uniform()) / 10 ** random.uniform(-2, 0.3), 3)
        rough = random.choice([0, 1]) * random.normal(0, 4, bins) + random.uniform(-9, 9) * place
        power += 10 ** ((random.uniform(-6, 30) + rough) / 10) / (1 + off ** random.choice([2, 60]))
    return power


@settings(derandomize=True, deadline=None, max_examples=60, database=None, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 4]), st.sampled_from([64, 1000]))
def test_the_law(seed, hops, averages):
    random, sensing = np.random.default_rng(seed), open_detector(dongle())
    shape = {"sag_db": random.uniform(0, 6) * bool(hops), "tilt_db": random.uniform(-4, 4)}

    def noise():
        return make_sweep(random, bins=256, averages=averages, hops=hops, **shape)

    def lifted(sweep, power):
        return replace(sweep, level_db=sweep.level_db + 10 * np.log10(1 + power))

    for _ in range(random.integers(1, 12)):
        sensing.detect(noise())
    power = np.zeros(256)
    for step in range(30):
        if step % 10 == 0:
            target = any_power(random, 256)
        power += (target - power) * random.choice([0.001, 0.1, 1])
        sensing = restarted(sensing) if random.random() < 0.05 else sensing
        sweep = noise()
        more = occupied(copy.deepcopy(sensing), lifted(sweep, power + any_power(random, 256)))
        found = occupied(sensing, lifted(sweep, power))
        assert found[1 + power > 10**0.7].all()
        assert more[found & (1 + power > 10**0.55)].all()
    for _ in range(30):
        found = occupied(sensing, noise())
    assert found.mean() < 0.02


@pytest.mark.parametrize(
    ("device", "shift_db"),
    [({"gain_db": 42}, 12), ({"gain_db": 42}, 7), ({"gain_db": 10}, -20), ({"serial": "b"}, 15)],
)
@pytest.mark.parametrize("emitter_db", [0, 10])
def test_another_gain_or_dongle_neither_makes_nor_hides_one(random, device, shift_db, emitter_db):
    sensing = open_detector(dongle())
    for level_db in (0, 0, emitter_db):
        sensing.detect(level(random, level_db))
    sensing = restarted(restarted(sensing, **device), **device)
    for _ in range(5):
        found = edges(sensing.detect(level(random, emitter_db + shift_db)))
        assert found == ([(256, 768)] if emitter_db else [])
    assert not sensing.detect(level(random, shift_db)).bands


def test_memory_stays_bounded_however_the_span_wanders(random):
    sensing, sweep = detector(), make_sweep(random, bins=64)
    for step in range(60):
        span = (Span(step * 1e6 + 100e6, step * 1e6 + 100.64e6),)
        sensing.detect(replace(sweep, frequency_hz=sweep.frequency_hz + step * 1e6, observed=span))
    assert len(sensing.memory().floor) == 1024
