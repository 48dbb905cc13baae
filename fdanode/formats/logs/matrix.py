"""rtl_power_fftw's matrix (-m): rows of float32 levels in NAME.bin, described by NAME.met.

A row holds the N bins of each tuning in turn. The tunings are evenly spaced and usually overlap,
but the description gives only the first and last frequency and a step that is rounded down. N is
found from the writer's mark on each tuning: its centre bin is the mean of its neighbours' power.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import FloatArray
from ...sensing.values import Sweep
from ...units import spell_frequency
from .clock import Stamp
from .hops import HopRows, assemble
from .packing import unpacked_name
from .reading import Reading
from .stream import CHUNK_BYTES, Chunks, Cursor
from .text import text_encoding
from .writers import FFTW, HIGHEST_HZ

_MOST_DESCRIPTION_BYTES = 1 << 16
_LEAST_BINS = 8
_FASTEST_DONGLE_HZ = 3.2e6


@dataclass(frozen=True)
class _Description:
    columns: int
    rows: float | None
    first_hz: float
    last_hz: float
    step_hz: float
    integration_s: float | None
    began_s: float | None
    ended_s: float | None

    def stamp(self, row: float) -> Stamp | None:
        """Spread the rows evenly over the session, which gives their pace but no exact times."""
        if self.rows and self.began_s and self.ended_s and self.began_s < self.ended_s:
            seconds = self.began_s + (self.ended_s - self.began_s) * row / self.rows
            return (datetime.fromtimestamp(seconds, UTC), False) if 0 < seconds < 1e10 else None
        return None


def matrix_beside(path: Path) -> Path:
    """Return the matrix if `path` is its description, and otherwise `path` itself."""
    if path.suffix != ".met" or not path.is_file():
        return path
    matrices = (path.with_suffix(f".bin{packed}") for packed in ("", ".gz", ".bz2", ".xz"))
    return next(filter(Path.is_file, matrices), path)


def description_beside(path: Path | None) -> Path | None:
    """Return the description that makes this file a matrix."""
    if path is None or not (name := unpacked_name(path.name)).endswith(".bin"):
        return None
    description = path.with_name(name.removesuffix(".bin") + ".met")
    return description if description.is_file() else None


def read_matrix(chunks: Chunks, description: Path, reading: Reading) -> Iterator[Sweep]:
    """Yield a sweep for each pass over the tunings."""
    return assemble(_rows(Cursor(chunks), _describe(description, reading), reading), reading)


def _describe(path: Path, reading: Reading) -> _Description:
    with path.open("rb") as file:
        data = file.read(_MOST_DESCRIPTION_BYTES)
    lines = data.decode(text_encoding(data) or "utf-8", "replace").lstrip("\ufeff").splitlines()

    def cell(label: str) -> str:
        pairs = (line.partition("#") for line in lines)
        return next((value.strip() for value, _, said in pairs if label in said), "")

    def number(label: str, least: float = 0) -> float | None:
        with suppress(ValueError):
            return value if least <= (value := float(cell(label))) <= HIGHEST_HZ else None
        return None

    def needed(label: str, least: float) -> float:
        if (value := number(label, least)) is None:
            raise reading.error(
                f"{path.name} has no usable line for `{label}`. rtl_power_fftw writes that file as "
                "it ends, so let it finish, or mend the line."
            )
        return value

    columns = int(needed("frequency bins", _LEAST_BINS))
    reading.require_bins(columns)
    first_hz = needed("startFreq", -1e9)
    return _Description(
        *(columns, number("scans"), first_hz, needed("endFreq", first_hz + 1)),
        *(needed("stepFreq", 0.01), number("integration time")),
        *(_unix_time(cell("firstAcq")), _unix_time(cell("lastAcq"))),
    )


def _unix_time(text: str) -> float | None:
    digits = re.sub(r"\D", "", text)
    with suppress(ValueError):
        time = datetime.strptime(digits, "%y%m%d%H%M%S" if len(digits) == 12 else "%Y%m%d%H%M%S")
        return time.replace(tzinfo=UTC).timestamp()
    return None


def _rows(cursor: Cursor, met: _Description, reading: Reading) -> Iterator[HopRows]:
    first = cursor.peek(4 * met.columns)
    if len(first) < 4 * met.columns:
        raise reading.error(
            f"it ends at byte {len(first)}, inside its first row of {met.columns} levels. "
            "Copy it again."
        )
    lows_hz, bins, step_hz = _tunings(_levels(first), met, reading)
    done, size = 0, 4 * bins

    def stamp(before: int, tuning: int) -> Stamp | None:
        return met.stamp((before + tuning + 1) * bins / met.columns)

    while data := cursor.read(max(CHUNK_BYTES // size, 1) * size):
        if count := len(data) // size:
            cells = _levels(data[: count * size]).reshape(count, bins)
            low_hz, steps = (
                lows_hz[(done + np.arange(count)) % len(lows_hz)],
                np.full(count, step_hz),
            )
            averages = steps * met.integration_s if met.integration_s else None
            high_hz = low_hz + bins * step_hz
            yield HopRows(FFTW, low_hz, high_hz, steps, cells, averages, partial(stamp, done))
            done += count
    if cursor.position % (size * len(lows_hz)):
        reading.warn(f"cut off at byte {cursor.position}, so the end of that row is unobserved.")


def _levels(data: bytes) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, "<f4").astype(float)


def _tunings(row: FloatArray, met: _Description, reading: Reading) -> tuple[FloatArray, int, float]:
    """Return the first frequency of each tuning, the bins in each, and their spacing."""
    span_hz, rate_hz = met.last_hz - met.first_hz, reading.settings.sample_rate_hz
    even_hz = span_hz / (met.columns - 1)
    is_even = met.step_hz - 0.1 <= even_hz < met.step_hz + 1.1
    sizes = np.arange(_LEAST_BINS, met.columns + 1)
    sizes = sizes[met.columns % sizes == 0]
    if rate_hz:
        fitting = [size for size in sizes.tolist() if abs(rate_hz / size - met.step_hz) <= 1]
    else:
        fitting = [size for size in sizes.tolist() if _is_marked(row, size)][:1]
    if not fitting and is_even:
        fitting = [met.columns]
    elif not fitting and not rate_hz:
        # Left to itself, the writer takes the fewest tunings that cover the span.
        spare_hz = met.columns * met.step_hz - span_hz
        rates_hz = sizes * met.step_hz
        fitting = sizes[(spare_hz < rates_hz) & (rates_hz <= _FASTEST_DONGLE_HZ)].tolist()
    if len(fitting) == 1:
        bins = fitting[0]
        step_hz = even_hz if is_even else (rate_hz or _roundest(bins, met.step_hz)) / bins
        reach_hz, tunings = span_hz - (bins - 1) * step_hz, met.columns // bins
        if tunings == 1 and step_hz < reach_hz <= (bins / 2 + 1) * step_hz:
            # The writer counts two tunings that overlap by over half as two rows.
            tunings = 2
        if -step_hz < reach_hz < ((tunings - 1) * bins + 1) * step_hz:
            return met.first_hz + np.linspace(0, reach_hz, tunings), bins, step_hz
    raise reading.error(
        f"its {met.columns} columns of {met.step_hz:g} Hz do not show where each tuning lies in "
        f"{spell_frequency(span_hz)}. Pass the receiver's sample rate as --rate. If the writer "
        "dropped a tuning, record again as text."
    )


def _is_marked(row: FloatArray, bins: int) -> bool:
    below, centre, above = row.reshape(-1, bins)[:, bins // 2 - 1 : bins // 2 + 2].T
    with np.errstate(all="ignore"):
        decibels = 10 * np.log10((10 ** (below / 10) + 10 ** (above / 10)) / 2)
        means = (decibels, (below + above) / 2)
        return any(np.allclose(centre, mean, rtol=1e-6, atol=0, equal_nan=True) for mean in means)


def _roundest(bins: int, step_hz: float) -> float:
    """Return the roundest sample rate whose step is rounded down to this one."""
    least, most = bins * step_hz, bins * (step_hz + 1)
    rates = (math.ceil(least / 10**digits) * 10.0**digits for digits in range(6, -1, -1))
    return float(next((rate for rate in rates if rate < most), least))
