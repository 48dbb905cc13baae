"""The still echo through the matched filter, and the strongest path in each receiver.

    profile[n, τ] = Σ_m |⟨echo[n, m], s_m(t − τ)⟩|² / ‖s_m(t − τ)‖²

This is the energy that one path at the delay τ explains, with the norm taken within the window. The
channels add in power, because each pair of antennas leaks with a gain and phase of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..model.pulse import Design
from .still import StillEcho

STEPS = 2
"""Points of a profile to each sample."""

_CLEAR = 30
_LEAST_IN_WINDOW = 0.25
_LIT = 0.01


@dataclass(frozen=True, eq=False)
class Shape:
    """A design's pulse in a window, with an energy of one in each channel that it lights."""

    design: Design
    window: int
    longest: int
    """The longest pulse of any sighting that this one's may be compared with."""

    @property
    def length(self) -> int:
        return int(self.design.waveforms.shape[1])

    @property
    def bins(self) -> int:
        return int(scipy.fft.next_fast_len(self.window + self.longest))

    @cached_property
    def amplitudes(self) -> FloatArray:
        """(channels,): 0 for one that carries next to nothing."""
        energy = np.sum(np.abs(self.design.radiated) ** 2, axis=1)
        return np.sqrt(np.where(energy > _LIT * energy.mean(), energy, 0))

    @cached_property
    def spectrum(self) -> ComplexArray:
        unit = self.design.radiated / np.where(self.amplitudes, self.amplitudes, np.inf)[:, None]
        return np.asarray(scipy.fft.fft(unit, self.bins), np.complex64)

    @cached_property
    def delays(self) -> FloatArray:
        """The delay of each point of a profile, in samples. The negative ones come last."""
        delays = np.arange(STEPS * self.bins) / STEPS
        return np.where(delays < self.window, delays, delays - self.bins)

    @cached_property
    def passed(self) -> FloatArray:
        """The share of the pulse's energy that lies before each of its samples, and its end."""
        power = np.sum(np.abs(self.design.radiated) ** 2, axis=0)
        return np.asarray(np.append(0, power.cumsum()) / power.sum())

    def time_to_pass(self, share: float) -> int:
        return int(self.passed.searchsorted(share))

    def in_window(self, delays: FloatArray) -> FloatArray:
        """Return the share of the pulse's energy that lies in the window at each delay."""
        times, passed = np.arange(self.length + 1), self.passed
        share = np.interp(self.window - delays, times, passed) - np.interp(-delays, times, passed)
        return np.asarray(np.maximum(share, _LEAST_IN_WINDOW))

    def delayed(self, delays: FloatArray) -> ComplexArray:
        """Return the spectrum at each of (receivers,) delays, as (receivers, channels, bins)."""
        turns = np.outer(delays, np.arange(self.bins) / self.bins)
        return np.asarray(self.spectrum * np.exp(-2j * np.pi * turns).astype("F")[:, None])


@dataclass(frozen=True, eq=False)
class Sighting:
    """A still echo, taken to be that of one pulse. Each array has the receivers first."""

    still: StillEcho
    shape: Shape

    @cached_property
    def response(self) -> ComplexArray:
        """The spectrum after the matched filter, (receivers, channels, bins)."""
        spectrum = scipy.fft.fft(self.still.echo, self.shape.bins)
        return np.asarray(spectrum * self.shape.spectrum.conj())

    @cached_property
    def profile(self) -> FloatArray:
        return compressed(self.response) / self.shape.in_window(self.shape.delays)

    @cached_property
    def delay(self) -> FloatArray:
        """Of the strongest path, in samples."""
        at = self.profile.argmax(axis=1)
        return np.asarray(self.shape.delays[at] + between(self.profile, at) / STEPS)

    @cached_property
    def path(self) -> ComplexArray:
        """That path's waveform in the window, with the gain of one, (receivers, channels, t)."""
        return np.asarray(scipy.fft.ifft(self.shape.delayed(self.delay))[..., : self.shape.window])

    @cached_property
    def gains(self) -> ComplexArray:
        """That path's gain in each channel."""
        inner = np.einsum("nmt,nmt->nm", self.still.echo, self.path.conj())
        return np.asarray(inner / self.shape.in_window(self.delay)[:, None])

    @cached_property
    def energy(self) -> FloatArray:
        """What that path explains."""
        whole = np.sum(np.abs(self.gains) ** 2, axis=1)
        return np.asarray(whole * self.shape.in_window(self.delay))

    @cached_property
    def rest_response(self) -> ComplexArray:
        """The response of what is left without that path."""
        left = self.still.echo - self.gains[..., None].astype("F") * self.path
        return np.asarray(scipy.fft.fft(left, self.shape.bins) * self.shape.spectrum.conj())

    @cached_property
    def rest(self) -> FloatArray:
        """The profile of what is left."""
        return compressed(self.rest_response)

    @cached_property
    def envelope(self) -> FloatArray:
        """The power that repeats, (receivers, samples)."""
        power = np.sum(np.abs(self.still.echo) ** 2, axis=1, where=self._lit[:, None])
        return np.asarray(power - self.still.doubt * self._lit.mean())

    @cached_property
    def loudest(self) -> FloatArray:
        """The most energy that repeats within any one pulse's length."""
        return np.asarray(np.maximum(stretches(self.envelope, self.shape.length).max(axis=1), 0))

    @cached_property
    def noise(self) -> FloatArray:
        """The most energy that noise and moving echoes put into one point of the profile."""
        length = self.shape.length
        return np.asarray(stretches(self.still.doubt, length).max(axis=1) / length)

    @cached_property
    def heard(self) -> BoolArray:
        """Whether there is a still echo at all, beyond a tone's ringing at the window's ends."""
        least = max(_CLEAR, self.shape.length) * self.noise + 3 * self.still.hum
        return np.asarray(self.loudest > least)

    @cached_property
    def clear(self) -> BoolArray:
        """Whether the strongest path stands well over the noise."""
        return np.asarray(self.heard & (self.energy > _CLEAR * self.noise))

    @cached_property
    def match(self) -> FloatArray:
        """The share of the loudest stretch that one path explains: near 1 for sound leakage."""
        return np.asarray(np.where(self.heard, self.energy / np.maximum(self.loudest, 1e-30), 0))

    @property
    def plane(self) -> bool:
        """Whether that path may be one wave from afar. Each pair of antennas leaks differently."""
        values = np.linalg.svd(np.abs(self.gains[self.clear]), compute_uv=False)
        return bool(np.sum(values[1:] ** 2) < 0.01 * values[0] ** 2)

    @property
    def _lit(self) -> BoolArray:
        return self.shape.amplitudes > 0


def compressed(response: ComplexArray) -> FloatArray:
    """Return the power over delay of (..., channels, bins), summed over the channels."""
    series = scipy.fft.ifft(response, STEPS * response.shape[-1])
    return np.asarray(STEPS**2 * np.square(np.abs(series)).sum(axis=-2))


def between(power: FloatArray, at: IntArray) -> FloatArray:
    """Return how far each row's peak lies from its highest point, by a parabola."""
    near = (at[:, None] + np.arange(-1, 2)) % power.shape[1]
    before, top, after = np.sqrt(np.take_along_axis(power, near, axis=1)).T
    return np.asarray((after - before) / np.maximum(2 * (2 * top - before - after), 1e-30))


def stretches(power: FloatArray, length: int) -> FloatArray:
    """Return the sum of each `length` samples in a row."""
    passed = np.cumsum(power, axis=-1, dtype=float)
    sums = passed[..., length - 1 :].copy()
    sums[..., 1:] -= passed[..., :-length]
    return sums
