"""Summing a replay up in memory that does not grow with the log."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from ..model.scenario import Array
from .engine import PULSE_FIGURES, Score, Step

_MOST_NOTES = 8
_AVERAGED = ("sinr_db", *PULSE_FIGURES)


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
    range_sidelobe_db: float | None
    mainlobe_width_m: float | None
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


class ReplayTally:
    """Totals for each policy."""

    def __init__(self, array: Array) -> None:
        self.sweeps = 0
        self.start_s = self.end_s = 0.0
        self.warnings: list[str] = []
        self._span_hz = array.span_hz
        self._policies: dict[str, _PolicyTally] = {}

    def add(self, step: Step) -> None:
        time_s = step.occupancy.time_s
        if not self.sweeps:
            self.start_s = self.end_s = time_s
        for name, score in step.scores.items():
            self._policies.setdefault(name, _PolicyTally()).add(score, time_s - self.end_s)
        for warning in step.occupancy.warnings:
            if warning not in self.warnings and len(self.warnings) < _MOST_NOTES:
                self.warnings.append(warning)
        self.sweeps, self.end_s = self.sweeps + 1, time_s

    def summaries(self) -> dict[str, PolicySummary]:
        return {name: tally.summary() for name, tally in self._policies.items()}

    def record(self) -> dict[str, Any]:
        """Return the summary as `fdanode replay --json` prints it."""
        return {
            "sweeps": self.sweeps,
            "duration_s": self.end_s - self.start_s,
            "low_hz": self._span_hz[0],
            "high_hz": self._span_hz[1],
            "warnings": self.warnings,
            "policies": {name: asdict(summary) for name, summary in self.summaries().items()},
        }


def _decibels(share: float) -> float | None:
    return 10 * math.log10(share) if share > 0 else None
