"""The transmitter: a mixer with an image, and then an amplifier that saturates at A.

For each element's pulse x (elements, samples), of which an average one has the power 1/(ML),

    u = x + ε·exp(jφ)·x̄        y = u / (1 + |u/A|⁴)^¼
    ε = 10^(image_db/20)       A² = 10^(backoff_db/10) / (ML)

The image's phase φ is not known, and may differ between elements, so the worst one counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import scipy  # It loads each part on first use, which keeps `fdanode mute` quick to start.

from ..arrays import ComplexArray, FloatArray, IntArray
from ..model.bands import band_column
from ..model.scenario import Array, Scenario
from .interpolation import Rendering

_SIMULATED_PHASES, _CHECKED_PHASES = 9, 72
_BANDS_AT_ONCE = 16
# Nothing is modelled further from the span than the span's width and this many channels.
_FURTHEST_CHANNELS = 32


class BandLimit(Protocol):
    """A band, and the largest share of the energy that it may hold."""

    @property
    def low_hz(self) -> float: ...
    @property
    def high_hz(self) -> float: ...
    @property
    def max_energy(self) -> float: ...


@dataclass(frozen=True)
class TransmitChain:
    """ε, and 1/A⁴. Both are 0 in an ideal transmitter."""

    image: float
    compression: float

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        image_db, backoff_db = scenario.transmitter.image_db, scenario.transmitter.backoff_db
        design_samples = scenario.array.transmitters * scenario.waveform.samples
        return cls(
            0.0 if image_db is None else 10 ** (image_db / 20),
            0.0 if backoff_db is None else (design_samples / 10 ** (backoff_db / 10)) ** 2,
        )

    def images(self, count: int) -> ComplexArray:
        """Return ε·exp(jφ) at evenly spread phases, or one 0 if there is no image."""
        turns = np.arange(count if self.image else 1) / count
        return np.asarray(self.image * np.exp(2j * np.pi * turns), complex)

    def amplify(self, mixed: ComplexArray) -> ComplexArray:
        """Return y for u."""
        return np.asarray(mixed * self._gain(mixed))

    def backward(self, mixed: ComplexArray, slope: ComplexArray) -> ComplexArray:
        """Turn a cost's gradient with respect to y into that with respect to u."""
        gain, power = self._gain(mixed), mixed.real**2 + mixed.imag**2
        along = mixed.real * slope.real + mixed.imag * slope.imag
        return np.asarray(
            gain * (slope - mixed * (self.compression * power * (gain**2) ** 2 * along))
        )

    def _gain(self, mixed: ComplexArray) -> FloatArray:
        power = mixed.real**2 + mixed.imag**2
        return np.asarray(1 / np.sqrt(np.sqrt(1 + self.compression * power**2)))


class Radiation:
    """The spectrum of y, kept as each element's autocorrelation at each phase of its image."""

    def __init__(self, chain: TransmitChain, pulse: Rendering) -> None:
        """The amplifier acts on the samples as they are. `after` lets it act between them too."""
        self._centre_hz, self._rate_hz = pulse.centre_hz, pulse.sample_rate_hz
        x, count = pulse.samples, pulse.samples.shape[1]
        lags = []
        for image in chain.images(_SIMULATED_PHASES):
            sent = chain.amplify(x + image * x.conj())
            power = np.abs(scipy.fft.fft(sent, scipy.fft.next_fast_len(2 * count))) ** 2
            # With no image there is no worst phase to find for each element.
            lags.append(scipy.fft.ihfft(power if chain.image else power.sum(0)[None])[:, :count])
        # The centre frequency goes to the middle of a band matrix's range.
        self._lags = np.array(lags).conj() * (-1.0) ** np.arange(count)
        self._whole = _all_round(self._lags[..., 0].real).min(axis=0).sum()

    @classmethod
    def after(cls, scenario: Scenario, pulse: Rendering, bands: Sequence[BandLimit]) -> Self:
        """Return what the scenario's transmitter sends, over a range that takes in the bands."""
        chain = TransmitChain.of(scenario)
        if chain.compression:
            pulse = finer(pulse, analogue_rate_hz(scenario.array, bands))
        return cls(chain, pulse)

    def excess_db(self, bands: Sequence[BandLimit]) -> FloatArray:
        """Return how far each band's share of y lies above its limit, at the worst phases."""
        edges_hz = np.reshape([(band.low_hz, band.high_hz) for band in bands], (-1, 2))
        edges, energies = (edges_hz - self._centre_hz) / self._rate_hz + 0.5, np.zeros(len(bands))
        for start in range(0, len(bands), _BANDS_AT_ONCE):
            some = slice(start, start + _BANDS_AT_ONCE)
            columns = band_column(edges[some, 0], edges[some, 1], self._lags.shape[-1])
            columns[:, 1:] *= 2
            energies[some] = _all_round((self._lags @ columns.T).real).max(axis=0).sum(axis=0)
        with np.errstate(all="ignore"):
            shares = np.maximum(energies / self._whole, 1e-30)
            return np.asarray(10 * np.log10(shares / [band.max_energy for band in bands]))


