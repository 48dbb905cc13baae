"""The fast solver: local searches over the rank-one factor of the relaxation, from many starts."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..model.pulse import Design
from .descent import Candidate, Descent
from .lagrangian import T
from .problem import Problem
from .solution import MATERIAL_DB, Progress

# Evaluations after which no new start begins, at the paper's size. They are counted, not timed.
_COLD_BUDGET, _WARM_BUDGET = T.get("cold", 5000), T.get("warm", 900)
_PAPER_SIZE = 240
_NEAR_CEILING = 10 ** (-0.02 / 10)

Start = tuple[ComplexArray, FloatArray, float, int]


def search(
    problem: Problem, warm_start: Design | None, progress: Progress, on_failure: Callable[[], None]
) -> Design:
    """Offer `progress` better and better designs, and return the last point visited."""
    offered: Candidate | None = None

    def offer(best: Candidate | None, margin_db: float) -> None:
        nonlocal offered
        if best is not None and best is not offered:
            if offered is None or best.gain > offered.gain * 10 ** (margin_db / 10):
                offered = best
                progress.offer(problem.design(best.waveforms, best.amplitudes), best.gain)

    def after_step(descent: Descent) -> None:
        offer(descent.best, MATERIAL_DB)
        progress.poll()

    descent = Descent(problem, after_step)
    budget = _COLD_BUDGET if warm_start is None else _WARM_BUDGET
    budget *= min(1, math.sqrt(_PAPER_SIZE / (problem.channels * problem.samples)))
    for index, (waveforms, amplitudes, penalty, hold) in enumerate(
        _starts(problem, warm_start, descent)
    ):
        try:
            descent.run(waveforms, amplitudes, penalty, 60, hold)
        finally:
            offer(descent.best, -math.inf)
        progress.end_iteration()
        if descent.best is None:
            if index == 0:
                on_failure()
        elif descent.best.gain > _NEAR_CEILING * problem.scenario.array.receivers:
            break
        if descent.evaluations > budget:
            break
    return problem.design(descent.lagrangian.waveforms, descent.lagrangian.amplitudes)


def _starts(problem: Problem, warm_start: Design | None, descent: Descent) -> Iterator[Start]:
    reference = np.tile(problem.reference, (problem.channels, 1))
    even = np.full(problem.channels, 1 / math.sqrt(problem.channels))
    if warm_start is not None:
        waveforms = warm_start.waveforms * math.sqrt(problem.channels) + 1e-3 * reference
        amplitudes = np.maximum(np.abs(warm_start.weights), T.get("floor", 0.2)) * even
        yield (
            waveforms if problem.waveforms_free else reference,
            amplitudes if problem.weights_free else even,
            T.get("wpen", 8),
            0,
        )
    yield reference, even, T.get("pen", 4), T.get("hold", 0)
    if not problem.waveforms_free:
        return
    random = np.random.default_rng(problem.scenario.design.seed)
    while True:
        noise = random.standard_normal((*reference.shape, 2)).view(complex)[..., 0]
        waveforms = reference + T.get("noise", 0.3) * noise / math.sqrt(2 * problem.samples)
        amplitudes = random.uniform(0.05, 1, problem.channels) if problem.weights_free else even
        yield (
            waveforms,
            amplitudes,
            2 ** random.uniform(*T.get("pens", (0, 6))),
            int(random.integers(2)),
        )
