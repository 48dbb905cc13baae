"""A faulty block gives warnings and what can still be found in it, never an exception."""

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.model.pulse import Design, reference_design
from fdanode.processing.processor import Processor
from fdanode.processing.values import Block
from tests.processing.support import PAPER, PAPER_JAMMERS, REFERENCE, gaussian, process, snapshots

GOOD = snapshots(PAPER, REFERENCE, [(15_040, 5, 30)], PAPER_JAMMERS, pulses=32).astype(np.complex64)
ALL = slice(None)


def run(samples, config=PAPER, design=REFERENCE):
    """Return the result and the survey, having checked that all their numbers are finite."""
    processor, before = Processor(config), samples.copy()
    with np.errstate(all="raise", under="ignore"):
        processed = processor.examine(Block(samples, (design,), ("",), 0))
        result, survey = processed.result, processed.survey()
    np.testing.assert_array_equal(samples, before)
    numbers = [(each.range_m, each.velocity_mps, each.sinr_db) for each in result.detections]
    numbers += [result.left_out_share, result.sensitivity_loss_db]
    if survey is not None:
        numbers += [survey.gain_db, survey.beampattern_db, survey.range_doppler.level_db]
        numbers += [
            survey.interference.level_db,
            *(list(vars(i).values()) for i in survey.interferers),
        ]
    assert all(np.isfinite(each).all() for each in numbers)
    return result, survey


@pytest.mark.parametrize(
    ("place", "value", "warning"),
    [
        ((ALL, 1), 0, "left out: receiver 1"),
        ((ALL, 3), 7 + 2j, "left out: receiver 3"),
        ((ALL, 0), np.nan, "left out: receiver 0"),
        ((ALL, ALL, 3), 0, "left out: channel 3"),
        ((ALL, 2, 5), 0, "left out: receiver 2 of channel 5"),
        ((9, 1, 2, 100), np.nan, "1 of 196608 samples are NaN or infinite"),
        ((20, 0, 0, 0), np.inf, "1 of 32 pulses"),
        ((slice(12, 15),), 0, "3 of 32 pulses"),
    ],
)
def test_the_target_is_still_found_once_and_the_fault_is_named(place, value, warning):
    samples = GOOD.copy()
    samples[place] = value

    result, survey = run(samples)

    assert warning in " ".join(result.warnings)
    assert [round(each.range_m, -1) for each in result.detections] == [15_040]
    assert [round(each.angle_deg) for each in survey.interferers] == [10, 40, 60]


def test_a_receiver_with_only_faint_noise_is_dead():
    samples = GOOD.copy()
    samples[:, 2] = 1e-3 * gaussian(np.random.default_rng(0), 32, 6, 256)

    result, _ = run(samples)

    assert "receiver 2" in result.warnings[0]
    assert len(result.detections) == 1


@pytest.mark.parametrize("value", [0, 1 + 1j, np.nan, np.inf])
def test_a_constant_block_is_not_searched(value):
    result, survey = run(np.full_like(GOOD, value))

    assert "not searched" in result.warnings[-1]
    assert (result.detections, survey) == ((), None)


@pytest.mark.parametrize("pulses", [1, 2, 3, 7])
def test_too_few_pulses_are_processed_with_a_warning(pulses):
    samples = snapshots(PAPER, REFERENCE, [(15_040, 5, 20)], PAPER_JAMMERS, pulses=pulses)

    result, _ = run(samples)

    assert f"too few pulses ({pulses})" in result.warnings[0]
    assert [round(each.range_m, -1) for each in result.detections] == [15_040]


def test_a_silent_design_or_one_on_dead_channels_is_not_searched():
    samples = GOOD.copy()
    samples[:, :, 0] = 0
    for weights in (np.zeros(6), np.eye(6)[0]):
        result, _ = run(samples, design=Design(REFERENCE.waveforms, weights))

        assert "not searched" in result.warnings[-1]


def test_an_impulse_is_no_swarm_of_targets():
    samples = GOOD.copy()
    samples[13, :, :, 200] += 3000

    result, _ = run(samples)

    assert [round(each.range_m, -1) for each in result.detections] == [15_040]


@pytest.mark.parametrize("seed", range(60))
def test_odd_sizes_and_degenerate_data_give_finite_results(seed):
    random = np.random.default_rng(seed)
    pulses, receivers, channels = random.choice([1, 2, 5, 17], 3).tolist()
    length = int(random.choice([2, 3, 20]))
    config = Config(
        array={"transmitters": channels, "receivers": receivers},
        waveform={"samples": length},
        processing={"false_alarm_rate": random.choice([1e-300, 1e-6, 0.05])},
    )
    shape = (pulses, receivers, channels, length + int(random.choice([0, 1, 14, 50])))
    # Each axis either varies or repeats, so most of these have a singular covariance.
    varying = [size if random.random() < 0.6 else 1 for size in shape[:-1]]
    series = gaussian(random, *varying, shape[-1]) ** random.choice([1, 1, 9])
    if seed % 5 == 0:
        series = np.exp(1j * np.arange(shape[-1]))

    result, _ = run(np.broadcast_to(series, shape), config, reference_design(config))

    assert result.cells > 0


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (GOOD.swapaxes(1, 2), r"\(1 or more, 4, 6, 40 or more\), but found \(32, 6, 4, 256\)"),
        (GOOD[0], r"found \(4, 6, 256\)"),
        (GOOD[:0], r"found \(0, 4, 6, 256\)"),
        (GOOD[..., :39], "shorter than the pulse"),
        (GOOD.real, "expected complex samples, but found float32"),
    ],
)
def test_a_block_of_another_array_is_refused(samples, message):
    with pytest.raises(InputError, match=message):
        process(PAPER, REFERENCE, samples)


def test_a_result_does_not_depend_on_earlier_blocks_or_designs():
    other = Design(REFERENCE.waveforms.conj(), REFERENCE.weights)
    processor, block = Processor(PAPER), Block(GOOD, (REFERENCE,), ("new",), 1.5)
    processor.warm_up()
    for earlier in (
        Block(GOOD[:9], (REFERENCE,), ("",), 0),
        Block(GOOD, (other,), ("",), 0),
        block,
    ):
        processor.examine(earlier).survey()

        # Compiled loops may round differently where arrays lie at other addresses.
        [used], [fresh] = (each.process(block).detections for each in (processor, Processor(PAPER)))
        for name in ("range_m", "velocity_mps", "bearing_deg", "sinr_db"):
            assert getattr(used, name) == pytest.approx(getattr(fresh, name), abs=1e-2)
    assert {(each.design_id, each.time_s) for each in processor.process(block).detections} == {
        ("new", 1.5)
    }


@pytest.mark.parametrize("receivers", [2, 3, 5])
def test_a_null_deeper_than_single_precision_gives_finite_results(receivers):
    config = Config(array={"transmitters": 1, "receivers": receivers}, target={"angle_deg": 0})
    config, random = config.replace(processing={"filter_order": 0}), np.random.default_rng(0)
    for _ in range(8):
        samples = gaussian(random, 16, receivers, 1, 64) + 1e5 * gaussian(random, 16, 1, 1, 64)
        result, survey = run(samples, config, reference_design(config))
        assert result.cells
        assert survey is not None
