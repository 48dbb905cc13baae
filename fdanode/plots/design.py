"""Pictures of a design."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.bands import channel_parts, energy_density
from ..model.pulse import Design, reference_design
from ..model.response import STEPS_A_CELL, RangeResponse, cell_m, doppler_loss_db, range_sidelobe_db
from ..model.scenario import Scenario
from ..units import Unit, frequency_unit, range_unit
from .figure import REFERENCE_COLOUR, decibels, legend_above, new_figure

if TYPE_CHECKING:
    from ..design.tradeoff import Trade


def plot_design(scenario: Scenario, design: Design, doppler_edge_hz: float | None = None) -> Figure:
    """Draw the spectrum, the element powers, the range response and the ambiguity function.

    `doppler_edge_hz` marks the edge of the Doppler range, which is half the pulse rate.

    >>> from fdanode import Scenario, plot_design, reference_design
    >>> figure = plot_design(Scenario(), reference_design(Scenario()))
    >>> figure.axes[0].get_xlabel()
    'Frequency (MHz)'
    """
    figure = new_figure(11, 7)
    panels = figure.subplot_mosaic("sssspp;rrraaa")
    designs = {"design": design}
    draw_spectra(panels["s"], scenario, designs)
    draw_powers(panels["p"], designs)
    _draw_response(panels["r"], scenario, design)
    _draw_ambiguity(panels["a"], scenario, design, doppler_edge_hz)
    if scenario.design.max_element_power is not None:
        panels["p"].axhline(scenario.design.max_element_power, color="C3", linewidth=1.5)
    return figure


def plot_tradeoff(
    scenario: Scenario, trades: Sequence["Trade"], chosen: tuple[float, float]
) -> Figure:
    """Draw the SINR against the sidelobe level. `chosen` is that level and SINR of one design."""
    figure = new_figure(8, 5)
    axes = figure.subplots()
    points = np.array([(trade.range_sidelobe_db, trade.sinr_db) for trade in trades])
    axes.plot(*points.T, marker="o", label="designs, with their budgets")
    bounds = [(each.sidelobe_bound_db, each.sinr_db) for each in trades if each.sidelobe_bound_db]
    if bounds:
        axes.plot(*zip(*bounds, strict=True), "x:", color="0.4", label="lower bound")
    axes.plot(*chosen, "*", color="C1", markersize=15, label="this design")
    if scenario.design.max_sidelobe_db is not None:
        axes.axvline(scenario.design.max_sidelobe_db, color="C3", label="hard limit")
    # A budget that buys nothing more lands on the last one's point, and gets no label.
    apart, last = 0.06 * np.ptp(points, axis=0), np.full(2, np.inf)
    for trade, point in zip(trades, points, strict=True):
        if np.any(abs(point - last) > apart):
            axes.text(
                point[0],
                point[1],
                f"   {trade.budget_db:g} dB",
                rotation=-45,
                rotation_mode="anchor",
                va="center",
            )
            last = point
    axes.margins(0.1, 0.2)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel="Peak range sidelobe (dB)", ylabel="SINR (dB)")
    legend_above(axes)
    return figure


def draw_spectra(axes: Axes, scenario: Scenario, designs: dict[str, Design]) -> None:
    """Draw radiated spectra over the reference's, with each band's largest allowed mean level."""
    array = scenario.array
    points = max(2 * scenario.waveform.samples, 512)
    unit = frequency_unit(array.span_hz[1])
    edges = np.linspace(*array.span_hz, array.transmitters + 1) / unit.size
    grid = np.linspace(edges[0], edges[-1], array.transmitters * points, endpoint=False)
    reference = decibels(energy_density(reference_design(scenario), points))
    axes.plot(grid, reference, color=REFERENCE_COLOUR, linewidth=0.8, label="reference")
    highest = 5.0
    for label, design in designs.items():
        density = decibels(energy_density(design, points))
        axes.plot(grid, density, linewidth=1, label=label)
        highest = max(highest, density.max())
    for edge in edges[1:-1]:
        axes.axvline(edge, color="0.3", linewidth=0.5, linestyle=":")
    lowest = _draw_bands(axes, scenario, unit)
    axes.set(xlim=edges[[0, -1]], ylim=(lowest - 20, highest + 5))
    axes.set(xlabel=unit.label("Frequency"), ylabel="Energy density (dB over even)")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    legend_above(axes)


def draw_powers(axes: Axes, designs: dict[str, Design]) -> None:
    """Draw each design's |w_m|² as bars, against the reference's 1."""
    width = 0.8 / len(designs)
    for index, (label, design) in enumerate(designs.items()):
        places = np.arange(len(design.weights)) + (index + 0.5) * width - 0.4
        axes.bar(places, np.abs(design.weights) ** 2, width, label=label)
    axes.axhline(1, color=REFERENCE_COLOUR, linestyle="--", label="reference")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Element", ylabel="Element power")
    legend_above(axes)


def _draw_bands(axes: Axes, scenario: Scenario, unit: Unit) -> float:
    """Shade the protected bands, and return the lowest level that one of them allows."""
    low, high = channel_parts(scenario.array, *scenario.band_edges_hz)
    lowest, label = -20.0, "band limit"
    for band, even in zip(scenario.protected_bands, (high - low).mean(axis=1), strict=True):
        if even > 0:
            edges = band.low_hz / unit.size, band.high_hz / unit.size
            level = decibels(band.max_energy / even)
            axes.axvspan(*edges, color="C3", alpha=0.1, linewidth=0)
            axes.plot(edges, [level, level], color="C3", linewidth=1.5, label=label)
            lowest, label = min(lowest, float(level)), "_"
    return lowest


def _draw_response(axes: Axes, scenario: Scenario, design: Design) -> None:
    response, cell = RangeResponse(scenario), cell_m(scenario)
    curves = ("reference", reference_design(scenario), REFERENCE_COLOUR), ("design", design, "C0")
    for label, each, colour in curves:
        levels = response.levels(each)
        # Far out, where the axis is crowded, each point is the highest of several.
        steps = np.unique(np.geomspace(1, len(levels), 4000).astype(int)) - 1
        drawn = decibels(np.maximum.reduceat(levels, steps) ** 2)
        axes.plot(steps * cell / STEPS_A_CELL, drawn, color=colour, linewidth=1, label=label)
    end_m, edge_m = len(levels) * cell / STEPS_A_CELL, scenario.design.mainlobe_cells * cell
    peak_db = range_sidelobe_db(scenario, design)
    if edge_m < end_m:
        label = f"peak sidelobe {peak_db:.1f} dB"
        axes.plot([edge_m, end_m], [peak_db] * 2, "--", color="C3", linewidth=1, label=label)
    axes.set_xscale("symlog", linthresh=10 ** np.round(np.log10(5 * cell)))
    axes.set(xlim=(0, end_m), ylim=(max(min(peak_db - 20, -50), -100), 2))
    axes.set(xlabel="Range offset (m)", ylabel="Response to a point target (dB)")
    legend_above(axes)


def _draw_ambiguity(axes: Axes, scenario: Scenario, design: Design, edge_hz: float | None) -> None:
    array, response = scenario.array, RangeResponse(scenario)
    # Three samples of delay show the grating lobes of the comb of channels.
    cells = min(3, scenario.waveform.samples) * array.transmitters
    shifts_hz = np.linspace(-2, 2, 41) * array.frequency_increment_hz / scenario.waveform.samples
    levels = np.array([response.ambiguity(design, shift_hz, cells) for shift_hz in shifts_hz])
    ranges_m = np.linspace(-cells, cells, levels.shape[1]) * cell_m(scenario)
    across, up = range_unit(ranges_m[-1]), frequency_unit(shifts_hz[-1])
    offsets = ranges_m / across.size
    image = axes.pcolormesh(
        offsets, shifts_hz / up.size, decibels(levels**2), vmin=-50, vmax=0, rasterized=True
    )
    axes.figure.colorbar(image, ax=axes, label="Ambiguity (dB)")
    axes.set(xlabel=across.label("Range offset"), ylabel=up.label("Doppler shift"))
    if edge_hz is not None:
        loss_db = doppler_loss_db(scenario, design, edge_hz)
        axes.hlines(
            [-edge_hz / up.size, edge_hz / up.size],
            offsets[0],
            offsets[-1],
            colors="w",
            linestyles=":",
        )
        axes.set_title(f"Dotted: edge of the Doppler range, {loss_db:.2f} dB lost", size="small")
