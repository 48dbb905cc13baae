"""Which bins are occupied: the tests of one sweep, and the evidence of many.

With x a bin's level over the floor, σ the noise's spread and p = false_alarm_rate / (3 · bins),
a bin is occupied if any of these is too high for noise, and but for a burst over the margin too:

    x alone                                     noise gets there with chance p
    Σ log-likelihood ratios of a stretch        above −ln p
    its highest short average                   as `bursts` says
    mean ← mean + (x − mean) / min(sweeps, window), alone or as a stretch

Each change of a band costs a redesign, so steadiness is derived from the same σ:

- The mean is consulted at a few looks and not in every sweep, so faint signals come in together.
- What will come in before long comes in with them: a level within 2σ of the margin, the likely
  bins beside a band, and the likely bands, of which a few in a hundred may be noise.
- A bin leaves only when its mean is 3σ of that mean under the level at which it may stay, or when
  its stretch has plainly dropped. A short stretch at the edge of a band that stays is kept.

Arrays are (bins,).
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..config.detector import DetectorSettings
from .bins import Regrid, runs
from .noise import DB_PER_NEPER, Noise, gamma_exceeded_db, lowest_spread_db
from .segments import beside, convincing, touching, without_splatter
from .values import BURST_SPECTRA

_SHORTEST_WINDOW, _LONGEST_WINDOW = 8, 24
# The window grows until one sweep's spread, over the root of the window, is down to this.
_WANTED_SPREAD_DB = 0.75
_SPREADS, _UNLIKELY = 3.1, 1e-3
"""The same chance twice: how rarely a steady level strays that far to one side."""
_FIRST_LOOKS, _SWEEPS_A_LOOK = (1, 4), 8
_MOST_WAVERING, _WAVERING_SWEEPS = 10, 64
# How much likelier noise is to prolong a band than to start one.
_STAYING_ODDS = 10
# Noise that the mean lets in stays for many sweeps, and IQ sweeps come many times a second.
_MEAN_SHARE, _BURST_SHARE = 0.1, 0.01
# The chance of a false band for each true one that comes in with it.
_FALSE_DISCOVERY = 0.03


def bursts(rise_db: FloatArray, averages: float, chance: float) -> BoolArray:
    """Mark the bins whose highest short average stands too far over their noise, with skirts."""
    looks = max(averages / BURST_SPECTRA, 1)
    # Overlapping spectra are not quite independent.
    spectra = min(0.85 * BURST_SPECTRA, averages)
    seeds = rise_db > gamma_exceeded_db(spectra, chance / looks)
    if not seeds.any():
        return seeds
    # Noise is over this in one bin of a hundred, so a stretch that is over it in most is no noise.
    skirts = np.where(rise_db > gamma_exceeded_db(spectra, 0.01 / looks), 2.0, -1.0)
    needed = -math.log(chance)
    return touching(convincing(np.where(seeds, 2 * needed, skirts), needed), seeds)


def _over(level_db: FloatArray, noise: Noise, margin_db: float, chance: float) -> BoolArray:
    """Mark what is over the margin and too high for noise, as one bin or as a stretch."""
    if level_db.max() <= margin_db:
        return np.zeros(len(level_db), dtype=bool)
    needed, evidence = -math.log(chance), noise.evidence(level_db, margin_db)
    evidence[level_db > max(noise.exceeded_db(chance), margin_db)] = 2 * needed
    marked = convincing(evidence, needed)
    # Half as much evidence opens a gap between two bands as starts a band.
    return marked & convincing(evidence, needed / 2) if (marked & (evidence < 0)).any() else marked


def _wavering(lost: BoolArray, occupied: BoolArray) -> BoolArray:
    """Mark the lost stretches that are only the edge of a band: short, and beside what stays."""
    if not lost.any():
        return lost
    first, stop = runs(occupied)
    allowed = np.zeros(len(lost) + 1)
    allowed[first] = allowed[stop] = (stop - first).clip(max=_MOST_WAVERING)
    first, stop = runs(lost)
    wavering = lost.copy()
    wavering[lost] = np.repeat(
        stop - first <= np.maximum(allowed[first], allowed[stop]), stop - first
    )
    return wavering


class Evidence:
    """The tests, and the running mean of each bin's power over the floor."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._margin_db, self._relief_db = settings.margin_db, settings.relief_db
        self._staying_db = self._margin_db - self._relief_db
        self._rate = settings.false_alarm_rate
        none: FloatArray = np.zeros(0)
        self._mean = self._shown_at = none
        self._usual_db = none
        """Each bin's level of late, since it became occupied."""
        self._sweeps = 0
        self._variance = 1.0
        """That of the mean, as a share of one sweep's."""

    def regrid(self, regrid: Regrid, held: BoolArray) -> None:
        """Move to new bins. Those without a past start at the floor, unless they are `held`."""
        start_db = held * (self._margin_db + self._relief_db)
        self._mean = regrid.carry(self._mean, 10 ** (start_db / 10))
        self._usual_db = regrid.carry(self._usual_db, start_db)
        self._shown_at = regrid.carry(self._shown_at, self._sweeps)
        if held.any() and not self._sweeps:
            self._sweeps, self._variance = _LONGEST_WINDOW, 1 / (2 * _SHORTEST_WINDOW)

    def judge(self, excess_db: FloatArray, noise: Noise, held: BoolArray) -> BoolArray:
        """Return the occupied bins, given those `held` before."""
        chance, margin_db = self._rate / (3 * len(held)), self._margin_db
        mean_db, lasting = self._add(excess_db, noise), noise
        if noise.fixed_db and self._sweeps > 1:
            # Weak signals repeat as an averaged trace's noise does, but never below the floor.
            lasting = replace(noise, fixed_db=min(noise.fixed_db, lowest_spread_db(mean_db)))
        law = lasting.averaged(self._variance)
        alone_db = max(noise.exceeded_db(chance), margin_db) - self._relief_db
        kept = held & (excess_db > max(noise.exceeded_db(_STAYING_ODDS * chance), alone_db))
        if (lost := held & ~kept & ~_wavering(held & ~kept, kept)).any():
            ended = self._ended(lost, excess_db, noise)
            self._mean[ended], mean_db[ended] = 1, 0
        self._usual_db += (excess_db - self._usual_db) * np.where(held, 0.25, 1)
        leaving_db = self._staying_db - min(_SPREADS * law.spread_db, self._relief_db / 2)
        steady = held & (mean_db > max(leaving_db, law.exceeded_db(0.1)))

        # A new bin must show on its own evidence, and not ride on that of a band beside it.
        occupied = _over(np.where(steady, -np.inf, excess_db), noise, margin_db, chance)
        occupied |= kept | steady
        if self._sweeps in _FIRST_LOOKS or self._sweeps % _SWEEPS_A_LOOK == 0:
            rest_db = np.where(occupied, -np.inf, mean_db)
            occupied |= _over(rest_db, law, margin_db, chance * _MEAN_SHARE)
            if (occupied & ~held).any():
                near_db = max(margin_db - 2 * noise.swing_db, self._staying_db)
                doubt = min(_FALSE_DISCOVERY * len(runs(occupied)[0]), 0.5) / len(held)
                occupied |= _over(rest_db, law, near_db, doubt)
                nearly = mean_db > max(self._staying_db, law.exceeded_db(_UNLIKELY))
                occupied |= beside(occupied) & nearly
                occupied = touching(mean_db > max(near_db, law.exceeded_db(0.1)), occupied)
        self._shown_at[occupied] = self._sweeps
        recent = self._shown_at > self._sweeps - _WAVERING_SWEEPS
        return occupied | _wavering(held & ~occupied, occupied) & recent

    def in_bursts(self, burst_db: FloatArray, excess_db: FloatArray, averages: float) -> BoolArray:
        """Return the bins of bursts, from the highest short average and the mean over the floor."""
        # A burst raises its bin's mean too, but a mean over the margin is found without this test.
        rise_db = burst_db - np.maximum(excess_db, 0)
        chance = self._rate / (3 * len(rise_db)) * _BURST_SHARE
        found = bursts(rise_db, averages, chance)
        return found & without_splatter(found | (excess_db > self._margin_db), burst_db)

    def _ended(self, lost: BoolArray, excess_db: FloatArray, noise: Noise) -> BoolArray:
        """Mark the `lost` stretches that have plainly dropped from their usual level."""
        first, stop = runs(lost)
        bins, ended = stop - first, lost.copy()
        # One deep fade would drag down a mean in decibels.
        rows = np.array([np.exp(excess_db[lost] / DB_PER_NEPER), self._usual_db[lost]])
        power, usual_db = np.add.reduceat(rows, np.cumsum(bins) - bins, 1) / bins
        now_db = DB_PER_NEPER * np.log(power)
        doubt_db = _SPREADS * noise.swing_db / np.sqrt(bins)
        dropped = usual_db - noise.mean_db - now_db > np.maximum(1.5 * doubt_db, self._margin_db)
        dropped &= now_db < np.maximum(self._staying_db / 2 + doubt_db, self._staying_db - doubt_db)
        ended[lost] = np.repeat(dropped, bins)
        return ended

    def _add(self, excess_db: FloatArray, noise: Noise) -> FloatArray:
        """Take in a sweep, and return each bin's mean over the floor."""
        window = max((noise.swing_db / _WANTED_SPREAD_DB) ** 2, _SHORTEST_WINDOW)
        self._sweeps += 1
        share = 1 / min(self._sweeps, window, _LONGEST_WINDOW)
        self._variance = (1 - share) ** 2 * self._variance + share**2
        # One loud sweep must not pass for many faint ones.
        most_db = max(self._margin_db + 3, noise.exceeded_db(_UNLIKELY))
        # The floor of a normal law is its mean in decibels, which lies below its mean power.
        bias_db = noise.swing_db**2 / DB_PER_NEPER / 2 if noise.averages is None else 0
        power = np.exp((np.minimum(excess_db, most_db) - bias_db) / DB_PER_NEPER)
        self._mean += (power - self._mean) * share
        return np.asarray(DB_PER_NEPER * np.log(self._mean + 1e-10))
