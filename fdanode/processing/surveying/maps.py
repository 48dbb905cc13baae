"""A cube's range-Doppler maps with their axes, and the adapted pattern over range and angle.

The filter for a target at (τ₀, θ₀) answers a point at (τ, θ) with

    Σ_x |S(x)|² · a(τ₀, θ₀)ᴴ·Q⁻¹(x)·a(τ, θ)

The transmit phases in a depend on delay and bearing together, which tilts an FDA's lobes.
"""

import math

import numpy as np

from ...arrays import FloatArray, IntArray
from ...model.scenario import Target
from ..compressing.cube import Cube
from ..compressing.profiles import Beamformer
from ..values import Image, Maps

PATTERN_ANGLES_DEG = np.linspace(-90, 90, 181)

_PICTURE_COLUMNS, _PICTURE_ROWS = 256, 64
# The pattern reaches this many samples to each side of the target, in steps of a share of a cell.
_PATTERN_SAMPLES, _POINTS_A_CELL = 2, 8
_FLOOR = 1e-12


def decibels(power: FloatArray) -> FloatArray:
    """Return finite levels in single precision."""
    return np.asarray(10 * np.log10(np.maximum(power, _FLOOR)), np.float32)


def even_starts(size: int, most: int) -> IntArray:
    """Return where to cut `size` things into at most `most` even groups."""
    count = min(size, most)
    return np.arange(count) * size // count


def whole_maps(cube: Cube, level: FloatArray, target: Target) -> Maps:
    """Return the maps over `level` (looks, samples), and the pattern of the filter for `target`."""
    aperture, window = cube.aperture, cube.window
    columns, rising = _columns(cube), _rising(cube)
    # A sector's looks are made with their delays shifted, which the common axis must not show.
    ramps = np.exp(2j * np.pi * np.outer(aperture.offsets, aperture.position))[:, None]
    beamformer = Beamformer(aperture.combiners * ramps.conj(), window.columns)
    power = beamformer.power(cube.spectra, cube.scales.power)
    sinr = np.divide(power, level[:, window.sample_of], dtype=np.float32)[-rising].swapaxes(0, 1)
    offsets, pattern = _pattern(cube, math.sin(math.radians(target.angle_deg)))
    return Maps(
        sinr_db=decibels(sinr.take(columns, axis=2, mode="wrap")),
        look_deg=np.array(aperture.angles_deg),
        velocity_mps=rising * cube.axes.row_mps,
        range_m=(columns * window.step + cube.axes.start_samples) * cube.axes.sample_m,
        pattern_db=decibels(pattern / max(pattern.max(), 1e-300)),
        pattern_angle_deg=PATTERN_ANGLES_DEG.copy(),
        pattern_range_m=target.range_m + offsets * cube.axes.sample_m,
    )


def reduced_map(cube: Cube, level: FloatArray) -> Image:
    """Keep the highest cell of each patch in any look, so that no target is lost."""
    axes, window, columns, rising = cube.axes, cube.window, _columns(cube), _rising(cube)
    power = cube.beamformer.power(cube.spectra, cube.scales.power)
    sinr = (power / level[:, window.sample_of].astype(np.float32)).max(axis=1)
    sinr = sinr.take(columns, axis=1, mode="wrap")
    sinr = np.maximum.reduceat(sinr, even_starts(len(columns), _PICTURE_COLUMNS), axis=1)
    sinr = np.maximum.reduceat(sinr[-rising], even_starts(axes.pulses, _PICTURE_ROWS), axis=0)
    near, far = (axes.range_m(float(edge) * window.step) for edge in columns[[0, -1]] + [-0.5, 0.5])
    slow, fast = (rising[[0, -1]] + [-0.5, 0.5]) * axes.row_mps
    return Image(decibels(sinr), (near, far), (float(slow), float(fast)))


def _columns(cube: Cube) -> IntArray:
    """Return the signed columns that are searched."""
    window = cube.window
    first, last = cube.axes.searched(window.samples, window.length)
    return np.arange(math.ceil(first / window.step), math.ceil(last / window.step))


def _rising(cube: Cube) -> IntArray:
    """Return the velocities in rows, from the lowest."""
    return np.arange(cube.axes.pulses) - cube.axes.pulses // 2


def _pattern(cube: Cube, look: float) -> tuple[FloatArray, FloatArray]:
    """Return delays from the target's, and the power of the response as (angles, delays)."""
    aperture, (receivers, channels, _) = cube.aperture, cube.aperture.rx.shape
    points = _PATTERN_SAMPLES * _POINTS_A_CELL * channels
    offsets = np.arange(-points, points + 1) * _PATTERN_SAMPLES / points
    turns = 2j * np.pi * (aperture.spacing[0] + aperture.spacing[1] * aperture.position)
    receive = np.exp(-turns[:, None] * look * np.arange(receivers)[:, None])
    weights = (receive[:, :, None] * cube.inverse).sum(axis=1)
    weights *= cube.replicas.power.mean(axis=0)[:, None]
    sines = np.sin(np.radians(PATTERN_ANGLES_DEG))[:, None]
    response = np.zeros((len(sines), len(offsets)), complex)
    for m in range(channels):
        along = sum(weights[m, n] * np.exp(turns[m] * n * sines) for n in range(receivers))
        delayed = np.exp(-2j * np.pi * np.outer(aperture.position[m], offsets))
        response += (along * np.exp(turns[m] * m * (sines - look))) @ delayed
    return offsets, np.abs(response) ** 2
