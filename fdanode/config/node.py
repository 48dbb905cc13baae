"""The tables that say where the node listens and what it writes."""

import ipaddress
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..table import Table


def _check_address(address: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/;]+:([0-9]{1,5})", address)
    if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc:///[^\0]+", address):
        raise ValueError("write it as tcp://HOST:PORT or as ipc:///ABSOLUTE/PATH")
    return address


Address = Annotated[str, AfterValidator(_check_address)]


def is_loopback(host: str) -> bool:
    """Tell whether only this machine can reach a host name or IP address."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def is_local(address: str) -> bool:
    """Tell whether only this machine can reach a ZeroMQ address."""
    scheme, _, place = address.partition("://")
    return scheme == "ipc" or is_loopback(place.rpartition(":")[0])


class Peer(Table):
    """A publisher that the node connects to."""

    address: Address | None = None
    """Where subscribers connect. Left out, a local socket in the node's folder."""
    public_key: str | None = None
    """The publisher's `.key` file, if it has a key pair of its own."""


class Endpoint(Peer):
    """Where a service publishes."""

    bind: Address | None = None
    """Where the service listens, such as `tcp://0.0.0.0:7601`. Left out, `address`."""


class BusSettings(Table):
    """How the services find and trust each other."""

    name: str = Field(default="default", pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,31}$")
    """Tells nodes on one machine apart."""
    directory: str | None = None
    """The folder for local sockets. Left out, one named after the node in the runtime folder."""
    secret_key: str | None = None
    """This host's `.key_secret` file from `fdanode keygen`. It turns CURVE on for tcp."""
    allowed_keys: str | None = None
    """A folder of the `.key` files of other hosts and clients that may subscribe."""
    insecure: bool = False
    """Allow listening beyond this machine without keys."""
    sensing: Endpoint = Field(default_factory=Endpoint)
    design: Endpoint = Field(default_factory=Endpoint)
    processing: Endpoint = Field(default_factory=Endpoint)
    radio: Endpoint = Field(default_factory=Endpoint)
    output: Endpoint = Field(default_factory=Endpoint)
    digitiser: Peer = Field(default_factory=Peer)


class DashboardSettings(Table):
    """The live page."""

    enabled: bool = True
    """Whether `fdanode run` serves it."""
    host: str = "127.0.0.1"
    """Where it listens. Anything but loopback needs `bus.insecure`."""
    port: int = Field(default=8642, ge=0, le=65535)
    """Its port, or 0 for any. Left out, `fdanode run` takes any if 8642 is in use."""
    remote_resume: bool = False
    """Let the page resume when it is served beyond loopback, where anyone who reaches it can."""


class MetricsSettings(Table):
    """The Prometheus exporter."""

    enabled: bool = False
    """Whether `fdanode run` serves it."""
    host: str = "127.0.0.1"
    """Where it listens. Anything but loopback needs `bus.insecure`."""
    port: int = Field(default=9642, ge=0, le=65535)
    """Its port, or 0 for any."""


class OutputSettings(Table):
    """The live pulse train, as raw complex64 for GNU Radio's ZMQ SUB Source."""

    address: Address | None = None
    """Where it is published. Anything but loopback needs `bus.insecure`. Left out, it is off."""
    sample_rate_hz: float | None = Field(default=None, gt=0, le=1e12)
    """Its sample rate, at least M·Δf. Left out, M·Δf."""
    elements: Literal["each", "sum"] = "each"
    """Whether an item holds a sample for `each` element, or their `sum` for one antenna."""


class RecordSettings(Table):
    """Recording the bus."""

    directory: str | None = None
    """Where recordings go. If it is set, `fdanode run` records."""
    snapshots: bool = False
    """Record the snapshot blocks too."""
    file_mb: float = Field(default=100, ge=0.01, le=1e6)
    """A new file starts at this size."""
    total_mb: float = Field(default=2000, ge=0.02, le=1e9)
    """The oldest files are deleted to stay under this size."""
