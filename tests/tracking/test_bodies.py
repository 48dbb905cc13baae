"""Walkers whose limbs swing and fade, seen by a detector that knows nothing of bodies."""

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.processing.values import Detection
from fdanode.tracking.tracker import Tracker

RADAR = {
    "array": {
        "transmitters": 2,
        "receivers": 2,
        "carrier_hz": 5.8e9,
        "frequency_increment_hz": 14e6,
    },
    "processing": {"pulse_interval_s": 1e-3, "min_speed_mps": 0.3},
}
ROW_MPS = 0.4
# How far each part swings, as a share of the body's speed, its phase and its level.
LIMBS = [(0, 0, 0), (0.5, 0, -9), (0.5, np.pi, -9), (1.1, 0, -6), (1.1, np.pi, -6)]


def detect(random, bodies, time_s, parts=LIMBS):
    """Each body is a range, a speed, a bearing and a level. Every part fades by itself."""
    found = []
    for range_m, speed, bearing, level_db in bodies:
        stride = 2 * np.pi * 0.9
        for swing, phase, weaker_db in parts:
            angle = stride * time_s + phase + range_m
            place = range_m + speed * (time_s - swing * np.cos(angle) / stride)
            sinr_db = level_db + weaker_db + 3 * random.standard_normal()
            errors = np.array([3.8, 0.2, 22]) * 10 ** (-sinr_db / 20)
            r, v, b = random.normal((place, speed * (1 + swing * np.sin(angle)), bearing), errors)
            if sinr_db > 13 and abs(v) > 0.3:
                found.append(Detection(r, v, 0, sinr_db, time_s, "", b, *errors))
    kept = []
    for each in sorted(found, key=lambda each: -each.sinr_db):
        gaps = ((each.range_m - x.range_m, each.velocity_mps - x.velocity_mps) for x in kept)
        if all(abs(metres) > 5 or abs(mps) > ROW_MPS for metres, mps in gaps):
            kept.append(each)
    return kept


def follow(bodies, seed, seconds=8, step_s=0.1, parts=LIMBS, **tracking):
    random, tracker = np.random.default_rng(seed), Tracker(Config(**RADAR, tracking=tracking))
    times = np.arange(0, seconds, step_s)
    return [(t, tracker.update(t, detect(random, bodies, t, parts), 64)) for t in times]


def names(history, body):
    """Return the id of the track that holds a body in each block after the first second."""
    range_m, speed, *_ = body

    def holder(tracks, time_s):
        gaps = {
            track.id: abs(track.velocity_mps / speed - 1)
            for track in tracks
            if abs(track.range_m - range_m - speed * time_s) < 1.5
        }
        return min((name for name in gaps if gaps[name] < 0.6), key=gaps.get, default=None)

    return [holder(tracks, time_s) for time_s, tracks in history if time_s > 1]


def everyone(history):
    return {track.id for _, tracks in history for track in tracks}


@pytest.mark.parametrize("seed", range(12))
def test_a_body_with_limbs_is_one_track(seed):
    random = np.random.default_rng(seed)
    speed = random.choice([-1, 1]) * random.uniform(0.8, 3)
    body = (random.uniform(30, 100), speed, random.uniform(-50, 50), random.uniform(22, 45))

    history = follow([body], seed, step_s=random.choice([0.064, 0.1, 0.25]))

    assert everyone(history) == {1}
    assert np.mean([name == 1 for name in names(history, body)]) > 0.9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("parts", "speeds"), [(LIMBS, (1.3, -1.2)), (LIMBS[:1], (1.5, 0.9))])
def test_two_that_cross_on_one_bearing_stay_two(parts, speeds, seed):
    bodies = [(40 - 8 * speed, speed, 10, 35) for speed in speeds]

    history = follow(bodies, seed, seconds=16, parts=parts)

    assert everyone(history) == {1, 2}
    for body in bodies:
        held = names(history, body)
        assert held[0] == held[-1] is not None
        assert held.count(held[0]) > 0.9 * len(held)


def test_two_that_set_out_together_become_two_as_they_part():
    history = follow([(40, 1.3, 10, 35), (40, -1.2, 10, 35)], 0)

    assert len(history[-1][1]) == len(everyone(history)) == 2


def test_a_track_that_is_left_on_a_limb_ends():
    random, tracker = np.random.default_rng(0), Tracker(Config(**RADAR))
    for time_s in np.arange(0, 30, 0.1):
        # The second of two walkers vanishes as they meet.
        bodies = [(30, 1.3, 10, 35), (34, 0.5, 10, 35)][: 1 + (time_s < 5)]
        tracks = tracker.update(time_s, detect(random, bodies, time_s), 64)

    assert [track.velocity_mps for track in tracks] == [pytest.approx(1.3, abs=0.6)]


def test_with_no_size_every_detection_is_a_target():
    assert len(everyone(follow([(40, 1.3, 10, 35)], 0, target_size_m=0))) > 2


@pytest.mark.parametrize(("seen", "tracks"), [({3, 4, 5, 9, 10, 20, 21, 22}, 1), (range(30), 2)])
def test_a_weak_echo_at_a_bodys_speed_is_a_sidelobe_unless_it_stays(seen, tracks):
    random, tracker = np.random.default_rng(0), Tracker(Config(**RADAR))
    history = []
    for block in range(30):
        bodies = [(40, 1.3, 10, 45), (70, 1.3, 10, 24)][: 1 + (block in seen)]
        found = detect(random, bodies, block / 10, LIMBS[:1])
        history.append((block, tracker.update(block / 10, found, 64)))

    assert len(everyone(history)) == tracks
