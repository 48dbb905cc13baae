"""The range sidelobes as terms of an augmented Lagrangian.

With r_k = |R(τ_k)/R(0)| at a few delays a cell, the terms for the limits r_k ≤ t are

    Σ_k (max(0, y_k + ρ·(r_k − t))² − y_k²) / 2ρ + σ·r_k²/2

For a hard limit, t is given. For the lowest peak, t is a variable too, and is set where t plus
these terms is least. That sum is smooth, and becomes the peak as the multipliers y settle. A small
σ keeps far sidelobes from rising to the level of the near ones. `powers` are the waveforms' |U|²,
(channels, bins).
"""

import math

import numpy as np
from scipy import fft

from ...arrays import FloatArray
from ...model.interference import mean_gains
from ...model.response import STEPS_A_CELL, sidelobe_steps
from ..problem import Problem
from . import kernels

# Past this many samples in all, four delays a cell have to do in place of eight.
_LARGE = 1024


def bins_for_sidelobes(samples: int) -> int:
    """Return the bins a channel that R needs. With fewer, a search hides sidelobes in its error."""
    return int(fft.next_fast_len(max(2 * samples, min(3 * samples + 32, 600)), real=True))


class SidelobeTerms:
    """The terms of one problem. After `evaluate`, `peak` and `force` describe that point."""

    def __init__(self, problem: Problem) -> None:
        bins, lobes = bins_for_sidelobes(problem.samples), sidelobe_steps(problem.scenario)
        steps = 4 if problem.channels * problem.samples > _LARGE else 8
        # The mainlobe's edge is a steep slope, so it must be one of the delays.
        stride = math.gcd(lobes.start, STEPS_A_CELL // steps)
        self.steps = STEPS_A_CELL // stride
        self._lobes = slice(lobes.start // stride, lobes.stop // stride)
        # The trapezium rule: a spectrum's first bin serves for both edges of its channel.
        edges = np.clip((np.arange(bins + 2) - 0.5) / bins, 0, 1)
        self._gains = mean_gains(problem.scenario, edges) * np.diff(edges)
        self._density, self._slopes = np.zeros((2, self.steps * problem.channels * bins))
        self._response, self._pulls = np.zeros((2, len(self._density) // 2 + 1), dtype=complex)
        self._table = np.zeros((3, self._lobes.stop - self._lobes.start))
        self.multipliers, self.forces = self._table[:2]
        self.stiffness = 1.0
        self.spread = self.aim = self.peak = self.force = 0.0

    def evaluate(self, powers: FloatArray, amplitudes: FloatArray, *, free: bool) -> float:
        """Return the sum of the terms, for t = `aim`. If t is `free`, `aim` moves to its best."""
        kernels.lay_out_density(powers, amplitudes, self._gains, self._density)
        np.fft.rfft(self._density, out=self._response)
        terms, self.peak, self.aim, self.force, self._pulls[0] = kernels.penalise_sidelobes(
            self._response[self._lobes],
            self._response[0].real,
            *(self.stiffness, self.spread, self.aim, free, self._table),
            self._pulls[self._lobes],
        )
        return terms

    def add_slopes(
        self,
        factor: float,
        powers: FloatArray,
        amplitudes: FloatArray,
        weights: FloatArray,
        costs: FloatArray,
    ) -> None:
        """Add `factor` times the terms' slope against each |U|², and against each q²."""
        if self.force > 0:
            np.fft.irfft(self._pulls, len(self._slopes), norm="forward", out=self._slopes)
            kernels.add_density_slopes(
                powers, amplitudes, self._gains, factor, self._slopes, weights, costs
            )
