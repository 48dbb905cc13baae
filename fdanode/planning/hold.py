"""Remembering each band until its frequencies have been seen free for the hold.

A frequency is *clear* once it was observed, and free, in `hold_sweeps` sweeps running that span
`hold_s`. A band is held with its own limit until part of it is clear. Each stretch that is left
stays held with that same limit, so a release never asks more of a design than the whole band did.

The frequency axis is cut into cells at the edges of the bands. `_edges` (cells,) has each cell's
lower edge, and `_free` (cells, 2) the sweep's number and time when it was first seen free.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..config.planner import PlannerSettings
from ..sensing.values import Occupancy, Span
from .protection import Held, gaps

_MOST_HELD = 2048
_EVERYWHERE = Span(-math.inf, math.inf)
_NOT_FREE, _CLEAR = math.inf, -math.inf


def unobserved_parts(occupancy: Occupancy, span: Span) -> list[Held]:
    """Return what a sweep misses of a span. One that misses all of it mutes the node instead."""
    parts = gaps(span, occupancy.observed)
    return [Held(part.low_hz, part.high_hz, "unobserved") for part in parts if part != span]


class Hold:
    """The bands that are still owed their limits, at every frequency that was ever swept.

    It runs on the source's clock, so a log gives the same decisions at any speed.
    """

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        """The source's time, less the outages."""
        self.changes = 0
        """It grows whenever the held bands change."""
        self._bands: dict[Held, None] = {}
        self._sight: object = None
        """What the last sweep showed. The same again changes no cell."""
        self._free_since = math.inf, math.inf
        """The earliest entry of `_free` that is not clear yet."""
        self._edges: FloatArray = np.array([-math.inf])
        self._free: FloatArray = np.full((1, 2), _CLEAR)
        self._sweeps = 0
        self._last_s: float | None = None
        self._most = _MOST_HELD

    @property
    def held(self) -> list[Held]:
        return list(self._bands)

    def update(self, occupancy: Occupancy, span: Span, settings: PlannerSettings) -> list[Held]:
        """Take one sweep for an array that covers `span`, and return the bands that are new."""
        if self._last_s is not None:
            self.elapsed_s += max(occupancy.time_s - self._last_s, 0)
        self._last_s = occupancy.time_s
        self._sweeps += 1
        sight = [(band.low_hz, band.high_hz) for band in occupancy.bands], occupancy.observed, span
        if sight == self._sight:
            if self._have_waited(*self._free_since, settings):
                self._release(settings)
            return []
        seen = [Held(*edges) for edges in sight[0]]
        seen += unobserved_parts(occupancy, span)
        self._free[self._free[:, 0] == _NOT_FREE] = self._sweeps, self.elapsed_s
        self._block([*seen, *gaps(_EVERYWHERE, occupancy.observed)])
        new = self._add(seen)
        self._release(settings)
        self._sight = sight
        if len(self._bands) > self._most:
            new = joined = _join_overlapping(self._bands, span)
            self._bands = dict.fromkeys(joined)
            self._most = max(_MOST_HELD, 2 * len(joined))
            self.changes += 1
        return new

    def adopt(self, bands: Sequence[Held]) -> list[Held]:
        """Start the hold of bands that are known from elsewhere, and return those that are new."""
        if bands:
            self._block(bands)
            self._sight = None
        return self._add(bands)

    def restart_clock(self) -> None:
        """Count no time up to the next sweep, because nobody was watching."""
        self._last_s = None

    def _add(self, bands: Iterable[Held]) -> list[Held]:
        new = {one: None for one in bands if one not in self._bands and one.high_hz > one.low_hz}
        self._bands |= new
        self.changes += bool(new)
        return list(new)

    def _block(self, spans: Sequence[Span | Held]) -> None:
        """Mark spans as not free."""
        lows, highs = _edges_of(spans)
        edges = np.unique(np.concatenate([self._edges, lows, highs[highs < math.inf]]))
        self._free = self._free[np.searchsorted(self._edges, edges, "right") - 1]
        self._edges = edges
        begun, ended = (np.searchsorted(np.sort(side), edges, "right") for side in (lows, highs))
        self._free[begun > ended] = _NOT_FREE

    def _have_waited(self, first_sweep: Any, first_s: Any, settings: PlannerSettings) -> Any:
        """Tell whether a cell that was first seen free then is clear, or each of an array."""
        return (self._sweeps - first_sweep + 1 >= settings.hold_sweeps) & (
            self.elapsed_s - first_s >= settings.hold_s
        )

    def _release(self, settings: PlannerSettings) -> None:
        first_sweep, first_s = self._free.T
        clear = self._have_waited(first_sweep, first_s, settings)
        if (first_sweep[clear] != _CLEAR).any():
            self._free[clear] = _CLEAR
            self._trim(clear)
            self.changes += 1
        self._free_since = tuple(self._free[~clear].min(axis=0, initial=math.inf).tolist())
        differs = np.append(True, (self._free[1:] != self._free[:-1]).any(axis=1))
        self._edges, self._free = self._edges[differs], self._free[differs]

    def _trim(self, clear: BoolArray) -> None:
        """Cut the clear cells out of the held bands."""
        bounds = np.append(self._edges, math.inf)
        changes = bounds[np.flatnonzero(np.diff(~clear, prepend=False, append=False))]
        starts, stops = changes[::2], changes[1::2]
        bands = self.held
        lows, highs = _edges_of(bands)
        firsts, lasts = np.searchsorted(stops, lows, "right"), np.searchsorted(starts, highs)
        runs = list(zip(starts.tolist(), stops.tolist(), strict=True))
        rests: list[Held] = []
        for band, first, last in zip(bands, firsts.tolist(), lasts.tolist(), strict=True):
            if last - first != 1 or runs[first][0] > band.low_hz or runs[first][1] < band.high_hz:
                del self._bands[band]
                rests += _parts(band, runs[first:last])
        if rests:
            lows, highs = _edges_of(bands := self.held)
            owed_lows, owed_highs = _edges_of([band.whole for band in bands])
            for rest in rests:
                covers = (lows <= rest.low_hz) & (highs >= rest.high_hz)
                stricter = (owed_lows >= rest.whole.low_hz) & (owed_highs <= rest.whole.high_hz)
                if not (covers & stricter).any():
                    self._bands[rest] = None


