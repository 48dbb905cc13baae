"""The augmented Lagrangian of a problem: its value, its gradient and a preconditioner.

    cost + Σ_i (max(0, y_i + ρ_i·(root_i − aim_i))² − y_i²) / 2ρ_i

The sum runs over the limits of the paper's P1, as `problem.Rows` lays them out, and over a floor on
the SINR. A point is a real vector (2·M·L + M,), which need not be normalised.
"""

import math

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...model.response import RangeResponse, sidelobe_steps
from ...model.toeplitz import ToeplitzInverse
from ..problem import TIE_BREAK, Problem, band_symbols
from . import kernels
from .sidelobes import SidelobeTerms, bins_for_sidelobes

# Levinson's recursion costs the square of its order, and a preconditioner need not be exact.
_PRECONDITIONER_ORDER = 512
# A limit that no root reaches.
_UNLIMITED = 1e4
# The last limit is the floor on the SINR. Its root is √(best SINR / SINR).
_LOSS = -1
# Designs stay 0.04 dB under a limit on the sidelobes, since other ways to integrate R differ a bit.
_SIDELOBE_ROOM = 0.995


class Lagrangian:
    """That of the best SINR: the cost is −ln(SINR/SNR), plus the tie-break.

    The aims lie a little inside the limits. After `evaluate`, the attributes describe that point.
    """

    def __init__(self, problem: Problem, *, with_sidelobes: bool = False) -> None:
        channels, samples, settings = problem.channels, problem.samples, problem.scenario.design
        self.problem = problem
        self.size = 2 * channels * samples + channels
        self.least_value = -math.log(problem.scenario.array.receivers)
        self.waveforms = np.empty((channels, samples), dtype=complex)
        self.amplitudes = np.empty(channels)
        self.gain = self.cost = self.worst = math.nan
        self.squares = np.zeros(len(problem.squared_limits) + 1)
        self._row_squares = self.squares[:_LOSS]
        self._table = np.zeros((6, len(self.squares)))
        self.limits, self.aims, self.stiffness, self.multipliers = self._table[:4]
        self.forces, self.slopes = self._table[4:]
        self.limits[:] = np.minimum(np.append(np.sqrt(problem.squared_limits), np.inf), _UNLIMITED)
        if problem.constant_envelope:
            self.limits[problem.rows.peak] = _UNLIMITED
        self._scales, self._room = _scales_and_room(problem, self.limits)
        self._amplitude_slopes = self.slopes[problem.rows.amplitude]
        self._peak_slopes = self.slopes[problem.rows.peak]
        self._pieces = np.array(problem.pieces)
        self._piece_energies = np.empty(len(problem.pieces.band))
        self._symbols, self._sidelobe_limit = problem.symbols, math.inf
        self._response: RangeResponse | None = None
        if settings.max_sidelobe_db is not None and sidelobe_steps(problem.scenario):
            self._response = RangeResponse(problem.scenario)
            self._sidelobe_limit = _SIDELOBE_ROOM * 10 ** (settings.max_sidelobe_db / 20)
        self._sidelobes: SidelobeTerms | None = None
        if with_sidelobes or self._response:
            self._sidelobes = SidelobeTerms(problem)
            self._symbols = band_symbols(problem.columns, bins_for_sidelobes(samples))
        self._spectra = np.empty((channels, self._symbols.shape[1]), dtype=complex)
        self._powers, self._weights = np.zeros((2, *self._spectra.shape))
        self._shrink = np.empty(channels * samples + 1)
        self._gains, self._band_costs, self._amplitude_steps = np.zeros((3, channels))
        self._inverse: ToeplitzInverse | None = None
        # What the value pays for ln(SINR), for the distances and for the sidelobes' terms.
        self._reward, self._tie_break, self._sidelobe_price = 1.0, TIE_BREAK, 1.0
        # The true peak sidelobe over that of the few delays.
        self._hidden = 1.0

    @property
    def point(self) -> FloatArray:
        """The waveforms and amplitudes as one real vector."""
        return np.concatenate([self.waveforms.view(float).ravel(), self.amplitudes])

    def restart(self, waveforms: ComplexArray, amplitudes: FloatArray) -> None:
        """Move to a new point, and forget the multipliers."""
        self.waveforms[:], self.amplitudes[:] = waveforms, amplitudes / np.linalg.norm(amplitudes)
        self.multipliers[:], self._hidden = 0, 1.0
        if self._sidelobes:
            self._sidelobes.multipliers[:] = 0

    def begin_round(self, penalty: float, margin: float | FloatArray) -> None:
        """Set the stiffness of the limits, and aim this share of their room inside them."""
        self.aims[:] = self.limits - margin * self._room
        self.stiffness[:] = penalty * self._scales
        if self._sidelobes:
            self._aim_sidelobes(self._sidelobes, penalty, float(np.min(margin)))

    def excess(self) -> float:
        """Return how far the worst root lies past its aim, as a share of its room."""
        excess = float(np.max((np.sqrt(abs(self.squares)) - self.aims) / self._room))
        if self._sidelobes and self._response:
            return max(excess, self._sidelobes.peak * self._hidden / self._sidelobe_limit - 1)
        return excess

    def prices_of_room(self) -> tuple[float, float]:
        """Return how fast the value rises as aims move inward: all but the peaks', and those."""
        split = self.problem.rows.peak.start
        forces, room = self.forces, self._room
        return float(forces[:split] @ room[:split]), float(forces[split:] @ room[split:])

    def end_round(self) -> None:
        """Take the last point's forces as the multipliers."""
        self.multipliers[:] = self.forces
        if self._sidelobes:
            self._sidelobes.multipliers[:] = self._sidelobes.forces

    def confirm(self) -> bool:
        """Return whether the last point meets the limit on sidelobes at every delay."""
        if self._response is None or self._sidelobes is None:
            return True
        peak = self._response.sidelobe(self.problem.design(self.waveforms, self.amplitudes))
        self._hidden = peak / self._sidelobes.peak
        return peak <= self._sidelobe_limit

    def evaluate(self, point: FloatArray, gradient: FloatArray) -> float:
        """Return the value at a point, and fill in its gradient."""
        problem, rows = self.problem, self.problem.rows
        u, q, spectra = self.waveforms, self.amplitudes, self._spectra
        bands = self._symbols, self._pieces, self._piece_energies
        slopes = self._weights, self._band_costs
        kernels.normalise(point, problem.constant_envelope, u, q, self._shrink)
        np.fft.fft(u, spectra.shape[1], out=spectra)
        passed = problem.psi.apply(u)
        self.gain = kernels.sum_gains(u, q, passed, self._gains)
        kernels.measure(u, q, spectra, problem.reference, *bands, self._powers, self._row_squares)
        value = self._find_value()
        reward = self._reward / self.gain
        if self._sidelobes:
            self._sidelobes.add_slopes(self._sidelobe_price, self._powers, q, *slopes)
        kernels.weigh_spectra(spectra, q, *bands, self.slopes, rows.bands.stop, *slopes)
        np.fft.ifft(spectra, norm="forward", out=spectra)
        kernels.waveform_gradient(
            *(u, q, passed, spectra, problem.reference, reward),
            self._tie_break + self.slopes[rows.waveform_distance],
            *(self._peak_slopes, problem.constant_envelope, self._shrink, gradient),
        )
        kernels.amplitude_gradient(
            *(q, self._gains, self._band_costs, reward),
            self._tie_break + self.slopes[rows.weight_distance],
            *(self._amplitude_slopes, self._shrink[-1], gradient),
        )
        self._band_costs.fill(0)
        return value

    def refresh_preconditioner(self, *, hold_weights: bool) -> None:
        """Fit the preconditioner to the last point: a Toeplitz matrix a channel, and a diagonal.

        A deep notch makes its band thousands of times stiffer than the rest of the spectrum.
        """
        problem, rows, pieces = self.problem, self.problem.rows, self.problem.pieces
        # A limit that is almost reached may bind before the next refresh.
        near = self.squares > 0.5 * self.aims**2
        slopes = np.maximum(self.slopes, 0.02 * near * self.stiffness)
        # The curvature of the SINR and of the sidelobes is taken as even over frequency.
        even, by_amplitude = self._reward, np.full(problem.channels, 0.5 * self._reward)
        if self._sidelobes and self._sidelobes.force > 0:
            added = self._sidelobe_price * (self._sidelobes.force + 3 * self._sidelobes.stiffness)
            even += added
            by_amplitude += added * (self.amplitudes**2 + 0.1 / problem.channels)
        self._amplitude_steps[:] = 0
        if problem.weights_free and not hold_weights:
            curvature = np.bincount(
                pieces.channel, slopes[pieces.band] * self._piece_energies, problem.channels
            )
            curvature = curvature + problem.channels * slopes[rows.amplitude]
            self._amplitude_steps = 0.5 / (by_amplitude + curvature + slopes[rows.weight_distance])
        if problem.waveforms_free:
            generators = np.zeros((problem.channels, 1, problem.samples), dtype=complex)
            kernels.half_inverse_generators(self._hessian_columns(slopes, even), generators)
            self._inverse = ToeplitzInverse(generators)

    def precondition(self, gradient: FloatArray, result: FloatArray) -> None:
        """Fill in an estimate of the Newton step. It is zero for what the mode holds fixed."""
        channels = self.problem.channels
        np.multiply(gradient[-channels:], self._amplitude_steps, out=result[-channels:])
        if self._inverse is not None:
            samples = gradient[:-channels].view(complex).reshape(channels, -1)
            result[:-channels] = self._inverse.apply(samples).view(float).ravel()

    def _aim_sidelobes(self, terms: SidelobeTerms, penalty: float, margin: float) -> None:
        terms.aim = (1 - max(margin, 0.005)) * self._sidelobe_limit / self._hidden
        terms.stiffness = 0.008 * penalty / (terms.steps * self._sidelobe_limit**2)

    def _find_value(self) -> float:
        rows = self.problem.rows
        penalty, self.worst = kernels.penalise(self.squares, self._table)
        if self._sidelobes:
            penalty += self._sidelobes.evaluate(self._powers, self.amplitudes, free=False)
            self.worst = max(self.worst, self._sidelobes.peak * self._hidden / self._sidelobe_limit)
        distance = self.squares[rows.waveform_distance] + self.squares[rows.weight_distance]
        self.cost = TIE_BREAK * float(distance) - math.log(max(self.gain, 1e-300))
        return self.cost + penalty

    def _hessian_columns(self, slopes: FloatArray, even: float) -> ComplexArray:
        problem, rows, pieces = self.problem, self.problem.rows, self.problem.pieces
        powers = self.amplitudes**2
        mix = np.zeros((problem.channels, len(problem.columns)))
        mix[pieces.channel, pieces.shape] = slopes[pieces.band] * powers[pieces.channel]
        mix[:, 0] = slopes[rows.stopband]
        # Row 1 is the identity. It takes the curvature that is even over frequency, in place of
        # any band that covers the whole channel, whose energy no waveform can change.
        mix[:, 1] = (
            0.6 * even * (powers + 0.05 / problem.channels)
            + self.slopes[rows.waveform_distance] / problem.channels
            + self._peak_slopes.reshape(problem.channels, -1).sum(axis=1)
            + 1e-10 * mix.sum(axis=1)
        )
        return np.asarray(mix @ problem.columns[:, :_PRECONDITIONER_ORDER])


