"""What a detector hands to its successor across a reload or a restart, by frequency."""

import math
from typing import Annotated, Literal, Self

import msgspec
import numpy as np
from msgspec.structs import replace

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
    """A few places of each span that was observed: a frequency, its reach to each side, and the
    lowest floor. That leaves out the sag, so that it holds however a later sweep is tuned."""
    rise_db: Decibels = 0.0
    """How far an emitter over the whole span has lifted the floor, or 0."""
    bands: tuple[tuple[Hertz, Hertz], ...] = ()
    """The edges of what was occupied when it was last observed."""
    sag_db: tuple[Decibels, ...] = ()
    """The sag of each bin of a tuning."""
    spread: Annotated[float, msgspec.Meta(gt=0)] | None = None
    """The most that the noise's spread may be taken for, on `NoiseMeter`'s own scale."""

    def sag_of(self, bins: int, rows: IntArray, receiver: Receiver) -> FloatArray | None:
        """Return the sag of the tunings in `rows`, if they are like the remembered one."""
        known, sag_db = len(self.sag_db), np.zeros(bins)
        if (
            not known
            or receiver.identity != self.receiver.identity
            or abs(rows.shape[1] - known) > 4
        ):
            return None
        sag_db[rows] = np.interp(
            np.linspace(0, known - 1, rows.shape[1]), range(known), self.sag_db
        )
        return sag_db

    def with_floor(
        self, sweep: Sweep, floor_db: FloatArray, sag_db: FloatArray, rows: IntArray
    ) -> Self:
        """Return it with the floor of a sweep's bins. The oldest places make room."""
        centre_hz, width_hz, bins = sweep.frequency_hz, sweep.bin_width_hz, len(floor_db)
        first = np.union1d(np.arange(_PLACES) * bins // _PLACES, gaps(centre_hz, width_hz))
        last = np.append(first[1:], bins) - 1
        low, high = centre_hz[first] - width_hz[first] / 2, centre_hz[last] + width_hz[last] / 2
        highest_db = np.maximum.reduceat(floor_db - sag_db, first).round(2)
        new = np.column_stack(((low + high) / 2, (high - low) / 2, highest_db))
        seen_hz = np.ravel([(span.low_hz, span.high_hz) for span in sweep.observed])
        place_hz, reach_hz, _ = (old := np.reshape(self.floor, (-1, 3))).T
        replaced = within(seen_hz, place_hz - 0.8 * reach_hz)
        replaced &= within(seen_hz, place_hz + 0.8 * reach_hz)
        floor = tuple(map(tuple, np.vstack((old[~replaced], new))[-_MOST_PLACES:].tolist()))
        profile = sag_db[rows[:1, :_MOST_SAG_BINS]].round(2).ravel().tolist()
        return replace(self, floor=floor, sag_db=tuple(profile) or self.sag_db)

    def recalled(
        self, sweep: Sweep, level_db: FloatArray, noise: Noise, receiver: Receiver
    ) -> tuple[Self, FloatArray]:
        """Return it on the scale of a sweep's levels without sag, and their floor or infinity."""
        frequency_hz, rise_db = sweep.frequency_hz, self.rise_db
        place_hz, reach_hz, floor_db = np.transpose(sorted(self.floor))
        nearest, _ = matching(frequency_hz, place_hz, reach_hz)
        known_db = np.full(len(frequency_hz), np.inf)
        firsts, stops = np.searchsorted(frequency_hz, (place_hz - reach_hz, place_hz + reach_hz))
        for first, stop, lowest_db in zip(firsts, stops, floor_db, strict=True):
            known_db[first:stop] = np.minimum(known_db[first:stop], lowest_db)
        known = np.isfinite(known_db)
        over_db = (level_db - known_db)[known] if known.any() else level_db - floor_db[nearest]
        change_db = noise.quietest_db(over_db)
        # Some sources give the power in a bin, and others a density.
        wider_db = (
            10 * math.log10(sweep.bin_hz / self.bin_hz) if sweep.bin_hz > 0 < self.bin_hz else 0
        )
        least_db, most_db = receiver.shift_db(self.receiver)
        shift_db = max(change_db - rise_db, least_db + min(wider_db, 0))
        shift_db = min(shift_db, most_db + max(wider_db, 0))
        if rise_db and not known.any():
            # An emitter that filled all that was known is taken to go on into what is not.
            known_db = floor_db[nearest] + max(change_db - shift_db - rise_db, 0)
        floor = tuple((hz, reach, db + shift_db) for hz, reach, db in self.floor)
        return replace(self, floor=floor), known_db + shift_db
