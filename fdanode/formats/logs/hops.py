"""Gathering rows, one for each tuning, into sweeps."""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import FloatArray
from ...sensing.values import Sweep
from .clock import Stamp
from .reading import Reading
from .stitch import Hop, Stitch

_QUIET_POLLS = 4


@dataclass(frozen=True, eq=False)
class Writer:
    """What sets one logger's rows apart."""

    place: Callable[[float, float, float, int], Hop]
    """Returns a row's bins from its low, high, step and count of cells."""
    is_linear: Callable[[FloatArray], bool] = lambda _: False
    """Tells from the first finite levels whether they are power, not decibels."""
    sags: bool = True
    """Each row is a tuning, whose gain falls towards both ends."""
    writes_at_once: bool = False
    """All rows of a sweep come together, so a pause ends it."""


@dataclass(frozen=True, eq=False)
class HopRows:
    """Consecutive rows with equally many cells."""

    writer: Writer
    low_hz: FloatArray
    high_hz: FloatArray
    step_hz: FloatArray
    cells: FloatArray
    """Shaped (rows, cells), and contiguous."""
    averages: FloatArray | None
    stamp: Callable[[int], Stamp | None]

    def averaged(self, row: int) -> float | None:
        """Return the spectra that a row claims to average."""
        return None if self.averages is None else max(self.averages.item(row), 1.0)

    @cached_property
    def keys(self) -> list[complex]:
        """What tells each row's tuning from the others."""
        if len(self.cells) == 1:
            return [complex(self.low_hz.item(), self.high_hz.item())]
        return list((self.low_hz + 1j * self.high_hz).tolist())

    @cached_property
    def complete(self) -> bool:
        """Whether every cell holds data."""
        return not (self.cells == -np.inf).any()


