"""From the elements' spectra to the power at each range, toward each look.

Bin ν of channel m is radio frequency x = m + ν, and an echo delayed by τ samples has the phase
exp(−j2πxτ) there. So the channels' spectra, laid end to end, are one wide spectrum, and one
inverse transform gives the range profile at the whole array's resolution:

    profile[look, τ] = Σ_n Σ_x conj(a_n(x)) · Y[n, x] · exp(j2πxτ)

Rows of Y are (receivers, channels·bins).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, load, pack, store, zeros
from ..simd.memory import recycled
from ..simd.transforms import SPARE, LongPlan, fast_size, inverse_power, long_plan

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

    Echo e adds Σ_s shares[d, e, s, x]·shapes[e, s, n, x] to row d, with a term for each design s.
    The shares are given for a few even groups of x.
    """

    shares: ComplexArray
    shapes: ComplexArray
    present: BoolArray
    """(rows, echoes): where an echo is strong enough to matter."""

    @classmethod
    def none(cls, rows: int) -> Self:
        """Return no echoes."""
        empty = np.empty((rows, 0, 0, 1), np.complex64)
        return cls(empty, empty, np.empty((rows, 0), bool))


class Beamformer:
    """Makes the range profiles of some looks."""

    def __init__(self, combiners: ComplexArray, columns: int) -> None:
        """`combiners` is conj(a) as (looks, receivers, channels·bins)."""
        self._combiners = pack(combiners.reshape(*combiners.shape[:2], -1, LANES))
        self._plan, self._columns = long_plan(columns), columns

    def power(
        self,
        spectra: ComplexArray,
        scales: FloatArray,
        known: KnownEchoes | None = None,
        earlier: FloatArray | None = None,
        changed: BoolArray | None = None,
    ) -> FloatArray:
        """Return the profiles' power (looks, rows, columns) times `scales` (rows, looks).

        Given an `earlier` result, only the `changed` rows are made anew.
        """
        rows = len(spectra)
        power = recycled((len(self._combiners), rows, self._columns), np.float32)
        _to_range(
            spectra,
            KnownEchoes.none(rows) if known is None else known,
            self._combiners,
            scales,
            self._plan,
            power if earlier is None else earlier,
            np.ones(rows, bool) if changed is None else changed,
            recycled(self._combiners.shape[1:], np.float32),
            zeros(len(self._plan.fine)),
            power,
        )
        return power


@kernel
def read_row(
    spectra: ComplexArray, d: int, known: KnownEchoes, spared: int, out: FloatArray
) -> None:
    """Put row d into `out` (receivers, vectors), without the known echoes other than `spared`."""
    receivers, vectors = out.shape[:2]
    shares, shapes = known.shares, known.shapes
    for n in range(receivers):
        for k in range(vectors):
            store(out, (n, k), load(spectra, (d, n, k * LANES)))
    groups = shares.shape[3]
    for e in range(known.present.shape[1]):
        for s in range(shares.shape[2] if known.present[d, e] and e != spared else 0):
            for k in range(vectors):
                share = shares[d, e, s, np.uint64(np.float32(k + 0.5) * groups / vectors)]
                for n in range(receivers):
                    part = load(shapes, (e, s, n, k * LANES)) * share
                    store(out, (n, k), load(out, (n, k)) - part)


@kernel
def _to_range(
    spectra: ComplexArray,
    known: KnownEchoes,
    combiners: FloatArray,
    scales: FloatArray,
    plan: LongPlan,
    earlier: FloatArray,
    changed: BoolArray,
    split: FloatArray,
    work: FloatArray,
    power: FloatArray,
) -> None:
    looks, receivers, vectors = combiners.shape[:3]
    row = np.zeros(vectors * LANES + SPARE, np.complex64)
    for d in range(len(spectra)):
        if not changed[d]:
            for look in range(looks):
                source, target = earlier[look, d], power[look, d]
                for r in range(len(source)):
                    target[r] = source[r]
            continue
        read_row(spectra, d, known, -1, split)
        for look in range(looks):
            for k in range(vectors):
                value = load(split, (0, k)) * load(combiners, (look, 0, k))
                for n in range(1, receivers):
                    value = value + load(split, (n, k)) * load(combiners, (look, n, k))
                store(row, k * LANES, value)
            inverse_power(row, plan, scales[d, look], work, power[look, d])
