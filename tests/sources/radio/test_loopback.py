"""The self-test's estimates, on tones whose delay, phase and spectrum are known in closed form."""

import numpy as np
import pytest

from fdanode.sources.radio.loopback import Loopback

PERIOD, INTERVAL_S = 512, 1e-3


def test_it_finds_each_cable_and_measures_delay_phase_and_a_filled_notch():
    random, ticks = np.random.default_rng(3), np.arange(PERIOD)
    channels = np.arange(-120, -1), np.arange(2, 121)
    tones = [np.exp(2j * np.pi * random.random(119)) for _ in channels]
    tones[0][20:40] = 0

    def signal(m, delay, amplitudes):
        return amplitudes @ np.exp(2j * np.pi * np.outer(channels[m], ticks - delay) / PERIOD) / 30

    sent = np.array([signal(m, 0, tones[m]) for m in range(2)])
    filled = np.where(tones[0] == 0, 0.1, tones[0])
    cables = np.array([0.1 * signal(0, 37.3, filled), 0.03j * signal(1, 41.75, tones[1])])
    times_s = np.delete(np.arange(600), np.s_[200:330]) * INTERVAL_S
    phases = 2 * np.pi * 11.5 * times_s + np.radians(5) * random.normal(size=len(times_s))
    heard = cables * np.exp(1j * phases)[:, None, None] + 0.2
    heard += 2e-3 * random.normal(size=(*heard.shape, 2)).view(complex)[..., 0]
    heard[7] = np.roll(heard[7], 100, axis=-1)

    loop = Loopback(sent, heard.astype("c8"), times_s)
    assert [(path.transmitter, path.receiver) for path in loop.paths] == [(0, 0), (1, 1)]
    np.testing.assert_allclose([path.delay for path in loop.paths], [37.3, 41.75], atol=0.03)
    np.testing.assert_allclose([path.size for path in loop.paths], [0.1, 0.03], rtol=0.02)
    for path in loop.paths:
        assert list(np.flatnonzero(~path.present)) == [7]
        assert loop.wander(path).turn_hz == pytest.approx(11.5, abs=0.02)
        assert loop.wander(path).scatter_deg == pytest.approx(5, rel=0.1)
    share, noise = loop.band_share(loop.paths[0], -100.5 / PERIOD, -80.5 / PERIOD)
    assert share == pytest.approx(20 * 0.1**2 / (99 + 119), rel=0.05)
    assert noise < share / 100
