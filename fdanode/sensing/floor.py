"""The one floor, and its law: once the floor has been seen, no added power frees a bin.

For each bin, in decibels, as (bins,):

    floor   = min(shape of the mean quiet level, ceiling)
    ceiling = min(ceiling, floor + drift)

The ceiling only ever falls. A measured floor, the memory and the first sweep each set it, and any
later sweep may lower it. Under it the floor follows the receiver's gain, but learns only from the
free bins of sweeps that were already judged, so no sweep can raise the floor that judges it. The
drift is the detector's hysteresis: a bin that once stood the margin over the floor is still held
when the floor has risen as far as it can.
"""

import math

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, median
from ..config.detector import DetectorSettings
from .bins import Regrid
from .measured import MeasuredFloor
from .memory import Memory, Places, Receiver
from .noise import Noise, NoiseMeter
from .segments import convincing
from .shape import lifts, line, roughness, sag
from .values import Sweep

_SWEEPS = 32
"""How many the mean holds. The shape is fitted to 1, 2, 4 and 8, and then twice in so many."""
# A smaller fall is a wandering gain, which the mean follows.
_FALL_DB = 3.0
_FALSE_FALLS = 1e-5
_STEP_DB = 0.5
_DOUBT_SPREADS = 4
_LIFT_KEPT = 0.95
_LOWER_GAIN_DB = 3


