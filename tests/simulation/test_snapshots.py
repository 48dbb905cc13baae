import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.model.scenario import Interferer
from fdanode.simulation.snapshots import SnapshotSimulator
from tests.processing.support import REFERENCE, C, covariance, one_pulse, shaped_design, steer


def interferer(centre, width, angle, inr_db):
    return Interferer(
        frequency_hz=10e9 + centre * 1e6, bandwidth_hz=width * 1e6, angle_deg=angle, inr_db=inr_db
    )


def test_a_moving_echo_obeys_the_echo_equation():
    target = {"range_m": 12_345.6, "velocity_mps": 9.5, "angle_deg": -20, "snr_db": 100}
    config = Config(scene={"targets": [target]}, processing={"window_start_s": 20.3e-6})
    design = shaped_design(config, off=[0], notches=[(2, 0.5, 0.7)])

    block = SnapshotSimulator(config).block(design, "seven", 2.0)

    doppler = np.exp(-4j * np.pi * 9.5 * np.arange(64) * 256e-6 * 10e9 / C)
    expected = 1e5 * doppler[:, None, None, None] * one_pulse(config, design, 12_364.6, -20, 256)
    phase = np.vdot(expected, block.samples) / np.vdot(expected, expected)
    assert abs(phase) == pytest.approx(1, abs=1e-4)
    assert np.mean(np.abs(block.samples - phase * expected) ** 2) == pytest.approx(1, abs=0.02)
    assert (block.design_id, block.time_s, block.samples.dtype) == ("seven", 2.0, np.complex64)


def test_interference_and_noise_have_the_models_covariance():
    jammers = [(0.9, 0.6, 30, 10), (2.37, 0, -50, 5), (5.9, 0.5, 0, 8), (7, 0, 0, 30)]
    simulator = SnapshotSimulator(Config(scene={"targets": []}, processing={"pulses": 128}))

    samples = simulator.block(REFERENCE, "", 0, [interferer(*each) for each in jammers]).samples

    for m in range(6):
        pieces = samples[:, :, m].reshape(128, 4, 32, 8).swapaxes(1, 2).reshape(-1, 32)
        expected = covariance(4, 8, jammers, m)
        error = pieces.T @ pieces.conj() / len(pieces) - expected
        assert np.abs(error).max() < 0.07 * expected[0, 0].real


def test_the_seed_fixes_the_blocks_and_each_block_is_new():
    def two_blocks(seed):
        simulator = SnapshotSimulator(Config(scene={"seed": seed}, processing={"pulses": 2}))
        return [simulator.block(REFERENCE, "", 0).samples for _ in range(2)]

    first, again, other = two_blocks(1), two_blocks(1), two_blocks(2)

    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first[0], first[1])
    assert not np.allclose(first[0], other[0])


def test_gain_and_phase_errors_have_the_configured_spread():
    config = Config(
        array={"receivers": 64},
        scene={"targets": [], "gain_error_db": 2, "phase_error_deg": 10},
        processing={"pulses": 1},
    )

    block = SnapshotSimulator(config).block(REFERENCE, "", 0, [interferer(0.5, 0, 30, 80)])

    gains = block.samples[0, :, 0, 0] / steer(64, 30)
    assert np.std(20 * np.log10(np.abs(gains))) == pytest.approx(2, rel=0.25)
    assert np.std(np.angle(gains / gains.mean(), deg=True)) == pytest.approx(10, rel=0.25)


@pytest.mark.parametrize(
    ("processing", "message"),
    [({"samples": 39}, "shorter than the pulse"), ({"samples": 2**24, "pulses": 9999}, "memory")],
)
def test_impossible_blocks_are_refused(processing, message):
    with pytest.raises(InputError, match=message):
        SnapshotSimulator(Config(processing=processing))
