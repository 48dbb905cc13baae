"""What a solve returns, and the record of one in progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from ..model.mvdr import share_to_db
from ..model.pulse import Design
from ..model.response import RangeResponse
from ..model.scenario import Scenario
from .check import violations

MATERIAL_DB = 0.05
"""How much better than the last one a design must be to be announced."""

_ESTIMATED = "The SINR is that of an endless pulse with this spectrum. The exact one is lower."


@dataclass(frozen=True, eq=False)
class Solution:
    """A design that has passed the check against `scenario`.

    >>> from fdanode import Scenario, solve, violations
    >>> solution = solve(Scenario(design={"sidelobe_budget_db": 0}))
    >>> violations(solution.scenario, solution.design), solution.notes
    ({}, ())
    """

    design: Design
    scenario: Scenario
    """The problem as finally posed, after any step of a ladder."""
    sinr_db: float
    first_seconds: float
    """From the call to the first feasible design, with the set-up of the matrices."""
    seconds: float
    notes: tuple[str, ...] = ()
    """What was unusual, in words: a repair, an inaccurate solve, an early stop."""
    relaxation: str | None = None
    """The step of the ladder that was taken, in words."""
    history_db: tuple[float, ...] = ()
    """The best SINR after each iteration of `sdr`, or each start of `lowrank`, once feasible.

    If the design was shaped, its own SINR comes last.
    """


class StoppedError(Exception):
    """Ends the work in hand when its caller asks. It never leaves the library."""


class SolveProgress:
    """The clock of one solve, and the gate through which each of its designs passes."""

    def __init__(
        self,
        scenario: Scenario,
        on_design: Callable[[Solution], None] | None = None,
        should_stop: Callable[[], bool] | None = None,
        on_progress: Callable[[str, float], None] | None = None,
    ) -> None:
        self.scenario = scenario
        self.posed = scenario
        """That scenario, with the limits that its transmitter adds."""
        self.relaxation: str | None = None
        self._on_design, self._should_stop = on_design, should_stop
        self._on_progress = on_progress
        self._estimated = False
        self._start = time.perf_counter()
        self._time_limit_s = scenario.design.time_limit_s or math.inf
        self._design: Design | None = None
        self._sinr_db = self._announced_db = -math.inf
        self._first_seconds = math.inf
        self._notes: list[str] = []
        self._history_db: list[float] = []

    @property
    def seconds_left(self) -> float:
        """What remains of the time limit."""
        return self._time_limit_s - self._seconds()

    def poll(self) -> None:
        """Raise `StoppedError` if the caller has asked for it, or the time is up."""
        if self._should_stop is not None and self._should_stop():
            raise StoppedError("was stopped early")
        if self.seconds_left <= 0:
            raise StoppedError(f"reached design.time_limit_s = {self._time_limit_s:g}")

    def report(self, stage: str, share: float = 0) -> None:
        """Tell the caller what is being done and about how much of it is done, and then poll."""
        if self._on_progress is not None:
            self._on_progress(stage, min(share, 1))
        self.poll()

    def note(self, text: str) -> None:
        """Add a remark to the solution."""
        if text not in self._notes:
            self._notes.append(text)

    def offer(self, design: Design, gain: float | None, *, shaped: bool = False) -> bool:
        """Make a design the current one if it passes the check. `gain` is its SINR over SNR.

        Without one, it is estimated. A `shaped` design is better for its sidelobes, so it is
        announced whatever its SINR.
        """
        if violations(self.posed, design):
            return False
        self._design, self._estimated = design, gain is None
        gain = RangeResponse(self.scenario).top(design) if gain is None else gain
        self._sinr_db = share_to_db(self.scenario, gain / self.scenario.array.receivers)
        self._first_seconds = min(self._first_seconds, self._seconds())
        material = shaped or self._sinr_db >= self._announced_db + MATERIAL_DB
        if self._on_design is not None and material:
            self._announced_db = self._sinr_db
            self._on_design(self._solution(design))
        return True

    def end_iteration(self) -> None:
        """Add the current SINR to the history."""
        if self._design is not None:
            self._history_db.append(self._sinr_db)

    def solution(self) -> Solution | None:
        """Return the current design, if there is one."""
        return None if self._design is None else self._solution(self._design)

    def _solution(self, design: Design) -> Solution:
        return Solution(
            design,
            self.scenario,
            self._sinr_db,
            self._first_seconds,
            self._seconds(),
            (*self._notes, *[_ESTIMATED] * self._estimated),
            self.relaxation,
            tuple(self._history_db),
        )

    def _seconds(self) -> float:
        return time.perf_counter() - self._start
