"""A study as a CSV with a row for each run, and as one self-contained page."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..formats.spreadsheet import cell
from ..plots.figure import new_figure
from ..plots.page import image, render_page, table, tag, tags
from ..replay.tally import PolicySummary
from .grid import Run, describe, spell
from .ranking import FIGURES, Choice, own_figures, rank, verdict
from .results import FORMAT_VERSION, Outcome

CSV_START = "log,"
_HEADINGS = (*(measure.label for measure in FIGURES.values()), "Tied with")
PAGE_MARK = '<meta name="generator" content="fdanode study'


def study_csv(outcomes: Sequence[Outcome]) -> str:
    """Return the node's summary of each run, and whether its settings are unbeaten."""
    by_log = defaultdict(list)
    for outcome in outcomes:
        by_log[outcome.run.log].append(outcome)
    in_log, in_all = {log: rank(group) for log, group in by_log.items()}, rank(outcomes)
    whole, joint = ("sweeps", "duration_s", "low_hz", "high_hz"), fields(PolicySummary)
    marks = ("unbeaten", "unbeaten_in_all_logs")
    keys = list(map(cell, outcomes[0].run.settings))
    text = io.StringIO()
    columns = ["log", *keys, *marks, *whole, *(each.name for each in joint), "error"]
    writer = csv.DictWriter(text, [*columns, "format_version"])
    writer.writeheader()
    for outcome in outcomes:
        run, summary = outcome.run, outcome.summary
        row = {"log": cell(run.log), "error": cell(outcome.error), "format_version": FORMAT_VERSION}
        row |= setting_cells(run)
        for mark, choices in zip(marks, (in_log[run.log], in_all), strict=True):
            choice = choices.get(describe(run.settings))
            row[mark] = int(choice.unbeaten) if choice else ""
        if summary:
            row |= {name: f"{summary[name]:.12g}" for name in whole}
            row |= {name: cell(value) for name, value in own_figures(summary).items()}
        writer.writerow(row)
    return text.getvalue()


def study_page(outcomes: Sequence[Outcome]) -> str:
    """Return the page, whose figures are pooled over the logs."""
    ranked, keys = rank(outcomes), list(outcomes[0].run.settings)
    choices = list(ranked.values())
    rows = (
        tag("tr", tags("td", _choice_cells(each)), class_="unbeaten" if each.unbeaten else "beaten")
        for each in choices
    )
    drawn = choices and keys
    return render_page(
        Path(__file__).with_name("report.html"),
        "study",
        f"A study of {len(outcomes)} runs",
        logs=", ".join(dict.fromkeys(outcome.run.log for outcome in outcomes)),
        verdict=verdict(ranked),
        picture=image(_panels(choices, keys), "Each figure against each setting") if drawn else "",
        table=table(("", *keys, *_HEADINGS), rows),
        failures=failure_list(outcomes),
    )


def study_verdict(outcomes: Sequence[Outcome]) -> str:
    return verdict(rank(outcomes))


def study_table(outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Return the headings, and a row for each combination of settings."""
    headings = ["", *outcomes[0].run.settings, *_HEADINGS]
    return [headings, *map(_choice_cells, rank(outcomes).values())]


def setting_cells(run: Run) -> dict[str, str]:
    """Return a run's settings for a spreadsheet, under their columns' names."""
    return {
        cell(key): spell(value) if isinstance(value, int | float) else cell(spell(value))
        for key, value in run.settings.items()
    }


def failure_list(outcomes: Sequence[Outcome]) -> str:
    """Return the part of a page that lists the runs that failed, if any did."""
    failures = [f"{each.run}: {each.error}" for each in outcomes if each.error]
    if not failures:
        return ""
    return tag("section", tag("h2", "Runs that failed"), tag("ul", tags("li", failures)))


def _choice_cells(choice: Choice) -> list[str]:
    """Return a mark if it is unbeaten, its settings, its figures and its ties."""
    figures = ("–" if value is None else f"{value:.2f}" for value in choice.figures.values())
    ties = "; ".join(choice.ties) if len(choice.ties) < 3 else f"{len(choice.ties)} others"
    return ["★" if choice.unbeaten else "", *map(spell, choice.settings.values()), *figures, ties]


def _panels(choices: Sequence[Choice], keys: Sequence[str]) -> Figure:
    figure = new_figure(max(3.2 * len(keys) + 1, 7), 10.5)
    panels = figure.subplots(len(FIGURES), len(keys), sharex="col", sharey="row", squeeze=False)
    for column, key in enumerate(keys):
        names = list(dict.fromkeys(spell(choice.settings[key]) for choice in choices))
        lines = defaultdict(list)
        for choice in choices:
            lines[describe({**choice.settings, key: None})].append(choice)
        for axes, name in zip(panels[:, column], FIGURES, strict=True):
            for line in lines.values():
                x = np.array([names.index(spell(choice.settings[key])) for choice in line])
                y = np.array([choice.figures[name] for choice in line], dtype=float)
                best = np.array([choice.unbeaten for choice in line])
                axes.plot(x, y, "o-", color="0.65", linewidth=0.7, markersize=3)
                axes.plot(x[best], y[best], "*", color="#0b6bcb", markersize=10, zorder=3)
            axes.grid(alpha=0.3)
            axes.ticklabel_format(axis="y", useOffset=False)
        panels[-1, column].set_xticks(range(len(names)), [n[:24] for n in names], parse_math=False)
        panels[-1, column].set_xlabel(key, parse_math=False)
        panels[-1, column].set_xlim(-0.3, len(names) - 0.7)
    for axes, measure in zip(panels[:, 0], FIGURES.values(), strict=True):
        axes.set_ylabel(measure.label)
        # A tie must not fill its panel, and so look like a difference.
        low, high = axes.get_ylim()
        room = max(0, 4 * measure.tie - (high - low)) / 2
        axes.set_ylim(low - room, high + room)
    return figure
