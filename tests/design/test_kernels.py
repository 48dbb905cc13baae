import numpy as np
import pytest
from scipy.linalg import toeplitz

from fdanode.design.lowrank.kernels import half_inverse_generators
from fdanode.model.bands import band_column
from fdanode.model.toeplitz import ToeplitzInverse


@pytest.mark.parametrize("samples", [1, 2, 7, 40, 97, 100])
def test_the_preconditioner_is_half_the_dense_inverse(samples):
    columns = 1e5 * band_column([0.1, 0.55], [0.3, 0.6], samples)
    columns[:, 0] += 0.1
    generators = np.zeros((2, 1, samples), complex)
    half_inverse_generators(columns, generators)
    inverse, dense = ToeplitzInverse(generators), np.linalg.inv([2 * toeplitz(c) for c in columns])
    vectors = np.random.default_rng(0).standard_normal((2, 2 * samples)).view(complex)
    np.testing.assert_allclose(inverse.matrices, dense, atol=1e-7)
    expected = (dense @ vectors[..., None])[..., 0]
    np.testing.assert_allclose(inverse.apply(vectors), expected, atol=1e-6)
