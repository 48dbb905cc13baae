"""The picture of a recording of the transmitter, against the protected bands."""

import numpy as np
from matplotlib.figure import Figure

from ..model.scenario import Scenario
from ..transmit.verification import Verification
from ..units import frequency_unit
from .figure import REFERENCE_COLOUR, decibels, legend_above, new_figure

_POINTS = 1024
_COLOURS = {"kept": "C2", "broken": "C3", "unknown": "C1"}


def plot_verification(found: Verification, scenario: Scenario) -> Figure:
    """Draw the measured spectrum and its noise, with each band's limit and mean level."""
    figure = new_figure(10, 4.5)
    axes = figure.subplots()
    low_hz, high_hz = scenario.array.span_hz
    bins_in_span = (high_hz - low_hz) / (found.frequency_hz[1] - found.frequency_hz[0])
    at_hz, energy, noise = (
        each.reshape(_POINTS, -1).mean(axis=1)
        for each in (found.frequency_hz, found.energy, found.noise)
    )
    energy_db, noise_db = decibels(energy * bins_in_span), decibels(noise * bins_in_span)
    unit = frequency_unit(high_hz)
    axes.plot(at_hz / unit.size, energy_db, linewidth=0.8, label="recorded")
    axes.plot(
        at_hz / unit.size, noise_db, color=REFERENCE_COLOUR, label="the recording's own noise"
    )
    lowest, labelled = -20.0, set[str]()
    for band in found.bands:
        edges = band.low_hz / unit.size, band.high_hz / unit.size
        colour = _COLOURS[band.verdict]
        even = (band.high_hz - band.low_hz) / (high_hz - low_hz)
        limit_db = float(decibels(np.array(band.max_energy / even)))
        label = "_" if band.verdict in labelled else band.verdict
        axes.axvspan(*edges, color=colour, alpha=0.2, linewidth=0, label=label)
        axes.plot(edges, [limit_db] * 2, "k", linewidth=1.5, label="_" if labelled else "limit")
        lowest = min(lowest, limit_db)
        labelled.add(band.verdict)
    axes.set(xlim=at_hz[[0, -1]] / unit.size, ylim=(lowest - 25, max(energy_db.max(), 0) + 5))
    axes.set(xlabel=unit.label("Frequency"), ylabel="Energy density (dB over even)")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    legend_above(axes)
    return figure
