import json

import numpy as np
import pytest
import tomli_w

from fdanode import InputError, save_design
from fdanode.formats.calibration_file import load_calibration, save_calibration
from fdanode.processing.calibration.measure import measure_chains
from tests.processing.calibration.rig import Rig
from tests.support import fdanode, json_lines

RANGE_M, ANGLE_DEG = 7321.0, -23.0
GROUND = np.random.default_rng(1).uniform((1500, -60), (14_000, 60), (16, 2))


def record(rig, snr_db, range_m=RANGE_M, ground_db=-99, leakage_db=-99, **turning):
    echoes = [(range_m, ANGLE_DEG, snr_db), *((*place, ground_db) for place in GROUND)]
    return rig.pulses(rig.leakage(leakage_db) + rig.echoes(echoes), **turning)


def measure(rig, wideband, range_m=RANGE_M, background=None, own_delay_s=None):
    blocks, empty = rig.blocks(wideband), None if background is None else rig.blocks(background)
    return measure_chains(blocks, rig.config, range_m, ANGLE_DEG, empty, own_delay_s).calibration


@pytest.mark.parametrize("seed", [1, 2])
def test_the_chains_are_found_through_ground_and_leakage(seed):
    rig = Rig(seed)
    found = measure(rig, record(rig, 45, ground_db=20, leakage_db=60))
    assert rig.mismatch_db(found) < -20
    assert found.residual_db < -20


def test_leakage_that_rings_at_the_channels_edges_spoils_little():
    rig = Rig(1)
    assert rig.mismatch_db(measure(rig, record(rig, 30, leakage_db=70))) < -27


@pytest.mark.parametrize("radio", [False, True])
def test_a_radios_own_delay_is_read_from_the_leakage(radio):
    rig = Rig(3, late_s=17.4e-6, radio=radio)
    found = measure(rig, record(rig, 35, leakage_db=50))
    assert found.common_delay_s == pytest.approx(rig.own_delay_s, abs=2e-8)
    assert rig.mismatch_db(found) < -25


def test_a_lone_echo_on_a_radio_may_be_its_leakage_until_more_is_known():
    rig = Rig(3, late_s=17.4e-6, radio=True)
    lone = record(rig, 35)
    with pytest.raises(InputError, match=r"may be the leakage.*--background"):
        measure(rig, lone)
    for more in ({"own_delay_s": 17e-6}, {"background": record(rig, -99)}):
        found = measure(rig, lone, **more)
        assert found.common_delay_s == pytest.approx(rig.own_delay_s, abs=2e-8)
        assert rig.mismatch_db(found) < -25


def test_leakage_at_the_stated_range_is_not_taken_for_the_reflector():
    rig = Rig(3, late_s=2 * 2000 / 3e8)
    with pytest.raises(InputError, match=r"Two echoes.*--own-delay-s"):
        measure(rig, record(rig, 35, 2000, leakage_db=55), 2000)


def test_a_reflector_inside_the_leakage_needs_a_background():
    rig = Rig(4)
    near, empty = record(rig, 35, 20, leakage_db=50), record(rig, -99, leakage_db=50)
    with pytest.raises(InputError, match="--background"):
        measure(rig, near, 20)
    assert rig.mismatch_db(measure(rig, near, 20, empty)) < -25


@pytest.mark.parametrize(("turn", "wander"), [(0.03, 0), (-2.1, 0), (0.01, 0.3)])
def test_offset_oscillators_are_followed_within_and_between_recordings(turn, wander):
    rig = Rig(9, late_s=20e-6, radio=True)
    near, empty = (
        record(rig, level_db, 90, leakage_db=55, count=48, turn=turn, wander=wander)
        for level_db in (35, -99)
    )
    found = measure(rig, near, 90, empty)
    assert rig.mismatch_db(found) < -25
    if not wander:
        assert found.oscillator_offset_hz == pytest.approx(turn / (2 * np.pi * 256e-6), rel=0.01)


def test_a_passing_target_that_outshines_the_reflector_is_not_followed():
    rig = Rig(10)
    passing = rig.echoes([(4000, 10, 45)]) * np.exp(2j * np.pi * np.arange(16) / 4)[:, None, None]
    found = measure(rig, record(rig, 35) + passing)
    assert found.oscillator_offset_hz == 0
    assert rig.mismatch_db(found) < -25


@pytest.mark.parametrize("kind", ["transmitter", "receiver"])
def test_a_dead_chain_is_named(kind):
    rig = Rig(5)
    (rig.tx if kind == "transmitter" else rig.rx)[1] = 0
    with pytest.raises(InputError, match=f"{kind} 1 is dead"):
        measure(rig, record(rig, 35))


@pytest.mark.parametrize(
    ("scene", "range_m", "complaint"),
    [
        ({"snr_db": 3}, RANGE_M, "too weak"),
        ({"snr_db": 20, "ground_db": 30}, RANGE_M, "too weak"),
        ({"snr_db": 35, "leakage_db": 50}, 5000, r"strongest echo is near 7\.[234]\d\d km"),
        ({"snr_db": 35}, 1e5, "outside the window"),
    ],
)
def test_a_reflector_that_is_weak_or_elsewhere_is_refused(scene, range_m, complaint):
    rig = Rig(6)
    with pytest.raises(InputError, match=complaint):
        measure(rig, record(rig, **scene), range_m)


def test_muted_and_damaged_pulses_are_left_out():
    rig = Rig(7)
    wideband, index = record(rig, 35), np.zeros(16, int)
    wideband[:4], index[:4], wideband[9, 0, 5] = 1e3, -1, np.nan
    found = measure_chains(rig.blocks(wideband, index), rig.config, RANGE_M, ANGLE_DEG)
    assert found.pulses == 11
    assert rig.mismatch_db(found.calibration) < -25


def test_the_command_writes_a_file_that_only_its_own_array_opens(tmp_path):
    rig, out = Rig(8), tmp_path / "cal.json"
    np.save(tmp_path / "x.npy", record(rig, 40))
    save_design(tmp_path / "d.npz", rig.design, rig.config)
    (tmp_path / "c.toml").write_text(tomli_w.dumps(rig.settings))
    flags = ["--config", "c.toml", "--design", "d.npz", "--out", out, "--json"]
    place = ["--range-m", RANGE_M, "--angle-deg", ANGLE_DEG]
    [printed] = json_lines(fdanode("calibrate", "x.npy", *flags, *place, cwd=tmp_path))
    turn_deg = np.angle(rig.rx[1] / rig.rx[0], deg=True)
    assert printed["receivers"][1]["phase_deg"] == pytest.approx(turn_deg, abs=2)
    found = load_calibration(out, rig.config.array)
    assert rig.mismatch_db(found) < -28
    for key, value in {"receivers": 3, "carrier_hz": 2.1e9, "spacing_m": 0.2}.items():
        with pytest.raises(InputError, match=f"expected a calibration for array.{key}"):
            load_calibration(out, rig.config.array.replace(**{key: value}))
    save_calibration(out, found, rig.config.array)
    stored = json.loads(out.read_text())
    for change, complaint in [
        ({"format_version": 2}, "version 2"),
        ({"receivers": [{"gain_db": "loud"}]}, "receivers.0.gain_db"),
    ]:
        out.write_text(json.dumps(stored | change), encoding="utf-8-sig")
        with pytest.raises(InputError, match=complaint):
            load_calibration(out, rig.config.array)
