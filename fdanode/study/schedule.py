"""Sharing a study's runs among workers, a stretch of a log at a time.

A task takes a run's state and the next stretch, and returns the new state. Workers keep nothing and
read no file, so any of them can take any task, and one that dies costs one stretch.
"""

import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..errors import FdanodeError
from ..planning.placement import needs_placing, place_array
from ..replay.engine import Replay
from ..replay.tally import ReplayTally
from ..sources.sweeps import log_path
from .grid import Run
from .reading import Bands, LogPass, readings
from .results import Outcome

LOOK_UP_S = 0.25


def require_release(release: str) -> None:
    """Refuse, on a worker, the task of a study that has another version."""
    if release != version("fdanode"):
        raise FdanodeError(
            f"A worker has fdanode {version('fdanode')}, but the study has {release}. "
            "Install the same on all."
        )


def advance(release: str, state: bytes, stretch: bytes) -> bytes:
    """Replay a stretch. This is all that a worker runs."""
    require_release(release)
    replay, tally = pickle.loads(state)
    for occupancy in pickle.loads(stretch):
        tally.add(replay.step(occupancy))
    return pickle.dumps((replay, tally))


@dataclass(eq=False)
class _Going:
    run: Run
    reading: LogPass
    bands: Bands
    state: bytes | None = None
    stretches: int = 0

    @property
    def share(self) -> float:
        return self.stretches / max(len(self.bands), 1) * self.reading.share

    def task(self) -> tuple[str, bytes, bytes]:
        if self.state is None:
            config = self.run.config
            if needs_placing(config):
                config = place_array(config, self.bands.first, log_path(config))
            self.state = pickle.dumps((Replay(config), ReplayTally(config.array)))
        return version("fdanode"), self.state, self.bands[self.stretches]


def run_study(
    runs: Sequence[Run],
    executor: Executor,
    slots: Callable[[], int],
    scratch: Path,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Outcome]:
    """Yield each run as it ends. Earlier runs go first, so that an interrupted study keeps some.

    `slots` tells how many tasks to keep under way. `progress` gets how many runs' worth of work the
    unfinished runs have done.
    """
    unread = readings(runs, scratch)
    reading: LogPass | None = None
    waiting: deque[_Going] = deque()
    busy: dict[Future[bytes], _Going] = {}
    left = len(runs)
    while left:
        room, ended, starved = slots(), list[tuple[_Going, Outcome]](), list[_Going]()
        while waiting and len(busy) < room:
            going = waiting.popleft()
            try:
                if going.bands.error:
                    raise going.bands.error
                if going.stretches < len(going.bands):
                    busy[executor.submit(advance, *going.task())] = going
                elif going.bands.complete and going.state:
                    ended.append((going, Outcome(going.run, pickle.loads(going.state)[1].record())))
                else:
                    starved.append(going)
            except Exception as error:
                ended.append((going, failed(going.run, error)))
        waiting.extendleft(reversed(starved))

        if (reading is None or reading.complete) and len(waiting) < room:
            reading = next(unread, None)
            if reading:
                waiting.extend(_Going(run, reading, b) for b in reading.bands for run in b.runs)
        to_read = reading is not None and not reading.complete
        if reading and to_read:
            reading.advance()

        done, _ = wait(busy, 0 if to_read or ended else LOOK_UP_S, FIRST_COMPLETED)
        for future in done:
            going = busy.pop(future)
            if failure := failure_of(future):
                ended.append((going, failed(going.run, failure)))
            else:
                going.state, going.stretches = future.result(), going.stretches + 1
                waiting.appendleft(going)

        others = [*waiting, *busy.values()]
        for going, outcome in ended:
            left -= 1
            if going.reading.complete and all(each.reading is not going.reading for each in others):
                going.reading.close()
            yield outcome
        progress(sum(going.share for going in others))


def failure_of(future: Future[Any]) -> BaseException | None:
    """Return what a finished task raised, if anything."""
    if future.cancelled():
        raise FdanodeError(
            "The connection to the scheduler was lost. Run the study again to resume it."
        )
    return future.exception()


def failed(run: Run, error: BaseException) -> Outcome:
    """Return the outcome of a run that ended with an error."""
    meant = isinstance(error, FdanodeError)
    return Outcome(run, None, str(error) if meant else f"{type(error).__name__}: {error}")
