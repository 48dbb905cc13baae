"""The pictures of a recording as one self-contained HTML page."""

from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import FloatArray
from ..config.schema import Config
from ..pipeline.values import Picture
from ..plots.figure import new_figure
from ..plots.page import Markup, image, labelled_row, render_page, table, tag, tags
from ..processing.values import BLINDED_DB, Detection, Image
from ..tracking.values import bearing_of
from ..units import Unit, frequency_unit, range_unit, spell_band, spell_speed
from .plan import PlanGrid, Thinned, Trails, place

_MOST_DETECTIONS = 20_000
_MOST_BLOCKS = 2000
_MOST_WARNINGS = 20
_DETECTION_COLOUR = "0.55"
_HEADINGS = "Track", "From (s)", "To (s)", "Range (m)", "Velocity (m/s)", "Bearing (°)", "SINR (dB)"


class Report:
    """Gathers pictures in a memory that does not grow with the recording."""

    def __init__(self, name: str, config: Config) -> None:
        self._name, self._config = name, config
        self._trails = Trails()
        self._detections: Thinned[Detection] = Thinned(_MOST_DETECTIONS)
        self._blocks: Thinned[tuple[float, float, float, float]] = Thinned(_MOST_BLOCKS)
        self._simulated = False
        self._warnings: Counter[str] = Counter()
        self._shown: tuple[tuple[int, bool], int, Picture] | None = None

    def add(self, picture: Picture) -> None:
        self._trails.add(picture.time_s, picture.tracks)
        for detection in picture.detections:
            self._detections.add(detection)
        for warning in picture.warnings:
            listed = warning in self._warnings or len(self._warnings) < _MOST_WARNINGS
            self._warnings[warning if listed else "other warnings"] += 1
        merit = len(picture.detections), picture.sent_share > 0
        if picture.survey and (self._shown is None or merit >= self._shown[0]):
            self._shown = merit, self._blocks.count, picture
        lost = picture.left_out_share, picture.sensitivity_loss_db
        self._blocks.add((picture.time_s, picture.sent_share, *lost))
        self._simulated |= picture.origin == "simulation"

    def page(self) -> str:
        array, blocks, stride = self._config.array, self._blocks.count, self._detections.stride
        notes = [
            f"In {count} of {blocks} blocks: {text}." for text, count in self._warnings.items()
        ]
        if stride > 1:
            notes.append(f"The plots show one detection in {stride}.")
        if self._trails.started > len(self._trails.trails):
            notes.append(f"Only the {len(self._trails.trails)} longest tracks are shown.")
        caption, maps = "No block could be searched.", ""
        if self._shown:
            _, number, picture = self._shown
            caption = (
                f"Block {number}, at {picture.time_s:.3f} s, is the last of those with the most "
                "detections."
            )
            maps = image(_maps(picture), "Range-Doppler map and interference")
        return render_page(
            Path(__file__).with_name("report.html"),
            "process",
            f"Radar picture of {self._name}" + " (simulated echoes)" * self._simulated,
            setting=f"Blocks: {blocks}. Detections: {self._detections.count}. Tracks: "
            f"{self._trails.started}. The radar covers {spell_band(*array.span_hz)} with "
            f"{array.transmitters} transmitters and {array.receivers} receivers.",
            notes=tags("li", notes),
            plan=image(self._plan(), "Plan view of the detections and the tracks' trails"),
            table=table(_HEADINGS, self._rows()),
            timelines=image(self._timelines(), "Range, velocity and bearing over time"),
            caption=caption,
            maps=maps,
        )

    def _rows(self) -> list[Markup]:
        rows = []
        for trail in sorted(self._trails.trails, key=lambda trail: trail.last.id):
            last = trail.last
            cells = (
                f"{trail.last_s - last.age_s:.2f}",
                f"{trail.last_s:.2f}",
                f"{last.range_m:.1f} ± {last.range_error_m:.1f}",
                f"{last.velocity_mps:+.2f} ± {last.velocity_error_mps:.2f}",
                f"{last.bearing_deg:+.2f} ± {last.bearing_error_deg:.2f}",
                f"{last.sinr_db:.1f}",
            )
            key = tag("span", class_="key", style=f"background: {trail.colour}")
            rows.append(labelled_row(tag("span", key, last.id), *cells))
        return rows or [tag("tr", tag("td", "No track was confirmed.", colspan="7"))]

    def _seen(self) -> FloatArray:
        """Return the detections in the rows of a trail's points."""
        found = self._detections.items
        rows = [(each.time_s, each.range_m, bearing_of(each), each.velocity_mps) for each in found]
        return np.array(rows).reshape(-1, 4).T

    def _plan(self) -> Figure:
        figure = new_figure(11, 6.4)
        axes, seen = figure.subplots(), self._seen()
        paths = [trail.points() for trail in self._trails.trails]
        ranges_m = np.concatenate([path[1] for path in paths] or [seen[1]])
        grid = PlanGrid.around(self._config, max(ranges_m, default=1e3))
        unit = range_unit(grid.rings_m[-1])
        for line in grid.lines():
            axes.plot(*line / unit.size, color="0.85", linewidth=0.8, zorder=0)
        places, words = grid.labels()
        for (x, y), word in zip(places.T / unit.size, words, strict=True):
            axes.text(x, y, word, color="0.4", ha="center", va="center")
        axes.plot(*place(seen[1], seen[2]) / unit.size, ".", color=_DETECTION_COLOUR, markersize=3)
        for trail, path in zip(self._trails.trails, paths, strict=True):
            x, y = place(path[1], path[2]) / unit.size
            axes.plot(x, y, "o-", markevery=[-1], color=trail.colour, linewidth=2)
            label = f"{trail.last.id}: {spell_speed(trail.last.velocity_mps)}"
            axes.annotate(label, (x[-1], y[-1]), (7, 5), textcoords="offset points")
        across, ahead = grid.box() / unit.size
        axes.set(xlim=across, ylim=ahead, aspect="equal")
        axes.set(xlabel=unit.label("Across"), ylabel=unit.label("Ahead"))
        return figure

    def _timelines(self) -> Figure:
        figure = new_figure(11, 9)
        panels: list[Axes] = list(
            figure.subplots(5, sharex=True, height_ratios=(3, 3, 3, 1.3, 1.3))
        )
        seen, paths = self._seen(), [trail.points() for trail in self._trails.trails]
        ranges_m = np.concatenate([path[1] for path in paths] or [seen[1]])
        along = range_unit(ranges_m.max(initial=0))
        for row, label in enumerate((along.label("Range"), "Bearing (°)", "Velocity (m/s)"), 1):
            axes, unit = panels[row - 1], along.size if row == 1 else 1
            axes.plot(seen[0], seen[row] / unit, ".", color=_DETECTION_COLOUR, markersize=4)
            for trail, path in zip(self._trails.trails, paths, strict=True):
                axes.plot(path[0], path[row] / unit, color=trail.colour, linewidth=1.5)
            axes.set_ylabel(label)
        if paths:
            # One false alarm far away must not flatten every track.
            margin_m = 0.1 * np.ptp(ranges_m) + 0.002 * ranges_m.max() + 0.1
            limits_m = np.array([ranges_m.min() - margin_m, ranges_m.max() + margin_m])
            panels[0].set_ylim(*limits_m / along.size)
        time_s, sent, left_out, loss_db = np.array(self._blocks.items).reshape(-1, 4).T
        shares, loss = panels[3:]
        shares.plot(time_s, 100 * sent, ".", color="#0b6bcb", markersize=4, label="pulses sent")
        shares.plot(time_s, 100 * left_out, ".", color="#d9480f", markersize=4, label="left out")
        shares.set(ylabel="Share (%)", ylim=(-12, 112))
        shares.legend(loc="center right", ncols=2, fontsize="small")
        loss.plot(time_s[sent > 0], loss_db[sent > 0], ".", color="#d9480f", markersize=4)
        loss.axhline(BLINDED_DB, color="0.4", linestyle="--", linewidth=1)
        loss.set(xlabel="Time (s)", ylabel="Sensitivity\nlost (dB)", ylim=(-1, None))
        for axes in panels:
            axes.grid(alpha=0.3)
        return figure


