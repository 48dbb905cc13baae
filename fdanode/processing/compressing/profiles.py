"""From the elements' spectra to the power at each range, toward each look.

Bin ν of channel m is radio frequency x = m + ν, and an echo delayed by τ samples has the phase
exp(−j2πxτ) there. So the channels' spectra, laid end to end, are one wide spectrum, and one
inverse transform gives the range profile at the whole array's resolution:

    profile[look, τ] = Σ_n Σ_x conj(a_n(x)) · Y[n, x] · exp(j2πxτ)

Y is (channels, rows, receivers, bins).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, conjugate, load, pack, scratch, store, total, zero_like
from ..simd.memory import recycled
from ..simd.transforms import LongPlan, fast_size, inverse_power, long_plan, long_row

# Enough for a parabola to find a peak's height between columns to a few tenths of a decibel.
_OVERSAMPLING = 1.5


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

    def unwrap(self, places: FloatArray) -> FloatArray:
        """Return the delays that places on the circle stand for."""
        whole = np.rint(places).astype(np.int64)
        return np.asarray(places + self.delays[whole % len(self.delays)] - whole)

    def outside_share(self, delay: float) -> float:
        """Return the share of an echo that the window's ends cut off."""
        return min(max(-delay, delay + self.length - self.samples, 0) / self.length, 1)


class KnownEchoes(NamedTuple):
    """Echoes that are left out of each row as it is read. The spectra themselves never change.

    Echo e adds Σ_s shares[e, d, s, x]·shapes[e, s, n, x] to row d, with a term for each design s.
    The shares are given for a few even groups of x.
    """

    shares: ComplexArray
    shapes: ComplexArray
    present: BoolArray
    """(echoes, rows): where an echo is strong enough to matter."""

    @classmethod
    def none(cls, rows: int) -> Self:
        """Return no echoes."""
        empty = np.empty((0, rows, 0, 1), np.complex64)
        return cls(empty, empty, np.empty((0, rows), bool))


class Steering(NamedTuple):
    """conj(a) of some looks. Over one vector of bins, only a look's delay turns its phase."""

    coarse: ComplexArray
    """(looks, vectors, receivers): its value at the start of each vector."""
    fine: FloatArray
    """(looks,): what each lane adds to that."""


class Beamformer:
    """Makes the range profiles of some looks."""

    def __init__(self, combiners: ComplexArray, columns: int) -> None:
        """`combiners` is conj(a) as (looks, receivers, channels·bins)."""
        vectors = combiners.reshape(*combiners.shape[:2], -1, LANES)
        fine = vectors[:, 0, 0] * vectors[:, 0, 0, :1].conj()
        coarse = (vectors * fine.conj()[:, None, None]).mean(axis=3).swapaxes(1, 2)
        self.steering = Steering(np.ascontiguousarray(coarse, np.complex64), pack(fine))
        self._plan, self._columns = long_plan(columns, combiners.shape[2]), columns

    def power(self, spectra: ComplexArray, scales: FloatArray) -> FloatArray:
        """Return the profiles' power (rows, looks, columns) times `scales` (rows, looks)."""
        count = spectra.shape[1]
        return self.rows(spectra, scales, KnownEchoes.none(count), np.arange(count))[0]

    def rows(
        self, spectra: ComplexArray, scales: FloatArray, known: KnownEchoes, rows: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return that for some rows without the `known` echoes, and each profile's sum."""
        power = recycled((len(rows), scales.shape[1], self._columns), np.float32)
        return power, _to_range(spectra, rows, known, self.steering, scales, self._plan, power)


@kernel(borrows=True)
def read_row(
    spectra: ComplexArray, d: int, known: KnownEchoes, spared: int, out: FloatArray
) -> None:
    """Put row d into `out` (vectors, receivers), without the known echoes other than `spared`."""
    (channels, _, receivers, bins), shares = spectra.shape, known.shares
    for m in range(channels):
        for n in range(receivers):
            for k in range(bins // LANES):
                store(out, (m * (bins // LANES) + k, n), load(spectra, (m, d, n, k * LANES)))
    groups = np.float32(shares.shape[3] / len(out))
    for e in range(len(shares)):
        for s in range(shares.shape[2] if known.present[e, d] and e != spared else 0):
            for n in range(receivers):
                for k in range(len(out)):
                    share = shares[e, d, s, np.uint64(np.float32(k + 0.5) * groups)]
                    part = load(known.shapes, (e, s, n, k * LANES)) * share
                    store(out, (k, n), load(out, (k, n)) - part)


@kernel
def _to_range(
    spectra: ComplexArray,
    rows: IntArray,
    known: KnownEchoes,
    steering: Steering,
    scales: FloatArray,
    plan: LongPlan,
    power: FloatArray,
) -> FloatArray:
    (looks, vectors, receivers), coarse = steering.coarse.shape, steering.coarse
    row, sums = long_row(plan), np.empty((len(rows), looks))
    split = scratch(vectors * receivers).reshape(vectors, receivers, 2, LANES)
    work = scratch(len(plan.fine))
    for index, d in enumerate(rows):
        read_row(spectra, d, known, -1, split)
        for look in range(looks):
            fine = load(steering.fine, look)
            energy = zero = zero_like(fine)
            # Two sums take turns, so that neither waits for the other.
            for k in range(0, vectors, 2):
                j, a, b = min(k + 1, vectors - 1), zero, zero
                for n in range(receivers):
                    a = a + load(split, (k, n)) * coarse[look, k, n]
                    b = b + load(split, (j, n)) * coarse[look, np.uint64(j), n]
                energy = energy + a * conjugate(a) + (b * conjugate(b) if j > k else zero)
                store(row, k * LANES, a * fine)
                store(row, j * LANES, b * fine)
            sums[index, look] = total(energy).real * scales[d, look] * power.shape[2]
            inverse_power(row, plan, scales[d, look], work, power[index, look])
    return sums
