"""The multichannel receiver: each antenna's wideband samples, mixed and filtered into channels.

    x_m(t) = low-pass over [0, Δf) of x(t)·exp(−j2π(fc + m·Δf)·t)

This is the paper's bank of mixers and filters, from (..., wideband samples) to (..., M, samples).
A pulse that is known by its wideband samples goes through the same bank to become the replica.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
import scipy.fft

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..limits import MAX_PULSE_SAMPLES
from ..model.pulse import Design
from ..model.scenario import Array
from ..transmit.interpolation import Rendering, zoomed_spectra

# A wideband pulse has ended when this share of its energy is left. The replica still has that tail.
_TAIL = 0.01
# An element that has less of the strongest one's energy is taken to be off.
_LIT = 0.01


def channelise(
    wideband: ComplexArray,
    array: Array,
    rate_hz: float,
    centre_hz: float | None = None,
    start_s: float = 0,
) -> ComplexArray:
    """Turn (..., wideband samples) into (..., transmitters, samples) at Δf, keeping amplitudes.

    Channel m is mixed down by fc + m·Δf and passes [0, Δf). The input's zero frequency is
    `centre_hz`, by default the middle of the span. Its first sample lies `start_s` after the pulse
    starts, which is when all oscillators have the same phase.

    A tone 0.5 MHz above the middle of six channels of 1 MHz comes out of channel 3 alone:

    >>> tone = np.exp(2j * np.pi * 0.5e6 * np.arange(80) / 8e6)
    >>> np.abs(channelise(tone, Array(), 8e6)).mean(axis=-1).round(3).tolist()
    [0.0, 0.0, 0.0, 1.0, 0.0, 0.0]
    """
    low_hz, high_hz = array.span_hz
    centre_hz = (low_hz + high_hz) / 2 if centre_hz is None else centre_hz
    ratio = _rate_ratio(array, rate_hz, centre_hz)
    count = wideband.shape[-1]
    periods = -(-count // ratio.numerator)
    size, bins = periods * ratio.numerator, periods * ratio.denominator
    kind = np.result_type(wideband, np.complex64)
    time_s = start_s + np.arange(count) / rate_hz
    mixer = np.exp(2j * np.pi * (centre_hz - low_hz) * time_s).astype(kind)
    # Cutting the spectrum at multiples of Δf is the remaining mixers and an ideal low-pass filter.
    spectrum = scipy.fft.fft(wideband * mixer, size, norm="forward", overwrite_x=True)
    cut = spectrum[..., : array.transmitters * bins].reshape(*wideband.shape[:-1], -1, bins)
    offsets = np.arange(array.transmitters) * array.frequency_increment_hz * start_s
    channels = scipy.fft.ifft(
        cut * np.exp(-2j * np.pi * offsets).astype(kind)[:, None], norm="forward"
    )
    return np.asarray(channels[..., : int(count / ratio)])


def channel_spectra(pulse: Rendering, array: Array, bins: int) -> ComplexArray:
    """Return each element's spectrum within its own channel, S_m(k/bins), as (channels, bins)."""
    ratio = pulse.sample_rate_hz / array.frequency_increment_hz
    places = np.arange(array.transmitters * bins).reshape(-1, bins) / bins
    cycles = (places - array.position(pulse.centre_hz)) / ratio
    spectra = zoomed_spectra(pulse.samples, cycles[:, 0], 1 / (bins * ratio), bins)
    return np.asarray(spectra * np.exp(2j * np.pi * cycles * pulse.start_sample) / ratio)


