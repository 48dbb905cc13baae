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
from msgspec.structs import replace
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray, median
from ..config.detector import DetectorSettings
from .bins import Regrid
from .measured import MeasuredFloor
from .memory import Memory, Receiver
from .noise import Noise
from .segments import convincing
from .shape import lifts, line, roughness, sag, tunings
from .values import Sweep

_SWEEPS = 32
"""How many the mean holds. The shape is fitted to 1, 2, 4 and 8, and then twice in so many."""
# A smaller fall is a wandering gain, which the mean follows.
_FALL_DB, _FALSE_FALLS = 3.0, 1e-5
_STEP_DB, _RIPPLE_DB = 0.5, 2.0
_DOUBT_SPREADS = 4
_LIFT_KEPT = 0.95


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
        self._receiver, self._measured, self._memory = receiver, measured, memory
        self._is_estimated = measured is None and settings.floor_db is None
        self.rise_db = memory.rise_db
        """How far an emitter over the whole span stands over the floor, or 0."""
        self._sweep: Sweep | None = None
        self._rows: IntArray = np.zeros((0, 0), dtype=int)
        self._sweeps, self._lift_db = 0, 0.0
        none: FloatArray = np.zeros(0)
        self._tuning_hz = self._mean_db = self._count = self._sag_db = self._fit_db = none
        self._guess_db = self._ceiling_db = none
        """The shape's guess, and the ceiling from what was seen, which alone is never corrected."""
        self._seen_db = none
        """The ceiling that each bin gets when it is found free."""

    def memory(self) -> Memory:
        """Return the floor's part of a detector's memory."""
        if self._sweep is not None and self._is_estimated:
            seen_db = self._ceiling_db - self._drift_db
            # A guess is handed on only where the floor was never in sight.
            seen_db = np.where(seen_db > self._guess_db + _FALL_DB, self._guess_db, seen_db)
            self._memory = self._memory.with_floor(self._sweep, seen_db, self._sag_db, self._rows)
        return replace(self._memory, rise_db=self.rise_db)

    def under(self, sweep: Sweep, quiet_db: FloatArray, noise: Noise) -> FloatArray:
        """Return the floor under a sweep, whose levels in its quietest frames are `quiet_db`."""
        level_db = quiet_db - noise.mean_db
        # Noise has a long tail downwards, so no one bin may count for much.
        depth_db = np.minimum(self._mean_db - level_db - _FALL_DB, noise.spread_db)
        if depth_db.max() > 0:
            needed = math.log(len(depth_db) / _FALSE_FALLS)
            variance = noise.spread_db**2 * noise.correlation * (1 + 1 / self._count)
            # It takes three bins, since an analyser may drop one or two.
            fell = convincing(np.minimum(2 * _FALL_DB * depth_db / variance, 0.4 * needed), needed)
            if fell.any():
                over_db = (level_db - self._fit_db)[fell]
                # One sweep's lowest bins would pass for dips among the well-averaged ones.
                over_db = over_db.clip(min(median(over_db), 0) - noise.spread_db / 2)
                self._mean_db[fell], self._count[fell] = self._fit_db[fell] + over_db, 1
                # A station that fades says nothing new, unless it was much of the span.
                if (wide := fell.mean() > 1 / 8) or median(over_db) < -1:
                    self._fit(sweep, noise, max(-median(over_db), 0), math.inf if wide else 0)
        limit_db = np.minimum(self._ceiling_db, self._guess_db + self._drift_db)
        return np.asarray(np.minimum(self._fit_db + self._lift_db, limit_db))

    def learn(self, sweep: Sweep, quiet_db: FloatArray, free: BoolArray, noise: Noise) -> None:
        """Take in a sweep that has been judged."""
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
            self._fit(sweep, noise, step_db - min(median(self._mean_db - self._guess_db), 0), None)
        if self._is_estimated:
            np.minimum(self._ceiling_db, self._seen_db, out=self._ceiling_db, where=free)

    def _fit(self, sweep: Sweep, noise: Noise, fall_db: float, rise_db: float | None) -> None:
        """Fit the shape, within so much of the last guess, so that a doubtful one cannot flip.

        With no `rise_db`, that guess stays, and the shape only follows the receiver's drift.
        """
        mean_db, frequency_hz, rows = self._mean_db, sweep.frequency_hz, self._rows
        if self._measured is not None:
            over_db = mean_db - self._guess_db
            self._fit_db = self._guess_db + median(line(frequency_hz, over_db, roughness(over_db)))
            return
        doubt_db = _DOUBT_SPREADS * noise.spread_db / np.sqrt(self._count)
        # Scatter that neither noise nor a receiver's ripple explains is a crowd of signals.
        most_db = max(noise.averaged(1.5 / median(self._count)).spread_db, _RIPPLE_DB)
        scatter = roughness(mean_db, rows, most_db)
        # An emitter over a floor that was seen must neither hide its shape nor mimic another.
        covered = mean_db - doubt_db > self._ceiling_db
        level_db = np.where(covered, self._ceiling_db - self._drift_db, mean_db)
        self._sag_db = sag(level_db, rows, scatter)
        gain_db = self._sag_db + lifts(level_db - self._sag_db, rows, scatter)
        if self._given_db is not None:
            self._fit_db = self._given_db + gain_db
            self._guess_db = self._fit_db - self._drift_db
            return
        shape_db = gain_db + line(frequency_hz, level_db - gain_db, scatter)
        if fall_db < math.inf:
            highest_db = None if rise_db is None else self._guess_db + rise_db
            shape_db = shape_db.clip(self._guess_db - fall_db, highest_db)
        # The floor lies no higher than any three neighbours were seen to.
        seen_db = ndimage.grey_closing(mean_db + doubt_db, 3)
        self._ceiling_db = np.minimum(self._ceiling_db, seen_db + self._drift_db)
        self._fit_db = np.minimum(shape_db, seen_db)
        self._seen_db = np.maximum(self._fit_db, mean_db - doubt_db) + self._drift_db
        self._guess_db = self._guess_db if rise_db is None else self._fit_db

    def move(self, sweep: Sweep, quiet_db: FloatArray, noise: Noise, regrid: Regrid) -> None:
        """Go over to new bins, with all that is known of their frequencies."""
        memory, level_db = self.memory(), quiet_db - noise.mean_db
        limit_db = np.minimum(self._ceiling_db, self._guess_db + self._drift_db)
        if self._measured is not None:
            self._guess_db = self._measured.under(sweep, None if self._sweep else level_db)
        self._rows, tuning_hz = tunings(sweep)
        # A bin's own past holds only while it keeps its place in its tuning.
        kept = np.abs(regrid.carry(self._tuning_hz, np.inf) - tuning_hz) < sweep.bin_width_hz / 2
        self._mean_db = np.where(kept, regrid.carry(self._mean_db, 0), level_db)
        self._count = np.where(kept, regrid.carry(self._count, 0), 1)
        self._ceiling_db = np.where(kept & self._is_estimated, regrid.carry(limit_db, 0), np.inf)
        if self._is_estimated and memory.floor:
            sag_db = memory.sag_of(len(kept), self._rows, self._receiver)
            if sag_db is None:
                sag_db = sag(level_db, self._rows, roughness(level_db, self._rows))
            memory, lowest_db = memory.recalled(sweep, quiet_db - sag_db, noise, self._receiver)
            self._ceiling_db = np.minimum(self._ceiling_db, lowest_db + sag_db + self._drift_db)
        self._fit(sweep, noise, math.inf, math.inf)
        self._memory = replace(memory, receiver=self._receiver, bin_hz=sweep.bin_hz)
        self._sweep, self._sweeps, self._tuning_hz = sweep, 0, tuning_hz
