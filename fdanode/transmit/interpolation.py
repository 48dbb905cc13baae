"""Interpolating a design onto one sample rate and centre frequency without refilling its notches.

A sampled waveform's spectrum repeats, so a filter whose slope straddles a channel's edge lets an
image into the next channel, which may be protected. Here each slope lies wholly inside its own
channel. The filter is never above 1 and is 0 outside, so no band gains energy; the price is the
little that is lost on the slopes, and tails of a few pulse lengths. The filter also dips across
each notch: a design sits right at its limits, with walls so steep that a coarse FFT reads them
high.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # It loads each part on first use, which keeps `fdanode mute` quick to start.

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..limits import require_memory
from ..model.bands import band_energy
from ..model.pulse import Design
from ..model.scenario import Array, ProtectedBand

ALLOWED_EXCESS_DB = 0.5
AIMED_EXCESS_DB = 0.25

_GUARDS = (1, 2, 4, 8, 16, 32, 64)
_KAISER_BETA = 4.0
_RISE = np.cumsum([0, *np.kaiser(256, _KAISER_BETA)]) / np.kaiser(256, _KAISER_BETA).sum()
_SHELF = 0.3
# A band that may hold more than this is no notch, and a shelf there would cost real energy.
_NOTCH_ENERGY = 0.01


@dataclass(frozen=True, eq=False)
class Rendering:
    """Each element's pulse, (elements, samples), with the amplitude of the design's w_m·s_m."""

    samples: ComplexArray
    sample_rate_hz: float
    centre_hz: float
    start_sample: int
    """Where the design's first sample lies. What comes before it is the filter's tail."""
    energy: float
    """The share of the design's energy that is kept."""

    @property
    def duration_s(self) -> float:
        return float(self.samples.shape[1] / self.sample_rate_hz)

    def papr_db(self, pulse_s: float) -> list[float | None]:
        """Return each element's peak power over its energy spread across the designed length."""
        power = np.abs(self.samples) ** 2
        means = power.sum(axis=1) / (pulse_s * self.sample_rate_hz)
        return [
            10 * math.log10(peak / mean) if mean > 0 else None
            for peak, mean in zip(power.max(axis=1), means, strict=True)
        ]

    def band_energies(self, bands: Sequence[ProtectedBand]) -> FloatArray:
        """Return each element's energy in each band, (bands, elements)."""
        edges_hz = np.reshape([(band.low_hz, band.high_hz) for band in bands], (-1, 2))
        low, high = (edges_hz.T - self.centre_hz) / self.sample_rate_hz + 0.5
        shifted = self.samples * (-1.0) ** np.arange(self.samples.shape[1])
        return band_energy(shifted, low[:, None], high[:, None])

    def excess_db(self, bands: Sequence[ProtectedBand]) -> list[float]:
        """Return how far each band's share of the energy lies above its limit."""
        shares = self.band_energies(bands).sum(axis=1) / np.sum(np.abs(self.samples) ** 2)
        return [
            10 * math.log10(max(share, 1e-30) / band.max_energy)
            for share, band in zip(shares, bands, strict=True)
        ]

    def passes_plain_fft(self, bands: Sequence[ProtectedBand]) -> bool:
        """Tell whether an FFT with no padding, the likeliest check, also finds the limits kept."""
        power = np.sum(np.abs(np.fft.fft(self.samples)) ** 2, axis=0)
        bins_hz = self.centre_hz + np.fft.fftfreq(power.size, 1 / self.sample_rate_hz)
        allowed = power.sum() * 10 ** (AIMED_EXCESS_DB / 10)
        return all(
            power[(bins_hz >= band.low_hz) & (bins_hz <= band.high_hz)].sum()
            <= allowed * band.max_energy
            for band in bands
        )


def check_rate(array: Array, sample_rate_hz: float) -> None:
    first, last = array.span_hz
    if not last - first <= sample_rate_hz < math.inf:
        raise InputError(
            f"A sample rate of {sample_rate_hz:.10g} Hz cannot hold the array's span. "
            f"Use at least {last - first:.10g} Hz."
        )


