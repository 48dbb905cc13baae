"""The level of interference and noise at each range, and the threshold over it.

The level is the mean of R independent cells around a range, in the rows that hold no target. If
peaks of noise pass T times a known level at the wanted rate, the threshold over that mean is

    R·(exp(T/R) − 1)

Maps are (rows, looks, columns), and levels (looks, whole samples of delay).
"""

import math

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from .response import PeakShape, breadth

# The level's scatter then costs about 0.04 dB of threshold, and is 0.14 dB in a reported SINR.
_REFERENCE_CELLS = 1000
# With fewer pulses, a strong target's Doppler sidelobes leave no row free of it.
_FEWEST_ROWS = 16
_GUARD_SAMPLES = 1
_LEAST_OVERLAP = 0.25
# Single precision leaves no more range than this, so noise-free data gets a finite level.
_DYNAMIC_RANGE = 1e-11


def thresholds(cube: Cube, shape: PeakShape, references: float, rate: float) -> FloatArray:
    """Return how many times the level a peak must have, in each look."""
    aperture, (receivers, channels, _) = cube.aperture, cube.aperture.rx.shape
    doppler_spread, _ = breadth(cube.slow_time.taper**2)
    axes = [
        (shape.spread / channels, channels * cube.window.samples),
        (doppler_spread, cube.axes.pulses),
    ]
    # The pulse's envelope tells about as much of a bearing as a fraction of an element.
    spread = aperture.beamwidths * math.sqrt((receivers**2 - 0.2) / 12) / receivers
    known = np.full(len(aperture.sines), _known_level(rate, axes, shape.sidelobe, 0, 0))
    known[: aperture.swept] = _known_level(rate, axes, shape.sidelobe, spread, aperture.beamwidths)
    return np.asarray(references * np.expm1(np.minimum(known / references, 30)))


def noise_level(
    cube: Cube, shape: PeakShape, power: FloatArray, sums: FloatArray
) -> tuple[FloatArray, float]:
    """Return the mean power of interference and noise, and the independent cells behind it.

    `sums` holds those of `power` over its columns.
    """
    window, used, density = cube.window, cube.slow_time.passed, shape.cells_per_sample
    rows, row_power = max(int(np.count_nonzero(used)), 1), sums.T
    per_sample = breadth(cube.slow_time.taper**2)[1] * density / len(used)
    expected = np.maximum(window.overlap, _LEAST_OVERLAP)
    if rows >= _FEWEST_ROWS:
        quiet = _quiet_rows(sums, used, 1 / math.sqrt(density * window.samples))
        means = _sample_power(power, quiet, window.sample_of)
        level, references = _ring_means(means, expected, quiet, per_sample, window.samples)
    else:
        shares = window.overlap[window.sample_of]
        inside = (power[used][..., shares > 0.5] / shares[shares > 0.5]).swapaxes(0, 1)
        middle = np.median(inside, axis=(1, 2)) if inside.size else np.ones(len(inside))
        level = np.outer(middle / math.log(2), expected)
        # A median is as steady as the mean of half as many cells.
        references = 0.5 * per_sample * rows * window.samples
    least = np.maximum(_DYNAMIC_RANGE * row_power.max(axis=1, keepdims=True), 1e-30)
    return np.maximum(level, least), max(references, 1)


def _known_level(
    rate: float, axes: list[tuple[float, int]], sidelobe: float, spread: float, beamwidths: float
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
def _quiet_rows(sums: FloatArray, used: BoolArray, scatter: float) -> BoolArray:
    """Mark, as (looks, rows), the used rows that are about as low as the lowest quarter."""
    rows, looks = sums.shape
    quiet, quarter = np.empty((looks, rows), np.bool_), np.count_nonzero(used) // 4
    for look in range(looks):
        limit = np.sort(sums[:, look][used])[quarter] * (1 + 4 * scatter)
        for d in range(rows):
            quiet[look, d] = used[d] and sums[d, look] <= limit
    return quiet


@kernel
def _sample_power(power: FloatArray, rows: BoolArray, sample_of: IntArray) -> FloatArray:
    """Return the mean power of each look's `rows`, over the columns of each sample of delay."""
    _, looks, columns = power.shape
    means, counts = np.zeros((looks, sample_of[-1] + 1)), np.zeros(sample_of[-1] + 1)
    for k in sample_of:
        counts[k] += 1
    for look in range(looks):
        sums, used = np.zeros(columns, np.float32), 0
        for d in range(rows.shape[1]):
            row, used = power[d, look], used + rows[look, d]
            for r in range(columns if rows[look, d] else 0):
                sums[r] += row[r]
        for r in range(columns):
            means[look, sample_of[r]] += sums[r]
        for k in range(len(counts)):
            means[look, k] /= used * counts[k]
    return means


@kernel
def _ring_means(
    power: FloatArray, expected: FloatArray, quiet: BoolArray, per_sample: float, window: int
) -> tuple[FloatArray, float]:
    """Return `expected`, scaled at each place to `power` on both sides, and the fewest cells."""
    size, level, references = len(expected), np.empty_like(power), np.inf
    for look in range(len(power)):
        cells = per_sample * np.count_nonzero(quiet[look])
        half = min(math.ceil(_REFERENCE_CELLS / cells / 2), size // 2 - _GUARD_SAMPLES - 1)
        references = min(references, cells * min(2 * half, window))
        for k in range(size):
            found = due = 0.0
            for distance in range(_GUARD_SAMPLES + 1, _GUARD_SAMPLES + 1 + half):
                # Negative indices go round the circle.
                found += power[look, k - distance] + power[look, k + distance - size]
                due += expected[k - distance] + expected[k + distance - size]
            level[look, k] = expected[k] * found / due
        # Where hardly any of an echo is in the window, other targets' tails outweigh the noise.
        some = np.sort(level[look, ::8])
        for k in range(size):
            if expected[k] < 0.5:
                level[look, k] = max(level[look, k], _LEAST_OVERLAP * some[len(some) // 2])
    return level, references
