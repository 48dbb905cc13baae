"""A trial as one self-contained HTML page."""

from collections.abc import Mapping
from itertools import starmap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..config.schema import Config
from ..plots.figure import decibels, new_figure
from ..plots.page import image, labelled_row, render_page, table, tags
from ..replay.report import POLICY_COLOURS
from ..replay.table import POLICY_NAMES, policy_headings
from ..units import frequency_unit, time_unit
from .figures import NeighbourFigures, PolicyFigures, TrialResult
from .loop import Totals
from .words import remarks, setting, table_rows

_MARKERS = {"fixed": "s", "widest_clear": "D", "joint": "o", "custom": "^"}
_SPARED, _HIT = "#41b6c4", "#e31a1c"
_MOST_NEIGHBOURS_DRAWN = 12


def trial_page(config: Config, result: TrialResult, first_seed: Mapping[str, Totals]) -> str:
    """Return the page. The totals of `first_seed` have their waterfalls."""
    return render_page(
        Path(__file__).with_name("report.html"),
        "trial",
        "A trial",
        verdict=result.verdict,
        setting=setting(config),
        notes=tags("li", remarks(config, result)),
        trade=image(_trade(result.policies), "Each policy's detections and its hits on neighbours"),
        waterfalls=image(_waterfalls(config, first_seed), "Each policy's spectrum over time"),
        table=table(policy_headings(result.policies), starmap(labelled_row, table_rows(result))),
    )


def percent_with_errors(
    figures: PolicyFigures | NeighbourFigures | None, name: str, missing: float = 0
) -> tuple[float, list[float]]:
    """Return a share in per cent, and how far its interval reaches below and above it."""
    if figures is None or (share := getattr(figures, name)) is None:
        return missing, [0, 0]
    low, high = figures.intervals.get(name, (share, share))
    return 100 * share, [100 * max(share - low, 0), 100 * max(high - share, 0)]


def _mark(axes: Axes, name: str, figures: PolicyFigures, size: float) -> None:
    """Mark one policy's detections against the hits on the neighbour that is worst off."""
    x, across = percent_with_errors(figures.worst_off, "hit_share")
    y, up = percent_with_errors(figures, "detection_probability")
    colour, label = POLICY_COLOURS[name], POLICY_NAMES[name]
    axes.errorbar(
        x, y, np.c_[up], np.c_[across], _MARKERS[name], ms=size, color=colour, label=label
    )


def _trade(policies: Mapping[str, PolicyFigures]) -> Figure:
    figure = new_figure(11, 4.4)
    left, right = figure.subplots(1, 2)
    everyone = list(zip(*(each.neighbours for each in policies.values()), strict=True))
    everyone.sort(key=lambda each: -(each[-1].hit_share or 0))
    drawn, height = everyone[:_MOST_NEIGHBOURS_DRAWN], 0.8 / len(policies)
    for at, (name, figures) in enumerate(policies.items()):
        # Later marks are smaller, so that one cannot hide another.
        _mark(left, name, figures, 13 - 2 * at)
        for row, neighbours in enumerate(drawn):
            share, errors = percent_with_errors(neighbours[at], "hit_share")
            place = row - 0.4 + (at + 0.5) * height
            bar = right.barh(place, share, height, xerr=np.c_[errors], color=POLICY_COLOURS[name])
            label = f"{share:.1f}" if neighbours[at].bursts else "never on"
            right.bar_label(bar, [label], padding=3, fontsize="x-small")
    left.set(xlim=(-4, 104), ylim=(-4, 104), ylabel="Targets detected (%)")
    left.set_xlabel("Bursts hit, of the worst-hit neighbour (%)")
    left.set_title("Detection against harm: the upper left is best", loc="left")
    left.grid(alpha=0.3)
    right.set_yticks(range(len(drawn)), [each[0].name for each in drawn], parse_math=False)
    right.set(xlim=(0, 110), ylim=(max(len(drawn), 1) - 0.5, -0.5), xlabel="Bursts hit (%)")
    right.set_title("Each neighbour" if drawn else "The scene has no neighbours", loc="left")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _waterfalls(config: Config, seed: Mapping[str, Totals]) -> Figure:
    figure = new_figure(11, 2.6 * len(seed) + 0.8)
    panels = figure.subplots(len(seed), sharex=True, sharey=True)
    (low_hz, high_hz), duration_s = config.array.span_hz, config.trial.duration_s
    hertz, seconds = frequency_unit(high_hz), time_unit(duration_s)
    extent = 0, duration_s / seconds.size, low_hz / hertz.size, high_hz / hertz.size
    placed = {"extent": extent, "origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    for axes, (name, totals) in zip(panels, seed.items(), strict=True):
        rows = totals.waterfall
        assert rows is not None
        shown = axes.imshow(decibels(rows.density).T, cmap="Greys", vmin=-30, vmax=20, **placed)
        marks = np.ma.masked_array(rows.hit, ~rows.busy).T
        axes.imshow(marks, cmap=ListedColormap([_SPARED, _HIT]), vmin=0, vmax=1, **placed)
        axes.set_title(POLICY_NAMES[name], loc="left")
        axes.set_ylabel(hertz.label("Frequency"))
        axes.ticklabel_format(useOffset=False, style="plain")
    panels[-1].set_xlabel(seconds.label("Time"))
    label = "The radar, over an even spectrum (dB)"
    figure.colorbar(shown, ax=panels, label=label, pad=0.01, shrink=0.5)
    keys = [Patch(color=_SPARED, label="A neighbour is on"), Patch(color=_HIT, label="It is hit")]
    figure.legend(handles=keys, loc="outside upper center", ncols=2)
    return figure
