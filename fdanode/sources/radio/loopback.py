"""What a radio's own pulses show when they come back through a cable.

Pulse p at receiver n has the spectrum Y[p, n] = Σ_m g[p, n, m]·X[m]·exp(−j2πf·τ[n, m]) + noise,
where X[m] is what transmitter m was given. The transmitters lie on channels of their own, so one
correlation finds each path's delay τ and its gain g in every pulse.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...arrays import BoolArray, ComplexArray, FloatArray

_FINER = 32
# A path is measured if each pulse stands this far over the noise, and it is this near the
# receiver's strongest: the transmitters' spectra overlap a little.
_LEAST_SNR_DB, _WEAKEST_DB = 15.0, -20.0


@dataclass(frozen=True, eq=False)
class CablePath:
    """The strongest way from one transmitter to one receiver."""

    transmitter: int
    receiver: int
    delay: float
    """In samples."""
    gains: ComplexArray
    """In each pulse."""
    snr: float
    """Of one pulse, after its matched filter."""

    @property
    def size(self) -> float:
        return float(np.median(np.abs(self.gains)))

    @property
    def present(self) -> BoolArray:
        """Which pulses came back where the others did."""
        return np.abs(self.gains) > self.size / 2


@dataclass(frozen=True)
class PhaseWander:
    turn_hz: float
    """The steady part."""
    scatter_deg: float
    """The RMS of the rest, less what the noise explains."""


class Loopback:
    """Takes the sent (transmitters, samples) and the heard (pulses, receivers, one period)."""

    def __init__(self, sent: ComplexArray, heard: ComplexArray, times_s: FloatArray) -> None:
        self._times_s, self._pulse = times_s, sent
        self._sent = fft.fft(sent.astype(complex), heard.shape[-1])
        self._heard = fft.fft(heard)
        # An oscillator's leak, and a receiver's offset.
        self._heard[..., 0] = self._sent[..., 0] = 0
        self._cycles = fft.fftfreq(heard.shape[-1])
        self.paths: list[CablePath] = []
        for receiver in range(heard.shape[1]):
            found = [self._path(m, receiver) for m in range(len(sent)) if sent[m].any()]
            least = max(path.size for path in found) * 10 ** (_WEAKEST_DB / 20)
            loud = (path for path in found if path.snr > 10 ** (_LEAST_SNR_DB / 10))
            self.paths += [path for path in loud if path.size > least]

    def wander(self, path: CablePath) -> PhaseWander:
        """Fit a steady turn to a path's phase from pulse to pulse."""
        gains, times_s = path.gains[path.present], self._times_s[path.present]
        steps_s = np.diff(times_s)
        next_door = steps_s < 1.5 * steps_s.min()
        # A first guess from neighbours carries the phase across pulses that are missing.
        guess = np.angle(np.sum((gains[1:] * gains[:-1].conj())[next_door])) / steps_s.min()
        phases = np.unwrap(np.angle(gains * np.exp(-1j * guess * times_s)))
        slope, start = np.polyfit(times_s, phases, 1)
        variance = np.var(phases - start - slope * times_s) - 1 / (2 * path.snr)
        return PhaseWander((guess + slope) / (2 * np.pi), math.degrees(math.sqrt(max(variance, 0))))

    def band_share(self, path: CablePath, low: float, high: float) -> tuple[float, float]:
        """Return a band's share of all that was sent, as it came down a path, and the noise's.

        The edges are in cycles a sample. The pulses are averaged in phase.
        """
        inside = (self._cycles >= low) & (self._cycles <= high)
        gains = path.gains[path.present]
        pulses = self._heard[:, path.receiver, inside][path.present] / gains[:, None]
        whole = np.sum(np.abs(self._sent) ** 2)
        noise = np.sum(np.var(pulses, axis=0)) / len(gains)
        return float(np.sum(np.abs(pulses.mean(axis=0)) ** 2) / whole), float(noise / whole)

    def loudest_copy(self, path: CablePath, samples: ComplexArray) -> float:
        """Return the strongest pulse anywhere in a receiver's samples, against a path's own."""
        pulse = self._pulse[path.transmitter]
        size = fft.next_fast_len(len(samples) + len(pulse))
        matched = fft.ifft(fft.fft(samples, size) * fft.fft(pulse, size).conj())
        return float(np.abs(matched).max() / np.sum(np.abs(pulse) ** 2) / path.size)

    def _path(self, transmitter: int, receiver: int) -> CablePath:
        sent, heard = self._sent[transmitter], self._heard[:, receiver]
        template = (sent.conj() / np.sum(np.abs(sent) ** 2)).astype(np.complex64)
        # Powers are added, so that a radio whose phase wanders is measured too.
        some = heard[:: max(len(heard) // 64, 1)] * template
        power = np.mean(np.abs(fft.ifft(some, norm="forward")) ** 2, axis=0)
        delays = power.argmax() + np.linspace(-1, 1, 2 * _FINER + 1)
        ramps = np.exp(2j * np.pi * np.outer(self._cycles, delays)).astype(np.complex64)
        best = int(np.sum(np.abs(some @ ramps) ** 2, axis=0).argmax())
        gains = heard @ (template * ramps[:, best])
        snr = np.median(np.abs(gains)) ** 2 / max(float(np.median(power)), 1e-30)
        return CablePath(transmitter, receiver, float(delays[best]), gains, float(snr))
