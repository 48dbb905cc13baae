"""From a sweep to its occupied bands.

With x a bin's level over the floor, and p = false_alarm_rate / (3 · bins), a bin is occupied if

    x > max(margin, the level that noise exceeds with chance p),                    or
    Σ log-likelihood ratios of a stretch of bins around it > −ln p   (Page's test), or

its highest short average, or its mean over many sweeps, is too high for noise. Arrays are (bins,).
"""

import math

import numpy as np
from msgspec.structs import replace

from ..arrays import BoolArray, FloatArray
from ..config.detector import DetectorSettings
from ..units import megahertz
from .baseline import Baseline
from .bins import Regrid, edges_of, gaps, renewed, runs, within
from .evidence import Evidence
from .measured import MeasuredFloor
from .memory import Memory, Receiver
from .noise import DB_PER_NEPER, Noise, gamma_exceeded_db
from .reference import EstimatedReference, MeasuredReference
from .segments import beside, convincing, steadied, touching
from .values import BURST_SPECTRA, Band, FloorOrigin, Occupancy, Span, Sweep

OVERFLOW_LEVEL_DB = 40.0
"""The least level given to a bin that overflowed or cannot be judged."""

_LEAST_BINS = 8
# Sums that wrap all the way round look ordinary, so this much overflow discredits the rest.
_MOST_OVERFLOW = 0.25
# How much likelier noise is to prolong a band than to start one.
_STAYING_ODDS = 10
# The width of one broadcast FM station.
_NARROW_SPAN_HZ = 180e3
# IQ sweeps come many times a second, and no margin keeps noise from passing for a burst.
_BURST_SHARE = 0.01
# Noise that the mean of many sweeps lets in stays for many sweeps.
_EVIDENCE_SHARE = 0.1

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
    if not _is_estimated(settings) or not observed:
        return None
    return (
        "No floor has been measured, so an emitter that has filled all of "
        f"{megahertz(observed[0].low_hz, observed[-1].high_hz)} since sensing began cannot be told "
        "from noise. Record one with `fdanode sense --save-floor`, with the antenna terminated."
    )


