"""The still echoes of a bench: their mean over the pulses, and their power at each delay.

In each channel the mean y (samples, receivers) is a sum of delayed replicas, y = A·x + noise. A row
of x is Gaussian with a power p(τ) that all channels and receivers share, so no calibration is
needed to learn it. Sparse Bayesian learning does so, by repeating

    Σ = (AᴴA/σ² + diag(1/p))⁻¹     μ = ΣAᴴy/σ²     p ← mean|μ|² / mean(1 − diag(Σ)/p)

Unlike a matched filter it has no range sidelobes, so leakage does not hide a weaker echo. Delays
are in samples from the window's start, and a replica's phase is that of its channel's middle.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.ndimage import uniform_filter1d

from ...arrays import BoolArray, ComplexArray, FloatArray
from ...limits import require_memory

_ADDED_DELAYS = 160
_ROUNDS = 3
_STEPS = 8
_DYNAMIC_RANGE = 1e-9
# The width of a channel's edge: in cycles over the pulse's length, and at most, of the channel.
_EDGE_CYCLES, _MOST_EDGE = 2.5, 0.1


class Replicas:
    """The sent pulse of `length` samples at any delay, as a window of `samples` hears it."""

    def __init__(self, spectrum: Callable[[int], ComplexArray], length: int, samples: int) -> None:
        """`spectrum` gives the pulse's (M, size) at the frequencies i/size of each channel."""
        self.length, self.samples = length, samples
        self.size = scipy.fft.next_fast_len(2 * samples + 4 * length)
        self.spectrum = spectrum(self.size)

    def at(self, channel: int, delays: FloatArray) -> ComplexArray:
        """Return the window's spectrum for each delay, (delays, samples)."""
        fractions, which = np.unique(delays % 1, return_inverse=True)
        turns = np.exp(-2j * np.pi * np.outer(fractions, np.arange(self.size) / self.size))
        pulses = scipy.fft.ifft(self.spectrum[channel] * turns)
        times = np.arange(self.samples) - np.floor(delays).astype(int)[:, None]
        heard = pulses[which[:, None], times % self.size] * np.exp(1j * np.pi * delays)[:, None]
        return np.asarray(scipy.fft.fft(heard, norm="ortho"))


def noise_weights(spectrum: ComplexArray, variance: FloatArray, length: int) -> FloatArray:
    """Return what whitens the mean spectrum (N, M, samples) of a pulse of `length` samples."""
    # Interferers do not repeat from pulse to pulse, so the scatter shows the bins to distrust.
    least = max(_DYNAMIC_RANGE * float(np.mean(np.abs(spectrum) ** 2)), 1e-200)
    smooth = uniform_filter1d(np.maximum(variance, least), 5, mode="wrap")
    smooth = np.maximum(smooth, np.median(smooth, axis=1, keepdims=True))
    # Each transmitter rounds a channel's edges in its own way, so there the replica is a guess.
    edge = np.abs(scipy.fft.fftfreq(spectrum.shape[-1])) * max(
        length / _EDGE_CYCLES, 1 / _MOST_EDGE
    )
    guessed = np.maximum(1 - edge, 0) ** 4 * np.mean(np.abs(spectrum) ** 2)
    return np.asarray(1 / np.sqrt(smooth + guessed))


