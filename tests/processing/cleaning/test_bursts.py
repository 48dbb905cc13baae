"""Bursts cost about the cells that they cover, make no ghosts, and never blind in silence."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.model.pulse import reference_design
from fdanode.processing.processor import Processor
from tests.processing.field import Point, ground, record, row_mps
from tests.processing.neighbours import Neighbour, with_neighbours
from tests.processing.support import PAPER, REFERENCE, gaussian, shaped_design

ROW = row_mps(PAPER)
RADAR = Neighbour(3, 4.8, 40, 55, 2, 1 / 700)
HOPPER = Neighbour(3, 0.3, 38, 40, 600, 0.6, hop_span=5.4)
PACKETS = Neighbour(3, 6, 40, 40, 300, 0.1)
LINK = Neighbour(3, 6, -20, 40, 1000, 0.6)
TARGETS = [Point(2500 + 3700 * k, (6.3 * k - 27.2 + 9 * (k > 3)) * ROW, 8) for k in range(8)]


@cache
def quiet(transmitters=6, receivers=4):
    """Return a processor, a block of targets over ground and leakage, and its detections."""
    config = Config(
        array={"transmitters": transmitters, "receivers": receivers},
        processing={"false_alarm_rate": 1e-9, "min_speed_mps": ROW},
    )
    block = record(config, [reference_design(config)], TARGETS + ground(8, 35), leakage_db=60)
    processor = Processor(config)
    return processor, block, processor.process(block)


def mean_sinr_db(result, targets=TARGETS):
    found = sorted(result.detections, key=lambda each: each.range_m)
    assert [each.range_m for each in found] == pytest.approx([t.range_m for t in targets], abs=25)
    return np.mean([each.sinr_db for each in found])


def loss_of_leaving_out_db(covered):
    kept, taper = 1 - covered.mean(axis=(1, 2)), np.sin(np.pi * (np.arange(64) + 0.5) / 64) ** 2
    return 10 * np.log10(
        (taper**2 @ kept) / (taper @ kept) ** 2 * taper.sum() ** 2 / (taper @ taper)
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_bursts_costs_little_more_than_leaving_out_its_cells(seed):
    random = np.random.default_rng(seed)
    channels, receivers = [(6, 4), (6, 4), (3, 2), (4, 8)][seed % 4]
    processor, block, before = quiet(channels, receivers)
    neighbours = []
    for _ in range(random.integers(1, 6)):
        width, length = channels * random.choice([0.05, 0.3, 1]), random.choice([3, 100, 400])
        place = channels / 2, width, random.uniform(-70, 70), random.uniform(10, 50)
        duty = random.uniform(0.02, 0.15) * min(length / 100, 1)
        neighbours.append(Neighbour(*place, length, duty, channels - width))
    heard, covered = with_neighbours(block, neighbours, seed)

    result = processor.process(heard)

    loss_db, least_db = mean_sinr_db(before) - mean_sinr_db(result), loss_of_leaving_out_db(covered)
    print(
        f"loss {loss_db:.2f} dB, exact cells {least_db:.2f}, said {result.sensitivity_loss_db:.2f}"
    )
    assert loss_db < least_db + 1
    assert result.sensitivity_loss_db == pytest.approx(loss_db, abs=1)
    assert not result.warnings


@pytest.mark.parametrize(
    ("neighbours", "most_db", "left_out"),
    [
        ([LINK], 0.6, (0, 0.03)),
        ([LINK, PACKETS, RADAR], 1.7, (0.08, 0.3)),
        ([replace(LINK, angle_deg=40)], 5.5, (0.55, 0.75)),
        ([replace(LINK, duty=0.9999, inr_db=50), replace(PACKETS, inr_db=30)], 1.5, (0.06, 0.2)),
    ],
    ids=["side", "side and rare", "mainlobe", "under a jammer"],
)
def test_a_busy_neighbour_is_nulled_or_left_out_whichever_costs_less(neighbours, most_db, left_out):
    processor, block, before = quiet()

    result = processor.process(with_neighbours(block, neighbours)[0])

    assert mean_sinr_db(before) - mean_sinr_db(result) < most_db
    assert left_out[0] <= result.left_out_share < left_out[1]


@pytest.mark.parametrize(("snr_db", "spread"), [(15, 0), (22, 0), (30, 0.25), (50, 0)])
def test_holes_make_no_ghosts_of_strong_targets_ground_or_a_change_of_design(snr_db, spread):
    config = PAPER.replace(processing={"false_alarm_rate": 1e-9, "min_speed_mps": 1.6 * ROW})
    targets = [Point(9000, 11.3 * ROW, snr_db), Point(13_000, -17.6 * ROW, 6)]
    designs, index = (
        [REFERENCE, shaped_design(PAPER, [], [(1, 0.3, 0.6)])],
        [0] * 25 + [-1] * 4 + [1] * 35,
    )
    block = record(config, designs, targets + ground(8, 35, spread * ROW), index, leakage_db=60)

    result = Processor(config).process(with_neighbours(block, [RADAR, HOPPER, PACKETS])[0])

    mean_sinr_db(result, targets)
    assert result.detections[1].sinr_db > 6 + 22.3 - 4


@pytest.mark.parametrize("speed", [None, ROW])
def test_false_alarms_among_bursts_are_within_a_factor_two_of_the_rate(speed):
    config = PAPER.replace(processing={"false_alarm_rate": 1e-4, "min_speed_mps": speed})
    processor, block, random = (
        Processor(config),
        record(config, [REFERENCE], []),
        np.random.default_rng(1),
    )
    results = []
    for seed in range(8):
        noise = replace(block, samples=gaussian(random, *block.samples.shape))
        neighbours = [[RADAR, HOPPER, PACKETS], [LINK, RADAR]][seed % 2]
        results.append(processor.process(with_neighbours(noise, neighbours, seed)[0]))

    ratio = sum(len(each.detections) for each in results) / (1e-4 * sum(r.cells for r in results))
    print(f"ratio {ratio:.2f}")
    assert 0.5 < ratio < 2


def test_a_block_says_how_much_it_has_lost_and_when_it_is_blind():
    processor, block, before = quiet()
    jammed = with_neighbours(block, [replace(LINK, angle_deg=40, duty=0.9999, inr_db=25)])[0]

    result = processor.process(jammed)

    assert (before.left_out_share, before.blinded) == (0, False)
    assert before.sensitivity_loss_db < 0.5
    # The jammer has 25 dB over six channels, and the array gains as much on it as on a target.
    assert result.sensitivity_loss_db == pytest.approx(10 * np.log10(1 + 4 * 10**2.5 / 6), abs=1.5)
    assert result.blinded
    assert "blinded" in result.warnings[0]


def test_the_survey_gives_each_interferer_its_duty_and_its_power_while_on():
    processor, block, _ = quiet()
    neighbours = [
        Neighbour(0.5, 0.5, -30, 30, 20_000, 0.9999),
        Neighbour(2.5, 0.8, 40, 35, 400, 0.15),
        Neighbour(4.7, 1.6, 10, 30, 900, 0.5),
    ]
    heard, covered = with_neighbours(block, neighbours)

    found = processor.examine(heard).survey().interferers

    for true in neighbours:
        [seen] = [each for each in found if abs(each.frequency_hz - 10e9 - true.centre * 1e6) < 2e5]
        assert seen.duty == pytest.approx(covered[:, int(64 * true.centre)].mean(), rel=0.2)
        assert (seen.inr_db, seen.angle_deg) == pytest.approx(
            (true.inr_db, true.angle_deg), abs=1.5
        )


@pytest.mark.parametrize("snr_db", [14, 18, 22, 30])
def test_echoes_that_beat_with_each_other_are_no_burst(snr_db):
    config = Config(array={"transmitters": 2}, processing={"min_speed_mps": ROW})
    parts = [Point(9000, 3.2 * ROW, snr_db), Point(9010, 5.1 * ROW, snr_db - 7)]
    parts += [Point(8995, 1.9 * ROW, snr_db - 7), Point(9005, -4.4 * ROW, snr_db - 10)]

    result = Processor(config).process(record(config, [reference_design(config)], parts))

    assert result.left_out_share < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_ground_in_wind_is_no_burst_wherever_the_design_changes(seed):
    random, row = np.random.default_rng(seed), row_mps(PAPER)
    config = Config(processing={"min_speed_mps": 1.6 * row, "false_alarm_rate": 1e-9})
    change, designs = (
        random.integers(16, 45),
        [REFERENCE, shaped_design(PAPER, [], [(1, 0.3, 0.6)])],
    )
    wind = ground(6 + seed, random.uniform(30, 60), random.uniform(0.05, 0.3) * row)
    block = record(
        config, designs, wind, np.repeat([0, -1, 1], [change, 3, 61 - change]), seed=seed
    )

    result = Processor(config).process(block)

    assert not result.left_out_share and not result.detections
