"""Analyser exports: finding the runs of numbers among any text."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from ...arrays import FloatArray
from ...sensing.values import Sweep
from .cells import looks_cut
from .columns import LEAST_POINTS, Heading, frequency_column
from .reading import Reading
from .table_lines import TableRow, fault_of, is_meant_as_row, labels_of, name_first, parse_row
from .text import Lines
from .traces import MOST_CELLS, RowRun, table_sweeps
from .waterfall import SweepRows

_MOST_TEXT_LINES = 5000
_LINES_AT_ONCE = 8192


def read_table(batches: Iterable[Lines], reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of a table that has a row for each frequency, or one for each sweep."""
    table = _LineSorter(reading)
    yield from table_sweeps(table.runs(iter(batches)), reading)
    yield from table.waterfall


class _LineSorter:
    """Sorts lines into text and blocks of numbers."""

    def __init__(self, reading: Reading) -> None:
        self.waterfall: Iterable[Sweep] = ()
        """The sweeps, if the table turns out to have a row for each."""
        self._reading = reading
        self._block: _Numbers | None = None
        self._has_table = False
        self._text: list[tuple[int, str]] = []
        """The lines since the last row, or since the last block that is a table."""

    def runs(self, batches: Iterator[Lines]) -> Iterator[RowRun]:
        for batch in batches:
            for part in _in_parts(batch):
                if self._text or not (self._block and self._block.add_regular(part)):
                    for number, line in part.numbered():
                        yield from self._add_line(line, number, part.unfinished)
                        if waterfall := self._waterfall_under(line, number):
                            rest = Lines(number + 1, batch.lines[number + 1 - batch.first :])
                            self.waterfall = waterfall.read(chain([rest], batches))
                            return
                if self._block:
                    yield from self._block.runs(None)
        if self._block:
            yield from self._block.runs([])

    def _waterfall_under(self, line: str, number: int) -> SweepRows | None:
        if self._has_table or not self._text or self._text[-1][0] != number:
            return None
        return SweepRows.under(line, self._text, self._reading, number)

    def _add_line(self, line: str, number: int, unfinished: bool) -> Iterator[RowRun]:
        block, text = self._block, self._text
        row = parse_row(name_first(line), block.first_row.dialect if block else None)
        self._has_table |= block is not None and block.is_table
        if number > 2 * _MOST_TEXT_LINES and not self._has_table:
            raise self._reading.nothing_found()
        if not row.cells or (block and block.add(row, number, text, unfinished)):
            return
        if len(row.values) >= 2:
            if block and not block.is_table:
                text = [*block.lines, *text][-_MOST_TEXT_LINES:]
            self._block, self._text = _Numbers(row, number, text, block, self._reading), []
            if block:
                yield from block.runs(self._block.preamble)
        elif len(text) < _MOST_TEXT_LINES:
            text.append((number, row.line[:10_000]))


def _in_parts(batch: Lines) -> Iterator[Lines]:
    """Keep the cost of one irregular line, such as a heading, to its neighbourhood."""
    start = 0
    while start < len(batch.lines):
        size = min(batch.first + start + 3, _LINES_AT_ONCE)
        yield Lines(batch.first + start, batch.lines[start : start + size], batch.unfinished)
        start += size