class StillEchoes:
    """A mean `spectrum` (N, M, samples), explained by echoes on a grid of half samples."""

    def __init__(self, spectrum: ComplexArray, variance: FloatArray, replicas: Replicas) -> None:
        _, channels, self.samples = spectrum.shape
        self.length, self._replicas = replicas.length, replicas
        self.last_delay = self.samples - self.length / 2
        """A later echo lies mostly outside the window, so its power is little more than a guess."""
        require_memory(
            16.0 * _ROUNDS * _ADDED_DELAYS * (3 * replicas.size + channels * self.samples),
            f"A calibration on {channels} channels of {self.samples} samples",
            "Record a shorter window, or use a shorter pulse.",
        )
        self._weights = noise_weights(spectrum, variance, self.length)
        self._trust: FloatArray = np.ones_like(self._weights)
        self._data = (spectrum * self._weights).transpose(1, 2, 0)
        self._noise = np.ones(channels)
        self.delays: FloatArray = np.empty(0)
        self.powers: FloatArray = np.empty(0)
        left = self._data
        for index in range(_ROUNDS):
            self._add_strongest(self._distrust(left) if index else left)
            left = self._learn()

    @property
    def noise_power(self) -> float:
        """The power of an echo that the noise alone would seem to hold."""
        middle = np.array([self.samples / 4])
        energies = [np.sum(np.abs(self._atoms(m, middle)) ** 2) for m in range(len(self._noise))]
        return float(1 / np.mean(energies / self._noise))

    def power_near(self, delays: FloatArray, reach: float) -> FloatArray:
        """Return the power of the echoes within `reach` of each delay."""
        return np.asarray((np.abs(delays[:, None] - self.delays) <= reach) @ self.powers)

    def matched(self, delays: FloatArray, others: BoolArray) -> tuple[ComplexArray, FloatArray]:
        """Return rᴴC⁻¹y (delays, N, M) and rᴴC⁻¹r (delays, M) for a replica r at each delay.

        C is the covariance of the noise and of the echoes in `others`.
        """
        outputs, energies = [], []
        for m, (data, noise) in enumerate(zip(self._data, self._noise, strict=True)):
            atoms = self._atoms(m, self.delays[others]) * np.sqrt(self.powers[others] / noise)
            wanted = self._atoms(m, delays)
            inner = np.eye(atoms.shape[1]) + atoms.conj().T @ atoms
            filters = (wanted - atoms @ np.linalg.solve(inner, atoms.conj().T @ wanted)) / noise
            outputs.append(filters.conj().T @ data)
            energies.append(np.sum(filters.conj() * wanted, axis=0).real)
        return np.stack(outputs, axis=-1), np.stack(energies, axis=-1)

    def _atoms(self, channel: int, delays: FloatArray) -> ComplexArray:
        """Return the columns of A (samples, delays), as whitened spectra of the window."""
        return np.asarray((self._replicas.at(channel, delays) * self._weights[channel]).T)

    def _distrust(self, left: ComplexArray) -> ComplexArray:
        """Weigh down the bins where far more than usual is `left`, and return that weighed anew.

        Leakage that the window cuts off rings at the channels' edges, where no echo explains it.
        """
        power = np.mean(np.abs(left) ** 2, axis=2) / self._trust**2
        power = uniform_filter1d(power, 5, mode="wrap")
        usual = 2 * np.maximum(np.median(power, axis=1, keepdims=True), 1)
        change = np.sqrt(usual / np.maximum(power, usual)) / self._trust
        self._trust, self._weights = self._trust * change, self._weights * change
        self._data = self._data * change[..., None]
        return np.asarray(left * change[..., None])

    def _add_strongest(self, left: ComplexArray) -> None:
        """Add the delays at which a matched filter finds most of what is left unexplained."""
        size, replicas = self._replicas.size, self._replicas.spectrum
        found = np.zeros(2 * size)
        for spectrum, weights, replica in zip(left, self._weights, replicas, strict=True):
            heard = scipy.fft.ifft(spectrum.T * weights, norm="ortho")
            lags = scipy.fft.ifft(scipy.fft.fft(heard, size) * replica.conj(), 2 * size)
            found += np.mean(np.abs(2 * lags) ** 2, axis=0)
        halves = np.setdiff1d(
            np.arange(-2 * self.length, 2 * self.samples), np.rint(2 * self.delays)
        )
        halves = halves[np.argsort(-found[halves])[:_ADDED_DELAYS]]
        guesses = found[halves] * (self.noise_power / self._noise.mean()) ** 2 / len(self._noise)
        self.delays = np.concatenate([self.delays, halves / 2])
        self.powers = np.concatenate([self.powers, guesses + self.noise_power])

    def _learn(self) -> ComplexArray:
        """Refine the powers and the noise, drop empty delays, and return what is unexplained."""
        atoms = [self._atoms(m, self.delays) for m in range(len(self._noise))]
        grams = [each.conj().T @ each for each in atoms]
        left: ComplexArray = np.empty_like(self._data)
        kept = np.arange(len(self.delays))
        for _ in range(_STEPS):
            strength, determined = np.zeros((2, len(kept)))
            for m, data in enumerate(self._data):
                scale, columns = np.sqrt(self.powers / self._noise[m]), atoms[m][:, kept]
                inner = scale[:, None] * grams[m][np.ix_(kept, kept)] * scale + np.eye(len(kept))
                posterior = scipy.linalg.inv(inner, check_finite=False)
                means = scale[:, None] * (posterior @ (scale[:, None] * (columns.conj().T @ data)))
                shares = 1 - posterior.diagonal().real
                strength += np.mean(np.abs(means) ** 2, axis=1)
                determined += shares
                left[m] = data - columns @ means
                freedom = max(self.samples - shares.sum(), 1) * data.shape[1]
                self._noise[m] = max(np.sum(np.abs(left[m]) ** 2) / freedom, 1)
            powers = strength / np.maximum(determined, 1e-12)
            real = (powers > 0.1 * self.noise_power) | (powers == powers.max())
            kept, self.powers = kept[real], powers[real]
        self.delays = self.delays[kept]
        return left
