import numpy as np
import pytest

from fdanode.transmit.interpolation import zoomed_spectra


@pytest.mark.parametrize(("length", "count"), [(1, 1), (1, 9), (40, 7), (700, 320), (5000, 3)])
def test_a_zoomed_spectrum_is_the_plain_sum(length, count):
    random = np.random.default_rng(length)
    samples = random.standard_normal((3, 2 * length)).view(complex)
    first, step = random.uniform(-1, 1, 3), random.uniform(0, 1 / count)
    cycles = first[:, None, None] + step * np.arange(count)[:, None]

    plain = (samples[:, None] * np.exp(-2j * np.pi * cycles * np.arange(length))).sum(axis=2)

    np.testing.assert_allclose(zoomed_spectra(samples, first, step, count), plain, atol=1e-6)
