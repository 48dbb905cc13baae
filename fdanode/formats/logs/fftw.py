"""rtl_power_fftw's text: for each tuning, comments and then lines of frequency and level."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC

import numpy as np

from ...arrays import FloatArray
from ...sensing.values import Sweep
from .cells import Dialect, looks_cut
from .clock import Stamp, parse_stamp
from .hops import HopRows, assemble
from .reading import Reading
from .text import Lines
from .writers import FFTW, HIGHEST_HZ

FFTW_TITLE = re.compile(r"#\W*(rtl-power-fftw output|soapy_power output|Acquisition start)")

_END = re.compile(r"Acquisition\W+end\W+([-\d/.]+)\W+([\d:.]+)")
_PAIR = np.dtype([("pair", float, 2)])
_ONE_SPACE, _ANY_SPACE = Dialect(" "), Dialect(None)


def read_fftw(batches: Iterable[Lines], reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of such a log, or of soapy_power's imitation of it."""
    return assemble(_FftwParser(reading).parse(batches), reading)


class _FftwParser:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._pairs: list[FloatArray] = []
        self._stamp: Stamp | None = None
        self._run = 1

    def parse(self, batches: Iterable[Lines]) -> Iterator[HopRows | None]:
        tail: list[str] = []
        for batch in batches:
            if not batch.lines:
                if tail and not tail[-1]:
                    yield from self._tunings(final=True)
                yield None
            elif batch.unfinished and self._is_cut(batch.lines[0], tail):
                self._reading.skip("cut off", batch.first)
            else:
                yield from self._parse_lines(batch)
                tail = (tail + batch.lines[-8:])[-8:]
        yield from self._tunings(final=True)

    def _parse_lines(self, batch: Lines) -> Iterator[HopRows]:
        lines = batch.lines
        # Parsing all runs first keeps the code of each stage in the processor's cache.
        for start, stop, pairs in list(self._runs(lines)):
            if pairs is not None and np.abs(pairs[:, 0]).max() < HIGHEST_HZ:
                self._pairs.append(pairs)
            else:
                for index in range(start, stop):
                    yield from self._parse_line(lines[index], batch.first + index)
        yield from self._tunings(final=False)

    def _runs(self, lines: list[str]) -> Iterator[tuple[int, int, FloatArray | None]]:
        """Yield ranges that cover the lines, with their values where they are plain pairs."""
        start = 0
        while start < len(lines):
            stop, table = start + 1, None
            if lines[start][:1].isdigit():
                stop = self._end_of_run(lines, start)
                dialect = _ONE_SPACE if lines[start].count(" ") == 1 else _ANY_SPACE
                table = dialect.load(lines[start:stop], _PAIR)
            yield start, stop, None if table is None else table["pair"]
            start = stop

    def _end_of_run(self, lines: list[str], start: int) -> int:
        """Return the next blank line, which is usually as far away as the last one was."""
        stop = start + self._run
        if stop >= len(lines) or lines[stop] or not lines[stop - 1][:1].isdigit():
            try:
                stop = lines.index("", start)
            except ValueError:
                return len(lines)
        self._run = stop - start
        return stop

    def _parse_line(self, line: str, number: int) -> Iterator[HopRows]:
        if "#" in line[:4]:
            yield from self._tunings(final=True)
            if match := _END.search(line):
                stamp = parse_stamp(match[1], match[2])
                self._stamp = stamp and (stamp[0].replace(tzinfo=UTC), stamp[1])
        elif line:
            dialect = Dialect.of(line)
            values = [dialect.number(cell) for cell in dialect.split(line)]
            if len(values) == 2 and None not in values and abs(values[0] or 0) < HIGHEST_HZ:
                self._pairs.append(np.array([values], dtype=float))
            elif values and values[0] is not None:
                self._reading.skip("not a frequency and a level", number)

    def _tunings(self, *, final: bool) -> Iterator[HopRows]:
        """Yield the evenly spaced runs. Unless `final`, the last may go on and is kept."""
        if not self._pairs:
            return
        parts, self._pairs = self._pairs, []
        pieces = _evenly_spaced(parts[0] if len(parts) == 1 else np.concatenate(parts))
        if not final:
            self._pairs.append(pieces.pop())
            self._reading.require_bins(len(self._pairs[0]))
        stamp = self._stamp
        for piece in pieces:
            # Frequencies are printed too coarsely to use one by one.
            low = piece.item(0, 0)
            step = (piece.item(-1, 0) - low) / max(len(piece) - 1, 1)
            if step >= 0.01:
                lows, highs, steps = np.array([[low], [low + step * len(piece)], [step]])
                cells = np.ascontiguousarray(piece[None, :, 1])
                yield HopRows(FFTW, lows, highs, steps, cells, None, lambda _: stamp)

    @staticmethod
    def _is_cut(line: str, before: list[str]) -> bool:
        cells = Dialect.of(line).split(line)
        others = [row[1] for text in before if len(row := Dialect.of(text).split(text)) == 2]
        return line[:1].isdigit() and (len(cells) < 2 or looks_cut(cells[-1], others))


def _evenly_spaced(pairs: FloatArray) -> list[FloatArray]:
    """Split where the frequency jumps: at a lost line, or at a tuning whose comments are gone."""
    steps = pairs[1:, 0] - pairs[:-1, 0]
    if not len(steps) or steps.max() < 1.6 * steps.min():
        return [pairs]
    usual = np.partition(steps, len(steps) // 2)[len(steps) // 2]
    return np.split(pairs, np.flatnonzero(np.abs(steps - usual) > 0.6 * usual) + 1)
