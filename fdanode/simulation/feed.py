"""The simulated sensor: IQ made from the scene, through the same estimate as a real device's.

It hears all that was on air since the sweep before. To make every sample of that time would take
about as long as the time itself, so a capture is made of some of its pulse intervals: a few that
are spread over it at random, and one more for each centre of an emitter that those would miss.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ..arrays import ComplexArray, IntArray
from ..config.scene import Emitter
from ..config.schema import Config
from ..model.pulse import Design
from ..sensing.blanking import NO_QUIET_TIME, PulseTrain
from ..sensing.listening import Listener
from ..sensing.periodogram import Periodogram, frame_starts
from ..sensing.values import Intermittent, Span, Sweep
from .activity import Stints, activities

_SAMPLES = 1 << 15
_BINS = 512
_LEAST_LINES = 8 * _BINS
# The sensor samples more than the span, so that a signal at one edge cannot wrap to the other.
_KEPT_SHARE = 7 / 8
_LEAST_PULSES = 8
_HANN_NOISE_BINS = 1.5
# A sweep of a very slow sensor looks back only over so many bursts and hops of one emitter.
_MOST_CHANGES = 100_000


class SimulatedFeed:
    """Sweeps of the array's span. The same scene and time give the same noise and emitters.

    If it is `timed`, the bands of a scene with bursts get their duty, which takes twice as long.
    """

    def __init__(self, config: Config, *, timed: bool = False) -> None:
        self._config = config
        self._span = Span(*config.array.span_hz)
        self._rate_hz = (self._span.high_hz - self._span.low_hz) / _KEPT_SHARE
        self._pulses = _within_capture(PulseTrain.of(config, self._rate_hz, _SAMPLES))
        self._step_s = self._pulses.interval / self._rate_hz
        self._bins = self._pulses.frame_bins(_BINS)
        kept, self._bin_hz = round(self._bins * _KEPT_SHARE), self._rate_hz / self._bins
        self._kept = slice((self._bins - kept) // 2, (self._bins + kept) // 2)
        self._frequency_hz = self._span.low_hz + (np.arange(kept) + 0.5) * self._bin_hz
        self._centre_hz = float(self._frequency_hz[kept // 2])
        self._audible = [each for each in activities(config.scene) if each.emitter.audible]
        fastest = max((each.changes_per_s for each in self._audible), default=0)
        self._listens_s = min(config.sensing.sweep_interval_s, _MOST_CHANGES / (fastest or 1))
        self._timed = timed and any(each.emitter.duty < 1 for each in self._audible)
        self._leak: tuple[Design, ComplexArray] | None = None

    def sweep(self, time_s: float, on_air: Design | None = None) -> Sweep:
        """Return the sweep that ends at a time of the scene, while the radar transmits `on_air`."""
        samples = self.samples(time_s, on_air)
        spectrum = Periodogram(self._bins)
        spectrum.add(samples, starts := None if on_air is None else self._quiet_frames(samples))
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
            intermittent=self._intermittent(samples, starts) if self._timed else (),
        )

    def _intermittent(
        self, samples: ComplexArray, starts: IntArray | None
    ) -> tuple[Intermittent, ...]:
        """The capture is spliced from random intervals, which keeps a duty but no period."""
        listener = Listener(self._bins, self._rate_hz, self._centre_hz)
        listener.add(samples, starts)
        return tuple(replace(each, period_s=None) for each in listener.hearing().intermittent)

    def samples(self, time_s: float, on_air: Design | None = None) -> ComplexArray:
        """Return the sensor's IQ: noise of unit power, the audible emitters and the leakage.

        The sweep at time 0 has no past. It hears what the scene begins with, for one sweep's time.
        """
        scene, step_s, length = self._config.scene, self._step_s, self._pulses.interval
        random = np.random.default_rng([scene.seed, 5, round(time_s * 1e9)])
        heard = self._intervals(time_s or self._listens_s)
        times_s = heard.start * step_s, heard.stop * step_s
        lines_hz = self._centre_hz - self._rate_hz / 2, self._centre_hz + self._rate_hz / 2
        steady, passing = [], []
        for activity in self._audible:
            if time_s or not activity.emitter.start_s:
                for centre_hz, stints in activity.by_centre(*times_s, lines_hz):
                    if stints.fill(*times_s):
                        steady.append((activity.emitter, centre_hz))
                    else:
                        passing.append((activity, centre_hz, stints))
        chosen = self._choose(heard, [stints for *_, stints in passing], random)
        samples = self._series(round(len(chosen) * length), steady, 1, random)
        for activity, centre_hz, stints in passing:
            ramp_s = min(activity.ramp_s, _SAMPLES / _LEAST_PULSES / 4 / self._rate_hz)
            envelope = stints.envelope(chosen * step_s, length, self._rate_hz, ramp_s)
            on = np.flatnonzero(envelope)
            source = [(activity.emitter, centre_hz)]
            samples[on] += envelope[on] * self._series(len(on), source, 0, random)
        if on_air is not None and scene.leakage_db is not None:
            self._add_pulses(samples, self._pulse(on_air, scene.leakage_db))
        return samples

    def _intervals(self, end_s: float) -> range:
        """Return the pulse intervals that ended since the last sweep, and enough for a frame."""
        first, last = (
            math.floor(time_s / self._step_s + 1e-3) for time_s in (end_s - self._listens_s, end_s)
        )
        least = math.ceil((self._bins + 1) / self._pulses.interval)
        first = max(min(first, last - least), 0)
        return range(first, max(last, first + least))

    def _choose(
        self, heard: range, passing: Sequence[Stints], random: np.random.Generator
    ) -> IntArray:
        """Return the intervals that stand for all that were heard."""
        count = int(_SAMPLES / self._pulses.interval)
        if len(heard) <= count:
            return np.array(heard)
        strata = np.linspace(heard.start, heard.stop, count + 1).astype(int)
        chosen = random.integers(strata[:-1], strata[1:])
        for stints in passing:
            middles = ((stints.start_s + stints.stop_s) / 2 / self._step_s).astype(int)
            tried = np.concatenate([chosen, middles.clip(heard.start, heard.stop - 1)])
            quiet = tried + min(self._pulses.length / self._pulses.interval, 0.5), tried + 1.0
            on_s = np.diff([stints.on_until(each * self._step_s) for each in quiet], axis=0)[0]
            if on_s[: len(chosen)].max() < 0.9 * on_s.max():
                chosen = np.append(chosen, tried[on_s.argmax()])
        return np.sort(chosen)

    def _series(
        self,
        count: int,
        sources: Sequence[tuple[Emitter, float]],
        noise: float,
        random: np.random.Generator,
    ) -> ComplexArray:
        """Return samples of noise of a given power, and of emitters that stay on a centre."""
        lines = fft.next_fast_len(max(count, _LEAST_LINES))
        density, spectrum = np.full(lines, noise, np.float32), np.zeros(lines, np.complex64)
        for emitter, centre_hz in sources:
            level = 10 ** (emitter.level_db / 10)
            low, line, high = (
                round(((frequency_hz - self._centre_hz) / self._rate_hz + 0.5) * lines)
                for frequency_hz in centre_hz + np.array([-0.5, 0, 0.5]) * emitter.bandwidth_hz
            )
            if emitter.bandwidth_hz >= self._bin_hz:
                density[max(low, 0) : max(high, 0)] += level
            elif 0 <= line < lines:
                spectrum[line] += math.sqrt(level * _HANN_NOISE_BINS * lines / self._bins)
        lit = slice(None) if noise else np.flatnonzero(density)
        deviation = np.sqrt(density[lit] / 2)
        draws = random.standard_normal(2 * len(deviation), dtype=np.float32)
        spectrum[lit] += deviation * draws.view(np.complex64)
        return np.asarray(fft.ifft(fft.ifftshift(spectrum), norm="ortho", overwrite_x=True)[:count])

    def _quiet_frames(self, samples: ComplexArray) -> IntArray:
        pulses = replace(self._pulses, samples=min(len(samples), _SAMPLES))
        if pulses.can_blank or not self._pulses.can_blank:
            return pulses.quiet_frames(samples, self._bins)
        # A sensor that sweeps this often hears too few pulses to find them. It needs a trigger.
        after = math.ceil(pulses.length) + 1
        offsets = after + frame_starts(int(pulses.interval) - after - 1, self._bins)
        begins = np.arange(round(len(samples) / pulses.interval)) * pulses.interval
        return np.ravel(np.add.outer(begins.astype(int), offsets))

    def _add_pulses(self, samples: ComplexArray, pulse: ComplexArray) -> None:
        for start in np.arange(0, len(samples), max(self._pulses.interval, len(pulse))).astype(int):
            samples[start : start + len(pulse)] += pulse[: len(samples) - start]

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
