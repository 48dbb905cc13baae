"""A node as a listener sees it. The live view, the dashboard, the metrics and `status` share it."""

from collections import Counter
from dataclasses import dataclass

from fdanode.config.schema import Config
from fdanode.protocol.air import Air, AirWatch
from fdanode.protocol.echoes import DetectionReport, TrackReport
from fdanode.protocol.messages import Assessment, DesignReport, OccupancyReport, Status

from .places import CORE_SERVICES, SERVICES, is_present
from .subscriber import Received

VIEW_TOPICS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(SERVICES, ("status",)),
    "sensing": ("occupancy", "status"),
    "design": ("settings", "design", "lease", "assessment", "status"),
    "processing": ("detections", "tracks", "status"),
}

_SILENCE_S = 1.5


@dataclass(frozen=True)
class ServiceState:
    """A service's last word, or `silent` once that is old."""

    name: str
    state: str
    detail: str
    pid: int | None
    age_s: float | None
    stream_age_s: dict[str, float]
    counters: dict[str, int]


class NodeView(AirWatch):
    """The newest message of each kind."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, has_radio=is_present(config.bus, "radio"))
        self.occupancy: OccupancyReport | None = None
        self.detections: DetectionReport | None = None
        self.tracks = 0
        """How many are confirmed."""
        self._assessment: Assessment | None = None
        self._statuses: dict[str, tuple[Status, str, float]] = {}
        self._earlier: dict[str, Counter[str]] = {name: Counter() for name in SERVICES}

    def take(self, message: Received) -> None:
        body = message.body
        self.note(body, message.born)
        if isinstance(body, OccupancyReport):
            self.occupancy = body
        elif isinstance(body, DetectionReport):
            self.detections = body
        elif isinstance(body, TrackReport):
            self.tracks = len(body.tracks)
        elif isinstance(body, Assessment):
            self._assessment = body
        elif isinstance(body, Status):
            last = self._statuses.get(message.service)
            if last and last[1] != message.envelope.sender:
                self._earlier[message.service].update(last[0].counters)
            self._statuses[message.service] = body, message.envelope.sender, message.born

    @property
    def assessment(self) -> Assessment | None:
        """The figures of the newest design, if they have come."""
        report, figures = self.gate.report, self._assessment
        return figures if report and figures and figures.design_id == report.id else None

    def sent(self, air: Air) -> DesignReport | None:
        """Return the report of the design that `air` names, if it is the newest."""
        report = self.gate.report
        return report if report and report.id == air.design_id else None

    def services(self, now: float) -> list[ServiceState]:
        """Return the core services, a configured radio, and the others that were heard."""
        needed = (*CORE_SERVICES, "radio") if self.has_radio else CORE_SERVICES
        names = (name for name in SERVICES if name in needed or name in self._statuses)
        return [self.service(name, now) for name in names]

    def status(self, name: str) -> Status | None:
        """Return a service's last heartbeat, however old."""
        return self._statuses[name][0] if name in self._statuses else None

    def service(self, name: str, now: float) -> ServiceState:
        """Return one service, with its counters summed over its restarts."""
        if name not in self._statuses:
            return ServiceState(name, "silent", "not heard from", None, None, {}, {})
        status, _, born = self._statuses[name]
        age_s = max(now - born, 0)
        silent = age_s > _SILENCE_S
        return ServiceState(
            name,
            "silent" if silent else status.state,
            f"no heartbeat for {age_s:.0f} s" if silent else status.detail,
            status.pid,
            age_s,
            {topic: age + age_s for topic, age in status.stream_age_s.items()},
            dict(self._earlier[name] + Counter(status.counters)),
        )