def zoomed_spectra(
    samples: ComplexArray, first: FloatArray | float, step: float, count: int
) -> ComplexArray:
    """Return each row's spectrum at `count` frequencies from its `first` on, in cycles a sample.

    This is Bluestein's chirp-z transform. SciPy has one, but takes a third of a process's start to
    import it.
    """
    length = samples.shape[-1]
    times, lags = np.arange(length), np.arange(1 - length, count)
    size, chirp = scipy.fft.next_fast_len(len(lags)), np.exp(1j * np.pi * (step * lags**2 % 2))
    mixed = (
        samples * np.exp(-2j * np.pi * np.multiply.outer(first, times)) / chirp[length - 1 :: -1]
    )
    whole = scipy.fft.ifft(scipy.fft.fft(mixed, size) * scipy.fft.fft(chirp, size))
    return np.asarray(whole[..., length - 1 : len(lags)] / chirp[length - 1 :])


def render(
    design: Design,
    array: Array,
    sample_rate_hz: float,
    bands: Sequence[ProtectedBand],
    guard: float,
) -> Rendering:
    """Interpolate with tails of `guard` design samples before and after the pulse."""
    check_rate(array, sample_rate_hz)
    channels, length = design.waveforms.shape
    ratio = sample_rate_hz / array.frequency_increment_hz
    start = math.floor(guard * ratio)
    count = 2 * start + math.floor(length * ratio)
    require_memory(100.0 * channels * count, "The interpolated pulse", "Lower the sample rate.")
    bins = np.arange(count) - count // 2
    position = bins * ratio / count + channels / 2
    spectra = np.zeros((channels, count), dtype=complex)
    for channel, waveform in enumerate(design.radiated):
        inside = (position >= channel) & (position < channel + 1)
        baseband = position[inside] - channel
        spectra[channel, inside] = zoomed_spectra(
            waveform, baseband[0], ratio / count, inside.sum()
        )
        spectra[channel, inside] *= _slope(np.minimum(baseband, 1 - baseband), guard)
    for band in bands:
        if band.max_energy < _NOTCH_ENERGY:
            spectra *= _deepening(position, array, band, guard)
    spectra *= np.exp(-2j * np.pi * bins * start / count)
    samples = np.fft.ifft(np.fft.ifftshift(spectra, axes=1)) * ratio
    energy = float(np.sum(np.abs(samples) ** 2) / ratio)
    return Rendering(samples, sample_rate_hz, sum(array.span_hz) / 2, start, energy)


def render_within(
    design: Design, array: Array, sample_rate_hz: float, bands: Sequence[ProtectedBand]
) -> Rendering:
    """Interpolate with the shortest tails that keep every band's limit."""
    for multiple in _GUARDS:
        pulse = render(design, array, sample_rate_hz, bands, multiple * design.waveforms.shape[1])
        excess_db = max(pulse.excess_db(bands), default=-math.inf)
        whole = pulse.energy >= 10 ** (-AIMED_EXCESS_DB / 10)
        if whole and excess_db <= AIMED_EXCESS_DB and pulse.passes_plain_fft(bands):
            return pulse
    if excess_db > ALLOWED_EXCESS_DB:
        raise InputError(
            f"After interpolation a protected band is {excess_db:.1f} dB over its limit, even "
            "with the longest tails. Design again with more samples or a shallower limit."
        )
    return pulse


def _deepening(position: FloatArray, array: Array, band: ProtectedBand, guard: float) -> FloatArray:
    """Return a shelf across a notch, with its slopes centred on the band's edges."""
    inside = np.minimum(
        position - array.position(band.low_hz), array.position(band.high_hz) - position
    )
    return 1 - (1 - _SHELF) * _slope(inside + _slope_width(guard) / 2, guard)


def _slope_width(guard: float) -> float:
    return min(math.hypot(_KAISER_BETA / math.pi, 1) / max(guard, 1), 0.5)


def _slope(distance: FloatArray, guard: float) -> FloatArray:
    """Rise from 0 to 1 as a Kaiser window's integral, whose tails die out within the guard."""
    return np.asarray(np.interp(distance, np.linspace(0, _slope_width(guard), _RISE.size), _RISE))
