"""From a sweep to its occupied bands: the floor, then the tests against it, then the bands.

Arrays are (bins,).
"""

import math

import numpy as np
from msgspec.structs import replace

from ..arrays import BoolArray, FloatArray
from ..config.detector import DetectorSettings
from ..units import spell_band
from .bins import Regrid, gaps, renewed, runs, within
from .evidence import Evidence
from .floor import Floor
from .measured import MeasuredFloor
from .memory import Memory, Receiver
from .noise import DB_PER_NEPER, NoiseMeter
from .values import BURST_SPECTRA, Band, FloorOrigin, Intermittent, Occupancy, Span, Sweep

OVERFLOW_LEVEL_DB = 40.0
"""The least level given to a bin that overflowed or cannot be judged."""

_LEAST_BINS = 8
# Sums that wrap all the way round look ordinary, so this much overflow discredits the rest.
_MOST_OVERFLOW = 0.25
# The width of one broadcast FM station.
_NARROW_SPAN_HZ = 180e3
# The spread is measured in each of so many first sweeps, and then once in as many.
_METERED_SWEEPS = 8

_OVERFLOWED = (
    "Much of the sweep is overflow (nan or -1.#J), so no level in it can be trusted and all of it "
    "counts as occupied. Lower the gain or shorten the integration time."
)
_TOO_FEW_BINS = (
    f"Fewer than {_LEAST_BINS} bins show no noise floor, so all of them count as occupied. Use "
    "finer bins, or set sensing.detector.floor_db."
)
_NARROW_SPAN = (
    "The span is so narrow that one transmitter may fill it and pass for the noise floor. Sweep a "
    "wider span, or record the floor with `fdanode sense --save-floor`."
)
FLOOR_ROSE = (
    "The whole span rose, which counts as an emitter that covers it. If the gain or the antenna "
    "was changed instead, start afresh."
)


def blind_spot(settings: DetectorSettings, observed: tuple[Span, ...]) -> str | None:
    """Say what a sensor with no reference for its floor cannot tell."""
    if settings.floor_db is not None or settings.floor_path or not observed:
        return None
    return (
        "No floor has been measured, so an emitter that has filled all of "
        f"{spell_band(observed[0].low_hz, observed[-1].high_hz)} since sensing began cannot be "
        "told from noise. Record one with `fdanode sense --save-floor`, with the antenna "
        "terminated."
    )