def _maps(picture: Picture) -> Figure:
    survey = picture.survey
    assert survey is not None
    figure = new_figure(11, 7.4)
    panels = figure.subplot_mosaic("rrr;iib", height_ratios=(3, 2))
    along, tuned = range_unit(survey.range_doppler.x[1]), frequency_unit(survey.interference.x[1])
    _draw(panels["r"], survey.range_doppler, along, "Range-Doppler SINR, detections circled")
    panels["r"].set(xlabel=along.label("Range"), ylabel="Velocity (m/s)", autoscale_on=False)
    for found in picture.detections:
        at = found.range_m / along.size, found.velocity_mps
        panels["r"].plot(*at, "o", color="#3ddc84", markersize=14, fillstyle="none")
    _draw(panels["i"], survey.interference, tuned, "Interference at the array, over the noise")
    panels["i"].set(xlabel=tuned.label("Frequency"), ylabel="Bearing (°)")
    panels["b"].plot(survey.angle_deg, survey.beampattern_db, color="#0b6bcb")
    panels["b"].set(xlabel="Bearing (°)", ylabel="Gain (dB)", xlim=(-90, 90), ylim=(-50, 3))
    panels["b"].set_title("Receive beampattern", loc="left")
    panels["b"].grid(alpha=0.3)
    return figure


def _draw(axes: Axes, levels: Image, unit: Unit, title: str) -> None:
    extent = (levels.x[0] / unit.size, levels.x[1] / unit.size, *levels.y)
    top_db = max(float(np.nan_to_num(levels.level_db).max(initial=0)), 30)
    shown = axes.imshow(
        levels.level_db,
        "inferno",
        aspect="auto",
        origin="lower",
        extent=extent,
        vmin=0,
        vmax=top_db,
    )
    axes.figure.colorbar(shown, ax=axes, label="dB", pad=0.01)
    axes.set_title(title, loc="left")
    axes.ticklabel_format(useOffset=False, style="plain")
