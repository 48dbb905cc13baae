"""One detection for each target, in a few rounds whatever their number.

A round measures all peaks that no higher one can have made. Their responses are then left out of
the rows that they reach, sidelobes in range, Doppler and bearing included, so the next round finds
what they hid. A peak is a target if

    its amplitude > √(threshold·level) + guard

where the guard is what may remain of the responses that were subtracted before it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...compiled import kernel
from ...config.processing import ProcessingSettings
from ..compressing.cube import Cube
from .beams import Beams, form_beams, patched
from .found import Echo, EchoTable, FoundEchoes, no_echoes
from .measurement import Meter
from .peaks import Peaks, find_peaks
from .response import peak_shape
from .sidelobes import Sidelobes

_MOST_ROUNDS, _MOST_TARGETS = 48, 500
# Echoes that overlap by this share are fitted in turn, several times.
_CLOSE, _REFITS = 0.2, 3
# Another echo matters to a fit if it may reach it with this many noise amplitudes, and this share.
_DISTURBING, _DISTURBING_SHARE = 1.0, 0.02
# A row is made anew if a subtraction changes it by this many noise amplitudes.
_CHANGING = 1.0
# A peak that failed is measured again only if it has since risen by this factor.
_RISEN = 1.02


@dataclass(frozen=True, eq=False)
class Findings:
    """The targets of a cube."""

    echoes: tuple[tuple[Echo, float], ...]
    """Each with the level that it stands out from."""
    level: FloatArray
    """(looks, whole samples of delay): the interference and noise without the targets."""
    cells: int
    """How many were searched."""
    finished: bool
    """Whether no peak was left unexamined."""


def find_echoes(cube: Cube, settings: ProcessingSettings) -> Findings:
    """Return the targets in a cube."""
    cells = _cells(cube, settings.min_speed_mps or 0)
    if not cells:
        return Findings((), np.ones((len(cube.aperture.sines), len(cube.window.delays))), 0, True)
    shape, rate = peak_shape(cube.responses), settings.false_alarm_rate
    meter, sidelobes = Meter(cube, shape), Sidelobes(cube, settings.sidelobe_guard_db)
    found, failed = no_echoes(cube.axes.pulses), list[Peaks]()
    beams = form_beams(cube, shape, rate, found.known, hasty=True)
    wanted = np.ones(cube.axes.pulses, bool)
    allowed = _MOST_TARGETS + math.ceil(10 * rate * cells)
    if beams.step > 1:
        # These maps serve only to find the strong targets, without which the real ones are made.
        leaders = sidelobes.leaders(find_peaks(cube, shape, beams, wanted), beams.step)
        found, _ = meter.measure(leaders.only(slice(_MOST_TARGETS)), found)
        _settle(meter, sidelobes, found, 0)
        beams, allowed = form_beams(cube, shape, rate, found.known), allowed - len(found.table)
    for _ in range(_MOST_ROUNDS):
        peaks = _unexplained(
            find_peaks(cube, shape, beams, wanted), sidelobes, found, beams, failed
        )
        if not len(peaks.row) or allowed <= 0:
            break
        leaders, old = sidelobes.leaders(peaks, beams.step), len(found.table)
        leaders = leaders if len(leaders.row) <= allowed else leaders.only(slice(allowed))
        allowed -= len(leaders.row)
        found, failures = meter.measure(leaders, found)
        if np.count_nonzero(failures):
            failed.append(leaders.only(failures))
        wanted = np.zeros(len(wanted), bool)
        wanted[peaks.row] = True
        if len(found.table) > old:
            moved = _settle(meter, sidelobes, found, old)
            changed = _changed_rows(found.table, found.heights, moved)
            if newer := patched(beams, cube, found.known, changed):
                beams, wanted = newer, wanted | changed
            else:
                beams, wanted = form_beams(cube, shape, rate, found.known), np.ones_like(wanted)
    return Findings(_confirmed(sidelobes, found, beams), beams.level, cells, not len(peaks.row))


def _cells(cube: Cube, min_speed_mps: float) -> int:
    """Return the number of cells that the false-alarm rate refers to."""
    aperture, axes = cube.aperture, cube.axes
    first, last = axes.searched(cube.window.samples, cube.window.length)
    slow = math.ceil(min_speed_mps / axes.row_mps - 1e-9)
    rows: int = cube.slow_time.passed.tolist()[slow : max(axes.pulses - slow + 1, 0)].count(True)
    swept = max(aperture.beamwidths, 1) if aperture.swept else 0
    bearings = len(aperture.sines) - aperture.swept + swept
    return round(rows * len(aperture.tx) * (last - first) * bearings)


def _unexplained(
    peaks: Peaks, sidelobes: Sidelobes, found: FoundEchoes, beams: Beams, failed: list[Peaks]
) -> Peaks:
    """Raise each peak's threshold by the guard, and drop those under it or that failed before."""
    if len(found.table) and len(peaks.row):
        _, _, excess = _standing(found.table, beams.level, beams.factors)
        guard = sidelobes.guard(found, peaks.row.astype(float), peaks.delay)
        peaks = peaks._replace(needed=peaks.needed + np.vecdot(guard, excess))
        peaks = peaks.only(peaks.height > peaks.needed)
    for old in failed:
        if len(peaks.row):
            same = (peaks.row[:, None] == old.row) & (peaks.look[:, None] == old.look)
            same &= np.abs(peaks.delay[:, None] - old.delay) < 0.02
            same &= (peaks.height / peaks.needed)[:, None] < _RISEN * old.height / old.needed
            peaks = peaks.only(~same.any(axis=1))
    return peaks


