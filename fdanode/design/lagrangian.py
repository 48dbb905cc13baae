"""The augmented Lagrangian of a problem: its value, its gradient and a preconditioner."""

import math

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..model.toeplitz import ToeplitzInverse
from . import kernels
from .problem import TIE_BREAK, Problem

# Levinson's recursion costs the square of its order, and a preconditioner need not be exact.
_PRECONDITIONER_ORDER = 512
# A limit that no root reaches.
_UNLIMITED = 1e4


class Lagrangian:
    """cost + Σ_i (max(0, y_i + ρ_i·(root_i − aim_i))² − y_i²) / 2ρ_i, over unnormalised points.

    The cost is −ln(SINR/SNR) plus the tie-break. The aims lie a little inside the limits. After
    `evaluate`, the attributes describe that point.
    """

    def __init__(self, problem: Problem) -> None:
        channels, samples = problem.channels, problem.samples
        self.problem = problem
        self.size = 2 * channels * samples + channels
        self.waveforms = np.empty((channels, samples), dtype=complex)
        self.amplitudes = np.empty(channels)
        self.gain = self.cost = self.worst = math.nan
        self.squares = np.empty(len(problem.squared_limits))
        self._table = np.zeros((6, len(self.squares)))
        self.limits, self.aims, self.stiffness, self.multipliers = self._table[:4]
        self.forces, self.slopes = self._table[4:]
        self.limits[:] = np.minimum(np.sqrt(problem.squared_limits), _UNLIMITED)
        if problem.constant_envelope:
            self.limits[problem.rows.peak] = _UNLIMITED
        self._amplitude_slopes = self.slopes[problem.rows.amplitude]
        self._peak_slopes = self.slopes[problem.rows.peak]
        self._pieces = np.array(problem.pieces)
        self._piece_energies = np.empty(len(problem.pieces.band))
        self._spectra = np.empty((channels, problem.symbols.shape[1]), dtype=complex)
        self._shrink = np.empty(channels * samples + 1)
        self._gains, self._band_costs, self._amplitude_steps = np.zeros((3, channels))
        self._inverse: ToeplitzInverse | None = None

    @property
    def point(self) -> FloatArray:
        """The waveforms and amplitudes as one real vector."""
        return np.concatenate([self.waveforms.view(float).ravel(), self.amplitudes])

    def restart(self, waveforms: ComplexArray, amplitudes: FloatArray) -> None:
        """Move to a new point, and forget the multipliers."""
        self.waveforms[:], self.amplitudes[:] = waveforms, amplitudes / np.linalg.norm(amplitudes)
        self.multipliers[:] = 0

    def evaluate(self, point: FloatArray, gradient: FloatArray) -> float:
        """Return the value at a point, and fill in its gradient."""
        problem, rows = self.problem, self.problem.rows
        u, q, spectra = self.waveforms, self.amplitudes, self._spectra
        bands = problem.symbols, self._pieces, self._piece_energies
        kernels.normalise(point, problem.constant_envelope, u, q, self._shrink)
        np.fft.fft(u, spectra.shape[1], out=spectra)
        passed = problem.psi.apply(u)
        self.gain = kernels.sum_gains(u, q, passed, self._gains)
        kernels.measure(u, q, spectra, problem.reference, *bands, self.squares)
        penalty, self.worst = kernels.penalise(self.squares, self._table)
        kernels.weigh_spectra(spectra, q, *bands, self.slopes, rows.bands.stop, self._band_costs)
        np.fft.ifft(spectra, norm="forward", out=spectra)
        kernels.waveform_gradient(
            *(u, q, passed, spectra, problem.reference, self.gain),
            TIE_BREAK + self.slopes[rows.waveform_distance],
            *(self._peak_slopes, problem.constant_envelope, self._shrink, gradient),
        )
        kernels.amplitude_gradient(
            *(q, self._gains, self._band_costs, self.gain),
            TIE_BREAK + self.slopes[rows.weight_distance],
            *(self._amplitude_slopes, self._shrink[-1], gradient),
        )
        distance = self.squares[rows.waveform_distance] + self.squares[rows.weight_distance]
        self.cost = TIE_BREAK * float(distance) - math.log(max(self.gain, 1e-300))
        return self.cost + penalty

    def refresh_preconditioner(self, *, hold_weights: bool) -> None:
        """Fit the preconditioner to the last point: a Toeplitz matrix a channel, and a diagonal.

        A deep notch makes its band thousands of times stiffer than the rest of the spectrum.
        """
        problem, rows, pieces = self.problem, self.problem.rows, self.problem.pieces
        # A limit that is almost reached may bind before the next refresh.
        near = self.squares > 0.5 * self.aims**2
        slopes = np.maximum(self.slopes, 0.02 * near * self.stiffness)
        self._amplitude_steps[:] = 0
        if problem.weights_free and not hold_weights:
            curvature = np.bincount(
                pieces.channel, slopes[pieces.band] * self._piece_energies, problem.channels
            )
            curvature = curvature + problem.channels * slopes[rows.amplitude]
            self._amplitude_steps = 0.5 / (0.5 + curvature + slopes[rows.weight_distance])
        if problem.waveforms_free:
            generators = np.zeros((problem.channels, 1, problem.samples), dtype=complex)
            kernels.half_inverse_generators(self._hessian_columns(slopes), generators)
            self._inverse = ToeplitzInverse(generators)

    def precondition(self, gradient: FloatArray, result: FloatArray) -> None:
        """Fill in an estimate of the Newton step. It is zero for what the mode holds fixed."""
        channels = self.problem.channels
        np.multiply(gradient[-channels:], self._amplitude_steps, out=result[-channels:])
        if self._inverse is not None:
            samples = gradient[:-channels].view(complex).reshape(channels, -1)
            result[:-channels] = self._inverse.apply(samples).view(float).ravel()

    def _hessian_columns(self, slopes: FloatArray) -> ComplexArray:
        problem, rows, pieces = self.problem, self.problem.rows, self.problem.pieces
        powers = self.amplitudes**2
        mix = np.zeros((problem.channels, len(problem.columns)))
        mix[pieces.channel, pieces.shape] = slopes[pieces.band] * powers[pieces.channel]
        mix[:, 0] = slopes[rows.stopband]
        # Row 1 is the identity. It takes the curvature that is even over frequency, in place of
        # any band that covers the whole channel, whose energy no waveform can change.
        mix[:, 1] = (
            0.6 * (powers + 0.05 / problem.channels)
            + self.slopes[rows.waveform_distance] / problem.channels
            + self._peak_slopes.reshape(problem.channels, -1).sum(axis=1)
            + 1e-10 * mix.sum(axis=1)
        )
        return np.asarray(mix @ problem.columns[:, :_PRECONDITIONER_ORDER])
