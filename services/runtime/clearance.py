"""From the designs and leases on the bus to the samples that the guard lets a transmitter send."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from fdanode.config.schema import Config
from fdanode.errors import FdanodeError, InputError
from fdanode.model.pulse import Design
from fdanode.planning.guard import Outgoing, first_broken
from fdanode.planning.protection import Protection, overlooked, standing
from fdanode.protocol.gate import Gate, OnAir
from fdanode.protocol.messages import OccupancyReport, Status
from fdanode.units import spell_band

from ..bus.places import CORE_SERVICES
from ..bus.subscriber import Subscriber
from .service import Facilities, Service

LEASE_TOPICS = {"design": ("design", "lease")}
_GONE_S = 2.0

Renderer = Callable[[str, Design, Sequence[Protection], Config], Outgoing]


class Clearance:
    """The radio's and the raw output's way to the guard.

    It renders each design in a thread, because predistortion takes longer than a mute may.
    """

    def __init__(
        self, service: Service, facilities: Facilities, render: Renderer, peer: str
    ) -> None:
        """`service` subscribes to `LEASE_TOPICS`. `peer` names the node's other transmitter."""
        self.gate = Gate()
        self.floor: str | None = None
        """Where the sensor's noise floor comes from, once sensing has said."""
        self._service, self._render = service, render
        heartbeats = dict.fromkeys((*CORE_SERVICES, peer), ("status",))
        topics = {**heartbeats, "sensing": ("status", "occupancy")}
        self._others = Subscriber(facilities.stack, service.config.bus, topics)
        self._refusals: dict[str, tuple[str, float]] = {}
        self._counters, self._waker = facilities.counters, facilities.waker
        self._thread = ThreadPoolExecutor(1, "pulse")
        facilities.stack.callback(self._thread.shutdown, wait=False, cancel_futures=True)
        self._job: Future[Outgoing] | None = None
        self.reconfigure(service.config)

    def reconfigure(self, config: Config) -> None:
        self._config, self._design_id = config, ""
        self._outgoing: Outgoing | None = None
        self.refusal: str | None = None
        """Why the current design's samples cannot be sent."""
        # A service that has gone since it refused could never take its refusal back.
        recent = time.monotonic() - _GONE_S
        self._refusals = {name: last for name, last in self._refusals.items() if last[1] > recent}

    @property
    def refused_reload(self) -> str | None:
        """Why a reload was refused, here or elsewhere. Its settings may have asked for silence."""
        others = (f"{reason} ({name})" for name, (reason, _) in self._refusals.items())
        reason = self._service.refusal or next(others, None)
        return reason and f"silent until a good reload, since the last was refused: {reason}"

    def listen(self) -> None:
        """Take what has come from the other services, and the operator's switch."""
        for message in self._others.receive():
            if isinstance(body := message.body, OccupancyReport) and not body.outage:
                self.floor = body.floor
            elif isinstance(body, Status) and body.reload.refusal:
                self._refusals[message.service] = body.reload.refusal, message.born
            elif isinstance(body, Status):
                self._refusals.pop(message.service, None)
        self.gate.stop = str(self._service.mute) if self._service.mute else self.refused_reload
        disconnections = self._counters["disconnections"]
        for message in self._service.subscriber.receive():
            self.gate.take(message.body, message.born)
        if self._counters["disconnections"] > disconnections:
            # No mute can come now, so waiting for the lease would only prolong an exposure.
            self.gate.end_lease()

    def cleared(self, until: float) -> Outgoing | None:
        """Return the samples that may be on air from now until that time."""
        on_air = self.gate.current(until, self._config.array)
        if on_air is None:
            return None
        if on_air.id != self._design_id:
            self._start(on_air, ())
        elif self._job and self._job.done():
            self._collect(self._job)
        if self._outgoing and self.gate.refusal(self._outgoing, until):
            # The design spares a newer band, but these samples were not made to.
            self._start(on_air, self.gate.lease.also_protected)
        elif self.refusal and not set(self._also) <= set(self.gate.lease.also_protected):
            self._start(on_air, ())
        return self._outgoing

    def _start(self, on_air: OnAir, also: Sequence[Protection]) -> None:
        if self._job:
            self._job.cancel()
        assert self.gate.report is not None
        self._design_id, self._also = on_air.id, also
        self._outgoing = self.refusal = None
        bands = [*self.gate.report.protected, *also]
        self._job = self._thread.submit(self._make, on_air, bands, self._config)
        self._job.add_done_callback(lambda _: self._waker.wake())

    def _make(self, on_air: OnAir, bands: list[Protection], config: Config) -> Outgoing:
        own = overlooked(bands, standing(config))
        if broken := first_broken(on_air.design, config.array, own):
            raise InputError(
                f"it breaks {spell_band(broken.low_hz, broken.high_hz)}, which is among this "
                "host's [[protected_bands]]. Give the design service that row too."
            )
        return self._render(on_air.id, on_air.design, bands + own, config)

    def _collect(self, job: Future[Outgoing]) -> None:
        self._job = None
        try:
            self._outgoing = job.result()
            self.refusal = self._outgoing.fault(self._also)
        except (FdanodeError, ValueError) as error:
            self.refusal = str(error)
        if self.refusal:
            self._outgoing = None
            self._counters["refused_designs"] += 1
