"""Logs of `date, time, low, high, step, samples, level, level, …`: rtl_power and its kin."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...sensing.values import Sweep
from .cells import Dialect, looks_cut
from .clock import Stamp, parse_stamp
from .hops import HopRows, Writer, assemble
from .reading import Reading
from .text import Lines
from .writers import HACKRF, HACKRF_ROW_HZ, KEENERD, OSMOCOM, SOAPY, spare_cells

_HEADER_CELLS = 6
# The repeated cell, and up to two that a cropped row's header leaves out.
_MOST_SPARE_CELLS = 3
_TIME = re.compile(r"\d{1,2}:\d\d")


def is_hop_row(line: str) -> bool:
    """Tell whether a line starts with a time and then the edges and the step of a tuning."""
    dialect = Dialect.of(line[:2000])
    cells = _with_two_time_cells(dialect.split(line[:2000]))
    if len(cells) <= _HEADER_CELLS or not re.search(r"\d", cells[0]):
        return False
    low, high, step, samples = (dialect.number(cell) for cell in cells[2:_HEADER_CELLS])
    if low is None or high is None or step is None or samples is None:
        return False
    # Equal edges are those of a row that a spreadsheet has rounded, which gets its own message.
    fits = 0 < step <= 1.01 * (high - low) or (low == high and _TIME.match(cells[1]) is not None)
    return fits and high >= 1000 and samples >= 0 and samples == round(min(samples, 1e18), 3)


def read_rows(batches: Iterable[Lines], reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of such a log."""
    parser = _HopParser(reading)
    return assemble((rows for batch in batches for rows in parser.parse(batch)), reading)


