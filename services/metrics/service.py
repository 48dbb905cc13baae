"""The Prometheus exporter: a listener on the bus like any other."""

import math
import threading
import time
from collections.abc import Iterator
from typing import get_args

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fdanode.config.schema import Config
from fdanode.protocol.air import AirState
from fdanode.protocol.messages import DesignReport

from ..bus.view import VIEW_TOPICS, NodeView
from ..runtime.listening import listen, serve_http, url_of
from ..runtime.service import Facilities, Health, Service

_BUCKETS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 20, 100)
_ALWAYS_COUNTED = ("dropped", "malformed")


class MetricsService(Service, Collector):
    """Serves `/metrics`."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        super().__init__(config, facilities, VIEW_TOPICS)
        self._view, self._lock = NodeView(config), threading.Lock()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        self._reaction = Histogram(
            "fdanode_reaction_seconds",
            "From a sweep's end to a mute, a first compliant design or the finished one",
            ["stage"],
            buckets=_BUCKETS_S,
            registry=self._registry,
        )
        self._solve = Histogram(
            "fdanode_solve_seconds",
            "The solver's time for each finished design",
            buckets=_BUCKETS_S,
            registry=self._registry,
        )
        listener = listen(config, "metrics")
        self._url = f"{url_of(listener)}metrics"
        serve_http(facilities.stack, listener, {"/metrics": self._page})

    def step(self, now: float) -> float:
        with self._lock:
            for message in self.subscriber.receive():
                self._view.take(message)
                report = message.body
                if isinstance(report, DesignReport) and report.reaction_s is not None:
                    stage = "finished" if report.finished else "first"
                    self._reaction.labels(stage if report.pulse else "mute").observe(
                        report.reaction_s
                    )
                    if report.finished and report.solve_s is not None:
                        self._solve.observe(report.solve_s)
        return math.inf

    def health(self, now: float) -> Health:
        return Health("ok", self._url)

    def collect(self) -> Iterator[Metric]:
        view, now = self._view, time.monotonic()
        air = view.air(now)
        states = GaugeMetricFamily("fdanode_air", "1 for the state of the air", labels=["state"])
        for state in get_args(AirState):
            states.add_metric([state], state == air.state)
        yield states
        muted = math.nan if view.has_radio and air.state == "unknown" else not air.sending
        yield GaugeMetricFamily("fdanode_muted", "1 while nothing is sent", muted)
        yield GaugeMetricFamily("fdanode_operator_muted", "1 from mute to resume", bool(air.mute))
        yield GaugeMetricFamily("fdanode_echoes_simulated", "1 if they are", air.simulated)
        if (report := view.sent(air)) and report.sinr_db is not None:
            yield GaugeMetricFamily("fdanode_sinr_db", "The design's SINR", report.sinr_db)
        if view.occupancy and not view.occupancy.outage:
            bands = len(view.occupancy.bands)
            yield GaugeMetricFamily("fdanode_occupied_bands", "Bands in the last sweep", bands)
        healthy = GaugeMetricFamily("fdanode_healthy", "1 while it is ok", labels=["service"])
        ages = GaugeMetricFamily(
            "fdanode_stream_age_seconds", "Time since the last news", labels=["service", "topic"]
        )
        events = CounterMetricFamily(
            "fdanode_events", "Work done, drops and faults", labels=["service", "event"]
        )
        for service in view.services(now):
            healthy.add_metric([service.name], service.state == "ok")
            for topic, age_s in service.stream_age_s.items():
                ages.add_metric([service.name, topic], age_s)
            for event, count in (dict.fromkeys(_ALWAYS_COUNTED, 0) | service.counters).items():
                events.add_metric([service.name, event], count)
        yield from (healthy, ages, events)

    def _page(self) -> tuple[str, bytes]:
        with self._lock:
            return CONTENT_TYPE_LATEST, generate_latest(self._registry)
