"""The level of interference and noise at each range, and the threshold over it.

The level is the mean of R independent cells around a range, in the rows that hold no target. If
peaks of noise pass T times a known level at the wanted rate, the threshold over that mean is

    R·(exp(T/R) − 1)

Maps are (rows, looks, columns), and levels (looks, whole samples of delay).
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..summaries import ranked
from .response import PeakShape

FEWEST_ROWS = 16
"""With fewer, a strong target's Doppler sidelobes leave no row free of it."""

# The level's scatter then costs about 0.04 dB of threshold, and is 0.14 dB in a reported SINR.
_REFERENCE_CELLS = 1000
_GUARD_SAMPLES = 1
_LEAST_OVERLAP = 0.25
# Single precision leaves no more range than this, so noise-free data gets a finite level.
_DYNAMIC_RANGE = 1e-11


def threshold_factors(cube: Cube, shape: PeakShape, references: float, rate: float) -> FloatArray:
    """Return how many times the level's amplitude a peak must have, in each look."""
    aperture, (receivers, channels, _) = cube.aperture, cube.aperture.rx.shape
    axes = (
        (shape.spread / channels, channels * cube.window.samples),
        (cube.slow_time.spread, cube.axes.pulses),
    )

    def factor(spread: float, beamwidths: float) -> float:
        known = _known_level(rate, axes, shape.sidelobe, spread, beamwidths)
        return math.sqrt(references * math.expm1(min(known / references, 30)))

    # The pulse's envelope tells about as much of a bearing as a fraction of an element.
    spread = aperture.beamwidths * math.sqrt((receivers**2 - 0.2) / 12) / receivers
    swept, fixed = aperture.swept, len(aperture.sines) - aperture.swept
    factors = [factor(spread, aperture.beamwidths)] * swept if swept else []
    return np.array(factors + ([factor(0, 0)] * fixed if fixed else []))


def busy_share(cube: Cube, shape: PeakShape, sums: FloatArray, used: IntArray) -> float:
    """Return the share of the `used` rows whose `sums` show a strong echo in some look."""
    quiet = _quiet_rows(sums, used, shape.cells_per_sample * cube.window.samples)
    return 1 - np.count_nonzero(quiet.all(axis=0)) / len(used)


def noise_level(
    cube: Cube, shape: PeakShape, power: FloatArray, sums: FloatArray, used: IntArray
) -> tuple[FloatArray, float]:
    """Return the mean power of interference and noise, and the independent cells behind it.

    `sums` holds those of `power` over its columns. Only the `used` rows are looked at.
    """
    window, density = cube.window, shape.cells_per_sample
    rows, per_sample = len(used), cube.slow_time.width * density / len(power)
    if rows >= FEWEST_ROWS:
        quiet = _quiet_rows(sums, used, density * window.samples)
        means = _sample_power(power, quiet, window.sample_of)
        level, references = _ring_means(means, window.overlap, quiet, per_sample, window.samples)
    else:
        shares = window.overlap[window.sample_of]
        inside = (power[used][..., shares > 0.5] / shares[shares > 0.5]).swapaxes(0, 1)
        middle = np.median(inside, axis=(1, 2)) if inside.size else np.ones(len(inside))
        level = np.outer(middle / math.log(2), np.maximum(window.overlap, _LEAST_OVERLAP))
        # A median is as steady as the mean of half as many cells.
        references = 0.5 * per_sample * max(rows, 1) * window.samples
    _keep_in_range(level, sums, used)
    return level, max(references, 1)


def _known_level(
    rate: float,
    axes: Sequence[tuple[float, int]],
    sidelobe: float,
    spread: float,
    beamwidths: float,
) -> float:
    """Return T such that `rate` peaks a cell exceed T times the mean, wherever they lie.

    Along an axis whose spectrum has the spread σ, a complex Gaussian field has σ·√(4πT) times as
    many high peaks as it has cells over the threshold (Rice's formula). `axes` has σ and the cells
    of range and of Doppler, and `spread` is σ times the cells of a sector. Lobes with the
    correlation ρ = `sidelobe` rise together and count once: a peak beats both of its neighbours
    with the probability erf √(T(1 − ρ)/(1 + ρ)).
    """
    threshold, apart = max(-math.log(rate), 1.0), max(1 - sidelobe, 1e-6) / (1 + sidelobe)
    for _ in range(4):
        root = math.sqrt(4 * math.pi * (threshold - 0.5))
        in_range = max(axes[0][0] * root * math.erf(math.sqrt(threshold * apart)), 1 / axes[0][1])
        in_doppler = max(axes[1][0] * root, 1 / axes[1][1])
        in_bearing = (1 + spread * root) / max(beamwidths, 1)
        threshold = max(math.log(in_range * in_doppler * in_bearing) - math.log(rate), 2.0)
    return threshold


