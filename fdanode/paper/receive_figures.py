"""The paper's figures of what is received."""

import numpy as np
from matplotlib.figure import Figure

from ..arrays import FloatArray
from ..design.solve import Solution, solve
from ..model.interference import InverseCovariance
from ..model.mvdr import echo, mvdr_weights, sinr_db
from ..model.pulse import reference_design
from ..model.scenario import Interferer, Scenario
from ..model.steering import steering
from ..plots.figure import decibels, legend_above, new_figure
from .mimo import mimo_sinr_db

_ANGLES_DEG = np.linspace(-90, 90, 721)


def capon_spectrum(scenario: Scenario, angles_deg: FloatArray) -> FloatArray:
    """Return Capon's estimate at each channel's carrier, over the noise, as (angles, channels)."""
    array, samples = scenario.array, scenario.waveform.samples
    carriers = np.full((array.transmitters, samples), samples**-0.5, dtype=complex)
    looks = (scenario.replace(target=scenario.target.replace(angle_deg=a)) for a in angles_deg)
    return array.receivers / np.array([InverseCovariance(look).gains(carriers) for look in looks])


def interference_spectrum(scenario: Scenario) -> Figure:
    """Draw where the interferers lie in frequency and angle. The paper plots the reciprocal."""
    array, angles_deg = scenario.array, _ANGLES_DEG[::4]
    levels = decibels(capon_spectrum(scenario, angles_deg))
    carriers_mhz = np.linspace(*array.span_hz, array.transmitters, endpoint=False) / 1e6
    figure = new_figure(8, 4.4)
    axes = figure.subplots()
    image = axes.pcolormesh(carriers_mhz, angles_deg, levels, vmin=0)
    axes.axhline(scenario.target.angle_deg, color="w", linewidth=0.8, linestyle=":")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set(xlabel="Carrier of the channel (MHz)", ylabel="Angle (degrees); dotted at the target")
    figure.colorbar(image, label="Capon spectrum (dB over noise)")
    return figure


def beampattern(solution: Solution) -> Figure:
    """Draw the filter's response to an echo, and to each interferer's tone, against angle.

    A null lies at its interferer's frequency only, so it does not show in the echo's pattern.
    """
    scenario, design = solution.scenario, solution.design
    array, samples = scenario.array, scenario.waveform.samples
    taps = mvdr_weights(scenario, design)
    figure = new_figure(9, 6)
    upper, lower = figure.subplots(2, sharex=True)
    echoes = np.array([np.vdot(taps, echo(scenario, design, angle)) for angle in _ANGLES_DEG])
    upper.plot(_ANGLES_DEG, decibels(abs(echoes) ** 2), "k", label="echo from the target's range")
    upper.set(ylabel="Response (dB)", ylim=(-80, 5))
    arrivals = steering(array.receivers, _ANGLES_DEG, array.spacing_wavelengths)
    for index, each in enumerate(scenario.interferers):
        channel, frequency = divmod(array.position(each.frequency_hz), 1)
        tone = np.exp(2j * np.pi * frequency * np.arange(samples)) / np.sqrt(samples)
        response = arrivals @ taps[:, int(channel)].conj() @ tone
        label = f"tone at {each.frequency_hz / 1e6:.0f} MHz"
        lower.plot(_ANGLES_DEG, decibels(abs(response) ** 2), color=f"C{index}", label=label)
        for axes in (upper, lower):
            axes.axvline(each.angle_deg, color=f"C{index}", linewidth=0.8, linestyle="--")
    lower.set(xlabel="Angle (degrees); dashed at the interferers", xlim=(-90, 90))
    lower.set(ylabel="Response (dB)", ylim=(-190, -20))
    legend_above(upper)
    legend_above(lower)
    return figure


def against_mimo(scenario: Scenario) -> Figure:
    """Draw the SINR of the FDA and of MIMO radars as the mainlobe interferer grows."""
    array, angle_deg = scenario.array, scenario.target.angle_deg
    tone = next(each for each in scenario.interferers if each.angle_deg == angle_deg)
    step_hz = array.frequency_increment_hz
    jammer = tone.replace(frequency_hz=tone.frequency_hz + step_hz / 2, bandwidth_hz=step_hz)
    inrs_db = np.arange(-10, 41, 5)
    figure = new_figure(10, 4.4)
    panels = figure.subplots(1, 2, sharey=True)
    titles = "The paper's mainlobe tone", "A mainlobe jammer that fills its channel"
    for axes, title, source in zip(panels, titles, (tone, jammer), strict=True):
        points = [_rivals(scenario, tone, source.replace(inr_db=inr_db)) for inr_db in inrs_db]
        for label, marker in zip(points[0], "os^v", strict=True):
            levels = [point[label] for point in points]
            axes.plot(inrs_db, levels, marker=marker, fillstyle="none", label=label)
        axes.set(title=title, xlabel="INR (dB)", ylabel="Output SINR (dB)")
    axes.set_ylim(-2, 6.5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _rivals(scenario: Scenario, old: Interferer, new: Interferer) -> dict[str, float]:
    interferers = tuple(new if each == old else each for each in scenario.interferers)
    jammed = scenario.replace(interferers=interferers)
    channel = int(scenario.array.position(new.frequency_hz))
    return {
        "FDA, joint design": solve(jammed).sinr_db,
        "FDA, reference LFM": sinr_db(jammed, reference_design(jammed)),
        "MIMO over the whole span": mimo_sinr_db(jammed, range(scenario.array.transmitters)),
        "MIMO on the jammed channel": mimo_sinr_db(jammed, range(channel, channel + 1)),
    }
