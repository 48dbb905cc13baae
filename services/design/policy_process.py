"""The design service's handle on the process that runs a lab's policy."""

import logging
import time
from collections import deque
from contextlib import ExitStack, suppress

import zmq

from fdanode.config.schema import Config
from fdanode.model.scenario import ProtectedBand
from fdanode.planning.planner import Planner
from fdanode.protocol.wire import pack, unpack

from .jobs import Advised, PolicyReply, Question, Ready
from .worker_process import WorkerProcess

log = logging.getLogger(__name__)

_SPARE_S = 5.0


class PolicyProcess:
    """Puts each sweep to the policy without waiting, and gives the planner its answers."""

    def __init__(self, stack: ExitStack, config: Config, planner: Planner) -> None:
        self._config, self._planner = config, planner
        self._child = WorkerProcess(stack, config, "policy")
        self.socket = self._child.socket
        self._open: deque[float] = deque()
        """When each unanswered question was put, which is also its name."""
        self._fault: str | None = None

    @property
    def loading(self) -> bool:
        return bool(self._config.planner.policy) and not (self._child.ready or self._fault)

    def reconfigure(self, config: Config) -> None:
        """A policy is made with its settings, so it starts again, from its file as it is now."""
        self._config, self._fault = config, None
        self._child.kill()
        self._open.clear()
        while self.socket.poll(0):
            self.socket.recv()
        if config.planner.policy:
            self._planner.lose_policy("loading the policy")

    def ask(self) -> None:
        """Put the planner's last sweep to the policy."""
        if self._child.ready:
            owed = [(row.low_hz, row.high_hz, row.max_energy) for row in self._planner.owed()]
            question = Question(time.monotonic(), self._planner.guard.occupancy, owed)
            self._open.append(question.asked)
            with suppress(zmq.Again):
                self.socket.send(pack(question), zmq.NOBLOCK)

    def poll(self, now: float) -> None:
        settings = self._config.planner
        if not settings.policy:
            return
        while self.socket.poll(0):
            self._take(unpack(self.socket.recv(), PolicyReply).news)
        if fault := self._child.watch(now, self._config, settings.plugin_timeout_s + _SPARE_S):
            self._open.clear()
            self._fail(f"{fault} while it ran {settings.policy}")
        elif self._open and now - self._open[0] > settings.stale_s:
            late = f"the policy {settings.policy} has not answered within planner.stale_s"
            self._planner.lose_policy(self._fault or late)

    def _take(self, news: Ready | Advised) -> None:
        if isinstance(news, Ready):
            self._child.note_ready()
            if self._planner.senses:
                self.ask()
            return
        while self._open and self._open[0] <= news.asked:
            self._open.popleft()
        if news.fault:
            self._fail(news.fault)
            if news.hung:
                self._child.kill()
                self._open.clear()
        elif time.monotonic() - news.asked <= self._config.planner.stale_s:
            self._fault = None
            self._planner.advise(
                [ProtectedBand(low_hz=a, high_hz=b, max_energy=most) for a, b, most in news.limits]
            )

    def _fail(self, fault: str) -> None:
        if fault != self._fault:
            log.error("%s", fault)
        self._fault = fault
        self._planner.lose_policy(fault)
