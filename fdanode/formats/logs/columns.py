"""What the columns of an analyser's table mean, and in which units."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ...arrays import FloatArray, IntArray
from .cells import Dialect
from .hops import to_decibels
from .reading import Grid, Reading
from .writers import HIGHEST_HZ, is_unlike_decibels

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
FREQUENCY_UNIT = re.compile(r"(?<![a-z/])[kmg]?hz(?![a-z])", re.IGNORECASE)
LEAST_POINTS = 4

_FREQUENCY_NAME = re.compile(r"freq|fréq|^f\b|^x\b|^[\[(]?[kmg]?hz", re.IGNORECASE)
_LEVEL_NAME = re.compile(r"db|level|ampl|power|pegel|trace|magn|rssi|psd|[\[(][mµun]?[wv]\b", re.I)
_OTHER_NAME = re.compile(
    r"phase|deg|(?<!real)(?<!real.)time|date|index|limit|margin|[rv]bw|width|corr|step|squelch"
    r"|%|per ?cent|pct|prozent|occupancy|duty|std|deviation",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(?<![a-z])(m(in|ax)(imum|imal|hold)?|avg|aver(age)?|mean|median|mittel\w*|(auto)?peak|pk|rms)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_LINEAR_UNIT = re.compile(r"(?:^|[\[(/_ ])[mµunp]?([WV])[\])]?$")
_AXIS_UNIT_LINE = re.compile(
    r"(?:(?:x|freq\w*)[\W_]*(?:axis\W*)?units?\W+|frequency range \[)([kmg]?hz)", re.IGNORECASE
)
_LEVEL_UNIT_LINE = re.compile(r"\W*y\W*units?\W+(\w+)", re.IGNORECASE)
# Sennheiser's Wireless Systems Manager, and the tools that write for it, count kilohertz.
_KILOHERTZ_TITLES = ("frequency", "rf level (%)", "rf level")
# Below this, no analyser's sweep in hertz ends. Above it, none in megahertz does.
_LEAST_TOP_HZ = 100_000
_LEAST_POINTS_IN_ORDER = 32
_MOST_NAMED_TRACES = 6
_LEVELS_TO_JUDGE = 10_000


@dataclass(frozen=True)
class Heading:
    """The text around a table's numbers."""

    preamble: tuple[str, ...]
    """The lines above the first row."""
    labels: tuple[str, ...]
    """For each column of numbers, its title and the unit beside its first value."""
    dialect: Dialect

    @cached_property
    def level_unit(self) -> str:
        """What the preamble gives as the unit of the levels, if anything."""
        return next((match[1] for match in map(_LEVEL_UNIT_LINE.match, self.preamble) if match), "")

    def value(self, name: str) -> float | None:
        """Return the number, in hertz if it has a unit, that follows a name in the preamble."""
        pattern = (
            rf"\b(?:{name})[\W_]*(?:freq\w*)?[^\w+-]*([-+]?[\d.]+(?:e[-+]?\d+)?)\W*([kmg]?hz)?"
        )
        for line in self.preamble:
            plain = re.sub(r"(?<=\d),(?=\d)", ".", line) if self.dialect.decimal_comma else line
            if (match := re.search(pattern, plain.lower())) and (
                number := Dialect().number(match[1])
            ) is not None:
                return number * HERTZ[match[2] or "hz"]
        return None


def frequency_column(values: FloatArray, heading: Heading) -> int | None:
    """Return the column that is titled as frequency, or else the first that runs like one."""
    for column, label in enumerate(heading.labels):
        titled = _FREQUENCY_NAME.search(label) and not _OTHER_NAME.search(label)
        # A setting just above the rows can put `Hz` over the levels.
        if titled and not ((values[:, column] < 0) & (values[:, column] > -300)).all():
            return column
    counters = []
    for column, cells in enumerate(values.T[:3]):
        cells = cells[np.isfinite(cells)]
        steps = np.diff(cells)
        one_way = max((steps > 0).sum(), (steps < 0).sum()) >= 0.7 * np.count_nonzero(steps) > 0
        if _OTHER_NAME.search(heading.labels[column]) or not one_way or cells.min() < 0:
            continue
        if cells[0] in (0, 1) and (steps == 1).all():
            counters.append(column)
        elif (steps != 0).mean() > 0.5 or column == 0:
            return column
    return counters[0] if counters else None


def level_columns(heading: Heading, frequency: int | None) -> list[int]:
    """Return the columns that hold levels."""
    others = [
        (column, label)
        for column, label in enumerate(heading.labels)
        if column != frequency
        and not _OTHER_NAME.search(label)
        and (_LEVEL_NAME.search(label) or not _FREQUENCY_NAME.search(label))
    ]
    titled = [column for column, label in others if _LEVEL_NAME.search(label)]
    if titled:
        titled = [n for n, label in others if n in titled or _is_statistic(label)]
    after = [column for column, _ in others if frequency is None or column > frequency]
    return titled or after or [column for column, _ in others]


