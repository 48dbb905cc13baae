"""Running every service of one node, and cleaning up after them."""

import math
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack

from fdanode.config.schema import Config
from fdanode.errors import FdanodeError

from ..bus.places import CORE_SERVICES, SERVICES, peer, take_a_place
from ..bus.subscriber import Subscriber, wait_for
from ..bus.view import VIEW_TOPICS, NodeView
from ..runtime.listening import listen, url_of
from ..runtime.runner import reloaded
from ..runtime.signals import Signals
from ..sensing.state import forget_state
from .children import Child
from .display import Display
from .reloading import Reloader

_TICK_S = 0.05


class Node:
    """The services that a configuration asks for, each a child process."""

    def __init__(
        self,
        stack: ExitStack,
        config: Config,
        load: Callable[[], Config],
        display: Display,
        stdin: int = subprocess.DEVNULL,
    ) -> None:
        self._signals = Signals(stack)
        self._load, self._display = load, display
        self._asked_bus = config.bus
        placed = config.replace(bus=take_a_place(stack, config.bus))
        self._reloader = Reloader(stack, placed, display.log)
        stack.callback(self._forget_log)
        self.view = NodeView(self.config)
        self._subscriber = Subscriber(stack, self.config.bus, VIEW_TOPICS)
        self.urls: dict[str, str] = {}
        self._children: dict[str, Child] = {}
        for name in _wanted_services(config):
            listener = None
            if name in ("dashboard", "metrics"):
                # Held here, the address is known at once and outlasts restarts of the service.
                unset = "port" not in getattr(config, name).model_fields_set
                listener = stack.enter_context(listen(config, name, or_any_port=unset))
                self.urls[name] = url_of(listener) + ("metrics" if name == "metrics" else "")
            self._children[name] = Child(
                stack,
                name,
                self._reloader.config_path,
                self._reloader.offer_path,
                display.log,
                stdin=stdin if name == "sensing" else subprocess.DEVNULL,
                listener=listener,
            )

    @property
    def config(self) -> Config:
        return self._reloader.config

    def run(self, duration_s: float | None) -> None:
        """Run until a signal, the end of the input, or `duration_s` after the node is ready."""
        end = math.inf
        core = [
            self._children[name] for name in self._children if name in (*CORE_SERVICES, "radio")
        ]
        try:
            last = time.monotonic()
            while not self._signals.stop and (now := time.monotonic()) < end:
                if self._signals.take_reload():
                    self._reload()
                self._tend(now, stalled=now - last > 1)
                self._listen(now)
                self._reloader.tend(self._children.values(), self.view)
                if duration_s is not None and all(child.was_ready for child in core):
                    end = min(end, now + duration_s)
                if any(service.state == "finished" for service in self.view.services(now)):
                    break
                last = now
                wait_for([self._signals.waker.fileno()], _TICK_S)
        finally:
            self._stop()

    def summary(self) -> dict[str, object]:
        now = time.monotonic()
        sensing, design, processing = (
            self.view.service(name, now).counters for name in CORE_SERVICES
        )
        low_hz, high_hz = self.config.array.span_hz
        return {
            "pids": {name: self._children[name].pid for name in CORE_SERVICES},
            "sweeps": sensing.get("sweeps", 0),
            "designs": design.get("designs", 0),
            "mutes": design.get("mutes", 0),
            "blocks": processing.get("blocks", 0),
            "detections": processing.get("detections", 0),
            "simulated_echoes": self.view.air(now).simulated,
            "restarts": sum(child.restarts for child in self._children.values()),
            "low_hz": low_hz,
            "high_hz": high_hz,
        }

    def _tend(self, now: float, *, stalled: bool) -> None:
        for child in self._children.values():
            if child.started:
                if stalled:
                    child.excuse(now)
                child.watch(now)
            elif all(other.was_ready for other in self._awaited_by(child)):
                child.start(now)

    def _awaited_by(self, child: Child) -> list[Child]:
        """Return the services that must be ready before this one starts."""
        others = [other for other in self._children.values() if other is not child]
        if child.name == "sensing" and self.config.sensing.source == "log":
            # A short log would be over before its listeners are up.
            return others
        # The emission log must miss no pulse.
        return [other for other in others if (child.name, other.name) == ("radio", "record")]

    def _listen(self, now: float) -> None:
        messages = self._subscriber.receive()
        for message in messages:
            self.view.take(message)
        self._display.show(self.view, messages, now)

    def _reload(self) -> None:
        try:
            asked = reloaded(self.config.replace(bus=self._asked_bus), self._load())
        except FdanodeError as error:
            self._reloader.refuse(str(error))
        else:
            self._reloader.offer(asked.replace(bus=self.config.bus))

    def _forget_log(self) -> None:
        """A logger does not state its gain, so what was learnt from it may not fit the next run."""
        if self.config.sensing.source == "log":
            forget_state(self.config.bus)

    def _stop(self) -> None:
        """Stop the design service first, so that its last word, a mute, reaches the others."""
        rest = dict(self._children)
        first = [[rest.pop(name)] for name in ("design", "radio") if name in rest]
        for group in (*first, list(rest.values())):
            for child in group:
                child.send(signal.SIGTERM)
                child.send(signal.SIGCONT)
            for child in group:
                child.wait_or_kill()
        for message in self._subscriber.receive():
            self.view.take(message)


def _wanted_services(config: Config) -> list[str]:
    elsewhere = peer(config.bus, "radio").address is not None
    extras = {
        "radio": config.radio.device is not None
        or (config.processing.source == "radio" and not elsewhere),
        "dashboard": config.dashboard.enabled,
        "metrics": config.metrics.enabled,
        "output": config.output.address is not None,
        "record": config.record.directory is not None,
    }
    return [name for name in SERVICES if extras.get(name, True)]
