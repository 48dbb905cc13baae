"""What the radar's pulses do to each neighbour, and how much clear spectrum they leave unused.

A pulse that puts the share η of its energy in a neighbour's band, of width W, gives it

    I/N = 10^(coupling_db/10) · η · MΔf/W

A burst is hit if any part of it meets a pulse whose I/N is over `tolerance_db`. An emitter that is
always on counts as one burst in each pulse interval. Maps are (pulse intervals, columns).
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..config.schema import Config
from ..model.bands import radiated_energy
from ..model.pulse import Design
from ..simulation.activity import Activity, activities, ranges
from .means import Mean

# Spectrum counts as used where a pulse comes within 10 dB of an evenly spread one.
_USED = 0.1
_MOST_COLUMNS, _ROWS = 240, 400
_PULSES_AT_ONCE, _CHANGES_AT_ONCE = 2048, 100_000
# A tone's I/N is that of a band this narrow, in channels.
_TONE_WIDTH = 1e-6
# A burst that only touches a pulse, to within this share of an interval, does not meet it.
_TOUCH = 1e-6


@dataclass(frozen=True, eq=False)
class _Boxes:
    """Stints as ranges of pulse intervals and of frequencies, and whether each was hit."""

    first: IntArray
    stop: IntArray
    low_hz: FloatArray
    width_hz: float
    hit: BoolArray


class Neighbour:
    """The totals of one emitter."""

    def __init__(self, config: Config, activity: Activity) -> None:
        self.means: dict[str, Mean] = defaultdict(Mean)
        self.worst_inr = 0.0
        self._config, self._activity = config, activity
        emitter, array = activity.emitter, config.array
        width_hz = max(emitter.bandwidth_hz, _TONE_WIDTH * array.frequency_increment_hz)
        self._low_hz = np.array(emitter.centres_hz) - width_hz / 2
        self._width_hz = width_hz
        self._gain = 10 ** (emitter.coupling_db / 10) * array.width_hz / width_hz
        self._inr: FloatArray | None = None
        # A burst may go on into the next call, and must count once.
        self._counted_s = self._hit_s = -math.inf

    def meet(self, design: Design | None) -> None:
        """Take what the pulses send from now on."""
        edges = self._low_hz, self._low_hz + self._width_hz
        array = self._config.array
        self._inr = None if design is None else self._gain * radiated_energy(design, array, *edges)

    def add(self, first: int, stop: int) -> _Boxes:
        """Count a range of pulse intervals, which follows the last."""
        config, emitter, count = self._config, self._activity.emitter, stop - first
        interval_s = config.processing.pulse_interval_s
        length = config.pulse_s / interval_s
        stints = self._activity.between(first * interval_s, stop * interval_s)
        begins, ends = stints.start_s / interval_s - first, stints.stop_s / interval_s - first
        on_from = np.floor(begins + _TOUCH).astype(int).clip(0, count)
        met_from = np.floor(begins - length + 1 + _TOUCH).astype(int).clip(0, count)
        until = np.ceil(ends - _TOUCH).astype(int).clip(0, count)
        hit, hit_pulses = np.zeros(len(stints), bool), 0
        if self._inr is not None:
            tolerance = 10 ** (emitter.tolerance_db / 10)
            inr = self._inr[stints.centre]
            stint, pulse = ranges(met_from, until)
            of_pulses = np.full(count, -1.0)
            np.maximum.at(of_pulses, pulse, inr[stint])
            met = of_pulses[of_pulses >= 0]
            self.means["mean_inr_db"].add(met.sum(), len(met))
            self.worst_inr = float(met.max(initial=self.worst_inr))
            hit, hit_pulses = (inr > tolerance) & (met_from < until), int(np.sum(met > tolerance))
        if emitter.burst_s is None:
            self.means["hit_share"].add(hit_pulses, len(np.unique(ranges(on_from, until)[1])))
        else:
            bursts = np.unique(stints.burst_s[stints.burst_s > self._counted_s])
            hits = np.unique(stints.burst_s[hit & (stints.burst_s > self._hit_s)])
            self.means["hit_share"].add(len(hits), len(bursts))
            self._counted_s = bursts.max(initial=self._counted_s)
            self._hit_s = hits.max(initial=self._hit_s)
        return _Boxes(on_from, until, self._low_hz[stints.centre], self._width_hz, hit)


class HitMap:
    """A whole trial in a fixed number of rows, (rows, columns) each."""

    def __init__(self, pulses: int, columns: int) -> None:
        self._pulses, shape = pulses, (min(pulses, _ROWS), columns)
        self.busy, self.hit = np.zeros(shape, bool), np.zeros(shape, bool)
        self._density, self._counts = np.zeros(shape), np.zeros(len(self.busy))

    @property
    def density(self) -> FloatArray:
        """The mean radiated spectrum over an evenly spread one."""
        return self._density / np.maximum(self._counts, 1)[:, None]

    def add(self, first: int, busy: BoolArray, hit: BoolArray, density: FloatArray) -> None:
        of_pulses = np.arange(first, first + len(busy)) * len(self.busy) // self._pulses
        rows, starts, counts = np.unique(of_pulses, return_index=True, return_counts=True)
        self.busy[rows] |= np.logical_or.reduceat(busy, starts)
        self.hit[rows] |= np.logical_or.reduceat(hit, starts)
        self._density[rows] += counts[:, None] * density
        self._counts[rows] += counts


class Sharing:
    """How the radar and all its neighbours shared the spectrum, in memory that does not grow."""

    def __init__(self, config: Config, drawn_pulses: int | None) -> None:
        """With `drawn_pulses`, the trial's length, it keeps a waterfall too."""
        array, timelines = config.array, activities(config.scene)
        self.neighbours = [Neighbour(config, each) for each in timelines]
        self.unused = Mean()
        columns = min(array.transmitters * config.waveform.samples, _MOST_COLUMNS)
        self.waterfall = HitMap(drawn_pulses, columns) if drawn_pulses else None
        self._array, self._edges_hz = array, np.linspace(*array.span_hz, columns + 1)
        self._allowed = np.ones(columns, bool)
        for band in config.protected_bands:
            self._allowed &= (self._edges_hz[1:] <= band.low_hz) | (
                self._edges_hz[:-1] >= band.high_hz
            )
        changes = sum(each.changes_per_s for each in timelines) * config.processing.pulse_interval_s
        self._at_once = int(np.clip(_CHANGES_AT_ONCE / (changes or 1), 1, _PULSES_AT_ONCE))
        self._design: Design | None = None
        self._density: FloatArray = np.zeros(columns)

    def add(self, first: int, stop: int, design: Design | None) -> None:
        """Count the next range of pulses, which all send one design or nothing."""
        if design is not self._design:
            self._meet(design)
        for begins in range(first, stop, self._at_once):
            count = min(self._at_once, stop - begins)
            boxes = [neighbour.add(begins, begins + count) for neighbour in self.neighbours]
            busy = self._painted(count, boxes, only_hit=False)
            clear = (count - busy.sum(axis=0)) * self._allowed
            self.unused.add(clear[self._density < _USED].sum(), clear.sum())
            if self.waterfall:
                hit = self._painted(count, boxes, only_hit=True)
                self.waterfall.add(begins, busy, hit, self._density)

    def _meet(self, design: Design | None) -> None:
        self._design, columns = design, len(self._density)
        self._density = np.zeros(columns)
        if design is not None:
            edges = self._edges_hz[:-1], self._edges_hz[1:]
            self._density = columns * radiated_energy(design, self._array, *edges)
        for neighbour in self.neighbours:
            neighbour.meet(design)

    def _painted(self, count: int, boxes: list[_Boxes], *, only_hit: bool) -> BoolArray:
        """Return the map of the cells that any box reaches into."""
        painted = np.zeros((count, len(self._density)), bool)
        for each in boxes:
            kept = each.hit if only_hit else np.ones_like(each.hit)
            for low_hz in np.unique(each.low_hz[kept]).tolist():
                here = kept & (each.low_hz == low_hz)
                left = np.searchsorted(self._edges_hz[1:], low_hz, "right")
                right = np.searchsorted(self._edges_hz[:-1], low_hz + each.width_hz)
                painted[ranges(each.first[here], each.stop[here])[1], left:right] = True
        return painted
