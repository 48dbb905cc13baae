"""How noise scatters about the floor, measured from the sweep itself.

The mean of K power spectra of noise is the floor times a gamma variable of shape K and mean 1,
whose level has a spread of about 4.34 / √K decibels. Levels are (bins,).
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ..arrays import FloatArray, median

DB_PER_NEPER = 10 / math.log(10)
_LEAST_SPREAD_DB = 0.02
# Bins this far apart share next to no noise under the usual windows.
_INDEPENDENT_LAG = 2
_BLOCK_BINS = 8
_MOST_GROWTH = 1.3
# Between the levels that a twelfth and three tenths of normal noise lie under, in spreads.
_QUANTILES_APART = 0.86
# A source that averages this much is rough because of signals rather than noise.
_WELL_AVERAGED = 200
# The mean size of a normal difference, cut at 4.5 medians, over the spread of either term.
_STEP_PER_SPREAD = 0.791 * math.sqrt(2)
# Its median size.
_CHANGE_PER_SPREAD = 0.954
_UNAVERAGED_DB = 5.57


@dataclass(frozen=True)
class Noise:
    """The law of a noise bin's level over the floor.

    The mean of `averages` power spectra follows a gamma law. Where the spread has another cause,
    such as ripple, peak hold or an analyser's video filter, `averages` is None and the level is
    taken as normal in decibels, which has the longer upper tail.
    """

    spread_db: float
    averages: float | None
    correlation: float
    """Neighbouring bins that together hold one independent value."""
    swing_db: float = 0.0
    """How far a bin strays from sweep to sweep."""
    fixed_db: float = 0.0
    """The part of the spread that repeats, as in an analyser's averaged trace."""

    def averaged(self, variance: float) -> "Noise":
        """Return the law of a mean over sweeps, which leaves this share of a swing's variance."""
        spread_db = math.hypot(self.fixed_db, self.swing_db * math.sqrt(variance))
        averages = self.averages and self.averages * (self.spread_db / spread_db) ** 2
        return Noise(spread_db, averages, self.correlation)

    @cached_property
    def mean_db(self) -> float:
        """The mean of a level in decibels, over the floor."""
        if self.averages is None:
            return 0.0
        return DB_PER_NEPER * (float(special.digamma(self.averages)) - math.log(self.averages))

    def exceeded_db(self, chance: float) -> float:
        """Return the level over the floor that a noise bin exceeds with this chance."""
        if self.averages is None:
            return -self.spread_db * float(special.ndtri(chance))
        return gamma_exceeded_db(self.averages, chance)

    def evidence(self, excess_db: FloatArray, margin_db: float) -> FloatArray:
        """Return each bin's log-likelihood ratio of emitter to noise, which is 0 at the margin.

        Over noise, the sum from a given bin onwards ever reaches h with a chance below exp(−h).
        """
        if self.averages is None:
            return (excess_db - margin_db) * (2 * margin_db / self.spread_db**2 / self.correlation)
        margin = 10 ** (margin_db / 10)
        power = np.exp(np.minimum(excess_db, 100) / DB_PER_NEPER)
        return (power - margin) * (_tilt(margin) * self.averages / self.correlation)

    def quietest_db(self, excess_db: FloatArray) -> float:
        """Return by how much the quietest tenth of some levels stands over that of noise."""
        rank = len(excess_db) // 10
        return float(np.partition(excess_db, rank)[rank]) - self.exceeded_db(0.9)


