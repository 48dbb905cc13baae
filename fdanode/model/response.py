"""The receiver's response to a point target, against its delay τ from the cell:

    R(τ) = ∫ |w_m·S_m(f)|²·G(f)·exp(j2πfτ) df        G(f) = bᴴQ(f)⁻¹b

The integral runs over the channels laid end to end, and G is the MVDR filter's gain at each
frequency. The paper has no such measure. A range cell is 1/(M·Δf) of delay. Spectra and gains are
(channels, bins), and a response is (delays,).
"""

import math

import numpy as np
from scipy import fft

from ..arrays import ComplexArray, FloatArray
from .interference import mean_gains
from .pulse import Design
from .scenario import LIGHT_SPEED, Scenario

STEPS_A_CELL = 16
NO_SIDELOBE = 1e-10
"""The level given to a response that ends within its mainlobe: −200 dB."""

_NEAR_BINS = 256


def cell_m(scenario: Scenario) -> float:
    """Return the length of a range cell, c/(2·M·Δf)."""
    return LIGHT_SPEED / (2 * scenario.array.width_hz)


def sidelobe_steps(scenario: Scenario) -> range:
    """Return the steps of delay from the mainlobe's edge out to a pulse's length."""
    cells = scenario.array.transmitters * scenario.waveform.samples
    return range(round(STEPS_A_CELL * scenario.design.mainlobe_cells), STEPS_A_CELL * cells)


def bin_spectra(waveforms: ComplexArray, bins: int) -> ComplexArray:
    """Return spectra in the middle of each bin, which treats a channel's two edges alike."""
    half_bin = np.exp(-1j * np.pi * np.arange(waveforms.shape[-1]) / bins)
    return np.asarray(fft.fft(waveforms * half_bin, bins))


def compress(density: FloatArray, samples: int, steps: int) -> FloatArray:
    """Return |R(τ)/R(0)| of a spectrum, at `steps` delays a cell, out to `samples` of delay."""
    response = np.abs(fft.rfft(density.ravel(), steps * density.size))
    return np.asarray(
        (response[: steps * len(density) * samples] + 1e-150) / (response[0] + 1e-150)
    )


class RangeResponse:
    """R(τ) of any design, in the interference of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._samples, self._first = scenario.waveform.samples, sidelobe_steps(scenario).start
        self._step_hz = scenario.array.frequency_increment_hz
        self._bins = _NEAR_BINS * fft.next_fast_len(
            max(math.ceil(2 * self._samples / _NEAR_BINS), 3)
        )
        self._gains = mean_gains(scenario, np.linspace(0, 1, self._bins + 1))

    def top(self, design: Design) -> float:
        """Return R(0). It is at least the SINR over the SNR, and nears it as the pulse grows."""
        return float(self._density(design).sum() / self._bins)

    def levels(self, design: Design) -> FloatArray:
        """Return |R(τ)/R(0)| from τ = 0, at `STEPS_A_CELL` delays a cell. It is even in τ."""
        return compress(self._density(design), self._samples, STEPS_A_CELL)

    def sidelobe(self, design: Design) -> float:
        """Return the highest level outside the mainlobe, as a ratio of amplitudes."""
        return float(self.levels(design)[self._first :].max(initial=NO_SIDELOBE))

    def ambiguity(self, design: Design, doppler_hz: float, cells: int) -> FloatArray:
        """Return |R(τ)/R(0)| of an echo with a Doppler shift, out to ±`cells`, in the same steps.

        It is meant for delays of up to about ten samples.
        """
        turns = np.exp(2j * np.pi * doppler_hz / self._step_hz * np.arange(self._samples))
        echo, replica = (bin_spectra(design.radiated * each, self._bins) for each in (turns, 1))
        # Short delays do not need fine bins.
        cross = (
            (echo * replica.conj() * self._gains).reshape(-1, self._bins // _NEAR_BINS).sum(axis=1)
        )
        response = fft.ifft(cross, STEPS_A_CELL * len(cross), norm="forward")
        near = response[np.arange(-STEPS_A_CELL * cells, STEPS_A_CELL * cells + 1)]
        return np.asarray(np.abs(near) / (np.sum(np.abs(replica) ** 2 * self._gains) + 1e-300))

    def _density(self, design: Design) -> FloatArray:
        return np.asarray(np.abs(bin_spectra(design.radiated, self._bins)) ** 2 * self._gains)


def range_sidelobe_db(scenario: Scenario, design: Design) -> float:
    """Return the highest |R(τ)/R(0)| from `design.mainlobe_cells` out to a pulse's length."""
    return float(20 * np.log10(RangeResponse(scenario).sidelobe(design)))


def doppler_loss_db(scenario: Scenario, design: Design, doppler_hz: float) -> float:
    """Return how much a Doppler shift within the pulse lowers the peak, for the worse sign."""
    response, cells = RangeResponse(scenario), 2 * scenario.array.transmitters
    peak = min(response.ambiguity(design, sign * doppler_hz, cells).max() for sign in (1, -1))
    return float(-20 * np.log10(np.clip(peak, NO_SIDELOBE, 1))) + 0.0
