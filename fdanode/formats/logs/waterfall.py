"""Tables with a row for each sweep under a heading of frequencies, as RF Explorer writes."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import FloatArray
from ...sensing.values import Sweep
from .cells import Dialect, looks_cut
from .clock import Stamp, parse_stamp
from .columns import Axis, Heading, hertz_per_unit, in_decibels, make_axis
from .reading import Reading
from .text import Lines

_LEAST_FREQUENCIES = 8
_RF_EXPLORER_TITLES = ["sweep", "date", "time", "milliseconds"]


@dataclass(frozen=True)
class SweepRows:
    """Such a table's heading."""

    titles: list[str]
    """Those of the columns before the levels, in lower case."""
    axis: Axis
    dialect: Dialect
    reading: Reading

    @classmethod
    def under(
        cls, line: str, text: list[tuple[int, str]], reading: Reading, number: int
    ) -> Self | None:
        """Return the table that this line heads, if it is titles and then rising frequencies."""
        dialect = Dialect.of(line[:2000])
        cells = dialect.split(line)
        values = [dialect.number(cell) for cell in cells]
        titles = next((index for index, value in enumerate(values) if value is not None), 0)
        frequency = np.array(values[titles:], dtype=float)
        known = frequency[np.isfinite(frequency)]
        if not titles or len(known) < max(_LEAST_FREQUENCIES, 0.9 * len(frequency)):
            return None
        # Sweeps numbered from 0 or 1 head the columns of an ordinary table.
        counts = known[0] <= 1 and known[1] == known[0] + 1
        if counts or known[0] < 0 or (np.diff(known) < 0).any():
            return None
        if len(known) < len(frequency):
            cell = cells[titles + int(np.argmin(np.isfinite(frequency)))]
            raise reading.error(f"{cell[:20]!r} in the heading is no frequency. Mend it.", number)
        label = " ".join(cells[:titles])
        heading = Heading(tuple(each for _, each in text[:-1]), (), dialect)
        scale = hertz_per_unit(frequency, label, heading, reading)
        axis = make_axis(frequency, scale, reading, number)
        lowered = [cell.lower() for cell in cells[:titles]]
        return cls(lowered, axis, dialect, reading) if axis else None

    def read(self, batches: Iterable[Lines]) -> Iterator[Sweep]:
        """Yield a sweep for each row."""
        titles, points = len(self.titles), len(self.axis.order)
        row_type = np.dtype([("titled", object, (titles,)), ("levels", float, (points,))])
        for batch in batches:
            if not batch.lines:
                continue
            if (
                not batch.unfinished
                and (table := self.dialect.load(batch.lines, row_type)) is not None
            ):
                yield from self._sweeps(table["titled"].tolist(), table["levels"])
                continue
            for number, line in batch.numbered():
                yield from self._read_line(line, number, batch.unfinished)

    def _read_line(self, line: str, number: int, unfinished: bool) -> Iterator[Sweep]:
        dialect = Dialect.of(line[:2000])
        cells = dialect.split(line)
        titled, rest = cells[: len(self.titles)], cells[len(self.titles) :]
        if not cells or not re.match(r"[\d.]", cells[0]):
            return
        try:
            if len(rest) != len(self.axis.order):
                raise ValueError(f"{len(rest)} levels, but {len(self.axis.order)} frequencies")
            if unfinished and looks_cut(rest[-1], rest[:-1]):
                raise ValueError("the file ends in the middle of its last level")
            levels = dialect.levels(rest)
        except ValueError as error:
            self.reading.skip(f"cut off: {error}" if unfinished else str(error), number)
        else:
            yield from self._sweeps([titled], levels[None])

    def _sweeps(self, titled: list[list[str]], levels: FloatArray) -> Iterator[Sweep]:
        levels = self.axis.levels(in_decibels(levels, "", self.reading))
        complete = not (levels == -np.inf).any()
        for cells, row in zip(titled, levels, strict=True):
            yield self.reading.sweep(self.axis.grid, row, self._stamp(cells), complete=complete)

    def _stamp(self, titled: list[str]) -> Stamp | None:
        if self.titles == _RF_EXPLORER_TITLES:
            # RF Explorer's "milliseconds" are a fraction of a second, such as .282.
            fraction = titled[3].strip().lstrip("0")
            return parse_stamp(titled[1], titled[2] + (fraction if fraction[:1] in ".," else ""))
        cells = dict(zip(self.titles, titled, strict=True))
        if "date" in cells:
            return parse_stamp(cells["date"], cells.get("time", ""))
        day, _, time = titled[-1].strip().replace("T", " ").partition(" ")
        return parse_stamp(day, time)
