import itertools

import numpy as np
import pytest
from scipy import linalg, optimize

from fdanode.config.schema import Config
from fdanode.design.bounds.sinr import upper_bound_db
from fdanode.design.lowrank import kernels
from fdanode.design.lowrank.lagrangian import Lagrangian, ShapingLagrangian
from fdanode.design.problem import Problem
from fdanode.design.solve import solve, warm_up
from fdanode.errors import InfeasibleError, InputError
from fdanode.model.mvdr import sinr_db
from fdanode.model.pulse import Design
from fdanode.paper.scenarios import paper_scenario
from tests.design.support import assert_feasible, chirp, contested, distances, make, random_design
from tests.model import dense

FREE = {"waveform_similarity": 4, "sidelobe_budget_db": 0, "waveform": {"passband_hz": 1e6}}


@pytest.mark.parametrize("solver", ["lowrank", "sdr"])
class TestEitherSolver:
    def test_free_waveforms_reach_the_top_eigenvalue(self, solver):
        scenario = make((1, 2, 8), jammers=[(0.3, 0.9, 25, 20)], solver=solver, **FREE)
        spread = np.kron(np.eye(8), dense.phases(2, 20)[:, None])
        psi = spread.conj().T @ np.linalg.solve(dense.covariance(scenario), spread)
        best_db = 3 + 10 * np.log10(linalg.eigvalsh(psi)[-1])
        assert solve(scenario).sinr_db == pytest.approx(best_db, abs=0.01)

    def test_weights_alone_solve_a_linear_programme(self, solver):
        scenario = paper_scenario("weights", solver=solver)
        alone = [Design(np.tile(chirp(scenario), (6, 1)), only) for only in np.eye(6)]
        inverse = np.linalg.inv(dense.covariance(scenario))
        gains = [
            (e.conj() @ inverse @ e).real for e in (dense.target_echo(scenario, d) for d in alone)
        ]
        bands = scenario.protected_bands
        loads = [[dense.band_share(scenario, each, band) for each in alone] for band in bands]
        limits = [band.max_energy for band in bands]
        best = optimize.linprog(-np.array(gains), loads, limits, [np.ones(6)], [6])
        solution = solve(scenario)
        assert_feasible(scenario, solution.design)
        assert solution.sinr_db == pytest.approx(10 * np.log10(-best.fun), abs=0.005)
        assert upper_bound_db(scenario) == pytest.approx(10 * np.log10(-best.fun) + 0.01, abs=0.01)

    @pytest.mark.parametrize("limits", [{}, {"max_element_power": 1.4, "max_papr_db": 3}])
    def test_every_announced_design_is_feasible_and_better(self, solver, limits):
        scenario, seen = contested(10, solver=solver, sidelobe_budget_db=0, **limits), []
        final = solve(scenario, on_design=seen.append)
        for solution in (*seen, final):
            assert_feasible(scenario, solution.design)
            assert solution.sinr_db == pytest.approx(dense.sinr_db(scenario, solution.design))
        assert all(b.sinr_db > a.sinr_db for a, b in itertools.pairwise(seen))
        assert final.sinr_db > seen[-1].sinr_db - 0.01
        assert 0 < final.first_seconds == seen[0].first_seconds <= final.seconds
        assert final.history_db[-1] == final.sinr_db

    def test_a_stop_returns_the_best_so_far(self, solver):
        scenario, seen = contested(10, solver=solver), []
        solution = solve(scenario, on_design=seen.append, should_stop=lambda: bool(seen))
        assert solution.sinr_db == seen[0].sinr_db
        assert "stopped early" in solution.notes[-1]

    def test_a_stop_before_any_design_proves_nothing(self, solver):
        with pytest.raises(InfeasibleError, match=r"none found.*stopped early") as caught:
            solve(contested(solver=solver), should_stop=lambda: True)
        assert not caught.value.proved

    def test_a_time_limit_is_named(self, solver):
        with pytest.raises(InfeasibleError, match=r"design\.time_limit_s = 1e-09"):
            solve(contested(solver=solver, time_limit_s=1e-9))


@pytest.mark.parametrize("seed", range(14))
def test_a_random_scenario_gets_a_design_under_its_bound_or_a_refusal(seed):
    random = np.random.default_rng(seed)
    size = channels, receivers, _ = random.integers([1, 1, 4], [5, 4, 15]).tolist()
    scenario = make(
        size,
        bands=[
            (low, low + random.uniform(0.02, 0.6), 10 ** random.uniform(-4, -1))
            for low in random.uniform(-0.3, channels, random.integers(4))
        ],
        jammers=[
            (centre, random.choice([0, 0.4, 1.2]), random.uniform(10, 30), random.uniform(0, 40))
            for centre in random.uniform(0, channels, 4)
        ],
        waveform={"in_band_fraction": 0.85},
        mode=random.choice(["joint", "joint", "waveforms", "weights"]),
        waveform_similarity=random.choice([0.1, 0.5, 2]),
        weight_similarity=random.choice([0.5, 15]),
        max_element_power=random.choice([None, 1, 1.5]),
        max_papr_db=random.choice([None, 0, 3]),
    )
    try:
        solution = solve(scenario)
    except InfeasibleError as error:
        assert error.limits
        assert all(name in str(error) for name in error.limits)
        return
    assert_feasible(scenario, solution.design)
    # No design is passed, so the bound cannot lean on it.
    checks = itertools.count()
    bound_db = upper_bound_db(scenario, should_stop=lambda: next(checks) > 200)
    assert dense.sinr_db(scenario, solution.design) <= bound_db + 1e-9
    assert bound_db <= 3 + 10 * np.log10(receivers) + 1e-9


