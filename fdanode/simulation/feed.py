"""The simulated sensor: IQ made from the scene, through the same estimate as a real device's."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ..arrays import ComplexArray
from ..config.schema import Config
from ..model.pulse import Design
from ..sensing.blanking import NO_QUIET_TIME, PulseTrain
from ..sensing.periodogram import Periodogram
from ..sensing.values import Span, Sweep

_SAMPLES = 1 << 15
_BINS = 512
# The sensor samples more than the span, so that a signal at one edge cannot wrap to the other.
_KEPT_SHARE = 7 / 8
_LEAST_PULSES = 8
_HANN_NOISE_BINS = 1.5


class SimulatedFeed:
    """Sweeps of the array's span. Each takes the same number of samples, whatever the span."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._span = Span(*config.array.span_hz)
        self._rate_hz = (self._span.high_hz - self._span.low_hz) / _KEPT_SHARE
        self._pulses = _within_capture(PulseTrain.of(config, self._rate_hz, _SAMPLES))
        self._bins = self._pulses.frame_bins(_BINS)
        kept, self._bin_hz = round(self._bins * _KEPT_SHARE), self._rate_hz / self._bins
        self._kept = slice((self._bins - kept) // 2, (self._bins + kept) // 2)
        self._frequency_hz = self._span.low_hz + (np.arange(kept) + 0.5) * self._bin_hz
        self._centre_hz = float(self._frequency_hz[kept // 2])
        self._leak: tuple[Design, ComplexArray] | None = None

    def sweep(self, time_s: float, on_air: Design | None = None) -> Sweep:
        """Return the sweep at a time of the scene, while the radar transmits `on_air`."""
        samples = self.samples(time_s, on_air)
        starts = None if on_air is None else self._pulses.quiet_frames(samples, self._bins)
        spectrum = Periodogram(self._bins)
        spectrum.add(samples, starts)
        level_db, burst_db = spectrum.levels_db()
        return Sweep(
            time_s=time_s,
            frequency_hz=self._frequency_hz,
            level_db=level_db[self._kept],
            bin_width_hz=np.full(len(self._frequency_hz), self._bin_hz),
            observed=(self._span,),
            averages=spectrum.averages,
            burst_db=burst_db[self._kept],
            warnings=() if on_air is None or self._pulses.can_blank else (NO_QUIET_TIME,),
        )

    def samples(self, time_s: float, on_air: Design | None = None) -> ComplexArray:
        """Return the sensor's IQ: noise of unit power, the audible emitters and the leakage."""
        scene = self._config.scene
        random = np.random.default_rng([scene.seed, round(time_s * 1e6)])
        spectrum = random.standard_normal(2 * _SAMPLES, dtype=np.float32).view(np.complex64)
        density = np.ones(_SAMPLES, dtype=np.float32)
        tones = np.zeros(_SAMPLES, dtype=np.complex64)
        for emitter in scene.emitters_at(time_s):
            if not emitter.audible:
                continue
            level = 10 ** (emitter.level_db / 10)
            if emitter.bandwidth_hz >= self._bin_hz:
                edges = emitter.frequency_hz + np.array([-0.5, 0.5]) * emitter.bandwidth_hz
                low, high = (min(max(self._line(edge), 0), _SAMPLES) for edge in edges)
                density[low:high] += level
            elif 0 <= (line := self._line(emitter.frequency_hz)) < _SAMPLES:
                tones[line] += math.sqrt(level * _HANN_NOISE_BINS * _SAMPLES / self._bins)
        spectrum = spectrum * np.sqrt(density / 2) + tones
        samples = np.asarray(fft.ifft(fft.ifftshift(spectrum), norm="ortho", overwrite_x=True))
        if on_air is not None and scene.leakage_db is not None:
            self._add_pulses(samples, self._pulse(on_air, scene.leakage_db), random)
        return samples

    def _line(self, frequency_hz: float) -> int:
        return round(((frequency_hz - self._centre_hz) / self._rate_hz + 0.5) * _SAMPLES)

    def _add_pulses(
        self, samples: ComplexArray, pulse: ComplexArray, random: np.random.Generator
    ) -> None:
        interval = max(self._pulses.interval, len(pulse))
        for start in np.arange(-random.uniform(0, interval), _SAMPLES, interval).astype(int):
            part = pulse[max(-start, 0) : _SAMPLES - start]
            samples[max(start, 0) :][: len(part)] += part

    def _pulse(self, design: Design, leakage_db: float) -> ComplexArray:
        """Return one pulse at the sensor: every channel on its own carrier, gated to its length."""
        if self._leak is None or self._leak[0] is not design:
            lines = fft.fft(design.radiated, axis=1).ravel()
            pulse = fft.ifft(lines, round(len(lines) / _KEPT_SHARE))
            pulse = pulse[: max(round(self._pulses.length), 1)]
            shift = (self._span.low_hz - self._centre_hz) / self._rate_hz
            pulse *= np.exp(2j * np.pi * shift * np.arange(len(pulse)))
            power = 10 ** (leakage_db / 10) * _KEPT_SHARE
            pulse *= math.sqrt(power / max(np.mean(np.abs(pulse) ** 2), 1e-30))
            self._leak = design, pulse.astype(np.complex64)
        return self._leak[1]


def _within_capture(pulses: PulseTrain) -> PulseTrain:
    """Shorten a slow pulse train, at no lower a duty, until a capture holds several pulses."""
    interval = _SAMPLES / _LEAST_PULSES
    if pulses.interval <= interval:
        return pulses
    length = max(pulses.length * interval / pulses.interval, min(pulses.length, interval / 4))
    return replace(pulses, length=length, interval=interval)
