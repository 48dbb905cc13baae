"""The design service's handle on its solver process."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack

import zmq

from fdanode.config.ladder import LadderStep
from fdanode.config.schema import Config
from fdanode.planning.planner import Request
from fdanode.protocol.wire import pack, unpack

from .jobs import Assessed, Failed, Job, Ready, Reply, Solved
from .worker_process import WorkerProcess

log = logging.getLogger(__name__)

# Libraries hold the interpreter for seconds while they load, or while cvxpy builds a problem.
_SILENCE_S = {"lowrank": 5.0, "sdr": 60.0}


class SolverProcess:
    """Hands over jobs without waiting, and replaces a process that dies, freezes or overruns."""

    def __init__(self, stack: ExitStack, config: Config, counters: Counter[str]) -> None:
        self.config = self._started_with = config
        self._counters = counters
        self._child = WorkerProcess(stack, config, "solver")
        self.socket = self._child.socket
        self._open_job: int | None = None
        self._deadline = math.inf

    @property
    def ready(self) -> bool:
        return self._child.ready

    def submit(self, request: Request, ladder: Sequence[LadderStep], now: float) -> None:
        """Start a job. If the process cannot take it, `poll` reports it as failed."""
        job = Job(
            request.number,
            request.scenario.model_dump(),
            [step.model_dump() for step in ladder],
            request.warm_start,
        )
        self._open_job = request.number
        self._deadline = min(self._deadline, now + self.config.planner.solve_timeout_s)
        try:
            self.socket.send(pack(job), zmq.NOBLOCK)
        except zmq.Again:
            self._deadline = now

    def poll(self, now: float) -> list[Solved | Failed | Assessed]:
        """Return the news since the last call."""
        found: list[Solved | Failed | Assessed] = []
        planner = self.config.planner
        while self.socket.poll(0):
            news = unpack(self.socket.recv(), Reply).news
            if isinstance(news, Ready):
                self._child.note_ready()
                continue
            found.append(news)
            ends_job = isinstance(news, Failed) or (isinstance(news, Solved) and news.finished)
            if ends_job and news.number == self._open_job:
                self._open_job, self._deadline = None, math.inf
            elif self._open_job is not None:
                self._deadline = now + planner.solve_timeout_s
        if fault := self._fault(now, found):
            log.warning("%s; starting another", fault)
            self._counters["solver_restarts"] += 1
            self._child.kill()
            if self._open_job is not None:
                blame = f" while it ran the designer {planner.designer}" * bool(planner.designer)
                found.append(Failed(self._open_job, fault + blame, True, own=bool(blame)))
            self._open_job, self._deadline = None, math.inf
        return found

    def _fault(self, now: float, news: Sequence[Solved | Failed | Assessed]) -> str | None:
        old, new, self._started_with = self._started_with, self.config, self.config
        if old is not new and (old.planner.designer or new.planner.designer):
            return "the solver process has the designer of the last settings"
        if any(isinstance(each, Failed) and each.hung for each in news):
            return "the solver process has a designer that hung"
        patience_s = _SILENCE_S[new.design.solver]
        if new.planner.designer:
            patience_s += new.planner.plugin_timeout_s
        fault = self._child.watch(now, new, patience_s)
        if fault is None and now >= self._deadline:
            return "the solver gave no answer within planner.solve_timeout_s"
        return fault
