"""An upper bound on the SINR of every design that meets a scenario's limits."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..model.mvdr import share_to_db
from ..model.pulse import Design
from ..model.scenario import Scenario
from .dual import T, Dual, DualPoint
from .problem import Problem
from .relaxations import relaxations
from .solution import StoppedError

# The estimated work that each relaxation may take. It is counted, not timed, so bounds repeat.
_BUDGET_MICROSECONDS = T.get("budget", 1.5e6)
# The search ends this close to a known design: 0.01 dB.
_CLOSE_ENOUGH = 1.0023
# Covers the rounding of Ψ, and the check's tolerance on the two energies.
_SAFETY = 1 + 1e-5


def upper_bound_db(
    scenario: Scenario,
    design: Design | None = None,
    *,
    should_stop: Callable[[], bool] | None = None,
) -> float:
    """Return an SINR that no feasible design exceeds, over waveforms and weights together.

    A `design` only ends the work sooner, once the bound is near its SINR. When `should_stop`
    returns true the result is looser, and still valid.
    """

    def poll() -> None:
        if should_stop is not None and should_stop():
            raise StoppedError

    bound = float(scenario.array.receivers)
    with suppress(StoppedError):
        problem = Problem(scenario, poll)
        enough = 0.0
        if design is not None:
            gain = np.vdot(design.radiated, problem.psi.apply(design.radiated)).real
            enough = _CLOSE_ENOUGH * float(gain)
        if bound > enough:
            for found in falling_bounds(problem, enough, poll):
                bound = min(bound, found * _SAFETY)
    return share_to_db(scenario, bound / scenario.array.receivers)


def falling_bounds(problem: Problem, enough: float, poll: Callable[[], None]) -> Iterator[float]:
    """Yield bounds on SINR/SNR until one is below `enough`, or the budget is spent."""
    point = None
    for relaxation in relaxations(problem):
        dual = Dual(problem, relaxation, poll)
        point = dual.start(point)
        for blur in T.get("blurs", (3e-2, 3e-3, 5e-4)):
            steps = min(
                T.get("root", 50), math.ceil(_BUDGET_MICROSECONDS / 3 / relaxation.microseconds)
            )
            point = dual.improve(point, steps, enough, blur)
            if T.get("v"):
                print(
                    "   ",
                    type(relaxation).__name__,
                    dual.microseconds / relaxation.microseconds,
                    10 * np.log10(point.bound / enough * _CLOSE_ENOUGH),
                )
            yield point.bound
        if point.bound < enough:
            return
    assert point is not None
    yield from _branch(dual, point, enough)


def _branch(dual: Dual, root: DualPoint, enough: float) -> Iterator[float]:
    """Split the amplitudes' ranges where the relaxation has a channel both on and off."""
    leaves = [root]
    while dual.microseconds < _BUDGET_MICROSECONDS:
        leaves.sort(key=lambda leaf: leaf.bound)
        worst = leaves.pop()
        channel = int(np.argmax(worst.doubt))
        if (
            worst.bound < enough
            or worst.doubt[channel] < T.get("doubt", 1e-3) / dual.problem.channels
        ):
            return
        for side in range(2):
            box = worst.box.copy()
            box[side, channel] = worst.mean[channel]
            leaves.append(
                dual.improve(replace(worst, box=box), T.get("leaf", 30), enough, T.get("lb", 2e-3))
            )
        if T.get("v"):
            print(
                "   ",
                channel,
                worst.doubt.round(3),
                [
                    round(float(10 * np.log10(max(l.bound, 1e-9) / enough * _CLOSE_ENOUGH)), 3)
                    for l in leaves
                ],
            )
        yield max(leaf.bound for leaf in leaves)
