"""The fast solver: local searches over the rank-one factor of the relaxation, from many starts.

Where the paper's P5 and P7 lift w and s to matrices, W = w·wᴴ and S = s·sᴴ, this keeps the vectors,
(M,) and (M, L). Local optima differ mostly in which elements carry the power, so that is what the
starts vary: the warm start, the reference, each element flipped on or off, and then random starts
and pairs of flips. The best design then goes to `shaping`.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...arrays import FloatArray
from ...model.pulse import Design
from ..problem import Problem
from ..sdr.limits import MAX_EXACT_SAMPLES
from ..solution import MATERIAL_DB, SolveProgress
from .descent import Candidate, Descent, Start
from .direct import direct_designs
from .lagrangian import Lagrangian
from .shaping import Shaping, will_shape

# Evaluations after which no new start begins. They are counted, not timed, so results repeat.
_COLD_BUDGET, _WARM_BUDGET, _TIE_BREAK_BUDGET, _GIVE_UP_BUDGET = 4000, 600, 400, 1200
_LONG_BUDGET = 80
# Past this many samples in all, the budget shrinks.
_LARGE = 400
_NEAR_CEILING = 10 ** (-0.02 / 10)


class Search:
    """The starts of one problem. Each better design goes to `progress`.

    Unless `thorough`, a search that finds nothing feasible gives up early.
    """

    def __init__(
        self,
        problem: Problem,
        warm_start: Design | None,
        progress: SolveProgress,
        *,
        thorough: bool,
    ) -> None:
        self._problem, self._warm_start, self._progress = problem, warm_start, progress
        self._thorough = thorough
        self._descent = Descent(Lagrangian(problem))
        self._random = np.random.default_rng(problem.scenario.design.seed)
        self._offered: Candidate | None = None
        self._finished_starts = 0
        # When shaping follows, a design this near the ceiling is as good as the best.
        self._enough = math.inf
        if will_shape(problem.scenario):
            near_db = min(0.02, 0.4 * problem.scenario.design.sidelobe_budget_db)
            self._enough = problem.scenario.array.receivers * 10 ** (-near_db / 10)

    def run(self, consult_dual: Callable[[], FloatArray]) -> Design:
        """Search until the budget is spent, shape the best design, and return the nearest miss.

        `consult_dual` raises if it proves the problem infeasible, or else suggests amplitudes.
        """
        nearest, problem = self._search(consult_dual), self._problem
        best, gain = self._descent.best, self._descent.highest_gain
        # Its arrays can be most of the memory.
        del self._descent
        if best is not None and will_shape(problem.scenario):
            gain = problem.scenario.array.receivers if gain >= self._enough else gain
            Shaping(problem, best, gain, self._progress).run(warm=self._warm_start is not None)
        return nearest

    def _search(self, consult_dual: Callable[[], FloatArray]) -> Design:
        descent, nearest, least = self._descent, self._problem.start(None), math.inf
        if self._problem.samples > MAX_EXACT_SAMPLES:
            self._build_first_design()
        for start in self._starts(consult_dual) if descent.highest_gain < self._enough else ():
            try:
                descent.run(start, self._after_step)
            finally:
                self._offer(-math.inf)
            self._progress.end_iteration()
            self._finished_starts += 1
            if (last := descent.lagrangian).worst < least:
                nearest, least = (last.waveforms.copy(), last.amplitudes.copy()), last.worst
            if descent.evaluations > self._budget() or descent.highest_gain >= self._enough:
                break
        return self._problem.design(*nearest)

    def _build_first_design(self) -> None:
        problem, progress = self._problem, self._progress
        progress.report("Building a first design")
        warm = [] if self._warm_start is None else [problem.start(self._warm_start)]
        for waveforms, amplitudes in itertools.chain(warm, direct_designs(problem, progress.poll)):
            slow = problem.long and problem.scenario.interferers
            gain = None if slow else float(problem.gains(waveforms) @ amplitudes**2)
            if progress.offer(problem.design(waveforms, amplitudes), gain):
                self._descent.visit(waveforms, amplitudes)
                self._offer(-math.inf)
                return

    def _budget(self) -> float:
        problem, best = self._problem, self._descent.best
        shrink = min(1, math.sqrt(_LARGE / (problem.channels * problem.samples)))
        cold = max(shrink * _COLD_BUDGET, _WARM_BUDGET)
        if best is None:
            return cold if self._thorough else min(cold, _GIVE_UP_BUDGET)
        if problem.long:
            return _LONG_BUDGET
        if best.gain > _NEAR_CEILING * problem.scenario.array.receivers:
            return _TIE_BREAK_BUDGET
        return cold if self._warm_start is None else _WARM_BUDGET

    def _after_step(self) -> bool:
        self._offer(MATERIAL_DB)
        spent = self._descent.evaluations / self._budget()
        self._progress.report("Searching for the best SINR", spent)
        if self._descent.highest_gain >= self._enough:
            return True
        # A later start that runs far over the budget is cut short.
        return self._finished_starts > 0 and spent > 1.5

    def _offer(self, margin_db: float) -> None:
        best, last = self._descent.best, self._offered
        if best is None or best is last:
            return
        if last is None or best.gain > last.gain * 10 ** (margin_db / 10):
            self._offered = best
            self._progress.offer(self._problem.design(best.waveforms, best.amplitudes), best.gain)

    def _starts(self, consult_dual: Callable[[], FloatArray]) -> Iterator[Start]:
        problem = self._problem
        reference, even = problem.start(None)
        # For a long pulse the dual costs far less than a search. For a short one it costs more.
        advice = consult_dual() if problem.samples > MAX_EXACT_SAMPLES else None
        firsts = [Start(reference, even, 16)]
        if advice is not None and problem.weights_free:
            firsts.insert(0, Start(reference, np.maximum(advice, 0.05 * even), 64, held_rounds=1))
        if self._warm_start is not None:
            waveforms, amplitudes = problem.start(self._warm_start)
            # An element that is off feels no pull to come back.
            firsts.insert(0, Start(waveforms, np.maximum(amplitudes, 0.2 * even), 32))
        for start in firsts:
            yield start
            if self._descent.best is None and advice is None:
                advice = consult_dual()
                yield Start(reference, np.maximum(advice, 0.05 * even), 64, held_rounds=1)
        # With the waveforms fixed, the problem is convex in the powers.
        if problem.waveforms_free:
            yield from self._restarts()

    def _restarts(self) -> Iterator[Start]:
        """Flip each element of every new best design, and in between try random starts."""
        problem, flipped_cost = self._problem, math.inf
        while True:
            best = self._descent.best
            if problem.weights_free and best is not None and best.cost < flipped_cost - 1e-3:
                flipped_cost = best.cost
                for channel in np.argsort(abs(best.amplitudes)):
                    yield self._flipped(self._descent.best or best, [channel])
            yield self._scattered()
            if problem.weights_free and best is not None:
                yield self._flipped(best, self._random.choice(problem.channels, 2, replace=False))

    def _flipped(self, best: Candidate, channels: Iterable[int]) -> Start:
        """Turn weak elements up and strong ones off, each with a fresh waveform."""
        even = 1 / math.sqrt(self._problem.channels)
        waveforms, amplitudes = best.waveforms.copy(), abs(best.amplitudes)
        for m in channels:
            amplitudes[m] = even * (1.2 if amplitudes[m] < 0.8 * even else 0.05)
            waveforms[m] = self._problem.reference
        return Start(waveforms, amplitudes, 2 ** self._random.uniform(5, 9), held_rounds=1)

    def _scattered(self) -> Start:
        problem, random = self._problem, self._random
        waveforms, amplitudes = problem.start(None)
        noise = random.standard_normal((problem.channels, 2 * problem.samples)).view(complex)
        waveforms += 0.3 * noise / math.sqrt(2 * problem.samples)
        if problem.weights_free:
            amplitudes = random.uniform(0.05, 1, problem.channels)
        return Start(waveforms, amplitudes, 2 ** random.uniform(2, 8), int(random.integers(2)))