@dataclass(frozen=True, eq=False)
class OwnPulse(Design):
    """A pulse that a lab made itself, cut into channels and scaled as a design is."""

    rendering: Rendering | None
    """Its wideband samples on the same scale. None if it was given in channels."""
    spill: FloatArray | None = None
    """The most of an echo's peak that comes back each half sample from it, because each element
    spills into its neighbours' channels. The replica cannot hold that: its phase is the bearing's.
    """

    @classmethod
    def in_channels(cls, radiated: ComplexArray, rendering: Rendering | None = None) -> Self:
        """Return the pulse whose rows are each element's baseband at Δf, on any scale."""
        radiated = radiated[:, : _body(radiated, 1e-9)]
        if radiated.shape[1] > MAX_PULSE_SAMPLES:
            raise InputError(
                f"expected a pulse of at most {MAX_PULSE_SAMPLES} samples in each channel, but "
                f"found {radiated.shape[1]}. Cut the recording down to one pulse."
            )
        scale = np.linalg.norm(radiated)
        weights = np.linalg.norm(radiated, axis=1) * math.sqrt(len(radiated)) / scale
        waveforms = radiated / scale / np.where(weights > 0, weights, 1)[:, None]
        if rendering is not None:
            rendering = replace(rendering, samples=rendering.samples / scale)
        return cls(waveforms, weights.astype(complex), rendering)

    @classmethod
    def wideband(cls, pulse: Rendering, array: Array) -> Self:
        """Return the pulse of these samples, in which element m must keep to channel m."""
        ratio = float(_rate_ratio(array, pulse.sample_rate_hz, pulse.centre_hz))
        bins = scipy.fft.next_fast_len(4 * math.ceil(pulse.samples.shape[1] / ratio))
        spectra = channel_spectra(pulse, array, bins)
        whole = np.sum(np.abs(pulse.samples) ** 2, axis=1) / ratio
        inside = np.mean(np.abs(spectra) ** 2, axis=1)
        if len(astray := np.flatnonzero((inside < whole / 2) & (whole > _LIT * whole.max()))):
            m = astray[0]
            raise InputError(
                f"expected row m of the pulse to lie in channel m, but only "
                f"{inside[m] / whole[m]:.0%} of row {m} does, at {pulse.sample_rate_hz:.12g} "
                f"samples a second around {pulse.centre_hz:.12g} Hz. Check that rate and centre, "
                "the order of the rows, and that I and Q are not swapped."
            )
        length = math.ceil(max(_body(pulse.samples, _TAIL) - pulse.start_sample, 1) / ratio)
        own = cls.in_channels(scipy.fft.ifft(spectra)[:, :length], pulse)
        return replace(own, spill=_spill(pulse, array, spectra))


def _spill(pulse: Rendering, array: Array, spectra: ComplexArray) -> FloatArray:
    bins, padded = spectra.shape[1], np.pad(pulse.samples, ((1, 1), (0, 0)))
    beside = [
        channel_spectra(replace(pulse, samples=rows), array, bins)
        for rows in (padded[:-2], padded[2:])
    ]
    response = np.abs(scipy.fft.fft(beside * spectra.conj(), 2 * bins)).sum(axis=(0, 1))
    either_way = np.maximum(response, np.roll(response[::-1], 1))[:bins]
    return np.asarray(either_way / np.sum(np.abs(spectra) ** 2))


def _body(samples: ComplexArray, rest: float) -> int:
    """Return how many samples hold all of a pulse's energy but the `rest`."""
    passed = np.cumsum(np.sum(np.abs(samples) ** 2, axis=0))
    return int(np.searchsorted(passed, (1 - rest) * passed[-1])) + 1


def _rate_ratio(array: Array, rate_hz: float, centre_hz: float) -> Fraction:
    low_hz, high_hz = array.span_hz
    if max(centre_hz - low_hz, high_hz - centre_hz) > rate_hz / 2 * (1 + 1e-9):
        raise InputError(
            f"expected wideband samples that cover the array's span, {low_hz:.12g} to "
            f"{high_hz:.12g} Hz, but found {rate_hz:.12g} samples a second around "
            f"{centre_hz:.12g} Hz. Check the rate, the centre and the [array] table."
        )
    exact = rate_hz / array.frequency_increment_hz
    ratio = Fraction(exact).limit_denominator(1000)
    if abs(ratio / exact - 1) > 1e-9 or ratio.numerator > 1_000_000:
        raise InputError(
            "expected a wideband rate that is a simple fraction of array.frequency_increment_hz, "
            f"with a denominator up to 1000, but found {exact:.12g} times it. Resample it first."
        )
    return ratio
