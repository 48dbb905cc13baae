"""Relaxations of the waveforms, in the form that the dual needs.

For given multipliers, channel m has the matrix G_m = Ψ_m − Σ_b λ_b·K_bm − β_m·K_stop − L·diag(d_m).
A relaxation gives its eigenvalues and the reference's overlap with its eigenvectors, and then the
energies of a mixture of waveforms written in those eigenvectors.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import fft, linalg

from ...arrays import ComplexArray, FloatArray
from ...model.bands import band_energy, channel_parts
from ...model.interference import channel_emitters, frequency_gains
from ...model.toeplitz import hermitian_toeplitz
from ..problem import Problem
from ..sdr.limits import MAX_EXACT_SAMPLES


@dataclass(frozen=True)
class Terms:
    """One number for each piece of a band, each stopband and each sample's L·|u|²."""

    pieces: FloatArray
    stopbands: FloatArray
    peaks: FloatArray


class Relaxation(Protocol):
    """A set that holds every waveform, and over which each channel's maximum can be found."""

    has_peaks: bool
    """Whether it knows of samples, and so of the PAPR limit."""
    microseconds: float
    """A fixed estimate of one evaluation's cost, which keeps budgets repeatable."""

    def decompose(self, prices: Terms) -> tuple[FloatArray, FloatArray]:
        """Return the eigenvalues of each G_m, and the size of the reference along each."""

    def energies(self, vectors: FloatArray, spread: FloatArray) -> Terms:
        """Return the terms of Σ_j v_j·v_jᴴ + diag(spread), in the last eigenvectors."""


def eigenpairs(matrices: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Return the rising eigenvalues, and the eigenvectors, of a stack of Hermitian matrices."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        # Divide and conquer can fail on the tight clusters of a band matrix. QR is slower and sure.
        values, vectors = zip(*(linalg.eigh(each, driver="ev") for each in matrices), strict=True)
        return np.array(values), np.array(vectors)


class Exact:
    """The semidefinite relaxation of each channel."""

    has_peaks = True

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._eigenvectors: ComplexArray = problem.psi.matrices
        samples = problem.samples
        self.microseconds = 900 + problem.channels * (60 + samples**2 * (0.15 + samples / 1000))

    def decompose(self, prices: Terms) -> tuple[FloatArray, FloatArray]:
        problem, samples = self._problem, np.arange(self._problem.samples)
        mix = np.zeros((problem.channels, len(problem.columns)))
        np.add.at(mix, (problem.pieces.channel, problem.pieces.shape), prices.pieces)
        mix[:, 0] = prices.stopbands
        matrices = problem.psi.matrices - hermitian_toeplitz(mix @ problem.columns)
        matrices[:, samples, samples] -= problem.samples * prices.peaks
        values, vectors = eigenpairs(matrices)
        overlaps = problem.reference @ vectors.conj()
        self._eigenvectors = vectors * np.exp(1j * np.angle(overlaps))[:, None, :]
        return values, np.abs(overlaps)

    def energies(self, vectors: FloatArray, spread: FloatArray) -> Terms:
        problem, rows = self._problem, self._eigenvectors.swapaxes(1, 2)
        factor = np.concatenate([vectors @ rows, np.sqrt(spread)[:, :, None] * rows], axis=1)
        spectra = fft.fft(factor, problem.symbols.shape[1])
        shapes = np.sum(spectra.real**2 + spectra.imag**2, axis=1) @ problem.symbols.T
        return Terms(
            shapes[problem.pieces.channel, problem.pieces.shape],
            shapes[:, 0],
            problem.samples * np.sum(factor.real**2 + factor.imag**2, axis=1),
        )


@dataclass
class Diagonal:
    """A relaxation in which every matrix is diagonal, over a few cells a channel."""

    problem: Problem
    gains: FloatArray
    overlaps: FloatArray
    stopband: FloatArray
    cover: FloatArray
    """The share of each cell's energy that falls in each piece, (pieces, cells)."""
    has_peaks: bool = False
    microseconds: float = field(init=False)

    def __post_init__(self) -> None:
        limits = len(self.problem.squared_limits)
        self.microseconds = 800 + 2 * self.gains.size + (self.cover.size + limits) / 50

    def decompose(self, prices: Terms) -> tuple[FloatArray, FloatArray]:
        values = self.gains - prices.stopbands[:, None] * self.stopband
        np.subtract.at(values, self.problem.pieces.channel, prices.pieces[:, None] * self.cover)
        return values, self.overlaps

    def energies(self, vectors: FloatArray, spread: FloatArray) -> Terms:
        cells = np.sum(vectors**2, axis=1) + spread
        return Terms(
            np.vecdot(cells[self.problem.pieces.channel], self.cover),
            np.vecdot(cells, self.stopband),
            np.zeros((len(cells), 0)),
        )


def fixed_waveforms(problem: Problem) -> Diagonal:
    """Return the reference alone, as one cell a channel. Nothing is relaxed."""
    gains = problem.gains(problem.start(None)[0])[:, None]
    shapes = problem.shape_energies(problem.reference)[:, None]
    ones = np.ones_like(gains)
    return Diagonal(problem, gains, ones, shapes[0] * ones, shapes[problem.pieces.shape])


def endless_pulse(problem: Problem) -> Diagonal:
    """Let the pulse last for ever, so that only its energy between neighbouring edges counts.

    Ψ_m is at most the Toeplitz matrix of the gain at each frequency, with tones left out.
    """
    scenario, pieces = problem.scenario, problem.pieces
    low, high = channel_parts(scenario.array, *scenario.band_edges_hz)
    channels = channel_emitters(scenario)
    edges = [
        np.unique([0, scenario.passband, 1, *low[:, m], *high[:, m], *e.low, *(e.low + e.width)])
        for m, e in enumerate(channels)
    ]
    shape = (problem.channels, max(map(len, edges)) - 1)
    middles, gains, overlaps = np.zeros((3, *shape))
    for m, cuts in enumerate(edges):
        # Spare cells repeat the real ones, without any of the reference, which changes nothing.
        middle = (cuts[:-1] + cuts[1:]) / 2
        middles[m] = np.resize(middle, shape[1])
        gains[m] = np.resize(frequency_gains(scenario, channels[m], middle), shape[1])
        for first in range(0, len(middle), 64):
            part = cuts[first : first + 65]
            energies = band_energy(problem.reference, part[:-1], part[1:])
            overlaps[m, first : first + len(energies)] = np.sqrt(energies + 1e-15)
    here = middles[pieces.channel]
    cover = (low[pieces[:2]][:, None] < here) & (here < high[pieces[:2]][:, None])
    stopband = (middles > scenario.passband).astype(float)
    return Diagonal(problem, gains, overlaps, stopband, cover.astype(float))


def relaxations(problem: Problem, *, exact: bool = True) -> list[Relaxation]:
    """Return the relaxations that are affordable for a problem, the cheapest first."""
    if not problem.waveforms_free:
        return [fixed_waveforms(problem)]
    if exact and problem.samples <= MAX_EXACT_SAMPLES:
        return [endless_pulse(problem), Exact(problem)]
    return [endless_pulse(problem)]
