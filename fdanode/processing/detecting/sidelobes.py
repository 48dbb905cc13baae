"""How far one target reaches into the rest of the maps, before and after it is subtracted.

Before, a weaker peak within its reach may be only a sidelobe, and must wait. After, what errors of
the chains and holes in the pulses may have left of it is added to the threshold as a guard.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..cleaning.cells import HOP
from ..compressing.cube import Cube
from ..compressing.doppler import LEAK_POINTS
from ..compressing.scales import spectrum_at
from ..simd.lanes import MOST_LANES
from ..simd.transforms import FftPlan, plan, transform_columns, transform_into
from .found import EchoTable, FoundEchoes
from .peaks import Peaks

# Envelopes have so many points to a sample of delay.
_POINTS = 2
_SPILL_MARGIN = 1.25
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


class _Envelopes(NamedTuple):
    """Shares of an echo's peak at each distance from it, for the design that has the highest."""

    whole: FloatArray
    """The most that its sidelobes reach in any look: the sum of the channels' own responses."""
    beyond: FloatArray
    """The most of that from each distance on."""
    wrong: FloatArray
    """What an error of 100 % would leave. One in a chain leaves its channel's response, and so does
    what the exported pulse lacks at the channels' edges, or a lab's own spills over them."""
    edges: float
    """The spectrum's level at those edges."""


class Sidelobes:
    """The reach of the targets in one cube."""

    def __init__(self, cube: Cube, guard_db: float) -> None:
        self._cube, self._misfit, self._pedestal = cube, 10 ** (guard_db / 20), 0.0
        if cube.holes.share:
            cut = float(np.minimum(cube.holes.by_channel, 0.9) @ cube.scales.channel_shares)
            self._pedestal = math.sqrt(cut / (1 - cut) / cube.axes.pulses)
        window = cube.window
        self._sizes = window.samples, window.length, window.length + cube.mvdr.order

    @cached_property
    def _envelopes(self) -> _Envelopes:
        responses, sent = self._cube.responses, self._cube.replicas
        return _envelopes(responses, sent.unsent, sent.spill, plan(_POINTS * responses.shape[2]))

    def leaders(self, peaks: Peaks, step: int) -> Peaks:
        """Return the peaks that no higher one can have made, in maps with a `step` in rows."""
        if len(peaks.row) <= 1:
            return peaks
        slow_time, beyond = self._cube.slow_time, self._envelopes.beyond
        return peaks.only(
            _leaders(
                peaks, step, slow_time.leaks, self._pedestal, beyond, slow_time.notched, self._sizes
            )
        )

    def overlaps(self, echoes: EchoTable) -> FloatArray:
        """Return the most of each measured echo (columns) that reaches each other one (rows)."""
        slow_time, beyond = self._cube.slow_time, self._envelopes.beyond
        in_doppler = slow_time.leaks + self._pedestal
        places = echoes["doppler"].copy(), echoes["delay"].copy()
        return _between(*places, in_doppler, beyond, slow_time.notched, (0.0, 0.0), self._sizes)

    def guard(self, found: FoundEchoes, rows: FloatArray, delays: FloatArray) -> FloatArray:
        """Return the amplitude that each echo (columns) may have left at each place (rows)."""
        cube, holes, scales = self._cube, self._cube.holes, self._cube.scales
        echoes, spread = found.table, np.zeros(found.heights.shape)
        if holes.share:
            taper, transform = cube.slow_time.taper, cube.slow_time.bank.plain_transform
            cuts = _cut_shares(holes.by_frame, echoes, cube.window.length, taper)
            transform_columns(cuts, *transform)
            weights = scales.channel_shares / max(1 - holes.share, 0.1)
            _add_spread(cuts, echoes, holes.carried, weights, scales.amplitude, spread)
        return _left(
            rows, delays, echoes, found.heights, spread, self._envelopes, self._sizes, self._misfit
        )


@kernel
def _envelopes(
    responses: FloatArray, unsent: FloatArray, spill: FloatArray, plan: FftPlan
) -> _Envelopes:
    (designs, channels, bins), edges, highest = responses.shape, 0.0, 0.0
    whole, chains, lacking = np.zeros(bins + 1), np.zeros(bins + 1), np.zeros(bins + 1)
    for s in range(designs):
        rows = np.zeros((2 * channels, _POINTS * bins), np.complex64)
        scale, sums = 1 / max(responses[s].sum(), 1e-30), np.zeros((3, bins + 1), np.float32)
        for m in range(channels):
            for k in range(bins):
                rows[m, k] = share = responses[s, m, k] * scale
                rows[channels + m, k] = share * unsent[k]
        edges = max(edges, responses[s, :, 0].sum() * scale)
        highest = max(highest, responses[s].max() * scale)
        transform_into(rows, np.empty(0, np.float32), plan, rows)
        for m in range(channels):
            for k in range(bins + 1):
                own, other = rows[m, k], rows[np.uint64(channels + m), k]
                sums[0, k] += np.sqrt(own.real**2 + own.imag**2)
                sums[1, k] += own.real**2 + own.imag**2
                sums[2, k] += np.sqrt(other.real**2 + other.imag**2)
        for k in range(bins + 1):
            whole[k], chains[k] = max(whole[k], sums[0, k]), max(chains[k], sums[1, k])
            lacking[k] = max(lacking[k], sums[2, k])
    beyond, wrong, most = np.empty(bins + 1), np.empty(bins + 1), 0.0
    for k in range(bins, -1, -1):
        beyond[k] = most = max(most, whole[k])
        unknown = lacking[k] + _SPILL_MARGIN * spill[k]
        wrong[k] = min(_CREST * np.sqrt(chains[k]), 1) + _UNSENT * unknown
    return _Envelopes(whole, beyond, wrong, edges + 0.1 * highest)


