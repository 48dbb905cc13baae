"""The processing service: blocks in, detections, tracks and measured interference out."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.pipeline.cores import in_order
from fdanode.pipeline.search import Searched
from fdanode.pipeline.stream import Pipeline
from fdanode.pipeline.values import Picture
from fdanode.processing.values import Block, Survey
from fdanode.protocol.echoes import DetectionReport, InterferenceReport, Snapshots, TrackReport
from fdanode.protocol.gate import Gate
from fdanode.protocol.messages import DesignReport, OccupancyReport
from fdanode.sources.blocks import PUBLISHER_OF, Inbox, check_source, fixed_design, open_blocks
from fdanode.tracking.tracker import Tracker

from ..bus.subscriber import Received
from ..runtime.pump import Pump
from ..runtime.service import Facilities, Health, Service
from .surveys import Surveys

_COMPLAINT_S = 2.0
_STUCK_S = 60.0


@dataclass(frozen=True)
class _Concluded:
    searched: Searched
    picture: Picture
    survey: Callable[[], Survey | None]


@dataclass(frozen=True)
class _Refused:
    reason: str


class _Warm:
    """The processor is compiled and the source is open."""


_Output = _Warm | _Concluded | _Refused


def _or_refused(search: Callable[[Block], Searched], block: Block) -> Searched | _Refused:
    try:
        return search(block)
    except InputError as error:
        return _Refused(str(error))


class ProcessingService(Service):
    """Searches blocks on every core. Each pulse of a block keeps the design that it sent."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        topics: dict[str, tuple[str, ...]] = {
            "design": ("design", "lease"),
            "sensing": ("occupancy",),
        }
        if config.bus.digitiser.address:
            topics["digitiser"] = ("snapshots",)
        self._hears_radio = PUBLISHER_OF.get(config.processing.source) == "radio"
        if self._hears_radio:
            topics["radio"] = ("snapshots",)
        super().__init__(config, facilities, topics)
        self._waker = facilities.waker
        self._gate, self._inbox = Gate(), Inbox()
        self._warm = False
        self._track_ids = itertools.count(1)
        self._complaint, self._complained_at = "", -math.inf
        self._last: tuple[Picture, float] | None = None
        self._progress_at = time.monotonic()
        self._open(config)
        facilities.stack.callback(self._close)

    def step(self, now: float) -> float:
        for message in self.subscriber.receive():
            self._take(message, now)
        before, on_air = self._inbox.on_air, self._gate.current(now, self.config.array)
        self._inbox.on_air = on_air
        if on_air and (before is None or before.id != on_air.id):
            self._inbox.changed.set()
        if on_air is None and self.config.processing.source == "simulation":
            self._progress_at = now
        if output := self._peek():
            self._publish(output, now)
            self._pump.advance()
        if surveyed := self._surveys.take():
            survey, origin = surveyed
            self.publisher.publish(InterferenceReport(survey.interferers, origin))
            self.publisher.publish(survey)
        return math.inf

    def health(self, now: float) -> Health:
        health = self._health(now)
        origin = self._last[0].origin if self._last else self.config.processing.source
        if origin != "simulation":
            return health
        return replace(health, detail=f"simulated echoes: {health.detail}")

    def _health(self, now: float) -> Health:
        settings = self.config.processing
        if not self._warm:
            return Health("starting", "loading the processor")
        if self._pump.finished:
            return Health("finished", "the recording has ended")
        idle_s = now - self._progress_at - settings.block_interval_s
        # A restart cannot help a digitiser that sends nothing.
        has_work = settings.source not in PUBLISHER_OF or bool(self._inbox.blocks)
        stuck = has_work and idle_s > _STUCK_S
        if now - self._complained_at < _COMPLAINT_S:
            return Health("degraded", self._complaint, stuck)
        if self._inbox.on_air is None and settings.source != "recording":
            return Health("ok", f"idle: {self._gate.mute_reason(now, self.config.array)}")
        if idle_s > _COMPLAINT_S:
            return Health("degraded", f"no block for {now - self._progress_at:.0f} s", stuck)
        if self._last is None:
            return Health("ok", "waiting for the first block")
        last, seconds = self._last
        found = f"{len(last.detections)} detections in {seconds * 1e3:.1f} ms"
        return Health("ok", f"{found}, {len(last.tracks)} tracks")

    def reconfigure(self, config: Config) -> None:
        # A restart would retune a radio, so a new calibration under the old name is taken too.
        if config != self.config or config.processing.calibration_path:
            if PUBLISHER_OF.get(config.processing.source) == "radio" and not self._hears_radio:
                raise InputError('A change to processing.source = "radio" needs a restart.')
            check_source(config)
            self.fallback = self.fallback or self.config
            self._close()
            self._open(config)

    def _open(self, config: Config) -> None:
        self.config, self._fixed_design = config, fixed_design(config)
        self._publisher_of_blocks = PUBLISHER_OF.get(config.processing.source)
        self._inbox.on_air, self._last = None, None
        self._surveys = Surveys(self._waker)
        self._pump = Pump(lambda stop: self._compute(config, stop), self._waker, "processor")

    def _close(self) -> None:
        self._inbox.changed.set()
        self._pump.close()
        self._surveys.close()

    def _compute(self, config: Config, stop: threading.Event) -> Iterator[_Output]:
        pipeline = Pipeline(config, Tracker(config, self._track_ids))
        search = pipeline.searcher.search
        work = search if config.processing.source == "recording" else partial(_or_refused, search)
        blocks = open_blocks(config, self._inbox, stop)
        pipeline.warm_up()
        yield _Warm()
        for found in in_order(work, blocks):
            if isinstance(found, _Refused):
                yield found
            else:
                yield _Concluded(
                    found, pipeline.conclude(found), partial(pipeline.searcher.survey, found)
                )

    def _peek(self) -> _Output | None:
        try:
            return self._pump.peek()
        except InputError as error:
            self._open(self.fall_back(error))
            return None

    def _take(self, message: Received, now: float) -> None:
        body, inbox = message.body, self._inbox
        self._gate.take(body, message.born)
        if isinstance(body, DesignReport) and body.pulse:
            inbox.remember(body.id, body.pulse, body.protected)
        elif isinstance(body, OccupancyReport) and not body.outage:
            inbox.occupancy, inbox.occupancy_born = body.occupancy, message.born
        elif isinstance(body, Snapshots) and message.service == self._publisher_of_blocks:
            self._take_block(body, message, now)

    def _take_block(self, snapshots: Snapshots, message: Received, now: float) -> None:
        block, unknown = self._inbox.match(snapshots, self.config.array, self._fixed_design)
        refused = bool(unknown) and not block.designs
        pushed_out = not refused and self._inbox.put(block)
        if lost := (message.missed or 0) + pushed_out:
            self.counters["dropped_blocks"] += lost
            self._complain(
                f"cannot keep up with the {message.service}, and drops whole blocks", now
            )
        if unknown:
            self.counters["refused_blocks" if refused else "partial_blocks"] += 1
            self._complain(f"a block names an unknown design, {unknown[0][:40]!r}", now)

    def _publish(self, output: _Output, now: float) -> None:
        self._progress_at = now
        if isinstance(output, _Warm):
            self._warm = True
        elif isinstance(output, _Refused):
            self.counters["refused_blocks"] += 1
            self._complain(output.reason, now)
        else:
            self._publish_block(output, now)
            self._surveys.offer(output.survey, output.picture.origin, now)

    def _publish_block(self, output: _Concluded, now: float) -> None:
        picture, seconds = output.picture, output.searched.seconds
        self._last, self.fallback = (picture, seconds), None
        report = DetectionReport(
            design_id=picture.design_id,
            time_s=picture.time_s,
            detections=picture.detections,
            process_s=seconds,
            warnings=picture.warnings,
            left_out_share=picture.left_out_share,
            sensitivity_loss_db=picture.sensitivity_loss_db,
            origin=picture.origin,
        )
        self.publisher.publish(report)
        self.publisher.publish(TrackReport(picture.time_s, picture.tracks, picture.origin))
        if self.publisher.wanted(Snapshots):
            self.publisher.publish(Snapshots.of_block(output.searched.block))
        self.counters["blocks"] += 1
        self.counters["detections"] += len(picture.detections)
        self.counters["blinded_blocks"] += picture.blinded
        if picture.warnings:
            self.counters["faulty_blocks"] += 1
            self._complain("; ".join(picture.warnings), now)

    def _complain(self, complaint: str, now: float) -> None:
        self._complaint, self._complained_at = complaint, now
