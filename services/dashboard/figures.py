"""The page's empty Bokeh figures. page.js fills their named sources."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import (
    BasicTickFormatter,
    BoxZoomTool,
    ColumnDataSource,
    LinearColorMapper,
    Range1d,
    WheelZoomTool,
)
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Inferno256, Viridis256
from bokeh.plotting import figure
from bokeh.themes import Theme

from .board import HISTORY_S, ROWS

_PANEL, _GRID, _INK = "#151b23", "#2a3441", "#c9d4e0"
_RED, _GREEN, _BLUE, _AMBER = "#ff5d5d", "#3ddc84", "#5cb8ff", "#ffc145"
_FREQUENCY = "Frequency (MHz)"

_THEME = Theme(
    json={
        "attrs": {
            "Plot": {
                "background_fill_color": _PANEL,
                "border_fill_color": _PANEL,
                "outline_line_color": _GRID,
            },
            "Grid": {"grid_line_color": _GRID},
            "Axis": {
                "axis_line_color": _GRID,
                "major_tick_line_color": _GRID,
                "minor_tick_line_color": None,
                "major_label_text_color": _INK,
                "major_label_text_font_size": "12px",
                "axis_label_text_color": _INK,
                "axis_label_text_font_size": "12px",
                "axis_label_text_font_style": "normal",
            },
            "BaseColorBar": {
                "background_fill_color": _PANEL,
                "major_label_text_color": _INK,
                "title_text_color": _INK,
                "title_text_font_style": "normal",
            },
        }
    }
)


def page_figures() -> dict[str, Any]:
    """Return each figure as a Bokeh item, under the name of its panel."""
    makers = {
        "spectrum": _spectrum,
        "waterfall": _waterfall,
        "radiated": _radiated,
        "interference": _interference,
        "plan": _plan,
        "range-doppler": _range_doppler,
        "elements": _elements,
        "beampattern": _beampattern,
        "sinr": _sinr,
        "sidelobes": _sidelobes,
        "reaction": _reaction,
    }
    return {name: json_item(make(), theme=_THEME) for name, make in makers.items()}


def _plot(
    title: str,
    x_label: str,
    y_label: str,
    x: tuple[float, float],
    y: tuple[float, float],
    **more: Any,
) -> Any:
    plot: Any = figure(name="plot", sizing_mode="stretch_both", tools="", **more)
    # The page writes the title itself, where it can wrap.
    plot.tags, plot.toolbar_location = [title], None
    # With a key held, the wheel zooms. Without, it still scrolls the page.
    box, wheel = BoxZoomTool(dimensions="auto"), WheelZoomTool(modifiers="ctrl")
    plot.add_tools(box, wheel)
    plot.toolbar.active_drag, plot.toolbar.active_scroll = box, wheel
    plot.x_range, plot.y_range = Range1d(start=x[0], end=x[1]), Range1d(start=y[0], end=y[1])
    plot.xaxis.axis_label, plot.yaxis.axis_label = x_label, y_label
    plot.xaxis.formatter = BasicTickFormatter(use_scientific=False)
    if x_label == _FREQUENCY:
        # Equal borders keep the four frequency axes in line, with or without a colour bar.
        plot.min_border_left, plot.min_border_right = 54, 62
        plot.xaxis.ticker.desired_num_ticks = plot.yaxis.ticker.desired_num_ticks = 4
    return plot


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _bands(plot: Any, name: str, colour: str, *columns: str) -> ColumnDataSource:
    source = _source(name, "left", "right", *columns)
    plot.quad("left", "right", 1e3, -1e3, source=source, color=colour, alpha=0.22, line_color=None)
    return source


def _image(plot: Any, name: str, palette: Any, *, with_bar: bool = True) -> None:
    source = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name=name)
    codes = LinearColorMapper(palette=palette, low=0.5, high=255, low_color=(0, 0, 0, 0.0))
    plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=codes)
    if with_bar:
        scale = LinearColorMapper(palette=palette, low=0, high=30, name="scale")
        plot.add_layout(
            ColorBar(color_mapper=scale, width=8, title="dB", padding=2, title_standoff=0), "right"
        )


def _spectrum() -> Any:
    plot = _plot("Sensed spectrum", _FREQUENCY, "Level (dB)", (0, 1), (0, 1))
    source = _bands(plot, "occupied", _RED, "middle", "top", "label")
    style = {"text_align": "center", "text_baseline": "top", "text_font_size": "12px"}
    plot.text("middle", "top", "label", source=source, color=_AMBER, **style)
    plot.line("x", "y", source=_source("line", "x", "y"), color=_BLUE, line_width=1.3)
    return plot


def _waterfall() -> Any:
    title = "Waterfall"
    plot = _plot(title, _FREQUENCY, "Age (sweeps)", (0, 1), (-ROWS, 0))
    _image(plot, "image", Viridis256)
    _image(plot, "outline", [_RED], with_bar=False)
    return plot


def _radiated() -> Any:
    title = "Pulse spectrum"
    plot = _plot(title, _FREQUENCY, "Over even (dB)", (0, 1), (-50, 12))
    _bands(plot, "protected", _AMBER)
    source = _source("line", "x", "y")
    plot.varea("x", -100, "y", source=source, color=_GREEN, alpha=0.18)
    plot.line("x", "y", source=source, color=_GREEN, line_width=1.5)
    return plot


def _interference() -> Any:
    title = "Interference"
    plot = _plot(title, _FREQUENCY, "Bearing (°)", (0, 1), (-90, 90))
    _image(plot, "image", Inferno256)
    return plot


def _plan() -> Any:
    plot = _plot("Plan view", "Across (km)", "Ahead (km)", (-1, 1), (0, 1))
    plot.grid.visible = False
    plot.multi_line("x", "y", source=_source("grid", "x", "y"), color=_GRID, line_width=1.2)
    middle = {"text_font_size": "12px", "text_baseline": "middle"}
    source = _source("bearings", "x", "y", "label")
    plot.text("x", "y", "label", source=source, color=_INK, text_align="center", **middle)
    plot.scatter("x", "y", source=_source("detections", "x", "y"), size=3, color=_INK, alpha=0.35)
    source = _source("trails", "x", "y", "colour")
    plot.multi_line("x", "y", source=source, color="colour", line_width=2)
    source = _source("tracks", "x", "y", "colour", "label", "fill")
    plot.scatter("x", "y", source=source, size=9, color="colour", fill_alpha="fill")
    plot.text("x", "y", "label", source=source, x_offset=9, color="colour", **middle)
    return plot


def _range_doppler() -> Any:
    title = "Range-Doppler SINR"
    plot = _plot(title, "Range (km)", "Velocity (m/s)", (0, 1), (-1, 1))
    _image(plot, "image", Inferno256)
    source = _source("detections", "range", "velocity_mps", "label")
    place = ("range", "velocity_mps")
    plot.scatter(*place, source=source, size=16, fill_color=None, line_color=_GREEN, line_width=2)
    plot.text(
        *place,
        "label",
        source=source,
        x_offset=12,
        text_baseline="middle",
        color=_GREEN,
        text_font_size="11px",
    )
    return plot


def _elements() -> Any:
    plot = _plot("Element powers", "Element (index)", "Power (× mean)", (-0.5, 5.5), (0, 2))
    plot.vbar("x", 0.75, "y", source=_source("line", "x", "y"), color=_GREEN, alpha=0.8)
    plot.xaxis.ticker.min_interval = 1
    return plot


def _beampattern() -> Any:
    plot = _plot("Receive beam", "Bearing (°)", "Gain (dB)", (-90, 90), (-50, 3))
    plot.line("x", "y", source=_source("line", "x", "y"), color=_BLUE, line_width=1.8)
    return plot


def _sinr() -> Any:
    plot = _plot("Designed SINR", "Time (s)", "SINR (dB)", (-HISTORY_S, 0), (0, 7))
    plot.line("x", "y", source=_source("line", "x", "y"), color=_GREEN, line_width=2)
    return plot


def _sidelobes() -> Any:
    plot = _plot("Range sidelobe", "Time (s)", "Peak (dB)", (-HISTORY_S, 0), (-40, 0))
    plot.line("x", "y", source=_source("line", "x", "y"), color=_AMBER, line_width=2)
    return plot


def _reaction() -> Any:
    title = "Time to mute (red) and design"
    plot = _plot(
        title, "Time (s)", "From sweep (ms)", (-HISTORY_S, 0), (0.3, 1e3), y_axis_type="log"
    )
    plot.yaxis.formatter = BasicTickFormatter(use_scientific=False)
    for name, colour in (("mutes", _RED), ("designs", _GREEN)):
        plot.scatter("x", "y", source=_source(name, "x", "y"), size=6, color=colour)
    return plot
