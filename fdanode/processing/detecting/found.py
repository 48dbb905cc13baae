"""The echoes that a search has found, which are taken out of the cube wherever it is read."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import FloatArray
from ..compressing.cube import Cube
from ..compressing.profiles import KnownEchoes
from ..simd.memory import recycled


class Echo(NamedTuple):
    """A point target in the maps' own units."""

    look: int
    doppler: float
    """Signed rows, so cycles a block."""
    delay: float
    """Samples after the window's start, at the middle of the block."""
    sine: float
    outside: float
    """The share of it that the window's ends cut off."""
    power: float
    """Its peak, as the maps measure power: at its bearing in a sector, and else in its look."""
    full_power: float
    """Its peak at its own bearing."""
    plane_power: float
    """What a plane wave explains of that."""
    free_power: float
    """What it would have with any gain and phase at each input."""
    delay_curvature: float
    mixed_curvature: float
    sine_curvature: float
    """Of the plane wave's power, at its top."""
    model_delay: float
    model_sine: float
    """The delay, and the transmit array's sine, with which it is subtracted."""
    amplitude: float
    """The peak in the maps, for a share of 1 in a row of noise gain 1."""
    level: float
    """The noise that it was measured in."""


EchoTable = NDArray[Any]
"""Records with the fields of `Echo`, which is the form that kernels take."""

_RECORD = np.dtype(list(Echo.__annotations__.items()))


class FoundEchoes(NamedTuple):
    """Each field has an entry for each echo."""

    table: EchoTable
    heights: FloatArray
    """(echoes, rows): the most that each adds to the amplitudes of each row of the maps."""
    known: KnownEchoes

    def first(self, count: int) -> "FoundEchoes":
        """Return so many of them."""
        if count == len(self.table):
            return self
        shares, shapes, present = self.known
        known = KnownEchoes(shares[:count], shapes[:count], present[:count])
        return FoundEchoes(self.table[:count], self.heights[:count], known)

    def with_room(self, cube: Cube, more: int) -> "FoundEchoes":
        """Return a copy that has `more` entries, which are not filled."""
        (channels, rows, receivers, bins), old = cube.spectra.shape, len(self.table)
        count, designs = old + more, len(cube.norms)
        known = KnownEchoes(
            np.empty((count, rows, designs, len(cube.slow_time.bank.group_frequency)), "F"),
            recycled((count, designs, receivers, channels * bins), np.complex64),
            np.empty((count, rows), bool),
        )
        room = FoundEchoes(np.empty(count, _RECORD), np.empty((count, rows)), known)
        if old:
            for new, own in zip((*room[:2], *known), (*self[:2], *self.known), strict=True):
                new[:old] = own
        return room


@lru_cache(maxsize=4)
def no_echoes(rows: int) -> FoundEchoes:
    """Return what a search of so many rows starts with."""
    return FoundEchoes(np.empty(0, _RECORD), np.empty((0, rows)), KnownEchoes.none(rows))
