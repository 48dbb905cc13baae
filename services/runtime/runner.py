"""The one loop that runs every service, with its signals, heartbeat, watchdog and clean-up."""

import gc
import logging
import math
import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress

from fdanode.config.load import parse_config
from fdanode.config.schema import HOST_TABLES, Config
from fdanode.errors import FdanodeError, InputError
from fdanode.protocol.messages import Order, ReloadReport, Status

from ..bus.places import STATE_VARIABLE, make_state_directory, remove_if_empty
from ..bus.publisher import Publisher
from ..bus.subscriber import wait_for
from ..bus.switch_file import Switch
from ..terminal.console import configure_logging
from .notify import Notifier
from .offer import read_offer
from .priority import take_priority
from .service import Facilities, Health, Service
from .signals import Signals, die_with_parent

log = logging.getLogger(__name__)

HEARTBEAT_S = 0.1


def serve(
    name: str,
    make: Callable[[Config, Facilities], Service],
    load: Callable[[], Config],
    duration_s: float | None = None,
    *,
    guest: bool = False,
) -> Counter[str]:
    """Run a service until it is told to stop, and return its counters.

    A guest only listens to a node, and takes no place in it.
    """
    configure_logging(name)
    take_priority(name)
    die_with_parent()
    # A thread that computes must hand the interpreter to the loop within a fraction of a reaction.
    sys.setswitchinterval(0.0005)
    counters: Counter[str] = Counter()
    with ExitStack() as stack:
        signals, notifier = Signals(stack), Notifier(stack)
        config = load()
        if not guest:
            config.require_pulse_fits()
            stack.callback(remove_if_empty, config.bus)
            if STATE_VARIABLE in os.environ:
                # Made now, it lets the whole group store a mute while the service is frozen.
                with suppress(FdanodeError):
                    make_state_directory(config.bus)
        publisher = Publisher(stack, config.bus, None if guest else name, counters)
        service = make(config, Facilities(stack, publisher, counters, signals.waker))
        end = time.monotonic() + (math.inf if duration_s is None else duration_s)
        _Loop(name, service, load, signals, notifier).run(end)
    return counters


def reloaded(old: Config, new: Config) -> Config:
    """Return the new settings, less those that only a restart can change."""
    new.require_pulse_fits()
    for table in HOST_TABLES:
        if getattr(new, table) != getattr(old, table):
            log.warning("[%s] changed, and takes effect at the next restart", table)
            new = new.replace(**{table: getattr(old, table)})
    return new


class _Loop:
    def __init__(
        self,
        name: str,
        service: Service,
        load: Callable[[], Config],
        signals: Signals,
        notifier: Notifier,
    ) -> None:
        self._name, self._service, self._load = name, service, load
        self._signals, self._notifier = signals, notifier
        self._health = Health("starting", "")
        self._ready = False
        self._switch = Switch(service.config.bus)
        self._offer = 0

    def run(self, end: float) -> None:
        service, next_beat = self._service, 0.0
        if read_offer():
            self._reload()
        while not self._signals.stop and time.monotonic() < end:
            if self._signals.take_reload():
                self._reload()
                next_beat = 0.0
            # The time is read first, so that a freeze here cannot date an old switch as new.
            now = time.monotonic()
            if (mute := self._switch.read()) != service.mute:
                log.info("%s", mute or "the operator's mute is lifted")
                service.mute, next_beat = mute, 0.0
            due = service.step(now)
            for order in service.publisher.welcome():
                self._obey(order)
                due = now
            if (now := time.monotonic()) >= next_beat:
                self._beat(now)
                next_beat = now + HEARTBEAT_S
            sources = [*service.sources(), service.publisher.socket, self._signals.waker.fileno()]
            wait_for(sources, min(due, next_beat, end) - time.monotonic())
        self._notifier.stopping()
        self._publish(Health("stopped", "it was told to stop"), time.monotonic())

    def _obey(self, order: Order) -> None:
        if order.mute:
            self._switch.set(order.mute)
        elif order.lifts:
            self._switch.lift(order.lifts)

    def _beat(self, now: float) -> None:
        health = self._service.health(now)
        if health.state != self._health.state:
            level = logging.WARNING if health.state == "degraded" else logging.INFO
            log.log(level, "%s: %s", health.state, health.detail)
        self._health = health
        self._publish(health, now)
        self._notifier.status(f"{health.state}: {health.detail}")
        if not self._ready and health.state != "starting":
            self._ready = True
            # What start-up made lives for good; scanning it again would stall a reaction.
            gc.freeze()
            self._notifier.ready()
        if not health.stuck:
            self._notifier.progress()

    def _publish(self, health: Health, now: float) -> None:
        service, publisher = self._service, self._service.publisher
        status = Status(
            service=self._name,
            pid=os.getpid(),
            state=health.state,
            detail=health.detail,
            counters=dict(service.counters),
            stream_age_s=publisher.ages(now),
            air=health.air,
            mute=service.mute,
            switch_fault=self._switch.fault,
            reload=ReloadReport(self._offer, service.fallback is not None, service.refusal),
        )
        publisher.publish(status)

    def _reload(self) -> None:
        if self._ready:
            self._notifier.reloading()
        service, offer = self._service, read_offer()
        self._offer = offer.number if offer else self._offer
        try:
            config = (
                parse_config(offer.toml, "the new settings", named=True) if offer else self._load()
            )
            service.reconfigure(reloaded(service.config, config))
            service.refusal = offer.refusal if offer else None
        except InputError as error:
            service.refusal = str(error)
            log.error("keeping the old settings: %s", error)
        service.counters["failed_reloads" if service.refusal else "reloads"] += 1
        if not service.refusal:
            log.info("reloaded the configuration")
        if self._ready:
            self._notifier.ready()