class _HopParser:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._dialect: Dialect | None = None
        self._writer: Writer | None = None

    def parse(self, batch: Lines) -> Iterator[HopRows | None]:
        if not batch.lines:
            yield None
        elif batch.unfinished:
            yield from self._parse_line(batch.first, batch.lines[0], unfinished=True)
        else:
            yield from self._parse_lines(batch.first, batch.lines)

    def _parse_lines(self, first: int, lines: list[str]) -> Iterator[HopRows]:
        """Read lines in bulk, and narrow down on those that spoil it."""
        done = 0
        while self._writer is None and done < len(lines):
            yield from self._parse_line(first + done, lines[done])
            done += 1
        first, lines = first + done, lines[done:]
        if len(lines) > 1 and (rows := self._parse_regular(lines)):
            yield rows
        elif len(lines) > 256:
            for start in range(0, len(lines), 256):
                yield from self._parse_lines(first + start, lines[start : start + 256])
        else:
            for number, line in enumerate(lines, first):
                yield from self._parse_line(number, line)

    def _parse_regular(self, lines: list[str]) -> HopRows | None:
        assert self._dialect and self._writer
        separator = self._dialect.separator
        cells = len(lines[0].split(separator)) - _HEADER_CELLS
        if cells < 1:
            return None
        # Only a sweep's last stamp is needed, so the table keeps next to nothing of them.
        fields = [("stamp", "U1", 2), ("header", float, 4), ("cells", float, (cells,))]
        table = self._dialect.load(lines, np.dtype(fields))
        if table is None or not self._fits(self._writer, table["header"], cells).all():
            return None
        return self._rows(
            self._writer,
            table["header"],
            np.ascontiguousarray(table["cells"]),
            lambda row: parse_stamp(*lines[row].split(separator, 2)[:2]),
        )

    def _parse_line(self, number: int, line: str, unfinished: bool = False) -> Iterator[HopRows]:
        if self._dialect is None and not is_hop_row(line):
            return
        dialect = Dialect.of(line)
        cells = _with_two_time_cells(dialect.split(line))
        # Blank rows, titles, repeated headings and the logger's own messages hold no data.
        if not cells or line.startswith("#") or not re.search(r"\d", cells[0]):
            return
        self._dialect = self._dialect or dialect
        try:
            rows = self._row(cells, dialect)
            if unfinished and _is_cut(rows, cells):
                raise ValueError("the file ends in the middle of its last level")
        except ValueError as error:
            self._reading.skip(f"cut off: {error}" if unfinished else str(error), number)
        else:
            self._writer = rows.writer
            yield rows

    def _row(self, cells: list[str], dialect: Dialect) -> HopRows:
        if len(cells) <= _HEADER_CELLS:
            raise ValueError(f"{len(cells)} fields, but an rtl_power row has at least 7")
        self._reading.require_bins(len(cells) - _HEADER_CELLS - 1)
        header = dialect.levels(cells[2:_HEADER_CELLS])[None]
        levels = dialect.levels(cells[_HEADER_CELLS:])
        if cells[3].count(".") > 1 and re.fullmatch(r"\d{1,3}\.\d{3}", cells[4]):
            # The edges show that points group thousands here.
            header[0, 2] *= 1000
        writer = self._writer
        if writer is None or not self._fits(writer, header, len(levels))[0]:
            writer = self._recognise(cells, header, levels)
        # A row that has lost its repeated cell, and no more, would pass for the other fork's.
        changed = self._writer is OSMOCOM and writer is not HACKRF and writer is not OSMOCOM
        if changed or not self._fits(writer, header, len(levels))[0]:
            rounded = any("E+" in cell for cell in cells[2:4])
            raise ValueError(
                f"{len(levels)} levels do not fit {cells[2][:20]} to {cells[3][:20]} Hz in steps "
                f"of {cells[4][:20]}" + (", as a spreadsheet has rounded them" if rounded else "")
            )
        return self._rows(writer, header, levels[None], lambda _: parse_stamp(*cells[:2]))

    def _recognise(self, cells: list[str], header: FloatArray, levels: FloatArray) -> Writer:
        low, high, _, samples = header[0].tolist()
        named = self._reading.settings.format
        if named in ("hackrf_sweep", "soapy_power"):
            return HACKRF if named == "hackrf_sweep" else SOAPY
        repeated = len(levels) > 1 and cells[-1] == cells[-2]
        if self._fits(OSMOCOM, header, len(levels))[0] and (
            repeated or not self._fits(KEENERD, header, len(levels))[0]
        ):
            return OSMOCOM
        like_hackrf = samples == 4 * len(levels) or re.search(r"[.,]\d+$", cells[1])
        if named is None and high - low == HACKRF_ROW_HZ and like_hackrf:
            return HACKRF
        return SOAPY if named is None and re.search(r"\d[.,]\d+$", cells[2]) else KEENERD

    @staticmethod
    def _fits(writer: Writer, header: FloatArray, cells: int) -> BoolArray:
        spare, doubt = spare_cells(header[:, 0], header[:, 1], header[:, 2], cells)
        least, most = (1, _MOST_SPARE_CELLS) if writer is OSMOCOM else (0, 0)
        # Loggers that crop to a rounded width are out by part of a bin.
        slack = 0 if writer is OSMOCOM else 0.4
        fits = (spare >= least - doubt - slack) & (spare <= most + doubt + slack)
        return np.asarray(fits & np.isfinite(header[:, 3]))

    @staticmethod
    def _rows(
        writer: Writer, header: FloatArray, cells: FloatArray, stamp: Callable[[int], Stamp | None]
    ) -> HopRows:
        low, high, step, samples = header.T
        if not samples.all():
            # rx_power could not read these tunings.
            cells[(samples == 0)[:, None] & np.isnan(cells)] = -math.inf
        if writer is SOAPY:
            return HopRows(writer, low, high, step, cells, samples / cells.shape[1], _in_utc(stamp))
        averages = np.ones(len(samples)) if writer is HACKRF else samples
        return HopRows(writer, low, high, step, cells, averages, stamp)


def _in_utc(stamp: Callable[[int], Stamp | None]) -> Callable[[int], Stamp | None]:
    return lambda row: (found[0].replace(tzinfo=UTC), found[1]) if (found := stamp(row)) else None


def _is_cut(rows: HopRows, cells: list[str]) -> bool:
    # The repeated cell is never used, so it does not matter how much of it is left.
    return rows.writer is not OSMOCOM and looks_cut(cells[-1], cells[_HEADER_CELLS:-1])


def _with_two_time_cells(cells: list[str]) -> list[str]:
    """Split a first cell that holds both the date and the time."""
    match = re.fullmatch(r"(\S+\d)[T ](\d{1,2}:\d\d.*)", cells[0]) if len(cells) > 1 else None
    if match and not _TIME.match(cells[1]):
        return [match[1], match[2], *cells[1:]]
    return cells
