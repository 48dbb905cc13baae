"""A cube's range-Doppler map toward each look, with the level and the threshold at each range."""

from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, FloatArray
from ..compressing.cube import Cube
from ..compressing.profiles import KnownEchoes
from .cfar import noise_level, thresholds
from .response import PeakShape


@dataclass(frozen=True, eq=False)
class Beams:
    """The maps of all looks."""

    power: FloatArray
    """(looks, rows, columns), about 1 for noise. A row that is not searched is zero."""
    level: FloatArray
    """(looks, whole samples of delay): the mean power of interference and noise."""
    factors: FloatArray
    """(looks,): how many times the level's amplitude a target must have."""


def map_scales(cube: Cube) -> FloatArray:
    """Return what gives the noise a power of 1 in each row and look, or 0 to leave a row out."""
    slow_time = cube.slow_time
    noise = cube.noise * slow_time.noise_gains.T @ cube.norms
    noise *= cube.hole_noise(np.arange(len(noise), dtype=float))[:, None]
    return np.asarray(slow_time.passed[:, None] / np.maximum(noise, 1e-30))


def form_beams(
    cube: Cube,
    shape: PeakShape,
    false_alarm_rate: float,
    known: KnownEchoes | None = None,
    earlier: Beams | None = None,
    changed: BoolArray | None = None,
) -> Beams:
    """Return the maps without the `known` echoes. Rows that have not `changed` are `earlier`'s."""
    before = None if earlier is None else earlier.power
    power = cube.beamformer.power(cube.spectra, map_scales(cube), known, before, changed)
    level, references = noise_level(cube, shape, power)
    return Beams(power, level, np.sqrt(thresholds(cube, shape, references, false_alarm_rate)))
