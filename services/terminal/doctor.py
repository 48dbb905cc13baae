"""Checking a set-up without starting it."""

import os
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from fdanode.config.schema import Config
from fdanode.design.ladder import solve_with_ladder
from fdanode.errors import FdanodeError, InputError
from fdanode.planning.plugins import load_plug_ins
from fdanode.processing.geometry import grating_lobes
from fdanode.sources.blocks import check_source
from fdanode.sources.diagnose import Finding, diagnose
from fdanode.transmit.chain import reach_hz
from fdanode.units import spell_band, spell_time

from ..bus.places import CORE_SERVICES, bind_address, connect_address, remove_if_empty
from ..bus.publisher import Publisher
from ..bus.switch_file import Switch
from ..output.service import output_framing
from ..radio.clearance import NO_FLOOR, lacks_a_floor
from ..radio.doctor import examine_radio
from ..runtime.listening import listen, url_of
from .status import look_at

_FLOOR_CURE = (
    "Stop sensing, terminate the sensor's input, and run `fdanode sense --config CONFIG "
    "--save-floor floor.json`. Then connect the antenna, and name that file in "
    "sensing.detector.floor_path."
)


def examine(config: Config) -> Iterator[Finding]:
    """Yield a finding for each thing that the configured node depends on."""
    try:
        view, now = look_at(config), time.monotonic()
    except InputError as error:
        yield Finding("bus", False, str(error))
        return
    running = {service.name: service for service in view.services(now) if service.pid}
    for name, service in running.items():
        place = f" at {connect_address(config.bus, name)}" if name in CORE_SERVICES else ""
        detail = f"running{place} (pid {service.pid}), {service.state}: {service.detail}"
        yield Finding(name, service.state == "ok", detail)
    checks: dict[str, Callable[[], str]] = {
        name: partial(_endpoint, config, name) for name in CORE_SERVICES
    }
    for name in ("dashboard", "metrics"):
        if getattr(config, name).enabled:
            checks[name] = partial(_port, config, name)
    if config.output.address:
        checks["output"] = partial(_output, config)
    if config.record.directory:
        checks["record"] = partial(_folder, config)
    if config.planner.designer or config.planner.policy:
        checks["plug-ins"] = partial(_plug_ins, config)
    checks |= {
        "pulses": partial(_pulses, config),
        "limits": partial(_limits, config),
        "snapshots": partial(check_source, config),
    }
    for subject, check in checks.items():
        if subject not in running:
            try:
                yield Finding(subject, True, check())
            except FdanodeError as error:
                yield Finding(subject, False, str(error))
    if lobes := grating_lobes(config):
        yield Finding("bearings", True, lobes)
    if mute := view.air(now).mute or Switch(config.bus).read():
        yield Finding("switch", True, f"The node is {mute}. `fdanode resume` lifts that.")
    if lacks_a_floor(config, view.occupancy.floor if view.occupancy else None):
        yield Finding("noise floor", False, NO_FLOOR, _FLOOR_CURE)
    if beyond_hz := reach_hz(config, config.planner.depth_db):
        low_hz, high_hz = config.array.span_hz
        reached = spell_band(max(low_hz - beyond_hz, 0), high_hz + beyond_hz)
        detail = f"It can reach {reached}. Beyond the span, only what the sensor sweeps is spared."
        yield Finding("regrowth", True, detail)
    # A running service holds the dongle, and has just said how it is.
    if "sensing" not in running:
        yield from diagnose(config)
    if config.radio.device and "radio" not in running:
        yield from examine_radio(config)


def _endpoint(config: Config, name: str) -> str:
    with ExitStack() as stack:
        stack.callback(remove_if_empty, config.bus)
        Publisher(stack, config.bus, name, Counter())
    return f"can listen at {bind_address(config.bus, name)}"


def _port(config: Config, name: str) -> str:
    unset = "port" not in getattr(config, name).model_fields_set
    with listen(config, name, or_any_port=unset) as listener:
        return f"can listen at {url_of(listener)}"


def _output(config: Config) -> str:
    return f"{output_framing(config).rate_hz / 1e6:g} MS/s at {config.output.address}"


def _folder(config: Config) -> str:
    directory = Path(str(config.record.directory)).absolute()
    nearest = next(path for path in (directory, *directory.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{nearest} is not a writable folder. Change record.directory.")
    free_mb = shutil.disk_usage(nearest).free / 1e6
    if free_mb < config.record.file_mb:
        raise InputError(f"{nearest} has {free_mb:.0f} MB free, less than one file. Make room.")
    return f"{directory}, with {free_mb:.0f} MB free"


def _plug_ins(config: Config) -> str:
    load_plug_ins(config)
    return "they load"


def _pulses(config: Config) -> str:
    config.require_pulse_fits()
    return f"{spell_time(config.pulse_s)} in every {spell_time(config.processing.pulse_interval_s)}"


def _limits(config: Config) -> str:
    scenario = config.scenario.replace(design=config.design.replace(solver="lowrank"))
    solution = solve_with_ladder(scenario, config.planner.ladder)
    loosened = f", once loosened: {solution.relaxation}" if solution.relaxation else ""
    return f"feasible in a clear spectrum, at {solution.sinr_db:.2f} dB{loosened}"
