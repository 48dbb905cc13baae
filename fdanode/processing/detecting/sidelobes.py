"""How far one target reaches into the rest of the maps, before and after it is subtracted.

Before, a weaker peak within its reach may be only a sidelobe, and must wait. After, what errors of
the chains and holes in the pulses may have left of it is added to the threshold as a guard.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.doppler import LEAK_POINTS
from ..compressing.profiles import KnownEchoes
from ..simd.memory import recycled
from .measurement import Echo
from .peaks import Peaks
from .response import ENVELOPE_POINTS, Envelopes, envelopes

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
# Before it is measured, a peak's place is known this well, and its height to this factor.
_UNSURE_ROWS, _UNSURE_SAMPLES, _UNSURE = 0.5, 1.5, 1.8
_LEAST_IN_RANGE, _LEAST_IN_DOPPLER, _INTO_NOTCH = 0.03, 0.02, 0.3
_MOST_RIVALS = 1000


@dataclass(frozen=True, eq=False)
class Subtracted:
    """Echoes that are taken out of the cube wherever it is read."""

    echoes: tuple[Echo, ...]
    known: KnownEchoes
    heights: FloatArray
    """(echoes, rows): the most that each adds to the amplitudes of each row."""


def subtracted(cube: Cube, echoes: Sequence[Echo]) -> Subtracted:
    """Return the echoes with their parts in each row."""
    channels, rows, receivers, bins = cube.spectra.shape
    if not echoes:
        return Subtracted((), KnownEchoes.none(rows), np.empty((0, rows)))
    heights = np.array([each.heights for each in echoes])
    present = heights > _NEGLIGIBLE * np.sqrt([[min(each.level, 1)] for each in echoes])
    shapes = recycled((len(echoes), len(cube.norms), receivers, channels * bins), np.complex64)
    np.concatenate([each.shapes.reshape(1, *shapes.shape[1:]) for each in echoes], out=shapes)
    shares = np.array([each.shares for each in echoes])
    return Subtracted(tuple(echoes), KnownEchoes(shares, shapes, present), heights)


class Sidelobes:
    """The reach of the targets in one cube."""

    def __init__(self, cube: Cube, guard_db: float) -> None:
        self._cube, self._misfit, self._pedestal = cube, 10 ** (guard_db / 20), 0.0
        if cube.holes.share:
            cut = float(np.minimum(cube.holes.by_channel, 0.9) @ cube.channel_shares)
            self._pedestal = math.sqrt(cut / (1 - cut) / cube.axes.pulses)

    @cached_property
    def _envelopes(self) -> Envelopes:
        return envelopes(self._cube)

    @cached_property
    def _in_range(self) -> FloatArray:
        return np.maximum.accumulate(self._envelopes.whole[::-1])[::-1].copy()

    def leaders(self, peaks: Peaks) -> Peaks:
        """Return the peaks that no higher one can have made."""
        if len(peaks.row) == 1:
            return peaks
        rivals = peaks.only(slice(_MOST_RIVALS))
        in_range = np.minimum(_UNSURE * self._in_range + _LEAST_IN_RANGE, 1)
        in_doppler = _UNSURE * (self._cube.slow_time.leaks + 3 * self._pedestal) + _LEAST_IN_DOPPLER
        places, slack = (rivals.row.astype(float), rivals.delay), (_UNSURE_ROWS, _UNSURE_SAMPLES)
        reach = self._between(places, in_doppler, in_range, slack) * rivals.height
        return rivals.only(np.tril(reach, -1).max(axis=1, initial=0) < rivals.height)

    def overlaps(self, dopplers: FloatArray, delays: FloatArray) -> FloatArray:
        """Return the most of each measured echo (columns) that reaches each other one (rows)."""
        in_doppler = self._cube.slow_time.leaks + self._pedestal
        return self._between((dopplers, delays), in_doppler, self._in_range, (0.0, 0.0))

    def _between(
        self,
        places: tuple[FloatArray, FloatArray],
        in_doppler: FloatArray,
        in_range: FloatArray,
        slack: tuple[float, float],
    ) -> FloatArray:
        cube, window = self._cube, self._cube.window
        sizes = window.samples, window.length, window.length + cube.mvdr.order
        rows, delays = map(np.ascontiguousarray, places)
        return _between(rows, delays, in_doppler, in_range, cube.slow_time.notched, slack, sizes)

    def guard(self, done: Subtracted, rows: IntArray, delays: FloatArray) -> FloatArray:
        """Return the amplitude that each echo (columns) may have left at each place (rows)."""
        cube, window, shapes = self._cube, self._cube.window, self._envelopes
        return _left(
            rows % cube.axes.pulses,
            np.ascontiguousarray(delays),
            np.array([each.place.delay for each in done.echoes], float),
            np.array([window.outside_share(each.delay) for each in done.echoes], float),
            done.heights,
            self._through_holes(done),
            np.minimum(_CREST * shapes.chains, 1) + _UNSENT * shapes.lacking,
            shapes.whole,
            (window.samples, window.length, window.length + cube.mvdr.order),
            self._misfit,
            shapes.edges,
        )

    def _through_holes(self, done: Subtracted) -> FloatArray:
        """Return the amplitudes (echoes, rows) that the holes in each echo spread over Doppler."""
        cube, holes = self._cube, self._cube.holes
        if not holes.share or not done.echoes:
            return np.zeros_like(done.heights)
        dopplers, pulses = np.array([each.doppler for each in done.echoes]), cube.axes.pulses
        cut = holes.over(np.array([each.delay for each in done.echoes]), cube.window.length)
        waves = np.exp(2j * np.pi / pulses * np.outer(dopplers, np.arange(pulses)))
        filled = np.clip((waves.conj() @ holes.carried.T).real, 0, 1)
        left = (np.sqrt(1 - filled) + _LEFT_OF_CARRIED) * cube.channel_shares
        spread = np.abs(scipy.fft.fft(cut * (waves * cube.slow_time.taper).astype("F")[:, None]))
        amplitudes = np.outer([each.amplitude for each in done.echoes], cube.row_scales)
        return np.asarray((left[:, None] @ spread)[:, 0] * amplitudes / max(1 - holes.share, 0.1))


@kernel
def _between(
    rows: FloatArray,
    delays: FloatArray,
    in_doppler: FloatArray,
    in_range: FloatArray,
    notched: BoolArray,
    slack: tuple[float, float],
    sizes: tuple[int, int, int],
) -> FloatArray:
    (window, length, reach), pulses = sizes, len(notched)
    shares, circle = np.zeros((len(rows), len(rows))), 2 * (len(in_range) - 1) / ENVELOPE_POINTS
    for i in range(len(rows)):
        into_notch = _INTO_NOTCH * notched[round(rows[i]) % pulses]
        for j in range(len(rows)):
            apart, distance = abs(rows[i] - rows[j]), abs(delays[i] - delays[j])
            apart = max(abs(min(apart, pulses - apart)) - slack[0], 0.0)
            around = max(abs(min(distance, circle - distance)) - slack[1], 0.0)
            across = in_doppler[min(int(apart * LEAK_POINTS), len(in_doppler) - 1)] + into_notch
            along = in_range[min(int(around * ENVELOPE_POINTS), len(in_range) - 1)]
            # The window's end cuts a pulse short, which widens its response.
            if distance < reach and not 0 <= delays[j] <= window - length:
                along = 1.0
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
            d = rows[i]
            height = max(heights[e, d - 1], heights[e, d], heights[e, d + 1 - heights.shape[1]])
            guard[i, e] = height * left + spread[e, d] * holed
    return guard
