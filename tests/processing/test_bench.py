"""What a real bench records: clutter, changes of design, chain errors and the true geometry."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.model.pulse import reference_design
from fdanode.model.scenario import ProtectedBand
from fdanode.processing.front_end import channelise
from fdanode.processing.processor import Processor
from fdanode.transmit.interpolation import render_within
from tests.processing.field import Point, chains, ground, record, row_mps
from tests.processing.support import PAPER, REFERENCE, C, gaussian, integration_db, shaped_design

ROW = row_mps(PAPER)
NOTCHED = shaped_design(PAPER, [], [(1, 0.3, 0.6), (4, 0.1, 0.7)])
CHANGE = np.repeat([0, -1, 1], [25, 4, 35])
VHF = {"carrier_hz": 100e6}


def configured(array=None, **processing):
    return Config(array=array or {}, processing={"false_alarm_rate": 1e-9, **processing})


def assert_found(config, result, targets, loss_db=1.5):
    found = sorted(result.detections, key=lambda each: each.range_m)
    assert len(found) == len(targets), found
    for seen, target in zip(found, targets, strict=True):
        assert seen.range_m == pytest.approx(target.range_m, abs=6)
        assert seen.velocity_mps == pytest.approx(target.velocity_mps, abs=0.15 * row_mps(config))
        assert seen.bearing_deg == pytest.approx(target.angle_deg, abs=3)
        assert seen.sinr_db > target.snr_db + 10 * np.log10(4) + integration_db(64) - loss_db


def test_still_ground_and_leakage_leave_even_a_target_just_over_the_least_speed():
    config = configured(min_speed_mps=ROW)
    targets = [Point(9000, 1.4 * ROW, 8), Point(20_000, -2.2 * ROW, 8)]

    result = Processor(config).process(
        record(config, [REFERENCE], targets + ground(20, 60), leakage_db=60)
    )

    assert_found(config, result, targets)
    assert not result.warnings


def test_slow_echoes_and_wind_are_cancelled_with_a_jammer_across_a_change_of_design():
    config = configured(min_speed_mps=1.6 * ROW)
    targets = [Point(9000, 11.3 * ROW, 8), Point(20_000, -17.6 * ROW, 45)]
    slow = [*ground(12, 60, 0.25 * ROW), Point(14_000, 1.4 * ROW, 50)]
    block = record(
        config, [REFERENCE, NOTCHED], targets + slow, CHANGE, leakage_db=60, jammer=(-30, 40)
    )

    assert_found(config, Processor(config).process(block), targets, loss_db=5)


@pytest.mark.parametrize("sector", [None, (-60, 60)])
def test_false_alarms_in_wind_are_within_a_factor_two_of_the_rate(sector):
    config = configured(min_speed_mps=1.6 * ROW, false_alarm_rate=1e-4, sector_deg=sector)
    block = record(config, [REFERENCE, NOTCHED], ground(12, 60, 0.25 * ROW), CHANGE)
    quiet = block.samples - record(config, [REFERENCE], []).samples
    random, processor = np.random.default_rng(2), Processor(config)

    results = [
        processor.process(replace(block, samples=quiet + gaussian(random, *quiet.shape)))
        for _ in range(4 if sector else 10)
    ]

    ratio = sum(len(each.detections) for each in results) / (1e-4 * sum(r.cells for r in results))
    print(f"ratio {ratio:.2f}")
    assert 0.5 < ratio < 2


def test_a_narrow_jammer_in_a_wideband_window_makes_no_ghost_and_hides_no_near_target():
    config = configured(sector_deg=(-60, 60))
    targets = [Point(450, 9.3 * ROW, 5, 40), Point(15_000, -12.6 * ROW, 5, 40)]
    block, random = record(config, [REFERENCE], targets), np.random.default_rng(3)
    inside = np.abs(np.fft.fftfreq(8192, 1 / 8e6) + 0.5e6) < 1e4
    wave = np.fft.ifft(inside * gaussian(random, 64, 1, 8192))[..., :2048]
    arrival = np.exp(1j * np.pi * np.sin(np.radians(40)) * np.arange(4))[:, None]
    jammer = channelise(100 * arrival * wave / wave.std(), config.array, 8e6)

    result = Processor(config).process(replace(block, samples=block.samples + jammer))

    assert_found(config, result, targets, loss_db=3)


def test_designs_may_alternate_and_lost_pulses_are_no_fault():
    config, targets = configured(min_speed_mps=ROW), [Point(9000, 9.3 * ROW, 35)]
    index = np.arange(64) // 8 % 2
    index[[5, 40]] = -1, -2
    block = record(config, [REFERENCE, NOTCHED], targets + ground(10, 50), index)
    block.samples[40] = 0

    result = Processor(config).process(block)

    assert_found(config, result, targets, loss_db=2)
    assert not result.warnings


@pytest.mark.parametrize("pulses", [1, 2, 3, 4, 5])
def test_a_design_may_last_only_a_few_pulses_in_wind(pulses):
    config, targets = configured(min_speed_mps=1.6 * ROW), [Point(9000, 9.3 * ROW, 35)]
    index = np.repeat([0, 1], [64 - pulses, pulses])
    block = record(config, [REFERENCE, NOTCHED], targets + ground(10, 50, 0.25 * ROW), index)

    assert_found(config, Processor(config).process(block), targets, loss_db=2)


@pytest.mark.parametrize("index", [[0] * 63, [0] * 63 + [1], [0.0] * 64])
def test_a_design_index_that_does_not_fit_is_refused(index):
    block = replace(record(PAPER, [REFERENCE], []), design_index=np.array(index))

    with pytest.raises(InputError, match="expected a design_index of 64 whole numbers under 1"):
        Processor(PAPER).process(block)


@pytest.mark.parametrize("rows", [25.6, -30.2])
def test_a_fast_target_at_vhf_is_one_detection(rows):
    config = configured(VHF, pulse_interval_s=2e-3)
    targets = [Point(15_000, rows * row_mps(config), 30)]

    assert_found(config, Processor(config).process(record(config, [REFERENCE], targets)), targets)


def test_a_folded_velocity_makes_no_ghost_of_a_strong_target():
    config, target = configured(), Point(15_000, (2 * 64 + 9.3) * ROW, 50)

    result = Processor(config).process(record(config, [REFERENCE], [target]))

    assert_found(config, result, [replace(target, velocity_mps=9.3 * ROW)], loss_db=2)


@pytest.mark.parametrize(("replica", "snr_db"), [("exported", 60), ("designed", 35)])
def test_an_exported_pulse_that_fills_its_channels_makes_no_ghost(replica, snr_db):
    config, design = (
        configured(replica=replica),
        reference_design(Config(waveform={"reference_bandwidth_hz": 1e6})),
    )
    bands = (ProtectedBand(low_hz=10_001_330e3, high_hz=10_001_370e3, max_energy=8e-3),)
    pulse = render_within(design, config.array, 12e6, bands)
    targets = [Point(9000, 5.7 * ROW, snr_db), Point(20_000, -15.4 * ROW, 8)]
    block = replace(record(config, [design], targets, exported=pulse), protected=(bands,))

    assert_found(config, Processor(config).process(block), targets)


@pytest.mark.parametrize("spacing", [0.35, 0.5, 0.52])
def test_a_sector_has_each_target_once_and_none_from_outside(spacing):
    config = configured({"spacing_m": spacing * C / 10e9}, sector_deg=(-30, 45))
    inside = [Point(9000, 7, 8, -27), Point(15_000, -9, 40, 3), Point(15_020, -9, 35, 41)]
    outside = [Point(20_000, 4, 40, -50), Point(25_000, 12, 10, 65)]

    assert_found(
        config, Processor(config).process(record(config, [REFERENCE], inside + outside)), inside
    )


def test_one_look_measures_the_bearing_of_a_target_in_its_sidelobes():
    config, targets = configured(), [Point(9000, 7, 25, -10)]

    assert_found(
        config, Processor(config).process(record(config, [REFERENCE], targets)), targets, 30
    )


def test_errors_are_as_reported_and_the_bearing_is_near_the_cramer_rao_bound():
    """The bound is from the Fisher matrix of numerical derivatives, with all five unknowns."""
    config, targets = (
        configured(sector_deg=(0, 45)),
        [Point(3000 + 3500 * k, 6 * k - 21.3, 0, 25) for k in range(8)],
    )
    noise = record(config, [REFERENCE], []).samples

    def echo(*points):
        return (record(config, [REFERENCE], points).samples - noise).ravel()

    loud = replace(targets[3], snr_db=60)
    steps = [
        {"angle_deg": 25.01},
        {"range_m": loud.range_m + C / 10e9 * 5},
        {"velocity_mps": loud.velocity_mps + 1e-3},
    ]
    base = echo(loud)
    slopes = (
        np.array(
            [*(echo(replace(loud, **step)) - base for step in steps), base, 1j * base], complex
        )
        / 1000
    )
    bound_deg = 0.01 * np.sqrt(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)[0, 0])
    clean, processor, random = (
        echo(*targets).reshape(noise.shape),
        Processor(config),
        np.random.default_rng(4),
    )
    errors, reported = [], []
    for _ in range(16):
        block = replace(
            record(config, [REFERENCE], [], pulses=1),
            samples=clean + gaussian(random, *noise.shape),
            design_index=None,
        )
        found = sorted(processor.process(block).detections, key=lambda each: each.range_m)
        for seen, true in zip(found, targets, strict=True):
            errors.append(
                [
                    seen.bearing_deg - 25,
                    seen.range_m - true.range_m,
                    seen.velocity_mps - true.velocity_mps,
                ]
            )
            reported.append([seen.bearing_error_deg, seen.range_error_m, seen.velocity_error_mps])

    rms = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"ratio {rms[0] / bound_deg:.2f}, and to the reported {rms / np.mean(reported, axis=0)}")
    assert 0.9 < rms[0] / bound_deg < 1.5
    assert rms == pytest.approx(np.mean(reported, axis=0), rel=0.25)


@pytest.mark.parametrize(("delay", "sector"), [(0.05, None), (0.4, None), (0.1, (0, 60))])
def test_a_calibration_makes_any_chains_ideal_and_a_stale_one_is_noticed(delay, sector):
    config = configured(sector_deg=sector)
    errors = chains(config, 3, delay=delay, common=12.3)
    targets = [Point(300, 7, 8), Point(15_000, -9, 40)]
    block = record(config, [REFERENCE], targets, errors=errors, jammer=(-30, 30))
    stale = replace(errors, tx_gain=errors.tx_gain * [1, 1, 1j, 1, 1, 1])

    result = Processor(config, errors).process(block)

    assert_found(config, result, targets, loss_db=3)
    assert not result.warnings
    assert "no longer fit the calibration" in Processor(config, stale).process(block).warnings[0]


def test_receivers_of_unknown_phase_cost_gain_but_make_no_ghost():
    config, ideal = configured(), chains(PAPER, 0, 0, 0, 0)
    errors = replace(ideal, rx_gain=np.exp(1j * np.array([0, 2.0, -0.7, 1.1])))
    block = record(config, [REFERENCE], [Point(9000, 7, 8), Point(15_000, -9, 40)], errors=errors)

    found = Processor(config).process(block).detections

    assert [each.range_m for each in found] == pytest.approx([15_000, 9000], abs=12)


def test_the_survey_hears_a_jammer_through_the_chains_and_not_the_ground():
    config = configured({"spacing_m": 0.7 * C / 10e9}, min_speed_mps=ROW)
    errors = chains(config, 3, gain_db=0.5)
    processor = Processor(config, errors)
    processed = processor.examine(
        record(config, [REFERENCE], ground(10, 50), errors=errors, leakage_db=60, jammer=(-20, 30))
    )

    [heard] = processed.survey().interferers

    assert (heard.angle_deg, heard.inr_db) == pytest.approx((-20, 30), abs=1)


def test_a_calibration_of_another_array_is_refused():
    with pytest.raises(
        InputError, match="for 6 transmitters and 4 receivers, but found one for 6 and 3"
    ):
        Processor(PAPER, chains(Config(array={"receivers": 3}), 0))


@pytest.mark.parametrize(("sector", "warned"), [((-20, 20), False), ((-20, 40), True)])
def test_grating_lobes_are_warned_of(sector, warned, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("fdanode"), "propagate", True)

    Processor(configured({"spacing_m": 0.7 * C / 10e9}, sector_deg=sector))

    assert ("a target at -52° looks like one at 40°" in caplog.text) == warned


@pytest.mark.parametrize("seed", range(4))
def test_a_jammer_that_takes_the_second_of_two_receivers_hides_no_target(seed):
    """The receive array then says nothing of a bearing, and the pulse's envelope must."""
    config = configured({"transmitters": 3, "receivers": 2}, sector_deg=(0, 60))
    targets = [Point(3000 + 4111 * k, 6 * k - 17, 10, 25) for k in range(6)]

    found = (
        Processor(config)
        .process(record(config, [reference_design(config)], targets, jammer=(-30, 40), seed=seed))
        .detections
    )

    assert sorted(each.range_m for each in found) == pytest.approx(
        [each.range_m for each in targets], abs=15
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_crowded_sky_gives_each_target_once_the_weak_among_the_strong_too(seed):
    config, random = (
        configured(min_speed_mps=ROW, sector_deg=(-60, 60)),
        np.random.default_rng(seed),
    )
    rows = random.choice([-1, 1], 30) * random.uniform(3, 30, 30)
    sizes = random.uniform([-2, -50], [8 * (1 + seed), 50], (30, 2))
    ranges = np.linspace(1500, 30_000, 30)
    targets = [Point(*each) for each in np.column_stack([ranges, rows * ROW, sizes])]

    result = Processor(config).process(record(config, [REFERENCE], targets, seed=seed))

    found = sorted(result.detections, key=lambda each: each.range_m)
    assert [each.range_m for each in found] == pytest.approx(ranges, abs=15)
    assert [each.velocity_mps for each in found] == pytest.approx(rows * ROW, abs=0.3 * ROW)


def test_a_block_does_not_depend_on_the_wind_in_the_one_before():
    config = configured(min_speed_mps=1.6 * ROW)
    target = [Point(9000, 11.3 * ROW, 8)]
    calm, windy = (
        record(config, [REFERENCE], target + ground(8, 50, spread * ROW)) for spread in (0, 0.25)
    )

    results = list(map(Processor(config).process, [calm, windy, windy, calm]))

    assert results[0] == results[3] and results[1] == results[2]
    assert_found(config, results[1], target)
