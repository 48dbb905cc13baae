"""A cube's range-Doppler map toward each look, with the level and the threshold at each range."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.profiles import KnownEchoes
from .cfar import noise_level, thresholds
from .response import PeakShape

# If subtractions reach more of the rows than this, the level is measured anew as well.
_MOST_PATCHED = 0.4


class PowerRows(NamedTuple):
    """Maps as (rows, looks, columns), some rows of which have a newer version."""

    whole: FloatArray
    patch: FloatArray
    places: IntArray
    """Where each row is in `patch`, or −1."""


@dataclass(frozen=True, eq=False)
class Beams:
    """The maps of all looks."""

    power: PowerRows
    """About 1 for noise. A row that is not searched is zero."""
    level: FloatArray
    """(looks, whole samples of delay): the mean power of interference and noise."""
    factors: FloatArray
    """(looks,): how many times the level's amplitude a target must have."""


def form_beams(cube: Cube, shape: PeakShape, false_alarm_rate: float, known: KnownEchoes) -> Beams:
    """Return the maps without the `known` echoes."""
    rows = np.arange(cube.axes.pulses)
    power, sums = cube.beamformer.rows(cube.spectra, cube.map_scales, known, rows)
    level, references = noise_level(cube, shape, power, sums)
    factors = np.sqrt(thresholds(cube, shape, references, false_alarm_rate))
    return Beams(PowerRows(power, power[:0], np.full(len(rows), -1)), level, factors)


def patched(beams: Beams, cube: Cube, known: KnownEchoes, changed: BoolArray) -> Beams | None:
    """Return the maps with the `changed` rows made anew, unless those are too many."""
    rows = np.flatnonzero(changed | (beams.power.places >= 0))
    if len(rows) > _MOST_PATCHED * len(changed):
        return None
    patch, _ = cube.beamformer.rows(cube.spectra, cube.map_scales, known, rows)
    places = np.full(len(changed), -1)
    places[rows] = np.arange(len(rows))
    return replace(beams, power=PowerRows(beams.power.whole, patch, places))


@kernel
def power_row(power: PowerRows, d: int) -> FloatArray:
    """Return the newest version of a row, as (looks, columns)."""
    place = power.places[d]
    row: FloatArray = power.whole[d] if place < 0 else power.patch[place]
    return row
