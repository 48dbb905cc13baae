"""Taking the radar's own echoes out of training data.

An echo repeats from pulse to pulse over the whole radiated spectrum, whatever its range and
bearing. A band of interference does not repeat, and a tone that does is narrow. So echoes span the
few directions in pulse space that stand out once each part of the spectrum is whitened:

    X ← X − U·UᴴX

X is (pulses, receivers·bins), and U holds the outstanding eigenvectors of its whitened Gram matrix.
"""

import math
from bisect import bisect

import numpy as np
from scipy.linalg.lapack import cheevd
from scipy.ndimage import maximum_filter1d

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..simd.lanes import LANES, MOST_LANES, conjugate, load, scratch, store, total, zero_like
from ..summaries import ranked

_MOST_GROUPS = 32
# The vectors that one group of bins fills.
_PARTS = MOST_LANES // LANES
_MOST_ROUNDS = 4
# An echo this far over the rest has saturated the whitening, and may hide a weaker one.
_SATURATED = 3.0
# Echoes that add less than this to the noise of one direction bend no filter.
_HARMLESS = 0.25
_TONE_OVER_ECHO = 6.0
_TONE_OVER_OTHER_PULSES = 8.0


class EchoRemover:
    """Removes echoes of one design from spectra (pulses, receivers, channels·bins)."""

    def __init__(self, radiated_power: FloatArray, independent_share: float) -> None:
        """`radiated_power` is (channels, bins). A taper leaves a share of bins independent."""
        power = radiated_power.ravel()
        groups = power.reshape(-1, MOST_LANES).mean(axis=1)
        strong = np.flatnonzero(groups >= 0.25 * (groups @ groups) / groups.sum())
        chosen = strong[np.linspace(0, len(strong) - 1, min(len(strong), _MOST_GROUPS)).astype(int)]
        self._starts = chosen * MOST_LANES
        self._bins = (self._starts[:, None] + np.arange(0, MOST_LANES, 2)).ravel()
        spread = maximum_filter1d(radiated_power, 9, mode="wrap").ravel()
        self._echo_shape = spread + 0.01 * power.mean()
        self._independent_share = independent_share

    def remove(self, spectra: ComplexArray, bursty: bool) -> int:
        """Change `spectra` in place, and return how many pulse directions held echoes."""
        basis = self._echo_basis(spectra, bursty)
        rank = basis.shape[1]
        if rank:
            slices, inside, others = _project(spectra, basis)
            _spare_tones(slices, self._tones(inside, others))
            _deflate(spectra, basis, slices)
        return int(rank)

    def _echo_basis(self, spectra: ComplexArray, bursty: bool) -> ComplexArray:
        pulses, receivers, _ = spectra.shape
        basis = np.zeros((pulses, 0), np.complex64)
        count = len(self._starts) * MOST_LANES * receivers * self._independent_share
        edge = 1.1 * (1 + math.sqrt(pulses / count)) ** 2
        for _ in range(_MOST_ROUNDS if pulses > 1 else 0):
            gram = _whitened_gram(spectra, self._starts, basis)
            sizes = _even_out(gram, basis) if bursty else None
            rising, vectors, _ = cheevd(gram, lower=True)
            values = rising.tolist()
            # Under single precision's own error, nothing can be told from an echo.
            floor = max(values[(pulses - 1) // 2], 1e-6 * values[-1])
            rank = min(pulses - bisect(values, edge * floor), pulses // 2)
            if (sum(values[pulses - rank :]) - rank * floor) * receivers < _HARMLESS * sum(values):
                return basis
            settled = rank <= basis.shape[1] or values[-1] <= _SATURATED * floor
            basis = np.ascontiguousarray(vectors[:, pulses - rank :])
            if sizes is not None and rank:
                basis = np.ascontiguousarray(np.linalg.qr(basis * sizes[:, None])[0])
            if settled:
                break
        return basis

    def _tones(self, inside: FloatArray, others: FloatArray) -> BoolArray:
        """Mark the bins that hold more than an echo could: a tone shares a target's Doppler.

        The arguments are each bin's mean power in the echoes' pulse directions, and in the others.
        """
        bins = self._bins
        ratios = inside[bins] / self._echo_shape[bins]
        order = ratios.argsort()
        # Jammed bins say little about the echo's strength, and those of a dead channel nothing.
        weights = (self._echo_shape[bins] * (ratios > 0) / (others[bins] + 1e-30))[order].cumsum()
        echo = ratios[order[weights.searchsorted(0.8 * weights[-1])]] * self._echo_shape
        return np.asarray(inside > _TONE_OVER_ECHO * echo + _TONE_OVER_OTHER_PULSES * others)


@kernel
def _even_out(gram: ComplexArray, basis: ComplexArray) -> FloatArray:
    """Divide each pulse by its amplitude outside `basis` over the median pulse's, and return those.

    A pulse that holds a burst stands out too, but by itself. Scaled by this, it no longer does.
    """
    pulses, rank = basis.shape
    powers, rest, most = np.empty(pulses), np.empty(pulses, np.complex128), 1e-25
    for p in range(pulses):
        for q in range(pulses):
            rest[q] = p == q
            for index in range(rank):
                rest[q] -= basis[p, index] * basis[q, index].conjugate()
        power = 0.0
        for i in range(pulses):
            for j in range(i + 1):
                power += (rest[i] * gram[i, j] * rest[j].conjugate()).real * (1 + (j < i))
        powers[p], most = power / max(rest[p].real, 0.1), max(most, gram[p, p].real)
    least, sizes = max(ranked(powers, pulses // 2), 1e-5 * most), np.empty(pulses, np.float32)
    for p in range(pulses):
        sizes[p] = np.sqrt(max(powers[p] / least, 0.25))
        for q in range(p + 1):
            gram[p, q] *= 1 / (sizes[p] * sizes[q])
    return sizes


@kernel
def _project(
    spectra: ComplexArray, basis: ComplexArray
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Return the parts of `spectra` along `basis`, and the powers that `_tones` takes."""
    pulses, receivers, bins = spectra.shape
    rank = basis.shape[1]
    slices = np.empty((rank, receivers, bins), np.complex64)
    powers = np.empty((2, bins), np.complex64)
    for k in range(0, bins, LANES):
        inside = whole = zero = zero_like(load(spectra, (0, 0, k)))
        for n in range(receivers):
            for p in range(pulses):
                whole = whole + load(spectra, (p, n, k)) * conjugate(load(spectra, (p, n, k)))
            for index in range(rank):
                part = zero
                for p in range(pulses):
                    part = part + load(spectra, (p, n, k)) * basis[p, index].conjugate()
                store(slices, (index, n, k), part)
                inside = inside + part * conjugate(part)
        store(powers, (0, k), inside * (1 / rank))
        # The excess keeps the difference positive where it is lost in rounding.
        store(powers, (1, k), (whole * 1.00001 - inside) * (1 / (pulses - rank)))
    return slices, powers[0].real, powers[1].real


@kernel
def _spare_tones(slices: ComplexArray, tones: BoolArray) -> None:
    """In the bins of tones, take out of `slices` what comes from the strongest one's direction."""
    rank, receivers, bins = slices.shape
    tone = np.empty(receivers, np.complex64)
    for k in range(bins):
        most = 0.0
        for index in range(rank if tones[k] else 0):
            power = 0.0
            for n in range(receivers):
                power += abs(slices[index, n, k]) ** 2
            for n in range(receivers if power > most else 0):
                tone[n], most = slices[index, n, k], power
        for index in range(rank if most else 0):
            overlap = 0j
            for n in range(receivers):
                overlap += slices[index, n, k] * tone[n].conjugate()
            for n in range(receivers):
                slices[index, n, k] -= overlap * (1 / most) * tone[n]


@kernel(borrows=True)
def _deflate(spectra: ComplexArray, basis: ComplexArray, slices: ComplexArray) -> None:
    pulses, receivers, bins = spectra.shape
    for p in range(pulses):
        for index in range(len(slices)):
            for n in range(receivers):
                for k in range(0, bins, LANES):
                    echo = load(slices, (index, n, k)) * basis[p, index]
                    store(spectra, (p, n, k), load(spectra, (p, n, k)) - echo)


@kernel
def _whitened_gram(spectra: ComplexArray, starts: IntArray, basis: ComplexArray) -> ComplexArray:
    """Return the lower half of the pulses' Gram matrix, over some groups of bins.

    Each group is first whitened across the receivers, going by its part outside `basis`.
    """
    pulses, receivers, _ = spectra.shape
    work = scratch(2 * receivers * _PARTS * pulses).reshape(2, receivers, -1, 2, LANES)
    sums = scratch(pulses * pulses).reshape(pulses, pulses, 2, LANES)
    zero = zero_like(load(work, (0, 0, 0)))
    for p in range(pulses):
        for q in range(p + 1):
            store(sums, (p, q), zero)
    for start in starts:
        energy = zero
        for n in range(receivers):
            for part in range(_PARTS):
                rest, whole = work[0, n, part * pulses :], work[1, n, part * pulses :]
                for p in range(pulses):
                    value = load(spectra, (p, n, start + part * LANES))
                    store(rest, p, value)
                    store(whole, p, value)
                    energy = energy + value * conjugate(value)
                for index in range(basis.shape[1]):
                    along = zero
                    for p in range(pulses):
                        along = along + load(whole, p) * basis[p, index].conjugate()
                    for p in range(pulses):
                        store(rest, p, load(rest, p) - along * basis[p, index])
        _whiten(work, 1e-10 * total(energy).real + 1e-30)
        for n in range(receivers):
            for p in range(pulses):
                first = load(work, (1, n, p))
                second = load(work, (1, n, (_PARTS - 1) * pulses + p))
                for q in range(p + 1):
                    value = load(sums, (p, q)) + first * conjugate(load(work, (1, n, q)))
                    if _PARTS > 1:
                        value = value + second * conjugate(load(work, (1, n, pulses + q)))
                    store(sums, (p, q), value)
    gram = np.zeros((pulses, pulses), np.complex64)
    for p in range(pulses):
        for q in range(p + 1):
            gram[p, q] = total(load(sums, (p, q)))
    return gram


@kernel(borrows=True)
def _whiten(work: FloatArray, floor: float) -> None:
    """Make the receivers orthonormal in `work[0]`, and take the same steps in `work[1]`."""
    _, receivers, pulses = work.shape[:3]
    for n in range(receivers):
        for other in range(n + 1):
            products = zero_like(load(work, (0, 0, 0)))
            for p in range(pulses):
                products = products + load(work, (0, n, p)) * conjugate(load(work, (0, other, p)))
            overlap = total(products)
            scale = 1 / np.sqrt(abs(overlap.real) + floor)
            for side in range(2):
                for p in range(pulses):
                    own = load(work, (side, n, p))
                    own = own - load(work, (side, other, p)) * overlap if other < n else own * scale
                    store(work, (side, n, p), own)