@pytest.mark.parametrize("shaping", [False, True])
@pytest.mark.parametrize("limits", [{"max_papr_db": 2, "max_sidelobe_db": -20}, {"max_papr_db": 0}])
def test_the_gradient_matches_finite_differences(limits, shaping):
    problem, random = (
        Problem(contested(6, max_element_power=1.2, **limits)),
        np.random.default_rng(0),
    )
    floors = np.array([0.9, 0, 0.9])
    lagrangian = ShapingLagrangian(problem, 2.0, floors) if shaping else Lagrangian(problem)
    lagrangian.begin_round(1, 0)
    lagrangian.aims[:], lagrangian.stiffness[:] = 0.5 * lagrangian.limits, 3
    point, gradient = random.standard_normal(lagrangian.size), np.empty(lagrangian.size)
    expected = optimize.approx_fprime(point, lagrangian.evaluate, 1e-7, gradient)
    lagrangian.evaluate(point, gradient)
    np.testing.assert_allclose(gradient, expected, atol=1e-4)


def test_a_solve_repeats_exactly_and_takes_a_whole_configuration():
    scenario = contested(seed=5)
    first, second = solve(scenario), solve(Config(**dict(scenario)))
    np.testing.assert_array_equal(first.design.radiated, second.design.radiated)


def test_a_solve_does_not_depend_on_where_its_arrays_lie():
    scenario, random, kept, found = contested(), np.random.default_rng(0), [], set()
    for _ in range(40):
        kept = [each for each in kept if random.random() < 0.6]
        kept += [np.zeros(size) for size in random.integers(1, 130, 80)]
        seen = []
        first = solve(scenario, on_design=seen.append, should_stop=seen.__len__)
        found.add(first.design.radiated.tobytes())
    assert len(found) == 1


def test_ties_go_to_the_reference():
    scenario = make(bands=[(5, 6, 1e-9)], sidelobe_budget_db=0)
    assert max(distances(scenario, solve(scenario).design)) < 1e-12
    paper = paper_scenario()
    powers = abs(solve(paper).design.weights) ** 2
    assert powers[4] < 0.03
    assert np.all(abs(np.delete(powers, 4) - 1.2) < 0.6)


def test_a_warm_start_leaves_a_new_band_and_brings_elements_back():
    before, after = make(bands=[(0, 1, 1e-4)]), make(bands=[(1.4, 1.5, 1e-4)], sidelobe_budget_db=0)
    old = solve(before).design
    new = solve(after, warm_start=old).design
    assert abs(old.weights[0]) < 0.02
    assert_feasible(after, new)
    np.testing.assert_allclose(abs(new.weights), 1, atol=0.1)


def test_any_finite_warm_start_of_the_right_size_will_do():
    scenario = contested()
    silent = Design(np.zeros((3, 16), complex), np.zeros(3, complex))
    for start in (silent, random_design(scenario)):
        assert_feasible(scenario, solve(scenario, warm_start=start).design)
    with pytest.raises(InputError, match="warm start"):
        solve(contested(17), warm_start=silent)


def test_a_long_pulse_comes_close_to_its_bound():
    scenario = contested(130, max_papr_db=4)
    solution = solve(scenario)
    assert_feasible(scenario, solution.design)
    assert 0 < upper_bound_db(scenario, solution.design) - solution.sinr_db < 0.25


@pytest.mark.parametrize(
    "limits",
    [
        {"waveform_similarity": 0.3, "max_papr_db": 4},
        {"waveform_similarity": 4, "max_papr_db": 0.5},
    ],
)
def test_a_long_pulse_has_a_design_before_its_covariance(limits):
    bands = [(0.3, 0.55, 1e-5), (0.95, 2.02, 1e-4)]
    scenario, seen, stages = make((3, 2, 300), bands, [(2.5, 0.2, 20, 25)], **limits), [], []
    final = solve(
        scenario,
        on_design=lambda solution: seen.append((solution, {*stages})),
        on_progress=lambda stage, share: stages.append(stage),
    )
    first, before = seen[0]
    assert before == {"Building a first design"}
    assert_feasible(scenario, first.design)
    assert "endless pulse" in first.notes[0]
    assert 0 < first.sinr_db - sinr_db(scenario, first.design) < 0.15
    assert_feasible(scenario, final.design)
    assert final.sinr_db == pytest.approx(sinr_db(scenario, final.design))
    assert final.notes == ()


def test_the_most_bands_allowed_may_overlap():
    lows = np.random.default_rng(0).uniform(0, 1.6, 256)
    scenario = make(bands=[(low, low + 0.05, 1e-5) for low in lows])
    assert_feasible(scenario, solve(scenario).design)


def test_nothing_is_compiled_after_the_warm_up():
    warm_up("lowrank")
    solve(make((1, 1, 100), mode="waveforms", max_papr_db=0))
    compiled = [each for each in vars(kernels).values() if hasattr(each, "signatures")]
    assert max(len(each.signatures) for each in compiled) == 1
