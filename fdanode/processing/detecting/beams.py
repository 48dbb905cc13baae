"""A cube's range-Doppler map toward each look, with the level and the threshold at each range."""

from typing import NamedTuple

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.profiles import KnownEchoes
from .cfar import FEWEST_ROWS, busy_share, noise_level, threshold_factors
from .response import PeakShape

# If subtractions reach more of the rows than this, the level is measured anew as well.
_MOST_PATCHED = 0.4


class PowerRows(NamedTuple):
    """Maps as (rows, looks, columns), some rows of which have a newer version."""

    whole: FloatArray
    patch: FloatArray
    places: IntArray
    """Where each row is in `patch`, or −1."""


class Beams(NamedTuple):
    """The maps of all looks."""

    power: PowerRows
    """About 1 for noise. A row that is not searched is zero."""
    level: FloatArray
    """(looks, whole samples of delay): the mean power of interference and noise."""
    factors: FloatArray
    """(looks,): how many times the level's amplitude a target must have."""
    rows: IntArray
    """Those that were made, and are searched."""
    step: int
    """From one of them to the next."""


def form_beams(
    cube: Cube, shape: PeakShape, false_alarm_rate: float, known: KnownEchoes, hasty: bool = False
) -> Beams:
    """Return the maps without the `known` echoes.

    If `hasty`, a sky so crowded that its maps must be made again anyway gets every other row.
    """
    pulses, rows, step = cube.axes.pulses, cube.slow_time.rows, 1
    power, sums = cube.beamformer.room(pulses)

    def make(first: int, stride: int) -> None:
        some = np.arange(first, pulses, stride)
        cube.beamformer.fill(cube.spectra, cube.scales.power, known, some, some, power, sums)

    if hasty and power.shape[1] > 1 and pulses % 2 == 0 and len(rows) > 2 * FEWEST_ROWS + 2:
        make(0, 2)
        even = rows[rows % 2 == 0]
        if busy_share(cube, shape, sums, even) > _MOST_PATCHED:
            rows, step = even, 2
        else:
            make(1, 2)
    else:
        make(0, 1)
    level, references = noise_level(cube, shape, power, sums, rows)
    factors = threshold_factors(cube, shape, references, false_alarm_rate)
    unpatched = PowerRows(power, power[:0], _places(rows[:0], pulses))
    return Beams(unpatched, level, factors, rows, step)


def patched(beams: Beams, cube: Cube, known: KnownEchoes, changed: BoolArray) -> Beams | None:
    """Return the maps with the `changed` rows made anew, unless those are too many."""
    (rows,) = (changed | (beams.power.places >= 0)).nonzero()
    if len(rows) > _MOST_PATCHED * len(changed):
        return None
    (patch, sums), places = cube.beamformer.room(len(rows)), np.arange(len(rows))
    cube.beamformer.fill(cube.spectra, cube.scales.power, known, rows, places, patch, sums)
    return Beams(PowerRows(beams.power.whole, patch, _places(rows, len(changed))), *beams[1:])


@kernel
def _places(rows: IntArray, count: int) -> IntArray:
    places = np.full(count, -1)
    for place, d in enumerate(rows):
        places[d] = place
    return places


@kernel
def power_row(power: PowerRows, d: int) -> FloatArray:
    """Return the newest version of a row, as (looks, columns)."""
    place = power.places[d]
    row: FloatArray = power.whole[d] if place < 0 else power.patch[place]
    return row
