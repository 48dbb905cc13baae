"""An upper bound on the SINR of every design that meets a scenario's limits.

It is the least value found of the dual of the paper's P1, which `dual` defines. Any prices give a
valid bound, so stopping early only loosens it. The relaxation of an endless pulse comes first, then
the semidefinite one of each channel, and then branching on each element's power.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...model.mvdr import share_to_db
from ...model.pulse import Design
from ...model.scenario import Scenario
from ..problem import Problem
from ..solution import StoppedError
from .dual import Dual, DualPoint
from .relaxations import relaxations

# The work allowed for each relaxation.
_SECONDS = 2
# Past this length, a design's SINR takes longer to find than knowing it would save.
_LONGEST_SCORED = 2048
# The search ends this close to a known design: 0.01 dB.
_CLOSE_ENOUGH = 1.0023
# A shaped design may lie this far under the best SINR, which no bound can get below.
_USUAL_BUDGET_DB = 0.05
# Covers the rounding of Ψ, and the check's tolerance on the two energies.
_SAFETY = 1 + 1e-5


def upper_bound_db(
    scenario: Scenario,
    design: Design | None = None,
    *,
    should_stop: Callable[[], bool] | None = None,
    reached_db: float | None = None,
) -> float:
    """Return an SINR that no feasible design exceeds, over waveforms and weights together.

    A `design`, or an SINR that one has `reached_db`, only ends the work sooner, once the bound is
    near it. When `should_stop` returns true the result is looser, and still valid.

    >>> from fdanode import Scenario, upper_bound_db
    >>> round(upper_bound_db(Scenario(), reached_db=6.02), 2)
    6.02
    """

    def poll() -> None:
        if should_stop is not None and should_stop():
            raise StoppedError

    bound = float(scenario.array.receivers)
    with suppress(StoppedError):
        problem = Problem(scenario, lambda *_: poll())
        enough = 0.0
        if reached_db is not None:
            enough = _CLOSE_ENOUGH * 10 ** ((reached_db - scenario.target.snr_db) / 10)
        elif design is not None and problem.samples <= _LONGEST_SCORED:
            gain = np.vdot(design.radiated, problem.psi.apply(design.radiated)).real
            spent_db = min(scenario.design.sidelobe_budget_db, _USUAL_BUDGET_DB)
            enough = _CLOSE_ENOUGH * float(gain) * 10 ** (spent_db / 10)
        if bound > enough:
            for found in falling_bounds(problem, enough, poll):
                bound = min(bound, found * _SAFETY)
    return share_to_db(scenario, bound / scenario.array.receivers)


def falling_bounds(problem: Problem, enough: float, poll: Callable[[], None]) -> Iterator[float]:
    """Yield bounds on SINR/SNR until one is below `enough`, or the budget is spent."""
    point = None
    for relaxation in relaxations(problem):
        dual = Dual(problem, relaxation, poll, _SECONDS)
        point = dual.start(point)
        # The smoothing is a share of the bound, so it is renewed while that falls fast.
        before = math.inf
        while enough <= point.bound < before / 3:
            before, point = point.bound, dual.improve(point, 50, enough, 3e-2)
            yield point.bound
        point = dual.improve(point, 50, enough, 3e-3)
        yield point.bound
        if point.bound < enough:
            return
    assert point is not None
    yield from _branch(dual, point, enough)


def _branch(dual: Dual, root: DualPoint, enough: float) -> Iterator[float]:
    """Split an amplitude's range wherever the relaxation has its element both on and off."""
    leaves, convex = [root], not dual.problem.waveforms_free
    while dual.evaluations_left > 0:
        leaves.sort(key=lambda leaf: leaf.bound)
        worst = leaves.pop()
        if worst.bound < enough:
            return
        channel = int(np.argmax(worst.doubt))
        if convex or worst.doubt[channel] * dual.problem.channels < 3e-3:
            leaves.append(dual.improve(worst, 60, enough, 2e-4))
            if leaves[-1].bound > worst.bound * (1 - 1e-4):
                return
        else:
            for side in range(2):
                box = worst.box.copy()
                box[side, channel] = worst.mean[channel]
                leaves.append(dual.improve(replace(worst, box=box), 30, enough, 2e-3))
        yield max(leaf.bound for leaf in leaves)
