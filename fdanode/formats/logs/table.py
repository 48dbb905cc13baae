"""Analyser exports: any table of frequency and level, under any preamble."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from ...arrays import FloatArray
from ...limits import MAX_SWEEP_BINS
from ...sensing.values import Sweep
from .cells import Dialect, looks_cut
from .columns import (
    Heading,
    frequency_column,
    hertz_per_unit,
    in_decibels,
    level_columns,
    make_axis,
)
from .reading import Reading
from .text import Lines
from .waterfall import Waterfall

_MOST_PREAMBLE_LINES = 2000
_MOST_CELLS = 8 * MAX_SWEEP_BINS
_LINES_AT_ONCE = 8192
_LEAST_ROWS = 4
_WITH_UNIT = re.compile(r"([-+.\d][-+.,\deE]*) ?([kMGm]?Hz|dB\S*|[mµunp]?[WV])", re.IGNORECASE)
_UNIT = re.compile(r"[kmg]?hz|db\S*|[mµunp]?[wv]", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"\d+[-/:.]\d+[-/:.]\d+|\d+:\d\d")


@dataclass(frozen=True)
class _Row:
    """The numbers of a line, with the cell that each came from and the unit beside it."""

    dialect: Dialect
    cells: list[str]
    values: list[float] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)


def read_table(batches: Iterable[Lines], reading: Reading) -> Iterator[Sweep]:
    """Yield a sweep for each column of levels, and again wherever the frequencies start over."""
    table, batches = _Table(reading), iter(batches)
    for batch in batches:
        for part in _in_parts(batch):
            yield from table.add(part)
            if table.waterfall:
                waterfall, heading = table.waterfall
                rest = Lines(heading + 1, batch.lines[heading + 1 - batch.first :])
                yield from waterfall.read(chain([rest], batches))
                return
    if table.block:
        yield from table.block.sweeps(final=True)


def _in_parts(batch: Lines) -> Iterator[Lines]:
    """Keep the cost of one irregular line, such as a heading, to its neighbourhood."""
    start = 0
    while start < len(batch.lines):
        size = min(batch.first + start + 3, _LINES_AT_ONCE)
        yield Lines(batch.first + start, batch.lines[start : start + size], batch.unfinished)
        start += size


class _Table:
    """Sorts lines into text and blocks of numbers."""

    def __init__(self, reading: Reading) -> None:
        self.block: _Block | None = None
        self.waterfall: tuple[Waterfall, int] | None = None
        """Set, with its heading's line, if the table turns out to have a row for each sweep."""
        self._reading = reading
        self._text: list[str] = []

    def add(self, part: Lines) -> Iterator[Sweep]:
        if not (self.block and not self._text and self.block.add_regular(part)):
            for number, line in part.numbered():
                yield from self._add_line(line, number, part.unfinished)
                if self.waterfall:
                    return
        if self.block:
            yield from self.block.sweeps(final=False)

    def _add_line(self, line: str, number: int, unfinished: bool) -> Iterator[Sweep]:
        block, text, reading = self.block, self._text, self._reading
        row = _parse(line, block.dialect if block else None)
        if not row.cells or (block and block.add(row, number, text, unfinished)):
            return
        begun = block is not None and block.is_table
        if len(row.values) >= 2:
            if block:
                yield from block.sweeps(final=True)
                text = text if begun else [*block.preamble, *text]
            self.block, self._text = _Block(row, number, text, reading), []
        elif not begun and (waterfall := Waterfall.under(line, text, reading, number)):
            self.waterfall = waterfall, number
        elif len(text) < _MOST_PREAMBLE_LINES:
            text.append(line[:10_000])
        elif not begun:
            raise reading.nothing_found()


def _parse(line: str, dialect: Dialect | None) -> _Row:
    """Return a line's numbers. A line that starts with a word has none."""
    own = Dialect.of(line[:2000])
    if dialect is None or own.separator != dialect.separator or own.decimal_comma:
        dialect = own
    row = _Row(dialect, dialect.split(line))
    for place, cell in enumerate(row.cells):
        number = dialect.number(cell) if cell else -math.inf
        numbers, unit = [number], ""
        if number is None and (match := _WITH_UNIT.fullmatch(cell)):
            numbers, unit = [dialect.number(match[1])], match[2]
        elif number is None:
            # A tinySA separates its traces by spaces, after a comma.
            numbers = [dialect.number(part) for part in cell.split()]
        if None not in numbers:
            row.values.extend(value for value in numbers if value is not None)
            row.places.extend([place] * len(numbers))
            row.units.extend([unit] * len(numbers))
        elif row.values and _UNIT.fullmatch(cell):
            row.units[-1] = cell
        elif not row.values and not _DATE_OR_TIME.match(cell):
            break
    return row


