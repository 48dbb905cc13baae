"""The public function, on blocks from the simulator."""

from contextlib import closing
from dataclasses import astuple, replace
from functools import partial

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.formats.calibration_file import save_calibration
from fdanode.formats.design_file import save_design
from fdanode.formats.snapshots.reader import array_blocks
from fdanode.model.pulse import Design, reference_design
from fdanode.model.scenario import Interferer
from fdanode.pipeline.helper import Helper
from fdanode.pipeline.process import process
from fdanode.pipeline.stream import Pipeline
from fdanode.processing.calibration.chains import Calibration
from fdanode.simulation.snapshots import SnapshotSimulator
from fdanode.sources.blocks import sent_design
from fdanode.tracking.tracker import Tracker
from tests.processing.support import gaussian

TARGET = {"range_m": 9000, "velocity_mps": -11, "snr_db": 10}
CONFIG = Config(scene={"targets": [TARGET]}, processing={"pulses": 32, "samples": 128})
UP = reference_design(CONFIG)
DOWN = Design(UP.waveforms[:, ::-1].conj(), UP.weights)


def simulated(times, index, interferers=()):
    simulator = SnapshotSimulator(CONFIG)
    return np.array(
        [
            simulator.mixed_block((UP, DOWN), ("", ""), np.array(row), at, interferers).samples
            for at, row in zip(times, index, strict=True)
        ]
    )


def test_a_track_outlasts_changes_of_design_and_mutes_from_an_array_as_from_a_file(tmp_path):
    times = np.arange(16) / 2
    index = [[0] * 32] * 3 + [[-1] * 32] * 10 + [[1] * 32, [1] * 14 + [-1] * 4 + [0] * 14, [0] * 32]
    blocks = simulated(times, index)
    np.savez(tmp_path / "x.npz", snapshots=blocks, time_s=times, design_index=index)

    pictures = list(process(blocks, CONFIG, [UP, DOWN], time_s=times, design_index=index))

    assert [len(each.detections) for each in pictures] == [1] * 3 + [0] * 10 + [1] * 3
    assert [each.sent_share for each in pictures[12:]] == [0, 1, 0.875, 1]
    for picture in pictures[2:]:
        [track] = picture.tracks
        assert track.id == 1
        assert track.range_m == pytest.approx(9000 - 11 * picture.time_s, abs=5)
    assert list(process(tmp_path / "x.npz", CONFIG, [UP, DOWN])) == pictures


def test_a_muted_block_still_hears_the_interferers():
    jammer = Interferer(frequency_hz=10.0025e9, bandwidth_hz=4e5, angle_deg=-20, inr_db=25)
    index = [[-1] * 32, [-2] * 32]

    muted, lost = process(
        simulated([0, 1], index, [jammer]), CONFIG, UP, design_index=index, survey=True
    )

    [heard] = muted.survey.interferers
    assert (heard.frequency_hz, heard.angle_deg) == (
        pytest.approx(10.0025e9, abs=3e4),
        pytest.approx(-20, abs=1),
    )
    assert (muted.detections, lost.detections, lost.survey) == ((), (), None)


def test_a_clock_that_starts_again_starts_the_tracks_again_and_says_so():
    pipeline, simulator = Pipeline(CONFIG, Tracker(CONFIG)), SnapshotSimulator(CONFIG)

    pictures = [pipeline.step(simulator.block(UP, "", at)) for at in (5, 5.1, 5.2, 0, 0.1, 0.2)]

    assert [[track.id for track in each.tracks] for each in pictures[2:4]] == [[1], []]
    assert [track.id for track in pictures[-1].tracks] == [2]
    assert (
        "expected time_s to rise, but it ran backwards from 5.2 s to 0 s" in pictures[3].warnings[0]
    )


def test_the_configured_calibration_is_applied_and_one_for_another_array_refused(tmp_path):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(10))
    calibration = Calibration(phases[:6], phases[6:], np.zeros(6), np.zeros(4))
    blocks = simulated([0], [[0] * 32]) * np.outer(phases[6:], phases[:6])[..., None]
    save_calibration(tmp_path / "cal.json", calibration, CONFIG.array)
    settings = CONFIG.processing.replace(calibration_path=str(tmp_path / "cal.json"))
    config = CONFIG.replace(processing=settings)

    [picture] = process(blocks, config, UP)

    [found] = picture.detections
    assert found.sinr_db == pytest.approx(10 + 10 * np.log10(4 * 32 * 2 / 3), abs=1.5)
    with pytest.raises(InputError, match=r"cal\.json: .*expected"):
        process(blocks, config.replace(array={"carrier_hz": 9e9}), UP)


