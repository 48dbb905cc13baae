"""Where pulses and receive windows lie on the device's clock.

A tick is one sample at the radio's rate, and tick 0 is the first sample received. With a period of
P ticks, pulse p's exported samples go out from tick p·P. Its designed part begins `start` ticks
later, after the leading tail, and `processing.window_start_s` counts from there.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...config.schema import Config
from ...errors import InputError
from ...limits import MAX_MESSAGE_BYTES, require_memory
from ...processing.front_end import channelise
from ...transmit.drive import live_guard
from ...transmit.interpolation import check_rate

_BURSTS_IN_QUEUE = 8
_BLOCKS_IN_MEMORY = 12


@dataclass(frozen=True)
class PulseTiming:
    """Counts of ticks, unless a name says otherwise."""

    rate_hz: float
    centre_hz: float
    period: int
    start: int
    length: int
    """Of one exported pulse, with its tails."""
    queue: int
    burst_pulses: int
    """The pulses that are handed to the device together."""
    window_start: int
    """From the start of a period."""
    window: int
    block_pulses: int

    @classmethod
    def of(cls, config: Config) -> Self:
        """Work it out, or say why the settings allow none."""
        array, processing = config.array, config.processing
        rate_hz = config.radio.rate_hz(array)
        try:
            check_rate(array, rate_hz)
        except InputError as error:
            raise InputError(f"radio.sample_rate_hz: {error}") from error
        ratio = rate_hz / array.frequency_increment_hz
        period = _ticks(processing.pulse_interval_s, rate_hz, "processing.pulse_interval_s")
        if (guard := live_guard(config)) < 1:
            raise InputError("processing.pulse_interval_s must be longer than the pulse.")
        start = math.floor(guard * ratio)
        length = 2 * start + math.floor(config.waveform.samples * ratio)
        queue = math.floor(config.radio.queue_s * rate_hz)
        if 2 * length > queue:
            raise InputError(
                f"radio.queue_s = {config.radio.queue_s:g} cannot hold two pulses with their "
                f"tails. Make it at least {2 * (length + 1) / rate_hz:.3g}."
            )
        return cls(
            rate_hz=rate_hz,
            centre_hz=sum(array.span_hz) / 2,
            period=period,
            start=start,
            length=length,
            queue=queue,
            burst_pulses=max(queue // (_BURSTS_IN_QUEUE * period), 1),
            window_start=start
            + _ticks(processing.window_start_s, rate_hz, "processing.window_start_s"),
            window=_window(config, ratio, period),
            block_pulses=processing.pulses,
        )


def _ticks(seconds: float, rate_hz: float, key: str) -> int:
    ticks = round(seconds * rate_hz)
    if abs(ticks - seconds * rate_hz) > 1e-6:
        raise InputError(
            f"{key} = {seconds:g} is not a whole number of samples at radio.sample_rate_hz = "
            f"{rate_hz:.10g}. Make it {max(ticks, 1) / rate_hz:.12g}."
        )
    return ticks


def _window(config: Config, ratio: float, period: int) -> int:
    array, processing = config.array, config.processing
    most = math.floor(period / ratio + 1e-9)
    samples = processing.samples or min(processing.window_samples(config.waveform.samples), most)
    if not config.waveform.samples <= samples <= most:
        raise InputError(
            f"processing.samples = {samples} must hold the pulse and fit the pulse interval. "
            f"Choose {config.waveform.samples} to {most}."
        )
    block_bytes = 8 * processing.pulses * array.receivers * samples
    cure = "Lower processing.pulses or processing.samples."
    if block_bytes * array.transmitters > MAX_MESSAGE_BYTES - 1e6:
        raise InputError(f"A block of the radio does not fit one message of 64 MB. {cure}")
    require_memory(_BLOCKS_IN_MEMORY * block_bytes * ratio, "Cutting the radio's blocks", cure)
    try:
        channelise(np.zeros(math.ceil(ratio), "c8"), array, ratio * array.frequency_increment_hz)
    except InputError as error:
        raise InputError(
            "radio.sample_rate_hz is no simple fraction of array.frequency_increment_hz, so the "
            "channels cannot be separated. Make it a whole multiple."
        ) from error
    return math.ceil(samples * ratio - 1e-9)
