"""The design service: occupancy in, designs and their leases out."""

import logging
import math
import time
from contextlib import suppress
from dataclasses import dataclass

import zmq

from fdanode.config.load import dump_config
from fdanode.config.schema import HOST_TABLES, Config
from fdanode.design.sdr.limits import refuse_if_too_large
from fdanode.planning.cost import coarse_resolution, covered_span
from fdanode.planning.guard import Origin
from fdanode.planning.planner import Planner, Request
from fdanode.planning.protection import Protection
from fdanode.protocol.echoes import InterferenceReport
from fdanode.protocol.messages import (
    Assessment,
    DesignReport,
    OccupancyReport,
    Pulse,
    Settings,
)
from fdanode.sensing.values import Occupancy

from ..bus.keys import Socket
from ..bus.subscriber import Received
from ..runtime.priority import hand_over, share_a_core
from ..runtime.service import Facilities, Health, Service
from .jobs import Assessed, Failed, Solved
from .policy_process import PolicyProcess
from .solver_process import SolverProcess

log = logging.getLogger(__name__)

_RENEWALS_A_LEASE = 5
_REPEAT_S = 1.0
_BRIEF_MUTE_S = 2.0
_RESUMED = "the operator resumed"


@dataclass(frozen=True, eq=False)
class _Answer:
    """A design that the planner accepted, and its request."""

    solved: Solved
    request: Request