class Floor:
    """What each bin would show with nothing on air. Call `under`, judge the sweep, then `learn`."""

    def __init__(
        self,
        settings: DetectorSettings,
        receiver: Receiver,
        measured: MeasuredFloor | None,
        memory: Memory,
    ) -> None:
        self._given_db, self._drift_db = settings.floor_db, settings.relief_db
        self._receiver, self._measured = receiver, measured
        self._is_estimated = measured is None and settings.floor_db is None
        self._places = Places(memory)
        self.rise_db = memory.rise_db
        """How far an emitter over the whole span stands over the floor, or 0."""
        self._gain_is_known = receiver.gain_db is not None
        self._sweep: Sweep | None = None
        self._bounds: IntArray = np.zeros(0, dtype=int)
        self._known_sag_db: FloatArray | None = None
        self._sweeps, self._lift_db = 0, 0.0
        none: FloatArray = np.zeros(0)
        self._tuning_hz = self._mean_db = self._count = self._ceiling_db = none
        self._guess_db = self._remembered_db = self._sag_db = self._fit_db = none
        self._seen_db = none
        """The ceiling that each bin gets when it is found free."""
        self._limit_db = none
        """The least of three ceilings: what was seen, what was guessed and what is remembered."""

    def memory(self) -> Memory:
        """Return the floor's part of a detector's memory."""
        if self._sweep is not None and self._is_estimated:
            seen_db = np.minimum(self._ceiling_db, self._remembered_db + self._sag_db)
            # A guess is handed on only where the floor was never in sight.
            seen_db = np.where(seen_db > self._limit_db + _FALL_DB, self._limit_db, seen_db)
            self._places.store(self._sweep, seen_db - self._drift_db, self._sag_db, self._bounds)
        return self._places.memory(self.rise_db)

    def under(self, sweep: Sweep, quiet_db: FloatArray, noise: Noise, regrid: Regrid) -> FloatArray:
        """Return the floor under a sweep, whose levels in its quietest frames are `quiet_db`."""
        if regrid.changed or self._sweep is None:
            self._move(sweep, quiet_db - noise.mean_db, noise, regrid)
        depth_db = self._mean_db - quiet_db + (noise.mean_db - _FALL_DB)
        if depth_db.max() > 0:
            needed = math.log(len(depth_db) / _FALSE_FALLS)
            # Noise has a long tail downwards, so no one bin may count for much.
            depth_db = depth_db.clip(max=noise.spread_db)
            variance = noise.spread_db**2 * noise.correlation * (1 + 1 / self._count)
            # It takes three bins, since an analyser may drop one or two.
            fell = convincing(np.minimum(2 * _FALL_DB * depth_db / variance, 0.4 * needed), needed)
            if fell.any():
                over_db = (quiet_db - noise.mean_db - self._fit_db)[fell]
                # One sweep's lowest bins would pass for dips among the well-averaged ones.
                over_db = over_db.clip(min(median(over_db), 0) - noise.spread_db / 2)
                self._mean_db[fell], self._count[fell] = self._fit_db[fell] + over_db, 1
                # A station that fades says nothing new, unless it was much of the span.
                if (wide := np.count_nonzero(fell) > len(fell) / 8) or median(over_db) < -1:
                    self._fit(sweep, noise, max(-median(over_db), 0), math.inf if wide else 0)
        return np.asarray(np.minimum(self._fit_db + self._lift_db, self._limit_db))

    def learn(self, sweep: Sweep, quiet_db: FloatArray, free: BoolArray, noise: Noise) -> None:
        """Take in a sweep that has been judged. Bins of NaN teach nothing."""
        self._sweeps += 1
        if self._sweeps > 1:
            change_db = quiet_db - noise.mean_db - self._mean_db
            # An emitter that was always there is averaged too, which sharpens its edges.
            taken = free | (change_db < (3 * noise.spread_db if self._is_estimated else np.inf))
            self._count = np.minimum(self._count + taken, _SWEEPS)
            self._mean_db += np.where(taken, change_db, 0) / self._count
            count = max(int(np.count_nonzero(free)), 1)
            shared_db = change_db[free].sum() / count - 3 * noise.spread_db / math.sqrt(count)
            self._lift_db = max(float(shared_db), _LIFT_KEPT * self._lift_db)
        step_db = _STEP_DB * max(noise.spread_db, 1)
        if self._sweeps in (2, 4, 8):
            self._fit(sweep, noise, 16 / self._sweeps * step_db, 16 / self._sweeps * step_db)
        elif self._sweeps % (_SWEEPS // 2) == 0:
            step_db -= min(median(self._mean_db - self._guess_db), 0)
            self._fit(sweep, noise, step_db, None)
        if self._is_estimated:
            np.minimum(self._ceiling_db, self._seen_db, out=self._ceiling_db, where=free)

    def _fit(self, sweep: Sweep, noise: Noise, fall_db: float, rise_db: float | None) -> None:
        """Fit the shape, within so much of the last guess, so that a doubtful one cannot flip.

        With no `rise_db`, that guess stays, and the shape only follows the receiver's drift.
        """
        mean_db, frequency_hz = self._mean_db, sweep.frequency_hz
        doubt_db = _DOUBT_SPREADS * noise.spread_db / np.sqrt(self._count)
        if self._measured is not None:
            over_db = mean_db - self._sag_db
            offset_db = line(frequency_hz, over_db, NoiseMeter.of(over_db))
            self._fit_db = self._sag_db + np.median(offset_db)
            return
        scatter = roughness(mean_db, self._bounds)
        self._sag_db = sag(mean_db, self._bounds, scatter)
        if (
            self._known_sag_db is not None
            and np.mean(mean_db - doubt_db > self._remembered_db + self._known_sag_db) > 0.1
        ):
            # An emitter may hide the sag, or mimic it.
            self._sag_db = self._known_sag_db
        gain_db = self._sag_db + lifts(mean_db - self._sag_db, self._bounds, scatter)
        if self._given_db is not None:
            self._fit_db = self._limit_db = self._given_db + gain_db
            return
        # The floor lies no higher than any three neighbours were seen to.
        seen_db = _beside(np.minimum, _beside(np.maximum, mean_db + doubt_db))
        self._ceiling_db = np.minimum(self._ceiling_db, seen_db + self._drift_db)
        limit_db = np.minimum(self._ceiling_db, self._remembered_db + self._sag_db)
        flat_db = mean_db - gain_db
        covered = flat_db - doubt_db > self._remembered_db
        flat_db[covered] = self._remembered_db[covered] - self._drift_db
        shape_db = gain_db + line(frequency_hz, flat_db, scatter, bool(self._sag_db.any()))
        if fall_db < math.inf:
            most_db = None if rise_db is None else self._guess_db + rise_db
            shape_db = shape_db.clip(self._guess_db - fall_db, most_db)
        self._fit_db = np.minimum(shape_db, seen_db)
        self._seen_db = np.maximum(self._fit_db, mean_db - doubt_db) + self._drift_db
        # More of the floor in sight may correct a guess, but never what was seen.
        self._guess_db = self._guess_db if rise_db is None else self._fit_db
        self._limit_db = np.minimum(limit_db, self._guess_db + self._drift_db)

    def _move(self, sweep: Sweep, level_db: FloatArray, noise: Noise, regrid: Regrid) -> None:
        """Go over to new bins, with all that is known of their frequencies."""
        self.memory()
        self._sweep, frequency_hz = None, sweep.frequency_hz
        hop = np.zeros(len(level_db), dtype=int) if sweep.hop is None else sweep.hop
        first = np.flatnonzero(np.diff(hop, prepend=hop[0] - 1))
        tuning_hz = np.repeat(frequency_hz[first], np.diff(first, append=len(hop)))
        # A bin's own past holds only while it keeps its place in its tuning.
        kept = np.abs(regrid.carry(self._tuning_hz, np.inf) - tuning_hz) < sweep.bin_width_hz / 2
        kept |= regrid.found & (sweep.hop is None)
        self._tuning_hz = tuning_hz
        self._bounds = first[:0] if sweep.hop is None else np.append(first, len(hop))
        self._known_sag_db = self._places.sag(self._bounds, self._receiver)
        self._mean_db = np.where(kept, regrid.carry(self._mean_db, 0), level_db)
        self._count = np.where(kept, regrid.carry(self._count, 0), 1)
        self._ceiling_db = np.where(kept, regrid.carry(self._limit_db, 0), np.inf)
        self._remembered_db = np.full(len(hop), np.inf)
        self._guess_db, self._sweeps = self._mean_db, 0
        if self._measured is not None:
            self._tuning_hz = np.full(len(hop), np.nan)
            self._sag_db = self._measured.floor_db[self._measured.bins_of(sweep)]
            self._limit_db = self._sag_db + self._drift_db
        self._fit(sweep, noise, math.inf, math.inf)
        if self._measured is not None and not self._gain_is_known:
            if (below_db := float(self._sag_db[0] - self._fit_db[0])) > _LOWER_GAIN_DB:
                cause = f"the sweep lies {below_db:.0f} dB below it, so the gain was higher then"
                raise self._measured.misfit(cause)
            self._gain_is_known = True
        elif self._is_estimated and self._places:
            sag_db = self._sag_db if self._known_sag_db is None else self._known_sag_db
            now_db = level_db + noise.mean_db - sag_db
            lowest_db = self._places.recall(sweep, now_db, noise, self._receiver, self.rise_db)
            self._remembered_db = lowest_db + self._drift_db
            self._fit(sweep, noise, math.inf, math.inf)
        self._places.scale = self._receiver, float(sweep.bin_width_hz[len(hop) // 2])
        self._sweep = sweep


def _beside(choose: np.ufunc, values: FloatArray) -> FloatArray:
    """Return the greatest or the least of each value and its two neighbours."""
    chosen = values.copy()
    choose(chosen[1:], values[:-1], out=chosen[1:])
    choose(chosen[:-1], values[1:], out=chosen[:-1])
    return chosen
