import numpy as np
import pytest
from scipy.linalg import toeplitz

from fdanode.design.kernels import half_inverse_generators
from fdanode.model.bands import band_column
from fdanode.model.toeplitz import ToeplitzInverse


@pytest.mark.parametrize("samples", [1, 2, 7, 40])
def test_the_preconditioner_is_half_the_dense_inverse(samples):
    columns = 1e5 * band_column([0.1, 0.55], [0.3, 0.6], samples)
    columns[:, 0] += 0.1
    generators = np.zeros((2, 1, samples), complex)
    half_inverse_generators(columns, generators)
    for column, found in zip(columns, ToeplitzInverse(generators).matrices, strict=True):
        np.testing.assert_allclose(found, np.linalg.inv(2 * toeplitz(column)), atol=1e-7)