@kernel
def _leaders(
    peaks: Peaks,
    step: int,
    leaks: FloatArray,
    pedestal: float,
    beyond: FloatArray,
    notched: BoolArray,
    sizes: tuple[int, int, int],
) -> IntArray:
    count, slack = min(len(peaks.row), _MOST_RIVALS), (_UNSURE_ROWS * step, _UNSURE_SAMPLES)
    in_range = np.minimum(_UNSURE * beyond + _LEAST_IN_RANGE, 1)
    in_doppler = _UNSURE * (leaks + 3 * pedestal) + _LEAST_IN_DOPPLER
    rows, leads = peaks.row[:count].astype(np.float64), np.ones(count, np.bool_)
    shares = _between(rows, peaks.delay[:count], in_doppler, in_range, notched, slack, sizes)
    for i in range(count):
        for j in range(i):
            leads[i] &= shares[i, j] * peaks.height[j] < peaks.height[i]
    return np.flatnonzero(leads)


@kernel
def _cut_shares(
    by_frame: FloatArray, echoes: EchoTable, length: int, taper: FloatArray
) -> ComplexArray:
    """Return what was cut of each echo's tapered pulses, as (pulses, echoes·channels, padded)."""
    (pulses, channels, frames), count = by_frame.shape, len(echoes)
    cuts = np.zeros((pulses, count * channels + -count * channels % MOST_LANES), np.complex64)
    for e in range(count):
        first = max(math.ceil(echoes[e].delay / HOP - 0.5), 0)
        stop = min(math.floor((echoes[e].delay + length) / HOP + 0.5) + 1, frames)
        turn = np.exp(2j * np.pi * echoes[e].doppler / pulses)
        wave = complex(1 / max(stop - first, 1))
        for p in range(pulses):
            for m in range(channels):
                cut = 0.0
                for f in range(first, stop):
                    cut += by_frame[p, m, np.uint64(f)]
                cuts[p, e * channels + m] = wave * (cut * taper[p])
            wave *= turn
    return cuts


@kernel
def _add_spread(
    cuts: ComplexArray,
    echoes: EchoTable,
    carried: ComplexArray,
    weights: FloatArray,
    row_scales: FloatArray,
    spread: FloatArray,
) -> None:
    """Add the amplitudes (echoes, rows) that the holes in each echo spread over Doppler."""
    for e in range(len(spread)):
        for m in range(len(weights)):
            # Nothing was carried through a channel that has no holes.
            if carried[m, 0]:
                filled = min(max(spectrum_at(carried[m], echoes[e].doppler / len(cuts)), 0), 1)
                left = (np.sqrt(1 - filled) + _LEFT_OF_CARRIED) * weights[m] * echoes[e].amplitude
                for d in range(len(cuts)):
                    cut = cuts[d, e * len(weights) + m]
                    spread[e, d] += left * np.sqrt(cut.real**2 + cut.imag**2) * row_scales[d]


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
    shares, circle = np.zeros((len(rows), len(rows))), 2 * (len(in_range) - 1) / _POINTS
    for i in range(len(rows)):
        into_notch = _INTO_NOTCH * notched[round(rows[i]) % pulses]
        for j in range(len(rows)):
            apart, distance = abs(rows[i] - rows[j]), abs(delays[i] - delays[j])
            apart = max(abs(min(apart, pulses - apart)) - slack[0], 0.0)
            around = max(abs(min(distance, circle - distance)) - slack[1], 0.0)
            across = in_doppler[min(int(apart * LEAK_POINTS), len(in_doppler) - 1)] + into_notch
            along = in_range[min(int(around * _POINTS), len(in_range) - 1)]
            # The window's end cuts a pulse short, which widens its response.
            if distance < reach and not 0 <= delays[j] <= window - length:
                along = 1.0
            shares[i, j] = along * min(across, 1.0) * (i != j)
    return shares


@kernel
def _left(
    rows: FloatArray,
    delays: FloatArray,
    echoes: EchoTable,
    heights: FloatArray,
    spread: FloatArray,
    envelopes: _Envelopes,
    sizes: tuple[int, int, int],
    misfit: float,
) -> FloatArray:
    whole, _, wrong, edges = envelopes
    (window, length, reach), circle = sizes, 2 * (len(whole) - 1) / _POINTS
    guard = np.empty((len(rows), len(echoes)))
    for i in range(len(rows)):
        for e in range(len(echoes)):
            distance = min(abs(delays[i] - echoes[e].model_delay), circle - 1.0)
            around = min(distance, circle - distance)
            point, band = min(int(around * _POINTS), len(whole) - 2), 1 / (1 + around)
            # Taking the higher neighbour fills the nulls, which any error moves.
            left = misfit * (max(wrong[point], wrong[point + 1]) + _BAND_SIDELOBES * band)
            # Far sidelobes come from the channels' edges. The model's go round the circular axis,
            # and the real ones do not.
            left += edges * circle / (circle - distance)
            if not 0 <= delays[i] <= window - length:
                # The window's ends cut the echo's tails, and that step spreads past its notches.
                left += _BAND_SIDELOBES / (distance + length)
            # The less of an echo the window holds, the less sure are its delay and its sidelobes.
            left += echoes[e].outside if distance <= reach else 0.0
            holed = max(whole[point], whole[point + 1]) + 2 * _BAND_SIDELOBES * band
            d = round(rows[i]) % heights.shape[1]
            height = max(heights[e, d - 1], heights[e, d], heights[e, d + 1 - heights.shape[1]])
            guard[i, e] = height * left + spread[e, d] * holed
    return guard
