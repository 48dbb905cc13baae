"""Pictures of a design. The figures use no pyplot state, so they are safe in any thread."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .arrays import FloatArray
from .design.quality import OVERSAMPLING, compressed_pulse
from .errors import InputError
from .formats.atomic import atomic_write
from .model.bands import channel_parts, energy_density
from .model.pulse import Design, reference_design
from .model.scenario import Scenario
from .model.steering import LIGHT_SPEED

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
REFERENCE_COLOUR = "0.65"


def plot_design(scenario: Scenario, design: Design) -> Figure:
    """Draw the spectrum with its protected bands, the element powers and the autocorrelation."""
    figure = new_figure(10, 6.5)
    panels = figure.subplot_mosaic("ss;pa")
    designs = {"design": design}
    draw_spectra(panels["s"], scenario, designs)
    draw_powers(panels["p"], designs)
    _draw_compression(panels["a"], scenario, design)
    if scenario.design.max_element_power is not None:
        panels["p"].axhline(scenario.design.max_element_power, color="C3", linewidth=1.5)
    return figure


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of a size in inches."""
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def picture_format(path: str | Path) -> str:
    """Return the format that a picture's name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in PICTURE_SUFFIXES:
        raise InputError(
            f"{path}: not the name of a picture. End it with one of {', '.join(PICTURE_SUFFIXES)}."
        )
    return suffix[1:]


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure whole or not at all, in the format of its suffix."""
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format(path))
    with atomic_write(path) as file:
        file.write(picture.getvalue())


def decibels(power: FloatArray) -> FloatArray:
    """Return a power ratio in dB, with a floor far below any axis."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-20)))


def legend_above(axes: Axes) -> None:
    """Put the legend in one row over the axes, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, fontsize="small")


def draw_spectra(axes: Axes, scenario: Scenario, designs: dict[str, Design]) -> None:
    """Draw radiated spectra over the reference's, with each band's largest allowed mean level."""
    array = scenario.array
    points = max(2 * scenario.waveform.samples, 512)
    edges_mhz = np.linspace(*array.span_hz, array.transmitters + 1) / 1e6
    grid_mhz = np.linspace(edges_mhz[0], edges_mhz[-1], array.transmitters * points, endpoint=False)
    reference = decibels(energy_density(reference_design(scenario), points))
    axes.plot(grid_mhz, reference, color=REFERENCE_COLOUR, linewidth=0.8, label="reference")
    highest = 5.0
    for label, design in designs.items():
        density = decibels(energy_density(design, points))
        axes.plot(grid_mhz, density, linewidth=1, label=label)
        highest = max(highest, density.max())
    for edge in edges_mhz[1:-1]:
        axes.axvline(edge, color="0.3", linewidth=0.5, linestyle=":")
    lowest = _draw_bands(axes, scenario)
    axes.set(xlim=edges_mhz[[0, -1]], ylim=(lowest - 20, highest + 5))
    axes.set(xlabel="Frequency (MHz)", ylabel="Energy density (dB over even)")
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


def _draw_bands(axes: Axes, scenario: Scenario) -> float:
    """Shade the protected bands, and return the lowest level that one of them allows."""
    low, high = channel_parts(scenario.array, *scenario.band_edges_hz)
    lowest, label = -20.0, "band limit"
    for band, even in zip(scenario.protected_bands, (high - low).mean(axis=1), strict=True):
        if even > 0:
            edges, level = (band.low_hz / 1e6, band.high_hz / 1e6), decibels(band.max_energy / even)
            axes.axvspan(*edges, color="C3", alpha=0.1, linewidth=0)
            axes.plot(edges, [level, level], color="C3", linewidth=1.5, label=label)
            lowest, label = min(lowest, float(level)), "_"
    return lowest


def _draw_compression(axes: Axes, scenario: Scenario, design: Design) -> None:
    array = scenario.array
    step_m = LIGHT_SPEED / (2 * OVERSAMPLING * array.transmitters * array.frequency_increment_hz)
    curves = ("reference", reference_design(scenario), REFERENCE_COLOUR), ("design", design, "C0")
    for label, each, colour in curves:
        # Four samples of delay show the mainlobe and the grating lobes of the channel comb.
        power = compressed_pulse(each.radiated)[: 4 * OVERSAMPLING * array.transmitters + 1]
        ranges_m = np.arange(1 - len(power), len(power)) * step_m
        levels = decibels(np.concatenate([power[:0:-1], power]))
        axes.plot(ranges_m, levels, color=colour, linewidth=1, label=label)
    axes.set(xlabel="Range offset (m)", ylabel="Combined autocorrelation (dB)", ylim=(-50, 2))
    legend_above(axes)
