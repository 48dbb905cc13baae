"""The snapshot model from first principles: carrier, delay, mix and filter."""

import numpy as np
import pytest

from fdanode.config.scene import MovingTarget
from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.model.scenario import Interferer
from fdanode.processing.front_end import channelise
from tests.processing.support import C, covariance, one_pulse, shaped_design
from tests.simulation.wideband import WidebandSimulator


@pytest.mark.parametrize(("start_s", "oversampling"), [(0, 8), (33.37e-6, 7)])
def test_mixed_and_filtered_echo_obeys_the_echo_equation(start_s, oversampling):
    config = Config(processing={"pulses": 4, "window_start_s": start_s})
    design = shaped_design(config, off=[3], notches=[(1, 0.2, 0.4)])
    simulator = WidebandSimulator(config, oversampling)
    wide = simulator.echo(design, MovingTarget(range_m=17_777.7, velocity_mps=11, angle_deg=25))

    found = channelise(wide, config.array, simulator.rate_hz, start_s=start_s)

    path_m = 2 * (17_777.7 + 11 * 256e-6 * np.arange(4))
    carrier = np.exp(-2j * np.pi * path_m * 10e9 / C)[:, None, None, None]
    expected = carrier * one_pulse(config, design, 17_777.7, 25, 256)
    # What is left are the pulse's tails outside the window.
    assert np.linalg.norm(found - expected) < 0.04 * np.linalg.norm(expected)
    assert np.vdot(expected, found) / np.vdot(expected, expected) == pytest.approx(1, abs=0.01)


def test_covariance_is_block_diagonal_with_the_models_blocks():
    config = Config(
        array={"transmitters": 3, "receivers": 2},
        waveform={"samples": 8},
        processing={"pulses": 400, "samples": 128},
    )
    jammers = [(1.1, 0.8, 20, 10), (2.4321, 0, -35, 6)]
    simulator = WidebandSimulator(config, 4)
    interferers = [
        Interferer(frequency_hz=10e9 + f * 1e6, bandwidth_hz=w * 1e6, angle_deg=a, inr_db=i)
        for f, w, a, i in jammers
    ]
    wide = simulator.noise() + simulator.interference(interferers)

    channels = channelise(wide, config.array, simulator.rate_hz)

    pieces = channels[..., 16:112].reshape(400, 2, 3, 12, 8).transpose(0, 3, 2, 1, 4)
    stacked = pieces.reshape(-1, 48)
    measured = stacked.T @ stacked.conj() / len(stacked)
    expected = np.zeros((48, 48), complex)
    for m in range(3):
        expected[16 * m : 16 * m + 16, 16 * m : 16 * m + 16] = covariance(2, 8, jammers, m)
    scale = np.sqrt(np.diag(expected).real)
    assert np.abs((measured - expected) / np.outer(scale, scale)).max() < 0.07


def test_a_tone_lands_in_its_channel_at_a_fractional_rate_and_another_centre():
    array, rate_hz, centre_hz = Config().array, 7.68e6, 10.0025e9
    wide = np.exp(2j * np.pi * (10.00475e9 - centre_hz) * np.arange(768) / rate_hz)

    channels = channelise(wide, array, rate_hz, centre_hz)

    expected = np.zeros((6, 100), complex)
    expected[4] = np.exp(2j * np.pi * 0.75 * np.arange(100))
    np.testing.assert_allclose(channels, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("rate_hz", "message"), [(5e6, "cover the array's span"), (np.pi * 3e6, "simple fraction")]
)
def test_unusable_rates_are_refused(rate_hz, message):
    with pytest.raises(InputError, match=message):
        channelise(np.ones(512, complex), Config().array, rate_hz)
