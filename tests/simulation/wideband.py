"""What each receive antenna gets before any mixing, from carriers and path lengths alone.

Nothing here uses a steering vector or the echo equation, so `processing.front_end` applied to these
samples tests the snapshot model from first principles.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from fdanode.arrays import ComplexArray, FloatArray
from fdanode.config.scene import MovingTarget
from fdanode.config.schema import Config
from fdanode.limits import require_memory
from fdanode.model.pulse import Design
from fdanode.model.scenario import Interferer
from fdanode.model.steering import LIGHT_SPEED

# Signals are sums of sinusoids, which repeat only after this many windows.
_PERIOD_WINDOWS = 4


class WidebandSimulator:
    """Makes (pulses, receivers, samples) at `oversampling`·Δf, around the middle of the span."""

    def __init__(self, config: Config, oversampling: int) -> None:
        array, settings = config.array, config.processing
        self._config = config
        self._window = settings.window_samples(config.waveform.samples)
        self._samples = self._window * oversampling
        self.rate_hz = oversampling * array.frequency_increment_hz
        self._centre_hz = sum(array.span_hz) / 2
        size = _PERIOD_WINDOWS * self._samples
        shape = (settings.pulses, array.receivers, size)
        require_memory(64 * math.prod(shape), "A wideband block", "Use fewer pulses.")
        self._shape = shape
        # Half a step off the channels' edges, so that each sinusoid belongs to one channel.
        self._step_hz = self.rate_hz / size
        self._offsets_hz = (np.arange(size) - size // 2 + 0.5) * self._step_hz
        self._random = np.random.default_rng(config.scene.seed)

    def noise(self) -> ComplexArray:
        """Return white noise that has a power of one in each channel."""
        power = self._samples / self._window
        return self._gaussian(*self._shape[:2], self._samples) * math.sqrt(power)

    def echo(self, design: Design, target: MovingTarget) -> ComplexArray:
        """Return every element's pulse on its own carrier, delayed by its path to each antenna."""
        array, settings = self._config.array, self._config.processing
        angle = self._config.target.angle_deg if target.angle_deg is None else target.angle_deg
        frequency_hz = self._centre_hz + self._offsets_hz
        element, baseband = np.divmod(frequency_hz - array.carrier_hz, array.frequency_increment_hz)
        lit = (element >= 0) & (element < array.transmitters)
        element = np.where(lit, element, 0).astype(int)
        turns = (
            baseband[:, None] * np.arange(design.waveforms.shape[1]) / array.frequency_increment_hz
        )
        radiated = lit * np.sum(design.radiated[element] * np.exp(-2j * np.pi * turns), axis=1)
        radiated *= 10 ** (target.snr_db / 20) * self._step_hz / array.frequency_increment_hz
        starts_s = np.arange(settings.pulses) * settings.pulse_interval_s
        flight_s = 2 * (target.range_m + target.velocity_mps * starts_s) / LIGHT_SPEED
        leads_s = self._lead_s(np.arange(array.receivers)[:, None] + element, angle)
        delays_s = flight_s[:, None, None] - leads_s
        return self._synthesise(radiated * np.exp(-2j * np.pi * frequency_hz * delays_s))

    def interference(self, interferers: Sequence[Interferer]) -> ComplexArray:
        """Return plane waves with a new random phase or waveform in each pulse."""
        pulses, receivers, size = self._shape
        total = np.zeros((pulses, receivers, self._samples), complex)
        for each in interferers:
            leads_s = self._lead_s(np.arange(receivers)[:, None], each.angle_deg)
            amplitude, offset_hz = 10 ** (each.inr_db / 20), each.frequency_hz - self._centre_hz
            if each.bandwidth_hz >= self._step_hz:
                inside = np.abs(self._offsets_hz - offset_hz) < each.bandwidth_hz / 2
                scale = amplitude * np.sqrt(self._step_hz / each.bandwidth_hz)
                phases = np.exp(2j * np.pi * (self._centre_hz + self._offsets_hz) * leads_s)
                total += self._synthesise(self._gaussian(pulses, 1, size) * scale * inside * phases)
            elif abs(offset_hz) < self.rate_hz / 2:
                turns = offset_hz * np.arange(self._samples) / self.rate_hz
                turns = turns + each.frequency_hz * leads_s + self._random.random((pulses, 1, 1))
                total += amplitude * np.exp(2j * np.pi * turns)
        return total

    def _lead_s(self, spacings: ArrayLike, angle_deg: float) -> FloatArray:
        """Return the time that a wave saves over this many spacings of the array."""
        spacing_m = self._config.array.element_spacing_m
        return np.multiply(spacings, spacing_m * math.sin(math.radians(angle_deg)) / LIGHT_SPEED)

    def _gaussian(self, *shape: int) -> ComplexArray:
        return self._random.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0]

    def _synthesise(self, amplitudes: ComplexArray) -> ComplexArray:
        """Add up sinusoids whose phases are given at the start of the pulse."""
        start = np.exp(2j * np.pi * self._offsets_hz * self._config.processing.window_start_s)
        series = scipy.fft.ifft(amplitudes * start, norm="forward")[..., : self._samples]
        lowest = np.exp(2j * np.pi * self._offsets_hz[0] * np.arange(self._samples) / self.rate_hz)
        return np.asarray(series * lowest)
