"""The power spectrum of IQ samples: its mean, and its highest short average.

    P[k] = mean over the frames of |Σₙ hann[n]·x[start + n]·exp(−j2πkn/N)|² / (Σ hann)²

Samples x are (samples,), and P is (N,).
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import ComplexArray, FloatArray, IntArray
from .values import BURST_SPECTRA

# Hann frames that overlap by half are nearly independent.
_INDEPENDENT_SHARE = 0.94
# Single precision leaves rounding patterns, not noise, this far under the strongest bin.
_DYNAMIC_RANGE = 1e-12
_SAMPLES_AT_ONCE = 1 << 15


class Periodogram:
    """Welch's estimate with a Hann window. A full-scale tone reads 0 dB, and bins rise from −½."""

    def __init__(self, bins: int) -> None:
        self.bins = bins
        self.frames = 0
        self._total = np.zeros(bins)
        self._highest = np.zeros(bins, dtype=np.float32)

    def add(self, samples: ComplexArray, starts: IntArray | None = None) -> FloatArray:
        """Take in the frames at `starts`, or by default all frames that overlap by half.

        Return their power as (frames, bins), with the bins in the order of an FFT.
        """
        if starts is None:
            starts = frame_starts(len(samples), self.bins)
        power = frame_power(samples, starts, hann(self.bins))
        # Frames that do not fill a short average still count, in case they hold a burst.
        padded = np.pad(power, ((0, -len(power) % BURST_SPECTRA), (0, 0)))
        sums = padded.reshape(-1, BURST_SPECTRA, self.bins).sum(axis=1)
        self.frames += len(power)
        self._total += sums.sum(axis=0)
        np.maximum(self._highest, sums.max(axis=0, initial=0), out=self._highest)
        return power

    @property
    def averages(self) -> float:
        """The independent spectra that the mean is worth."""
        return max(self.frames * _INDEPENDENT_SHARE, 1)

    def levels_db(self) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the highest short average. Digital silence reads −inf."""
        mean = self._total / self.frames
        mean = np.maximum(mean, mean.max() * _DYNAMIC_RANGE)
        burst = np.maximum(self._highest / BURST_SPECTRA, mean)
        with np.errstate(divide="ignore"):
            return 10 * np.log10(fft.fftshift(mean)), 10 * np.log10(fft.fftshift(burst))


def frame_power(samples: ComplexArray, starts: IntArray, window: ComplexArray) -> FloatArray:
    """Return the power spectra of the frames at `starts`, as (frames, bins)."""
    frames = sliding_window_view(samples.astype(np.complex64, copy=False), len(window))
    batch = max(_SAMPLES_AT_ONCE // len(window), 1)
    power = np.empty((len(starts), len(window)), dtype=np.float32)
    for first in range(0, len(starts), batch):
        windowed = frames[starts[first : first + batch]]
        windowed *= window
        np.abs(fft.fft(windowed, overwrite_x=True), out=power[first : first + batch])
    return np.square(power, out=power)


def frame_starts(samples: int, bins: int) -> IntArray:
    """Return where frames start if they overlap by half, so that no instant is tapered away."""
    return np.arange(0, samples - bins + 1, bins // 2)


@cache
def hann(bins: int) -> ComplexArray:
    """Return a Hann window that sums to 1."""
    window = np.sin(np.pi * np.arange(bins) / bins) ** 2
    return np.asarray(window / window.sum(), dtype=np.complex64)
