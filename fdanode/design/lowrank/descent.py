"""One local search: the method of multipliers around a preconditioned L-BFGS.

Each round lowers the value of `lagrangian` for fixed multipliers y, and then sets

    y_i ← max(0, y_i + ρ_i·(root_i − aim_i))

The stiffness ρ doubles whenever a round fails to halve the worst excess. Waveforms are (M, L) and
amplitudes (M,), as `problem` scales them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray, FloatArray
from . import kernels
from .lagrangian import Lagrangian

# A root this close to its limit keeps its square well within the check's tolerance.
_FEASIBLE = 1 + 1e-7
_MEMORY = 8
_STEPS_A_ROUND = 25
_MAX_ROUNDS = 60
# Iterates approach the limits from outside, so they aim inside: far at first, to be feasible early.
_FIRST_MARGIN, _LAST_MARGIN = 0.03, 3e-4
# Thousands of samples are slow to come under their limit all at once.
_LONG_MARGIN = 3e-3
_MAX_PENALTY = 3e4
# Augmented terms this large mean that no feasible point is near.
_HOPELESS = 10


@dataclass(frozen=True, eq=False)
class Start:
    """Where a search begins, and how."""

    waveforms: ComplexArray
    amplitudes: FloatArray
    penalty: float
    """The first stiffness of the limits. A high one keeps the search near its start."""
    held_rounds: int = 0
    """Rounds with fixed weights, so that a waveform is notched before its element is turned off."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible point, with its SINR over SNR and its cost."""

    waveforms: ComplexArray
    amplitudes: FloatArray
    gain: float
    cost: float
    prices_of_room: tuple[float, float]
    """What margins inside the limits add to the cost, as `Lagrangian.prices_of_room` gives it."""


class Descent:
    """Local searches of one problem, which keep the best feasible point that any of them visits."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.best: Candidate | None = None
        self.highest_gain = 0.0
        self.evaluations = 0
        self.lagrangian = lagrangian
        self._ended = False
        self._now, self._before = np.zeros((2, 3, self.lagrangian.size))
        self._pairs = np.zeros((_MEMORY, 3, self.lagrangian.size))
        self._room = np.empty(self.lagrangian.size), np.empty(_MEMORY)
        self._direction = np.zeros(self.lagrangian.size)

    def visit(self, waveforms: ComplexArray, amplitudes: FloatArray) -> None:
        """Keep a point if it is feasible, and the best so far."""
        self.lagrangian.restart(waveforms, amplitudes)
        self.lagrangian.begin_round(1, 0)
        self._now[0] = self.lagrangian.point
        self._evaluate(lambda: False)

    def run(self, start: Start, after_step: Callable[[], bool]) -> None:
        """Descend until the search converges, or can no longer beat the best point.

        `after_step` is called after every evaluation, and returns true to end the search.
        """
        lagrangian, penalty, last_excess = self.lagrangian, start.penalty, math.inf
        least = _LONG_MARGIN if lagrangian.problem.long else _LAST_MARGIN
        margin = _FIRST_MARGIN if self.best is None else least
        lagrangian.restart(start.waveforms, start.amplitudes)
        self._ended = False
        for index in range(-start.held_rounds, _MAX_ROUNDS):
            lagrangian.begin_round(penalty, margin)
            reachable = self.minimise(after_step, hold_weights=index < 0)
            if self._ended or math.isnan(reachable):
                return
            if index < 0:
                continue
            if margin == least and self._cannot_gain(reachable):
                return
            excess = lagrangian.excess()
            stalled = penalty == _MAX_PENALTY and excess > max(0.95 * last_excess, 3 * margin)
            if stalled or (index > 1 and reachable > lagrangian.cost + _HOPELESS):
                return
            if excess > max(last_excess / 2, margin):
                penalty = min(2 * penalty, _MAX_PENALTY)
            last_excess = excess
            margin = least if self.best else max(0.85 * margin, least)
            lagrangian.end_round()

    def _cannot_gain(self, reachable: float) -> bool:
        """The augmented Lagrangian's minimum is a lower bound on the cost that a search ends at."""
        if self.best is None:
            return False
        # Near the ceiling only the tie-break is left, and its costs are small.
        worthwhile = min(5e-4, 0.02 * (self.best.cost - self.lagrangian.least_value) + 1e-6)
        return reachable > self.best.cost - worthwhile

    def minimise(self, after_step: Callable[[], bool], *, hold_weights: bool = False) -> float:
        """Take one round of steps, and return a guess of the value that more would reach."""
        self._now[0] = self.lagrangian.point
        values = [self._evaluate(after_step)]
        self.lagrangian.refresh_preconditioner(hold_weights=hold_weights)
        self._before[:] = self._now
        count = 0
        for _ in range(_STEPS_A_ROUND):
            self.lagrangian.precondition(self._now[1], self._now[2])
            count, slope = kernels.next_direction(
                self._now, self._before, self._pairs, count, self._direction, *self._room
            )
            # The first steps follow the new multipliers, however small the change.
            small = (
                1e-5 * max(values[-1] - self.lagrangian.least_value, 0) * (len(values) > _MEMORY)
            )
            if self._ended or not slope < -small - 1e-14:
                return values[-1]
            self._now, self._before = self._before, self._now
            values.append(self._search_line(values[-1], slope, after_step))
        return values[-1] - 5 * (values[-1 - _MEMORY] - values[-1])

    def _search_line(self, start: float, slope: float, after_step: Callable[[], bool]) -> float:
        step = min(1.0, 1 / math.sqrt(self._direction @ self._direction))
        for _ in range(12):
            np.add(self._before[0], step * self._direction, out=self._now[0])
            value = self._evaluate(after_step)
            if value <= start + 1e-4 * step * slope:
                break
            step *= max(0.1, -0.5 * step * slope / (value - start - step * slope))
        return value

    def _evaluate(self, after_step: Callable[[], bool]) -> float:
        here = self.lagrangian
        value = here.evaluate(self._now[0], self._now[1])
        self.evaluations += 1
        better = here.cost < (self.best.cost if self.best else math.inf)
        if here.worst <= _FEASIBLE and better and here.confirm():
            self.highest_gain = max(self.highest_gain, here.gain)
            self.best = Candidate(
                here.waveforms.copy(),
                here.amplitudes.copy(),
                here.gain,
                here.cost,
                here.prices_of_room(),
            )
        self._ended |= after_step()
        return value
