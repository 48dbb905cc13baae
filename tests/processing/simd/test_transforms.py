import numpy as np
import pytest

from fdanode.processing.simd import plain
from fdanode.processing.simd.transforms import (
    ColumnTransform,
    fast_size,
    inverse_power,
    long_plan,
    long_rows,
    transform_rows,
)
from tests.processing.support import gaussian


def data(*shape):
    return gaussian(np.random.default_rng(0), *shape).astype(np.complex64)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-6 * np.abs(expected).max())


@pytest.mark.parametrize(("rows", "length"), [(1, 2), (16, 256), (21, 77), (33, 1441)])
def test_rows_forward_and_back_match_their_twins(rows, length):
    values, taper, size = data(rows, length), np.linspace(1, 2, length), fast_size(length)
    # A row on each side shows any write out of bounds.
    power, long = np.zeros((3, size), np.float32), long_plan(size, length)
    room = long_rows(long, 3)
    room[0, :length] = values[0]

    out = transform_rows(values, size, taper)
    whole = inverse_power(room[0], long, 2.0, room[1:], long.fine.copy(), power[1])

    assert_close(out, plain.transform_rows(values, size, taper))
    assert_close(power[1], 2 * plain.inverse_power(values[0], size))
    assert whole == pytest.approx(power.sum(), rel=1e-5) and not power[[0, -1]].any()


@pytest.mark.parametrize("scales", [None, np.linspace(0.9, 1.1, 48)], ids=["plain", "scaled"])
@pytest.mark.parametrize("rows", [1, 2, 7, 30, 64, 101])
def test_columns_match_their_twin(rows, scales):
    values = data(rows, 2, 48)
    expected = plain.transform_columns(values, scales)

    ColumnTransform(rows, scales)(values)

    assert_close(values, expected)
