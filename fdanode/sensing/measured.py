"""A floor that was recorded with the antenna terminated, and the receiver's own spurs in it.

    floor[k] = mean over the recorded sweeps of bin k's power        (bins,)

A spur is a bin that stands clear of the median of its neighbours. It keeps its highest level.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from ..units import spell_band
from .bins import covered, matching
from .memory import Receiver
from .noise import NoiseMeter
from .values import Sweep

RECORD_AGAIN = "Record it again with `fdanode sense --save-floor`, with the antenna terminated."

_FLOOR_ERROR_DB = 0.2
_SPUR_DB, _HUMP_DB, _LOWER_GAIN_DB = 2, 5, 3
_NEIGHBOURS = 15
_LEAST_BINS = 8


@dataclass(frozen=True, eq=False)
class MeasuredFloor:
    """What a receiver shows when it hears nothing. All arrays are (bins,)."""

    receiver: Receiver
    frequency_hz: FloatArray
    bin_width_hz: FloatArray
    floor_db: FloatArray
    """Each bin's noise, or the level of its spur."""
    spur: BoolArray
    name: str = "The measured floor"
    """What errors call it."""

    def require_receiver(self, receiver: Receiver) -> None:
        """Refuse a receiver whose levels are on another scale."""
        recorded = self.receiver
        for what, then, now in (
            ("sensing.source", recorded.source, receiver.source),
            ("sensing.device.gain_db", recorded.gain_db, receiver.gain_db),
            ("sensing.device.sample_rate_hz", recorded.sample_rate_hz, receiver.sample_rate_hz),
        ):
            if then != now:
                raise self.misfit(f"it was recorded with {what} = {then}, but that is now {now}")

    def under(self, sweep: Sweep, level_db: FloatArray | None) -> FloatArray:
        """Return the floor of a sweep's bins, or refuse it. Levels stand in for an unknown gain."""
        index, found = matching(sweep.frequency_hz, self.frequency_hz, self.bin_width_hz)
        if not found.all():
            missing, half_hz = sweep.frequency_hz[~found], sweep.bin_width_hz[~found] / 2
            spans = covered(self.frequency_hz, self.bin_width_hz)
            raise self.misfit(
                f"its span is {spell_band(spans[0].low_hz, spans[-1].high_hz)}, and it "
                f"lacks {len(missing)} of the sweep's bins, within "
                f"{spell_band(missing[0] - half_hz[0], missing[-1] + half_hz[-1])}"
            )
        if (other := np.abs(sweep.bin_width_hz / self.bin_width_hz[index] - 1) > 0.01).any():
            raise self.misfit(
                f"its bins are {self.bin_width_hz[index][other][0]:.0f} Hz wide and the sweep's "
                f"{sweep.bin_width_hz[other][0]:.0f} Hz, so the sample rate or bin count differs"
            )
        floor_db = self.floor_db[index]
        if level_db is not None and self.receiver.gain_db is None:
            below_db = np.median(floor_db - level_db)
            if below_db > _LOWER_GAIN_DB:
                raise self.misfit(
                    f"the sweep lies {below_db:.0f} dB below it, so the gain was higher then"
                )
        return floor_db

    def bridged(self, frequency_hz: FloatArray, excess_db: FloatArray) -> FloatArray:
        """Return levels over this floor, in which no spur cuts a hole into a weaker emitter."""
        spur = np.interp(frequency_hz, self.frequency_hz, self.spur) > 0.5
        if spur.any() and not spur.all():
            around_db = np.interp(frequency_hz[spur], frequency_hz[~spur], excess_db[~spur])
            excess_db[spur] = np.maximum(excess_db[spur], around_db)
        return excess_db

    def misfit(self, cause: str) -> InputError:
        """Return the error for a floor that does not belong to what is being sensed."""
        return InputError(f"{self.name} does not fit: {cause}. {RECORD_AGAIN}")


def measure_floor(sweeps: Iterable[Sweep], receiver: Receiver, place: str) -> MeasuredFloor:
    """Average sweeps that share their bins, though each may lack some. `place` starts errors."""
    # For each bin: its frequency, its width, its highest level, its summed power and a count.
    rows, meter, spread_db = np.zeros((0, 5)), NoiseMeter(), 0.0
    for number, sweep in enumerate(sweeps):
        if not np.isfinite(sweep.level_db).all():
            raise InputError(
                f"{place}: sweep {number} holds overflow, which a terminated antenna cannot "
                "cause. Terminate it, or lower the gain."
            )
        if len(sweep.level_db) < _LEAST_BINS:
            continue
        level_db = sweep.level_db.astype(float).clip(-1000, 1000)
        new = (
            sweep.frequency_hz,
            sweep.bin_width_hz,
            level_db,
            10 ** (level_db / 10),
            0 * level_db + 1,
        )
        index, found = matching(sweep.frequency_hz, rows[:, 0], rows[:, 1])
        old, same = rows[index[found]], np.column_stack(new)[found]
        if (np.abs(old - same)[:, :2] > same[:, [1]] / [4, 100]).any():
            raise InputError(
                f"{place}: sweep {number} has other bins than those before it. Record the floor "
                "with one setting of the receiver."
            )
        old[:, 2], old[:, 3:] = np.maximum(old[:, 2], same[:, 2]), old[:, 3:] + same[:, 3:]
        rows[index[found]] = old
        rows = np.vstack((rows, np.column_stack(new)[~found]))
        rows = rows[np.argsort(rows[:, 0])]
        meter.add(level_db, sweep.averages)
        spread_db = meter.law(sweep.averages).spread_db
    if not len(rows):
        raise InputError(f"{place}: no sweep has {_LEAST_BINS} bins, so there is no floor to save.")
    frequency_hz, width_hz, highest_db, power, count = rows.T
    mean_db = 10 * np.log10(power / count)
    error_db = spread_db / math.sqrt(float(np.median(count)))
    around_db = ndimage.median_filter(mean_db, _NEIGHBOURS, mode="mirror")
    spur = mean_db - around_db > max(_SPUR_DB, 4 * error_db)
    # The scatter of a short recording would stay in the floor for good, so neighbours share it out.
    reach = min(round((error_db / _FLOOR_ERROR_DB) ** 2 / 2), 64)
    noise = 10 ** (np.where(spur, around_db, mean_db) / 10)
    noise = ndimage.convolve1d(noise, np.full(2 * reach + 1, 1 / (2 * reach + 1)), mode="nearest")
    floor_db = np.where(spur, highest_db, 10 * np.log10(noise))
    return MeasuredFloor(receiver, frequency_hz, width_hz, floor_db, spur)


def doubts(floor: MeasuredFloor) -> list[str]:
    """Warn of a wide hump, which may be an emitter that was heard while the floor was recorded."""
    level_db = floor.floor_db[~floor.spur]
    hump = ~floor.spur & (floor.floor_db > np.median(level_db) + _HUMP_DB)
    if not hump.any():
        return []
    where = spell_band(*floor.frequency_hz[hump][[0, -1]])
    return [
        f"Within {where}, parts of the floor stand over {_HUMP_DB} dB above the rest. If the "
        "antenna was not terminated, that is an emitter, and this floor will hide it."
    ]
