"""The sensing service: sweeps in, occupancy out."""

import math
import os
import stat
import statistics
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.formats.floor import open_detector
from fdanode.model.pulse import Design
from fdanode.planning.hold import Hold
from fdanode.planning.protection import Held
from fdanode.protocol.gate import Gate
from fdanode.protocol.messages import OccupancyReport
from fdanode.sensing.detector import FLOOR_ROSE, Detector
from fdanode.sensing.values import Occupancy, Outage, Span, Sweep
from fdanode.sources.sweeps import is_paced, open_source

from ..runtime.priority import hand_over, share_a_core, use_any_core
from ..runtime.pump import Pump
from ..runtime.service import Facilities, Health, Service
from .freshness import OTHER_CLOCK, Fresh, Freshness
from .state import State, StateFile

_LAST_SWEEP_S = 2.0
_STUCK_S = 30.0
_SAVE_S = 2.0
_TIMER_S = 0.001


@dataclass(frozen=True)
class _Arrival:
    """A sweep or an outage, with when it came and, in a file, the time until the next."""

    found: Sweep | Outage
    came: float
    gap_s: float | None = None


def _is_live(config: Config) -> bool:
    """A pipe is live unless a speed is set: holding a live sweep back would hide an emitter."""
    sensing = config.sensing
    if sensing.source == "log" and sensing.log.path == "-":
        return "speed" not in sensing.model_fields_set and not stat.S_ISREG(os.fstat(0).st_mode)
    return is_paced(config)


def _source_settings(config: Config) -> tuple[object, ...]:
    """Return what the source depends on. A log must not be opened again without need."""
    if config.sensing.source == "log":
        return config.sensing.log, config.sensing.speed, _is_live(config)
    own_pulses = (config.waveform.samples, config.processing.pulse_interval_s)
    return config.sensing, config.array, config.scene, own_pulses


