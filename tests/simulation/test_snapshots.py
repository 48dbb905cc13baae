import numpy as np
import pytest

from fdanode.config.scene import MovingTarget, Scene
from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.model.pulse import reference_design
from fdanode.model.scenario import Interferer
from fdanode.simulation.snapshots import SnapshotSimulator
from tests.processing.support import REFERENCE, C, covariance, shaped_design, steer


def interferer(centre, width, angle, inr_db):
    return Interferer(
        frequency_hz=10e9 + centre * 1e6, bandwidth_hz=width * 1e6, angle_deg=angle, inr_db=inr_db
    )


def by_path_lengths(config, design, range_m, velocity_mps, angle_deg, pulse):
    """One pulse's echo (receivers, channels, samples), a term at a time."""
    array, settings = config.array, config.processing
    step_hz, length = array.frequency_increment_hz, design.waveforms.shape[1]
    echo = np.zeros((array.receivers, array.transmitters, 256), complex)
    for n, m in np.ndindex(echo.shape[:2]):
        path_m = 2 * (range_m + velocity_mps * pulse * settings.pulse_interval_s)
        path_m -= (n + m) * array.element_spacing_m * np.sin(np.radians(angle_deg))
        radio_hz = array.carrier_hz + m * step_hz
        u = (settings.window_start_s - path_m / C) * step_hz + np.arange(256)[:, None]
        u = u - np.arange(length)
        shift = np.exp(-4j * np.pi * velocity_mps * radio_hz / C * np.arange(length) / step_hz)
        envelope = (np.exp(1j * np.pi * u) * np.sinc(u)) @ (design.radiated[m] * shift)
        echo[n, m] = envelope * np.exp(-2j * np.pi * radio_hz * path_m / C)
    return echo


@pytest.mark.parametrize(
    ("array", "interval_s", "velocity_mps"),
    [
        ({}, 256e-6, 9.5),
        ({}, 256e-6, 0),
        ({"carrier_hz": 100e6, "spacing_m": 2.1}, 2e-3, -300),
        ({"carrier_hz": 100e6}, 2e-2, 9000),
    ],
)
def test_a_moving_echo_follows_its_path_lengths(array, interval_s, velocity_mps):
    target = {"range_m": 12_345.6, "velocity_mps": velocity_mps, "angle_deg": -20, "snr_db": 90}
    config = Config(
        array=array,
        scene={"targets": [target]},
        processing={"window_start_s": 20.3e-6, "pulse_interval_s": interval_s},
    )
    design = shaped_design(config, off=[0], notches=[(2, 0.5, 0.7)])

    block = SnapshotSimulator(config).block(design, "seven", 0.25)

    for pulse in (0, 22, 63):
        place = (12_345.6 + 0.25 * velocity_mps, velocity_mps, -20, pulse)
        left = block.samples[pulse] - 10**4.5 * by_path_lengths(config, design, *place)
        assert np.mean(np.abs(left) ** 2) == pytest.approx(1, abs=0.06)
    assert (block.design_id, block.time_s, block.samples.dtype) == ("seven", 0.25, np.complex64)


def test_a_crossing_target_flies_straight():
    target = MovingTarget(range_m=1000, velocity_mps=-10, cross_velocity_mps=30)

    now = Scene().moved(target, 20, look_deg=0)

    assert (now.range_m, now.angle_deg) == pytest.approx((1000, np.degrees(np.arctan2(600, 800))))
    assert (now.velocity_mps, now.cross_velocity_mps) == pytest.approx((10, 30))


def test_each_pulse_echoes_its_own_design_and_a_muted_one_nothing():
    scene = {"targets": [{"range_m": 9000, "snr_db": 60}], "array_leakage_db": 70}
    config = Config(scene=scene, processing={"pulses": 4})
    designs = (REFERENCE, shaped_design(config, off=[2]))
    alone = [SnapshotSimulator(config).block(design, "", 0).samples for design in designs]

    block = SnapshotSimulator(config).mixed_block(designs, ("a", "b"), np.array([0, -1, 1, 0]), 0)

    np.testing.assert_allclose(block.samples[[0, 3]], alone[0][[0, 3]], atol=1e-3)
    np.testing.assert_allclose(block.samples[2], alone[1][2], atol=1e-3)
    assert np.mean(np.abs(block.samples[1]) ** 2) == pytest.approx(1, abs=0.06)
    leaked = np.sum(np.abs(alone[0][0, :, :, :40]) ** 2, axis=(1, 2))
    assert 10 * np.log10(leaked) == pytest.approx([70] * 4, abs=0.05)