class Detector:
    """Finds the occupied bands of each sweep in turn. The same sweeps give the same bands.

    `memory` is what an earlier detector knew. `formats.floor.open_detector` supplies the
    `receiver` and the `measured` floor that a configuration names.
    """

    def __init__(
        self,
        settings: DetectorSettings,
        receiver: Receiver | None = None,
        measured: MeasuredFloor | None = None,
        memory: Memory | None = None,
    ) -> None:
        receiver, memory = receiver or Receiver(), memory or Memory()
        if measured is not None:
            measured.require_receiver(receiver)
        self._settings = settings
        self._origin: FloorOrigin = (
            "measured" if measured else "estimated" if settings.floor_db is None else "given"
        )
        self._measured = measured
        self._floor = Floor(settings, receiver, measured, memory)
        # Another receiver, or other bins, may be rougher.
        alike = memory.receiver.identity == receiver.identity
        self._meter, self._sweeps = NoiseMeter(memory.spread if alike else None), 0
        self._bin_hz = memory.bin_hz
        self._evidence = Evidence(settings)
        self._last: Sweep | None = None
        """The last sweep that was judged, with its overflow filled in."""
        self._held: FloatArray = np.sort(np.ravel(memory.bands))
        """The edges of what was occupied when last observed, low and high in turn."""

    def memory(self) -> Memory:
        """Return what a successor needs, so that it frees nothing which this one would not."""
        bands = tuple(map(tuple, self._held.reshape(-1, 2).tolist()))
        return replace(self._floor.memory(), bands=bands, spread=self._meter.most)

    def detect(self, sweep: Sweep) -> Occupancy:
        """Return the bands of the next sweep. What cannot be judged counts as occupied."""
        finite = np.isfinite(sweep.level_db)
        bins, good = len(finite), np.count_nonzero(finite)
        if not bins:
            return Occupancy(sweep.time_s, (), (), sweep.warnings, self._origin)
        occupied, floor_db = np.ones(bins, dtype=bool), np.full(bins, np.nan)
        level_db, warnings = sweep.level_db.astype(float).clip(-1000, 1000), list(sweep.warnings)
        if bins - good > _MOST_OVERFLOW * bins:
            warnings.append(_OVERFLOWED)
        elif good >= _LEAST_BINS:
            occupied, floor_db = self._judge(sweep, level_db, finite, warnings)
        elif self._settings.floor_db is not None:
            floor_db[:] = self._settings.floor_db
            occupied = ~finite | (level_db - floor_db > self._settings.margin_db)
        else:
            warnings.append(_TOO_FEW_BINS)
        bands = self._bands(sweep, occupied, np.where(finite, level_db, np.nan), floor_db)
        return Occupancy(sweep.time_s, bands, sweep.observed, tuple(warnings), self._origin)

    def _judge(
        self, sweep: Sweep, level_db: FloatArray, finite: BoolArray, warnings: list[str]
    ) -> tuple[BoolArray, FloatArray]:
        """Return which bins are occupied, and the floor."""
        frequency_hz, settings, last = sweep.frequency_hz, self._settings, self._last
        if not finite.all():
            # Overflowed bins keep their places, so that the tunings stay aligned.
            level_db = np.interp(frequency_hz, frequency_hz[finite], level_db[finite])
        quiet_db = level_db
        if sweep.quiet_db is not None:
            quiet_db = np.fmin(level_db, np.where(finite, sweep.quiet_db, np.nan)).clip(-1000)
        held = within(self._held, frequency_hz)
        if last is None or not np.array_equal(frequency_hz, last.frequency_hz):
            regrid, last = Regrid(last, sweep), None
            if not regrid.found.any():
                alike = math.isclose(sweep.bin_hz, self._bin_hz, rel_tol=0.1)
                self._meter, self._sweeps = NoiseMeter(self._meter.most if alike else None), 0
                self._meter.add(level_db[finite], sweep.averages)
            self._floor.move(sweep, quiet_db, self._meter.law(sweep.averages), regrid)
            self._evidence.regrid(regrid, held)
        noise = self._meter.law(sweep.averages)
        floor_db = self._floor.under(sweep, quiet_db, noise)
        excess_db: FloatArray = level_db - floor_db
        if self._measured is not None:
            excess_db = self._measured.bridged(frequency_hz, excess_db)

        occupied = self._evidence.judge(excess_db, noise, held)
        occupied |= ~finite
        if sweep.burst_db is not None:
            burst_db = np.where(finite, sweep.burst_db, level_db) - floor_db
            averages = sweep.averages or BURST_SPECTRA
            occupied |= self._evidence.in_bursts(burst_db, excess_db, averages)
        for signal in sweep.intermittent:
            inside = _bins_of(signal, sweep)
            if _over_db(signal, floor_db[inside]) > settings.margin_db:
                occupied[inside] = True

        free, count = ~occupied, len(occupied) - np.count_nonzero(occupied)
        self._sweeps, self._bin_hz = self._sweeps + 1, sweep.bin_hz
        due = self._sweeps < _METERED_SWEEPS or self._sweeps % _METERED_SWEEPS == 0
        if due and self._sweeps > 1 and count >= _LEAST_BINS:
            change_db = None if last is None else (level_db - last.level_db)[free]
            self._meter.add(excess_db[free], sweep.averages, change_db)
        self._last = replace(sweep, level_db=level_db)
        self._floor.learn(sweep, quiet_db, free, self._meter.law(sweep.averages))
        rise_db = noise.quietest_db(quiet_db - floor_db) if count < len(free) / 4 else 0
        self._floor.rise_db = rise_db if rise_db > settings.relief_db else 0.0
        if self._origin == "estimated":
            warnings += [FLOOR_ROSE] * bool(self._floor.rise_db)
            warnings += [_NARROW_SPAN] * bool(frequency_hz[-1] - frequency_hz[0] < _NARROW_SPAN_HZ)
        return occupied, floor_db

    def _bands(
        self, sweep: Sweep, occupied: BoolArray, level_db: FloatArray, floor_db: FloatArray
    ) -> tuple[Band, ...]:
        """Return the bands. A level or a floor is NaN where it is not known."""
        centre, width = sweep.frequency_hz, sweep.bin_width_hz
        starts, stops = runs(occupied)
        if len(sweep.observed) > 1:
            breaks = gaps(centre, width)
            breaks = breaks[occupied[breaks] & occupied[breaks - 1]]
            starts, stops = np.union1d(starts, breaks), np.union1d(stops, breaks)
        low = centre[starts] - width[starts] / 2
        high = centre[stops - 1] + width[stops - 1] / 2
        excess_db = level_db - floor_db
        excess_db[np.isnan(excess_db)] = OVERFLOW_LEVEL_DB
        power = np.exp(excess_db.clip(-100, 200) / DB_PER_NEPER) * occupied
        energy = np.add.reduceat(power, starts) if len(starts) else power[:0]

        real = np.ones(len(starts), dtype=bool)
        for spur in self._settings.spurs:
            slack = 2.5 * width[starts]
            real &= (low < spur.low_hz - slack) | (high > spur.high_hz + slack)
        low, high, energy, bins = low[real], high[real], energy[real], (stops - starts)[real]
        edges_hz = np.maximum.accumulate(np.array((low, high)).T.ravel())
        self._held = renewed(self._held, edges_hz, sweep.observed)
        if not len(low):
            return ()

        guard_hz = self._settings.guard_hz
        apart = low[1:] - high[:-1] > max(self._settings.merge_hz, sweep.merge_hz, 2 * guard_hz)
        first = np.flatnonzero(np.append(True, apart))
        mean_db = 10 * np.log10(np.add.reduceat(energy, first) / np.add.reduceat(bins, first))
        low = np.maximum(low[first] - guard_hz, 0 if centre[0] >= 0 else -np.inf)
        high = np.maximum.reduceat(high, first) + guard_hz
        bands = map(Band, low.tolist(), high.tolist(), np.maximum(mean_db, 0).tolist())
        if (sweep.quiet_db is None and not sweep.intermittent) or np.isnan(floor_db[0]):
            return tuple(bands)
        return tuple(self._timed(band, sweep, floor_db) for band in bands)

    def _timed(self, band: Band, sweep: Sweep, floor_db: FloatArray) -> Band:
        """Give a band the timing of the widest signal in it that falls silent, or else none."""
        # A wide signal comes in as many parts as it has tunings.
        tunings = 1 if sweep.hop is None else sweep.hop[-1] + 1
        widest_hz = (band.high_hz - band.low_hz - 2 * self._settings.guard_hz) / 4 / tunings
        # What clipping has added to a band says nothing of its width.
        widest_hz *= not sweep.merge_hz
        timing: tuple[float, float, float | None] = 1.0, band.level_db, None
        for signal in sweep.intermittent:
            shared_hz = min(signal.high_hz, band.high_hz) - max(signal.low_hz, band.low_hz)
            if shared_hz > widest_hz:
                on_db = _over_db(signal, floor_db[_bins_of(signal, sweep)])
                if on_db - signal.depth_db < max(self._settings.margin_db, on_db / 2) < on_db:
                    widest_hz = shared_hz
                    timing = signal.duty, max(on_db, band.level_db), signal.period_s
        return Band(band.low_hz, band.high_hz, band.level_db, *timing)


def _bins_of(signal: Intermittent, sweep: Sweep) -> slice:
    return slice(*sweep.frequency_hz.searchsorted((signal.low_hz, signal.high_hz)))


def _over_db(signal: Intermittent, floor_db: FloatArray) -> float:
    """Return how far a signal stands over the floor of its bins while it is on."""
    if not len(floor_db):
        return -math.inf
    return signal.on_db - DB_PER_NEPER * math.log(np.exp(floor_db / DB_PER_NEPER).mean())
