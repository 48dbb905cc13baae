"""The paper's Algorithms 1 and 2: relax, test the rank, randomise, and alternate.

A relaxation's matrix X gives the draws K·ξ, with K·Kᴴ = X and ξ complex Gaussian. Waveforms are
(M, L) and amplitudes (M,), as `problem` scales them.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...model.pulse import Design
from ..bounds.relaxations import eigenpairs
from ..check import violations
from ..lowrank.descent import Descent, Start
from ..lowrank.lagrangian import Lagrangian
from ..problem import Problem
from ..solution import SolveProgress
from .steps import Relaxed, relax_waveforms, relax_weights

Pair = tuple[ComplexArray, FloatArray]
"""Unit waveforms and amplitudes."""

_MAX_ITERATIONS = 4
_DRAWS = 1000
_SETTLING_STEPS = 25
_RANK_TOLERANCE = 1e-3
_SETTLED = 10 ** (0.005 / 10)


class Alternation:
    """The pair of waveforms and weights in hand, and the two steps that improve it."""

    def __init__(
        self, problem: Problem, warm_start: Design | None, progress: SolveProgress
    ) -> None:
        self._problem, self._progress = problem, progress
        self._random = np.random.default_rng(problem.scenario.design.seed)
        self._waveforms, self._amplitudes = problem.start(warm_start)
        self._best_gain = 0.0

    def run(self) -> Design:
        """Offer each better feasible pair to the progress record, and return the last pair."""
        problem = self._problem
        self._offer(self._waveforms, self._amplitudes)
        for _ in range(_MAX_ITERATIONS):
            before = self._best_gain
            if problem.weights_free:
                self._weight_step()
            if problem.waveforms_free:
                self._waveform_step()
            self._progress.end_iteration()
            alternating = problem.weights_free and problem.waveforms_free
            if not alternating or self._best_gain <= before * _SETTLED:
                break
        return problem.design(self._waveforms, self._amplitudes)

    def _weight_step(self) -> None:
        problem = self._problem
        draws = self._draw("weight", lambda left: relax_weights(problem, self._waveforms, left))
        # Turning each weight onto the reference's phase changes only the distance, for the better.
        pairs = [(self._waveforms, np.abs(draw[0])) for draw in draws]
        # Waveforms that are not notched yet may admit no weights, and then their step goes first.
        if pairs or not problem.waveforms_free:
            self._choose("weight", pairs)

    def _waveform_step(self) -> None:
        problem = self._problem
        draws = self._draw(
            "waveform", lambda left: relax_waveforms(problem, self._amplitudes, left)
        )
        self._choose("waveform", [(problem.in_phase(draw), self._amplitudes) for draw in draws])

    def _draw(self, step: str, relax: Callable[[float], Relaxed | None]) -> list[ComplexArray]:
        """Solve a relaxation, and return its rank-one factor, then random draws if it has more."""
        self._progress.poll()
        relaxed = relax(self._progress.seconds_left)
        if relaxed is None:
            self._progress.note(f"SCS found no point in the relaxation of a {step} step.")
            return []
        if not relaxed.accurate:
            self._progress.note(f"SCS stopped short of its accuracy in a {step} step.")
        means = relaxed.means
        values, vectors = eigenpairs(
            relaxed.covariances + means[:, :, None] * means[:, None, :].conj()
        )
        draws = vectors[None, :, :, -1]
        if np.any(values[:, -2] > _RANK_TOLERANCE * values[:, -1]):
            # A singular matrix has no Cholesky factor, so the factor comes from its eigenvectors.
            values, vectors = eigenpairs(relaxed.covariances)
            factors = vectors * np.sqrt(np.maximum(values, 0) / 2)[:, None, :]
            noise = self._random.standard_normal((*means.shape, 2 * _DRAWS)).view(complex)
            draws = np.concatenate([draws, means + np.moveaxis(factors @ noise, 2, 0)])
        return list(draws / np.linalg.norm(draws, axis=2, keepdims=True))

    def _choose(self, step: str, pairs: list[Pair]) -> None:
        """Go on from the feasible pair with the best SINR, or else from a repaired one."""
        for waveforms, amplitudes in sorted(pairs, key=lambda pair: -self._gain(*pair)):
            if self._offer(waveforms, amplitudes):
                return
        start = pairs[0] if pairs else (self._waveforms, self._amplitudes)
        repaired = _repair(self._problem, start)
        if repaired is not None:
            cause = f"No draw of a {step} step was feasible" if pairs else f"A {step} step failed"
            self._progress.note(f"{cause}, so a local search repaired the design.")
            self._offer(*repaired)

    def _gain(self, waveforms: ComplexArray, amplitudes: FloatArray) -> float:
        return float(self._problem.gains(waveforms) @ amplitudes**2)

    def _offer(self, waveforms: ComplexArray, amplitudes: FloatArray) -> bool:
        """Take a pair if it is feasible, and announce it if it is the best so far."""
        design = self._problem.design(waveforms, amplitudes)
        if violations(self._problem.scenario, design):
            return False
        self._waveforms, self._amplitudes = waveforms, amplitudes
        gain = self._gain(waveforms, amplitudes)
        if gain > self._best_gain and self._progress.offer(design, gain):
            self._best_gain = gain
        return True


def _repair(problem: Problem, broken: Pair) -> Pair | None:
    """Return a feasible pair near `broken`, from a stiff local search that ends soon after one."""
    descent, feasible_steps = Descent(Lagrangian(problem)), itertools.count()

    def done() -> bool:
        # The first feasible point is often an overshoot, far inside the limits.
        return descent.best is not None and next(feasible_steps) >= _SETTLING_STEPS

    for penalty in (256, 16):
        descent.run(Start(*broken, penalty), done)
        if descent.best is not None:
            return descent.best.waveforms, abs(descent.best.amplitudes)
    return None