class _Block:
    """Consecutive rows of numbers."""

    def __init__(self, row: _Row, line: int, preamble: list[str], reading: Reading) -> None:
        self.dialect = row.dialect
        self.preamble = tuple(preamble[-_MOST_PREAMBLE_LINES:])
        self._heading = Heading(self.preamble, _labels(row, preamble), row.dialect)
        self._line = line
        self._reading = reading
        self._columns = len(row.values)
        self._parts: list[FloatArray] = [np.array([row.values])]
        self._rows = self._held = self._next_look = 1
        self._last_cells = [row.cells[-1]]

    @property
    def is_table(self) -> bool:
        """Whether there are too many rows for them to be part of a preamble."""
        return self._rows >= _LEAST_ROWS

    def add_regular(self, batch: Lines) -> bool:
        """Take lines in bulk, if they are nothing but numbers."""
        row_type = np.dtype([("row", float, (self._columns,))])
        table = None if batch.unfinished else self.dialect.load(batch.lines, row_type)
        if table is not None:
            self._append(table["row"])
            self._last_cells = [self.dialect.split(line)[-1] for line in batch.lines[-8:]]
        return table is not None

    def add(self, row: _Row, line: int, between: list[str], unfinished: bool) -> bool:
        """Take a line, unless it starts another table. Text `between` two rows is dropped."""
        values, missing = row.values, self._columns - len(row.values)
        if not values or ((missing or between) and not self.is_table):
            return False
        if between:
            labels = _labels(row, between)
            if missing or (any(labels) and labels != self._heading.labels):
                return False
            between.clear()
        if unfinished and (missing > 0 or looks_cut(row.cells[-1], self._last_cells)):
            self._reading.warn("cut off, so the end of the line is unobserved.", line)
            values = values[:-1]
        elif missing:
            self._reading.skip(
                f"{len(values)} numbers, but the rows above have {self._columns}", line
            )
            return True
        if 1 < len(values) <= self._columns:
            self._append(np.array([values + [-math.inf] * (self._columns - len(values))]))
            self._last_cells = [*self._last_cells[-15:], row.cells[-1]]
        return True

    def sweeps(self, *, final: bool) -> Iterator[Sweep]:
        """Yield the sweeps so far. Unless `final`, the last may go on and is kept."""
        if not self.is_table or (not final and self._held < self._next_look):
            return
        values = np.concatenate(self._parts)
        column = frequency_column(values, self._heading)
        if column is None:
            if final:
                yield from self._without_frequencies(values)
        else:
            values = values[np.isfinite(values[:, column])]
            bounds = _restarts(values[:, column])
            for start, stop in pairwise([*bounds, len(values)] if final else bounds):
                part = values[start:stop]
                yield from self._traces(part[:, column], part, column)
            values = values[bounds[-1] :]
        self._parts, self._held, self._next_look = [values], len(values), 2 * len(values)

    def _append(self, rows: FloatArray) -> None:
        self._parts.append(rows)
        self._rows += len(rows)
        self._held += len(rows)
        self._reading.require_bins(self._held // 2, self._line)
        if self._held * self._columns > _MOST_CELLS:
            raise self._reading.error(
                f"the table has more than {_MOST_CELLS:,} cells, the limit for one with a column "
                "for each sweep. Split it.",
                self._line,
            )

    def _without_frequencies(self, values: FloatArray) -> Iterator[Sweep]:
        """QtTinySA once gave the frequencies by their ends, above the table."""
        start, stop = self._heading.value("start"), self._heading.value("stop")
        if start is None or stop is None:
            raise self._reading.error(
                "no column of this table rises or falls like a frequency. Title that column "
                "'Frequency (Hz)', or pass --format if this is no table.",
                self._line,
            )
        points = self._heading.value("points") or len(values)
        if not len(values) <= points <= MAX_SWEEP_BINS:
            points = len(values)
        yield from self._traces(np.linspace(start, stop, int(points))[: len(values)], values, None)

    def _traces(
        self, frequency: FloatArray, values: FloatArray, own: int | None
    ) -> Iterator[Sweep]:
        heading, reading = self._heading, self._reading
        if not len(frequency):
            return
        scale = hertz_per_unit(
            frequency, "" if own is None else heading.labels[own], heading, reading
        )
        with np.errstate(over="ignore"):
            axis = make_axis(frequency * scale, reading, self._line)
        for column in level_columns(heading, own) if axis else ():
            levels = values[:, column]
            # A trace that was never swept is saved as nan or zeros throughout.
            if axis and (np.isfinite(levels) & (levels != 0)).any():
                levels = in_decibels(levels, heading.labels[column], reading)
                yield reading.sweep(axis.grid, axis.levels(levels))


def _labels(row: _Row, preamble: list[str]) -> tuple[str, ...]:
    """Return each column's title, from the last lines above with as many cells, and its unit."""
    titles = [""] * len(row.cells)
    for line in reversed(preamble[-2:]):
        plain = line.lstrip("#!%/ ").removeprefix("DATA ")
        if row.dialect.separator is None:
            plain = re.sub(r" +(?=[\[(])", "_", plain)
        cells = row.dialect.split(plain)
        if len(cells) != len(titles):
            continue
        units = [_UNIT.fullmatch(cell.strip("[]()")) is not None for cell in cells]
        # A name beside a bare unit or number is a setting, not two titles.
        setting = len(cells) == 2 and (
            units[0] < units[1] or row.dialect.number(cells[1]) is not None
        )
        if not setting and any(map(_names_a_quantity, cells)):
            titles = [f"{cell} {title}" for cell, title in zip(cells, titles, strict=True)]
        if not all(units):
            break
    if preamble and not any(titles) and len(row.values) == 2:
        # A heading with cells that do not line up may still state the unit.
        match = re.search(r"freq\w*\W+[kmg]?hz", preamble[-1], re.IGNORECASE)
        titles[row.places[0]] = match[0] if match else ""
    return tuple(
        f"{titles[place]} {unit}".strip() for place, unit in zip(row.places, row.units, strict=True)
    )


def _names_a_quantity(cell: str) -> bool:
    return re.search(r"freq|hz|db|level|ampl|power", cell, re.IGNORECASE) is not None


def _restarts(frequency: FloatArray) -> list[int]:
    """Return the rows where a pass over the frequencies starts."""
    steps = np.diff(frequency)
    against = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    return [0, *(np.flatnonzero(against) + 1).tolist()]
