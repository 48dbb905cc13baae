"""Does every pulse repeat the still echo, at the same delay and with the receivers in step?

    g[p, n] = Σ_m conj(a[n, m]) · ⟨x[p, n, m], s_m(t − τ_n)⟩ / Σ_m |a[n, m]|²

is the gain of the strongest path, a at the delay τ, in each pulse. In a sound capture it is one,
but for a phase that all receivers share. Its error follows from what else the pulse holds, so a
pulse that a burst covers has no say.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..compiled import kernel
from .rig import Rig
from .sighting import Shape, Sighting, between

_CHANGED, _SIGMAS, _SURE = 0.2, 4, 0.2
# The variance that a gain has however strong the path is.
_LEAST_DOUBT = 0.0025
_LEAST_SPREAD_RAD = math.radians(3)
_FINE = 4


@dataclass(frozen=True, eq=False)
class Gains:
    """g as (pulses, receivers)."""

    pulses: IntArray
    values: ComplexArray
    errors: FloatArray
    terms: ComplexArray
    """(pulses, receivers, channels): the inner products that it is made of."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        fields = [
            np.concatenate(each) for each in zip(*(vars(it).values() for it in parts), strict=True)
        ]
        return cls(*fields)[np.argsort(fields[0])]

    def __getitem__(self, which: slice | IntArray | BoolArray) -> Self:
        return type(self)(*(each[which] for each in vars(self).values()))

    @property
    def weights(self) -> FloatArray:
        return np.where(self.errors < _SURE, 1 / (self.errors**2 + _LEAST_DOUBT), 0)

    def size(self) -> FloatArray:
        """Return each receiver's mean |g|, or NaN if no pulse tells."""
        return np.asarray((self.weights * np.abs(self.values)).sum(0) / self.weights.sum(0))

    def unchanged(self) -> bool:
        """Tell whether no pulse says that the path has changed."""
        return _unchanged(self.values, self.errors)

    def steady(self) -> bool:
        """Tell whether |g| is one in most pulses, but for noise."""
        off = np.abs(np.abs(self.values) - 1) > 0.03 + 2 * self.errors
        return bool(off.mean() < 0.25)

    def step(self) -> int | None:
        """Return the place from which the path's strength is suddenly another, and stays so."""
        if len(self.pulses) < 2:
            return None
        size, weights = np.abs(self.values), self.weights
        count, total = weights.cumsum(axis=0), (weights * size).cumsum(axis=0)
        counts = np.array([count[:-1], count[-1] - count[:-1]])
        means = np.array([total[:-1], total[-1] - total[:-1]]) / np.maximum(counts, 1e-9)
        change = np.abs(means[0] - means[1])
        score = change * np.sqrt(counts.prod(axis=0) / np.maximum(count[-1], 1e-9))
        at, n = np.unravel_index(score.argmax(), score.shape)
        if not (score[at, n] > _SIGMAS and change[at, n] > _CHANGED * means[:, at, n].max()):
            return None
        sure = np.flatnonzero(weights[:, n])
        before, after = sure[sure <= at][-1], sure[sure > at][0]
        # A target that walks out of its cell fades, and does not step.
        return int(after) if abs(size[after, n] - size[before, n]) > change[at, n] / 2 else None

    def turns(self, compared: BoolArray) -> FloatArray:
        """Return how fast each receiver turns against the first compared one, in cycles a pulse.

        It is 0 unless an oscillator is the cause. That turns all channels of a receiver alike and
        changes nothing else, while an echo that moves through the cell changes each in its own way.
        """
        turns, errors = np.zeros(len(compared)), self.errors[:, compared].max(axis=1)
        kept = self[errors < min(_SURE, 3 * np.sort(errors)[len(errors) // 4] + 1e-6)]
        if len(kept.pulses) < 8:
            return turns
        values = kept.values[:, compared]
        relative = values * values[:, :1].conj()
        spread = np.sqrt(np.mean(np.angle(relative * relative.sum(axis=0).conj()) ** 2, axis=0))
        if spread.max() < _LEAST_SPREAD_RAD:
            return turns
        steadied = kept.terms[:, compared] * np.exp(-1j * np.angle(values))[..., None]
        power = np.mean(np.abs(steadied) ** 2, axis=0)
        misfit = math.sqrt(np.max(steadied.var(axis=0).sum(axis=1) / power.sum(axis=1)))
        steps = np.diff(kept.pulses)
        nearest = (relative[1:] * relative[:-1].conj())[steps == steps.min()]
        coarse = np.angle(nearest.sum(axis=0)) / steps.min()
        left = np.unwrap(np.angle(relative * np.exp(-1j * np.outer(kept.pulses, coarse))), axis=0)
        slope = coarse + np.polyfit(kept.pulses, left, 1)[0]
        turns[compared] = (spread > max(_LEAST_SPREAD_RAD, 4 * misfit)) * slope / (2 * np.pi)
        return turns


@dataclass(frozen=True, eq=False)
class Probe:
    """The strongest path of a sighting, as it should look with any design."""

    first: int
    waves: ComplexArray
    """(receivers, channels, samples from `first` on), each with an energy of one in the window."""
    expected: ComplexArray
    """(receivers, channels): a, or 0 in a receiver that has no clear path."""
    scale: FloatArray

    @classmethod
    def of(cls, seen: Sighting, shape: Shape) -> Self:
        delay, was = seen.delay, seen.shape.amplitudes
        first = min(max(math.floor(delay[seen.clear].min()), 0), shape.window - 1)
        stop = min(math.ceil(delay[seen.clear].max()) + shape.length, shape.window)
        path = seen.path if shape is seen.shape else scipy.fft.ifft(shape.delayed(delay))
        inside = np.sqrt(shape.in_window(delay))[:, None]
        louder = shape.amplitudes / np.where(was, was, np.inf)
        waves = path[..., first : max(stop, first + 1)] / inside[..., None]
        expected = seen.gains * inside * louder * seen.clear[:, None]
        return cls(
            first,
            np.ascontiguousarray(waves, np.complex64),
            expected.astype(complex),
            seen.still.scale,
        )

    def measure(self, samples: ComplexArray, pulses: IntArray) -> Gains:
        part = samples[pulses, :, :, self.first : self.first + self.waves.shape[-1]]
        part = np.ascontiguousarray(part, np.complex64)
        return Gains(pulses, *_project(part, self.waves, self.expected, self.scale))


@dataclass(frozen=True, eq=False)
class Change:
    """How the whole still echo has moved between two sightings, in each receiver."""

    delay: FloatArray
    likeness: FloatArray
    """The share of its energy that is the same once that delay is undone."""
    gain: ComplexArray

    @classmethod
    def between(cls, before: Sighting, after: Sighting, rig: Rig) -> Self:
        # The channels' spectra lie end to end, so this resolves a cell and not just a sample.
        weight = before.still.scale / after.still.scale
        old, new = (
            each.reshape(len(each), -1)
            for each in (before.response, after.response * weight[:, None].astype("f"))
        )
        size = _FINE * old.shape[1]
        fit = scipy.fft.ifft(new * old.conj(), size, norm="forward")
        power = np.abs(fit) ** 2
        at = power.argmax(axis=1)
        place = (at + between(power, at) + size / 2) % size - size / 2
        energies = [np.maximum(np.sum(np.abs(each) ** 2, axis=1), 1e-30) for each in (old, new)]
        peak = fit[np.arange(len(at)), at].astype(complex)
        likeness = np.abs(peak) ** 2 / energies[0] / energies[1]
        return cls(place * rig.cell / _FINE, likeness, peak / energies[0])

    def moved(self, rig: Rig) -> BoolArray:
        """Tell whether it is the same echo at another delay. The window may have cut some off."""
        same = (self.likeness > 0.65) & (np.abs(self.gain) > 0.5) & (np.abs(self.gain) < 1.3)
        return same & (np.abs(self.delay) > rig.least_slip)


@kernel
def _project(
    samples: ComplexArray, waves: ComplexArray, expected: ComplexArray, scale: FloatArray
) -> tuple[ComplexArray, FloatArray, ComplexArray]:
    pulses, receivers, channels, length = samples.shape
    gains, errors = np.zeros((pulses, receivers), np.complex128), np.empty((pulses, receivers))
    terms = np.zeros((pulses, receivers, channels), np.complex128)
    for p in range(pulses):
        for n in range(receivers):
            energy, explained, wanted, total = 0.0, 0.0, 0.0, 0j
            for m in range(channels):
                inner, power = 0j, 0.0
                for t in range(length):
                    x = np.complex128(samples[p, n, m, t])
                    inner += x * waves[n, m, t].conjugate()
                    power += x.real * x.real + x.imag * x.imag
                terms[p, n, m] = scale[m] * inner
                total += scale[m] * inner * expected[n, m].conjugate()
                energy += scale[m] * scale[m] * power
                explained += abs(terms[p, n, m]) ** 2
                wanted += abs(expected[n, m]) ** 2
            errors[p, n] = np.inf
            if wanted > 0 and 0 < energy < np.inf:
                gains[p, n] = total / wanted
                other = max(energy - explained, 0.0)
                errors[p, n] = math.sqrt(other / (channels * length * wanted))
    return gains, errors, terms


@kernel
def _unchanged(gains: ComplexArray, errors: FloatArray) -> bool:
    for p in range(len(gains)):
        shared = 1e-30 + 0j
        for n in range(gains.shape[1]):
            shared += gains[p, n] / (errors[p, n] ** 2 + _LEAST_DOUBT)
        for n in range(gains.shape[1]):
            if abs(gains[p, n] - shared / abs(shared)) > max(_CHANGED, _SIGMAS * errors[p, n]):
                return False
    return True