def are_one_sweep(traces: list[FloatArray], labels: list[str]) -> bool:
    """Tell the minimum, average and maximum of one sweep from sweeps that follow each other."""
    named = len(traces) <= _MOST_NAMED_TRACES and "trace" in " ".join(labels).lower()
    if traces and (named or any(map(_is_statistic, labels))):
        return True
    if len(traces) not in (2, 3) or len(traces[0]) < _LEAST_POINTS_IN_ORDER:
        return False
    # Without titles they show by keeping their order at every point, as noise never does.
    ranked = sorted(traces, key=lambda trace: float(trace[0]))
    ordered = all((a <= b).all() and (a < b).mean() > 0.9 for a, b in pairwise(ranked))
    # Two sweeps that rise everywhere may be an emitter that covers the span.
    return ordered and (len(traces) == 3 or ranked[0] is traces[1])


def _is_statistic(label: str) -> bool:
    return _STATISTIC.search(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label)) is not None


def hertz_per_unit(
    frequencies: FloatArray, label: str, heading: Heading, reading: Reading
) -> float:
    """Return the frequencies' unit: as set, as stated, or else as their size suggests."""
    top = frequencies.max()
    if unit := reading.settings.frequency_unit:
        return HERTZ[unit.lower()]
    if match := FREQUENCY_UNIT.search(label):
        return HERTZ[match[0].lower()]
    for line in heading.preamble:
        if match := _AXIS_UNIT_LINE.search(line):
            return HERTZ[match[1].lower()]
    if tuple(title.lower() for title in heading.labels[:3]) == _KILOHERTZ_TITLES:
        # Where a point groups the thousands, kilohertz read as megahertz.
        return HERTZ["hz" if top > 1e7 else "khz" if top > 1e4 else "mhz"]
    if start_hz := heading.value("start"):
        for scale in HERTZ.values():
            if scale > 1 and abs(frequencies.min() * scale / start_hz - 1) < 0.01:
                return scale
    unit = "Hz" if top >= _LEAST_TOP_HZ else "MHz"
    # A scan of VHF or UHF in kilohertz has the same numbers as a narrow one of HF in hertz.
    low, span = frequencies.min(), np.ptp(frequencies)
    if low >= 24_000 and _LEAST_TOP_HZ <= top <= 6.2e6 and span <= 1000 * len(frequencies):
        raise reading.error(
            f"the frequencies, {low:.12g} to {top:.12g}, have no unit and could be hertz or "
            "kilohertz. Pass --frequency-unit kHz, or --frequency-unit Hz."
        )
    if top < 30 or 3e4 < top < 1e7:
        reading.warn(
            f"the frequencies have no unit, and reach {top:.12g}, so they are taken as {unit}. "
            "If they are not, pass --frequency-unit."
        )
    return HERTZ[unit.lower()]


def in_decibels(levels: FloatArray, label: str, reading: Reading) -> FloatArray:
    """Convert levels that are watts or volts, or that cannot be decibels."""
    unit = None if "db" in label.lower() else _LINEAR_UNIT.search(label)
    if reading.settings.levels is not None:
        linear = reading.settings.levels == "linear"
    else:
        finite = levels.ravel()[:_LEVELS_TO_JUDGE]
        finite = finite[np.isfinite(finite)]
        linear = unit is not None or (len(finite) > 0 and is_unlike_decibels(finite))
    if not linear:
        return levels
    return to_decibels(levels) * (2 if unit and unit[1] == "V" else 1)


@dataclass(frozen=True, eq=False)
class Axis:
    """A table's points as rising bins. Points at the same frequency become one."""

    grid: Grid
    order: IntArray
    starts: IntArray

    def levels(self, values: FloatArray) -> FloatArray:
        """Return the bins' levels from the points', along the last axis."""
        ordered = values.take(self.order, axis=-1)
        if len(self.starts) == len(self.order):
            return ordered
        with np.errstate(invalid="ignore"):
            return np.asarray(np.maximum.reduceat(ordered, self.starts, axis=-1))


def make_axis(frequency: FloatArray, scale: float, reading: Reading, line: int) -> Axis | None:
    """Return the bins around these points, or None if they are too few for a sweep."""
    with np.errstate(over="ignore"):
        frequency_hz = frequency * scale
    if len(frequency_hz) < LEAST_POINTS:
        return None
    reading.require_bins(len(frequency_hz), line)
    if not ((frequency_hz >= -1e9) & (frequency_hz <= HIGHEST_HZ)).all():
        raise reading.error("a frequency lies outside 0 to 10 THz. Check --frequency-unit.", line)
    order = np.argsort(frequency_hz, kind="stable")
    centres, starts = np.unique(frequency_hz[order].round(3), return_index=True)
    if len(centres) < max(0.75 * len(frequency_hz), 2):
        raise reading.error(
            f"the {len(frequency_hz)} rows from here have only {len(centres)} different "
            "frequencies. If a spreadsheet has rounded them, save them with all their digits.",
            line,
        )
    steps = np.diff(centres)
    # Missing rows leave a gap, and must not widen the bins beside it.
    usual = ndimage.median_filter(steps, 9, mode="mirror")
    steps = ndimage.uniform_filter1d(np.where(steps > 1.75 * usual, usual, steps), 9, mode="mirror")
    return Axis(Grid(centres, np.append(steps, steps[-1])), order, starts)
