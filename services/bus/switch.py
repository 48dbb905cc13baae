"""`mute` and `resume`: setting the operator's switch on every host, and waiting for the proof.

The order is stored on this host first. It is then sent to each service that shows a heartbeat, up
the connection that its messages come down, so it needs the same key and no other port.
"""

import getpass
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack

import zmq

from fdanode.config.node import is_local
from fdanode.config.schema import Config
from fdanode.errors import FdanodeError
from fdanode.protocol.air import TRANSMITTERS
from fdanode.protocol.messages import Mute, Order, Status
from fdanode.protocol.wire import pack_order

from .keys import Socket, secure_client
from .places import CORE_SERVICES, connect_address, is_present, other_unnamed_nodes
from .subscriber import Subscriber
from .switch_file import Switch
from .view import NodeView

_ASKED = (*TRANSMITTERS, *CORE_SERVICES)
_PATIENCE_S = 3.0
# Long enough to hear a service that runs, and that nothing told of.
_ROLL_CALL_S = 0.5
_LEASE_MARGIN_S = 0.1


def operator() -> str:
    """Return who is running this command, as `user@host`."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "someone"
    return f"{user}@{socket.gethostname()}"


def mute(config: Config, by: str) -> list[str]:
    """Return remarks once nothing is on air or queued, or raise if that cannot be confirmed."""
    order, switch = Mute(secrets.token_hex(8), by[:200], time.time()), Switch(config.bus)
    switch.set(order)
    quiet: dict[str, Status] = {}
    with ExitStack() as stack:
        line = _Line(stack, config)
        longest_s = _PATIENCE_S + config.radio.queue_s
        for statuses in line.listen():
            for name, status in statuses.items():
                if status.mute is None or status.mute.id != order.id:
                    line.send(name, Order(mute=order))
                elif name not in TRANSMITTERS or _is_silent(status):
                    quiet[name] = status
            transmitters = line.transmitters()
            missing = [name for name in transmitters if name not in quiet]
            # With no transmitter of the node's own, only the lease tells when others have stopped.
            lease_s = max(config.planner.lease_s, line.view.config.planner.lease_s)
            wait_s = _ROLL_CALL_S if transmitters else lease_s + _LEASE_MARGIN_S
            if not missing and ("design" in quiet or (line.waited_s > wait_s and quiet)):
                break
            if line.waited_s > (longest_s if missing or not quiet else wait_s):
                break
    stored = f"The mute is stored in {switch.path}, and holds for whatever starts on this host."
    stored = switch.fault or stored
    if missing:
        raise FdanodeError(
            f"THE SILENCE IS NOT CONFIRMED: {line.describe(missing[0])}. Switch the transmitter "
            f"off by hand, and see `fdanode status`. {stored}"
        )
    on_its_host = is_local(connect_address(config.bus, "design")) and any(
        status.switch_fault is None for status in quiet.values()
    )
    if not (transmitters or "design" in quiet or on_its_host):
        raise FdanodeError(
            f"THE SILENCE IS NOT CONFIRMED: {line.describe('design')}. If the node runs, pass its "
            f"configuration or --node. {stored}"
        )
    for name, status in quiet.items():
        if status.switch_fault and name in (*TRANSMITTERS, "design"):
            raise FdanodeError(
                f"The node is silent, but a restart of its {name} service would end that: "
                f"{status.switch_fault}"
            )
    remarks = [
        f"Another node runs here, and this did not mute it. Add --node {name} for that one."
        for name in other_unnamed_nodes(config.bus)
    ]
    if "design" not in quiet and transmitters:
        remarks.append(
            "The design service did not answer. A transmitter of your own that follows its leases "
            "stops when the last one ends."
        )
    if "output" in transmitters:
        remarks.append("A reader of the raw output may still hold pulses in its own buffers.")
    return remarks


def resume(config: Config) -> list[str]:
    """Lift the mute, and return remarks once each service has taken that in. Raise if not."""
    switch = Switch(config.bus)
    if stored := switch.read():
        switch.lift(stored.id)
    # Only the mute that each service has at first is lifted, never one that is given meanwhile.
    first: dict[str, Mute | None] = {}
    held: dict[str, Status] = {}
    with ExitStack() as stack:
        line = _Line(stack, config)
        for statuses in line.listen():
            for name, status in statuses.items():
                held.pop(name, None)
                if status.mute:
                    held[name] = status
                    if first.setdefault(name, status.mute) == status.mute:
                        line.send(name, Order(lifts=status.mute.id))
                first.setdefault(name, None)
            unheard = [name for name in (*line.transmitters(), "design") if name not in first]
            if line.waited_s > (_PATIENCE_S if held or (unheard and first) else _ROLL_CALL_S):
                break
            if not (held or unheard):
                break
    for name, status in held.items():
        fault = status.switch_fault or "Try again."
        raise FdanodeError(f"The {name} service is still {status.mute}. {fault}")
    for name in unheard:
        if not is_local(connect_address(config.bus, name)):
            raise FdanodeError(f"Its host may still hold the mute: {line.describe(name)}.")
    if switch.read() and not first:
        raise FdanodeError(f"The node is still muted. {switch.fault or ''}")
    return [] if first else ["No node answers. The next one to start on this host is not muted."]


def _is_silent(status: Status) -> bool:
    return status.air is not None and status.air.state in ("muted", "listening")


class _Line:
    """Heartbeats from the services that have a say in what is sent, and orders to them."""

    def __init__(self, stack: ExitStack, config: Config) -> None:
        self.view, self.waited_s = NodeView(config), 0.0
        self._config, self._began = config, time.monotonic()
        topics = {**dict.fromkeys(_ASKED, ("status",)), "design": ("settings", "status")}
        self._subscriber = Subscriber(stack, config.bus, topics)
        context = stack.enter_context(zmq.Context())
        self._sockets: dict[str, Socket] = {}
        for name in _ASKED:
            address = connect_address(config.bus, name)
            self._sockets[name] = upstream = context.socket(zmq.XSUB)
            stack.callback(upstream.close, linger=0)
            upstream.ipv6 = "[" in address
            secure_client(upstream, config.bus, name, address)
            upstream.connect(address)

    def listen(self) -> Iterator[dict[str, Status]]:
        """Yield, every few milliseconds, the heartbeats that have arisen since the line opened."""
        while True:
            statuses = {}
            for message in self._subscriber.receive(0.02):
                self.view.take(message)
                if isinstance(message.body, Status) and message.born >= self._began:
                    statuses[message.service] = message.body
            self.waited_s = time.monotonic() - self._began
            yield statuses

    def send(self, name: str, order: Order) -> None:
        self._sockets[name].send(pack_order(order), zmq.NOBLOCK)

    def transmitters(self) -> list[str]:
        """Return those that the configuration, the node's folder or the bus tells of."""
        config = self._config
        output = config.output.address or is_present(config.bus, "output")
        return ["radio"] * self.view.has_radio + ["output"] * bool(output)

    def describe(self, name: str) -> str:
        service = self.view.service(name, time.monotonic())
        if service.state == "silent":
            return f"no {name} service answers at {connect_address(self._config.bus, name)}"
        return f"the {name} service says: {service.detail}"