def _edges_of(spans: Sequence[Span | Held]) -> tuple[FloatArray, FloatArray]:
    return (
        np.array([span.low_hz for span in spans], dtype=float),
        np.array([span.high_hz for span in spans], dtype=float),
    )


def _parts(band: Held, runs: Iterable[tuple[float, float]]) -> Iterator[Held]:
    for low, high in runs:
        yield Held(max(band.low_hz, low), min(band.high_hz, high), band.cause, band.whole)


def _join_overlapping(bands: Iterable[Held], span: Span) -> list[Held]:
    """Make one band of each group that overlaps, with the strictest of their limits.

    A limit depends on how much of its band the array covers, so none is joined across its edges.
    """
    joined: list[Held] = []
    ordered = sorted(bands, key=lambda band: band.low_hz)
    for first, last in pairwise((-math.inf, span.low_hz, span.high_hz, math.inf)):
        for band in ordered:
            low, high = max(band.low_hz, first), min(band.high_hz, last)
            if high <= low:
                continue
            owed = Span(max(band.whole.low_hz, first), min(band.whole.high_hz, last))
            if joined and low < joined[-1].high_hz:
                earlier = joined.pop()
                low, high = earlier.low_hz, max(high, earlier.high_hz)
                owed = min(owed, earlier.whole, key=lambda one: one.high_hz - one.low_hz)
            joined.append(Held(low, high, band.cause, owed))
    return joined