class ShapingLagrangian(Lagrangian):
    """That of the lowest peak sidelobe, within the budget of `best_gain`.

    The cost is that peak, raised for each element whose amplitude lies under its entry of `floors`.
    """

    # The value holds the sidelobes' logarithm at a weight that suits the limits' usual stiffness.
    _WEIGHT = 0.05
    _SPREAD = 0.003
    # An element that is quite off counts as 6 dB of sidelobe.
    _OFF = math.log(2)

    def __init__(self, problem: Problem, best_gain: float, floors: FloatArray) -> None:
        super().__init__(problem, with_sidelobes=True)
        self._floors = [(m, float(floor)) for m, floor in enumerate(floors) if floor > 0]
        self._best_gain, self._tie_break, self._sharpness = best_gain, 0.0, 0.0
        self.least_value = math.inf
        self.limits[_LOSS] = 10 ** (problem.scenario.design.sidelobe_budget_db / 20)
        self._room[_LOSS] = 4 * (self.limits[_LOSS] - 1) + 1e-12
        self._scales[_LOSS] = min(0.12 / (self.limits[_LOSS] - 1 + 1e-12), 1e3)

    def _aim_sidelobes(self, terms: SidelobeTerms, penalty: float, margin: float) -> None:
        if not terms.multipliers.any():
            terms.multipliers[:] = 1 / len(terms.multipliers)
        # Soft terms first bring all the sidelobes down together. Sharp ones then level the peaks.
        if terms.peak > 0:
            self._sharpness = min(max(1.4 * self._sharpness, 0.5), 10)
            terms.stiffness = self._sharpness / (terms.steps * terms.peak)
            terms.spread = self._SPREAD / (terms.steps * terms.peak)

    def excess(self) -> float:
        return float(np.max((np.sqrt(abs(self.squares)) - self.aims) / self._room))

    def _find_value(self) -> float:
        terms = self._sidelobes
        assert terms is not None
        self.squares[_LOSS] = self._best_gain / self.gain
        penalty, self.worst = kernels.penalise(self.squares, self._table)
        # With multipliers that add up to 1, the level is at least their mean of the sidelobes.
        level = terms.evaluate(self._powers, self.amplitudes, free=True) + terms.aim
        level = max(level, 1e-12)
        self._reward = float(self.slopes[_LOSS] * self.squares[_LOSS])
        faint = self._price_faint_elements()
        self._sidelobe_price, self.cost = self._WEIGHT / level, terms.peak * math.exp(faint)
        return self._WEIGHT * (math.log(level) + faint) + penalty

    def _price_faint_elements(self) -> float:
        """Return the price of the amplitudes' shortfalls, and add its slope against each q²."""
        total, amplitudes = 0.0, self.amplitudes.tolist()
        for m, floor in self._floors:
            if (size := abs(amplitudes[m]) + 1e-150) < floor:
                short = 1 - size / floor
                total += self._OFF * short**2
                self._band_costs[m] -= self._WEIGHT * self._OFF * short / (floor * size)
        return total


def _scales_and_room(problem: Problem, limits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each limit's stiffness at a penalty of 1, and how far it is above its least root.

    A stiffness of 1/limit gives the penalty the same curvature as the multiplier's own term.
    """
    rows, scales, room = problem.rows, 1 / limits, limits.copy()
    # Soft bands let a waveform be notched before its element is turned down.
    scales[rows.bands] /= 4
    scales[rows.stopband] /= problem.channels
    scales[rows.amplitude] *= 2 / problem.channels
    # Among thousands of samples, a single peak would hardly be felt.
    scales[rows.peak] /= problem.channels * min(problem.samples, 200)
    room[rows.amplitude] -= 1
    room[rows.peak] -= 1
    return scales, np.maximum(room, 1e-150)