def _all_round(energies: FloatArray) -> FloatArray:
    """From the simulated phases to all the checked ones: an energy has few harmonics of φ."""
    harmonics = scipy.fft.rfft(energies, axis=0, norm="forward")
    return np.asarray(scipy.fft.irfft(harmonics, _CHECKED_PHASES, axis=0, norm="forward"))


def reach_hz(scenario: Scenario, depth_db: float) -> float:
    """Return how far beyond the span regrowth can lie within `depth_db` of an even spectrum.

    The worst amplifier is a hard limiter. Of noise with an rms bandwidth σ, it leaves the density
    σ²/2f³ at a distance f. An image mixes with its element, which lands up to a span further out.
    """
    array, image_db = scenario.array, scenario.transmitter.image_db
    if scenario.transmitter.backoff_db is None:
        return 0.0
    image = 0 if image_db is None else 10 ** (image_db / 10)
    spread = 1 / 4 + image * array.transmitters**2
    channels = math.cbrt(array.transmitters * spread / 2 * 10 ** (depth_db / 10))
    channels = min(channels, _FURTHEST_CHANNELS) + array.transmitters * bool(image)
    return channels * array.frequency_increment_hz


def analogue_rate_hz(array: Array, bands: Sequence[BandLimit]) -> float:
    """Return a rate at which no product of the chain that matters folds into the span or a band."""
    step_hz, centre_hz = array.frequency_increment_hz, sum(array.span_hz) / 2
    furthest_hz = (1.5 * array.transmitters + _FURTHEST_CHANNELS) * step_hz
    edges_hz = [
        min(max(centre_hz - band.low_hz, band.high_hz - centre_hz), furthest_hz)
        for band in bands
        if band.high_hz > centre_hz - furthest_hz and band.low_hz < centre_hz + furthest_hz
    ]
    return max((2 * array.transmitters + 6) * step_hz, 2 * max(edges_hz, default=0) + 2 * step_hz)


def finer(pulse: Rendering, rate_hz: float) -> Rendering:
    """Return the pulse as a converter puts it out, sampled at `rate_hz` or more."""
    count, size = padded_sizes(pulse, rate_hz)
    samples = scipy.fft.ifft(widen(scipy.fft.fft(pulse.samples, count), size)) * (size / count)
    return replace(pulse, samples=samples, sample_rate_hz=pulse.sample_rate_hz * size / count)


def padded_sizes(pulse: Rendering, rate_hz: float) -> tuple[int, int]:
    """Return a length with room after the pulse, and the same time's length at `rate_hz`."""
    count = scipy.fft.next_fast_len(math.ceil(1.25 * pulse.samples.shape[1]))
    if rate_hz <= pulse.sample_rate_hz:
        return count, count
    return count, scipy.fft.next_fast_len(math.ceil(count * rate_hz / pulse.sample_rate_hz))


def widen(spectrum: ComplexArray, size: int) -> ComplexArray:
    """Put zeros between an FFT's positive and negative frequencies."""
    wide = np.zeros((*spectrum.shape[:-1], size), spectrum.dtype)
    wide[..., signed_bins(spectrum.shape[-1])] = spectrum
    return wide


def signed_bins(count: int) -> IntArray:
    """Return an FFT's frequencies in bins, in its own order."""
    return np.fft.ifftshift(np.arange(count) - count // 2)
