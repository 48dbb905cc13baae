"""From the runs of rows in an analyser's table to sweeps, whoever made the analyser.

1. A run is a trace if it has many evenly spaced points, or begins as the run before it did. Any
   other is a list of peaks, markers or limits, unless the file holds nothing else.
2. A trace belongs to the sweep above it if its heading names a trace that this sweep lacks, and
   no other time. The highest level counts at each frequency.
3. If the second sweep's heading has an earlier time or frame than the first's, the whole file runs
   from the newest to the oldest.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...limits import MAX_SWEEP_BINS
from ...sensing.values import Sweep
from .clock import stamp_in
from .columns import Heading, are_one_sweep, hertz_per_unit, in_decibels, level_columns, make_axis
from .reading import Grid, Reading

MOST_CELLS = 8 * MAX_SWEEP_BINS
"""The most numbers of a table that are held at once."""

_TRACE_NAME = re.compile(r"trace|detector|marker|peak|max|hold|average|clear", re.IGNORECASE)
_FRAME = re.compile(r'\W*(?:frame|data\d*)[\s,;:="]+(-?\d+(?:\.\d+)?)', re.IGNORECASE)
_OVER_TIME = re.compile(r"\W*x\W*units?\W+(s|db\w*)\b", re.IGNORECASE)
_LEAST_SURE_POINTS = 32
_MOST_TRACES = 12
_OTHER_SCALE_DB = 40

_Trace = tuple[Grid, FloatArray]


@dataclass(frozen=True, eq=False)
class RowRun:
    """One pass over the frequencies."""

    values: FloatArray
    column: int | None
    """That of the frequencies, if any is."""
    heading: Heading
    line: int
    above: list[str]
    """The text between the run before and this one."""
    below: list[str]

    def is_even(self) -> bool:
        """Tell whether each step is like the one before, and the points are more than a count."""
        if self.column is None or len(self.values) < _LEAST_SURE_POINTS:
            return False
        points = np.unique(self.values[:, self.column])
        steps = np.diff(points)
        even = np.count_nonzero(abs(np.diff(steps)) <= steps[1:] / 4) >= len(steps) / 2
        return bool(even and not np.array_equal(points[:2], (1, 2)))

    def begins_like(self, other: "RowRun") -> bool:
        if self.column is None or self.column != other.column:
            return False
        return np.array_equal(self.values[:2, self.column], other.values[:2, self.column])


def table_sweeps(runs: Iterable[RowRun], reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of a table, oldest first."""
    last = None
    for group in _oldest_first(_groups(_without_lists(runs, reading)), reading):
        traces = [trace for run in group for trace in _traces(run, reading)]
        stamp = stamp_in(group[0].above)
        for grid, levels in [_joined(traces)] if len(group) > 1 and traces else traces:
            yield reading.sweep(grid, levels, None if stamp == last else stamp)
            last = stamp


def _without_lists(runs: Iterable[RowRun], reading: Reading) -> Iterator[RowRun]:
    doubtful: list[RowRun] = []
    last = None
    for run in runs:
        if any(map(_OVER_TIME.match, run.above)):
            continue
        if last is None and doubtful and run.begins_like(doubtful[-1]):
            yield (last := doubtful.pop())
        if not (sure := (last and run.begins_like(last)) or run.is_even()):
            doubtful.append(run)
            reading.require_bins(len(doubtful) * len(run.values), run.line)
        if doubtful and (last or sure):
            reading.warn_once("rows that are no trace, such as a list of peaks, are left out.")
            doubtful.clear()
        if sure:
            yield (last := run)
    yield from doubtful


def _groups(runs: Iterable[RowRun]) -> Iterator[list[RowRun]]:
    group: list[RowRun] = []
    named: set[str] = set()
    numbered = False
    for run in runs:
        group.append(run)
        named.update(run.above)
        # No analyser holds so many traces, so these count the sweeps.
        if numbered := numbered or len(group) > _MOST_TRACES:
            yield from ([each] for each in group)
        elif _names_another_trace(run.below, named) and not _step(group[0].above, run.below):
            continue
        else:
            yield group
        group, named = [], set()
    if group:
        yield group


def _names_another_trace(lines: list[str], named: set[str]) -> bool:
    # A name may stand on the line under a bare `[Trace]`.
    starts = [at for at, line in enumerate(lines) if _TRACE_NAME.search(line)]
    ends = [at + 1 + bool(re.fullmatch(r"\W*trace\W*", lines[at].lower())) for at in starts]
    return any(set(lines[start:end]) - named for start, end in zip(starts, ends, strict=True))


