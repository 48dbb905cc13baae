"""The Lagrangian dual of the joint problem. Every value of it is an upper bound on SINR/SNR.

With prices on the limits that tie the channels together, each channel is left to maximise

    h(q²) + 2τq/√M − κq²,    h(p) = max over unit u of  p·uᴴGu + (2σ/M)·Re(rᴴu)

over its amplitude q. σ and τ price the two similarities, and κ the total power. h is a trust-region
problem, and is convex in p, so between grid points it lies under its chord.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...arrays import FloatArray
from ..check import TOLERANCE
from ..problem import Problem
from .maxima import Chords, SoftChoice, TrustRegions, trust_regions
from .relaxations import Relaxation, Terms

_GRID = np.linspace(0, 1, 25)
_RUNAWAY = 1e12


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Prices, with the bound that they prove for amplitudes within `box`.

    `roots` has one entry for each of `Problem.rows`, whose price is root²/limit. That keeps the
    prices positive, and their curvatures alike. A root of zero leaves its limit out.
    """

    roots: FloatArray
    box: FloatArray
    """The least and the largest amplitude of each channel, (2, M)."""
    bound: float
    smooth: float
    gradient: FloatArray
    """That of the smoothed bound, against the roots."""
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
        self.problem, self._relaxation, self._poll = problem, relaxation, poll
        self.evaluations_left = math.ceil(seconds * 1e6 / relaxation.microseconds)
        self._kappa = 0.0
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
        typical = 0.2 * math.sqrt(problem.scenario.array.receivers)
        roots = np.full(len(self._limits), typical)
        if earlier is not None:
            roots = np.hypot(earlier.roots, typical / 10)
        roots[rows.peak] = typical / 10
        box = np.full((2, problem.channels), 1 / math.sqrt(problem.channels))
        if problem.weights_free:
            box[0] = 0
            box[1] *= np.sqrt(problem.squared_limits[rows.amplitude] * (1 + TOLERANCE))
        return self.evaluate(roots * self._priced, np.minimum(box, 1), 1e-3)

    def improve(self, point: DualPoint, steps: int, enough: float, blur: float) -> DualPoint:
        """Return the lowest point of a descent, which ends once the bound is below `enough`.

        `blur` smooths the dual's corners for the descent, as a share of the bound.
        """
        if point.bound < enough or self.evaluations_left <= 0:
            return point
        best, free, last = point, point.roots != 0, max(self.evaluations_left - steps, 0)
        scale = min(max(point.bound, 1e-12), self.problem.scenario.array.receivers)

        def objective(variables: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best
            if not np.all(np.abs(variables) < _RUNAWAY):
                raise _EnoughError
            roots = np.zeros(len(free))
            roots[free] = variables * math.sqrt(scale)
            found = self.evaluate(roots, point.box, blur * scale)
            best = found if found.bound < best.bound else best
            if best.bound < enough or self.evaluations_left <= last:
                raise _EnoughError
            return found.smooth / scale, found.gradient[free] / math.sqrt(scale)

        # A root near zero has no slope, so it is lifted to where it can grow again.
        start = np.sqrt(point.roots[free] ** 2 / scale + blur / 2 / (free.sum() + 1))
        options = {"maxcor": 30, "ftol": blur * 1e-3}
        with suppress(_EnoughError):
            if free.any():
                optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
            else:
                objective(start)
        return best

    def evaluate(self, roots: FloatArray, box: FloatArray, blur: float) -> DualPoint:
        """Return the bound at these prices, with κ at its best."""
        self._poll()
        self.evaluations_left -= 1
        channels, rows = self.problem.channels, self.problem.rows
        prices = roots**2 / self._limits
        sigma, tau = prices[rows.waveform_distance], prices[rows.weight_distance]
        values, overlaps = self._decompose(prices)
        grid = box[0, :, None] + (box[1] - box[0])[:, None] * _GRID
        regions = trust_regions(
            grid[:, :, None] ** 2 * values[:, None],
            sigma / channels * overlaps[:, None],
            blur / values.size,
        )
        pull = tau / math.sqrt(channels)
        chords = Chords(regions.smooth, grid, pull)
        kappa = chords.price_of_power(self._kappa, blur / channels)
        choice = chords.soft_choice(kappa, blur / channels)
        # Each distance is 2 − 2·overlap. The constants of each channel's own limits are in G.
        shared = np.append(roots[rows.bands], roots[[rows.waveform_distance, rows.weight_distance]])
        constant = float(kappa - 2 * (sigma + tau) + shared @ shared)
        rounding = 1e-14 * (np.abs(values).max() + sigma + tau + abs(kappa))
        bound = constant + rounding + Chords(regions.upper, grid, pull).maximum(kappa)
        if abs(choice.power.sum() - 1) < 0.1:
            self._kappa = kappa
        squares = self._squares(choice, regions, grid, overlaps)
        gradient = 2 * roots * (1 - squares / self._limits)
        doubt = choice.power - choice.mean**2
        return DualPoint(roots, box, bound, constant + choice.total, gradient, choice.mean, doubt)

    def _decompose(self, prices: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A channel's own limits are priced in proportion to its power, so one G serves every q."""
        problem, rows = self.problem, self.problem.rows
        peaks = prices[rows.peak].reshape(problem.channels, -1)
        values, overlaps = self._relaxation.decompose(
            Terms(prices[problem.pieces.band], prices[rows.stopband], peaks)
        )
        allowed = prices * self._limits
        refund = allowed[rows.stopband] + allowed[rows.peak].reshape(peaks.shape).sum(axis=1)
        return values + refund[:, None], overlaps

    def _squares(
        self, choice: SoftChoice, regions: TrustRegions, grid: FloatArray, overlaps: FloatArray
    ) -> FloatArray:
        """Return the squared roots of the relaxed design, against which the prices move."""
        problem, rows = self.problem, self.problem.rows
        weights = (choice.mixture * grid**2)[:, :, None]
        terms = self._relaxation.energies(
            np.sqrt(weights) * regions.vectors, np.sum(weights * regions.spread, axis=1)
        )
        overlap = np.vecdot(choice.mixture, np.vecdot(regions.vectors, overlaps[:, None]))
        squares = self._limits.copy()
        squares[rows.bands] = np.bincount(problem.pieces.band, terms.pieces, rows.bands.stop)
        squares[rows.stopband] += terms.stopbands - choice.power * self._limits[rows.stopband]
        squares[rows.waveform_distance] = 2 - 2 * overlap.mean()
        squares[rows.weight_distance] = 2 - 2 * choice.mean.sum() / math.sqrt(problem.channels)
        if self._relaxation.has_peaks:
            allowed = np.repeat(choice.power, problem.samples) * self._limits[rows.peak]
            squares[rows.peak] += terms.peaks.ravel() - allowed
        return squares
