"""The dashboard service: a page, the state that the page polls, and the operator's switch."""

import base64
import hashlib
import json
import math
import socket
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from string import Template

from fdanode.config.schema import Config
from fdanode.errors import FdanodeError, InputError
from fdanode.protocol.air import Air

from ..bus import switch
from ..bus.keys import Socket
from ..bus.view import VIEW_TOPICS
from ..runtime.listening import Post, Route, listen, serve_http, url_of
from ..runtime.service import Facilities, Health, Service
from .banner import banner
from .board import Board
from .moving import OldPorts, node_name

_JSON, _SCRIPT = "application/json", "text/javascript; charset=utf-8"
# However many pages are open, the charts' state is made no more often than this.
_SHARED_S = 0.2
# After a stall this long, the bus needs a moment to deliver what was missed.
_STALL_S, _CATCH_UP_S = 0.45, 0.15


class DashboardService(Service):
    """If it falls behind, it is its own messages that are dropped."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        topics = {
            **VIEW_TOPICS,
            "sensing": (*VIEW_TOPICS["sensing"], "sweep"),
            "processing": (*VIEW_TOPICS["processing"], "survey"),
        }
        super().__init__(config, facilities, topics)
        self._board, self._lock = Board(config), threading.Lock()
        self._read_at, self._behind_until = time.monotonic(), -math.inf
        self._state_at, self._state_json = -math.inf, b""
        self._node = node_name(config.bus)
        listener = listen(config, "dashboard")
        self._url = url_of(listener)
        self._ports = OldPorts(facilities.stack, config.bus, listener, self._serve)
        self._serve(facilities.stack, listener)

    def _serve(self, stack: ExitStack, listener: socket.socket) -> None:
        routes: dict[str, Route] = {
            "/": _page,
            "/page.css": partial(_file, "page.css", "text/css; charset=utf-8"),
            "/page.js": partial(_file, "page.js", _SCRIPT),
            "/panels.js": partial(_file, "panels.js", _SCRIPT),
            "/bokeh.js": _bokeh,
            "/figures.json": _figures,
            "/air.json": partial(self._air, listener.getsockname()[1]),
            "/state.json": self._state,
        }
        actions = {"/mute": self._mute, "/resume": self._resume}
        serve_http(stack, listener, routes, actions, _inline_script_hash())

    def sources(self) -> list[Socket | int]:
        """Wake only with the heartbeat: waking with each sweep would compete with the reaction."""
        return []

    def step(self, now: float) -> float:
        with self._lock:
            self._look()
            self._ports.tend(now)
        return math.inf

    def health(self, now: float) -> Health:
        return Health("ok", self._url)

    def _look(self) -> tuple[Air, float]:
        """Read the bus up to now, so that nothing is called old merely for being unread."""
        now = time.monotonic()
        if now - self._read_at > _STALL_S:
            self._behind_until = now + _CATCH_UP_S
        for message in self.subscriber.receive():
            self._board.take(message)
        air, self._read_at = self._board.view.air(now), now
        if now < self._behind_until and not air.sending:
            air = replace(air, state="unknown", reason="the dashboard is catching up")
        return air, now

    def _air(self, port: int) -> tuple[str, bytes]:
        with self._lock:
            air, now = self._look()
            self._ports.asked(port, now)
            moved = [f"MOVED TO PORT {self._ports.port}"] * (port != self._ports.port)
            told = banner(self._board.view, air, now, moved)
        return _JSON, json.dumps({"node": self._node, **told}).encode()

    def _state(self) -> tuple[str, bytes]:
        with self._lock:
            if time.monotonic() - self._state_at > _SHARED_S:
                air, self._state_at = self._look()
                self._state_json = self._board.as_json(air, self._state_at)
            return _JSON, self._state_json

    def _mute(self, post: Post) -> list[str]:
        return switch.mute(self.config, f"the dashboard, from {post.client}")

    def _resume(self, post: Post) -> list[str]:
        if not (post.local or self.config.dashboard.remote_resume):
            raise InputError(
                "This page is served beyond loopback, where it has no login, so it cannot resume. "
                "Run `fdanode resume`, or set dashboard.remote_resume = true."
            )
        with self._lock:
            mute = self._look()[0].mute
        if mute and mute.id != post.text:
            raise FdanodeError(f"The node has been {mute} since you were asked. Look again.")
        return switch.resume(self.config)


def _text(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _file(name: str, kind: str) -> tuple[str, bytes]:
    return kind, _text(name).encode()


def _page() -> tuple[str, bytes]:
    """The banner's script and the style come with the page, so they cannot fail to load."""
    page = Template(_text("page.html")).substitute(css=_text("page.css"), js=_text("banner.js"))
    return "text/html; charset=utf-8", page.encode()


def _inline_script_hash() -> str:
    return base64.b64encode(hashlib.sha256(_text("banner.js").encode()).digest()).decode()


@cache
def _bokeh() -> tuple[str, bytes]:
    """Serve the installed package's own BokehJS, so that the page needs no internet."""
    from bokeh.resources import Resources

    return _SCRIPT, "\n".join(Resources(mode="inline", components=["bokeh"]).js_raw).encode()


@cache
def _figures() -> tuple[str, bytes]:
    from .figures import page_figures

    return _JSON, json.dumps(page_figures()).encode()