@pytest.mark.parametrize("spread_mps", [0, 0.4])
def test_clutter_has_its_level_and_its_gaussian_doppler_spectrum(spread_mps):
    clutter = {"cnr_db": 50, "scatterers": 300, "spread_mps": spread_mps}
    simulator = SnapshotSimulator(Config(scene={"targets": [], "clutter": [clutter]}))

    pulses = np.hstack([simulator.block(REFERENCE, "", 0).samples.reshape(64, -1) for _ in "1234"])

    products = pulses @ pulses[0].conj()
    lags_s = 256e-6 * np.arange(64)
    expected = np.exp(-2 * (2 * np.pi * spread_mps * lags_s * 10e9 / C) ** 2)
    np.testing.assert_allclose(products / products[0], expected, atol=0.1 if spread_mps else 1e-3)
    log_normal_db = 5**2 * np.log(10) / 20
    level_db = 10 * np.log10(products[0].real / (4 * 4 * 300))
    assert level_db == pytest.approx(50 + log_normal_db, abs=1.2)


def test_chain_errors_are_a_gain_and_a_delay_for_each_antenna():
    errors = {"tx_gain_error_db": 2, "tx_phase_error_deg": 15, "tx_delay_error_s": 3e-8}
    scene = {"targets": [{"range_m": 15e3, "snr_db": 100}]}
    array = {"transmitters": 64, "receivers": 1}
    design = reference_design(Config(array=array))

    def spectra(**faults):
        config = Config(array=array, scene=scene | faults, processing={"pulses": 1})
        return np.fft.fft(SnapshotSimulator(config).block(design, "", 0).samples[0, 0])[:, 40:200]

    ratio = spectra(**errors) / spectra()

    offsets_hz = 1e6 * (np.arange(64)[:, None] - 32 + np.arange(40, 200) / 256)
    slope = np.angle(np.sum(ratio[:, 80:] * ratio[:, :80].conj(), axis=1))
    delays_s = -slope / (2 * np.pi * 80e6 / 256)
    gains = np.mean(ratio * np.exp(2j * np.pi * offsets_hz * delays_s[:, None]), axis=1)
    assert np.std(delays_s) == pytest.approx(3e-8, rel=0.25)
    assert np.std(20 * np.log10(np.abs(gains))) == pytest.approx(2, rel=0.25)
    assert np.std(np.angle(gains, deg=True)) == pytest.approx(15, rel=0.25)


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


@pytest.mark.parametrize(("range_m", "folds"), [(45e3, [1]), (36e3, [0, 1]), (130e3, [3])])
def test_a_far_echo_answers_an_earlier_pulse(range_m, folds):
    target = {"range_m": range_m, "velocity_mps": 200, "angle_deg": 10, "snr_db": 60}
    config = Config(scene={"targets": [target]}, processing={"pulses": 8})
    designs, index = (REFERENCE, shaped_design(config, off=[2])), [0, 0, 0, 1, -1, 0, 1, 1]

    block = SnapshotSimulator(config).mixed_block(designs, ("a", "b"), np.array(index), 0)

    for pulse in range(3, 8):
        left = block.samples[pulse].astype(complex)
        for fold in folds:
            if (sent := index[pulse - fold]) >= 0:
                place = (range_m - fold * C * 128e-6, 200, 10, pulse - fold)
                left -= 1e3 * by_path_lengths(config, designs[sent], *place)
        assert np.mean(np.abs(left) ** 2) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("spread_mps", [0, 0.4])
def test_far_clutter_folds_into_the_window_too(spread_mps):
    clutter = {"cnr_db": 50, "range_m": [45e3, 46e3], "spread_mps": spread_mps}
    simulator = SnapshotSimulator(Config(scene={"targets": [], "clutter": [clutter]}))

    power = np.abs(simulator.block(REFERENCE, "", 0).samples) ** 2

    assert power[..., 44:91].sum() > 0.95 * power.sum()
