"""A scenario in the form that the solvers work on: the paper's P1, (40).

    maximise  Σ_m q_m²·u_mᴴΨ_m·u_m    subject to  root_i(u, q) ≤ limit_i

The waveforms u_m = √M·s_m, (M, L), and the amplitudes q = |w|/√M, (M,), are unit vectors. A
weight's phase changes neither the SINR nor a band's energy, so weights are real. Each root is a
norm: that of a band's part of the signal, of a distance, of a weight or of a sample.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..arrays import ComplexArray, FloatArray, IntArray
from ..limits import require_memory
from ..model.bands import band_column, channel_parts
from ..model.interference import InverseCovariance
from ..model.pulse import Design, reference_design
from ..model.scenario import Scenario
from ..model.toeplitz import ToeplitzInverse

TIE_BREAK = 0.002
"""What a unit of ‖s − s_ref‖² + ‖w − w_ref‖²/M costs in ln(SINR), which is 0.009 dB.

Many problems have a nearly flat optimum, on which one element could take all the power.
"""

LONG_SAMPLES = 256
"""Past this length, a first design does not wait for Ψ, and searches have smaller budgets."""

# Two unit vectors in phase with each other are never further apart than this, squared.
_FARTHEST = 2

# So close to a constant envelope, the peak limits leave no interior to search.
_CONSTANT_ENVELOPE_DB = 0.01


class Pieces(NamedTuple):
    """The part of each band in each channel that it touches.

    `shape` is a row of `Problem.columns`. Row 0 is the stopband, and row 1 a whole channel.
    """

    band: IntArray
    channel: IntArray
    shape: IntArray


class Rows(NamedTuple):
    """Where each kind of limit lies in the vector of all of them."""

    bands: slice
    stopband: slice
    waveform_distance: int
    weight_distance: int
    amplitude: slice
    peak: slice


class Problem:
    """The operators and limits of one scenario.

    `report` is told how far a long set-up has come, and may raise to end it.
    """

    def __init__(
        self, scenario: Scenario, report: Callable[[str, float], None] | None = None
    ) -> None:
        settings = scenario.design
        self.scenario = scenario
        self.channels, self.samples = scenario.array.transmitters, scenario.waveform.samples
        require_memory(
            16 * self.samples * (110 * self.channels + 12 * len(scenario.protected_bands)),
            f"A design of {self.channels} waveforms of {self.samples} samples",
            "Lower waveform.samples or array.transmitters.",
        )
        self.reference = reference_design(scenario).waveforms[0] * math.sqrt(self.channels)
        self._report = report
        self.long = self.samples > LONG_SAMPLES
        self.waveforms_free = settings.mode != "weights"
        self.weights_free = (
            settings.mode != "waveforms"
            and self.channels > 1
            and (settings.max_element_power or math.inf) > 1
        )
        self.constant_envelope = (
            settings.max_papr_db is not None and settings.max_papr_db < _CONSTANT_ENVELOPE_DB
        )
        self.pieces, self.columns = _cut_bands(scenario)
        self.symbols = band_symbols(self.columns, fft.next_fast_len(2 * self.samples - 1))
        self.rows = _lay_out(len(scenario.protected_bands), self.channels, self.samples)
        self.squared_limits = self._squared_limits()

    @cached_property
    def psi(self) -> ToeplitzInverse:
        """Ψ_m. It is slow to set up, and the bound of a long pulse does without it."""
        steps = itertools.count()

        def poll() -> None:
            if self._report is not None:
                self._report("Setting up the covariance", (next(steps) / self.samples) ** 2)

        return InverseCovariance(self.scenario, poll).psi

    def start(self, design: Design | None) -> tuple[ComplexArray, FloatArray]:
        """Return a design's unit waveforms and amplitudes, with the reference for what is fixed."""
        waveforms = np.tile(self.reference, (self.channels, 1))
        amplitudes = np.ones(self.channels)
        if design is not None and self.waveforms_free:
            # The trace of the reference stands in for an empty waveform or sample.
            waveforms = self.in_phase(design.waveforms) + 1e-9 * waveforms
        if design is not None and self.weights_free:
            amplitudes = np.abs(design.weights) + 1e-9
        waveforms /= np.linalg.norm(waveforms, axis=1, keepdims=True)
        return waveforms, amplitudes / np.linalg.norm(amplitudes)

    def design(self, waveforms: ComplexArray, amplitudes: FloatArray) -> Design:
        """Return unit waveforms and amplitudes in the model's scale."""
        root = math.sqrt(self.channels)
        return Design(self.in_phase(waveforms) / root, np.abs(amplitudes) * complex(root))

    def in_phase(self, waveforms: ComplexArray) -> ComplexArray:
        """Turn each waveform onto the reference, which changes nothing but their distance."""
        phases = np.angle(waveforms @ self.reference.conj())
        return np.asarray(waveforms * np.exp(-1j * phases)[:, None])

    def gains(self, waveforms: ComplexArray) -> FloatArray:
        """Return u_mᴴΨ_m·u_m for each channel."""
        return np.asarray(np.vecdot(waveforms, self.psi.apply(waveforms)).real)

    def shape_energies(self, waveforms: ComplexArray) -> FloatArray:
        """Return each waveform's energy in each row of `columns`, on a new last axis."""
        spectra = fft.fft(waveforms, self.symbols.shape[1])
        return np.asarray((spectra.real**2 + spectra.imag**2) @ self.symbols.T)

    def _squared_limits(self) -> FloatArray:
        """Return each root's limit, squared. One that no variable can change is left out."""
        scenario, settings, rows = self.scenario, self.scenario.design, self.rows
        squares = np.full(rows.peak.stop, math.inf)
        squares[rows.bands] = [band.max_energy for band in scenario.protected_bands]
        if self.waveforms_free:
            if scenario.passband < 1:
                squares[rows.stopband] = max(1 - scenario.waveform.in_band_fraction, 5e-7)
            if settings.waveform_similarity < _FARTHEST:
                squares[rows.waveform_distance] = settings.waveform_similarity
            if settings.max_papr_db is not None:
                squares[rows.peak] = 10 ** (settings.max_papr_db / 10)
        if self.weights_free:
            if settings.weight_similarity < _FARTHEST * self.channels:
                squares[rows.weight_distance] = settings.weight_similarity / self.channels
            squares[rows.amplitude] = settings.max_element_power or math.inf
        return np.maximum(squares, 1e-40)


def _lay_out(bands: int, channels: int, samples: int) -> Rows:
    distances = bands + channels
    peaks = distances + 2 + channels
    return Rows(
        slice(0, bands),
        slice(bands, distances),
        distances,
        distances + 1,
        slice(distances + 2, peaks),
        slice(peaks, peaks + channels * samples),
    )


def _cut_bands(scenario: Scenario) -> tuple[Pieces, ComplexArray]:
    low, high = channel_parts(scenario.array, *scenario.band_edges_hz)
    band, channel = np.nonzero(high > low)
    low, high = low[band, channel], high[band, channel]
    partial = high - low < 1
    shape = np.where(partial, 1 + np.cumsum(partial), 1)
    columns = band_column(
        [scenario.passband, 0, *low[partial]], [1, 1, *high[partial]], scenario.waveform.samples
    )
    return Pieces(band.copy(), channel.copy(), shape), columns


def band_symbols(columns: ComplexArray, points: int) -> FloatArray:
    """Return κ with uᴴKu = Σ_k κ_k·|U_k|² exactly, for a transform U of 2L − 1 points or more."""
    return np.asarray((2 * fft.fft(columns, points).real - columns[:, :1].real) / points)
