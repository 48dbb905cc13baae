"""From the designs and leases on the bus to the samples that the guard lets a transmitter send."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from fdanode.config.schema import Config
from fdanode.errors import FdanodeError, InputError
from fdanode.model.pulse import Design
from fdanode.planning.guard import Outgoing, first_broken
from fdanode.planning.protection import Protection, overlooked, standing
from fdanode.protocol.gate import Gate, OnAir
from fdanode.units import spell_band

from ..bus.subscriber import Subscriber
from .service import Facilities

LEASE_TOPICS = {"design": ("design", "lease")}

Renderer = Callable[[str, Design, Sequence[Protection], Config], Outgoing]


class Clearance:
    """The radio's and the raw output's way to the guard.

    It renders each design in a thread, because predistortion takes longer than a mute may.
    """

    def __init__(
        self, config: Config, facilities: Facilities, subscriber: Subscriber, render: Renderer
    ) -> None:
        self.gate = Gate()
        self._subscriber, self._render = subscriber, render
        self._counters, self._waker = facilities.counters, facilities.waker
        self._thread = ThreadPoolExecutor(1, "pulse")
        facilities.stack.callback(self._thread.shutdown, wait=False, cancel_futures=True)
        self._job: Future[Outgoing] | None = None
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._config, self._design_id = config, ""
        self._outgoing: Outgoing | None = None
        self.refusal: str | None = None
        """Why the current design's samples cannot be sent."""

    def listen(self) -> None:
        """Take what has come from the design service."""
        disconnections = self._counters["disconnections"]
        for message in self._subscriber.receive():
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
