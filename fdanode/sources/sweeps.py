"""The configured source of sweeps."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator

from ..config.schema import Config
from ..errors import InputError
from ..formats.spectrum import read_sweeps
from ..model.pulse import Design
from ..sensing.values import Outage, Sweep
from ..simulation.feed import SimulatedFeed


def open_source(
    config: Config,
    *,
    on_air: Callable[[], Design | None],
    stop: threading.Event,
    counters: Counter[str] | None = None,
) -> Iterator[Sweep | Outage]:
    """Yield sweeps until the source ends or `stop` is set, and outages while a device is lost.

    `on_air` returns the design being transmitted, or None while the radar is silent. Settings
    that can never work raise `InputError`. A device adds `dropped_sweeps` and `unheard_tunings` to
    `counters`.
    """
    sensing = config.sensing
    if sensing.source == "simulation":
        feed, count = SimulatedFeed(config, timed=True), 0
        while not stop.is_set():
            yield feed.sweep(round(count * sensing.sweep_interval_s, 9), on_air())
            count += 1
    elif sensing.source == "log":
        yield from read_sweeps(log_path(config), sensing.log, stop=stop)
    else:
        from .devices.watch import watch_device

        yield from watch_device(config, on_air, stop, Counter() if counters is None else counters)


def is_paced(config: Config) -> bool:
    """Tell whether sweeps come in real time by themselves, rather than as fast as asked for."""
    sensing = config.sensing
    if sensing.source == "log":
        return sensing.log.follow and sensing.log.path != "-"
    return sensing.source != "simulation"


def log_path(config: Config) -> str:
    """Return the configured log."""
    if config.sensing.log.path is None:
        raise InputError(
            'sensing.source is "log", but no file is named. Set sensing.log.path, or pass --log.'
        )
    return config.sensing.log.path
