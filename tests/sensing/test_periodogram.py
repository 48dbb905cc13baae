import numpy as np
from scipy import signal

from fdanode.sensing.periodogram import Periodogram


def test_agrees_with_welch():
    samples = np.random.default_rng(0).standard_normal(200_000).view(complex)
    samples += 3 * np.exp(2j * np.pi * 0.21 * np.arange(len(samples)))
    spectrum = Periodogram(256)
    spectrum.add(samples)
    _, power = signal.welch(
        samples, nperseg=256, detrend=False, return_onesided=False, scaling="spectrum"
    )
    np.testing.assert_allclose(
        spectrum.levels_db()[0], 10 * np.log10(np.fft.fftshift(power)), atol=1e-3
    )
