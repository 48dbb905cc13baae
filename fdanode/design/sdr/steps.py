"""The paper's two semidefinite relaxations, P5 for the weights and P7 for the waveforms.

Both are posed for unit vectors, as `Problem` has them. P7 is split into one block a channel,
[[X_m, u_m], [u_mᴴ, 1]] ⪰ 0, which is exact because every matrix in it is block diagonal and the
similarity limit is linear in u.
"""

import io
import math
import signal
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scs

from ...arrays import ComplexArray, FloatArray
from ...model.toeplitz import hermitian_toeplitz
from ..problem import TIE_BREAK, Problem

# SCS is a first-order method, which can take minutes over the last digits of a deep notch.
_MAX_ITERATIONS = 1500
_ACCURACY = 1e-4
# The limits are posed this much tighter, so that the solver's own error does not break them.
_INSIDE = 1 - 2e-3


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A relaxation's optimum, as independent Gaussian vectors that have it as their moments."""

    means: ComplexArray
    covariances: ComplexArray
    accurate: bool


def relax_weights(problem: Problem, waveforms: ComplexArray, seconds: float) -> Relaxed | None:
    """Solve P5 for fixed waveforms. Return None if SCS finds it infeasible."""
    channels, rows, pieces = problem.channels, problem.rows, problem.pieces
    limits = problem.squared_limits
    lifted = cp.Variable((channels, channels), hermitian=True)
    powers = cp.real(cp.diag(lifted))
    overlap = cp.real(cp.sum(lifted)) / channels
    constraints = [lifted >> 0, cp.sum(powers) == 1]
    if math.isfinite(distance := limits[rows.weight_distance]):
        constraints.append(overlap >= (1 - _INSIDE * distance / 2) ** 2)
    if np.isfinite(limits[rows.amplitude]).all():
        constraints.append(channels * powers <= 1 + _INSIDE * (limits[rows.amplitude] - 1))
    if len(pieces.band):
        loads = np.zeros((rows.bands.stop, channels))
        energies = problem.shape_energies(waveforms)
        loads[pieces.band, pieces.channel] = energies[pieces.channel, pieces.shape]
        roots = np.sqrt(limits[rows.bands])
        constraints.append(loads / roots[:, None] @ powers <= _INSIDE * roots)
    gain = problem.gains(waveforms) / problem.scenario.array.receivers @ powers
    accurate = _maximise(gain + TIE_BREAK * overlap, constraints, seconds, _ACCURACY / 1000)
    if accurate is None:
        return None
    return Relaxed(np.zeros((1, channels), complex), np.asarray(lifted.value)[None], accurate)


def relax_waveforms(problem: Problem, amplitudes: FloatArray, seconds: float) -> Relaxed | None:
    """Solve P7 for fixed weights. Return None if SCS finds it infeasible."""
    samples, rows, limits = problem.samples, problem.rows, problem.squared_limits
    blocks = [cp.Variable((samples + 1, samples + 1), hermitian=True) for _ in amplitudes]
    powers = amplitudes**2

    def trace(matrix: ComplexArray, m: int) -> cp.Expression:
        return cp.real(cp.sum(cp.multiply(matrix.conj(), blocks[m][:-1, :-1])))

    overlap = sum(cp.real(problem.reference.conj() @ block[:-1, -1]) for block in blocks)
    distance = 2 - 2 * overlap / problem.channels
    constraints = _band_limits(problem, powers, trace)
    if math.isfinite(limits[rows.waveform_distance]):
        constraints.append(distance <= _INSIDE * limits[rows.waveform_distance])
    stopband, peak = limits[rows.stopband][0], limits[rows.peak][0]
    for m, block in enumerate(blocks):
        envelope = cp.real(cp.diag(block))
        constraints += [block >> 0, envelope[-1] == 1, cp.sum(envelope[:-1]) == 1]
        if math.isfinite(stopband):
            leak = trace(hermitian_toeplitz(problem.columns[0]), m)
            constraints.append(leak <= _INSIDE * stopband)
        if math.isfinite(peak):
            constraints.append(samples * envelope[:-1] <= 1 + _INSIDE * (peak - 1))
    gains = [power * trace(problem.psi.matrices[m], m) for m, power in enumerate(powers)]
    objective = sum(gains) / problem.scenario.array.receivers - TIE_BREAK * distance
    accurate = _maximise(objective, constraints, seconds, _ACCURACY)
    if accurate is None:
        return None
    values = np.array([block.value for block in blocks])
    means = values[:, :-1, -1]
    covariances = values[:, :-1, :-1] - means[:, :, None] * means[:, None, :].conj()
    return Relaxed(means, covariances, accurate)


def _band_limits(
    problem: Problem, powers: FloatArray, trace: Callable[[ComplexArray, int], cp.Expression]
) -> list[cp.Constraint]:
    energies: dict[int, list[cp.Expression]] = {}
    for band, m, shape in zip(*problem.pieces, strict=True):
        matrix = powers[m] * hermitian_toeplitz(problem.columns[shape])
        energies.setdefault(band, []).append(trace(matrix, m))
    roots = np.sqrt(problem.squared_limits)
    return [cp.sum(parts) / roots[b] <= _INSIDE * roots[b] for b, parts in energies.items()]


def _maximise(
    objective: cp.Expression, constraints: list[cp.Constraint], seconds: float, accuracy: float
) -> bool | None:
    """Return whether SCS reached its accuracy, or None if it gave no point."""
    program = cp.Problem(cp.Maximize(objective), constraints)
    options = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": _MAX_ITERATIONS}
    if math.isfinite(seconds):
        options["time_limit_secs"] = max(seconds, 1e-3)
    data, chain, inverse = program.get_problem_data(cp.SCS)
    # SCS prints its failures even when told to be quiet, and standard output may be JSON.
    with redirect_stdout(io.StringIO()):
        result = chain.solve_via_data(program, data, solver_opts=options)
    if result["info"]["status_val"] == scs.SIGINT:
        # SCS takes Ctrl-C for itself, so pass it on.
        signal.raise_signal(signal.SIGINT)
    solution = chain.invert(result, inverse)
    if solution.status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(result["x"]).all():
        return None
    program.unpack(solution)
    return bool(solution.status == cp.OPTIMAL)
