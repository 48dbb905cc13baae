"""A table of a design's spectrum, which lets a mute go out before the exact check has run."""

import math

import numpy as np

from ..model.bands import energy_density
from ..model.pulse import Design
from ..model.scenario import Array
from .protection import Protection


class Footprint:
    """A design's energy below each frequency of a grid, to tell at a glance what it breaks."""

    def __init__(self, design: Design, array: Array) -> None:
        density = energy_density(design, 4 * design.waveforms.shape[1])
        self._below = np.append(0, np.cumsum(density) / len(density))
        self._first_hz, last_hz = array.span_hz
        self._step_hz = (last_hz - self._first_hz) / len(density)

    def plainly_breaks(self, band: Protection) -> bool:
        """Tell whether the points inside a band alone hold far too much. False proves nothing."""
        first = math.ceil((band.low_hz - self._first_hz) / self._step_hz + 0.5)
        stop = math.floor((band.high_hz - self._first_hz) / self._step_hz + 0.5)
        first, stop = max(first, 0), min(stop, len(self._below) - 1)
        return (
            stop > first and self._below.item(stop) - self._below.item(first) > 4 * band.max_energy
        )
