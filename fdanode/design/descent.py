"""One local search: the method of multipliers around a preconditioned L-BFGS."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray
from . import kernels
from .lagrangian import T, Lagrangian, as_point
from .problem import Problem

# A root this close to its limit keeps its square well within the check's tolerance.
_FEASIBLE = 1 + 1e-7
_MEMORY = T.get("mem", 8)
_STEPS_A_ROUND = T.get("steps", 25)
_FIRST_MARGIN, _LAST_MARGIN = T.get("margin", 0.03), 3e-4
_MAX_PENALTY = 1e4


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible point."""

    waveforms: ComplexArray
    amplitudes: FloatArray
    gain: float
    cost: float


class Descent:
    """Local searches of one problem, which keep the best feasible point that any of them visits.

    `after_step` is called after every evaluation, and may raise to end the search.
    """

    def __init__(self, problem: Problem, after_step: Callable[["Descent"], None]) -> None:
        self.best: Candidate | None = None
        self.evaluations = 0
        self.lagrangian = Lagrangian(problem)
        self._after_step = after_step
        self._scales, self._room = _scales_and_room(problem, self.lagrangian.limits)
        self._now, self._before = np.zeros((2, 3, self.lagrangian.size))
        self._pairs = np.zeros((_MEMORY, 3, self.lagrangian.size))
        self._direction = np.zeros(self.lagrangian.size)

    def run(
        self,
        waveforms: ComplexArray,
        amplitudes: FloatArray,
        penalty: float,
        rounds: int,
        hold: int = 0,
    ) -> None:
        """Descend from a start until it converges, or can no longer beat the best point."""
        lagrangian, limits = self.lagrangian, self.lagrangian.limits
        lagrangian.multipliers[:] = 0
        point = as_point(waveforms, amplitudes)
        margin = _FIRST_MARGIN if self.best is None else _LAST_MARGIN
        last_excess = math.inf
        for index in range(rounds):
            lagrangian.aims[:] = limits - margin * self._room
            lagrangian.stiffness[:] = penalty * self._scales
            value, fall = self._minimise(point, index < hold)
            excess = float(
                np.max((np.sqrt(abs(lagrangian.squares)) - lagrangian.aims) / self._room)
            )
            if T.get("v"):
                print(
                    index,
                    self.evaluations,
                    f"pen {penalty:.2g} mar {margin:.1g} val {value:.4f} cost {lagrangian.cost:.4f} fall {fall:.1e} exc {excess:.1e}",
                    self.best and round(self.best.cost, 4),
                    np.round(lagrangian.amplitudes**2 * len(amplitudes), 2),
                )
            if index < hold:
                point = as_point(lagrangian.waveforms, lagrangian.amplitudes)
                continue
            if (
                self.best
                and margin == _LAST_MARGIN
                and value - T.get("fall", 5) * fall > self.best.cost - T.get("tol", 5e-4)
            ):
                return
            if (
                not value - T.get("fall", 5) * fall < lagrangian.cost + T.get("hopeless", 10)
                and penalty > 30
            ):
                return
            if excess > max(T.get("ratio", 0.5) * last_excess, margin):
                if (
                    penalty >= _MAX_PENALTY
                    and excess > 0.9 * last_excess
                    and margin == _LAST_MARGIN
                ):
                    return
                penalty = min(T.get("grow", 2) * penalty, _MAX_PENALTY)
            last_excess = excess
            margin = _LAST_MARGIN if self.best else max(margin * 0.7, _LAST_MARGIN)
            lagrangian.multipliers[:] = lagrangian.forces
            point = as_point(lagrangian.waveforms, lagrangian.amplitudes)

    def _minimise(self, point: FloatArray, hold: bool) -> tuple[float, float]:
        """Take one round of steps. Return the value, and its fall over the last few of them."""
        self._now[0] = point
        values = [self._evaluate()]
        self.lagrangian.refresh_preconditioner()
        if hold:
            self.lagrangian._amplitude_steps = self.lagrangian._amplitude_steps * 0
        self._before[:] = self._now
        count = 0
        for _ in range(_STEPS_A_ROUND):
            self.lagrangian.precondition(self._now[1], self._now[2])
            count, slope = kernels.next_direction(
                self._now, self._before, self._pairs, count, self._direction
            )
            if not slope < -T.get("slope", 1e-7):
                return values[-1], 0.0
            self._now, self._before = self._before, self._now
            values.append(self._search_line(values[-1], slope))
        return values[-1], values[-9] - values[-1]

    def _search_line(self, start: float, slope: float) -> float:
        step = min(1.0, 1 / math.sqrt(self._direction @ self._direction))
        for _ in range(12):
            np.add(self._before[0], step * self._direction, out=self._now[0])
            value = self._evaluate()
            if value <= start + 1e-4 * step * slope:
                break
            step *= max(0.1, -0.5 * step * slope / (value - start - step * slope))
        return value

    def _evaluate(self) -> float:
        lagrangian = self.lagrangian
        value = lagrangian.evaluate(self._now[0], self._now[1])
        self.evaluations += 1
        if lagrangian.worst <= _FEASIBLE and lagrangian.cost < (
            self.best.cost if self.best else math.inf
        ):
            self.best = Candidate(
                lagrangian.waveforms.copy(),
                lagrangian.amplitudes.copy(),
                lagrangian.gain,
                lagrangian.cost,
            )
        self._after_step(self)
        return value


def _scales_and_room(problem: Problem, limits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each limit's stiffness at a penalty of 1, and how far it is above its least root.

    A stiffness of 1/limit gives the penalty the same curvature as the multiplier's own term.
    """
    rows, room = problem.rows, limits.copy()
    scales = 1 / room
    scales[rows.bands] = T.get("sb", 1) * room[rows.bands] ** -T.get("pow", 1.0)
    scales[rows.stopband] *= T.get("so", 1) / problem.channels
    scales[rows.waveform_distance] *= T.get("ss", 1)
    scales[rows.weight_distance] *= T.get("sw", 1)
    scales[rows.amplitude] *= T.get("sa", 1) / problem.channels
    scales[rows.peak] *= T.get("sp", 1) / (problem.channels * problem.samples)
    room[rows.amplitude] -= 1
    room[rows.peak] -= 1
    return scales, np.maximum(room, 1e-150)