@kernel
def _keep_in_range(level: FloatArray, sums: FloatArray, used: IntArray) -> None:
    for look in range(len(level)):
        least = 1e-30
        for d in used:
            least = max(least, _DYNAMIC_RANGE * sums[d, look])
        for k in range(level.shape[1]):
            level[look, k] = max(level[look, k], least)


@kernel
def _quiet_rows(sums: FloatArray, used: IntArray, cells: float) -> BoolArray:
    """Mark, as (looks, rows), the `used` rows that are about as low as the lowest quarter."""
    rows, looks = sums.shape
    quiet, own = np.zeros((looks, rows), np.bool_), np.empty(len(used))
    for look in range(looks):
        for place, d in enumerate(used):
            own[place] = sums[d, look]
        limit = ranked(own, len(used) // 4) * (1 + 4 / np.sqrt(cells))
        for d in used:
            quiet[look, d] = sums[d, look] <= limit
    return quiet


@kernel
def _sample_power(power: FloatArray, rows: BoolArray, sample_of: IntArray) -> FloatArray:
    """Return the mean power of each look's `rows`, over the columns of each sample of delay."""
    _, looks, columns = power.shape
    means = np.empty((looks, sample_of[-1] + 1))
    for look in range(looks):
        sums, used = np.zeros(columns, np.float32), np.flatnonzero(rows[look])
        # Four rows are fetched at once, since memory is slow to start on each.
        for first in range(0, len(used) - 3, 4):
            a, b, c, d = used[first], used[first + 1], used[first + 2], used[first + 3]
            for r in range(columns):
                pair = power[a, look, r] + power[b, look, r]
                sums[r] += pair + power[c, look, r] + power[d, look, r]
        for d in used[len(used) - len(used) % 4 :]:
            for r in range(columns):
                sums[r] += power[d, look, r]
        start, total = 0, 0.0
        for r in range(columns):
            total += sums[r]
            if r + 1 == columns or sample_of[r + 1] != sample_of[r]:
                means[look, sample_of[r]] = total / (len(used) * (r + 1 - start))
                start, total = r + 1, 0.0
    return means


@kernel
def _ring_means(
    power: FloatArray, overlap: FloatArray, quiet: BoolArray, per_sample: float, window: int
) -> tuple[FloatArray, float]:
    """Return `overlap`, scaled at each place to `power` on both sides, and the fewest cells."""
    size, level, references = len(overlap), np.empty_like(power), np.inf
    expected = np.maximum(overlap, _LEAST_OVERLAP)
    for look in range(len(power)):
        cells = per_sample * np.count_nonzero(quiet[look])
        half = min(math.ceil(_REFERENCE_CELLS / cells / 2), size // 2 - _GUARD_SAMPLES - 1)
        references = min(references, cells * min(2 * half, window))
        found, due = _ring_sums(power[look], half), _ring_sums(expected, half)
        for k in range(size):
            level[look, k] = expected[k] * found[k] / due[k]
        # Where hardly any of an echo is in the window, other targets' tails outweigh the noise.
        some = level[look, ::8].copy()
        least = _LEAST_OVERLAP * ranked(some, len(some) // 2)
        for k in range(size):
            if expected[k] < 0.5:
                level[look, k] = max(level[look, k], least)
    return level, references


@kernel
def _ring_sums(values: FloatArray, half: int) -> FloatArray:
    """Return the sums of `half` values on each side of each place of a circle, past the guard."""
    size = len(values)
    ring, sums = np.empty(3 * size), np.zeros(size)
    for k in range(size):
        ring[k] = ring[size + k] = ring[2 * size + k] = values[k]
    for distance in range(_GUARD_SAMPLES + 1, _GUARD_SAMPLES + 1 + half):
        for k in range(size):
            sums[k] += ring[np.uint64(size + k - distance)] + ring[np.uint64(size + k + distance)]
    return sums
