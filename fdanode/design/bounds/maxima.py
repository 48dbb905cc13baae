"""The two maximisations inside the dual: over a channel's waveform, and over its amplitude.

Each comes as an upper bound, and as a smoothed value whose gradient leads the descent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...arrays import FloatArray

_NEWTON_STEPS = 7


@dataclass(frozen=True)
class TrustRegions:
    """Maxima of Σ_k values_k·u_k² + 2·pulls_k·u_k over unit u."""

    upper: FloatArray
    smooth: FloatArray
    vectors: FloatArray
    spread: FloatArray
    """The relaxed maximiser is vectors·vectorsᵀ + diag(spread)."""


def trust_regions(values: FloatArray, pulls: FloatArray, barrier: float) -> TrustRegions:
    """Solve one trust-region problem along the last axis for each entry of the others.

    Any ν above the values proves the bound ν + Σ pulls²/(ν − values). A log barrier smooths it.
    """
    top = values.max(axis=-1, keepdims=True)
    depths, squares = top - values, pulls**2
    # Each term alone puts the root above this, and from below Newton's method does not overshoot.
    lift = np.maximum((pulls - depths).max(axis=-1, keepdims=True), barrier)
    for _ in range(_NEWTON_STEPS):
        inverse = 1 / (lift + depths)
        spread, energy = barrier * inverse, squares * inverse**2
        norm = np.sum(energy + spread, axis=-1, keepdims=True)
        slope = np.vecdot(2 * energy + spread, inverse)[..., None]
        lift = np.maximum(lift + 2 * norm * (np.sqrt(norm) - 1) / slope, barrier / 2)
    inverse = 1 / (lift + depths)
    upper = (top + lift)[..., 0] + np.vecdot(squares, inverse)
    smooth = upper + barrier * np.log(inverse).sum(axis=-1)
    return TrustRegions(upper, smooth, pulls * inverse, barrier * inverse)


@dataclass(frozen=True)
class SoftChoice:
    """The smoothed maximum over each channel's amplitude, and the chances that it gives them."""

    total: float
    mean: FloatArray
    power: FloatArray
    mixture: FloatArray
    """The share of each grid point's waveform."""


class Chords:
    """chord(q²) + 2·pull·q − κq², between `heights` at a `grid` of amplitudes (M, points)."""

    def __init__(self, heights: FloatArray, grid: FloatArray, pull: float) -> None:
        self._low, self._high, self._pull = grid[:, :-1], grid[:, 1:], pull
        self._span = np.where(self._high > self._low, self._high**2 - self._low**2, np.inf)
        self._slope = np.diff(heights) / self._span
        self._offset = heights[:, :-1] - self._slope * self._low**2

    def maximum(self, kappa: float) -> float:
        """Return the sum of the channels' maxima."""
        return float(self._intervals(kappa)[0].max(axis=1).sum())

    def soft_choice(self, kappa: float, blur: float) -> SoftChoice:
        """Replace each channel's maximum over its intervals by a log-sum-exp."""
        maxima, amplitudes = self._intervals(kappa)
        chances = _chances(maxima, blur)
        along = np.clip((amplitudes**2 - self._low**2) / self._span, 0, 1)
        mixture = np.zeros((len(along), along.shape[1] + 1))
        mixture[:, :-1] = chances * (1 - along)
        mixture[:, 1:] += chances * along
        total = np.sum(maxima.max(axis=1) - blur * np.log(chances.max(axis=1)))
        mean, power = np.vecdot(chances, amplitudes), np.vecdot(chances, amplitudes**2)
        return SoftChoice(float(total), mean, power, mixture)

    def price_of_power(self, guess: float, blur: float) -> float:
        """Return the κ at which the powers add up to 1, or a far one if they cannot."""

        def surplus(kappa: float) -> float:
            maxima, amplitudes = self._intervals(kappa)
            return float(np.vdot(_chances(maxima, blur), amplitudes**2)) - 1

        if abs(first := surplus(guess)) < 1e-9:
            return guess
        reach = np.copysign(30 * blur + 1e-3 * abs(guess), first)
        for _ in range(12):
            if surplus(guess + reach) * first <= 0:
                root = optimize.brentq(surplus, guess, guess + reach, xtol=1e-4 * blur, disp=False)
                return float(root)
            guess, reach = guess + reach, 6 * reach
        return guess

    def _intervals(self, kappa: float) -> tuple[FloatArray, FloatArray]:
        """Return the maximum in each interval, and its amplitude."""
        bend = kappa - self._slope
        vertex = (self._pull + 1e-200) / np.maximum(bend, 1e-201)
        amplitudes = np.minimum(np.maximum(vertex, self._low), self._high)
        return self._offset + amplitudes * (2 * self._pull - bend * amplitudes), amplitudes


def _chances(maxima: FloatArray, blur: float) -> FloatArray:
    weights = np.exp(np.maximum((maxima - maxima.max(axis=1, keepdims=True)) / blur, -100))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
