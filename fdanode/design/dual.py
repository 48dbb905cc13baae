"""The Lagrangian dual of the joint problem. Every value of it is an upper bound on SINR/SNR.

With prices on the limits that tie the channels together, each channel is left to maximise

    h(q²) + 2τq/√M − κq²,    h(p) = max over unit u of  p·uᴴGu + (2σ/M)·Re(rᴴu)

over its amplitude q. h is a trust-region problem, bounded by its own dual, and is convex in p. So
between grid points it lies under its chord, and the maximum over q of that is in closed form.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..arrays import FloatArray
from .check import TOLERANCE
from .problem import Problem
from .relaxations import Relaxation, Terms

_GRID = np.linspace(0, 1, 25)
_NEWTON_STEPS = 7
_RUNAWAY = 1e12


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Prices, with the bound that they prove for amplitudes within `box`.

    `roots` has one entry for each of `Problem.rows`, whose price is root²/limit, and then κ. That
    keeps the prices positive, and their curvatures alike. A root of zero leaves its limit out.
    """

    roots: FloatArray
    box: FloatArray
    """The least and the largest amplitude of each channel, (2, M)."""
    bound: float
    mean: FloatArray
    """The relaxed amplitudes."""
    doubt: FloatArray
    """The variance of each, which is large where the relaxation has it both on and off."""


class _EnoughError(Exception):
    pass


