import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec.structs import replace

from tests.sensing.support import BIN_HZ, LOW_HZ, detector, edges, make_sweep, part

FLOORS = {
    "flat": {},
    "unstated averages": {"stated": False, "averages": 32},
    "sagging": {"hops": 16, "sag_db": 6},
    "tilted": {"tilt_db": 15},
    "tilted and sagging": {"hops": 8, "sag_db": 6, "tilt_db": -12},
}


@pytest.fixture
def random():
    return np.random.default_rng(4)


def within_two_bins(found, start, stop):
    return any(abs(low - start) <= 2 and abs(high - stop) <= 2 for low, high in found)


@pytest.mark.parametrize("floor", FLOORS.values(), ids=FLOORS)
def test_finds_emitters_six_decibels_up_to_within_two_bins(random, floor):
    results = []
    for _ in range(75):
        starts = np.arange(0, 1024, 256) + random.integers(5, 120, 4)
        emitters = [(start, start + random.integers(1, 120), 6) for start in starts]
        found = edges(detector().detect(make_sweep(random, emitters, **floor)))
        results += [within_two_bins(found, start, stop) for start, stop, _ in emitters]
    assert np.mean(results) >= 0.99


@pytest.mark.parametrize(
    "floor", [*FLOORS.values(), {"averages": 1}, {"averages": 1, "stated": False}], ids=str
)
def test_noise_gives_at_most_one_false_band_in_a_hundred_sweeps(random, floor):
    sensing = detector()
    assert sum(len(sensing.detect(make_sweep(random, **floor)).bands) for _ in range(300)) <= 3


def test_the_stated_false_alarm_rate_sets_the_threshold(random):
    sweeps = [make_sweep(random, averages=1) for _ in range(300)]
    sensing = detector(false_alarm_rate=0.3, hysteresis_db=0, floor_db=-40)
    assert 0.05 < np.mean([len(sensing.detect(sweep).bands) for sweep in sweeps]) < 0.3


@pytest.mark.parametrize("band", [(0, 870), (150, 1024), (80, 950)])
@pytest.mark.parametrize("floor", FLOORS.values(), ids=FLOORS)
def test_an_emitter_may_fill_most_of_the_span(random, band, floor):
    (found,) = edges(detector().detect(make_sweep(random, [(*band, 8)], **floor)))
    assert within_two_bins([found], *band)


def test_a_fixed_floor_sees_what_fills_the_span_from_the_start(random):
    (band,) = detector(floor_db=-40).detect(make_sweep(random, [(0, 1024, 10)])).bands
    assert band.level_db == pytest.approx(10, abs=0.2)


def test_a_tuning_lifted_by_its_own_strong_signal_is_not_one_wide_band(random):
    lifted = make_sweep(random, [(256, 384, 7), (300, 310, 30)], hops=8)
    assert edges(detector().detect(lifted)) == [(300, 310)]
    assert edges(detector().detect(make_sweep(random, [(256, 384, 7)], hops=8))) == [(256, 384)]


def test_a_span_that_one_station_could_fill_says_so(random):
    assert "narrow" in detector().detect(make_sweep(random, bins=16)).warnings[0]


def test_a_wide_weak_emitter_shows_in_an_unaveraged_sweep(random):
    found = edges(detector().detect(make_sweep(random, [(400, 520, 7)], averages=1)))
    assert sum(high - low for low, high in found) == pytest.approx(120, abs=25)


def test_edges_stay_put_while_their_bins_waver(random):
    sensing = detector()
    emitters = [(199, 261, 3), (200, 260, 20)]
    found = [edges(sensing.detect(make_sweep(random, emitters))) for _ in range(100)]
    assert all(within_two_bins(bands, 199, 261) and bands == found[3] for bands in found[3:])


def test_a_band_follows_its_emitter_at_once(random):
    sensing = detector()
    for band in [(200, 260), (199, 262), (230, 300), (500, 503)]:
        assert edges(sensing.detect(make_sweep(random, [(*band, 15)]))) == [band]
    assert not sensing.detect(make_sweep(random)).bands


def test_hysteresis_holds_a_fading_emitter(random):
    strong, faded = (make_sweep(random, [(200, 260, db)], averages=4000) for db in (6, 2.2))
    assert not detector().detect(faded).bands
    for hysteresis_db, expected in ((1.5, [(200, 260)]), (0, [])):
        sensing = detector(hysteresis_db=hysteresis_db)
        sensing.detect(strong)
        assert edges(sensing.detect(faded)) == expected


def test_merging_guards_and_spurs(random):
    sweep = make_sweep(random, [(100, 110, 20), (120, 130, 20), (500, 501, 20)])
    assert edges(detector(merge_hz=11 * BIN_HZ).detect(sweep)) == [(100, 130), (500, 501)]
    assert edges(detector(guard_hz=6 * BIN_HZ).detect(sweep)) == [(94, 136), (494, 507)]
    spurs = [
        {"low_hz": LOW_HZ + at * BIN_HZ, "high_hz": LOW_HZ + at * BIN_HZ + 1} for at in (105, 500)
    ]
    assert edges(detector(spurs=spurs).detect(sweep)) == [(100, 110), (120, 130)]


def test_overflow_is_occupied_and_much_of_it_discredits_the_sweep(random):
    sweep = make_sweep(random)
    sweep.level_db[[300, 301, 700]] = np.nan, np.nan, np.inf
    assert edges(detector().detect(sweep)) == [(300, 302), (700, 701)]
    sweep.level_db[::3] = np.nan
    occupancy = detector().detect(sweep)
    assert edges(occupancy) == [(0, 1024)] and "overflow" in occupancy.warnings[0]


def test_no_band_spans_what_was_not_observed(random):
    sweep = part(make_sweep(random, [(400, 600, 20)]), (0, 450), (550, 1024))
    occupancy = detector().detect(sweep)
    assert edges(occupancy) == [(400, 450), (550, 600)] and occupancy.observed == sweep.observed


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(arrays(float, st.integers(1, 150), elements=st.floats()), st.integers(0, 4))
def test_any_levels_give_ordered_finite_bands(levels, hops):
    sweep = make_sweep(np.random.default_rng(0), bins=len(levels), hops=min(hops, len(levels)))
    sensing = detector()
    for _ in range(2):
        occupancy = sensing.detect(replace(sweep, level_db=levels, burst_db=levels))
        flat = np.ravel(edges(occupancy))
        assert (np.diff(flat) > 0).all() and all(np.isfinite(b.level_db) for b in occupancy.bands)
        assert all(np.searchsorted(flat, at + 0.5) % 2 for at in np.flatnonzero(np.isnan(levels)))
