"""Finding a running node from another command."""

import logging
import time
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import tomli_w

from fdanode.config.load import load_config, override, parse_config
from fdanode.config.schema import Config
from fdanode.errors import FdanodeError, InputError
from fdanode.model.pulse import Design
from fdanode.processing.values import Block
from fdanode.protocol.echoes import SentDesign, Snapshots
from fdanode.protocol.gate import Gate

from .places import find_node
from .subscriber import Subscriber

log = logging.getLogger(__name__)

_PATIENCE_S = 20.0


def client_config(config_path: str | None, flags: Mapping[str, object]) -> Config:
    """Return the configuration with dotted flags applied and the node's folder found."""
    config = override(load_config(config_path), "the command line", dict(flags))
    return config.replace(bus=find_node(config.bus))


def switch_config(config_path: str | None, node: str | None) -> Config:
    """Return the configuration for the switch, which a mistake in another table must not stop."""
    try:
        return client_config(config_path, {"bus.name": node})
    except InputError as error:
        try:
            tables = tomllib.loads(Path(config_path or "").read_text())
        except (OSError, ValueError):
            raise error from None
        log.warning("%s Going on with its [bus] table alone.", error)
        text, folder = tomli_w.dumps({"bus": tables.get("bus", {})}), Path(str(config_path)).parent
        config = parse_config(text, str(config_path), folder.absolute())
        config = override(config, "the command line", {"bus.name": node})
        return config.replace(bus=find_node(config.bus))


def live_blocks(config: Config, pulses: int) -> Iterator[Block]:
    """Yield a running node's blocks, until that many pulses of known designs have been sent."""
    sender = "radio" if config.processing.source == "radio" else "processing"
    gate, designs = Gate(), dict[str, Design]()
    with ExitStack() as stack:
        topics = {"design": ("design", "lease"), sender: ("snapshots",)}
        subscriber = Subscriber(stack, config.bus, topics)
        deadline = time.monotonic() + _PATIENCE_S
        while pulses > 0:
            if (now := time.monotonic()) > deadline:
                reason = gate.mute_reason(now, config.array) or f"the {sender} service sent none"
                raise FdanodeError(
                    f"No transmitted pulse came from the running node for {_PATIENCE_S:g} s: "
                    f"{reason}. See `fdanode status`, or give a recording."
                )
            for message in subscriber.receive(0.1):
                gate.take(message.body, message.born)
                if (report := gate.report) and report.pulse and report.pulse.fits(config.array):
                    designs[report.id] = SentDesign.of(report.pulse, report.protected)
                if isinstance(message.body, Snapshots):
                    block = message.body.block(designs)
                    if block.designs:
                        index = block.design_index
                        pulses -= len(block.samples) if index is None else int(sum(index >= 0))
                        yield block
                        deadline = time.monotonic() + _PATIENCE_S
