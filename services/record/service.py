"""The recorder: the bus to rotating MCAP files."""

import math
from pathlib import Path

from fdanode.config.schema import Config
from fdanode.errors import InputError, readable
from fdanode.formats.recorder import Recorder

from ..runtime.service import Facilities, Health, Service

_FLUSH_S = 0.5
_RETRY_S = 1.0
_SILENCE_S = 2.0


class RecordService(Service):
    """Keeps going on a full disk: it says so, counts what is lost and tries again."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        settings = config.record
        if settings.directory is None:
            raise InputError("There is nowhere to record to. Set record.directory, or pass --out.")
        try:
            Path(settings.directory).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{settings.directory}: cannot record there: {error.strerror}. "
                "Choose a writable folder."
            ) from error
        blocks = ("snapshots",) if settings.snapshots else ()
        topics = {
            "design": ("settings", "design", "lease", "assessment", "status"),
            "radio": ("emission", "status"),
            "sensing": ("sweep", "occupancy", "status"),
            "processing": ("detections", "tracks", "interference", "status", *blocks),
        }
        super().__init__(config, facilities, topics)
        self._recorder = Recorder(
            Path(settings.directory), settings.file_mb * 1e6, settings.total_mb * 1e6
        )
        self._place = readable(settings.directory)
        self._fault: str | None = None
        self._flush_at = self._retry_at = self._heard_at = -math.inf
        facilities.stack.callback(self._close)

    def step(self, now: float) -> float:
        for message in self.subscriber.receive():
            self._heard_at = now
            if now < self._retry_at:
                self._recorder.remember(message.topic, message.data)
                continue
            try:
                self._recorder.write(message.topic, message.data)
            except OSError as error:
                self._fail(error, now)
        if now >= self._flush_at:
            self._flush_at = now + _FLUSH_S
            try:
                self._recorder.flush()
            except OSError as error:
                self._fail(error, now)
            if self._recorder.path:
                self._fault = None
            self._count()
        return self._flush_at

    def health(self, now: float) -> Health:
        if self._fault:
            return Health("degraded", self._fault)
        if now - self._heard_at > _SILENCE_S:
            return Health("ok", "waiting for the node")
        lacking = self.config.record.snapshots and not self.counters["snapshots"]
        note = ", but no snapshots have come yet" if lacking else ""
        return Health("ok", f"recording to {self._place}{note}")

    def _fail(self, error: OSError, now: float) -> None:
        self._recorder.abandon()
        self.counters["write_errors"] += 1
        self._retry_at = now + _RETRY_S
        self._fault = f"cannot write to {self._place}: {error.strerror or error}"

    def _count(self) -> None:
        self.counters["messages"] = self._recorder.written.total()
        self.counters["snapshots"] = self._recorder.written["snapshots"]
        self.counters["unwritten"] = self._recorder.unwritten

    def _close(self) -> None:
        try:
            self._recorder.close()
        except OSError as error:
            self._fail(error, 0.0)
        self._count()
