"""Changing a pulse so that the transmitter's chain undoes the change.

With x₀ (elements, samples) the pulse that should go on air and g the chain's mean gain, L-BFGS
finds the x that minimises, averaged over the image's phase,

    ‖y(x) − g·x₀‖² + ρ·‖x − x₀‖² + Σ_b λ_b·(the energy of y(x) in band b)

The first term linearises the amplifier, and the second stops it from chasing peaks that the
amplifier cannot give. Those are flattened instead, and the third term moves what that spills out of
the bands. Each λ_b rises until its band is kept. The drive stays that of x₀, so the back-off keeps
its meaning.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.optimize import minimize

from ..arrays import ComplexArray, FloatArray
from ..model.scenario import ProtectedBand
from .chain import Radiation, TransmitChain, finer, padded_sizes, signed_bins, widen
from .interpolation import AIMED_EXCESS_DB, ALLOWED_EXCESS_DB, Rendering

_RESTRAINT = 0.02
_PHASES = 3
_ROUNDS, _ITERATIONS = 6, 15
# Longer rounds, for a pulse that would otherwise be refused.
_LAST_ROUNDS, _LAST_ITERATIONS = 3, 45
_HEAVIEST = 1e6


def predistort(
    pulse: Rendering, chain: TransmitChain, bands: Sequence[ProtectedBand], analogue_hz: float
) -> Rendering:
    """Return the best pulse found for the chain's input. The caller checks whether it will do.

    It is made for a chain that acts between the samples too, as a real one does. If a simulation on
    the samples alone would find a band broken, it is made for that as well.
    """
    rates_hz, weights = [analogue_hz], np.zeros(len(bands))
    found = best = pulse
    lowest_db = np.inf
    for done in range(_ROUNDS + _LAST_ROUNDS + 1):
        excess_db = Radiation(chain, finer(found, analogue_hz)).excess_db(bands)
        if (worst_db := max(excess_db.max(), AIMED_EXCESS_DB)) <= lowest_db:
            best, lowest_db = found, worst_db
        if pulse.sample_rate_hz < analogue_hz:
            on_samples_db = Radiation(chain, found).excess_db(bands)
            if np.any(on_samples_db > np.maximum(excess_db, 0) + AIMED_EXCESS_DB):
                rates_hz = [analogue_hz, pulse.sample_rate_hz]
            excess_db = np.maximum(excess_db, on_samples_db)
        rounds = _ROUNDS + _LAST_ROUNDS * (lowest_db > ALLOWED_EXCESS_DB)
        if excess_db.max() <= AIMED_EXCESS_DB or done >= rounds:
            break
        # A weight λ leaves about 1/(1 + λ) of an amplitude.
        raised = (1 + weights) * 3 * 10 ** (np.maximum(excess_db, 0) / 20)
        weights = np.minimum(np.where(excess_db > -1, raised, weights), _HEAVIEST)
        costs = [_Cost(pulse, chain, bands, weights, each) for each in rates_hz]
        found = _descend(found, costs, _ITERATIONS if done < _ROUNDS else _LAST_ITERATIONS)
    return best


def linear_gain(pulse: Rendering, chain: TransmitChain) -> float:
    """Return g: the gain of the straight line that fits the amplifier best for this pulse."""
    x = pulse.samples
    return float(np.vdot(x, chain.amplify(x)).real / np.vdot(x, x).real)


class _Cost:
    """The first and third terms, for a chain that acts on samples at one rate."""

    def __init__(
        self,
        pulse: Rendering,
        chain: TransmitChain,
        bands: Sequence[ProtectedBand],
        weights: FloatArray,
        rate_hz: float,
    ) -> None:
        self.pulse, self._chain = pulse, chain
        self._images = chain.images(_PHASES).astype(np.complex64)[:, None, None]
        self._count, self._size = padded_sizes(pulse, rate_hz)
        self._bin_hz = pulse.sample_rate_hz / self._count
        self._bands = list(zip(bands, weights, strict=True))
        self._penalty = self.penalty(signed_bins(self._size) * self._bin_hz).astype(np.float32)
        self._wanted = linear_gain(pulse, chain) * self._spectrum(pulse.samples)

    def penalty(self, offsets_hz: FloatArray) -> FloatArray:
        """Return λ at frequencies from the centre. It reaches a bin past each band's edges."""
        at_hz, penalty = self.pulse.centre_hz + offsets_hz, np.zeros(len(offsets_hz))
        for band, weight in self._bands:
            inside = (at_hz > band.low_hz - self._bin_hz) & (at_hz < band.high_hz + self._bin_hz)
            penalty[inside] = np.maximum(penalty[inside], weight)
        return penalty

    def __call__(self, samples: ComplexArray) -> tuple[float, ComplexArray]:
        """Return the cost, and half its gradient."""
        scale = math.sqrt(self._size / self._count)
        x = scipy.fft.ifft(self._spectrum(samples), norm="ortho") * scale
        mixed = x + self._images * x.conj()
        sent = scipy.fft.fft(self._chain.amplify(mixed), norm="ortho") / scale
        error, spilt = sent - self._wanted, self._penalty * sent
        cost = np.vdot(error, error).real + np.vdot(sent, spilt).real
        slope = self._chain.backward(mixed, scipy.fft.ifft(error + spilt, norm="ortho"))
        spectrum = scipy.fft.fft((slope + self._images * slope.conj()).mean(axis=0), norm="ortho")
        gradient = scipy.fft.ifft(spectrum[:, signed_bins(self._count)], norm="ortho")
        return float(cost) / len(self._images), gradient[:, : samples.shape[1]]

    def _spectrum(self, samples: ComplexArray) -> ComplexArray:
        single = samples.astype(np.complex64)
        return widen(scipy.fft.fft(single, self._count, norm="ortho"), self._size)


def _descend(start: Rendering, costs: Sequence[_Cost], iterations: int) -> Rendering:
    original, shape = costs[0].pulse.samples, start.samples.shape
    offsets_hz = np.fft.fftfreq(shape[1], 1 / start.sample_rate_hz)
    # In these coordinates a linear chain's cost curves alike in every direction.
    scale = 1 / np.sqrt(len(costs) * (1 + costs[0].penalty(offsets_hz)))

    def samples(point: FloatArray) -> ComplexArray:
        step = scipy.fft.ifft(point.view(complex).reshape(shape) * scale, norm="ortho")
        return np.asarray(start.samples + step)

    def objective(point: FloatArray) -> tuple[float, FloatArray]:
        x = samples(point)
        values, gradients = zip(*(cost(x) for cost in costs), strict=True)
        moved = x - original
        gradient = scipy.fft.fft(sum(gradients) + _RESTRAINT * moved, norm="ortho") * scale
        value = sum(values) + _RESTRAINT * np.vdot(moved, moved).real
        return value / 2, gradient.astype(complex).ravel().view(float)

    options = {"maxiter": iterations, "maxcor": 6, "ftol": 0, "gtol": 0}
    result = minimize(
        objective, np.zeros(2 * original.size), jac=True, method="L-BFGS-B", options=options
    )
    return replace(start, samples=samples(result.x))
