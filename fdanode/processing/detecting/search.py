"""One detection for each target, in a few rounds whatever their number.

A round measures all peaks that no higher one can have made. Their responses are then left out of
the rows that they reach, sidelobes in range, Doppler and bearing included, so the next round finds
what they hid. A peak is a target if

    its amplitude > √(threshold·level) + guard

where the guard is what may remain of the responses that were subtracted before it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...config.processing import ProcessingSettings
from ..compressing.cube import Cube
from .beams import Beams, form_beams, patched
from .measurement import Echo, Meter
from .peaks import Peaks, find_peaks
from .response import peak_shape
from .sidelobes import Sidelobes, Subtracted, subtracted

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
    shape, rate = peak_shape(cube), settings.false_alarm_rate
    meter, sidelobes = Meter(cube, shape), Sidelobes(cube, settings.sidelobe_guard_db)
    done, failed = subtracted(cube, ()), list[Peaks]()
    beams, wanted = form_beams(cube, shape, rate, done.known), np.ones(cube.axes.pulses, bool)
    allowed = _MOST_TARGETS + math.ceil(10 * rate * cells)
    for _ in range(_MOST_ROUNDS):
        peaks = _unexplained(find_peaks(cube, shape, beams, wanted), sidelobes, done, beams, failed)
        if not len(peaks.row) or allowed <= 0:
            break
        leaders = sidelobes.leaders(peaks).only(slice(allowed))
        allowed -= len(leaders.row)
        measured = _measure(meter, leaders, done)
        if None in measured:
            failed.append(leaders.only(np.array([each is None for each in measured])))
        wanted = np.bincount(peaks.row, minlength=len(wanted)) > 0
        if new := [each for each in measured if each]:
            before, done = done, _joined(cube, meter, sidelobes, done, new)
            changed = _changed_rows(before, done)
            if newer := patched(beams, cube, done.known, changed):
                beams, wanted = newer, wanted | changed
            else:
                beams, wanted = form_beams(cube, shape, rate, done.known), np.ones_like(wanted)
    return Findings(_confirmed(sidelobes, done, beams), beams.level, cells, not len(peaks.row))


def _cells(cube: Cube, min_speed_mps: float) -> int:
    """Return the number of cells that the false-alarm rate refers to."""
    aperture, axes = cube.aperture, cube.axes
    first, last = axes.searched(cube.window.samples, cube.window.length)
    slow = math.ceil(min_speed_mps / axes.row_mps - 1e-9)
    rows = np.count_nonzero(cube.slow_time.passed[slow : max(axes.pulses - slow + 1, 0)])
    swept = max(aperture.beamwidths, 1) if aperture.swept else 0
    bearings = len(aperture.sines) - aperture.swept + swept
    return round(rows * len(aperture.tx) * (last - first) * bearings)


def _unexplained(
    peaks: Peaks, sidelobes: Sidelobes, done: Subtracted, beams: Beams, failed: list[Peaks]
) -> Peaks:
    """Raise each peak's threshold by the guard, and drop those under it or that failed before."""
    if done.echoes and len(peaks.row):
        guard = sidelobes.guard(done, peaks.row, peaks.delay) @ _excess(done, beams)
        peaks = replace(peaks, needed=peaks.needed + guard)
        peaks = peaks.only(peaks.height > peaks.needed)
    for old in failed:
        if len(peaks.row):
            same = (peaks.row[:, None] == old.row) & (peaks.look[:, None] == old.look)
            same &= np.abs(peaks.delay[:, None] - old.delay) < 0.02
            same &= (peaks.height / peaks.needed)[:, None] < _RISEN * old.height / old.needed
            peaks = peaks.only(~same.any(axis=1))
    return peaks


