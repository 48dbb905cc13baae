import numpy as np
import pytest
from scipy import stats

from fdanode.config.load import validate_config
from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.simulation.activity import Activity, Stints
from fdanode.simulation.feed import SimulatedFeed
from fdanode.simulation.snapshots import SnapshotSimulator
from tests.processing.support import REFERENCE
from tests.sensing.support import covers, detector

CENTRE_HZ = 10.0024e9


def scene(scene_keys=(), **emitter):
    emitters = [{"frequency_hz": CENTRE_HZ, **emitter}]
    return {"scene": {"emitters": emitters, "targets": [], **dict(scene_keys)}}


def activity(scene_keys=(), **emitter):
    return Activity(Config(**scene(scene_keys, **emitter)).scene, 0)


def test_random_bursts_have_their_length_their_duty_and_exponential_gaps():
    found = activity(burst_s=1e-3, duty=0.2).between(0, 20)

    np.testing.assert_allclose((found.stop_s - found.start_s)[:-1], 1e-3)
    assert len(found) * 1e-3 / 20 == pytest.approx(0.2, rel=0.02)
    assert stats.kstest(found.start_s[1:] - found.stop_s[:-1], "expon", (0, 4e-3)).pvalue > 0.01


def test_every_key_of_an_emitter_means_what_it_says():
    keys = {"burst_s": 0.03, "duty": 0.3, "regular": True, "start_s": 0.25, "stop_s": 3.1}
    keys |= {"hops_hz": [1e9, 2e9], "dwell_s": 0.07, "scan_s": 0.9, "beam_s": 0.42}
    found = activity({"period_s": 4}, **keys).between(0, 9)

    times_s = np.random.default_rng(0).uniform(0, 9, 5000)
    own_s = times_s % 4 - 0.25
    on = (own_s >= 0) & (own_s < 2.85) & (own_s % 0.1 < 0.03) & (own_s % 0.9 < 0.42)
    stint = np.searchsorted(found.start_s, times_s) - 1
    np.testing.assert_array_equal((stint >= 0) & (times_s < found.stop_s[stint]), on)
    np.testing.assert_array_equal(found.centre[stint[on]], own_s[on] // 0.07 % 3)
    np.testing.assert_allclose(found.burst_s[stint[on]], (times_s - own_s % 0.1)[on])


@pytest.mark.parametrize("period_s", [None, 0.7])
def test_the_bursts_do_not_depend_on_how_the_time_is_asked_for(period_s):
    keys = {"burst_s": 4e-4, "duty": 0.5, "hops_hz": [1e9, 2e9], "dwell_s": 6e-4}
    whole = activity({"period_s": period_s}, random_hops=True, **keys).between(5000, 5003)
    asked = activity({"period_s": period_s}, random_hops=True, **keys)
    cuts = np.linspace(5000, 5003, 24)

    parts = Stints.joined([asked.between(*cuts[at : at + 2]) for at in range(22, -1, -1)][::-1])

    np.testing.assert_array_equal(np.unique(parts.burst_s), np.unique(whole.burst_s))
    times_s = np.linspace(5000, 5003, 999)
    for centre in range(3):
        on_s = [each.only(each.centre == centre).on_until(times_s) for each in (whole, parts)]
        np.testing.assert_allclose(*on_s, atol=1e-7)
        assert on_s[0][-1] == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize("bandwidth_hz", [0, 4e5])
def test_the_array_hears_a_burst_only_while_it_lasts(bandwidth_hz):
    keys = {"burst_s": 3e-4, "duty": 0.3, "bandwidth_hz": bandwidth_hz, "inr_db": 30}
    config = Config(**scene(**keys), processing={"window_start_s": 7e-6, "samples": 200})

    power = abs(SnapshotSimulator(config).block(REFERENCE, "", 1.5).samples[:, 0, 2]) ** 2

    times_s = 1.5 + 7e-6 + np.add.outer(256e-6 * np.arange(64), 1e-6 * np.arange(200))
    bursts = Activity(config.scene, 0).between(1, 2)
    share = (bursts.on_until(times_s + 16e-6) - bursts.on_until(times_s - 16e-6)) / 32e-6
    assert power[share > 0.999].mean() == pytest.approx(1001, rel=0.1)
    assert power[share < 0.001].mean() == pytest.approx(1, rel=0.05)


def test_the_sensor_hears_each_burst_in_the_sweep_that_follows_it_and_in_no_other():
    config = Config(**scene({"leakage_db": 30}, burst_s=5e-4, duty=0.003, level_db=25))
    feed, sensing, bursts = SimulatedFeed(config), detector(), Activity(config.scene, 0)

    ends_s = np.arange(1, 60) / 10
    heard = [covers(sensing.detect(feed.sweep(end_s, REFERENCE)), CENTRE_HZ) for end_s in ends_s]

    assert heard == [len(bursts.between(end_s - 0.1, end_s)) > 0 for end_s in ends_s]
    assert 15 < sum(heard) < 45


@pytest.mark.parametrize("dwell_s", [0.025, 1e-3, 5e-5])
def test_a_hopper_in_step_with_the_sweeps_is_heard_on_every_centre(dwell_s):
    hops_hz = [10.0005e9, 10.0045e9, 10.0055e9]
    config = Config(**scene(hops_hz=hops_hz, dwell_s=dwell_s))

    found = detector().detect(SimulatedFeed(config).sweep(0.3))
    samples = SnapshotSimulator(config.replace(processing={"pulses": 400})).block(REFERENCE, "", 0)

    assert all(covers(found, centre_hz) for centre_hz in (CENTRE_HZ, *hops_hz))
    assert len(found.bands) == 4
    power = np.mean(abs(samples.samples) ** 2, axis=(0, 1, 3))
    np.testing.assert_allclose(power, [26, 1, 26, 1, 26, 26], rtol=0.15)


def test_a_sweep_for_each_pulse_follows_a_hopper_between_the_radars_own_pulses():
    tables = scene({"leakage_db": 40}, hops_hz=[10.0045e9], dwell_s=512e-6, level_db=30)
    feed = SimulatedFeed(Config(**tables, sensing={"sweep_interval_s": 256e-6}))
    sensing = detector()

    for pulse in range(12):
        found = sensing.detect(feed.sweep((pulse + 1) * 256e-6, REFERENCE))
        first = pulse % 4 < 2
        seen = [covers(found, at_hz) for at_hz in (CENTRE_HZ, 10.0045e9, 10.0005e9)]
        assert seen == [first, not first, False]


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        (scene(burst_s=1e-3, duty=1.5), "duty"),
        (scene(burst_s=1e-3, duty=-0.1), "duty"),
        (scene(duty=0.5), "burst_s"),
        (scene(scan_s=2), "beam_s"),
        (scene(scan_s=2, beam_s=3), "beam_s"),
        (scene(burst_s=1e-7, duty=0.5), "scene.emitters.0.burst_s"),
        (scene(hops_hz=[1e9], dwell_s=1e-12), "scene.emitters.0.dwell_s"),
        (scene({"period_s": 1e-9}), "scene.period_s"),
    ],
)
def test_timing_that_cannot_be_simulated_is_refused_by_its_key(tables, key):
    with pytest.raises(InputError, match=key):
        SnapshotSimulator(validate_config(tables, "scene.toml"))
