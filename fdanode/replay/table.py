"""A replay's figures as tables: a row for each sweep and policy, and the summary for people."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import TextIO

from ..formats.spreadsheet import cell
from .engine import Score, Step
from .tally import PolicySummary

CSV_VERSION = 1
POLICY_NAMES = {
    "fixed": "No adaptation",
    "widest_clear": "Widest clear band",
    "joint": "Joint design",
    "custom": "Your plug-in",
}

_VERSION_COLUMN = 10
_SUMMARY_ROWS = (
    ("SINR, mean (dB)", "sinr_db", ".2f"),
    ("SINR, worst (dB)", "worst_sinr_db", ".2f"),
    ("Spill after reacting, mean (dB)", "spill_db", ".1f"),
    ("Spill before reacting, mean (dB)", "onset_spill_db", ".1f"),
    ("Spill before reacting, worst (dB)", "worst_onset_spill_db", ".1f"),
    ("Range resolution (m)", "range_resolution_m", ".1f"),
    ("Peak sidelobe (dB)", "peak_sidelobe_db", ".1f"),
    ("Integrated sidelobes (dB)", "integrated_sidelobe_db", ".1f"),
    ("Range sidelobe through MVDR (dB)", "range_sidelobe_db", ".1f"),
    ("Mainlobe width through MVDR (m)", "mainlobe_width_m", ".1f"),
    ("Time muted (s)", "muted_s", ".1f"),
    ("Sweeps muted", "muted_sweeps", "d"),
    ("Redesigns", "redesigns", "d"),
)


class StepWriter:
    """Streams steps to CSV."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file)
        names = [field.name for field in fields(Score)]
        self._writer.writerow(_with_version(["time_s", "policy", *names], "format_version"))

    def write(self, step: Step) -> None:
        for policy, score in step.scores.items():
            cells = [f"{step.occupancy.time_s:.3f}", policy, *map(cell, asdict(score).values())]
            self._writer.writerow(_with_version(cells, str(CSV_VERSION)))


def policy_headings(policies: Iterable[str]) -> list[str]:
    """Return the headings of a table with a column of labels, and then one for each policy."""
    return ["", *(POLICY_NAMES[name] for name in policies)]


def summary_rows(summaries: Mapping[str, PolicySummary]) -> list[list[str]]:
    """Return a label and a cell for each policy, figure by figure."""
    rows = []
    for label, name, form in _SUMMARY_ROWS:
        values = (getattr(summary, name) for summary in summaries.values())
        rows.append([label, *("–" if value is None else format(value, form) for value in values)])
    return rows


def _with_version(cells: list[str], version: str) -> list[str]:
    """New columns follow the version's, so that every column keeps its place."""
    return [*cells[:_VERSION_COLUMN], version, *cells[_VERSION_COLUMN:]]