def _step(first: list[str], second: list[str]) -> float:
    """Return how much later the second heading is, in seconds or frames. Unknown is 0."""
    if (one := stamp_in(first)) and (other := stamp_in(second)) and one != other:
        seconds = (other[0].replace(tzinfo=None) - one[0].replace(tzinfo=None)).total_seconds()
        return seconds if one[1] and other[1] else (seconds + 43_200) % 86_400 - 43_200
    frames = [[*filter(None, map(_FRAME.match, lines))] for lines in (first, second)]
    return float(frames[1][-1][1]) - float(frames[0][-1][1]) if all(frames) else 0


def _oldest_first(groups: Iterator[list[RowRun]], reading: Reading) -> Iterator[list[RowRun]]:
    for first in groups:
        if _step(first[0].above, first[-1].below) < 0:
            held, cells = [], 0
            for group in groups:
                held.append(group)
                if (cells := cells + sum(run.values.size for run in group)) > MOST_CELLS:
                    raise reading.error(
                        f"newest first, and over the limit of {MOST_CELLS:,} cells."
                    )
            yield from reversed(held)
        yield first
        yield from groups


def _traces(run: RowRun, reading: Reading) -> list[_Trace]:
    heading, values = run.heading, run.values
    frequency = _stated_points(run, reading) if run.column is None else values[:, run.column]
    label = "" if run.column is None else heading.labels[run.column]
    scale = hertz_per_unit(frequency, label, heading, reading)
    if (axis := make_axis(frequency, scale, reading, run.line)) is None:
        return []
    if not (columns := level_columns(heading, run.column)):
        raise reading.error(
            f"none of the columns {', '.join(map(repr, heading.labels[:8]))} holds levels, "
            "and a percentage is not one. Export the levels in dB or dBm.",
            run.line,
        )
    # A trace that was never swept is saved as nan or zeros throughout.
    swept = [n for n in columns if (np.isfinite(values[:, n]) & (values[:, n] != 0)).any()]
    labels = [heading.labels[n] or heading.level_unit for n in swept]
    traces = [in_decibels(values[:, n], at, reading) for n, at in zip(swept, labels, strict=True)]
    if are_one_sweep(traces, [*labels, *(line for line in run.above if "Detector" in line)]):
        traces = [np.max(traces, axis=0)]
    return [(axis.grid, axis.levels(levels)) for levels in traces]


def _stated_points(run: RowRun, reading: Reading) -> FloatArray:
    """QtTinySA once gave the frequencies by their ends, above the table."""
    start, stop, points = map(run.heading.value, ("start", "stop", "points"))
    if start is None or stop is None:
        raise reading.error(
            "no column of this table rises or falls like a frequency. Title that column "
            "'Frequency (Hz)', or pass --format if this is no table.",
            run.line,
        )
    rows = len(run.values)
    count = int(points) if points and rows <= points <= MAX_SWEEP_BINS else rows
    return np.linspace(start, stop, count)[:rows]


def _joined(traces: list[_Trace]) -> _Trace:
    """Return the highest of some traces, in the coarsest bins that cover each frequency."""
    hz, width, level = np.zeros((3, 0))
    for grid, more in sorted(traces, key=lambda trace: -float(f"{trace[0].width_hz[0]:.2g}")):
        at = np.searchsorted(hz + width / 2, grid.frequency_hz)
        inside = grid.frequency_hz >= np.append(hz - width / 2, np.inf)[at]
        with np.errstate(invalid="ignore", over="ignore"):
            # The difference of two traces, or one in other units, must not bury the rest.
            gap = _floor(more[inside]) - _floor(level[at[inside]])
            np.maximum.at(level, at[inside], more[inside] - (gap if gap > _OTHER_SCALE_DB else 0))
        beyond = np.array([grid.frequency_hz, grid.width_hz, more])[:, ~inside]
        points = np.hstack([[hz, width, level], beyond])
        hz, width, level = points.take(np.argsort(points[0]), axis=1)
    return Grid(hz, width), level


def _floor(levels: FloatArray) -> float:
    finite = levels[np.isfinite(levels)]
    return float(np.percentile(finite, 5)) if len(finite) else np.nan
