import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.processing.values import Detection
from fdanode.tracking.tracker import Tracker
from scripts.benchmarks import tracking as benchmark

ERRORS = (2.0, 0.1, 0.5)
SPAN_MPS = 299_792_458 / 10.003e9 / (2 * 256e-6)


def detection(range_m, velocity_mps, bearing_deg):
    velocity_mps = (velocity_mps + SPAN_MPS / 2) % SPAN_MPS - SPAN_MPS / 2
    return Detection(range_m, velocity_mps, 0, 22, 0, "", bearing_deg, *ERRORS)


def truth(place, velocity, time_s):
    """A place is complex, with broadside on the real axis."""
    now = place + velocity * time_s
    return abs(now), (velocity / now).real * abs(now), np.angle(now, deg=True)


def follow(targets, times, seed=0, seen=lambda time_s: True, share=lambda time_s: 1, **config):
    random, tracker = np.random.default_rng(seed), Tracker(Config(**config))
    for time_s in times:
        rows = [random.normal(truth(*each, time_s), ERRORS) for each in targets if seen(time_s)]
        found = [detection(*rows[at]) for at in random.permutation(len(rows))]
        yield tracker.update(time_s, found, 64, share(time_s))


def ids(history):
    return [[track.id for track in tracks] for tracks in history]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("velocities", [(12, -12), (10 + 20j, 10 - 20j), (3 + 8j, -3 + 8j)])
def test_identities_survive_a_crossing_at_one_point(velocities, seed):
    targets = [(2000 - 10 * velocity, velocity) for velocity in velocities]

    history = list(follow(targets, np.arange(0, 20.1, 0.1), seed, tracking={"manoeuvre_mps": 0.5}))

    def id_of(target, block):
        range_m, _, bearing_deg = truth(*target, block / 10)
        return min(
            history[block],
            key=lambda track: (
                abs(track.range_m - range_m) + 35 * abs(track.bearing_deg - bearing_deg)
            ),
        ).id

    assert ids(history[3:]) == [[1, 2]] * 198
    assert [id_of(each, 20) for each in targets] == [id_of(each, 200) for each in targets]


def test_two_that_crossed_during_a_silence_are_both_kept():
    targets = [(2000 - 10 * velocity, velocity) for velocity in (12, -12)]

    history = list(follow(targets, np.r_[0:4:0.1, 10:12:0.1]))

    assert ids(history[3:]) == [[1, 2]] * 57


def test_the_assignment_is_the_best_for_all_and_not_the_nearest_for_one():
    tracker = Tracker(Config())
    for block in range(20):
        tracker.update(block / 10, [detection(5000, 0, 0), detection(5010, 0, 0)], 64)

    near, far = tracker.update(2, [detection(5006, 0, 0), detection(5016, 0, 0)], 64)

    assert (near.coasted, far.coasted) == (0, 0)
    assert 5000 < near.range_m < 5006 and 5010 < far.range_m < 5016


def test_silence_is_no_miss_but_an_empty_look_is():
    times, target = np.arange(0, 20, 0.1), [(9000, 15)]

    def lit(time_s):
        return not 4 < time_s < 16

    muted = list(follow(target, times, seen=lit, share=lit))
    absent = list(follow(target, filter(lit, times)))
    missed = list(follow(target, times, seen=lit))

    assert ids(muted[2:]) == [[1]] * 198 and ids(absent[2:]) == [[1]] * (len(absent) - 2)
    assert muted[150][0].range_m == pytest.approx(9000 + 15 * 15, abs=5)
    assert muted[150][0].coasted == 110 and muted[150][0].range_error_m > 20
    assert ids(missed[45:160]) == [[]] * 115 and ids(missed[-1:]) == [[2]]


def test_a_target_keeps_its_id_through_a_fade():
    history = ids(follow([(9000, 15)], range(40), seen=lambda time_s: not 10 <= time_s < 16))

    assert (history[9], history[15], history[-1]) == ([1], [], [1])


def test_a_target_is_not_missed_while_it_passes_through_the_clutter_notch():
    target, times = (2000 - 300j, 30j), np.arange(0, 20, 0.1)

    def outside(time_s):
        return abs(truth(*target, time_s)[1]) > 1

    slow = {"tracking": {"manoeuvre_mps": 0.1}, "seen": outside}
    aware = ids(follow([target], times, processing={"min_speed_mps": 1}, **slow))
    unaware = ids(follow([target], times, **slow))

    assert (aware[110], aware[-1], unaware[110], unaware[-1]) == ([1], [1], [], [2])


@pytest.mark.parametrize("interval_s", [0.0164, 0.1, 1])
@pytest.mark.parametrize("velocity", [8, -170 + 60j, 240, 20 + 200j])
def test_a_folded_velocity_is_unfolded_from_the_ranges(velocity, interval_s):
    times = np.arange(0, 12, interval_s)

    history = list(follow([(12e3, velocity)], times))

    [last] = history[-1]
    range_m, radial_mps, bearing_deg = truth(12e3, velocity, times[-1])
    assert last.id == 1
    assert last.range_m == pytest.approx(range_m, abs=4)
    assert last.velocity_mps == pytest.approx(radial_mps, abs=0.5)
    assert last.bearing_deg == pytest.approx(bearing_deg, abs=1)
    if velocity == 8:
        assert all(abs(track.velocity_mps - 8) < 1 for tracks in history for track in tracks)


def test_false_alarms_make_no_tracks():
    random, tracker = (
        np.random.default_rng(0),
        Tracker(Config(processing={"false_alarm_rate": 3e-5})),
    )

    for block in range(300):
        rows = random.uniform((0, -29, -60), (35e3, 29, 60), (random.poisson(20), 3))
        assert tracker.update(block / 10, [detection(*row) for row in rows], 64) == ()


def test_a_detection_from_an_older_node_is_tracked_in_its_look_direction():
    tracker = Tracker(Config())
    for block in range(4):
        tracks = tracker.update(block, [Detection(7000 + 5 * block, 5, 40, 20, block, "")], 64)

    assert [(each.range_m, each.bearing_deg) for each in tracks] == [pytest.approx((7015, 40))]


def test_times_that_run_backwards_are_refused():
    tracker = Tracker(Config())
    tracker.update(2, [], 64)

    with pytest.raises(InputError, match=r"later than the last, at 2 s, but time_s is 1\.5 s"):
        tracker.update(1.5, [], 64)


def test_gospa_is_no_worse_than_stone_soups():
    scene, config = benchmark.SCENES[0], Config()
    blocks, truths = benchmark.simulate(scene, seed=7)

    ours, _ = benchmark.measure(benchmark.ours(blocks, config), truths)
    theirs, _ = benchmark.measure(benchmark.stone_soup(blocks, config, scene, 3), truths)

    assert ours <= theirs < 60
