"""Finding the peaks of a range-Doppler map, and placing them between its cells."""

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from .compiled import kernel

# A parabola through three amplitudes finds about 1/1.5 of a peak's rise over the middle one.
_RISE = 1.5
_NEWTON_STEPS = 6


@kernel
def scan_rows(
    cells: ComplexArray,
    needed: FloatArray,
    guard: FloatArray,
    rows: IntArray,
    scores: FloatArray,
    columns: IntArray,
) -> None:
    """Leave in `scores` and `columns` the highest peak of each of `rows`, or a score of zero.

    A peak counts if its amplitude exceeds `needed` (per column) plus `guard` (rows, samples).
    """
    count, width = cells.shape
    for d in rows:
        row, above, below = cells[d], cells[(d + 1) % count], cells[d - 1]
        scores[d] = 0
        for start in range(0, width, 128):
            part, limits, hits = row[start : start + 128], needed[start:], 0
            for r in range(len(part)):
                power = part[r].real * part[r].real + part[r].imag * part[r].imag
                hits += power > np.float32(0.4) * limits[r] * limits[r]
            for r in range(start, start + len(part) if hits else 0):
                power = _power(row[r])
                if power < 0.4 * max(needed[r], scores[d]) ** 2:
                    continue
                left, right = _power(row[r - 1]), _power(row[(r + 1) % width])
                up, down = _power(above[r]), _power(below[r])
                if power >= max(left, right, up, down):
                    height = np.sqrt(power) * _rise(left, power, right) * _rise(down, power, up)
                    if height > max(needed[r] + guard[d, r * guard.shape[1] // width], scores[d]):
                        scores[d], columns[d] = height, r


@kernel
def _power(value: complex) -> float:
    return float(value.real) ** 2 + float(value.imag) ** 2


@kernel
def _rise(before: float, peak: float, after: float) -> float:
    """Return how much higher than the middle of three powers their peak is, in amplitude."""
    low, high = np.sqrt(before / peak), np.sqrt(after / peak)
    return float(1 + _RISE * (high - low) ** 2 / (8 * max(2 - low - high, 1e-6)))


@kernel
def climb(
    spectrum: ComplexArray, delay: float, phase: float, reach: float, free: bool
) -> tuple[float, float, complex]:
    """Maximise |Σ Y[m, ν]·exp(j2π(ν·delay + m·phase))| by Newton steps of at most `reach`.

    An echo from the look direction has `phase` equal to `delay`. Unless `free`, they stay equal.
    Returns both, and the sum there.
    """
    channels, bins = spectrum.shape
    turned = np.empty(bins, np.complex128)
    value, last = 0j, False
    for step in range(_NEWTON_STEPS + 1):
        turn, phasor = np.exp(2j * np.pi * delay / bins), 1 + 0j
        for k in range(bins):
            turned[k] = phasor
            phasor *= turn
        value = by_f = by_m = by_ff = by_fm = by_mm = 0j
        for m in range(channels):
            row, plain, first, second = spectrum[m], 0j, 0j, 0j
            for k in range(bins):
                term, f = row[k] * turned[k], k / bins
                plain += term
                first += complex(f * term.real, f * term.imag)
                second += complex(f * f * term.real, f * f * term.imag)
            turn = np.exp(2j * np.pi * m * phase)
            plain, first = plain * turn, first * turn
            value, by_f, by_m = value + plain, by_f + first, by_m + m * plain
            by_ff, by_fm, by_mm = by_ff + second * turn, by_fm + m * first, by_mm + m * m * plain
        if last or step == _NEWTON_STEPS or value == 0:
            break
        # Slopes and curvatures of the log amplitude, over −2π and −(2π)².
        by_f, by_m = by_f / value, by_m / value
        ff = (by_ff / value - by_f * by_f).real + 1e-9
        fm = (by_fm / value - by_f * by_m).real
        mm = (by_mm / value - by_m * by_m).real + 1e-9
        if free:
            determinant = ff * mm - fm * fm
            if ff <= 0 or determinant <= 0:
                break
            along = (fm * by_m.imag - mm * by_f.imag) / (2 * np.pi * determinant)
            across = (fm * by_f.imag - ff * by_m.imag) / (2 * np.pi * determinant)
        else:
            along = across = -(by_f + by_m).imag / (2 * np.pi * max(ff + 2 * fm + mm, 1e-9))
        size = max(abs(along), abs(across))
        shrink = min(1.0, reach / max(size, 1e-12))
        delay, phase, last = delay + shrink * along, phase + shrink * across, size < 0.02 * reach
    return delay, phase, value


@kernel
def subtract_outer(
    target: ComplexArray, rows: IntArray, weights: ComplexArray, row: ComplexArray
) -> None:
    """Subtract `weights[d]`·`row` from each row d of `target` that `rows` lists."""
    for d in rows:
        line, weight = target[d], weights[d]
        for k in range(len(row)):
            line[k] -= weight * row[k]