def _is_estimated(settings: DetectorSettings) -> bool:
    return settings.floor_db is None and settings.floor_path is None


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
        self._baseline = Baseline(settings, receiver, memory)
        self._reference = (
            MeasuredReference(measured)
            if measured
            else EstimatedReference(settings, self._baseline)
        )
        self._evidence = Evidence(settings)
        self._regrid = Regrid()
        self._held: FloatArray = np.sort(np.ravel(memory.bands))
        """The edges of what was occupied when last observed, low and high in turn."""
        self._faint: FloatArray = np.sort(np.ravel(memory.faint))
        """The same for what the evidence of many sweeps showed."""

    def memory(self) -> Memory:
        """Return what a successor needs, so that it frees nothing which this one would not."""
        bands, faint = (
            tuple(map(tuple, edges.reshape(-1, 2).tolist())) for edges in (self._held, self._faint)
        )
        return replace(self._baseline.memory(), bands=bands, faint=faint)

    def detect(self, sweep: Sweep) -> Occupancy:
        """Return the bands of the next sweep. What cannot be judged counts as occupied."""
        finite = np.isfinite(sweep.level_db)
        bins, good = len(finite), np.count_nonzero(finite)
        if not bins:
            return Occupancy(sweep.time_s, (), (), sweep.warnings, self._origin)
        occupied, excess_db = np.ones(bins, dtype=bool), np.full(bins, OVERFLOW_LEVEL_DB)
        warnings = list(sweep.warnings)
        if bins - good > _MOST_OVERFLOW * bins:
            warnings.append(_OVERFLOWED)
        elif good >= _LEAST_BINS:
            occupied, excess_db = self._judge(sweep, finite, warnings)
        elif self._settings.floor_db is not None:
            excess_db[finite] = sweep.level_db[finite] - self._settings.floor_db
            occupied = ~finite | (excess_db > self._settings.margin_db)
        else:
            warnings.append(_TOO_FEW_BINS)
        bands = self._bands(sweep, occupied, excess_db)
        return Occupancy(sweep.time_s, bands, sweep.observed, tuple(warnings), self._origin)

    def _judge(
        self, sweep: Sweep, finite: BoolArray, warnings: list[str]
    ) -> tuple[BoolArray, FloatArray]:
        """Return which bins are occupied, and their levels over the floor."""
        frequency_hz, settings = sweep.frequency_hz, self._settings
        level_db = sweep.level_db.astype(float).clip(-1000, 1000)
        if overflowed := not finite.all():
            # Overflowed bins keep their places, so that the tunings stay aligned.
            level_db = np.interp(frequency_hz, frequency_hz[finite], level_db[finite])
        self._regrid.to(frequency_hz, sweep.bin_width_hz)
        if self._regrid.changed:
            self._evidence.regrid(self._regrid, within(self._faint, frequency_hz))
        reference = self._reference.of(sweep, level_db, finite, self._regrid)
        if reference.revised_db is not None:
            self._evidence.revise(reference.revised_db)
        if reference.risen:
            warnings.append(FLOOR_ROSE)
        if frequency_hz[-1] - frequency_hz[0] < _NARROW_SPAN_HZ and _is_estimated(settings):
            warnings.append(_NARROW_SPAN)

        excess_db, held = reference.excess_db(level_db), within(self._held, frequency_hz)
        occupied, certain = self._steady_signals(excess_db, reference.noise, held)
        faint, proved, mean_db = self._faint_signals(
            sweep, excess_db, reference.noise, held, ~certain & finite
        )
        shown_db = np.where(faint & ~occupied, mean_db, excess_db)
        occupied, certain = occupied | faint, certain | proved
        if sweep.burst_db is not None:
            burst_db = reference.excess_db(np.where(finite, sweep.burst_db, level_db))
            bursts, seeds = self._bursts(burst_db, excess_db, sweep.averages or BURST_SPECTRA)
            shown_db = np.where(bursts & ~occupied, burst_db, shown_db)
            occupied, certain = occupied | bursts, certain | seeds
        occupied = steadied(occupied, held, certain)
        if overflowed:
            occupied[~finite], shown_db[~finite] = True, OVERFLOW_LEVEL_DB
        return occupied, shown_db

    def _chance_per_bin(self, bins: int) -> float:
        # Single bins and stretches each get a share. Bursts and the mean divide the third.
        return self._settings.false_alarm_rate / (3 * bins)

    def _steady_signals(
        self, excess_db: FloatArray, noise: Noise, held: BoolArray
    ) -> tuple[BoolArray, BoolArray]:
        """Return the bins that are occupied, and those too high to be an edge's wavering."""
        margin_db = self._settings.margin_db
        relief_db = min(self._settings.hysteresis_db, margin_db / 2)
        chance = self._chance_per_bin(len(excess_db))
        alone_db = max(noise.exceeded_db(chance), margin_db)
        evidence = noise.evidence(excess_db, margin_db)
        needed = -math.log(chance)
        staying_db = max(noise.exceeded_db(_STAYING_ODDS * chance), margin_db - relief_db)
        alone = excess_db > np.where(held, max(staying_db, alone_db - relief_db), alone_db)
        evidence[alone] = np.maximum(evidence[alone], needed * 1.001)
        occupied = convincing(evidence, needed)
        if relief_db and (held & ~occupied).any():
            lenient = np.where(held, noise.evidence(excess_db, margin_db - relief_db), -needed)
            occupied |= convincing(lenient, needed - math.log(_STAYING_ODDS))
        # A bin that is nearly in would get in sooner or later, and move the edge then.
        nearly = excess_db > max(margin_db - relief_db, noise.exceeded_db(1e-3))
        occupied |= nearly & beside(occupied)
        return occupied, excess_db > alone_db + relief_db + 2 * noise.spread_db

    def _faint_signals(
        self, sweep: Sweep, excess_db: FloatArray, noise: Noise, held: BoolArray, plain: BoolArray
    ) -> tuple[BoolArray, BoolArray, FloatArray]:
        """Return the bins that the mean of many sweeps keeps, those that it proves, and itself."""
        mean_db, law = self._evidence.add(excess_db, plain, noise, sweep.averages is not None)
        chance = self._chance_per_bin(len(excess_db)) * _EVIDENCE_SHARE
        faint, proved = self._evidence.shown(mean_db, law, held, chance)
        if len(self._faint) or faint.any():
            edges_hz = edges_of(sweep.frequency_hz, sweep.bin_width_hz, faint)
            self._faint = renewed(self._faint, edges_hz, sweep.observed)
        return faint, proved, mean_db

    def _bursts(
        self, burst_db: FloatArray, excess_db: FloatArray, averages: float
    ) -> tuple[BoolArray, BoolArray]:
        """Return the bins of bursts, and those among them that prove one on their own."""
        looks = max(averages / BURST_SPECTRA, 1)
        # Overlapping spectra are not quite independent.
        spectra = min(0.85 * BURST_SPECTRA, averages)
        chance = self._chance_per_bin(len(burst_db)) * _BURST_SHARE / looks
        # A burst raises its bin's mean too, but a mean over the margin is found without this test.
        rise_db = burst_db - np.clip(excess_db, 0, self._settings.margin_db)
        seeds = rise_db > gamma_exceeded_db(spectra, chance)
        rise_db = burst_db - np.maximum(excess_db, 0)
        seeds &= rise_db > gamma_exceeded_db(spectra, 1e-6 / looks)
        skirts = rise_db > gamma_exceeded_db(spectra, 0.01 / looks)
        return touching(seeds | skirts, seeds), seeds

    def _bands(self, sweep: Sweep, occupied: BoolArray, excess_db: FloatArray) -> tuple[Band, ...]:
        centre, width = sweep.frequency_hz, sweep.bin_width_hz
        starts, stops = runs(occupied)
        if len(sweep.observed) > 1:
            breaks = gaps(centre, width)
            breaks = breaks[occupied[breaks] & occupied[breaks - 1]]
            starts, stops = np.union1d(starts, breaks), np.union1d(stops, breaks)
        low = centre[starts] - width[starts] / 2
        high = centre[stops - 1] + width[stops - 1] / 2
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
        apart = low[1:] - high[:-1] > max(self._settings.merge_hz, 2 * guard_hz)
        first = np.flatnonzero(np.append(True, apart))
        level_db = 10 * np.log10(np.add.reduceat(energy, first) / np.add.reduceat(bins, first))
        low = np.maximum(low[first] - guard_hz, 0 if centre[0] >= 0 else -np.inf)
        high = np.maximum.reduceat(high, first) + guard_hz
        return tuple(map(Band, low.tolist(), high.tolist(), level_db.tolist()))