class SensingService(Service):
    """Releases each sweep at its time, and publishes what the detector finds in it."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        super().__init__(config, facilities, {"design": ("design", "lease")})
        self._waker = facilities.waker
        self._gate = Gate()
        self._on_air: Design | None = None
        self._file = StateFile(facilities.stack, config.bus, self.counters)
        self._report: OccupancyReport | None = None
        self._save_at = -math.inf
        self._pump: Pump[_Arrival]
        self._detector: Detector
        self._ended: bool
        self._live = _is_live(config)
        self._recall(config, self._file.state if self._live else State())
        self._open()
        facilities.stack.callback(lambda: self._pump.close())
        facilities.stack.callback(self._save)
        share_a_core(config.bus.name)

    def step(self, now: float) -> float:
        due = math.inf
        try:
            if (arrival := self._pump.peek()) is not None:
                due = self._take(arrival, now)
        except InputError as error:
            self._apply(self.fall_back(error), reopen=True)
            return now
        for message in self.subscriber.receive():
            self._gate.take(message.body, message.born)
        current = self._gate.current(now, self.config.array)
        self._on_air = current.design if current else None
        if arrival is not None and due <= now:
            self.fallback, self._heard_at, due = None, now, math.inf
            self._pump.advance()
        elif self._withheld:
            if now < self._withheld[1].usable_at:
                return self._withheld[1].usable_at
            self._publish(*self._withheld)
        elif self._pump.finished and not self._ended and now >= self._next_due:
            self._ended = True
            self._publish_outage("the log has ended")
        if now >= self._save_at:
            self._save_at = now + _SAVE_S
            self._save()
        return due

    def health(self, now: float) -> Health:
        report, is_log = self._report, self.config.sensing.source == "log"
        if self._ended:
            return Health("finished", "the log has ended")
        overdue_s = now - max(self._heard_at, self._next_due)
        # A restart cannot help a pipe or a file that nobody writes to.
        stuck = overdue_s > _STUCK_S and not is_log
        if report is None:
            return Health("degraded" if self._live else "starting", "no sweep yet", stuck)
        if report.outage:
            return Health("degraded", report.outage, stuck)
        if overdue_s > self._lateness_s(report):
            return Health("degraded", f"no sweep for {now - self._heard_at:.0f} s", stuck)
        notes = [f"{len(report.bands)} occupied bands ({report.origin})", *report.warnings]
        if self._live and FLOOR_ROSE in report.warnings:
            notes.append(f"To start afresh, stop sensing and delete {self._file.path}.")
        return Health("ok", "; ".join(notes))

    def reconfigure(self, config: Config) -> None:
        old = self.config
        self._apply(config, reopen=_source_settings(old) != _source_settings(config))
        if old.sensing != config.sensing or _source_settings(old) != _source_settings(config):
            self.fallback = self.fallback or old

    def _apply(self, config: Config, *, reopen: bool) -> None:
        """Take settings. What was learnt is kept, but real and made-up spectra never mix."""
        self._save()
        live = _is_live(config)
        if live != self._live:
            self._recall(config, self._file.state if live else State())
        elif config.sensing != self.config.sensing:
            self._detector = open_detector(config.sensing, self._detector.memory())
        self.config, self._live = config, live
        if reopen:
            self._pump.close()
            self._open()

    def _recall(self, config: Config, state: State) -> None:
        self._detector = open_detector(config.sensing, state.memory)
        self._hold = Hold()
        self._hold.adopt(state.held)
        self._kept: list[Held] | None = None
        """What was held when old sweeps began to come, which those must not release."""

    def _save(self) -> None:
        if self._live:
            self._file.save(State(self._detector.memory(), tuple(self._held())))

    def _held(self) -> list[Held]:
        return list(dict.fromkeys([*self._hold.held, *(self._kept or ())]))

    def _open(self) -> None:
        config = self.config
        self._freshness = Freshness()
        self._withheld: tuple[OccupancyReport, Fresh] | None = None
        self._started: float | None = None
        self._last_time_s: float | None = None
        self._gaps_s: deque[float] = deque(maxlen=5)
        self._heard_at = self._next_due = time.monotonic()
        self._ended = False
        self._hold.restart_clock()
        self._pump = Pump(lambda stop: self._arrivals(config, stop), self._waker, "source")

    def _arrivals(self, config: Config, stop: threading.Event) -> Iterator[_Arrival]:
        use_any_core()
        source = open_source(config, on_air=lambda: self._on_air, stop=stop, counters=self.counters)
        if self._live or config.sensing.source != "log":
            for found in source:
                yield _Arrival(found, time.monotonic())
                if not self._live:
                    # Simulating the next sweep at once would take a core from the reaction.
                    stop.wait(min(config.sensing.sweep_interval_s / config.sensing.speed / 2, 0.1))
            return
        # Reading a file one sweep ahead tells how long each sweep has to last.
        waiting = next(source, None)
        while waiting is not None:
            found, waiting = waiting, next(source, None)
            if isinstance(found, Sweep) and isinstance(waiting, Sweep):
                yield _Arrival(found, time.monotonic(), waiting.time_s - found.time_s)
            else:
                yield _Arrival(found, time.monotonic())

    def _take(self, arrival: _Arrival, now: float) -> float:
        """Deal with a sweep or an outage if it is due, and return when it is."""
        if isinstance(arrival.found, Outage):
            self.counters["outages"] += 1
            self._hold.restart_clock()
            self._publish_outage(arrival.found.reason)
            return now
        due = self._due(arrival.found, arrival.came)
        if not self._live and due > now:
            # The loop's own wait is in whole milliseconds, which would make the sweep late.
            if due - now > 2 * _TIMER_S:
                return due - 2 * _TIMER_S + 1e-6
            time.sleep(due - now)
        self._sense(arrival.found, arrival.gap_s, max(due, arrival.came))
        return now

    def _due(self, sweep: Sweep, came: float) -> float:
        if self._live:
            return came
        offset = sweep.time_s / self.config.sensing.speed
        # After a stall the replay goes on from where it was, and does not race to catch up.
        if self._started is None or came > self._started + offset + 1:
            self._started = came - offset
        return self._started + offset

    def _interval_s(self, sweep: Sweep, gap_s: float | None) -> float:
        if self._last_time_s is not None:
            self._gaps_s.append(sweep.time_s - self._last_time_s)
        self._last_time_s = sweep.time_s
        speed = 1 if self._live else self.config.sensing.speed
        if gap_s is not None:
            return gap_s / speed
        gaps_s = self._gaps_s or [0]
        # A logger that has just become faster is not trusted for its old interval.
        usual_s = min(statistics.median_low(gaps_s), 2 * gaps_s[-1] + 1) / speed
        is_last = not self._live and self.config.sensing.source == "log"
        return max(usual_s, _LAST_SWEEP_S) if is_last else usual_s

    def _lateness_s(self, report: OccupancyReport) -> float:
        return max(self.config.planner.stale_s, report.interval_s / 2)

    def _judge(self, sweep: Sweep, ended: float, interval_s: float) -> Fresh | str:
        if self.config.sensing.source != "log":
            return Fresh("live" if self._live else "simulation", ended)
        if not self._live:
            return Fresh("replay", ended)
        unix_time_s = time.time() - (time.monotonic() - ended)
        stale_s = self.config.planner.stale_s
        return self._freshness.judge(sweep, ended, unix_time_s, interval_s, stale_s)

    def _sense(self, sweep: Sweep, gap_s: float | None, ended: float) -> None:
        """Publish a sweep's bands, and only then do the bookkeeping."""
        try:
            occupancy = self._detector.detect(sweep)
        except InputError as error:
            if self.fallback or not (self._live and self.counters["sweeps"]):
                raise
            self._hold.restart_clock()
            self._publish_outage(str(error))
            return
        interval_s = self._interval_s(sweep, gap_s)
        fresh, self._withheld = self._judge(sweep, ended, interval_s), None
        if isinstance(fresh, Fresh) and fresh.usable_at <= ended:
            if self._report and ended > self._next_due + self._lateness_s(self._report):
                self._hold.restart_clock()
            self._hold.adopt(self._kept or ())
            self._kept = None
            self._publish(self._describe(occupancy, interval_s, fresh), fresh)
        else:
            self._kept = self._hold.held if self._kept is None else self._kept
            if isinstance(fresh, Fresh):
                self._withheld = self._describe(occupancy, interval_s, fresh), fresh
            self.counters["old_sweeps"] += isinstance(fresh, str)
            reason = fresh if isinstance(fresh, str) else "catching up with the log"
            if self._report is None or self._report.outage != reason:
                self._publish_outage(reason)
        if isinstance(fresh, Fresh) and self.publisher.wanted(Sweep):
            self.publisher.publish(sweep, fresh.ended)
        span = Span(*self.config.array.span_hz)
        if self._hold.update(occupancy, span, self.config.planner) and self._kept is None:
            self._save_at = -math.inf
        self.counters["sweeps"] += 1

    def _describe(self, occupancy: Occupancy, interval_s: float, fresh: Fresh) -> OccupancyReport:
        present = {Held(band.low_hz, band.high_hz) for band in occupancy.bands}
        return OccupancyReport(
            time_s=occupancy.time_s,
            bands=occupancy.bands,
            observed=occupancy.observed,
            interval_s=interval_s,
            held=tuple(band for band in self._held() if band not in present),
            warnings=occupancy.warnings + (OTHER_CLOCK,) * (fresh.origin == "unknown"),
            origin=fresh.origin,
            floor=occupancy.floor,
        )

    def _publish(self, report: OccupancyReport, fresh: Fresh) -> None:
        self.publisher.publish(report, fresh.ended)
        hand_over()
        self._report, self._withheld = report, None
        self._next_due = fresh.ended + report.interval_s

    def _publish_outage(self, reason: str) -> None:
        self._report = OccupancyReport(self._last_time_s or 0.0, (), (), 0.0, outage=reason)
        self.publisher.publish(self._report)
