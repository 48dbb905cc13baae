import numpy as np
import pytest

from fdanode.config.ladder import LadderStep
from fdanode.design.bounds.sidelobe import sidelobe_bound_db
from fdanode.design.check import violations
from fdanode.design.ladder import solve_with_ladder
from fdanode.design.quality import measure_quality
from fdanode.design.solve import solve
from fdanode.errors import InfeasibleError
from fdanode.model.pulse import Design, reference_design
from tests.design.support import assert_feasible, contested, make
from tests.model import dense


def notched(low=1.3, **design):
    limits = {"max_papr_db": 4, "max_element_power": 2, **design}
    return make((4, 2, 24), [(low, low + 0.4, 1e-4)], [(low + 0.2, 0.4, 25, 20)], **limits)


def with_design(scenario, **changes):
    return scenario.replace(design=scenario.design.replace(**changes))


@pytest.mark.parametrize(
    ("scenario", "gained_db"),
    [
        (notched(), 6),
        (notched(mode="waveforms"), 6),
        (notched(mainlobe_cells=3.3), 6),
        (make((4, 2, 24), max_papr_db=0), 6),
        (make((4, 2, 24), mode="weights"), 0.05),
        (contested(sidelobe_budget_db=1), 1.5),
    ],
)
def test_the_budget_buys_lower_sidelobes_under_every_limit(scenario, gained_db):
    plain, seen = solve(with_design(scenario, sidelobe_budget_db=0)), []
    shaped = solve(scenario, on_design=seen.append)
    for solution in (*seen, shaped):
        assert_feasible(scenario, solution.design)
        assert solution.sinr_db == pytest.approx(dense.sinr_db(scenario, solution.design))
    assert shaped.sinr_db > plain.sinr_db - scenario.design.sidelobe_budget_db - 0.005
    shaped_db = dense.sidelobe_db(scenario, shaped.design)
    assert shaped_db < dense.sidelobe_db(scenario, plain.design) - gained_db
    assert dense.sidelobe_db(scenario, seen[-1].design) < shaped_db + 1.5


def test_with_no_limits_the_sidelobes_come_near_dolph_and_chebyshevs():
    scenario = make(
        (4, 1, 32), waveform={"passband_hz": 1e6}, waveform_similarity=4, mainlobe_cells=1.25
    )
    least_db = -20 * np.log10(np.cosh(np.pi * 1.25))
    found_db = dense.sidelobe_db(scenario, solve(scenario).design)
    assert least_db - 0.1 < found_db < least_db + 1.5
    assert least_db - 2 < sidelobe_bound_db(scenario) < least_db + 0.01


def test_shaping_leaves_on_every_element_that_has_clear_spectrum():
    limits = {"waveform_similarity": 0.5, "max_element_power": 2, "max_papr_db": 5}
    near_the_edges = make((4, 4, 40), [(1.0, 1.2, 1.6e-4), (2.73, 3.13, 3.2e-4)], **limits)
    cold = solve(near_the_edges).design
    for design in (cold, solve(near_the_edges, warm_start=cold).design):
        assert np.min(np.abs(design.weights) ** 2) > 0.03
    covered = make((4, 4, 40), [(3, 4, 1e-4)], **limits)
    assert_feasible(covered, design := solve(covered).design)
    assert dense.sidelobe_db(covered, design) < -20


def test_the_first_design_does_not_wait_for_shaping():
    firsts = []
    for budget_db in (0, 0.05):
        seen = []
        solve(notched(sidelobe_budget_db=budget_db), on_design=seen.append)
        firsts.append(seen[0].design.radiated)
    np.testing.assert_array_equal(*firsts)


def test_a_stop_while_shaping_returns_the_best_so_far():
    scenario, steps = notched(), []
    solution = solve(
        scenario,
        on_progress=lambda stage, share: steps.append("sidelobes" in stage),
        should_stop=lambda: sum(steps) >= 100,
    )
    assert sum(steps) == 100
    assert "stopped early" in solution.notes[-1]
    assert_feasible(scenario, solution.design)
    assert dense.sidelobe_db(scenario, solution.design) < -17


def test_a_warm_solve_repeats_exactly_and_comes_near_a_cold_one():
    scenario, start = notched(), solve(notched(low=2.1)).design
    warm, again = (solve(scenario, warm_start=start).design for _ in range(2))
    np.testing.assert_array_equal(warm.radiated, again.radiated)
    assert (
        dense.sidelobe_db(scenario, warm) < dense.sidelobe_db(scenario, solve(scenario).design) + 1
    )


@pytest.mark.parametrize("budget_db", [0, 0.05])
def test_a_hard_limit_holds_for_every_design_at_any_cost_in_sinr(budget_db):
    scenario, seen = contested(max_sidelobe_db=-13, sidelobe_budget_db=budget_db), []
    final = solve(scenario, on_design=seen.append)
    for solution in (*seen, final):
        assert_feasible(scenario, solution.design)
    assert final.sinr_db < solve(contested()).sinr_db - 0.1


def test_the_check_names_a_sidelobe_over_its_limit():
    design = reference_design(make())
    level_db = dense.sidelobe_db(make(), design)
    assert violations(make(max_sidelobe_db=level_db + 0.02), design) == {}
    assert set(violations(make(max_sidelobe_db=level_db - 0.02), design)) == {"max_sidelobe_db"}
    assert measure_quality(make(), design).range_sidelobe_db == pytest.approx(level_db, abs=0.01)


def test_a_limit_under_the_bound_is_proved_infeasible_and_the_ladder_loosens_it():
    scenario = notched(max_sidelobe_db=-45)
    with pytest.raises(InfeasibleError, match=r"design\.max_sidelobe_db = -45") as caught:
        solve(scenario)
    assert caught.value.proved
    assert caught.value.limits == ("max_sidelobe_db",)
    solution = solve_with_ladder(scenario, [LadderStep(sidelobe_extra_db=30)])
    assert solution.relaxation == "step 1 of 1: max_sidelobe_db -45 to -15"
    assert_feasible(solution.scenario, solution.design)
    assert sidelobe_bound_db(scenario) < dense.sidelobe_db(scenario, solution.design)


def test_a_transmitter_adds_limits_that_the_solution_does_not_show():
    scenario = make(bands=[(0.3, 0.5, 1e-5)]).replace(
        transmitter={"image_db": -20, "backoff_db": 4}
    )
    seen = []
    final = solve_with_ladder(scenario, [], on_design=seen.append)
    mirrored = make(bands=[(0.3, 0.5, 1e-5), (2.5, 2.7, 1e-3)], max_papr_db=4)
    for solution in (*seen, final):
        assert solution.scenario == scenario
        assert_feasible(mirrored, solution.design)


@pytest.mark.parametrize("warm", [False, True])
def test_elements_that_the_search_turned_down_are_notched_and_brought_back(warm):
    bands = [(0.78, 1.34, 1e-4), (1.42, 1.85, 1e-4), (2.35, 2.71, 1e-4)]
    scenario = make((4, 2, 32), bands, max_element_power=2, max_papr_db=3)
    ends = Design(reference_design(scenario).waveforms, np.sqrt([2, 0, 0, 2]) + 0j)
    design = solve(scenario, warm_start=ends if warm else None).design
    assert_feasible(scenario, design)
    assert abs(design.weights[2]) ** 2 > 0.5
    assert dense.sidelobe_db(scenario, design) < -13
