"""The rows of a replay's pictures, in memory that does not grow with the log."""

import numpy as np

from ..arrays import FloatArray
from ..model.bands import density_db
from ..model.scenario import Array
from ..sensing.picture import peak_row, touched
from ..sensing.values import Sweep
from .engine import Step

COLUMNS = 480

_MOST_ROWS = 600


class Timelines:
    """Rows that halve their resolution when they fill up.

    Where sweeps share a row it keeps the worst of them: the highest level, spill and resolution,
    and the lowest SINR.
    """

    def __init__(self, array: Array) -> None:
        self.times_s: list[float] = []
        self._edges_hz = np.linspace(*array.span_hz, COLUMNS + 1)
        self._rows: list[dict[str, FloatArray]] = []
        self._sweeps, self._stride = 0, 1

    def add(self, sweep: Sweep, step: Step) -> None:
        if self._sweeps % self._stride == 0 and len(self._rows) == _MOST_ROWS:
            self._rows = list(map(_worse, self._rows[::2], self._rows[1::2]))
            self.times_s, self._stride = self.times_s[::2], 2 * self._stride
        if self._sweeps % self._stride == 0:
            self._rows.append(self._row(sweep, step))
            self.times_s.append(sweep.time_s)
        else:
            self._rows[-1] = _worse(self._rows[-1], self._row(sweep, step))
        self._sweeps += 1

    def timeline(self, name: str) -> FloatArray:
        """Return `sensed`, `occupied`, `radiated`, or a policy's figures, with a row for each time.

        A policy's figures are its SINR negated, spill, onset spill, resolution, range
        sidelobe and 1 if muted.
        """
        return np.array([row[name] for row in self._rows])

    def _row(self, sweep: Sweep, step: Step) -> dict[str, FloatArray]:
        occupied = touched(step.occupancy.bands, self._edges_hz).astype(float)
        design = step.designs.get("custom", step.designs["joint"])
        radiated = density_db(design, COLUMNS) if design else np.full(COLUMNS, np.nan)
        sensed = peak_row(sweep, self._edges_hz)
        row = {"sensed": sensed, "occupied": occupied, "radiated": radiated}
        for name, score in step.scores.items():
            loss = None if score.sinr_db is None else -score.sinr_db
            lobes = score.range_resolution_m, score.range_sidelobe_db
            figures = (loss, score.spill, score.onset_spill, *lobes, loss is None)
            row[name] = np.array(figures, dtype=float)
        return row


def _worse(first: dict[str, FloatArray], second: dict[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: np.fmax(first[name], second[name]) for name in first}
