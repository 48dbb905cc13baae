"""Solving one scenario, with either solver."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from ..errors import InputError
from ..model.pulse import Design
from ..model.scenario import Array, DesignSettings, Interferer, ProtectedBand, Scenario, Waveform
from ..transmit.allowance import with_allowance
from .infeasible import consult_dual, diagnose, none_found, refuse_plain_conflicts
from .lowrank.search import Search
from .problem import Problem
from .sdr.limits import refuse_if_too_large
from .solution import Solution, SolveProgress, StoppedError

__all__ = ["Solution", "attempt", "solve", "warm_up"]


def solve(
    scenario: Scenario,
    *,
    warm_start: Design | None = None,
    on_design: Callable[[Solution], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    on_progress: Callable[[str, float], None] | None = None,
) -> Solution:
    """Return the best design found by `scenario.design.solver`, or raise `InfeasibleError`.

    `warm_start` is an earlier design, which need not be feasible. `on_design` gets the first
    feasible design, and then each with a materially better SINR or lower range sidelobes. Once
    `should_stop` returns true, the best so far is returned. `on_progress` often gets the name of
    the work in hand, and the share of it that is done.

    >>> from fdanode import Scenario, solve
    >>> band = {"low_hz": 10_002.2e6, "high_hz": 10_002.4e6, "max_energy": 1e-4}
    >>> solution = solve(Scenario(protected_bands=[band]))
    >>> round(solution.sinr_db, 2), solution.design.waveforms.shape
    (6.02, (6, 40))
    """
    progress = SolveProgress(scenario, on_design, should_stop, on_progress)
    try:
        return attempt(progress, warm_start, thorough=True)
    except StoppedError as stop:
        raise none_found(scenario, None, str(stop)) from None


def attempt(progress: SolveProgress, warm_start: Design | None, *, thorough: bool) -> Solution:
    """Solve `progress.scenario`. `StoppedError` means that it was stopped with no design.

    Unless `thorough`, a failure is reported quickly rather than explained well.
    """
    _check_warm_start(progress.scenario, warm_start)

    def search(posed: Scenario) -> Solution:
        progress.posed = posed
        refuse_plain_conflicts(posed)
        # Tighter limits on the peaks are only a first try, so their failure needs no proof.
        return _search(progress, warm_start, thorough and posed.design == progress.scenario.design)

    try:
        return with_allowance(progress.scenario, search)
    except StoppedError as stop:
        if progress.solution() is None:
            raise
        progress.note(f"The search {stop}, so this is the best design until then.")
    return cast(Solution, progress.solution())


def warm_up(solver: str) -> None:
    """Import and compile all that a first solve needs, by solving a tiny problem."""
    array = Array(transmitters=2, receivers=2)
    low_hz, high_hz = array.carrier_hz + np.array([0.2, 0.3]) * array.frequency_increment_hz
    scenario = Scenario(
        array=array,
        waveform=Waveform(samples=8, in_band_fraction=0.8),
        interferers=(Interferer(frequency_hz=low_hz, angle_deg=0, inr_db=10),),
        protected_bands=(ProtectedBand(low_hz=low_hz, high_hz=high_hz, max_energy=0.01),),
    )
    for name in {"lowrank", solver}:
        solve(scenario.replace(design=DesignSettings.model_validate({"solver": name})))


def _search(progress: SolveProgress, warm_start: Design | None, thorough: bool) -> Solution:
    scenario = progress.posed
    if scenario.design.solver == "sdr":
        # cvxpy takes a second to import.
        from .sdr.alternation import Alternation

        refuse_if_too_large(scenario)
    problem = Problem(scenario, progress.report)
    consult = partial(consult_dual, problem, progress.poll, thorough=thorough)
    if scenario.design.solver == "sdr":
        consult()
        nearest = Alternation(problem, warm_start, progress).run()
    else:
        nearest = Search(problem, warm_start, progress, thorough=thorough).run(consult)
    if (solution := progress.solution()) is not None:
        return solution
    raise diagnose(problem, nearest, progress.poll) if thorough else none_found(scenario, nearest)


def _check_warm_start(scenario: Scenario, design: Design | None) -> None:
    shape = (scenario.array.transmitters, scenario.waveform.samples)
    if design is not None and not (
        design.waveforms.shape == shape
        and design.weights.shape == shape[:1]
        and np.isfinite(design.radiated).all()
    ):
        raise InputError(
            f"The warm start must hold finite waveforms {shape} and weights {shape[:1]}. "
            "Use a design made for the same array and pulse, or none."
        )
