"""What a detector hands to its successor across a reload or a restart, by frequency."""

import math
from typing import Annotated, Literal, Self

import msgspec
import numpy as np

from ..arrays import FloatArray, IntArray
from ..config.sensing import SensingSettings
from .bins import gaps, matching, within
from .noise import Noise
from .values import Sweep

Decibels = Annotated[float, msgspec.Meta(ge=-1e4, le=1e4)]
Hertz = Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)]
Width = Annotated[float, msgspec.Meta(ge=0, le=1e300)]

_PLACES, _MOST_PLACES, _MOST_SAG_BINS = 128, 1024, 4096
_IDENTITY = {"serial", "host", "port", "soapy", "channel", "antenna", "converter_offset_hz"}


class Receiver(msgspec.Struct, frozen=True):
    """Whose scale the levels are on. A log states no gain or rate."""

    source: str = "log"
    gain_db: Decibels | None = None
    sample_rate_hz: Width | None = None
    identity: str = ""
    """Which log, or which device and what stands before it."""

    @classmethod
    def of(cls, sensing: SensingSettings) -> Self:
        """Return the configured receiver."""
        if sensing.source == "simulation":
            return cls(sensing.source)
        if sensing.source == "log":
            return cls(sensing.source, identity=ascii(sensing.log.path or "")[1:-1])
        device = sensing.device
        identity = device.model_dump_json(include=_IDENTITY, exclude_defaults=True)
        return cls(sensing.source, device.gain_db, device.sample_rate_hz, identity)

    def shift_db(self, earlier: "Receiver") -> tuple[float, float]:
        """Return the least and the most by which the floor may lie above an earlier receiver's."""
        if (self.source, self.identity) != (earlier.source, earlier.identity):
            return -math.inf, math.inf
        # Noise from before the amplifier follows the gain, and noise from after it does not.
        change_db = (self.gain_db or 0) - (earlier.gain_db or 0)
        return min(change_db, 0), max(change_db, 0)


class Memory(msgspec.Struct, frozen=True):
    """A detector's knowledge, as plain values that msgspec can store."""

    version: Literal[1] = 1
    receiver: Receiver = Receiver()
    bin_hz: Width = 0.0
    """The width of the bins whose floor is remembered."""
    floor: tuple[tuple[Hertz, Width, Decibels], ...] = ()
    """Where the floor is known: a frequency, its reach to each side, and the floor without sag."""
    rise_db: Decibels = 0.0
    """How far an emitter over the whole span has lifted the floor, or 0."""
    bands: tuple[tuple[Hertz, Hertz], ...] = ()
    """The edges of what was occupied when it was last observed."""
    faint: tuple[tuple[Hertz, Hertz], ...] = ()
    """The edges of what only the evidence of many sweeps has shown."""
    sag_db: tuple[Decibels, ...] = ()
    """The sag of each bin of a tuning."""
    spread: Annotated[float, msgspec.Meta(gt=0)] | None = None
    """The most that the noise's spread may be taken for, on `NoiseMeter`'s own scale."""


class Places:
    """The lowest floor at a few places of each span that was ever observed.

    It leaves out the tunings' sag, so that it holds however a later sweep is tuned.
    """

    def __init__(self, memory: Memory) -> None:
        self.scale = memory.receiver, memory.bin_hz
        """The receiver and the bin width that the levels belong to."""
        self._rows = np.array(memory.floor, dtype=float).reshape(-1, 3)
        self._sag_db = memory.sag_db

    def __len__(self) -> int:
        return len(self._rows)

    def memory(self, rise_db: float) -> Memory:
        """Return them as the floor's part of a detector's memory."""
        floor = tuple(map(tuple, self._rows.tolist()))
        return Memory(1, *self.scale, floor, rise_db, sag_db=self._sag_db)

    def sag(self, bounds: IntArray, receiver: Receiver) -> FloatArray | None:
        """Return the sag of the tunings between `bounds`, if they are like the remembered one."""
        lengths, bins = np.diff(bounds), len(self._sag_db)
        if not bins or receiver.identity != self.scale[0].identity or not len(lengths):
            return None
        if np.abs(lengths - bins).max() > 3:
            return None
        share = (np.arange(bounds[-1]) - np.repeat(bounds[:-1], lengths)) / np.repeat(
            lengths - 1, lengths
        ).clip(1)
        return np.asarray(np.interp(share, np.linspace(0, 1, bins), self._sag_db))

    def store(
        self, sweep: Sweep, floor_db: FloatArray, sag_db: FloatArray, bounds: IntArray
    ) -> None:
        """Keep the floor of a sweep's bins. The oldest places make room."""
        if len(bounds) and bounds[1] <= _MOST_SAG_BINS:
            self._sag_db = tuple(sag_db[: bounds[1]].round(2).tolist())
        centre_hz, width_hz, bins = sweep.frequency_hz, sweep.bin_width_hz, len(floor_db)
        first = np.union1d(np.arange(_PLACES) * bins // _PLACES, gaps(centre_hz, width_hz))
        last = np.append(first[1:], bins) - 1
        low, high = centre_hz[first] - width_hz[first] / 2, centre_hz[last] + width_hz[last] / 2
        highest_db = np.maximum.reduceat(floor_db - sag_db, first).round(2)
        new = np.column_stack(((low + high) / 2, (high - low) / 2, highest_db))
        seen_hz = np.ravel([(span.low_hz, span.high_hz) for span in sweep.observed])
        place_hz, reach_hz, _ = self._rows.T
        replaced = within(seen_hz, place_hz - 0.8 * reach_hz)
        replaced &= within(seen_hz, place_hz + 0.8 * reach_hz)
        self._rows = np.vstack((self._rows[~replaced], new))[-_MOST_PLACES:]

    def recall(
        self, sweep: Sweep, level_db: FloatArray, noise: Noise, receiver: Receiver, rise_db: float
    ) -> FloatArray:
        """Return the floor under a sweep's levels without sag, or infinity where none is known.

        `rise_db` is how far an emitter over the whole span stood over it when it was last seen.
        """
        frequency_hz = sweep.frequency_hz
        place_hz, reach_hz, floor_db = self._rows[np.argsort(self._rows[:, 0])].T
        nearest, _ = matching(frequency_hz, place_hz, reach_hz)
        known_db = np.full(len(frequency_hz), np.inf)
        firsts, stops = np.searchsorted(frequency_hz, (place_hz - reach_hz, place_hz + reach_hz))
        for first, stop, lowest_db in zip(firsts, stops, floor_db, strict=True):
            known_db[first:stop] = np.minimum(known_db[first:stop], lowest_db)
        known = np.isfinite(known_db)
        over_db = (level_db - known_db)[known] if known.any() else level_db - floor_db[nearest]
        change_db = noise.quietest_db(over_db)

        earlier, earlier_hz = self.scale
        bin_hz = float(sweep.bin_width_hz[len(level_db) // 2])
        # Some sources give the power in a bin, and others a density.
        wider_db = 10 * math.log10(bin_hz / earlier_hz) if bin_hz > 0 < earlier_hz else 0
        least_db, most_db = receiver.shift_db(earlier)
        shift_db = max(change_db - rise_db, least_db + min(wider_db, 0))
        shift_db = min(shift_db, most_db + max(wider_db, 0))
        self._rows[:, 2] += shift_db
        if rise_db and not known.any():
            # An emitter that filled all that was known is taken to go on into what is not.
            known_db = floor_db[nearest] + max(change_db - shift_db - rise_db, 0)
        return np.asarray(known_db + shift_db)
