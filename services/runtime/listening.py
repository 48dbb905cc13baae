"""The listening sockets of the dashboard and the metrics exporter."""

import errno
import ipaddress
import json
import os
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from fdanode.config.node import DashboardSettings, MetricsSettings, is_loopback
from fdanode.config.schema import Config
from fdanode.errors import FdanodeError, InputError

from ..bus.keys import require_opt_out
from ..bus.places import InUseError, NoSuchAddressError

LISTEN_VARIABLE = "FDANODE_LISTEN_FD"

Route = Callable[[], tuple[str, bytes]]
"""Returns a content type and a body."""

_LONGEST_POST = 1024
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)


@dataclass(frozen=True)
class Post:
    """An order from the page."""

    client: str
    local: bool
    """Only this machine can reach the listener, and no proxy passed the order on."""
    text: str


Action = Callable[[Post], list[str]]
"""Carries an order out and returns remarks, or raises `FdanodeError`."""


def listen(config: Config, name: str, *, or_any_port: bool = False) -> socket.socket:
    """Return a listening socket for the table `name`: the supervisor's, or a new one."""
    if inherited := os.environ.pop(LISTEN_VARIABLE, None):
        return socket.socket(fileno=int(inherited))
    settings: DashboardSettings | MetricsSettings = getattr(config, name)
    require_opt_out(config.bus, f"{name}.host", settings.host, local=is_loopback(settings.host))
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        place = f"{settings.host}:{settings.port}"
        # A host's name may not resolve before its network is up, either.
        if error.errno in (errno.EADDRNOTAVAIL, socket.EAI_AGAIN, socket.EAI_NONAME):
            raise NoSuchAddressError(
                f"The {name} cannot listen at {place}: this host has no such address yet. "
                f"Bring its interface up, or check {name}.host."
            ) from error
        if error.errno != errno.EADDRINUSE:
            raise InputError(
                f"The {name} cannot listen at {place}: {error}. Check {name}.host and {name}.port."
            ) from error
        if or_any_port:
            return socket.create_server((settings.host, 0), family=family)
        raise InUseError(
            f"The {name} cannot listen at {place}: it is in use. Set another {name}.port."
        ) from error


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def serve_http(
    stack: ExitStack,
    listener: socket.socket,
    routes: Mapping[str, Route],
    actions: Mapping[str, Action] | None = None,
    script_hash: str | None = None,
) -> None:
    """Answer GET for `routes` and POST for `actions`, in background threads.

    `script_hash` is the SHA-256, in base 64, of the one script that may stand inside a page.
    """
    local_only = is_loopback(listener.getsockname()[0])
    policy = _POLICY + (f"; script-src 'self' 'sha256-{script_hash}'" if script_hash else "")

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            route = routes.get(self.path.partition("?")[0])
            if local_only and not is_loopback(_host(self.headers.get("Host", "localhost"))):
                # A page from elsewhere can point its own name at 127.0.0.1.
                self.send_error(403, "Use localhost or 127.0.0.1")
            elif route is None:
                self.send_error(404)
            else:
                self._answer(200, *route())

        def do_POST(self) -> None:
            if (action := (actions or {}).get(self.path)) is None:
                self.send_error(404)
                return
            proxied = any(name in self.headers for name in ("Forwarded", "X-Forwarded-For"))
            length = self.headers.get("Content-Length", "0")
            text = self.rfile.read(min(int(length[:9]), _LONGEST_POST) if length.isdecimal() else 0)
            post = Post(self.client_address[0], local_only and not proxied, text.decode("latin-1"))
            told: dict[str, object]
            try:
                _require_own_page(self.headers, local_only=local_only)
                status, told = 200, {"remarks": action(post)}
            except FdanodeError as error:
                status, told = 403 if isinstance(error, InputError) else 409, {"error": str(error)}
            self._answer(status, "application/json", json.dumps(told).encode())

        def _answer(self, status: int, kind: str, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("Content-Security-Policy", policy)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            self.wfile.write(body)

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def log_message(self, format: str, *args: object) -> None:
            """Several polls a second would bury the service's own log."""

    server = ThreadingHTTPServer(("", 0), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = stack.enter_context(listener)
    threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
    stack.callback(server.shutdown)


def _require_own_page(headers: Message, *, local_only: bool) -> None:
    """Refuse an order that another site's page could have given.

    A browser lets such a page add no header of its own. To get round that, the site would have to
    point its own name here, so only addresses and this machine's names are taken.
    """
    host = headers.get("Host", "")
    name, origin = _host(host), headers.get("Origin")
    if "X-Fdanode" not in headers or (origin and origin.partition("://")[2] != host):
        raise InputError("Only the dashboard's own page may give this order.")
    own = socket.gethostname().lower()
    known = name in (own, f"{own}.local") or _is_address(name)
    if not (is_loopback(name) or (known and not local_only)):
        raise InputError("To give orders, open this page by its IP address or its host's own name.")


def _is_address(name: str) -> bool:
    try:
        return bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def _host(host_header: str) -> str:
    try:
        return urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return ""
