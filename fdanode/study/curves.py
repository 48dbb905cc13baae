"""A study of scenes for people: detection and harm against each setting, for every policy."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..formats.spreadsheet import cell
from ..plots.figure import new_figure
from ..plots.page import image, render_page, table, tag, tags
from ..replay.report import POLICY_COLOURS
from ..replay.table import POLICY_NAMES
from ..trials.figures import RADAR, PolicyFigures
from ..trials.report import percent_with_errors
from ..trials.words import IN_A_SENTENCE, TIE, own_policy, percent
from .grid import describe, spell
from .report import failure_list, setting_cells
from .results import FORMAT_VERSION, Outcome

_SHOWN = {
    "detection_probability": "Targets detected (%)",
    "hit_share": "Bursts hit, of the worst-hit neighbour (%)",
    "muted_share": "Time muted (%)",
}
_LISTED = {
    "neighbours": ("hit_share", "mean_inr_db", "worst_inr_db"),
    "targets": ("detection_probability",),
}


@dataclass(frozen=True, eq=False)
class _Point:
    """One policy in one run. Among several scenes, the scene is one of the `settings`."""

    settings: Mapping[str, object]
    policy: str
    figures: PolicyFigures
    own: bool

    def percent(self, name: str) -> tuple[float, list[float]]:
        figures = self.figures.worst_off if name == "hit_share" else self.figures
        return percent_with_errors(figures, name, np.nan)


def curves_csv(outcomes: Sequence[Outcome]) -> str:
    """Return a row for each run and policy, with the ends of each interval beside its figure."""
    rows: list[dict[str, object]] = []
    for outcome in outcomes:
        named = {"log": cell(outcome.run.log), **setting_cells(outcome.run)}
        if outcome.summary is None:
            rows.append({**named, "error": cell(outcome.error)})
            continue
        for policy, record in outcome.summary["policies"].items():
            row: dict[str, object] = {**named, "policy": policy}
            parts = [("", record, tuple(RADAR))]
            for kind, names in _LISTED.items():
                parts += [(f"{kind}.{at}.", each, names) for at, each in enumerate(record[kind])]
            for prefix, part, names in parts:
                for name in names:
                    row[prefix + name] = cell(part[name])
                    unknown = (None, None) if outcome.run.config.trial.seeds > 1 else ()
                    for end, value in enumerate(part["intervals"].get(name, unknown)):
                        row[f"{prefix}{name}.{('low', 'high')[end]}"] = cell(value)
            rows.append(row)
    columns = dict.fromkeys(name for row in rows for name in row if name != "error")
    text = io.StringIO()
    writer = csv.DictWriter(text, [*columns, "error", "format_version"])
    writer.writeheader()
    writer.writerows({**row, "format_version": FORMAT_VERSION} for row in rows)
    return text.getvalue()


def curves_verdict(outcomes: Sequence[Outcome]) -> str:
    """Say between what the detections and the harm of the node's own policy range."""
    points = [point for point in _points(outcomes) if point.own]
    if len(points) < 2:
        alone = [outcome.summary["verdict"] for outcome in outcomes if outcome.summary]
        return str(alone[0]) if alone else "No run has finished."
    ranges = []
    for name, verb, noun in (
        ("detection_probability", "detected", "the targets"),
        ("hit_share", "hit", "the worst-hit neighbour's bursts"),
    ):
        shares = {each: each.percent(name)[0] / 100 for each in points}
        if known := sorted((each for each in points if shares[each] >= 0), key=shares.__getitem__):
            if shares[known[-1]] - shares[known[0]] <= TIE:
                ranges.append(f"{verb} about {percent(shares[known[-1]])} of {noun} in every run")
            else:
                least, most = (_extreme(shares, shares[each]) for each in (known[0], known[-1]))
                ranges.append(f"{verb} from {least} to {most} of {noun}")
    if not ranges:
        return "The scenes had no target and no neighbour on air, so there is nothing to judge."
    return f"{IN_A_SENTENCE[points[0].policy].capitalize()} {', and '.join(ranges)}."


