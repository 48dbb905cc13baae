"""Energy in bands of frequency: the paper's (35) and (39).

    K(a, b)[p, q] = ∫_a^b exp(j2πν(p − q)) dν        E = Σ_m |w_m|²·s_mᴴK(band's part in m)s_m

Baseband frequencies are in cycles per sample, within [0, 1]. Waveforms are (channels, samples). K
is Toeplitz, so only its first column (samples,) is formed.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray
from .pulse import Design
from .scenario import Array


def band_column(low: ArrayLike, high: ArrayLike, samples: int) -> ComplexArray:
    """Return the first column of the Hermitian Toeplitz K(low, high), on a new last axis.

    K[p, q] = ∫ exp(j2πν(p − q)) dν over the part of the band inside [0, 1].
    """
    start = np.clip(np.asarray(low, dtype=float), 0, 1)[..., None]
    width = np.maximum(np.clip(np.asarray(high, dtype=float), 0, 1)[..., None] - start, 0)
    lags = np.arange(samples)
    return np.asarray(
        width * np.sinc(width * lags) * np.exp(1j * np.pi * (2 * start + width) * lags)
    )


def autocorrelation(waveforms: ComplexArray) -> ComplexArray:
    """Return r[k] = Σ_l s[l + k]·conj(s[l]) for lags 0 to L − 1, along the last axis."""
    samples = waveforms.shape[-1]
    return np.fft.ifft(np.abs(np.fft.fft(waveforms, 2 * samples)) ** 2)[..., :samples]


def band_energy(waveforms: ComplexArray, low: ArrayLike, high: ArrayLike) -> FloatArray:
    """Return each waveform's energy between two baseband frequencies, sᴴK(low, high)s.

    `waveforms` is (channels, samples). The edges are scalars, or one for each channel.
    """
    return _toeplitz_form(band_column(low, high, waveforms.shape[-1]), autocorrelation(waveforms))


def radiated_energy(
    design: Design, array: Array, low_hz: ArrayLike, high_hz: ArrayLike
) -> FloatArray:
    """Return the share of the radiated energy in each of several bands of radio frequency."""
    correlation = autocorrelation(design.radiated)
    low, high = channel_parts(array, low_hz, high_hz)
    whole = high - low == 1
    energies = np.where(whole, correlation[:, 0].real, 0)
    band, channel = np.nonzero((high > low) & ~whole)
    columns = band_column(low[band, channel], high[band, channel], correlation.shape[1])
    energies[band, channel] = _toeplitz_form(columns, correlation[channel])
    return np.asarray(energies.sum(axis=1))


def channel_parts(
    array: Array, low_hz: ArrayLike, high_hz: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """Return the baseband edges of each band's part in each channel, as (bands, channels).

    The edges are equal where a band misses a channel.
    """
    offsets = np.array([np.ravel(low_hz), np.ravel(high_hz)], dtype=float) - array.carrier_hz
    positions = offsets[..., None] / array.frequency_increment_hz
    low, high = np.clip(positions - np.arange(array.transmitters), 0, 1)
    return low, high


def energy_density(design: Design, points: int) -> FloatArray:
    """Return the radiated spectrum over an evenly spread one, at `points` frequencies a channel.

    Entry i lies i/points channels above the carrier. `points` is at least the pulse's length.
    """
    spectra = np.abs(np.fft.fft(design.radiated, points)) ** 2
    return np.asarray(spectra.ravel() * len(design.weights))


def density_db(design: Design, cells: int) -> FloatArray:
    """Return that spectrum's mean in each of `cells` equal parts of the span, down to −100 dB."""
    points = cells * -(-2 * design.waveforms.shape[1] // cells)
    means = energy_density(design, points).reshape(cells, -1).mean(axis=1)
    return np.asarray(10 * np.log10(np.maximum(means, 1e-10)))


def _toeplitz_form(column: ComplexArray, correlation: ComplexArray) -> FloatArray:
    terms = (column * correlation.conj()).real
    # Rounding can take an empty band's energy just below zero.
    return np.asarray(np.maximum(2 * terms.sum(axis=-1) - terms[..., 0], 0))
