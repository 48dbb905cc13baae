"""What a design is like to transmit and to compress."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import ComplexArray, FloatArray
from ..model.bands import band_energy, channel_parts, radiated_energy
from ..model.pulse import Design
from ..model.response import (
    NO_SIDELOBE,
    STEPS_A_CELL,
    RangeResponse,
    bin_spectra,
    cell_m,
    compress,
    sidelobe_steps,
)
from ..model.scenario import Scenario
from ..model.steering import LIGHT_SPEED

OVERSAMPLING = 8
_FLOOR = 1e-20


@dataclass(frozen=True)
class Quality:
    """Figures of one design. Ratios in dB stop at ±200, so that every figure is finite.

    >>> from fdanode import Scenario, measure_quality, reference_design
    >>> quality = measure_quality(Scenario(), reference_design(Scenario()))
    >>> quality.element_power
    (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    """

    band_energy: tuple[float, ...]
    """The share of the radiated energy in each protected band."""
    band_depth_db: tuple[float, ...]
    """How far each band's part in the span lies below an evenly spread spectrum."""
    element_power: tuple[float, ...]
    """|w_m|², whose mean is 1."""
    papr_db: tuple[float, ...]
    in_band_fraction: tuple[float, ...]
    waveform_peak_sidelobe_db: tuple[float, ...]
    waveform_integrated_sidelobe_db: tuple[float, ...]
    waveform_mainlobe_width_s: tuple[float, ...]
    """The full width of each autocorrelation at half power."""
    range_resolution_m: float
    """That width in range, for the channels combined coherently, like the next two figures."""
    peak_sidelobe_db: float
    integrated_sidelobe_db: float
    range_sidelobe_db: float = math.nan
    """The MVDR receiver's highest response from `design.mainlobe_cells` on, against its peak."""
    mainlobe_width_m: float = math.nan
    """The full width of that response at half power."""
    lobe_beside_mainlobe_db: float = math.nan
    """Its highest level past its own first minimum, which compares pulses of any bandwidth."""


def measure_quality(scenario: Scenario, design: Design) -> Quality:
    """Measure a design against the scenario's bands, passband and interferers.

    >>> from fdanode import Scenario, measure_quality, reference_design
    >>> quality = measure_quality(Scenario(), reference_design(Scenario()))
    >>> round(quality.mainlobe_width_m), round(quality.range_sidelobe_db)
    (22, -16)
    """
    array = scenario.array
    energies = radiated_energy(design, array, *scenario.band_edges_hz)
    low, high = channel_parts(array, *scenario.band_edges_hz)
    even = (high - low).mean(axis=1)
    levels = np.divide(energies, even, out=np.zeros_like(even), where=even > 0)
    in_band = band_energy(design.waveforms, 0, scenario.passband) * array.transmitters
    lobes = np.array([_lobes(compressed_pulse(row[None])) for row in design.waveforms])
    width, peak_db, integrated_db = _lobes(compressed_pulse(design.radiated))
    step_s = 1 / (OVERSAMPLING * array.frequency_increment_hz)
    levels_by_delay = RangeResponse(scenario).levels(design)
    sidelobe = levels_by_delay[sidelobe_steps(scenario).start :].max(initial=NO_SIDELOBE)
    mvdr_width, mvdr_peak_db, _ = _lobes(levels_by_delay**2)
    return Quality(
        band_energy=_plain(energies),
        band_depth_db=_plain(-_decibels(levels)),
        element_power=_plain(np.abs(design.weights) ** 2),
        papr_db=_plain(_decibels(np.maximum(design.papr, 1))),
        in_band_fraction=_plain(in_band),
        waveform_peak_sidelobe_db=_plain(lobes[:, 1]),
        waveform_integrated_sidelobe_db=_plain(lobes[:, 2]),
        waveform_mainlobe_width_s=_plain(lobes[:, 0] * step_s),
        range_resolution_m=width * step_s / array.transmitters * LIGHT_SPEED / 2,
        peak_sidelobe_db=peak_db,
        integrated_sidelobe_db=integrated_db,
        range_sidelobe_db=float(_decibels(sidelobe**2)),
        mainlobe_width_m=mvdr_width / STEPS_A_CELL * cell_m(scenario),
        lobe_beside_mainlobe_db=mvdr_peak_db,
    )


def compressed_pulse(waveforms: ComplexArray) -> FloatArray:
    """Return the autocorrelation's power, over its peak, of waveforms on adjacent channels.

    It is even, and is given from lag 0 to the pulse's length in steps of 1/(OVERSAMPLING·M·Δf).
    """
    samples = waveforms.shape[1]
    density = np.abs(bin_spectra(waveforms, fft.next_fast_len(max(2 * samples, 256)))) ** 2
    return compress(density, samples, OVERSAMPLING) ** 2


def _lobes(power: FloatArray) -> tuple[float, float, float]:
    """Return the half-power width in steps, and the peak and integrated sidelobes in dB.

    The mainlobe ends at the first minimum below half power.
    """
    power = np.append(power, [0.0, 0.0])
    half = int(np.argmax(power < 0.5))
    width = 2 * (half - (0.5 - power[half]) / (power[half - 1] - power[half]))
    null = half + int(np.argmax(np.diff(power[half:]) >= 0))
    sides = power[null:]
    ratios = np.array([sides.max(), 2 * sides.sum() / (2 * power[:null].sum() - 1)])
    peak_db, integrated_db = _plain(_decibels(ratios))
    return float(width), peak_db, integrated_db


def _decibels(ratios: FloatArray) -> FloatArray:
    return np.asarray(10 * np.log10(np.clip(ratios, _FLOOR, 1 / _FLOOR)))


def _plain(values: FloatArray) -> tuple[float, ...]:
    return tuple(values.tolist())
