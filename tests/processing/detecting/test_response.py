"""The kernels behind a peak's shape, against the dense formulas."""

import numpy as np
import pytest

from fdanode.processing.adapting.mvdr import gains
from fdanode.processing.detecting.response import _lobes


def test_a_looks_gain_is_its_quadratic_form():
    random = np.random.default_rng(0)
    root = random.standard_normal((2, 3, 3, 64)).view(complex)
    inverse = np.einsum("mrik,mrjk->mijk", root.conj(), root).astype(np.complex64, order="C")
    steering = random.standard_normal((2, 5, 6)).view(complex)
    dense = np.einsum("mli,mijk,mlj->mlk", steering.conj(), inverse, steering).real
    np.testing.assert_allclose(gains(inverse, steering), dense, rtol=1e-4)


def test_two_channels_far_apart_have_the_lobes_of_their_distance():
    response = np.zeros((4, 320))
    response[[0, 3]] = 1
    lobes, highest = _lobes(response)
    delays = np.arange(32) / 32
    profile = np.abs(np.sinc(delays) * np.cos(3 * np.pi * delays))
    top = 6 + profile[6:].argmax()
    assert lobes.tolist() == [delays[top]]
    assert highest == pytest.approx(profile[top], abs=0.002)


def test_a_flat_spectrum_has_no_high_lobe():
    lobes, highest = _lobes(np.ones((4, 320)))
    assert (len(lobes), highest) == (0, 0)
