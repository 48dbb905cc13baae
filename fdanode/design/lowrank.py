"""The fast solver: local searches over the rank-one factor of the relaxation, from many starts.

Local optima differ mostly in which elements carry the power, so that is what the starts vary.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..model.pulse import Design
from .descent import Candidate, Descent, Start
from .lagrangian import T
from .problem import Problem
from .solution import MATERIAL_DB, Progress

# Evaluations after which no new start begins. They are counted, not timed, so results repeat.
_COLD_BUDGET, _SHORT_BUDGET = T.get("cold", 5000), T.get("warm", 600)
_LARGEST_FULL_BUDGET = 400
_NEAR_CEILING = 10 ** (-0.02 / 10)


class Search:
    """The starts of one problem. Each better design goes to `progress`."""

    def __init__(self, problem: Problem, warm_start: Design | None, progress: Progress) -> None:
        self._problem, self._warm_start, self._progress = problem, warm_start, progress
        self._descent = Descent(problem, self._after_step)
        self._random = np.random.default_rng(problem.scenario.design.seed)
        self._offered: Candidate | None = None
        self._finished_starts = 0

    def run(self, on_first_failure: Callable[[], None]) -> Design:
        """Search until the budget is spent, and return the last point, feasible or not."""
        descent = self._descent
        for start in self._starts():
            try:
                descent.run(start)
            finally:
                self._offer(-math.inf)
            self._progress.end_iteration()
            self._finished_starts += 1
            if descent.best is None and self._finished_starts == 1:
                on_first_failure()
            if descent.evaluations > self._budget():
                break
        return self._problem.design(descent.lagrangian.waveforms, descent.lagrangian.amplitudes)

    def _budget(self) -> float:
        problem, best = self._problem, self._descent.best
        ceiling = problem.scenario.array.receivers
        if best is not None and (self._warm_start or best.gain > _NEAR_CEILING * ceiling):
            return _SHORT_BUDGET
        size = problem.channels * problem.samples
        return _COLD_BUDGET * min(1, math.sqrt(_LARGEST_FULL_BUDGET / size))

    def _after_step(self) -> bool:
        self._offer(MATERIAL_DB)
        self._progress.poll()
        return self._finished_starts > 0 and self._descent.evaluations > 1.5 * self._budget()

    def _offer(self, margin_db: float) -> None:
        best, last = self._descent.best, self._offered
        if best is None or best is last:
            return
        if last is None or best.gain > last.gain * 10 ** (margin_db / 10):
            self._offered = best
            self._progress.offer(self._problem.design(best.waveforms, best.amplitudes), best.gain)

    def _starts(self) -> Iterator[Start]:
        problem = self._problem
        reference, even = problem.start(None)
        if self._warm_start is not None:
            waveforms, amplitudes = problem.start(self._warm_start)
            # An element that is off feels no pull to come back.
            yield Start(
                waveforms, np.maximum(amplitudes, T.get("floor", 0.2) * even), T.get("wpen", 8)
            )
        yield Start(reference, even, T.get("pen", 4), T.get("hold", 0))
        # With the waveforms fixed, the problem is convex in the powers.
        while problem.waveforms_free:
            best = self._descent.best
            if best is not None and problem.weights_free:
                yield from (
                    self._revivals(best)
                    if self._finished_starts < 3 or self._descent.best.cost < self._revived - 1e-3
                    else ()
                )
            yield self._random_start()

    def _revivals(self, best: Candidate) -> Iterator[Start]:
        self._revived = best.cost
        even = 1 / math.sqrt(self._problem.channels)
        for m in np.flatnonzero(abs(best.amplitudes) < 0.6 * even)[: T.get("rev", 8)]:
            amplitudes = abs(self._descent.best.amplitudes)
            amplitudes[m] = even
            yield Start(self._descent.best.waveforms, amplitudes, T.get("rpen", 16), 1)

    def _random_start(self) -> Start:
        problem, random = self._problem, self._random
        waveforms, amplitudes = problem.start(None)
        noise = random.standard_normal((problem.channels, 2 * problem.samples)).view(complex)
        if problem.weights_free:
            amplitudes = random.uniform(0.05, 1, problem.channels)
        waveforms += T.get("noise", 0.3) * noise / math.sqrt(2 * problem.samples)
        return Start(
            waveforms,
            amplitudes,
            2 ** random.uniform(*T.get("pens", (0, 6))),
            int(random.integers(2)),
        )
