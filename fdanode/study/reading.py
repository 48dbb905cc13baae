"""Reading a log once, and finding its bands once for each detector, on the user's machine.

The bands go to a scratch file in stretches, so that memory does not grow with the log, and each run
takes the next stretch when it is ready for it.
"""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from ..config.load import table_json
from ..errors import FdanodeError, InputError
from ..formats.floor import open_detector
from ..formats.spectrum import read_sweeps
from ..planning.placement import SWEEPS_LOOKED_AT
from ..sensing.values import Occupancy, Sweep
from ..sources.sweeps import log_path
from .grid import Run

STRETCH_SWEEPS = 100


class Bands:
    """The occupancies of one log under one detector, as far as it has been read."""

    def __init__(self, runs: Sequence[Run], scratch: BinaryIO) -> None:
        self.runs = runs
        self.first: list[tuple[Sweep, Occupancy]] = []
        """The sweeps that the array is placed by."""
        self.complete = False
        self.error: Exception | None = None
        self._scratch = scratch
        self._places: list[tuple[int, int]] = []
        self._open: list[Occupancy] = []
        try:
            self._detector = open_detector(runs[0].config.sensing)
        except FdanodeError as error:
            self.error = error

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> bytes:
        """Return a stretch, as a pickled list of occupancies."""
        start, size = self._places[index]
        self._scratch.seek(start)
        return self._scratch.read(size)

    def add(self, sweep: Sweep) -> None:
        try:
            if self.error is None:
                self._open.append(self._detector.detect(sweep))
                if not self._places and len(self.first) < SWEEPS_LOOKED_AT:
                    self.first.append((sweep, self._open[-1]))
        except FdanodeError as error:
            self.error = error

    def end_stretch(self) -> None:
        if self._open:
            start = self._scratch.seek(0, 2)
            self._places.append((start, self._scratch.write(pickle.dumps(self._open))))
            self._open = []


class LogPass:
    """One pass over a log, for all the runs that read it in the same way."""

    def __init__(self, runs: Sequence[Run], folder: Path) -> None:
        self._scratch = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        groups = _grouped(runs, "detector")
        self.bands = [Bands(group, self._scratch) for group in groups]
        self.share = 0.0
        """How much of the file has been read."""
        self.complete = False
        self._log = runs[0].log
        config = runs[0].config
        self._sweeps = read_sweeps(log_path(config), config.sensing.log, progress=self._note)

    def advance(self) -> None:
        """Read one more stretch."""
        count, error = 0, None
        try:
            for sweep in islice(self._sweeps, STRETCH_SWEEPS):
                count += 1
                for bands in self.bands:
                    bands.add(sweep)
        except Exception as failure:
            # Whatever is wrong with one log, the others go on.
            error = failure
        self.complete = count < STRETCH_SWEEPS or error is not None
        for bands in self.bands:
            bands.end_stretch()
            bands.complete, bands.error = self.complete, bands.error or error
            if not (bands.error or len(bands)):
                bands.error = InputError(f"{self._log}: it holds no sweep to replay.")

    def close(self) -> None:
        self._scratch.close()

    def _note(self, share: float) -> None:
        self.share = share


def readings(runs: Iterable[Run], folder: Path) -> Iterator[LogPass]:
    """Yield the passes that the runs need, each begun only when it is asked for."""
    return (LogPass(group, folder) for group in _grouped(runs, "log"))


def _grouped(runs: Iterable[Run], table: str) -> list[list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[table_json(getattr(run.config.sensing, table))].append(run)
    return list(groups.values())