class _Numbers:
    """Rows of numbers in the same columns, and the headings between them."""

    def __init__(
        self,
        row: TableRow,
        line: int,
        text: list[tuple[int, str]],
        before: "_Numbers | None",
        reading: Reading,
    ) -> None:
        # The lines just above may be rows too, which a bad cell kept out.
        start = len(text)
        while start and is_meant_as_row(
            text[start - 1][1], row, text[start - 2][1] if start > 1 else None
        ):
            start -= 1
        self.first_row, self.preamble = row, [each for _, each in text[:start]]
        self.lines = [*text, (line, row.line[:10_000])]
        """All that it has taken, until it is a table."""
        settings = (*self.preamble, *(before._heading.preamble if before else ()))
        labels = labels_of(row, self.preamble)
        self._heading: Heading = Heading(settings[:_MOST_TEXT_LINES], labels, row.dialect)
        self._line, self._reading, self._columns = line, reading, len(row.values)
        self._parts: list[FloatArray] = []
        self._above = {0: self.preamble}
        """The text above some of the rows that are held."""
        self._rows, self._held, self._next_look = 0, 0, 1
        self._last_cells = [row.cells[-1]]
        self._faults: list[tuple[str, int]] = []
        for number, each in text[start:]:
            if len(values := parse_row(each, row.dialect).values) == self._columns:
                self._append_row(values, number)
            else:
                self._lose(fault_of(each, row), number)
        self._append_row(row.values, line)

    @property
    def is_table(self) -> bool:
        """Whether there are too many rows for them to be part of a preamble."""
        return self._rows >= LEAST_POINTS

    def add_regular(self, batch: Lines) -> bool:
        """Take lines in bulk, if they are nothing but numbers."""
        dialect, row_type = self.first_row.dialect, np.dtype([("row", float, (self._columns,))])
        if batch.unfinished or not self.is_table:
            return False
        table = dialect.load(batch.lines, row_type)
        if table is None or not np.isfinite(table["row"][:, 0]).all():
            return False
        self._append(table["row"])
        self._last_cells = [dialect.split(line)[-1] for line in batch.lines[-8:]]
        return True

    def add(
        self, row: TableRow, line: int, between: list[tuple[int, str]], unfinished: bool
    ) -> bool:
        """Take a line and the text `between` it and the last, unless it starts another table."""
        values, missing = row.values, self._columns - len(row.values)
        if not values or ((missing or between) and not self.is_table):
            return False
        if between:
            text = [each for _, each in between]
            if missing or (any(labels := labels_of(row, text)) and labels != self._heading.labels):
                return False
            # Under a short list, far larger numbers are in other units than its titles say.
            if self._rows < 100 and max(values) > 1e5 * max(*self.first_row.values, 10):
                return False
            self._above[self._held] = text
            for number, each in between:
                if is_meant_as_row(each, self.first_row, None):
                    self._lose(fault_of(each, self.first_row), number)
            between.clear()
        if not self.is_table:
            self.lines.append((line, row.line[:10_000]))
        if unfinished and (missing > 0 or looks_cut(row.cells[-1], self._last_cells)):
            self._reading.warn("cut off, so the end of the line is unobserved.", line)
            values = values[:-1]
        elif missing:
            self._lose(f"{len(values)} numbers, but the rows above have {self._columns}", line)
            return True
        if 1 < len(values) <= self._columns:
            self._append_row(values + [-math.inf] * (self._columns - len(values)), line)
            self._last_cells = [*self._last_cells[-15:], row.cells[-1]]
        return True

    def runs(self, below: list[str] | None) -> Iterator[RowRun]:
        """Yield the runs so far. Until the text `below` the block is known, the last is kept."""
        if not self.is_table:
            return
        while self._faults:
            self._reading.skip(*self._faults.pop(0))
        if below is None and self._held < self._next_look:
            return
        values = np.concatenate(self._parts)
        column = frequency_column(values, self._heading)
        bounds = [0] if column is None else _restarts(values[:, column])
        above = {**self._above, len(values): below or []}
        for start, stop in pairwise(bounds if below is None else [*bounds, len(values)]):
            part, texts = values[start:stop], (above.get(start, []), above.get(stop, []))
            if len(part := part if column is None else part[np.isfinite(part[:, column])]):
                yield RowRun(part, column, self._heading, self._line, *texts)
        done = bounds[-1]
        self._above = {at - done: text for at, text in self._above.items() if at >= done}
        self._parts, self._held = [values[done:]], len(values) - done
        self._next_look = 2 * self._held

    def _lose(self, cause: str, line: int) -> None:
        """In a table of levels alone, a lost row would move all later ones to other frequencies."""
        self._faults.append((cause, line))
        self._parts.append(np.full((1, self._columns), -np.inf))
        self._held += 1

    def _append_row(self, values: list[float], line: int) -> None:
        # Without a column of frequencies, the first cell is a level, and may have overflowed.
        unplaced = not math.isfinite(values[0]) and math.isfinite(values[-1])
        if unplaced and self._heading.value("stop") is None:
            self._faults.append(("its first cell is not a number", line))
        self._append(np.array([values]))

    def _append(self, rows: FloatArray) -> None:
        self._parts.append(rows)
        self._rows += len(rows)
        self._held += len(rows)
        self._reading.require_bins(self._held // 2, self._line)
        if self._held * self._columns > MOST_CELLS:
            raise self._reading.error(
                f"the table has more than {MOST_CELLS:,} cells, the limit for one with a column "
                "for each sweep. Split it.",
                self._line,
            )


def _restarts(frequency: FloatArray) -> list[int]:
    """Return the rows where a pass over the frequencies starts. Rows in no order are one pass."""
    known = np.flatnonzero(np.isfinite(frequency))
    steps = np.diff(frequency[known])
    against = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    return [0] if against.sum() > 0.3 * len(steps) else [0, *(known[:-1][against] + 1).tolist()]