def assemble(batches: Iterable[HopRows | None], reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of a log's rows. None says that no more have come for now."""
    assembler = _Assembler(reading)
    pauses = 0
    for rows in batches:
        pauses = 0 if rows else pauses + 1
        yield from assembler.add(rows) if rows else assembler.pause(pauses >= _QUIET_POLLS)
    yield from assembler.close()


class _Assembler:
    """A sweep ends where a tuning recurs. Time stamps cannot tell, nor can a fall in frequency."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._parts: list[tuple[HopRows, int, int]] = []
        self._keys: list[complex] = []
        self._cells = 0
        self._given = 0
        """Rows of the open sweep that a pause has already passed on."""
        self._usual: list[complex] = []
        """The tunings of a whole sweep, in their order."""
        self._rank: dict[complex, int] = {}
        self._previous: list[complex] = []
        self._stitched: tuple[list[complex], int, Writer, Stitch] | None = None
        levels = reading.settings.levels
        self._linear = None if levels is None else levels == "linear"

    def add(self, rows: HopRows) -> Iterator[Sweep]:
        start, count, tried = 0, len(rows.keys), False
        while start < count:
            if not tried and not self._keys and self._usual:
                start, tried = (yield from self._repeats(rows, start)), True
            stop = self._end_of_sweep(rows, start)
            if stop > start:
                self._parts.append((rows, start, stop))
                self._keys += rows.keys[start:stop]
                self._cells += (stop - start) * rows.cells.shape[1]
                self._reading.require_bins(self._cells - len(self._keys))
            if stop < count:
                yield from self.close()
            start = stop

    def pause(self, long: bool) -> Iterator[Sweep]:
        """Pass the open sweep on if it seems whole, without waiting for the next to prove it."""
        if len(self._keys) > self._given and (
            self._keys[-1] == self._usual[-1]
            if self._usual
            else long and self._parts[0][0].writer.writes_at_once
        ):
            self._given = len(self._keys)
            yield self._sweep()

    def close(self) -> tuple[Sweep, ...]:
        keys = self._keys
        sweeps = (self._sweep(),) if len(keys) > self._given else ()
        if keys != self._usual and (keys == self._previous or not set(keys) <= set(self._usual)):
            self._usual, self._rank = keys, {key: rank for rank, key in enumerate(keys)}
        self._previous, self._parts, self._keys, self._cells, self._given = keys, [], [], 0, 0
        return sweeps

    def _repeats(self, rows: HopRows, start: int) -> Generator[Sweep, None, int]:
        """Yield in bulk, if the rows only repeat the last sweep's. Return the first row left."""
        hops = len(self._usual)
        count = (len(rows.keys) - start - 1) // hops
        stop = start + count * hops
        stitch = self._known_stitch(self._usual, hops * rows.cells.shape[1], rows.writer)
        plain = stitch and not len(stitch.spare) and self._linear is False and rows.complete
        if (
            not stitch
            or not plain
            or rows.keys[start : stop + 1] != [*self._usual * count, self._usual[0]]
        ):
            return start
        levels = (
            rows.cells[start:stop]
            .reshape(count, hops * rows.cells.shape[1])
            .take(stitch.kept, axis=1)
        )
        for row, level_db in zip(range(start + hops - 1, stop, hops), levels, strict=True):
            stamp, averages = rows.stamp(row), rows.averaged(row)
            yield self._reading.sweep(stitch.grid, level_db, stamp, averages, complete=True)
        return stop

    def _end_of_sweep(self, rows: HopRows, start: int) -> int:
        """Return the first row from `start` on that opens another sweep, or the count of rows."""
        keys, usual, held = rows.keys, self._usual, len(self._keys)
        stop = start + len(usual) - held
        if (
            usual
            and stop >= start
            and (stop >= len(keys) or keys[stop] == usual[0])
            and self._keys + keys[start:stop] == usual[: held + len(keys) - start]
        ):
            return min(stop, len(keys))
        seen = set(self._keys)
        reached = max((self._rank.get(key, -1) for key in self._keys), default=-1)
        for index in range(start, len(keys)):
            key = keys[index]
            # Where rows were lost, a tuning out of its turn shows the next sweep too.
            rank = self._rank.get(key, reached)
            if key in seen or rank < reached:
                return index
            reached = rank
            if seen and not usual and self._restarts(rows, index, start):
                return index
            seen.add(key)
        return len(keys)

    def _restarts(self, rows: HopRows, index: int, start: int) -> bool:
        """Tell whether a log that began in mid-sweep has come round to a sweep's true start."""
        first, row = self._parts[0][:2] if self._parts else (rows, start)
        return (
            rows.keys[index].real < first.keys[row].real
            and rows.writer.sags
            and rows.stamp(index) != first.stamp(row)
        )

    def _sweep(self) -> Sweep:
        rows, start, stop = self._parts[-1]
        if len(self._parts) == 1:
            cells, complete = rows.cells[start:stop], rows.complete
        else:
            cells = np.concatenate([part.cells[a:b].ravel() for part, a, b in self._parts])
            complete = False
        stitch = self._stitch(rows.writer)
        levels = stitch.levels(cells)
        if self._linear is None and len(finite := levels[np.isfinite(levels)]):
            self._linear = rows.writer.is_linear(finite)
        if self._linear:
            levels, complete = to_decibels(levels), False
        stamp, averages = rows.stamp(stop - 1), rows.averaged(stop - 1)
        return self._reading.sweep(stitch.grid, levels, stamp, averages, complete=complete)

    def _known_stitch(self, keys: list[complex], cells: int, writer: Writer) -> Stitch | None:
        known = self._stitched
        return known[3] if known and known[:3] == (keys, cells, writer) else None

    def _stitch(self, writer: Writer) -> Stitch:
        if stitch := self._known_stitch(self._keys, self._cells, writer):
            return stitch
        hops = [
            rows.writer.place(key.real, key.imag, step, rows.cells.shape[1])
            for rows, start, stop in self._parts
            for key, step in zip(
                rows.keys[start:stop], rows.step_hz[start:stop].tolist(), strict=True
            )
        ]
        stitch = Stitch.of(hops, sags=writer.sags)
        self._stitched = list(self._keys), self._cells, writer, stitch
        return stitch


def to_decibels(power: FloatArray) -> FloatArray:
    """Convert linear power. Zero is no data, and a negative value is an overflow."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(power == -np.inf, -np.inf, 10 * np.log10(power))
