"""Blocks of snapshots: the scene's echoes, interferers, and noise of unit power.

A block is (pulses, receivers, transmitters, samples). An interferer is a plane wave: a tone, or
Gaussian noise that is flat over its band. The scene's emitters are such waves, switched on and off
sample by sample. Pulses from before a block are taken to be the same as its first.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray, IntArray
from ..config.schema import Config
from ..errors import InputError
from ..limits import require_memory
from ..model.pulse import Design
from ..model.scenario import Interferer
from ..processing.values import Block
from .activity import activities
from .echoes import Echoes, Term
from .paths import Paths, phasor

_WORKING_BYTES_PER_SAMPLE = 48
_BYTES_PER_CHANGE = 200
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
        self._activities = activities(scene)
        settings = config.processing
        self._lasts_s = settings.pulses * settings.pulse_interval_s
        self._lasts_s += samples / array.frequency_increment_hz
        require_memory(
            _BYTES_PER_CHANGE
            * self._lasts_s
            * max((each.changes_per_s for each in self._activities), default=0),
            f"Following scene.emitters through a block of {self._lasts_s:g} s",
            "Raise their burst_s or dwell_s, or lower processing.pulses.",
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
        emitters_s: float | None = None,
    ) -> Block:
        """Return the block that starts at `time_s` on the scene's clock."""
        return self.mixed_block((design,), (design_id,), None, time_s, interferers, emitters_s)

    def mixed_block(
        self,
        designs: tuple[Design, ...],
        design_ids: tuple[str, ...],
        design_index: IntArray | None,
        time_s: float,
        interferers: Sequence[Interferer] = (),
        emitters_s: float | None = None,
    ) -> Block:
        """Return a block in which each pulse sends the design that it names, or nothing at −1.

        `interferers` come on top of the scene's emitters, whose clock reads `emitters_s` if it has
        parted from the targets'. The random draws do not depend on what is sent.
        """
        samples, steady = self._noise(self._shape), list(interferers)
        for source, envelope in self._emitters(time_s if emitters_s is None else emitters_s):
            if envelope is None:
                steady.append(source)
            else:
                self._add_waves(samples, [source], envelope[:, None])
        self._add_waves(samples, steady, None)
        index = np.zeros(len(samples), int) if design_index is None else design_index
        self._add_echoes(samples, designs, index, time_s)
        return Block(samples, designs, design_ids, time_s, design_index, origin="simulation")

    def _build(self, length: int) -> None:
        self._length = length
        self._paths = Paths(self._config, self._shape[-1], length)
        self._echoes = Echoes(self._config, self._paths)

    def _emitters(self, time_s: float) -> Iterator[tuple[Interferer, FloatArray | None]]:
        """Yield each emitter on each centre, with its amplitude (pulses, samples) unless steady."""
        array, settings = self._config.array, self._config.processing
        pulses, *_, window = self._shape
        rate_hz, start_s = array.frequency_increment_hz, time_s + settings.window_start_s
        for activity in self._activities:
            # A margin keeps the cuts between the windows, and their ramps, outside them.
            ramp_s = min(activity.ramp_s, window / rate_hz)
            margin = math.ceil(ramp_s * rate_hz) + 1
            pieces_s = start_s - margin / rate_hz + np.arange(pulses) * settings.pulse_interval_s
            # An emitter that the scene begins with was not switched on at time 0.
            first_s, last_s = max(pieces_s[0], 0), start_s + self._lasts_s + margin / rate_hz
            for centre_hz, stints in activity.by_centre(first_s, last_s, array.span_hz):
                source = activity.emitter.model_copy(update={"frequency_hz": centre_hz})
                if stints.fill(first_s, last_s):
                    yield source, None
                else:
                    whole = stints.envelope(pieces_s, window + 2 * margin, rate_hz, ramp_s)
                    yield source, whole.reshape(pulses, -1)[:, margin:-margin]

    def _add_waves(
        self, samples: ComplexArray, sources: Sequence[Interferer], envelope: FloatArray | None
    ) -> None:
        bands = self._bands([each for each in sources if each.bandwidth_hz > 0])
        tones = (wave for each in sources if not each.bandwidth_hz for wave in self._tone(each))
        for channel, wave in itertools.chain(bands, tones):
            samples[:, :, channel] += wave if envelope is None else envelope * wave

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
            late = np.repeat([term.fold for term in terms], [len(term.response) for term in terms])
            answered = index[np.maximum(np.subtract.outer(np.arange(pulses), late), 0)]
            for at, design in enumerate(designs):
                cycles = np.outer(paths.carriers_hz / rate_hz, np.arange(design.waveforms.shape[1]))
                fast = np.concatenate(
                    [
                        paths.echo(term.response, design.radiated * phasor(-term.stretch * cycles))
                        for term in terms
                    ]
                )
                sending = slow * (answered == at)[:, None]
                for m in range(channels):
                    echo = sending[:, m] @ fast[:, :, m].reshape(len(fast), -1)
                    samples[:, :, m] += echo.reshape(pulses, receivers, window)

    def _tone(self, tone: Interferer) -> Iterator[tuple[int, ComplexArray]]:
        """Yield its channel, if it has one, and the samples (pulses, receivers, window) there."""
        array = self._config.array
        channel, frequency = divmod(array.position(tone.frequency_hz), 1)
        if not 0 <= channel < array.transmitters:
            return
        interval = self._config.processing.pulse_interval_s * array.frequency_increment_hz
        wave = np.exp(2j * np.pi * frequency * np.arange(self._shape[-1])).astype(np.complex64)
        received = self._signature(tone, tone.frequency_hz) * wave
        carrier = self._carrier(frequency * interval + _UNLOCKED_TURNS)
        yield int(channel), carrier[:, None, None] * received

    def _bands(self, bands: Sequence[Interferer]) -> Iterator[tuple[int, ComplexArray]]:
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
            yield channel, cut.swapaxes(0, 1)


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
