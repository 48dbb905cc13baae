import numpy as np

from fdanode.model.bands import energy_density, radiated_energy
from tests.design.support import make, random_design
from tests.model import dense

BANDS = [(0.2, 0.4), (0.9, 2.1), (1, 2), (-1, 0.1), (2.95, 7), (4, 5), (-1, 9)]
SCENARIO = make(bands=[(low, high, 1) for low, high in BANDS])


def test_band_energies_match_the_dense_matrices():
    design = random_design(SCENARIO)
    expected = [dense.band_share(SCENARIO, design, band) for band in SCENARIO.protected_bands]
    energies = radiated_energy(design, SCENARIO.array, *SCENARIO.band_edges_hz)
    np.testing.assert_allclose(energies, expected, atol=1e-13)
    np.testing.assert_allclose(energies[-2:], [0, 1], atol=1e-13)


def test_the_density_integrates_to_the_band_energy():
    design = random_design(SCENARIO)
    density = energy_density(design, 10_000)
    expected = dense.band_share(SCENARIO, design, SCENARIO.protected_bands[1])
    np.testing.assert_allclose(density[9000:21000].sum() / len(density), expected, rtol=1e-3)
