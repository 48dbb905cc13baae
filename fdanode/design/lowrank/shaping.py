"""Spending a little SINR on the lowest peak range sidelobe, which the paper leaves to chance:

    minimise  max_τ |R(τ)/R(0)|    subject to  SINR ≥ best SINR − budget, and every other limit

R is that of `model.response`. The problem is convex in the power spectrum, so a descent from the
design with the best SINR is nearly always enough. The exception is an element that was turned down
where a notch would have done, and a second start brings it back. The lowest peak may also want an
outer element off, which could then not be calibrated, so a price holds it near a floor. Waveforms
are (M, L) and amplitudes (M,), as `problem` scales them.
"""

import math

import numpy as np

from ...arrays import FloatArray
from ...model.bands import channel_parts
from ...model.interference import mean_gains
from ...model.response import sidelobe_steps
from ...model.scenario import Scenario
from ..problem import Problem
from ..solution import SolveProgress
from .descent import Candidate, Descent, Start
from .lagrangian import ShapingLagrangian

# Evaluations after which no new round begins. They are counted, not timed, so results repeat.
_COLD_BUDGET, _WARM_BUDGET, _LONG_BUDGET = 400, 110, 75
# While the sidelobes fall fast or a limit is broken, the budget is this many times larger.
_OVERTIME = 3
_MAX_ROUNDS = 50
# Iterates aim this far inside the limits, or less if that would take over a tenth of the budget.
_MARGIN, _LEAST_MARGIN = 0.01, 3e-4
_SOFT, _STIFF = 16, 512
# A design is announced once its sidelobes are 1 dB lower than the last one's.
_MATERIAL = 10 ** (-1 / 20)
# Sidelobes fall fast if a round gains 0.25 dB. The best design lags if it is 0.15 dB behind.
_FALLING, _LAG = 10 ** (-0.25 / 20), 10 ** (-0.15 / 20)
# The work ends once three rounds have gained less than 0.02 dB.
_SETTLED = 10 ** (-0.02 / 20)
# An element with this share of its channel clear is held near this share of the mean power.
_USABLE, _LEAST_POWER = 0.1, 0.05


def will_shape(scenario: Scenario) -> bool:
    """Return whether there is a budget to spend, and a sidelobe to spend it on."""
    return scenario.design.sidelobe_budget_db > 0 and len(sidelobe_steps(scenario)) > 0


