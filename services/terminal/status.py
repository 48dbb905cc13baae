"""One look at a running node."""

import time
from contextlib import ExitStack
from dataclasses import asdict, replace

from rich.table import Table
from rich.text import Text

from fdanode.config.schema import Config
from fdanode.protocol.air import Air

from ..bus.places import connect_address
from ..bus.subscriber import Subscriber
from ..bus.switch_file import Switch
from ..bus.view import VIEW_TOPICS, NodeView
from ..supervisor.display import STATE_STYLES, headline
from .console import plain, print_json
from .summary import text_console

_SHORTEST_LOOK_S = 0.25
_LONGEST_LOOK_S = 1.5


def look_at(config: Config) -> NodeView:
    """Listen until the services that the node needs have spoken, or have had time to."""
    view, began = NodeView(config), time.monotonic()
    with ExitStack() as stack:
        subscriber = Subscriber(stack, config.bus, VIEW_TOPICS)
        while (now := time.monotonic()) < began + _LONGEST_LOOK_S:
            heard = all(service.pid for service in view.services(now))
            if heard and now > began + _SHORTEST_LOOK_S:
                break
            for message in subscriber.receive(0.05):
                view.take(message)
    return view


def air_fields(air: Air) -> dict[str, object]:
    """Return the account of the air as `status` and `inspect` give it in JSON."""
    return {
        "air": air.state,
        "air_reason": air.reason,
        "transmitting": air.sending,
        "design_id": air.design_id,
        "mute": air.mute and {"by": air.mute.by, "unix_time_s": air.mute.unix_time_s},
        "simulated_echoes": air.simulated,
    }


def show_status(config: Config, as_json: bool) -> bool:
    """Print the node's state, and return whether it is healthy."""
    view, now = look_at(config), time.monotonic()
    services, air = view.services(now), view.air(now)
    if air.state == "unknown" and not air.mute:
        air = replace(air, mute=Switch(config.bus).read())
    healthy = all(service.state == "ok" for service in services)
    if as_json:
        print_json(
            {
                "healthy": healthy,
                **air_fields(air),
                "mute_reason": None if air.sending else air.reason,
                "sensing": view.gate.sensing,
                "sinr_db": report.sinr_db if (report := view.sent(air)) else None,
                "tracks": view.tracks,
                "services": {service.name: asdict(service) for service in services},
            }
        )
        return healthy
    console = text_console()
    if not any(service.pid for service in services):
        address = connect_address(config.bus, "design")
        console.print(
            f"No node answers at {address}. Start one with `fdanode run`, "
            "or pass its configuration or --node.",
            soft_wrap=True,
        )
        if air.mute:
            console.print(plain(f"It will start {air.mute}."), soft_wrap=True)
        return False
    table = Table("Service", "PID", "State", "Stream ages", "Counts", "Detail", box=None)
    for service in services:
        table.add_row(
            service.name,
            str(service.pid or ""),
            Text(service.state, STATE_STYLES.get(service.state, "red")),
            Text(plain("\n".join(f"{k} {v:.1f} s" for k, v in service.stream_age_s.items()))),
            Text(plain("\n".join(f"{k} {v}" for k, v in sorted(service.counters.items())))),
            Text(plain(service.detail)),
        )
    console.print(headline(view, air, now), Text(), table, sep="\n")
    return healthy
