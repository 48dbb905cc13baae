"""One service's end of the bus."""

import errno
import secrets
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass

import msgspec
import zmq

from fdanode.config.node import BusSettings
from fdanode.errors import InputError
from fdanode.limits import MAX_MESSAGE_BYTES
from fdanode.protocol.messages import Order
from fdanode.protocol.topics import TOPIC_OF, TOPICS
from fdanode.protocol.wire import PROTOCOL_VERSION, Envelope, MalformedError, open_order, pack

from .keys import AllowedClients, Socket, own_pair, require_keys, uses_curve
from .places import InUseError, NoSuchAddressError, bind_address, claim, make_directory, socket_path

QUEUE_MESSAGES = 64

# In this order, so that a late subscriber has a design before its lease.
_KEPT_TOPICS = (
    *("settings", "occupancy", "design", "lease"),
    *("assessment", "interference", "emission", "status"),
)


@dataclass(frozen=True)
class _News:
    sequence: int
    born: float
    unix_time_s: float
    body: bytes


def bind(stack: ExitStack, socket: Socket, address: str, what: str) -> None:
    """Bind a socket that `stack` will close, refusing an address that is in use."""
    if path := socket_path(address):
        stack.enter_context(claim(path, what))
    socket.ipv6 = "[" in address
    try:
        socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            raise InUseError(
                f"{what} cannot listen at {address}: it is in use. "
                "Stop the other program, or choose another port."
            ) from error
        if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV):
            raise NoSuchAddressError(
                f"{what} cannot listen at {address}: this host has no such address yet. Bring its "
                "interface up, or set its `bind` to an IP address of this host."
            ) from error
        raise InputError(
            f"{what} cannot listen at {address}: {error.strerror}. Choose another address."
        ) from error


class Publisher:
    """Numbers and sends messages, and repeats the current ones to each new subscriber.

    It never waits: a subscriber whose queue is full misses messages, and sees that in the numbers.
    """

    def __init__(
        self, stack: ExitStack, settings: BusSettings, service: str | None, counters: Counter[str]
    ) -> None:
        """With no `service` it is a client's, and listens nowhere."""
        self.sender = secrets.token_hex(4)
        self._counters = counters
        self._newest: dict[str, _News] = {}
        self._prefixes: set[str] = set()
        context = stack.enter_context(zmq.Context())
        self.socket = context.socket(zmq.XPUB)
        stack.callback(self.socket.close, linger=200)
        self.socket.sndhwm = QUEUE_MESSAGES
        self.socket.maxmsgsize = 4096
        self.socket.xpub_verbose = True
        if service is None:
            return
        address = bind_address(settings, service)
        require_keys(settings, service, address)
        make_directory(settings)
        if uses_curve(settings, address):
            from zmq.auth.thread import ThreadAuthenticator

            allowed = AllowedClients(settings)
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback("fdanode", allowed)
            self.socket.curve_publickey, self.socket.curve_secretkey = own_pair(settings)
            self.socket.curve_server = True
            self.socket.zap_domain = b"fdanode"
        bind(stack, self.socket, address, f"a {service} service")

    def wanted(self, kind: type) -> bool:
        """Tell whether anyone subscribes to a kind of message."""
        return TOPIC_OF[kind].startswith(tuple(self._prefixes))

    def publish(self, body: object, born: float | None = None) -> None:
        """Send news that arose at `born` on the steady clock, by default now."""
        topic, now = TOPIC_OF[type(body)], time.monotonic()
        born = now if born is None else min(born, now)
        packed = pack(body)
        if len(packed) > MAX_MESSAGE_BYTES - 1024:
            self._counters["oversize"] += 1
            return
        unix_time_s = time.time() - (now - born)
        self._newest[topic] = _News(self.sequence(topic) + 1, born, unix_time_s, packed)
        self.repeat(topic)

    def sequence(self, topic: str) -> int:
        """Return the number of a topic's newest message, or 0."""
        return self._newest[topic].sequence if topic in self._newest else 0

    def repeat(self, topic: str) -> None:
        """Send a topic's newest message, with its number and its true age."""
        if news := self._newest.get(topic):
            now = time.monotonic()
            envelope = Envelope(
                version=PROTOCOL_VERSION,
                sender=self.sender,
                sequence=news.sequence,
                unix_time_s=news.unix_time_s,
                clock_s=now,
                age_s=now - news.born,
                body=msgspec.Raw(news.body),
            )
            self.socket.send_multipart([topic.encode(), pack(envelope)], zmq.NOBLOCK, copy=False)

    def welcome(self) -> list[Order]:
        """Bring new subscribers up to date, and return the orders that any have sent."""
        joined, orders = set(), []
        for _ in range(QUEUE_MESSAGES):
            if not self.socket.poll(0):
                break
            event = self.socket.recv()
            prefix = event[1:].decode(errors="replace")
            if event[:1] == b"\x01" and any(topic.startswith(prefix) for topic in TOPICS):
                joined.add(prefix)
                self._prefixes.add(prefix)
            elif event[:1] == b"\x00":
                self._prefixes.discard(prefix)
            else:
                try:
                    orders.append(open_order(event))
                except MalformedError:
                    self._counters["malformed"] += 1
        for topic in _KEPT_TOPICS:
            if topic.startswith(tuple(joined)):
                self.repeat(topic)
        return [order for order in orders if order]

    def ages(self, now: float) -> dict[str, float]:
        """Return the time since each topic's last news."""
        return {
            topic: max(now - news.born, 0.0)
            for topic, news in self._newest.items()
            if topic not in ("status", "settings")
        }