def test_a_design_file_tells_the_processor_which_bands_shaped_its_pulse(tmp_path):
    band = {"low_hz": 10.001e9, "high_hz": 10.0012e9, "max_energy": 1e-3}
    made_for = CONFIG.replace(protected_bands=[band]).scenario
    save_design(tmp_path / "d.npz", UP, made_for)
    designs, index = [DOWN, sent_design(tmp_path / "d.npz", CONFIG)], [0, 1] * 16

    [block] = array_blocks(simulated([0], [index]), CONFIG, designs, design_index=index)

    assert block.protected == (None, made_for.protected_bands)


def test_the_pictures_are_the_same_on_any_number_of_cores():
    index = [[0] * 32, [-1] * 32, [1] * 14 + [-1] * 4 + [0] * 14] * 3
    blocks = simulated(np.arange(9) / 10, index)
    blocks[::2, 5] += 100 * blocks[1, 5, :1]

    pipeline = Pipeline(CONFIG, None)
    work = partial(pipeline.searcher.picture, survey=True, maps=False)
    stream = list(array_blocks(blocks, CONFIG, [UP, DOWN], design_index=index))

    one, several = (
        list(process(blocks, CONFIG, [UP, DOWN], design_index=index, workers=workers))
        for workers in (1, 4)
    )
    with closing(Helper(work)) as helper:
        pairs = [(work(block), *helper.attempt(block)) for block in stream]
        misshapen = helper.attempt(replace(stream[0], samples=blocks[0, :, :2]))

    assert several == one and one[-1].tracks and one[0].left_out_share
    assert not misshapen
    for (here, own, _), (there, theirs, _) in pairs:
        assert there.block is here.block and theirs.interferers == own.interferers
        if here.processed:
            assert there.processed.result == here.processed.result


def test_blinded_blocks_say_so_and_are_no_misses_as_empty_ones_are():
    times, loud = np.arange(18) / 10, np.s_[4:]
    seen = simulated(times[:4], [[0] * 32] * 4)
    empty = gaussian(np.random.default_rng(0), 14, 32, 4, 6, 128)
    from_target = np.exp(1j * np.pi * np.sin(np.radians(40)) * np.arange(4))[:, None, None]
    jammed = empty + 100 * from_target * gaussian(np.random.default_rng(1), 14, 32, 1, 6, 128)

    quiet, blind = (
        list(process(np.concatenate([seen, rest]), CONFIG, UP, time_s=times))
        for rest in (empty, jammed)
    )

    assert not any(each.blinded or each.warnings for each in quiet) and not quiet[-1].tracks
    assert all(each.blinded and each.warnings and each.tracks for each in blind[loud])


def test_the_maps_show_the_target_on_their_axes_and_are_made_only_on_request():
    blocks = simulated([0], [[0] * 32])

    [plain], [picture] = (process(blocks, CONFIG, UP, maps=asked) for asked in (False, True))

    maps, [found] = picture.maps, picture.detections
    look, row, column = np.unravel_index(maps.sinr_db.argmax(), maps.sinr_db.shape)
    assert (maps.look_deg[look], plain.maps) == (40, None)
    assert maps.velocity_mps[row] == pytest.approx(-11, abs=1)
    assert maps.range_m[column] == pytest.approx(9000, abs=13)
    assert maps.sinr_db.max() == pytest.approx(found.sinr_db, abs=2)


def test_a_labs_own_pulse_and_axes_give_what_the_design_does():
    blocks = simulated([0], [[1] * 32])
    axes = "samples", "transmitters", "receivers", "pulses", "blocks"

    [named], [own] = (
        process(blocks, CONFIG, DOWN),
        process(blocks.T, CONFIG, pulse=300 * DOWN.radiated, axes=axes),
    )

    assert astuple(own.detections[0])[:4] == pytest.approx(astuple(named.detections[0])[:4], 1e-3)
    with pytest.raises(InputError, match="stands in for design"):
        process(blocks, CONFIG, DOWN, pulse=DOWN.radiated)


def test_what_a_hard_edged_pulse_spills_into_the_next_channel_makes_no_ghosts():
    config = Config(target={"angle_deg": 20}, processing={"wideband_rate_hz": 8e6})
    times, elements = np.arange(320) / 8e6, np.arange(6)[:, None]
    pulse = np.exp(2j * np.pi * times * ((elements - 2.05) * 1e6 - 1.125e10 * times))
    steering = np.exp(1j * np.pi * np.sin(np.radians(20)) * elements)
    block = gaussian(np.random.default_rng(0), 32, 4, 1536)
    echo = 5 * steering[:4] * np.sum(steering * pulse, axis=0)
    block[..., 600:920] += np.exp(1j * np.arange(32))[:, None, None] * echo

    [picture] = process(block, config, pulse=pulse)

    [found] = picture.detections
    assert found.range_m == pytest.approx(75 * 149.9, abs=5) and found.sinr_db > 60
