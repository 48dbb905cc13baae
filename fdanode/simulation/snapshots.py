"""Blocks of snapshots: the scene's echoes, interferers, and noise of unit power.

A block is (pulses, receivers, transmitters, samples). An interferer is a plane wave: a tone, or
Gaussian noise that is flat over its band.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, IntArray
from ..config.schema import Config
from ..errors import InputError
from ..limits import require_memory
from ..model.pulse import Design
from ..model.scenario import Interferer
from ..processing.values import Block
from .echoes import Echoes, Term
from .paths import Paths, phasor

_WORKING_BYTES_PER_SAMPLE = 48
# No emitter is locked to the radar's clock. A tone on a carrier would else repeat like clutter.
_UNLOCKED_TURNS = 0.27


class SnapshotSimulator:
    """Makes what the receive array would record. The same seed and calls give the same blocks."""

    def __init__(self, config: Config) -> None:
        array, scene = config.array, config.scene
        samples = config.processing.window_samples(config.waveform.samples)
        if samples < config.waveform.samples:
            raise InputError(
                f"processing.samples = {samples} is shorter than the pulse, waveform.samples = "
                f"{config.waveform.samples}. Raise it, or leave it out."
            )
        self._shape = (config.processing.pulses, array.receivers, array.transmitters, samples)
        require_memory(
            _WORKING_BYTES_PER_SAMPLE * math.prod(self._shape),
            f"A simulated block of shape {self._shape}",
            "Lower processing.pulses or processing.samples.",
        )
        self._config = config
        self._random = np.random.Generator(np.random.SFC64([scene.seed, 2]))
        self._build(config.waveform.samples)

    def block(
        self,
        design: Design,
        design_id: str,
        time_s: float,
        interferers: Sequence[Interferer] = (),
    ) -> Block:
        """Return the block that starts at `time_s` on the scene's clock."""
        return self.mixed_block((design,), (design_id,), None, time_s, interferers)

    def mixed_block(
        self,
        designs: tuple[Design, ...],
        design_ids: tuple[str, ...],
        design_index: IntArray | None,
        time_s: float,
        interferers: Sequence[Interferer] = (),
    ) -> Block:
        """Return a block in which each pulse sends the design that it names, or nothing at −1."""
        samples = self._noise(self._shape)
        self._add_bands(samples, [each for each in interferers if each.bandwidth_hz > 0])
        for tone in interferers:
            if tone.bandwidth_hz == 0:
                self._add_tone(samples, tone)
        index = np.zeros(len(samples), int) if design_index is None else design_index
        self._add_echoes(samples, designs, index, time_s)
        return Block(samples, designs, design_ids, time_s, design_index, origin="simulation")

    def _build(self, length: int) -> None:
        self._length = length
        self._paths = Paths(self._config, self._shape[-1], length)
        self._echoes = Echoes(self._config, self._paths)

    def _noise(self, shape: tuple[int, ...]) -> ComplexArray:
        # In polar form every step is vectorised, which halves the time of `standard_normal`.
        radius, turn = self._random.random((2, *shape), dtype=np.float32)
        np.sqrt(-np.log(1 - radius), out=radius)
        turn *= np.float32(2 * np.pi)
        noise = np.empty(shape, np.complex64)
        np.multiply(radius, np.cos(turn), out=noise.real)
        np.multiply(radius, np.sin(turn), out=noise.imag)
        return noise

    def _signature(self, source: Interferer, frequency_hz: ArrayLike) -> ComplexArray:
        amplitude = np.float32(10 ** (source.inr_db / 20))
        return amplitude * self._paths.signature(source.angle_deg, frequency_hz)

    def _carrier(self, cycles_per_pulse: float) -> ComplexArray:
        """Return a phase that advances from pulse to pulse, from a random start."""
        turns = self._random.random() + cycles_per_pulse % 1 * np.arange(self._shape[0])
        return np.exp(2j * np.pi * turns).astype(np.complex64)

    def _add_echoes(
        self, samples: ComplexArray, designs: Sequence[Design], index: IntArray, time_s: float
    ) -> None:
        pulses, receivers, channels, window = self._shape
        # The design service may be configured for a longer pulse than this one.
        if (
            longest := max((each.waveforms.shape[1] for each in designs), default=0)
        ) > self._length:
            self._build(longest)
        paths, rate_hz = self._paths, self._config.array.frequency_increment_hz
        for terms in _batches(self._echoes.terms(time_s), pulses):
            slow = np.concatenate(
                [
                    np.broadcast_to(term.slow, (pulses, channels, len(term.response)))
                    for term in terms
                ],
                axis=-1,
            )
            for at, design in enumerate(designs):
                cycles = np.outer(paths.carriers_hz / rate_hz, np.arange(design.waveforms.shape[1]))
                fast = np.concatenate(
                    [
                        paths.echo(term.response, design.radiated * phasor(-term.stretch * cycles))
                        for term in terms
                    ]
                )
                sending = slow * (index == at)[:, None, None]
                for m in range(channels):
                    echo = sending[:, m] @ fast[:, :, m].reshape(len(fast), -1)
                    samples[:, :, m] += echo.reshape(pulses, receivers, window)

    def _add_tone(self, samples: ComplexArray, tone: Interferer) -> None:
        array = self._config.array
        channel, frequency = divmod(array.position(tone.frequency_hz), 1)
        if not 0 <= channel < array.transmitters:
            return
        interval = self._config.processing.pulse_interval_s * array.frequency_increment_hz
        wave = np.exp(2j * np.pi * frequency * np.arange(self._shape[-1])).astype(np.complex64)
        received = self._signature(tone, tone.frequency_hz) * wave
        samples[:, :, int(channel)] += (
            self._carrier(frequency * interval + _UNLOCKED_TURNS)[:, None, None] * received
        )

    def _add_bands(self, samples: ComplexArray, bands: Sequence[Interferer]) -> None:
        """Draw one long Gaussian series for each channel, and cut it into pulses."""
        array = self._config.array
        pulses, receivers, channels, window = self._shape
        # The series is periodic, so spare windows keep its two ends apart.
        bins = scipy.fft.next_fast_len(max(pulses, 16) * window)
        step_hz = array.frequency_increment_hz / bins
        centres = np.array([array.position(band.frequency_hz) for band in bands])
        widths = np.array([band.bandwidth_hz for band in bands]) / array.frequency_increment_hz
        for channel in range(channels):
            lows = np.clip(centres - widths / 2 - channel, 0, 1) * bins
            highs = np.clip(centres + widths / 2 - channel, 0, 1) * bins
            present = np.flatnonzero(highs > lows)
            if not present.size:
                continue
            spectrum = np.zeros((receivers, bins), np.complex64)
            for index in present.tolist():
                low, high, band = lows[index], highs[index], bands[index]
                edges = np.arange(math.floor(low), math.ceil(high) + 1)
                shares = np.diff(np.clip(edges, low, high)) / (widths[index] * bins)
                draws = self._noise(shares.shape) * np.sqrt(shares, dtype=np.float32)
                radio_hz = self._paths.carriers_hz[channel] + step_hz * edges[:-1]
                spectrum[:, edges[0] : edges[-1]] += self._signature(band, radio_hz) * draws
            series = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
            cut = series[:, : pulses * window].reshape(receivers, pulses, window)
            samples[:, :, channel] += cut.swapaxes(0, 1)


def _batches(terms: Iterable[Term], most: int) -> Iterator[list[Term]]:
    """Group terms into about `most` echoes, which take no more memory than a block does."""
    batch: list[Term] = []
    for term in terms:
        batch.append(term)
        if sum(len(each.response) for each in batch) >= most:
            yield batch
            batch = []
    if batch:
        yield batch
