import signal

import numpy as np
import pytest
import scs

from fdanode.design.problem import Problem
from fdanode.design.sdr import steps as sdr_steps
from fdanode.design.solve import solve
from fdanode.errors import InputError
from tests.design.support import assert_feasible, contested, make


def test_the_relaxation_of_a_waveform_step_is_tight():
    relaxed = solve(contested(10, mode="waveforms", solver="sdr"))
    local = solve(contested(10, mode="waveforms"))
    assert relaxed.sinr_db == pytest.approx(local.sinr_db, abs=0.03)


def test_an_inaccurate_solve_is_repaired_and_reported(monkeypatch):
    monkeypatch.setattr(sdr_steps, "_MAX_ITERATIONS", 25)
    scenario = contested(10, mode="waveforms", solver="sdr", max_papr_db=3)
    solution = solve(scenario)
    assert_feasible(scenario, solution.design)
    assert "stopped short of its accuracy" in solution.notes[0]
    assert "No draw of a waveform step was feasible" in solution.notes[1]


def test_an_infeasible_weight_step_lets_the_waveforms_go_first():
    scenario = make((2, 2, 10), bands=[(0.3, 0.5, 2e-3), (1.3, 1.5, 2e-3)], solver="sdr")
    solution = solve(scenario)
    assert_feasible(scenario, solution.design)
    assert solution.notes[0] == "SCS found no point in the relaxation of a weight step."


def test_an_interrupt_that_scs_caught_is_passed_on(monkeypatch):
    monkeypatch.setattr(scs, "solve", lambda *_, **__: {"info": {"status_val": scs.SIGINT}})
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sdr_steps.relax_waveforms(Problem(make((1, 1, 4))), np.ones(1), np.inf)
    finally:
        signal.signal(signal.SIGINT, previous)


def test_a_long_pulse_is_refused_by_name():
    with pytest.raises(InputError, match=r"waveform\.samples = 400.*lowrank"):
        solve(make((3, 2, 400), solver="sdr"))