class DesignService(Service):
    """Carries messages to the planner, and its decisions to the bus and the solver."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        topics = {"sensing": ("occupancy", "status"), "processing": ("interference",)}
        super().__init__(config, facilities, topics)
        self._planner = Planner(config)
        self._solver = SolverProcess(facilities.stack, config, self.counters)
        self._stack = facilities.stack
        self._policy: PolicyProcess | None = None
        self._accepted: _Answer | None = None
        self._announced: _Answer | str | None = None
        self._last_aired: _Answer | None = None
        self._report = DesignReport("", "")
        self._sensing_heard_at = self._sweep_ended = -math.inf
        self._also_protected: tuple[Protection, ...] = ()
        self._missed_sweeps = True
        self._origin: Origin = "unknown"
        self._seen = Occupancy(0.0, (), ())
        self._resolution_m: float | None = None
        self._resumption = ""
        self._muted_since: float | None = None
        self._step_began = self._renew_at = self._repeat_at = time.monotonic()
        self._ready_since = math.inf
        self.reconfigure(config)
        facilities.stack.callback(self._sign_off)
        share_a_core(config.bus.name)

    def sources(self) -> list[Socket | int]:
        return [
            *super().sources(),
            self._solver.socket,
            *([self._policy.socket] if self._policy else []),
        ]

    def step(self, now: float) -> float:
        self._step_began = now
        self._planner.guard.stop = str(self.mute) if self.mute else None
        # Every waiting sweep is heeded, and only then is one problem posed, from the newest.
        for message in self.subscriber.receive():
            self._take(message)
        if now - self._sensing_heard_at > self.config.planner.stale_s:
            self._planner.lose_sensing("no word from the sensing service")
        self._planner.tick(now)
        self._announce()
        if self._policy:
            self._policy.poll(now)
        for news in self._solver.poll(now):
            self._take_from_solver(news, now)
        self._announce()
        if self._solver.ready and (request := self._planner.next_request()):
            self._solver.submit(request, self.config.planner.ladder, now)
            self.counters["solves"] += 1
        self._renew(now)
        return self._renew_at

    def health(self, now: float) -> Health:
        if self._solver.ready and not (self._policy and self._policy.loading):
            self._ready_since = min(self._ready_since, now)
        if self._ready_since > now:
            return Health("starting", "loading the solver")
        if self._muted_since is None:
            limits = self._report.protected
            cost = coarse_resolution(self.config, limits, self._seen, self._resolution_m)
            return Health("ok", f"leasing {self._report.id}" + (f"; {cost}" if cost else ""))
        if self.mute:
            return Health("ok", str(self.mute))
        lasting = now - max(self._muted_since, self._ready_since) > _BRIEF_MUTE_S
        detail = f"muted: {self._report.reason}"
        if lasting and self._planner.senses:
            cost = covered_span(self.config, self._planner.guard.binding, self._seen)
            detail = f"{detail.rstrip('.')}. {cost}" if cost else detail
        return Health("degraded" if lasting else "ok", detail)

    def reconfigure(self, config: Config) -> None:
        if config.design.solver == "sdr":
            refuse_if_too_large(config)
        self.config = self._solver.config = config
        self._planner.reconfigure(config)
        if config.planner.policy and not self._policy:
            self._policy = PolicyProcess(self._stack, config, self._planner)
        if self._policy:
            self._policy.reconfigure(config)
        self.publisher.publish(Settings(dump_config(config, HOST_TABLES)))

    def _take(self, message: Received) -> None:
        body = message.body
        if message.service == "sensing":
            self._sensing_heard_at = max(self._sensing_heard_at, message.born)
        if isinstance(body, InterferenceReport):
            self._planner.hear(body.interferers, message.born)
        elif isinstance(body, OccupancyReport):
            self._take_occupancy(body, message.born, after_a_gap=message.missed != 0)

    def _take_occupancy(self, report: OccupancyReport, born: float, *, after_a_gap: bool) -> None:
        if report.outage:
            self._missed_sweeps = True
            self._planner.lose_sensing(f"sensing has no sweeps: {report.outage}")
            return
        self._sweep_ended, self._seen = born, report.occupancy
        if self._planner.glance(report.occupancy) and isinstance(self._announced, _Answer):
            self._announce()
        if report.origin != self._origin:
            self._origin, self._renew_at, after_a_gap = report.origin, -math.inf, True
        if after_a_gap:
            # Nothing was seen free in the meantime, so it counts toward no hold.
            self._planner.lose_sensing("sweeps were missed")
        missed = report.held if self._missed_sweeps or after_a_gap else ()
        self._missed_sweeps = False
        self._planner.observe(report.occupancy, born, report.interval_s, missed, report.origin)
        if self._policy:
            self._announce()
            self._policy.ask()

    def _take_from_solver(self, news: Solved | Failed | Assessed, now: float) -> None:
        if isinstance(news, Failed):
            self.counters["unsolved" if news.infeasible else "solver_errors"] += 1
            if news.own:
                self._planner.withdraw(news.reason)
            self._planner.fail(
                news.number, news.reason, now, infeasible=news.infeasible, retry=news.retry
            )
        elif isinstance(news, Assessed):
            self._announce()
            solved = self._announced.solved if isinstance(self._announced, _Answer) else None
            if solved and solved.finished and solved.number == news.number:
                self._resolution_m = news.quality.get("range_resolution_m")
                self.publisher.publish(Assessment(self._report.id, news.quality, news.bound_db))
        elif self._planner.offer(news.number, news.design, finished=news.finished):
            assert self._planner.made_for is not None
            self._accepted = _Answer(news, self._planner.made_for)

    def _announce(self) -> None:
        """Publish the planner's decision if it is not what was published last."""
        on_air = self._accepted if self._planner.on_air else None
        if on_air is not None:
            if on_air is not self._announced:
                self._transmit(on_air)
        elif self._planner.mute_reason != self._announced:
            self._mute(self._planner.mute_reason)

    def _transmit(self, answer: _Answer) -> None:
        solved, request, last = answer.solved, answer.request, self._last_aired
        array, design = request.scenario.array, self._planner.on_air
        assert design is not None
        resumes = answer is last
        # A design that waited for the operator tells nothing of how fast the node reacts.
        timed = not resumes and self._resumption != _RESUMED
        self._resumption, reason = "", self._resumption if resumes else request.reason
        self._publish(
            DesignReport(
                id=self._next_id(),
                reason=reason,
                pulse=Pulse(
                    design.waveforms, design.weights, array.carrier_hz, array.frequency_increment_hz
                ),
                protected=request.limits,
                finished=solved.finished,
                sinr_db=solved.sinr_db,
                solve_s=solved.seconds,
                reaction_s=time.monotonic() - request.sweep_ended if timed else None,
                relaxation=solved.relaxation,
            )
        )
        self.counters["designs"] += last is None or last.request is not request
        self._announced, self._last_aired, self._muted_since = answer, answer, None
        self._resolution_m = self._resolution_m if resumes else None
        log.info("design %s, %.2f dB: %s", self._report.id, solved.sinr_db, self._report.reason)

    def _mute(self, reason: str) -> None:
        now, was_on_air = time.monotonic(), isinstance(self._announced, _Answer)
        reacts = was_on_air and self._planner.senses and not self.mute
        reaction_s = now - self._sweep_ended if reacts else None
        self._publish(DesignReport(self._next_id(), reason, reaction_s=reaction_s))
        self._resumption = _RESUMED if self.mute else "sensing is back"
        self.counters["mutes"] += was_on_air
        self._announced, self._muted_since = reason, self._muted_since or now
        log.info("muted: %s", reason)

    def _next_id(self) -> str:
        return f"{self.publisher.sender}-{self.publisher.sequence('design') + 1}"

    def _publish(self, report: DesignReport) -> None:
        now = self._step_began
        self._report, self._renew_at, self._repeat_at = report, now, now + _REPEAT_S
        self.publisher.publish(report)
        if report.pulse is None:
            hand_over()
        self._renew(now)

    def _renew(self, now: float) -> None:
        lease = self._planner.guard.lease(self._report.id, now)
        if now >= self._renew_at or lease.also_protected != self._also_protected:
            self._renew_at = now + self.config.planner.lease_s / _RENEWALS_A_LEASE
            self._also_protected = lease.also_protected
            # Dated from when the sweeps were last read, in case this process was frozen since.
            self.publisher.publish(lease, now)
        if now >= self._repeat_at:
            # A subscriber whose queue was full has missed it, and stays silent until it comes.
            self._repeat_at = now + _REPEAT_S
            self.publisher.repeat("design")

    def _sign_off(self) -> None:
        self._planner.guard.design = None
        with suppress(zmq.ZMQError):
            self._publish(DesignReport(self._next_id(), "the design service has stopped"))