def _measure(meter: Meter, peaks: Peaks, done: Subtracted) -> list[Echo | None]:
    # A strong target's own sidelobes may have raised the level, and the model's own is 1.
    levels = np.minimum(peaks.level, np.maximum(1e-8 * peaks.height**2, 1))
    levels = np.where(peaks.height > 4 * peaks.needed, levels, peaks.level)
    columns = peaks.look, peaks.row, peaks.delay, levels, peaks.needed**2
    return [
        meter.measure(look, row, delay, level, least, done.known)
        for look, row, delay, level, least in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]


def _joined(
    cube: Cube, meter: Meter, sidelobes: Sidelobes, done: Subtracted, new: list[Echo]
) -> Subtracted:
    """Add echoes, and measure again those that they disturb, each without all the others."""
    echoes = [*done.echoes, *new]
    if len(echoes) == 1:
        return subtracted(cube, echoes)
    dopplers, delays, heights, levels = np.array(
        [(each.doppler, each.delay, math.sqrt(each.full_power), each.level) for each in echoes]
    ).T
    fresh = np.arange(len(echoes)) >= len(done.echoes)
    overlaps = sidelobes.overlaps(dopplers, delays)
    reach = (overlaps * heights)[:, fresh].max(axis=1)
    disturbed = reach > np.maximum(_DISTURBING * np.sqrt(levels), _DISTURBING_SHARE * heights)
    close = np.minimum(overlaps, overlaps.T) > _CLOSE
    crowded = close[:, fresh].any(axis=1) | (fresh & close.any(axis=1))
    # At first each must be a plane wave, or it would take up a part of its neighbour.
    for chosen, bends in [(crowded, False)] * _REFITS + [(crowded | disturbed, True)]:
        for group in _apart(np.flatnonzero(chosen).tolist(), close):
            known = subtracted(cube, echoes).known
            for index in group:
                echoes[index] = meter.again(echoes[index], known, index, bends)
    return subtracted(cube, echoes)


def _apart(indices: list[int], close: BoolArray) -> list[list[int]]:
    """Sort echoes into groups within which none is close to another."""
    groups: list[list[int]] = []
    for index in indices:
        group = next((each for each in groups if not close[index, each].any()), None)
        if group is None:
            groups.append([index])
        else:
            group.append(index)
    return groups


def _changed_rows(before: Subtracted, after: Subtracted) -> BoolArray:
    changed = np.ones(len(after.echoes), bool)
    changed[: len(before.echoes)] = [
        old is not new for old, new in zip(before.echoes, after.echoes, strict=False)
    ]
    least = _CHANGING * np.sqrt([[min(each.level, 1)] for each in after.echoes])
    return np.asarray((after.heights > least)[changed].any(axis=0))


def _confirmed(
    sidelobes: Sidelobes, done: Subtracted, beams: Beams
) -> tuple[tuple[Echo, float], ...]:
    """Judge every echo once more, now that the level is known and the stronger ones are too."""
    if not done.echoes:
        return ()
    dopplers, delays, powers, full = np.array(
        [(each.doppler, each.delay, each.power, each.full_power) for each in done.echoes]
    ).T
    looks, levels = [each.look for each in done.echoes], _levels(done, beams)
    needed = beams.factors[looks] * np.sqrt(levels)
    if len(looks) > 1:
        rows = np.rint(dopplers).astype(np.int64)
        guards = sidelobes.guard(done, rows, delays) * (full[:, None] < full)
        needed += guards @ _excess(done, beams)
    judged = zip(done.echoes, levels.tolist(), np.sqrt(powers) > needed, strict=True)
    return tuple((echo, level) for echo, level, passes in judged if passes)


def _levels(done: Subtracted, beams: Beams) -> FloatArray:
    samples = beams.level.shape[1]
    return np.array([beams.level[each.look, round(each.delay) % samples] for each in done.echoes])


def _excess(done: Subtracted, beams: Beams) -> FloatArray:
    """Return the share of each echo that is over the threshold: a false alarm blinds nothing."""
    factors = beams.factors[[each.look for each in done.echoes]]
    powers = np.array([each.full_power for each in done.echoes])
    return np.asarray(np.maximum(1 - factors * np.sqrt(_levels(done, beams) / powers), 0))