class Shaping:
    """The descent from `start`, within the budget of `best_gain`. Its designs go to `progress`."""

    def __init__(
        self, problem: Problem, start: Candidate, best_gain: float, progress: SolveProgress
    ) -> None:
        self._problem, self._start, self._progress = problem, start, progress
        self._at_ceiling = best_gain >= problem.scenario.array.receivers
        self._clear = _clear_shares(problem)
        floors = math.sqrt(_LEAST_POWER / problem.channels) * (self._clear > _USABLE)
        self._descent = Descent(ShapingLagrangian(problem, best_gain, floors))
        self._descent.visit(start.waveforms, start.amplitudes)
        self._offered_cost = self._descent.lagrangian.cost
        spare = problem.scenario.design.sidelobe_budget_db * math.log(10) / 100
        affordable = spare / (np.array(start.prices_of_room) + 1e-12)
        most = _MARGIN, _MARGIN * (3 if problem.long else 1)
        margin, peak_margin = np.clip(affordable, _LEAST_MARGIN, most)
        self._margins = np.full(len(self._descent.lagrangian.limits), margin)
        self._margins[problem.rows.peak] = peak_margin

    def run(self, *, warm: bool) -> None:
        """Offer each design that is materially better, and at the end the best."""
        problem, start = self._problem, self._start
        budget = _LONG_BUDGET if problem.long else _WARM_BUDGET if warm else _COLD_BUDGET
        # An element that is off, or a part of the spectrum that is empty, feels no pull to return.
        waveforms = start.waveforms + 0.1 * problem.reference * (warm and problem.waveforms_free)
        amplitudes = np.maximum(abs(start.amplitudes), 0.2 / math.sqrt(problem.channels))
        starts = [Start(waveforms, amplitudes, _SOFT)]
        if (revived := _revived(problem, starts[0], self._clear)) is not None:
            # With time for one descent only, elements are revived where that costs no SINR.
            free = self._at_ceiling
            starts = [*starts, revived] if budget == _COLD_BUDGET else [revived] if free else starts
        self._planned = budget
        try:
            ends = [self._descend(each, budget // len(starts)) for each in starts]
            if not any(ends):
                # Soft limits have let it slide to where they cannot all be met.
                best = self._descent.best or start
                self._descend(Start(best.waveforms, best.amplitudes, _STIFF), budget)
        finally:
            self._offer(1)
        self._progress.end_iteration()

    def _descend(self, start: Start, budget: int) -> bool:
        """Take rounds of steps, and return whether they ended at a point that meets the limits."""
        descent, here, margin = self._descent, self._descent.lagrangian, self._margins.max()
        penalty, last_excess, first, peaks = start.penalty, math.inf, descent.evaluations, []

        def after_step() -> bool:
            self._progress.report(
                "Lowering the range sidelobes", descent.evaluations / self._planned
            )
            return False

        here.restart(start.waveforms, start.amplitudes)
        for index in range(_MAX_ROUNDS):
            here.begin_round(penalty, self._margins)
            if math.isnan(descent.minimise(after_step, hold_weights=index < start.held_rounds)):
                return False
            self._offer(_MATERIAL)
            if index < start.held_rounds:
                first = descent.evaluations
                continue
            peaks.append(here.cost)
            spent, excess = (descent.evaluations - first) / budget, here.excess()
            # The best design is well above the iterates while they break a limit.
            lagging = descent.best is None or descent.best.cost * _LAG > here.cost
            falling = len(peaks) > 1 and peaks[-1] < _FALLING * peaks[-2]
            settled = len(peaks) > 5 and min(peaks[-3:]) > _SETTLED * min(peaks[:-3])
            stuck = penalty >= 16 * start.penalty and excess > max(0.9 * last_excess, 5 * margin)
            if spent >= _OVERTIME or (stuck and lagging):
                break
            if not lagging and not falling and (settled or spent >= 1):
                break
            if excess > (margin if lagging and spent > 0.5 else max(last_excess / 2, margin)):
                penalty *= 2
            last_excess = excess
            here.end_round()
        return not lagging

    def _offer(self, better: float) -> None:
        best = self._descent.best
        if best is not None and best.cost < better * self._offered_cost:
            self._offered_cost = best.cost
            design = self._problem.design(best.waveforms, best.amplitudes)
            self._progress.offer(design, best.gain, shaped=True)


def _clear_shares(problem: Problem) -> FloatArray:
    """Return the share of each channel that is neither protected nor jammed, if it can be used."""
    if not (problem.weights_free and problem.waveforms_free):
        return np.zeros(problem.channels)
    scenario, edges = problem.scenario, np.linspace(0, 1, 65)
    low, high = (each[..., None] for each in channel_parts(scenario.array, *scenario.band_edges_hz))
    blocked = np.any((low < edges[1:]) & (edges[:-1] < high) & (low < high), axis=0)
    gains = mean_gains(scenario, edges) / scenario.array.receivers
    return np.asarray(np.mean(gains * ~blocked, axis=1))


def _revived(problem: Problem, start: Start, clear: FloatArray) -> Start | None:
    """Return a start in which each weak element with clear spectrum to fill is on again."""
    weak = (clear > 0.2) & (problem.channels * start.amplitudes**2 < 0.1)
    if not weak.any():
        return None
    waveforms = np.where(weak[:, None], problem.reference, start.waveforms)
    amplitudes = np.where(weak, np.sqrt(clear / problem.channels), start.amplitudes)
    return Start(waveforms, amplitudes, _SOFT, held_rounds=1)
