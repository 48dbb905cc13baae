from dataclasses import replace

import numpy as np
import pytest

from fdanode.processing.calibration.chains import Calibration
from fdanode.processing.calibration.turning import steadied
from fdanode.processing.health import check_block
from fdanode.processing.processor import Processor
from fdanode.processing.sent import sent_pulses
from fdanode.processing.values import Block
from tests.processing.calibration.rig import CARRIER, C, Rig

PULSES = np.arange(64)
MPS_PER_TURN = C / CARRIER / (4 * np.pi * 256e-6)


def moving(heard, turn):
    return heard * np.exp(1j * turn * PULSES)[:, None, None]


def steady(rig, heard, turn, offset_hz=0.0, index=0 * PULSES):
    """Return the block with this turn, and what is made of it."""
    wideband = rig.pulses(heard * (index >= 0)[:, None, None], len(PULSES), turn)
    samples = np.concatenate([block.samples for block in rig.blocks(wideband)])
    known = replace(Calibration(rig.tx, rig.rx, rig.tx_s, rig.rx_s), oscillator_offset_hz=offset_hz)
    block = check_block(samples, *sent_pulses(Block(samples, (rig.design,), ("",), 0, index), 3))
    return block.samples, steadied(block, rig.config, known).samples


@pytest.mark.parametrize(("turn", "offset_hz"), [(0.03, 0), (-0.002, 0), (1.7, 1000)])
@pytest.mark.parametrize("muted", [range(0), range(20, 26)])
def test_the_turn_is_read_from_the_leakage_beside_a_walker_and_bursts(turn, offset_hz, muted):
    rig = Rig(1, late_s=17.4e-6, min_speed_mps=0.1 * MPS_PER_TURN)
    room = rig.leakage(55) + rig.echoes([(60, -20, 40), (200, 30, 40)])
    heard = room + moving(rig.echoes([(100, 0, 20)]), 0.5)
    heard[[9, 40, 41]] += 3e3 * rig.random.standard_normal(heard[:3].shape)

    given, made = steady(rig, heard, turn, offset_hz, -1 * np.isin(PULSES, muted))

    back = made[:, 0, 0, 30] / given[:, 0, 0, 30]
    assert np.angle(back[1:] / back[:-1]) == pytest.approx(-turn, abs=1e-4)


@pytest.mark.parametrize(
    ("leakage_db", "range_m", "turn"), [(55, 3000, 0.05), (-99, 600, 0.05), (-99, 0, 0.5)]
)
def test_a_target_is_not_taken_for_turning_leakage(leakage_db, range_m, turn):
    rig = Rig(2, min_speed_mps=0.1 * MPS_PER_TURN)
    heard = rig.leakage(leakage_db) + moving(rig.echoes([(range_m, 0, 45)]), turn)

    given, made = steady(rig, heard, 0)

    assert made is given


def test_a_jammer_does_not_make_still_leakage_seem_to_turn():
    rig = Rig(4, min_speed_mps=0.1 * MPS_PER_TURN)
    leakage = rig.leakage(50)
    for _ in range(10):
        jammer = 50 * rig.random.standard_normal((len(PULSES), 1, len(rig.times)))
        given, made = steady(rig, leakage + jammer, 0)
        assert made is given


@pytest.mark.parametrize("turn", [4e-5, 0.002, 0.07])
def test_turning_leakage_makes_no_targets_and_moves_none(turn):
    rig = Rig(3, late_s=30e-6, min_speed_mps=0.1 * MPS_PER_TURN)
    heard = rig.leakage(60) + rig.echoes([(60, -20, 40), (2000, 30, 40)])
    heard = heard + moving(rig.echoes([(900, rig.config.target.angle_deg, 15)]), -0.5)
    samples, _ = steady(rig, heard, turn)
    processor = Processor(rig.config, Calibration(rig.tx, rig.rx, rig.tx_s, rig.rx_s))

    [found] = processor.process(Block(samples, (rig.design,), ("",), 0)).detections

    assert found.range_m == pytest.approx(900, abs=10)
    assert found.velocity_mps == pytest.approx(0.5 * MPS_PER_TURN, rel=0.01)
