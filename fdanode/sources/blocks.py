"""Where blocks come from. In the processing service, each source runs in the computing thread."""

import logging
import math
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ..config.load import load_config, validate_config
from ..config.schema import Config
from ..errors import InputError
from ..formats.calibration_file import load_calibration
from ..formats.design_file import load_design, load_design_scenario
from ..formats.recording import is_recording, recorded_config
from ..formats.snapshots.pulse_file import load_pulse
from ..formats.snapshots.reader import read_blocks
from ..model.pulse import Design
from ..model.scenario import Array
from ..planning.protection import Protection
from ..processing.calibration.chains import Calibration
from ..processing.values import Block
from ..protocol.echoes import SentDesign, Snapshots
from ..protocol.gate import OnAir
from ..protocol.messages import Pulse
from ..sensing.values import Occupancy
from ..simulation.sensed import simulated_interferers
from ..simulation.snapshots import SnapshotSimulator

log = logging.getLogger(__name__)

PUBLISHER_OF = {"zeromq": "digitiser", "radio": "radio"}
"""Who publishes the blocks of each source that comes over the bus."""

_WAITING_BLOCKS = 2
_DESIGNS_KEPT = 64
_LOOK_UP_S = 0.1


class Inbox:
    """What the service's loop leaves for the computing thread."""

    def __init__(self) -> None:
        self.on_air: OnAir | None = None
        self.occupancy = Occupancy(0.0, (), ())
        self.occupancy_born = time.monotonic()
        self.blocks: deque[Block] = deque(maxlen=_WAITING_BLOCKS)
        self.changed = threading.Event()
        self._pulses: OrderedDict[str, tuple[Pulse, Design]] = OrderedDict()
        self._lock = threading.Lock()

    def put(self, block: Block) -> bool:
        """Leave a block, and tell whether that pushed the oldest out."""
        with self._lock:
            full = len(self.blocks) == _WAITING_BLOCKS
            self.blocks.append(block)
        self.changed.set()
        return full

    def take(self) -> Block | None:
        """Return the oldest block that waits, if any does."""
        with self._lock:
            return self.blocks.popleft() if self.blocks else None

    def remember(self, design_id: str, pulse: Pulse, protected: Sequence[Protection]) -> None:
        """Keep a design for the blocks that are still on their way."""
        self._pulses[design_id] = pulse, SentDesign.of(pulse, protected)
        if len(self._pulses) > _DESIGNS_KEPT:
            self._pulses.popitem(last=False)

    def match(
        self, snapshots: Snapshots, array: Array, fixed: Design | None
    ) -> tuple[Block, list[str]]:
        """Pair each pulse with the design that it names, and list the names that are not known.

        A block tells of the past, so a design counts whether or not its lease still runs.
        """
        designs = {"": fixed} if fixed else {}
        for name in snapshots.sent_ids:
            if (known := self._pulses.get(name)) and known[0].fits(array):
                designs[name] = known[1]
        unknown = [name for name in snapshots.sent_ids if name not in designs]
        block = snapshots.block(designs)
        return replace(block, origin="live") if block.origin == "unknown" else block, unknown

    def wait(self, timeout_s: float) -> None:
        self.changed.wait(min(timeout_s, _LOOK_UP_S))
        self.changed.clear()


def sent_design(path: str | Path, config: Config) -> Design:
    """Return a file's design, with the bands that it was made for if the file stores them."""
    design, scenario = load_design(path, config.scenario), load_design_scenario(path)
    if scenario is None:
        return design
    return SentDesign(design.waveforms, design.weights, scenario.protected_bands)


def own_pulses(
    pulses: Sequence[ArrayLike | str | PathLike[str]], config: Config
) -> tuple[Config, list[Design]]:
    """Return a lab's own pulses, and a configuration that takes them as just what was sent."""
    exact = config.replace(processing=config.processing.replace(replica="exported"))
    return exact, [load_pulse(each, config) for each in pulses]


def fixed_design(config: Config) -> Design | None:
    """Return the design named by the configuration, for blocks that name none."""
    path = config.processing.design_path
    return sent_design(path, config) if path else None


