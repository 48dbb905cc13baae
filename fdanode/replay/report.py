"""A replay as one self-contained HTML page."""

from itertools import starmap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..arrays import FloatArray
from ..config.schema import Config
from ..plots.figure import new_figure
from ..plots.page import image, labelled_row, render_page, table, tags
from ..units import frequency_unit, spell_band
from .table import POLICY_NAMES, policy_headings, summary_rows
from .tally import ReplayTally
from .timelines import COLUMNS, Timelines
from .verdict import verdict

POLICY_COLOURS = {
    "fixed": "#7f7f7f",
    "widest_clear": "#e08a00",
    "joint": "#0b6bcb",
    "custom": "#1a8a4a",
}


def report_page(
    name: str, config: Config, tally: ReplayTally, lines: Timelines, notes: list[str]
) -> str:
    """Return the page for the log called `name`."""
    summaries, array = tally.summaries(), config.array
    mutes = [
        f"{POLICY_NAMES[policy]}, last mute: {summary.mute_reason}"
        for policy, summary in summaries.items()
        if summary.mute_reason
    ]
    return render_page(
        Path(__file__).with_name("report.html"),
        "replay",
        f"Replay of {name}",
        verdict=tags("p", verdict(summaries, tally.sweeps)),
        setting=f"{tally.sweeps} sweeps over {tally.end_s - tally.start_s:.1f} s. The radar covers "
        f"{spell_band(*array.span_hz)} with {array.transmitters} transmitters and "
        f"{array.receivers} receivers, and holds occupied bands "
        f"{config.planner.depth_db:g} dB down.",
        notes=tags("li", (*notes, *tally.warnings, *mutes)),
        table=table(policy_headings(summaries), starmap(labelled_row, summary_rows(summaries))),
        waterfall=image(_waterfalls(config, lines), "The sensed and the sent spectrum over time"),
        timelines=image(_timelines(lines, list(summaries)), "Each policy's figures over time"),
    )


def _time_edges(lines: Timelines) -> FloatArray:
    times = np.array(lines.times_s)
    last_s = np.median(np.diff(times)) if times.size > 1 else 0
    return np.append(times, times[-1] + (last_s or 1))


def _waterfalls(config: Config, lines: Timelines) -> Figure:
    figure = new_figure(11, 8.4)
    above, middle, below = figure.subplots(3, sharex=True, sharey=True)
    unit = frequency_unit(config.array.span_hz[1])
    times, edges = _time_edges(lines), np.linspace(*config.array.span_hz, COLUMNS + 1) / unit.size
    sensed = lines.timeline("sensed").T
    finite = sensed[np.isfinite(sensed)]
    low, high = (np.percentile(finite, 1), finite.max()) if finite.size else (0, 1)
    high = max(high, low + 10)
    mesh = above.pcolormesh(times, edges, np.minimum(sensed, high), vmin=low, vmax=high)
    figure.colorbar(mesh, ax=above, label="Level (dB, the log's scale)", pad=0.01)
    above.set_title("Sensed (grey where unobserved)", loc="left")
    occupied = np.where(np.isnan(sensed), np.nan, lines.timeline("occupied").T)
    shades = ListedColormap(["white", "#d62728"])
    middle.pcolormesh(times, edges, occupied, cmap=shades, vmin=0, vmax=1)
    middle.set_title("Found occupied (red)", loc="left")
    radiated = lines.timeline("radiated").T
    mesh = below.pcolormesh(times, edges, radiated, cmap="magma", vmin=-35, vmax=10)
    figure.colorbar(mesh, ax=below, label="Over an even spectrum (dB)", pad=0.01)
    below.set_title("Transmitted by the node (grey while muted)", loc="left")
    below.set_xlabel("Time in the log (s)")
    for axes in (above, middle, below):
        axes.set_facecolor("0.8")
        axes.set_ylabel(unit.label("Frequency"))
        axes.ticklabel_format(useOffset=False, style="plain")
    return figure


def _timelines(lines: Timelines, policies: list[str]) -> Figure:
    figure = new_figure(11, 10)
    panels: list[Axes] = list(figure.subplots(6, sharex=True, height_ratios=(*[3] * 5, 1.3)))
    times = _time_edges(lines)
    for row, policy in enumerate(policies):
        colour = POLICY_COLOURS[policy]
        loss, spill, onset, *lobes, muted = lines.timeline(policy).T
        spills = [10 * np.log10(np.where(share > 0, share, np.nan)) for share in (spill, onset)]
        for axes, values in zip(panels, (-loss, *spills, *lobes), strict=False):
            held = np.append(values, values[-1])
            axes.step(times, held, where="post", color=colour, label=POLICY_NAMES[policy])
        spans = list(zip(times[:-1][muted > 0], np.diff(times)[muted > 0], strict=True))
        panels[-1].broken_barh(spans, (row + 0.1, 0.8), color=colour)
    labels = ("SINR (dB)", "Spill after\nreacting (dB)", "Spill before\nreacting (dB)")
    others = ("Range\nresolution (m)", "Range\nsidelobe (dB)", "Muted")
    for axes, label in zip(panels, (*labels, *others), strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
        axes.ticklabel_format(useOffset=False, style="plain")
    panels[3].set_ylim(bottom=0)
    panels[-1].set(xlabel="Time in the log (s)", xlim=(times[0], times[-1]), yticks=[])
    panels[-1].set_ylim(0, len(policies))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
