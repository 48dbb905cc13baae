"""Keeping open pages alive when the dashboard has come back on another port.

The dashboard answers at the old port too. Sending the page to the new one would not do: through a
tunnel or a proxy, that number leads somewhere else.
"""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from fdanode.config.node import BusSettings
from fdanode.errors import FdanodeError
from fdanode.formats.atomic import atomic_write

from ..bus.places import make_state_directory, state_directory

# A page in a background tab may ask only once a minute.
_UNASKED_S = 70.0


class OldPorts:
    """Holds each port that pages were last served at, until none has asked there for a while."""

    def __init__(
        self,
        stack: ExitStack,
        bus: BusSettings,
        listener: socket.socket,
        serve: Callable[[ExitStack, socket.socket], None],
    ) -> None:
        self._stack, self._bus, self._serve = stack, bus, serve
        self._family, (self._host, self.port) = listener.family, listener.getsockname()[:2]
        self._path = state_directory(bus) / "dashboard.ports"
        self._asked_at: dict[int, float] = {}
        self._held: dict[int, ExitStack] = {}
        with suppress(OSError, ValueError):
            old = set(map(int, self._path.read_text().split())) - {self.port}
            self._asked_at = dict.fromkeys(old, time.monotonic())
        self._save()

    def asked(self, port: int, now: float) -> None:
        if port in self._asked_at:
            self._asked_at[port] = now

    def tend(self, now: float) -> None:
        """Take an old port as soon as it is free, and give up one that no page uses."""
        for port, asked_at in list(self._asked_at.items()):
            if now - asked_at > _UNASKED_S:
                del self._asked_at[port]
                self._held.pop(port, ExitStack()).close()
                self._save()
            elif port not in self._held:
                with suppress(OSError, OverflowError):
                    listener = socket.create_server((self._host, port), family=self._family)
                    self._held[port] = self._stack.enter_context(ExitStack())
                    self._serve(self._held[port], listener)

    def _save(self) -> None:
        with suppress(OSError, FdanodeError):
            make_state_directory(self._bus)
            with atomic_write(self._path) as file:
                file.writelines(b"%d\n" % port for port in (self.port, *self._asked_at))


def node_name(bus: BusSettings) -> str:
    """Return what tells this node from another that takes its port."""
    return state_directory(bus).name
