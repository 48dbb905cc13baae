"""The mean of many pulses, which keeps the still echoes and drops whatever moves.

Offset oscillators turn the still echoes too, so each pulse is first turned back: by the steady
turn of its run of pulses, then by what is left of its own phase, and then with its whole run on to
the runs before it. Each step is taken only as far as the echoes stand clear of the noise.
"""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...arrays import BoolArray, ComplexArray, FloatArray
from .turning import slowest_turn

_RUN = 128
_PHASE_ERROR = 0.02
_SIGMAS = 6
# Over a run, in radians: less than this counts as no offset between the oscillators.
_LEAST_TURN = 0.3


class PulseMean:
    """The running mean of one design's pulses (N, M, samples), and their scatter about it."""

    def __init__(self) -> None:
        self.count = 0
        self._sum: ComplexArray = np.zeros((), complex)
        self._power: FloatArray = np.zeros(())
        self._turns: list[float] = []

    def add(self, samples: ComplexArray, used: BoolArray) -> None:
        """Take the pulses of a block that are `used`."""
        runs = math.ceil(len(used) / _RUN)
        for run, chosen in zip(*(np.array_split(x, runs) for x in (samples, used)), strict=True):
            if chosen.any():
                self._add_run(scipy.fft.fft(run[chosen].astype(complex), norm="ortho"), chosen)

    @property
    def spectrum(self) -> ComplexArray:
        return self._sum / self.count

    @property
    def variance(self) -> FloatArray:
        """That of the mean in each bin (M, samples), over the receivers."""
        scatter = self._power / self.count - np.abs(self.spectrum) ** 2
        return np.asarray(np.maximum(scatter, 0).mean(axis=0) / max(self.count - 1, 1))

    @property
    def turn(self) -> float:
        """How far the still echoes turn from pulse to pulse, in radians."""
        return float(np.median(self._turns))

    def _add_run(self, spectra: ComplexArray, chosen: BoolArray) -> None:
        power = np.sum(np.abs(spectra) ** 2, axis=0)
        # A narrow interferer must not lead the phase, so no bin counts for more than a usual one.
        level = power.mean(axis=0)
        weights = 1 / np.sqrt(np.maximum(level, max(np.median(level), 1e-300)))
        features = (spectra * weights).reshape(len(spectra), -1)
        times = np.flatnonzero(chosen) - chosen.argmax()
        evenly = np.zeros((times[-1] + 1, features.shape[1]), complex)
        evenly[times] = features
        turn = slowest_turn(evenly)
        self._turns.append(turn if abs(turn) * len(evenly) > _LEAST_TURN else 0.0)
        back = np.exp(-1j * turn * (times - times.mean()))
        back *= _wander(features * back[:, None]).conj()
        total = np.tensordot(back, spectra, 1)
        if self.count:
            terms = (self._sum.conj() * total * weights**2).ravel()
            if abs(terms.sum()) > _SIGMAS * np.linalg.norm(terms):
                total *= np.exp(-1j * np.angle(terms.sum()))
        self.count += len(spectra)
        self._sum, self._power = self._sum + total, self._power + power


def _wander(features: ComplexArray) -> ComplexArray:
    """Return each pulse's phase against the others' sum, smoothed until it is sure."""
    others = features.sum(axis=0) - features
    matched = np.vecdot(others, features)
    # Oscillators leave the amplitude alone, so its scatter is that which noise gives the phase.
    size = np.abs(matched)
    width = math.ceil(size.var() / max((_PHASE_ERROR * size.mean()) ** 2, 1e-300))
    if len(features) < 4 or width > len(features) / 2:
        return np.ones(len(features), complex)
    return np.asarray(np.exp(1j * np.angle(uniform_filter1d(matched, max(width, 1)))))
