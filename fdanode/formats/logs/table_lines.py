"""One line of an analyser's table: its numbers, its titles, and whether it is a damaged row."""

import math
import re
from dataclasses import dataclass, field

from .cells import Dialect

_WITH_UNIT = re.compile(r"([-+.\d][-+.,\deE]*) ?([kMGm]?Hz|dB\S*|[mµunp]?[WV])", re.IGNORECASE)
_UNIT = re.compile(r"[kmg]?hz|db\S*|[mµunp]?[wv]|%", re.IGNORECASE)
_POINT_NAME = re.compile(r'^"?[a-z]+_?\d+"? *[,;\t]|(?:^|(?<=^"))[a-z]+_?\d+ *=', re.IGNORECASE)
_SETTING = re.compile(r"\W*(frame|data|sweep|trace|scan|values|\w* ?points)", re.IGNORECASE)
_NAME_LAST = re.compile(r"([,;\t])(?:frames?|time ?stamp|values)\W*$", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"\d+[-/:.]\d+[-/:.]\d+|\d+:\d\d")


@dataclass(frozen=True)
class TableRow:
    """The numbers of a line, with the cell that each came from and the unit beside it."""

    line: str
    dialect: Dialect
    cells: list[str]
    values: list[float] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)


def name_first(line: str) -> str:
    """Turn round a frame's setting whose values stand before its name."""
    match = _NAME_LAST.search(line[:80]) if not line[:1].isalpha() else None
    return match[1].join(line.strip(match[1]).split(match[1])[::-1]) if match else line


def parse_row(line: str, dialect: Dialect | None) -> TableRow:
    """Return a line's numbers. A line that starts with a word, but for a point's name, has none."""
    if (rest := _POINT_NAME.sub("", line)) != line and len((row := _row(rest, dialect)).values) > 1:
        return row
    return _row(line, dialect)


def _row(line: str, dialect: Dialect | None) -> TableRow:
    own = Dialect.of(line[:2000])
    if dialect is None or own.separator != dialect.separator or own.decimal_comma:
        dialect = own
    row = TableRow(line, dialect, dialect.split(line))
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


def labels_of(row: TableRow, preamble: list[str]) -> tuple[str, ...]:
    """Return each column's title, from the last lines above with as many cells, and its unit."""
    titles = [""] * len(row.cells)
    for line in reversed(preamble[-2:]):
        plain = line.lstrip("#!%/ ").removeprefix("DATA ")
        if row.dialect.separator is None:
            plain = re.sub(r" +(?=[\[(])", "_", plain)
        cells = _cells_above(plain, row)
        if row.dialect.separator and _are_titles_from_frequency(cells):
            # Columns that hold nothing may have titles all the same.
            cells = cells[: len(titles)]
        if len(cells) != len(titles):
            continue
        units = [_UNIT.fullmatch(cell.strip("[]()")) is not None for cell in cells]
        # A name beside a bare unit or number is a setting, not two titles.
        numbered = len(cells) > 1 and row.dialect.number(cells[1]) is not None
        setting = units == [False, True] or (numbered and units[2:] in ([], [True]))
        if not setting and any(_names_a_quantity(cell) or cell == "%" for cell in cells):
            titles = [f"{cell} {title}" for cell, title in zip(cells, titles, strict=True)]
        if any(re.search(r"\w", cell) for cell, unit in zip(cells, units, strict=True) if not unit):
            break
    if preamble and not any(titles) and len(row.values) == 2:
        # A heading with cells that do not line up may still state the unit.
        match = re.search(r"freq\w*\W+[kmg]?hz", preamble[-1], re.IGNORECASE)
        titles[row.places[0]] = match[0] if match else ""
    return tuple(
        f"{titles[place]} {unit}".strip() for place, unit in zip(row.places, row.units, strict=True)
    )


def _cells_above(line: str, row: TableRow) -> list[str]:
    """Return a line's cells, in step with the row's even where either has empty ones at an end."""
    cells = row.dialect.split(line)
    whole, below = row.dialect.split_all(line), row.dialect.split_all(row.line)
    if len(cells) == len(row.cells) or len(whole) != len(below):
        return cells
    return whole[below.index(row.cells[0]) :][: len(row.cells)]


def _are_titles_from_frequency(cells: list[str]) -> bool:
    named = len(cells) > 2 and re.match("freq", cells[0], re.IGNORECASE)
    return bool(named and all(re.match(r"[^\W\d]", cell) for cell in cells))


def _names_a_quantity(cell: str) -> bool:
    return re.search(r"freq|hz|db|level|ampl|power", cell, re.IGNORECASE) is not None


def is_meant_as_row(line: str, row: TableRow, above: str | None) -> bool:
    """Tell a row like `row`, whole or damaged, from a title or a setting. `above` precedes it."""
    cells, first = _cells_above(line, row), row.places[0]
    if len(cells) <= first or _SETTING.match(line):
        return False
    numbers = [_bare(cell, row.dialect) for cell in cells]
    if (start := numbers[first]) is not None:
        near = abs(start - row.values[0]) <= 0.1 * abs(row.values[0])
        longer = len(cells) > len(row.cells)
        return (near and start != row.values[0]) if longer else near or len(cells) == len(row.cells)
    if len(cells) != len(row.cells) or (last := numbers[row.places[-1]]) is None:
        return False
    # A name and a value is a setting, unless it stands where only a row can.
    placed = (
        above is None
        or any(labels_of(row, [above]))
        or len(parse_row(above, None).values) > 1
        or re.search("start.*stop", above, re.IGNORECASE) is not None
    )
    return cells[first][:1].isdigit() or (placed and abs(last - row.values[-1]) < 50)


def _bare(cell: str, dialect: Dialect) -> float | None:
    match = _WITH_UNIT.fullmatch(cell)
    return dialect.number(match[1] if match else cell)


def fault_of(line: str, row: TableRow) -> str:
    """Say why a line is not a row like `row`."""
    cells = _cells_above(line, row)
    for place in row.places:
        if place < len(cells) and _bare(cells[place], row.dialect) is None:
            return f"{cells[place][:20]!r} is not a number"
    return f"{len(cells)} cells, but the other rows have {len(row.cells)}"