def recording_setup(
    snapshots: Path,
    config_path: Path | None,
    design_paths: Sequence[Path],
    *,
    pulse_paths: Sequence[Path] = (),
) -> tuple[Config, list[Design]]:
    """Return what `read_blocks` needs for a recording, from the files that a user named."""
    config = load_config(config_path)
    if is_recording(snapshots):
        if design_paths or pulse_paths:
            flag = "--design" if design_paths else "--pulse"
            log.warning("%s carries its own designs, so %s is not used.", snapshots, flag)
        return (config if config_path else recorded_config(snapshots) or config), []
    if pulse_paths:
        if design_paths:
            raise InputError("--pulse stands in for --design. Give the one that was sent.")
        if config_path is None:
            raise InputError("--pulse needs --config, for the array and the pulse interval.")
        return own_pulses(pulse_paths, config)
    if not design_paths and config.processing.design_path is not None:
        design_paths = [Path(config.processing.design_path)]
    if design_paths and config_path is None:
        if scenario := load_design_scenario(design_paths[0]):
            config = validate_config(scenario.model_dump(), str(design_paths[0]))
        log.warning(
            "No --config: looking toward %g°, with a pulse every %g s and a window from its start.",
            config.target.angle_deg,
            config.processing.pulse_interval_s,
        )
    return config, [sent_design(path, config) for path in design_paths]


def configured_calibration(config: Config) -> Calibration | None:
    """Return the calibration named by the configuration."""
    path = config.processing.calibration_path
    return load_calibration(path, config.array) if path else None


def open_blocks(config: Config, inbox: Inbox, stop: threading.Event) -> Iterator[Block]:
    """Set the configured source up, and return its blocks."""
    settings = config.processing
    if settings.source in PUBLISHER_OF:
        if settings.source == "zeromq" and config.bus.digitiser.address is None:
            raise InputError(
                'processing.source = "zeromq" needs bus.digitiser.address, such as '
                '"tcp://127.0.0.1:7610".'
            )
        return _digitised(inbox, stop)
    if settings.source == "recording":
        if settings.path is None:
            raise InputError('processing.source = "recording" needs processing.path.')
        return _paced(read_blocks(settings.path, config, fixed_design(config)), config, stop)
    return _simulated(SnapshotSimulator(config), config, inbox, stop)


def check_source(config: Config) -> str:
    """Open the configured source without waiting on it, and describe it."""
    source, blocks = config.processing.source, open_blocks(config, Inbox(), threading.Event())
    fixed_design(config)
    configured_calibration(config)
    if source == "recording":
        first = next(blocks, None)
        return f"{config.processing.path}, in blocks of {first.samples.shape if first else 0}"
    if source == "zeromq":
        return f"from {config.bus.digitiser.address}"
    return "simulated" if source == "simulation" else "from the radio service"


def _digitised(inbox: Inbox, stop: threading.Event) -> Iterator[Block]:
    while not stop.is_set():
        if block := inbox.take():
            yield block
        else:
            inbox.wait(math.inf)


def _paced(blocks: Iterator[Block], config: Config, stop: threading.Event) -> Iterator[Block]:
    for block in blocks:
        due = time.monotonic() + config.processing.block_interval_s
        yield block
        if stop.wait(due - time.monotonic()):
            return


def _simulated(
    simulator: SnapshotSimulator, config: Config, inbox: Inbox, stop: threading.Event
) -> Iterator[Block]:
    """Make a block each interval, and one at once for each new design. Muted, make none."""
    started, due, last_id = time.monotonic(), 0.0, ""
    last_s = skew_s = 0.0
    while not stop.is_set():
        on_air, occupancy, now = inbox.on_air, inbox.occupancy, time.monotonic()
        if on_air is None or (on_air.id == last_id and now < due):
            inbox.wait(math.inf if on_air is None else due - now)
            continue
        due, last_id = now + config.processing.block_interval_s, on_air.id
        time_s = now - started
        if config.sensing.source == "simulation":
            time_s = occupancy.time_s + (now - inbox.occupancy_born) * config.sensing.speed
        # The sensor's clock starts again with its service, but targets must not go back in time.
        skew_s = max(skew_s, last_s - time_s)
        last_s = max(last_s, time_s + skew_s)
        interferers = simulated_interferers(config, occupancy)
        yield simulator.block(on_air.design, on_air.id, last_s, interferers, time_s)
