"""Leading open pages to a dashboard that has come back on another port."""

import json
import socket
import threading
from contextlib import ExitStack, suppress

from fdanode.config.node import BusSettings
from fdanode.errors import FdanodeError
from fdanode.formats.atomic import atomic_write

from ..bus.places import make_state_directory, state_directory
from ..runtime.listening import serve_http

# Long enough for a page in a background tab, and short enough to leave the port to others.
_FORWARD_S = 70.0


def forward_last_port(stack: ExitStack, bus: BusSettings, listener: socket.socket) -> None:
    """Note this port. If the last was another and is free, say there for a while where we are."""
    host, port = listener.getsockname()[:2]
    path, last = state_directory(bus) / "dashboard.port", port
    with suppress(OSError, ValueError):
        last = int(path.read_text())
    with suppress(OSError, FdanodeError):
        make_state_directory(bus)
        with atomic_write(path) as file:
            file.write(b"%d\n" % port)
    if last == port:
        return
    with suppress(OSError, OverflowError):
        old, serving = socket.create_server((host, last), family=listener.family), ExitStack()
        notice = json.dumps({"node": node_name(bus), "moved_to_port": port}).encode()
        serve_http(serving, old, {"/air.json": lambda: ("application/json", notice)})
        timer = threading.Timer(_FORWARD_S, serving.close)
        timer.daemon = True
        timer.start()
        stack.callback(serving.close)


def node_name(bus: BusSettings) -> str:
    """Return what tells this node from another that takes its port."""
    return state_directory(bus).name
