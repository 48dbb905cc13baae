"""A floor that was recorded with the antenna terminated, and the receiver's own spurs in it.

    floor[k] = mean over the recorded sweeps of bin k's power        (bins,)

A spur is a bin that stands clear of the median of its neighbours. It keeps its highest level.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..units import spell_band
from .bins import covered, edges_of, matching, within
from .memory import Receiver
from .noise import DB_PER_NEPER, NoiseMeter
from .values import Sweep

RECORD_AGAIN = "Record it again with `fdanode sense --save-floor`, with the antenna terminated."

_FLOOR_ERROR_DB = 0.2
_SPUR_DB, _HUMP_DB = 2, 5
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

    def bins_of(self, sweep: Sweep) -> IntArray:
        """Return which bin of the floor lies under each of a sweep's, or refuse the sweep."""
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
        return index

    def bridged(self, frequency_hz: FloatArray, excess_db: FloatArray) -> FloatArray:
        """Return levels over this floor, in which no spur cuts a hole into a weaker emitter."""
        spur = within(self._spur_edges_hz, frequency_hz)
        if spur.any() and not spur.all():
            around_db = np.interp(frequency_hz[spur], frequency_hz[~spur], excess_db[~spur])
            excess_db[spur] = np.maximum(excess_db[spur], around_db)
        return excess_db

    @cached_property
    def _spur_edges_hz(self) -> FloatArray:
        return edges_of(self.frequency_hz, self.bin_width_hz, self.spur)

    def misfit(self, cause: str) -> InputError:
        """Return the error for a floor that does not belong to what is being sensed."""
        return InputError(f"{self.name} does not fit: {cause}. {RECORD_AGAIN}")


def measure_floor(sweeps: Iterable[Sweep], receiver: Receiver, place: str) -> MeasuredFloor:
    """Average sweeps that share their bins, though each may lack some. `place` starts errors."""
    tally, meter, spread_db = _Tally(), NoiseMeter(), 0.0
    for number, sweep in enumerate(sweeps):
        if not np.isfinite(sweep.level_db).all():
            raise InputError(
                f"{place}: sweep {number} holds overflow, which a terminated antenna cannot "
                "cause. Terminate it, or lower the gain."
            )
        if len(sweep.level_db) < _LEAST_BINS:
            continue
        if not tally.add(sweep):
            raise InputError(
                f"{place}: sweep {number} has other bins than those before it. Record the floor "
                "with one setting of the receiver."
            )
        meter.add(sweep.level_db.astype(float), sweep.averages)
        spread_db = meter.law(sweep.averages).spread_db
    if not len(tally.rows):
        raise InputError(f"{place}: no sweep has {_LEAST_BINS} bins, so there is no floor to save.")
    frequency_hz, width_hz, power, highest_db, count = tally.rows.T
    mean_db = DB_PER_NEPER * np.log(power / count)
    error_db = spread_db / math.sqrt(float(np.median(count)))
    around_db = _running_median(mean_db, _NEIGHBOURS)
    spur = mean_db - around_db > max(_SPUR_DB, 4 * error_db)
    # The scatter of a short recording would stay in the floor for good, so neighbours share it out.
    reach = min(round((error_db / _FLOOR_ERROR_DB) ** 2 / 2), 64)
    noise = np.pad(np.exp(np.where(spur, around_db, mean_db) / DB_PER_NEPER), reach, "edge")
    floor_db = DB_PER_NEPER * np.log(np.convolve(noise, np.ones(2 * reach + 1), "valid"))
    floor_db = np.where(spur, highest_db, floor_db - 10 * math.log10(2 * reach + 1))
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


class _Tally:
    """For each bin: its frequency, its width, its summed power, its highest level and a count."""

    def __init__(self) -> None:
        self.rows = np.zeros((0, 5))

    def add(self, sweep: Sweep) -> bool:
        """Take in a sweep, unless its bins overlap the earlier ones without being the same."""
        index, found = matching(sweep.frequency_hz, self.rows[:, 0], self.rows[:, 1])
        earlier, width_hz = self.rows[index[found]], sweep.bin_width_hz[found]
        apart_hz = np.abs(earlier[:, 0] - sweep.frequency_hz[found])
        if ((apart_hz > width_hz / 4) | (np.abs(earlier[:, 1] - width_hz) > width_hz / 100)).any():
            return False
        level_db = np.clip(sweep.level_db.astype(float), -1000, 1000)
        power, ones = np.exp(level_db / DB_PER_NEPER), np.ones(len(level_db))
        rows = np.column_stack((sweep.frequency_hz, sweep.bin_width_hz, power, level_db, ones))
        earlier[:, [2, 4]] += rows[found][:, [2, 4]]
        earlier[:, 3] = np.maximum(earlier[:, 3], level_db[found])
        self.rows[index[found]] = earlier
        if not found.all():
            rows = np.vstack((self.rows, rows[~found]))
            self.rows = rows[np.argsort(rows[:, 0])]
        return True


def _running_median(level_db: FloatArray, bins: int) -> FloatArray:
    from scipy import ndimage

    return np.asarray(ndimage.median_filter(level_db, bins, mode="mirror"))