def curves_table(outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Return the headings, and a row for each run with the figures of the node's own policy."""
    points = [point for point in _points(outcomes) if point.own]
    rows = [[*(points[0].settings if points else ()), *_SHOWN.values()]]
    for point in points:
        rows.append([*map(spell, point.settings.values())])
        for value, (below, above) in map(point.percent, _SHOWN):
            within = f" ({value - below:.1f} to {value + above:.1f})" if below + above else ""
            rows[-1].append(f"{value:.1f}{within}" if value >= 0 else "–")
    return rows


def curves_page(outcomes: Sequence[Outcome]) -> str:
    """Return the self-contained page."""
    points, (headings, *rows) = list(_points(outcomes)), curves_table(outcomes)
    drawn = points and points[0].settings
    return render_page(
        Path(__file__).with_name("curves.html"),
        "study of scenes",
        f"A study of {len(outcomes)} trials",
        runs=len(outcomes),
        verdict=curves_verdict(outcomes),
        scenes=", ".join(dict.fromkeys(outcome.run.log for outcome in outcomes)),
        picture=image(_panels(points), "Detection and harm against each setting") if drawn else "",
        table=table(headings, (tag("tr", tags("td", row)) for row in rows)),
        failures=failure_list(outcomes),
    )


def _extreme(shares: Mapping[_Point, float], share: float) -> str:
    """Spell a share, with the settings that all runs near it have in common."""
    first, *others = (each.settings for each in shares if abs(shares[each] - share) <= TIE)
    common = {key: value for key, value in first.items() if all(o[key] == value for o in others)}
    return percent(share) + (f" ({describe(common)})" if common else "")


def _points(outcomes: Sequence[Outcome]) -> Iterator[_Point]:
    several = len({outcome.run.log for outcome in outcomes}) > 1
    for outcome in outcomes:
        settings = {**({"file": outcome.run.log} if several else {}), **outcome.run.settings}
        policies = outcome.summary["policies"] if outcome.summary else {}
        for name, record in policies.items():
            own = name == own_policy(policies)
            yield _Point(settings, name, PolicyFigures.of_record(record), own)


def _panels(points: Sequence[_Point]) -> Figure:
    keys = list(points[0].settings)
    shown = [name for name in _SHOWN if any(each.percent(name)[0] >= 0 for each in points)]
    figure = new_figure(max(3.6 * len(keys) + 1, 7), 2.9 * len(shown) + 0.6)
    panels = figure.subplots(len(shown), len(keys), sharex="col", sharey="row", squeeze=False)
    for row, name in zip(panels, shown, strict=True):
        for axes, key in zip(row, keys, strict=True):
            _curves(axes, points, key, name)
        row[0].set_ylabel(_SHOWN[name].replace(", ", ",\n"))
        row[0].set_ylim(-3, 103)
    for axes, key in zip(panels[-1], keys, strict=True):
        axes.set_xlabel(key, parse_math=False)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    figure.legend(named.values(), named, loc="outside upper center", ncols=4)
    return figure


def _curves(axes: Axes, points: Sequence[_Point], key: str, name: str) -> None:
    """Join the runs of a policy that differ only in `key`. Numbers get an axis that is to scale."""
    values = {spell(each.settings[key]): each.settings[key] for each in points}
    numbers = {text: value for text, value in values.items() if type(value) in (int, float)}
    places = np.array(list(numbers.values()) if numbers == values else range(len(values)), float)
    if numbers != values:
        axes.set_xticks(places, [text[:24] for text in values], parse_math=False)
    elif places.min() > 0 and places.max() >= 100 * places.min():
        axes.set_xscale("log")
    place, lines = dict(zip(values, places.tolist(), strict=True)), defaultdict(list)
    for point in sorted(points, key=lambda each: place[spell(each.settings[key])]):
        lines[point.policy, describe({**point.settings, key: None})].append(point)
    for (policy, _), line in lines.items():
        shares, errors = zip(*(point.percent(name) for point in line), strict=True)
        # Later policies are drawn thinner, so that one cannot hide another.
        size = 7 - 1.3 * list(POLICY_NAMES).index(policy)
        axes.errorbar(
            [place[spell(point.settings[key])] for point in line],
            shares,
            np.transpose(errors),
            color=POLICY_COLOURS[policy],
            label=POLICY_NAMES[policy],
            marker="o",
            markersize=size,
            linewidth=size / 3,
            elinewidth=0.6,
            capsize=size,
            zorder=10 - size,
        )
    axes.grid(alpha=0.3)