class NoiseMeter:
    """Measures the spread from the steps between bins, which wide emitters do not change.

    Like the floor, it may fall freely but rises only so far, or signals could raise the thresholds.
    """

    def __init__(self, most: float | None = None) -> None:
        self._steps = np.zeros(2)
        """Over the spread that the stated averaging would give, which may change at any sweep."""
        self._swings: deque[float] = deque(maxlen=5)
        self._count, self.most = 0.0, most
        self._laws: dict[float | None, Noise] = {}

    def add(
        self, level_db: FloatArray, averages: float | None, change_db: FloatArray | None = None
    ) -> None:
        """Take in at least 8 finite levels, with their change since the last sweep, if known."""
        if change_db is not None:
            swing_db = median(np.abs(change_db)) / _CHANGE_PER_SPREAD
            self._swings.append(swing_db / stated_spread_db(averages))
        steps, count = _typical_steps(level_db[None]), len(level_db)
        if count >= 8 * _BLOCK_BINS:
            # In a crowded band most steps belong to signals, and only its quietest parts tell.
            blocks = level_db[: count - count % _BLOCK_BINS].reshape(-1, _BLOCK_BINS)
            quiet = blocks[np.argsort(blocks.sum(axis=1))[: len(blocks) // 3]]
            quiet_steps = _typical_steps(quiet)
            errors = 1 if averages is not None and averages >= _WELL_AVERAGED else 5
            if quiet_steps[1] < steps[1] * (1 - errors / math.sqrt(quiet.size)):
                steps, count = quiet_steps, quiet.size
        steps = np.minimum(steps, max(lowest_spread_db(level_db), 1) * _STEP_PER_SPREAD)
        steps /= stated_spread_db(averages)
        if steps[1] < self._steps[1] * (1 - 7 / math.sqrt(count)):
            self._count = 0
        self._count = 0.9 * self._count + count
        self._steps += (steps - self._steps) * count / self._count
        most = max(float(self._steps[1]), 1e-3) * (_MOST_GROWTH + 5 / math.sqrt(self._count))
        self.most = min(self.most or most, most)
        self._laws.clear()

    def law(self, averages: float | None) -> Noise:
        """Return the noise of a sweep that states this averaging."""
        if averages not in self._laws:
            self._laws[averages] = self._law(averages)
        return self._laws[averages]

    def _law(self, averages: float | None) -> Noise:
        steps = self._steps.clip(max=self.most or math.inf) * stated_spread_db(averages)
        near, spread = np.maximum(steps / _STEP_PER_SPREAD, _LEAST_SPREAD_DB).tolist()
        doubt = 1 / math.sqrt(self._count)
        correlation = min(max(1 + 3 * (1 - (near / spread) ** 2 + doubt), 1), 2.5)
        measured = (DB_PER_NEPER / spread) ** 2 + 0.28
        if averages is not None and averages < (1.3 + 5 * doubt) * measured < 8 * averages:
            shape = min(averages, measured * (1 + 5 * doubt))
        elif measured < 1.25 + 3 * doubt:
            spread, shape = min(spread, _UNAVERAGED_DB), 1.0
        else:
            spread, shape = spread * (1 + 1.5 * doubt), None
        # One sweep in which everything changed says nothing of the noise.
        swing = median(np.array(self._swings or [1 if averages else math.inf]))
        swing = min(max(swing * stated_spread_db(averages), _LEAST_SPREAD_DB), spread)
        if averages is not None and shape is None and self._swings:
            # The sweep is rougher than its averaging allows, and so from signals, not from noise.
            return Noise(spread, shape, correlation, swing)
        swing = swing if swing < 0.75 * spread else spread
        return Noise(spread, shape, correlation, swing, math.sqrt(spread**2 - swing**2))


@lru_cache(maxsize=8)
def _tilt(margin: float) -> float:
    """Return the root θ of E[exp(θ·K·(x − margin))] = 1 for a gamma variable x of mean 1."""
    return 1 + float(special.lambertw(-margin * math.exp(-margin)).real) / margin


def lowest_spread_db(level_db: FloatArray) -> float:
    """Return a bound on the noise's spread. Signals only add, so the lowest levels still tell."""
    bins = len(level_db)
    least_db, low_db, high_db = np.sort(level_db)[[0, bins // 12, 3 * bins // 10]].tolist()
    slack = 1 + 6 / math.sqrt(bins)
    # An analyser may clip its lowest levels.
    return (high_db - low_db) / _QUANTILES_APART * slack if low_db > least_db else math.inf


def stated_spread_db(averages: float | None) -> float:
    """Return the spread of the mean of so many spectra of noise."""
    return DB_PER_NEPER / math.sqrt(max(averages or 1, 1) - 0.28)


@lru_cache(maxsize=256)
def gamma_exceeded_db(averages: float, chance: float) -> float:
    """Return the level over its mean that an average of noise spectra exceeds with this chance."""
    return DB_PER_NEPER * math.log(special.gammainccinv(averages, chance) / averages)


def _typical_steps(rows_db: FloatArray) -> FloatArray:
    """Return the usual size of a step to the next bin, and to the first independent one."""
    sizes = []
    for lag in (1, _INDEPENDENT_LAG):
        steps = np.abs(rows_db[:, lag:] - rows_db[:, :-lag]).ravel()
        steps.sort()
        # The large steps are the edges of emitters.
        count = steps.searchsorted(4.5 * steps[len(steps) // 2], side="right")
        sizes.append(steps[:count].sum() / count)
    return np.array(sizes)
