"""From the flags of `fdanode run` to a running node."""

import subprocess
from collections.abc import Mapping
from contextlib import ExitStack

from fdanode.config.load import load_config, override
from fdanode.config.schema import Config
from fdanode.examples import example_path
from fdanode.planning.guard import NOT_LIVE, Origin
from fdanode.units import spell_band

from ..terminal.log_setup import Tee, is_stream, placed, with_log
from .display import Display
from .node import Node

_PLACED_KEYS = (
    ("array", "carrier_hz"),
    ("array", "frequency_increment_hz"),
    ("processing", "pulse_interval_s"),
    ("target", "range_m"),
)


def launch(
    config_path: str | None,
    log_path: str | None,
    speed: float | None,
    duration_s: float | None,
    log_flags: Mapping[str, object],
    *,
    as_json: bool,
) -> dict[str, object]:
    """Run a node to its end, and return its summary."""

    def asked() -> Config:
        built_in = example_path("simulation") if log_path is None else None
        config = with_log(load_config(config_path or built_in), log_path, log_flags)
        return override(config, "the command line", {"sensing.speed": speed})

    def for_children(config: Config) -> Config:
        """Give the children the stream on their standard input, at the pace of a file if it is."""
        if stream is None:
            return config
        pace = config.sensing.speed if stream.is_file else None
        return override(config, "the log", {"sensing.log.path": "-", "sensing.speed": pace})

    def reload() -> Config:
        config = asked()
        return for_children(_keep_placement(config, first) if placement else config)

    config = asked()
    source = config.sensing.log.path if config.sensing.source == "log" else None
    stream = Tee(source) if source and is_stream(source) else None
    first, placement = placed(config, stream)
    first.require_pulse_fits()
    with ExitStack() as stack:
        display = Display(stack, to_stderr=as_json)
        stdin = stream.pass_on() if stream else subprocess.DEVNULL
        node = Node(stack, for_children(first), reload, display, stdin)
        span = spell_band(*first.array.span_hz)
        display.say(placement or f"The array covers {span}.")
        if node.config.bus.name != first.bus.name:
            display.say(f"Another node is running, so this one is --node {node.config.bus.name}.")
        for name, url in node.urls.items():
            display.say(f"{name.capitalize()}: {url}")
        if first.output.address and (origin := _made_up(node.config, piped=stream is not None)):
            display.log(f"The raw output is on, but {NOT_LIVE[origin]}.")
        display.say("Starting. The first start compiles the numerical kernels. Ctrl-C stops.")
        node.run(duration_s)
        return node.summary()


def _made_up(config: Config, *, piped: bool) -> Origin | None:
    """Return the origin of the sweeps, if the settings alone show that they are not live."""
    sensing = config.sensing
    if sensing.source == "log":
        live = "speed" not in sensing.model_fields_set if piped else sensing.log.follow
        return None if live else "replay"
    return "simulation" if sensing.source == "simulation" else None


def _keep_placement(config: Config, first: Config) -> Config:
    changes = {
        f"{table}.{key}": getattr(getattr(first, table), key)
        for table, key in _PLACED_KEYS
        if key not in getattr(config, table).model_fields_set
    }
    return override(config, "the configuration", changes)
