"""How far one target reaches into the rest of the maps, before and after it is subtracted.

Before, a weaker peak within its reach may be only a sidelobe, and must wait. After, what errors of
the chains and holes in the pulses may have left of it is added to the threshold as a guard.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.profiles import KnownEchoes
from .measurement import Echo
from .peaks import Peaks
from .response import ENVELOPE_POINTS, envelopes

# Parts of a response below this share of the noise amplitude are left in the maps.
_NEGLIGIBLE = 0.2
# An error confined to one band of frequencies has sidelobes that fall as this over the distance.
_BAND_SIDELOBES = 0.3
# The channels' errors add at random, and in the worst cell to about this many times their RMS.
_CREST = 1.6
# At the default guard, this allows for 0.9 of what an exported pulse lacks.
_UNSENT = 9.0
# An echo that was carried through the holes still leaves this share of what they would make of it.
_LEFT_OF_CARRIED = 0.02
# Before it is measured, a peak's place is known to this many samples, and its reach to this factor.
_UNSURE_SAMPLES, _UNSURE = 1.5, 1.6
_LEAST_IN_RANGE, _LEAST_IN_DOPPLER, _INTO_NOTCH = 0.03, 0.02, 0.3
_MOST_RIVALS = 1000


@dataclass(frozen=True, eq=False)
class Subtracted:
    """Echoes that are taken out of the cube wherever it is read."""

    echoes: tuple[Echo, ...]
    known: KnownEchoes
    heights: FloatArray
    """(rows, echoes): the most that each adds to the amplitudes of each row."""


def subtracted(cube: Cube, echoes: Sequence[Echo]) -> Subtracted:
    """Return the echoes with their parts in each row."""
    rows, receivers, width = cube.spectra.shape
    if not echoes:
        return Subtracted((), KnownEchoes.none(rows), np.empty((rows, 0)))
    shares = cube.slow_time.shares(np.array([each.doppler for each in echoes]))
    sizes = np.abs(shares[..., :: shares.shape[3] // 3]).max(axis=3).sum(axis=2)
    heights = sizes * np.outer(cube.slow_time.row_scales, [each.amplitude for each in echoes])
    present = heights > _NEGLIGIBLE * np.sqrt([min(each.level, 1) for each in echoes])
    shapes = np.array([each.shapes for each in echoes]).reshape(len(echoes), -1, receivers, width)
    return Subtracted(tuple(echoes), KnownEchoes(shares, shapes, present), heights)


class Sidelobes:
    """The reach of the targets in one cube."""

    def __init__(self, cube: Cube, guard_db: float) -> None:
        self._cube, self._misfit, self._envelopes = cube, 10 ** (guard_db / 20), envelopes(cube)
        beyond = np.maximum.accumulate(self._envelopes.whole[::-1])[::-1]
        nearer = np.maximum(np.arange(len(beyond)) - round(_UNSURE_SAMPLES * ENVELOPE_POINTS), 0)
        self._in_range = np.minimum(_UNSURE * beyond[nearer] + _LEAST_IN_RANGE, 1)
        cut = float(np.minimum(cube.holes.by_bin.mean(axis=1), 0.9) @ cube.channel_shares())
        pedestal = 4 * np.sqrt(cut / (1 - cut) / cube.axes.pulses)
        self._in_doppler = _UNSURE * cube.slow_time.leaks + pedestal + _LEAST_IN_DOPPLER

    def leaders(self, peaks: Peaks) -> Peaks:
        """Return the peaks that no higher one can have made."""
        rivals = peaks.only(np.arange(min(len(peaks.row), _MOST_RIVALS)))
        reach = self.between(rivals.row, rivals.delay) * rivals.height
        return rivals.only(np.tril(reach, -1).max(axis=1, initial=0) < rivals.height)

    def between(self, rows: IntArray, delays: FloatArray) -> FloatArray:
        """Return the most of each peak (columns) that reaches each other one (rows)."""
        cube, window = self._cube, self._cube.window
        cut_off = (delays < 0) | (delays > window.samples - window.length)
        reach = float(window.length + cube.mvdr.order)
        tables = self._in_range, self._in_doppler, cube.slow_time.notched
        return _between(rows % cube.axes.pulses, delays, cut_off, reach, *tables)

    def guard(self, done: Subtracted, rows: IntArray, delays: FloatArray) -> FloatArray:
        """Return the amplitude that each echo (columns) may have left at each place (rows)."""
        cube, window, shapes = self._cube, self._cube.window, self._envelopes
        heights = done.heights
        widened = np.maximum(heights, np.maximum(np.roll(heights, 1, 0), np.roll(heights, -1, 0)))
        return _left(
            rows % cube.axes.pulses,
            delays,
            np.array([each.place.delay for each in done.echoes], float),
            np.array([window.outside_share(each.delay) for each in done.echoes], float),
            widened,
            self._through_holes(done),
            np.minimum(_CREST * shapes.chains, 1) + _UNSENT * shapes.lacking,
            shapes.whole,
            (window.samples, window.length, window.length + cube.mvdr.order),
            self._misfit,
            shapes.edges,
        )

    def _through_holes(self, done: Subtracted) -> FloatArray:
        """Return the amplitudes (rows, echoes) that the holes in each echo spread over Doppler."""
        cube, holes = self._cube, self._cube.holes
        if not holes.share or not done.echoes:
            return np.zeros_like(done.heights)
        dopplers, pulses = np.array([each.doppler for each in done.echoes]), cube.axes.pulses
        cut = holes.over(np.array([each.delay for each in done.echoes]), cube.window.length)
        waves = np.exp(2j * np.pi / pulses * np.outer(np.arange(pulses), dopplers))
        spread = np.abs(np.fft.fft(cut * (waves * cube.slow_time.taper[:, None])[:, None], axis=0))
        left = (np.sqrt(1 - holes.filled(dopplers)) + _LEFT_OF_CARRIED) * cube.channel_shares()
        amplitudes = np.outer(cube.slow_time.row_scales, [each.amplitude for each in done.echoes])
        return np.asarray((spread * left.T).sum(axis=1) * amplitudes / max(1 - holes.share, 0.1))


@kernel
def _between(
    rows: IntArray,
    delays: FloatArray,
    cut_off: BoolArray,
    reach: float,
    in_range: FloatArray,
    in_doppler: FloatArray,
    notched: BoolArray,
) -> FloatArray:
    shares, circle = np.zeros((len(rows), len(rows))), 2 * (len(in_range) - 1) / ENVELOPE_POINTS
    for i in range(len(rows)):
        for j in range(len(rows)):
            apart, distance = abs(rows[i] - rows[j]), abs(delays[i] - delays[j])
            across = in_doppler[min(apart, len(notched) - apart)] + _INTO_NOTCH * notched[rows[i]]
            along = in_range[int(abs(min(distance, circle - distance)) * ENVELOPE_POINTS)]
            # The window's end cuts a pulse short, which widens its response.
            along = max(along, 1.0 if cut_off[j] and distance < reach else 0.0)
            shares[i, j] = along * min(across, 1.0) * (i != j)
    return shares


@kernel
def _left(
    rows: IntArray,
    delays: FloatArray,
    sources: FloatArray,
    outside: FloatArray,
    heights: FloatArray,
    spread: FloatArray,
    wrong: FloatArray,
    whole: FloatArray,
    sizes: tuple[int, int, int],
    misfit: float,
    edges: float,
) -> FloatArray:
    (window, length, reach), circle = sizes, 2 * (len(whole) - 1) / ENVELOPE_POINTS
    guard = np.empty((len(rows), len(sources)))
    for i in range(len(rows)):
        for e in range(len(sources)):
            distance = min(abs(delays[i] - sources[e]), circle - 1.0)
            around = min(distance, circle - distance)
            point, band = min(int(around * ENVELOPE_POINTS), len(whole) - 2), 1 / (1 + around)
            # Taking the higher neighbour fills the nulls, which any error moves.
            left = misfit * (max(wrong[point], wrong[point + 1]) + _BAND_SIDELOBES * band)
            # Far sidelobes come from the channels' edges. The model's go round the circular axis,
            # and the real ones do not.
            left += edges * circle / (circle - distance)
            if not 0 <= delays[i] <= window - length:
                # The window's ends cut the echo's tails, and that step spreads past its notches.
                left += _BAND_SIDELOBES / (distance + length)
            # The less of an echo the window holds, the less sure are its delay and its sidelobes.
            left += outside[e] if distance <= reach else 0.0
            holed = max(whole[point], whole[point + 1]) + 2 * _BAND_SIDELOBES * band
            guard[i, e] = heights[rows[i], e] * left + spread[rows[i], e] * holed
    return guard
