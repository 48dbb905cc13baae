import itertools

import numpy as np
import pytest

from fdanode.design.bounds.dual import Dual
from fdanode.design.bounds.relaxations import eigenpairs, relaxations
from fdanode.design.bounds.sinr import upper_bound_db
from fdanode.design.problem import Problem
from fdanode.design.solve import solve
from tests.design.support import contested, make
from tests.model import dense

SCENARIO = contested(max_element_power=1.6, max_papr_db=3, sidelobe_budget_db=0)


@pytest.fixture(scope="module")
def design():
    return solve(SCENARIO).design


def test_the_bound_is_tight(design):
    assert 0 < upper_bound_db(SCENARIO, design) - dense.sinr_db(SCENARIO, design) < 0.05


def test_a_stopped_bound_is_looser_and_still_valid(design):
    def stopped_after(polls):
        count = itertools.count()
        return upper_bound_db(SCENARIO, should_stop=lambda: next(count) >= polls)

    bounds = [stopped_after(polls) for polls in (0, 80, 250)]
    assert bounds[0] == pytest.approx(3 + 10 * np.log10(2))
    assert bounds[0] > bounds[1] > bounds[2] > dense.sinr_db(SCENARIO, design)


@pytest.mark.parametrize("index", [0, 1])
def test_any_prices_give_a_bound_and_the_right_gradient(design, index):
    problem, random = Problem(SCENARIO), np.random.default_rng(0)
    dual = Dual(problem, relaxations(problem)[index], lambda: None, 1)
    best = dual.improve(dual.start(), 60, 0, 1e-2)
    gain = 10 ** ((dense.sinr_db(SCENARIO, design) - 3) / 10)
    for spread in np.geomspace(1e-3, 10, 30):
        roots = best.roots * (1 + spread * random.standard_normal(len(best.roots)))
        assert dual.evaluate(roots, best.box, 1e-3).bound >= gain
    roots, step = 1.2 * best.roots, 1e-6 * best.roots * random.standard_normal(len(best.roots))
    low, middle, high = (dual.evaluate(roots + k * step, best.box, 0.05) for k in (-1, 0, 1))
    assert (high.smooth - low.smooth) / 2 == pytest.approx(middle.gradient @ step, rel=1e-3)


def test_the_longest_pulse_has_the_bound_that_theory_gives():
    # Half the sweep is jammed. A waveform may turn by a fixed angle from the reference.
    scenario = make((1, 1, 16384), jammers=[(0.45, 0.45, 20, 80)], waveform_similarity=0.1)
    share = np.cos(np.pi / 4 - np.arccos(1 - 0.1 / 2)) ** 2
    assert upper_bound_db(scenario) == pytest.approx(3 + 10 * np.log10(share), abs=0.03)


def test_eigenpairs_survive_a_failure_of_the_fast_routine(monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fail)
    matrix = dense.band_matrix(0.1, 0.6, 12)
    (values,), (vectors,) = eigenpairs(matrix[None])
    np.testing.assert_allclose(vectors * values @ vectors.conj().T, matrix, atol=1e-12)
