"""Summing a replay up in memory that does not grow with the log."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..model.bands import energy_density
from ..model.scenario import Array
from ..sensing.picture import peak_row, touched
from .engine import Score, Step

COLUMNS = 480

_MOST_ROWS = 600
_MOST_NOTES = 8
_AVERAGED = ("sinr_db", "range_resolution_m", "peak_sidelobe_db", "integrated_sidelobe_db")


@dataclass(frozen=True)
class PolicySummary:
    """Means are over the sweeps on air, and None if there were none or, in dB, nothing spilled."""

    sinr_db: float | None
    worst_sinr_db: float | None
    spill_db: float | None
    onset_spill_db: float | None
    worst_onset_spill_db: float | None
    range_resolution_m: float | None
    peak_sidelobe_db: float | None
    integrated_sidelobe_db: float | None
    muted_s: float
    muted_sweeps: int
    redesigns: int
    """Designs after the first."""
    mute_reason: str | None
    """The reason for the last mute."""


class _PolicyTally:
    def __init__(self) -> None:
        self.sums: Counter[str] = Counter()
        self._totals = dict.fromkeys((*_AVERAGED, "spill", "onset_spill", "muted_s"), 0.0)
        self._worst_sinr_db, self._worst_onset = math.inf, 0.0
        self._last: Score | None = None
        self._mute_reason: str | None = None

    def add(self, score: Score, elapsed_s: float) -> None:
        if self._last is not None:
            self._totals["muted_s"] += elapsed_s * (self._last.sinr_db is None)
        self._last = score
        self.sums["designs"] += score.redesigned
        self.sums["onsets"] += score.onset_spill > 0
        self._totals["onset_spill"] += score.onset_spill
        self._worst_onset = max(self._worst_onset, score.onset_spill)
        if score.sinr_db is None:
            self.sums["muted"] += 1
            self._mute_reason = score.mute_reason
            return
        self.sums["on_air"] += 1
        self._worst_sinr_db = min(self._worst_sinr_db, score.sinr_db)
        for name in (*_AVERAGED, "spill"):
            self._totals[name] += getattr(score, name)

    def summary(self) -> PolicySummary:
        on_air, totals = self.sums["on_air"], self._totals
        return PolicySummary(
            **{name: totals[name] / on_air if on_air else None for name in _AVERAGED},
            worst_sinr_db=self._worst_sinr_db if on_air else None,
            spill_db=_decibels(totals["spill"] / max(on_air, 1)),
            onset_spill_db=_decibels(totals["onset_spill"] / max(self.sums["onsets"], 1)),
            worst_onset_spill_db=_decibels(self._worst_onset),
            muted_s=totals["muted_s"],
            muted_sweeps=self.sums["muted"],
            redesigns=max(self.sums["designs"] - 1, 0),
            mute_reason=self._mute_reason,
        )


class Tally:
    """Totals for each policy, and timelines that halve their resolution when they fill up.

    Where sweeps share a row it keeps the worst of them: the highest level, spill and resolution,
    and the lowest SINR.
    """

    def __init__(self, array: Array) -> None:
        self.sweeps = 0
        self.start_s = self.end_s = 0.0
        self.warnings: list[str] = []
        self.times_s: list[float] = []
        self._edges_hz = np.linspace(*array.span_hz, COLUMNS + 1)
        self._policies: dict[str, _PolicyTally] = {}
        self._rows: list[dict[str, FloatArray]] = []
        self._stride = 1

    def add(self, step: Step) -> None:
        time_s = step.sweep.time_s
        if not self.sweeps:
            self.start_s = self.end_s = time_s
        for name, score in step.scores.items():
            self._policies.setdefault(name, _PolicyTally()).add(score, time_s - self.end_s)
        for warning in step.occupancy.warnings:
            if warning not in self.warnings and len(self.warnings) < _MOST_NOTES:
                self.warnings.append(warning)
        if self.sweeps % self._stride == 0 and len(self._rows) == _MOST_ROWS:
            self._rows = list(map(_worse, self._rows[::2], self._rows[1::2]))
            self.times_s, self._stride = self.times_s[::2], 2 * self._stride
        if self.sweeps % self._stride == 0:
            self._rows.append(self._row(step))
            self.times_s.append(time_s)
        else:
            self._rows[-1] = _worse(self._rows[-1], self._row(step))
        self.sweeps, self.end_s = self.sweeps + 1, time_s

    def summaries(self) -> dict[str, PolicySummary]:
        return {name: tally.summary() for name, tally in self._policies.items()}

    def timeline(self, name: str) -> FloatArray:
        """Return `sensed`, `occupied`, `radiated`, or a policy's figures, with a row for each time.

        A policy's figures are its SINR negated, spill, onset spill, resolution and 1 if muted.
        """
        return np.array([row[name] for row in self._rows])

    def _row(self, step: Step) -> dict[str, FloatArray]:
        occupied = touched(step.occupancy.bands, self._edges_hz).astype(float)
        radiated = np.full(COLUMNS, np.nan)
        if design := step.designs["joint"]:
            cells = -(-2 * design.waveforms.shape[1] // COLUMNS)
            density = energy_density(design, cells * COLUMNS).reshape(COLUMNS, -1).mean(axis=1)
            radiated = 10 * np.log10(np.maximum(density, 1e-10))
        sensed = peak_row(step.sweep, self._edges_hz)
        row = {"sensed": sensed, "occupied": occupied, "radiated": radiated}
        for name, score in step.scores.items():
            loss = None if score.sinr_db is None else -score.sinr_db
            figures = (loss, score.spill, score.onset_spill, score.range_resolution_m, loss is None)
            row[name] = np.array(figures, dtype=float)
        return row


def _worse(first: dict[str, FloatArray], second: dict[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: np.fmax(first[name], second[name]) for name in first}


def _decibels(share: float) -> float | None:
    return 10 * math.log10(share) if share > 0 else None