class Dual:
    """The dual over one relaxation of the waveforms. `poll` is called at each evaluation.

    Its descents take about `seconds` in all. That work is counted, not timed, so results repeat.
    """

    def __init__(
        self, problem: Problem, relaxation: Relaxation, poll: Callable[[], None], seconds: float
    ) -> None:
        self.problem, self.relaxation, self._poll = problem, relaxation, poll
        self.evaluations_left = math.ceil(seconds * 1e6 / relaxation.microseconds)
        rows = problem.rows
        self._limits = problem.squared_limits * (1 + TOLERANCE)
        self._limits[rows.stopband] += TOLERANCE
        self._priced = np.isfinite(self._limits)
        self._priced[rows.amplitude] = False
        self._priced[rows.peak] &= relaxation.has_peaks
        self._limits[~self._priced] = 1

    def start(self, earlier: DualPoint | None = None) -> DualPoint:
        """Return a first point, with the prices of one from another relaxation if given."""
        problem, rows = self.problem, self.problem.rows
        ceiling = problem.scenario.array.receivers
        roots = np.append(np.full(len(self._limits), 0.2 * math.sqrt(ceiling)), ceiling / 2)
        if earlier is not None:
            roots = np.append(np.hypot(earlier.roots[:-1], roots[:-1] / 10), earlier.roots[-1])
        roots[rows.peak] = 0.02 * math.sqrt(ceiling)
        roots[:-1] *= self._priced
        box = np.full((2, problem.channels), 1 / math.sqrt(problem.channels))
        if problem.weights_free:
            box[0] = 0
            box[1] *= np.sqrt(problem.squared_limits[rows.amplitude] * (1 + TOLERANCE))
        return self.evaluate(roots, np.minimum(box, 1), 1e-3)[0]

    def improve(self, point: DualPoint, steps: int, enough: float, blur: float) -> DualPoint:
        """Return the lowest point of a descent, which ends once the bound is below `enough`.

        `blur` smooths the dual's corners for the descent, as a share of the bound.
        """
        if point.bound < enough or self.evaluations_left <= 0:
            return point
        best, free = point, np.append(point.roots[:-1] != 0, True)
        scale = min(max(point.bound, 1e-12), self.problem.scenario.array.receivers)
        units = np.append(np.full(free.sum() - 1, math.sqrt(scale)), scale)
        left = min(steps, self.evaluations_left)

        def objective(variables: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best, left
            if not np.all(np.abs(variables) < _RUNAWAY):
                raise _EnoughError
            roots = np.zeros(len(free))
            roots[free] = variables * units
            found, smooth, gradient = self.evaluate(roots, point.box, blur * scale)
            best, left = found if found.bound < best.bound else best, left - 1
            if best.bound < enough or left <= 0 or not math.isfinite(smooth):
                raise _EnoughError
            return smooth / scale, gradient[free] * units / scale

        options = {"maxcor": 30, "ftol": blur * 1e-3}
        # A root near zero has no slope, so it is lifted to where it can grow again.
        start = point.roots[free] / units
        start[:-1] = np.hypot(start[:-1], math.sqrt(blur / 2 / len(start)))
        with suppress(_EnoughError):
            optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
        return best

    def evaluate(
        self, roots: FloatArray, box: FloatArray, blur: float
    ) -> tuple[DualPoint, float, FloatArray]:
        """Return the bound at these prices, then a smoothed value and its gradient."""
        self._poll()
        self.evaluations_left -= 1
        channels, rows = self.problem.channels, self.problem.rows
        prices, kappa = roots[:-1] ** 2 / self._limits, roots[-1]
        sigma, tau = prices[rows.waveform_distance], prices[rows.weight_distance]
        values, overlaps = self._decompose(prices)
        grid = box[0, :, None] + (box[1] - box[0])[:, None] * _GRID
        barrier = blur / (channels * values.shape[1])
        upper, smooth, vectors, spread = _trust_regions(
            grid[:, :, None] ** 2 * values[:, None], sigma / channels * overlaps[:, None], barrier
        )
        pull = tau / math.sqrt(channels)
        # The two distances are 2 − 2·overlap, and the prices of each channel's own limits scale
        # with its power, so their constants are already in G.
        constant = kappa - 2 * (sigma + tau) + np.sum(roots[rows.bands] ** 2)
        constant += roots[rows.waveform_distance] ** 2 + roots[rows.weight_distance] ** 2
        rounding = 1e-14 * (np.abs(values).max() + sigma + tau + abs(kappa))
        bound = constant + rounding + _chord_maxima(upper, grid, pull, kappa)[0].max(axis=1).sum()
        total, chances, amplitudes, mixture = _soft_maximum(
            smooth, grid, pull, kappa, blur / channels
        )
        mean, power = np.vecdot(chances, amplitudes), np.vecdot(chances, amplitudes**2)
        squares = self._squares(mixture * grid**2, vectors, spread, power)
        squares[rows.waveform_distance] = (
            2 - 2 * np.vecdot(mixture, np.vecdot(vectors, overlaps[:, None])).mean()
        )
        squares[rows.weight_distance] = 2 - 2 * mean.sum() / math.sqrt(channels)
        gradient = np.append(2 * roots[:-1] * (1 - squares / self._limits), 1 - power.sum())
        point = DualPoint(roots, box, float(bound), mean, power - mean**2)
        return point, float(constant + total), gradient

    def _decompose(self, prices: FloatArray) -> tuple[FloatArray, FloatArray]:
        problem, rows = self.problem, self.problem.rows
        peaks = prices[rows.peak].reshape(problem.channels, -1)
        values, overlaps = self.relaxation.decompose(
            Terms(prices[problem.pieces.band], prices[rows.stopband], peaks)
        )
        allowed = prices * self._limits
        refund = allowed[rows.stopband] + allowed[rows.peak].reshape(peaks.shape).sum(axis=1)
        return values + refund[:, None], overlaps

    def _squares(
        self, weights: FloatArray, vectors: FloatArray, spread: FloatArray, power: FloatArray
    ) -> FloatArray:
        """Return the energies of the relaxed design, against which the prices move."""
        problem, rows = self.problem, self.problem.rows
        terms = self.relaxation.energies(
            np.sqrt(weights)[:, :, None] * vectors, np.sum(weights[:, :, None] * spread, axis=1)
        )
        squares = self._limits.copy()
        squares[rows.bands] = np.bincount(problem.pieces.band, terms.pieces, rows.bands.stop)
        squares[rows.stopband] += terms.stopbands - power * self._limits[rows.stopband]
        if self.relaxation.has_peaks:
            allowed = np.repeat(power, problem.samples) * self._limits[rows.peak]
            squares[rows.peak] += terms.peaks.ravel() - allowed
        return squares


def _trust_regions(
    values: FloatArray, pulls: FloatArray, barrier: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Bound max Σ_k values_k·u_k² + 2·pulls_k·u_k over unit u, along the last axis.

    Any ν above the values proves the bound ν + Σ pulls²/(ν − values). Return that, its smoothing by
    a log barrier, and the relaxed maximiser uuᵀ + diag(spread) as u and spread.
    """
    top = values.max(axis=-1, keepdims=True)
    depths, squares = top - values, pulls**2
    # Each term alone puts the root above this, and from below Newton's method cannot overshoot.
    lift = np.maximum((pulls - depths).max(axis=-1, keepdims=True), barrier)
    for _ in range(_NEWTON_STEPS):
        inverse = 1 / (lift + depths)
        spread, energy = barrier * inverse, squares * inverse**2
        norm = np.sum(energy + spread, axis=-1, keepdims=True)
        slope = np.vecdot(2 * energy + spread, inverse)[..., None]
        lift = np.maximum(lift + 2 * norm * (np.sqrt(norm) - 1) / slope, barrier / 2)
    inverse = 1 / (lift + depths)
    upper = (top + lift)[..., 0] + np.vecdot(squares, inverse)
    return upper, upper + barrier * np.log(inverse).sum(axis=-1), pulls * inverse, barrier * inverse


def _chord_maxima(
    heights: FloatArray, grid: FloatArray, pull: float, kappa: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Maximise chord(q²) + 2·pull·q − κq² in each interval of the grid.

    Return the maxima, their amplitudes, and how far along the chord each lies.
    """
    low, high = grid[:, :-1], grid[:, 1:]
    span = np.where(high > low, high**2 - low**2, np.inf)
    rise = np.diff(heights)
    bend = kappa - rise / span
    vertex = np.divide(pull, bend, out=high.copy(), where=bend > 0)
    amplitudes = np.clip(vertex, low, high)
    along = (amplitudes**2 - low**2) / span
    maxima = heights[:, :-1] + along * rise + amplitudes * (2 * pull - kappa * amplitudes)
    return maxima, amplitudes, along


def _soft_maximum(
    heights: FloatArray, grid: FloatArray, pull: float, kappa: float, blur: float
) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """Return the sum of soft maxima, each interval's chance and amplitude, and the grid's mix."""
    maxima, amplitudes, along = _chord_maxima(heights, grid, pull, kappa)
    top = maxima.max(axis=1, keepdims=True)
    chances = np.exp(np.maximum((maxima - top) / blur, -100))
    totals = chances.sum(axis=1, keepdims=True)
    chances /= totals
    mixture = np.zeros_like(grid)
    mixture[:, :-1] = chances * np.maximum(1 - along, 0)
    mixture[:, 1:] += chances * along
    return float(np.sum(top + blur * np.log(totals))), chances, amplitudes, mixture
