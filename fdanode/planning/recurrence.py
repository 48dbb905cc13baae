"""Sparing a band that keeps coming back for longer than its hold, by its own history.

Time is counted in holds. For each cell of a grid over the array's span, `_seen` (cells,) has when
it was last occupied, and `_absence` (cells,) the longest of its recent absences, g. A band is
expected back until its cells have been free for `_PATIENCE`·g. One whose edges have wandered is
expected to stray as far again, and its neighbours, which are of its kind, to stray too.

This is a precaution, not part of the rule: it saves redesigns and spill, and gives way first.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import BoolArray
from ..config.planner import PlannerSettings
from ..model.scenario import Array
from ..sensing.values import Band, Span
from .protection import Held, Protection, gaps

_CELLS_A_CHANNEL = 128
_PATIENCE = 8
_LONGEST_ABSENCE = 24
_FADING = 0.9
_MOST_REMEMBERED = 256
# The shares of the free spectrum that absent bands may take, and those with the strays.
_MOST_SHARE, _MOST_WITH_STRAYS = 1 / 3, 1 / 2
_FURTHEST_STRAY = 0.1


class Recurrence:
    """The recent bands in the array's span, and how long each has stayed away before."""

    def __init__(self, array: Array) -> None:
        self.holds = 0.0
        """The time so far."""
        self._span = Span(*array.span_hz)
        self._cell_hz = array.frequency_increment_hz / _CELLS_A_CHANNEL
        self._stray_hz = _FURTHEST_STRAY * array.frequency_increment_hz
        self._seen = np.full(array.transmitters * _CELLS_A_CHANNEL, -math.inf)
        self._absence = np.zeros(len(self._seen))
        self._bands: dict[Held, float] = {}
        self._elapsed_s = 0.0
        # The last sweep's bands, in three forms.
        self._edges: list[tuple[float, float]] = []
        self._present: list[Held] = []
        self._occupied = self._mask([])

    def note(self, bands: Iterable[Band], elapsed_s: float, settings: PlannerSettings) -> None:
        """Take the bands of a sweep."""
        before, step_s, self._elapsed_s = self.holds, elapsed_s - self._elapsed_s, elapsed_s
        by_time = step_s / settings.hold_s if settings.hold_s else 1
        now = self.holds = before + min(1 / settings.hold_sweeps, by_time)
        first, last = self._span.low_hz, self._span.high_hz
        edges = [(band.low_hz, band.high_hz) for band in bands]
        if edges == self._edges:
            self._seen[self._occupied] = now
            self._bands.update(dict.fromkeys(self._present, now))
            return
        present = [
            Held(max(low, first), min(high, last), "recurring")
            for low, high in edges
            if high > first and low < last
        ]
        occupied = self._mask(present)
        self._edges, self._present, self._occupied = edges, present[-_MOST_REMEMBERED:], occupied
        back = occupied & (self._seen < before)
        away = now - self._seen[back]
        longest = np.maximum(away, _FADING * self._absence[back])
        self._absence[back] = np.where(away <= _LONGEST_ABSENCE, longest, 0)
        self._seen[occupied] = now
        for band in present:
            self._bands.pop(band, None)
            self._bands[band] = now
        for band in list(self._bands)[:-_MOST_REMEMBERED]:
            del self._bands[band]

    def expected(self, taken: Sequence[Protection]) -> list[Held]:
        """Return the bands that are expected, unless they take too much free spectrum."""
        free = self._mask(gaps(self._span, taken))
        due = self.holds - self._seen < _PATIENCE * self._absence
        room = _MOST_SHARE * np.count_nonzero(free)
        # Spectrum that is spared now costs nothing, and what never came back earns nothing.
        costly, unearned = ([0, *np.cumsum(cells).tolist()] for cells in (free, free & ~due))
        found = []
        for band, seen in self._bands.items():
            first, stop, _ = self._cells(band).indices(len(free))
            cost = costly[stop] - costly[first]
            if (
                self.holds - seen < _PATIENCE * _LONGEST_ABSENCE
                and cost <= room
                and unearned[stop] - unearned[first] <= min(cost, stop - first) / 2 + 1
            ):
                found.append(band)
        # An emitter that comes back everywhere, such as a hopper, leaves no place that is safer.
        if np.count_nonzero(self._mask(found) & free) > room:
            return []
        for share in (1, 0.5):
            bands = [*found, *self._strays(found, share)]
            if (self._mask(bands) & free).sum() <= _MOST_WITH_STRAYS * free.sum():
                return bands
        return found

    def _strays(self, bands: Iterable[Held], share: float) -> Iterator[Held]:
        """Widen each group of overlapping bands by a share of how far edges have wandered."""
        groups: list[list[Held]] = []
        reached = -math.inf
        for band in sorted(bands, key=lambda band: band.low_hz):
            if band.low_hz >= reached:
                groups.append([])
            groups[-1].append(band)
            reached = max(reached, band.high_hz)
        sides = [([band.low_hz for band in one], [band.high_hz for band in one]) for one in groups]
        moved_hz = [max(max(lows) - min(lows), max(highs) - min(highs)) for lows, highs in sides]
        furthest_hz = max(moved_hz, default=0)
        for group, (lows, highs), own_hz in zip(groups, sides, moved_hz, strict=True):
            widest = max(group, key=lambda band: band.high_hz - band.low_hz)
            # Else each edge in turn would cost a redesign when it first moved.
            shared_hz = min(furthest_hz, (widest.high_hz - widest.low_hz) / 2)
            if stray_hz := share * min(max(own_hz, shared_hz), self._stray_hz):
                yield Held(min(lows) - stray_hz, max(highs) + stray_hz, "recurring", widest.whole)

    def _mask(self, bands: Iterable[Held | Span]) -> BoolArray:
        mask = np.zeros(len(self._seen), dtype=bool)
        for band in bands:
            mask[self._cells(band)] = True
        return mask

    def _cells(self, band: Held | Span) -> slice:
        low, high = ((hz - self._span.low_hz) / self._cell_hz for hz in (band.low_hz, band.high_hz))
        return slice(max(int(low), 0), math.ceil(high))