def _settle(meter: Meter, sidelobes: Sidelobes, found: FoundEchoes, old: int) -> BoolArray:
    """Measure again what the echoes after the `old` ones disturb, and mark all that changed."""
    if len(found.table) <= 1:
        return np.ones(len(found.table), bool)
    crowded, disturbed = _crowding(sidelobes.overlaps(found.table), found.table, old)
    # At first each must be a plane wave, or it would take up a part of its neighbour.
    for _ in range(_REFITS if np.count_nonzero(crowded) else 0):
        meter.again(found, crowded, bends=False)
    meter.again(found, disturbed, bends=True)
    disturbed[old:] = True
    return disturbed


@kernel
def _crowding(overlaps: FloatArray, echoes: EchoTable, old: int) -> tuple[BoolArray, BoolArray]:
    """Mark the echoes that are close to a new one, and all that a new one disturbs."""
    crowded, disturbed = np.zeros(len(echoes), np.bool_), np.zeros(len(echoes), np.bool_)
    for i, echo in enumerate(echoes):
        least = max(_DISTURBING**2 * echo.level, _DISTURBING_SHARE**2 * echo.full_power)
        for j, other in enumerate(echoes):
            crowded[i] |= min(overlaps[i, j], overlaps[j, i]) > _CLOSE and max(i, j) >= old
            disturbed[i] |= crowded[i] or (
                j >= old and overlaps[i, j] ** 2 * other.full_power > least
            )
    return crowded, disturbed


@kernel
def _changed_rows(echoes: EchoTable, heights: FloatArray, changed: BoolArray) -> BoolArray:
    rows = np.zeros(heights.shape[1], np.bool_)
    for e, echo in enumerate(echoes):
        for d in range(len(rows) if changed[e] else 0):
            rows[d] |= heights[e, d] > _CHANGING * np.sqrt(min(echo.level, 1))
    return rows


def _confirmed(
    sidelobes: Sidelobes, found: FoundEchoes, beams: Beams
) -> tuple[tuple[Echo, float], ...]:
    """Judge every echo once more, now that the level is known and the stronger ones are too."""
    levels, needed, excess = _standing(found.table, beams.level, beams.factors)
    if len(levels) > 1:
        rows, delays, full = (
            found.table[name].copy() for name in ("doppler", "delay", "full_power")
        )
        needed += np.vecdot(sidelobes.guard(found, rows, delays) * (full[:, None] < full), excess)
    judged = zip(
        map(Echo._make, found.table.tolist()), levels.tolist(), needed.tolist(), strict=True
    )
    return tuple((echo, level) for echo, level, least in judged if echo.power > least**2)


@kernel
def _standing(
    echoes: EchoTable, level: FloatArray, factors: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the level at each echo, the amplitude that it needs, and its share that is over that.

    Only that share is guarded against, so that a false alarm blinds nothing.
    """
    out = np.empty((3, len(echoes)))
    for e, echo in enumerate(echoes):
        out[0, e] = level[echo.look, round(echo.delay) % level.shape[1]]
        out[1, e] = factors[echo.look] * np.sqrt(out[0, e])
        out[2, e] = max(1 - out[1, e] / np.sqrt(echo.full_power), 0)
    return out[0], out[1], out[2]
