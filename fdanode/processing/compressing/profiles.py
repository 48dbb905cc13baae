"""From the elements' spectra to the power at each range, toward each look.

Bin ν of channel m is radio frequency x = m + ν, and an echo delayed by τ samples has the phase
exp(−j2πxτ) there. So the channels' spectra, laid end to end, are one wide spectrum, and one
inverse transform gives the range profile at the whole array's resolution:

    profile[look, τ] = Σ_n Σ_x conj(a_n(x)) · Y[n, x] · exp(j2πxτ)

Y is (channels, rows, receivers, bins).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, load, pack, prefetch, scratch, store
from ..simd.memory import recycled
from ..simd.transforms import LongPlan, fast_size, inverse_power, long_plan, long_rows

# Enough for a parabola to find a peak's height between columns to a few tenths of a decibel.
_OVERSAMPLING = 1.5
_RECEIVERS_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class DelayAxis:
    """A profile's circular axis of delay. Its last columns are echoes that began too early."""

    samples: int
    """Of the window."""
    length: int
    """The samples of the pulse."""
    columns: int
    delays: FloatArray
    """The delay after the window's start of each whole sample on the axis."""
    overlap: FloatArray
    """The share of an echo that lies in the window, at each of those."""
    sample_of: IntArray
    """The whole sample that each column belongs to."""

    @classmethod
    def of(cls, samples: int, length: int, channels: int, bins: int) -> Self:
        """Return the axis of a window whose channels have `bins` each."""
        early = (bins - samples + length) // 2
        delays = (np.arange(bins, dtype=float) + early) % bins - early
        overlap = np.interp(delays, [-length, 0, samples - length, samples], [0, 1, 1, 0])
        columns = fast_size(int(_OVERSAMPLING * channels * bins))
        return cls(samples, length, columns, delays, overlap, np.arange(columns) * bins // columns)

    @property
    def step(self) -> float:
        """The delay from one column to the next, in samples."""
        return len(self.delays) / self.columns


@kernel
def outside_share(delay: float, samples: int, length: int) -> float:
    """Return the share of an echo that the ends of a window of so many `samples` cut off."""
    return min(max(-delay, delay + length - samples, 0.0) / length, 1.0)


class KnownEchoes(NamedTuple):
    """Echoes that are left out of each row as it is read. The spectra themselves never change.

    Echo e adds Σ_s shares[e, d, s, x]·shapes[e, s, n, x] to row d, with a term for each design s.
    The shares are given for a few even groups of x.
    """

    shares: ComplexArray
    shapes: ComplexArray
    present: BoolArray
    """(echoes, rows): where an echo is strong enough to matter."""

    @staticmethod
    @lru_cache(maxsize=8)
    def none(rows: int) -> "KnownEchoes":
        """Return no echoes."""
        empty = np.empty((0, rows, 0, 1), np.complex64)
        return KnownEchoes(empty, empty, np.empty((0, rows), bool))


class Steering(NamedTuple):
    """conj(a) of some looks. Over one vector of bins, only a look's delay turns its phase."""

    coarse: ComplexArray
    """(vectors, looks, receivers and zeros after them): its value at the start of each vector."""
    fine: FloatArray
    """(looks,): what each lane adds to that."""


class Beamformer:
    """Makes the range profiles of some looks."""

    def __init__(self, combiners: ComplexArray, columns: int) -> None:
        """`combiners` is conj(a) as (looks, receivers, channels·bins)."""
        vectors = combiners.reshape(*combiners.shape[:2], -1, LANES)
        fine = vectors[:, 0, 0] * vectors[:, 0, 0, :1].conj()
        coarse = (vectors * fine.conj()[:, None, None]).mean(axis=3).transpose(2, 0, 1)
        coarse = np.pad(coarse, [(0, 0), (0, 0), (0, -coarse.shape[2] % _RECEIVERS_AT_ONCE)])
        self.steering = Steering(np.ascontiguousarray(coarse, np.complex64), pack(fine))
        self._plan, self._columns = long_plan(columns, combiners.shape[2]), columns

    def power(self, spectra: ComplexArray, scales: FloatArray) -> FloatArray:
        """Return the profiles' power (rows, looks, columns) times `scales` (rows, looks)."""
        rows = np.arange(spectra.shape[1])
        power, sums = self.room(len(rows))
        self.fill(spectra, scales, KnownEchoes.none(len(rows)), rows, rows, power, sums)
        return power

    def room(self, rows: int) -> tuple[FloatArray, FloatArray]:
        """Return arrays for the power of so many rows, and for each profile's sum."""
        looks = len(self.steering.fine)
        return recycled((rows, looks, self._columns), np.float32), np.empty((rows, looks))

    def fill(
        self,
        spectra: ComplexArray,
        scales: FloatArray,
        known: KnownEchoes,
        rows: IntArray,
        places: IntArray,
        power: FloatArray,
        sums: FloatArray,
    ) -> None:
        """Put the `power` of some `rows`, without the `known` echoes, into `places` of the room."""
        _to_range(spectra, rows, places, known, self.steering, scales, self._plan, power, sums)


@kernel
def row_without(
    spectra: ComplexArray, d: int, known: KnownEchoes, spared: int, spare: ComplexArray, place: int
) -> tuple[ComplexArray, int]:
    """Return an array like `spectra`, and its row that is d less the known echoes but `spared`.

    That is row d itself if it holds none of them, and else the row `place` of `spare`.
    """
    (channels, _, receivers, bins), shares = spectra.shape, known.shares
    groups, source, row = np.float32(shares.shape[3] / (channels * bins)), spectra, d
    for e in range(len(shares)):
        for s in range(shares.shape[2] if known.present[e, d] and e != spared else 0):
            for m in range(channels):
                for n in range(receivers):
                    for k in range(0, bins, LANES):
                        x = m * bins + k
                        share = shares[e, d, s, np.uint64(np.float32(x + LANES // 2) * groups)]
                        part = load(known.shapes, (e, s, n, x)) * share
                        store(spare, (m, place, n, k), load(source, (m, row, n, k)) - part)
            source, row = spare, place
    return source, row


@kernel
def _to_range(
    spectra: ComplexArray,
    rows: IntArray,
    places: IntArray,
    known: KnownEchoes,
    steering: Steering,
    scales: FloatArray,
    plan: LongPlan,
    power: FloatArray,
    sums: FloatArray,
) -> None:
    channels, _, receivers, bins = spectra.shape
    room = scratch(channels * receivers * bins // LANES).reshape(-1)
    spare = room.view(np.complex64).reshape(channels, 1, receivers, bins)
    beams, work = long_rows(plan, len(steering.fine) + 2), scratch(len(plan.fine))
    for index, d in enumerate(rows):
        source, row = row_without(spectra, d, known, -1, spare, 0)
        _steer(source, row, steering, beams)
        following, place = rows[min(index + 1, len(rows) - 1)], places[index]
        _profiles(beams, plan, work, scales, d, power, sums, place, spectra, following)


@kernel(borrows=True)
def _profiles(
    beams: ComplexArray,
    plan: LongPlan,
    work: FloatArray,
    scales: FloatArray,
    d: int,
    power: FloatArray,
    sums: FloatArray,
    place: int,
    spectra: ComplexArray,
    following: int,
) -> None:
    """Transform row d's `beams`. The `following` row arrives while there is arithmetic to do."""
    (channels, _, receivers, bins), looks = spectra.shape, power.shape[1]
    for look in range(looks):
        for m in range(look, channels, looks):
            for k in range(0, receivers * bins, LANES // 2):
                prefetch(spectra, (m, following, 0, k))
        scale, out = scales[d, look], power[place, look]
        sums[place, look] = inverse_power(beams[look], plan, scale, beams[looks:], work, out)


@kernel(borrows=True)
def _steer(spectra: ComplexArray, d: int, steering: Steering, beams: ComplexArray) -> None:
    """Put each look's wide spectrum of row d into `beams`. All looks share each load."""
    (channels, _, receivers, bins), (coarse, fine) = spectra.shape, steering
    for first in range(0, receivers, _RECEIVERS_AT_ONCE):
        n, last = np.uint64(first), receivers - 1
        for m in range(channels):
            for k in range(0, bins, LANES):
                a = load(spectra, (m, d, n, k))
                b = load(spectra, (m, d, min(first + 1, last), k))
                c = load(spectra, (m, d, min(first + 2, last), k))
                e = load(spectra, (m, d, min(first + 3, last), k))
                x = m * bins + k
                v = np.uint64(x) // np.uint64(LANES)
                for look in range(len(fine)):
                    beam = a * coarse[v, look, n] + b * coarse[v, look, n + np.uint64(1)]
                    beam = beam + c * coarse[v, look, n + np.uint64(2)]
                    beam = (beam + e * coarse[v, look, n + np.uint64(3)]) * load(fine, look)
                    store(beams, (look, x), beam + load(beams, (look, x)) if first else beam)
