"""A design as the samples that the converters get."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray
from ...config.schema import Config
from ...errors import InputError
from ...model.pulse import Design
from ...model.scenario import ProtectedBand
from ...planning.guard import Outgoing
from ...planning.protection import Protection
from ...transmit.drive import live_pulse

# Some drivers wrap at 1, and a converter's own interpolation overshoots a little.
_FULL_SCALE = 0.95
_LEVEL_STEP_DB = 3


@dataclass(frozen=True, eq=False)
class Permit:
    """Leave to send one design. Times are on the host's steady clock."""

    design_id: str
    pulse: ComplexArray
    """(elements, samples), on a full scale of 1."""
    until: float
    """The end of the lease."""
    fresh_until: float
    """After this a mute may be waiting unread, so nothing more is queued."""


def scaled_pulse(
    design: Design, bands: Sequence[ProtectedBand], config: Config
) -> tuple[ComplexArray, float]:
    """Return the exported pulse at `radio.level_db`, and by how many dB it was lowered to fit.

    Every design has the same scale unless its peak would clip, which would refill its notches.
    """
    pulse = live_pulse(design, config, config.radio.rate_hz(config.array), bands)
    samples = pulse.samples * math.sqrt(design.waveforms.size * 10 ** (config.radio.level_db / 10))
    excess = max(float(np.abs(samples).max()) / _FULL_SCALE, 1)
    lowered_db = 20 * math.log10(excess)
    if lowered_db and config.transmitter.backoff_db is not None:
        raise InputError(
            "The pulse's peak is over full scale, and lowering it alone would change the "
            "amplifier's back-off. Set radio.level_db to "
            f"{math.floor(config.radio.level_db - lowered_db)} or less, and raise the gain."
        )
    return (samples / excess).astype(np.complex64), lowered_db


class RadioPulse(Outgoing):
    """A design's samples on the converter's grid, as the guard judges them."""

    def __init__(
        self, design_id: str, design: Design, bands: Sequence[Protection], config: Config
    ) -> None:
        """Raise `InputError`, with the cure, if they would break one of the bands."""
        radio, rate_hz = config.radio, config.radio.rate_hz(config.array)
        exact, lowered_db = scaled_pulse(design, [band.as_limit() for band in bands], config)
        super().__init__(design_id, exact, rate_hz, config, bands, radio.converter_bits)
        self.lowered_db, self.level_db = lowered_db, radio.level_db - lowered_db
        if fault := self.fault():
            cure = _enough_level(exact, self.level_db, bands, config)
            raise InputError(f"With {radio.converter_bits}-bit samples, {fault}. {cure}")


def _enough_level(
    exact: ComplexArray, level_db: float, bands: Sequence[Protection], config: Config
) -> str:
    """Name a level at which rounding keeps the bands, with a step to spare for the next design."""
    radio, rate_hz = config.radio, config.radio.rate_hz(config.array)
    highest_db = min(level_db + 20 * math.log10(_FULL_SCALE / float(np.abs(exact).max())), 0)
    levels_db = range(math.floor(highest_db), math.floor(level_db), -_LEVEL_STEP_DB)
    enough = []
    for tried_db in levels_db:
        louder = exact * 10 ** ((tried_db - level_db) / 20)
        tried = config.replace(radio=radio.replace(level_db=tried_db))
        if Outgoing("", louder, rate_hz, tried, bands, radio.converter_bits).fault():
            break
        enough.append(tried_db)
    if not enough:
        return "No radio.level_db would do. Ask for less depth, or use a finer converter."
    return f"radio.level_db = {enough[-2:][0]} would do. Lower the gain by as much."


def burst_of(pulse: ComplexArray, period: int, length: int) -> ComplexArray:
    """Return (elements, `length`) that holds the pulse at the start of every period."""
    burst = np.zeros((len(pulse), length), np.complex64)
    for first in range(0, length, period):
        burst[:, first : first + pulse.shape[1]] = pulse
    return burst
