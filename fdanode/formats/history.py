"""Questions about the past, answered from a recording."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np

from ..config.load import parse_config
from ..config.schema import Config
from ..errors import InputError
from ..model.scenario import Scenario
from ..protocol.air import Air, AirWatch
from ..protocol.messages import DesignReport, Emission, OccupancyReport, Settings, Status
from ..protocol.topics import TOPIC_OF, TOPICS
from .recording import Recorded, read_recording, recording_files

# Leases come ten times a second and heartbeats as often, so this much silence is a gap.
_SILENCE_S = 2.0
_DESIGNS_KEPT = 64
_STATE_TOPICS = ("design", "lease", "occupancy", "settings", "status")


@dataclass(frozen=True)
class Contents:
    """What a recording spans, in Unix time, and how many messages of each topic it holds."""

    start_s: float
    end_s: float
    files: int
    messages: dict[str, int]


@dataclass(frozen=True)
class Moment:
    """The node at one time. `design` is the one that `air` names, if the recording holds it."""

    air: Air
    design: DesignReport | None
    design_since_s: float | None
    occupancy: OccupancyReport | None
    settings: Settings

    @property
    def scenario(self) -> Scenario:
        """The configured problem, with the bands that the design protects."""
        scenario = parse_config(self.settings.toml, "the recorded settings").scenario
        bands = self.design.protected if self.design else ()
        return scenario.replace(protected_bands=[band.as_limit() for band in bands])


@dataclass(frozen=True)
class Emissions:
    """Each stretch on air, and the times that the recording cannot speak for."""

    stretches: list[Emission]
    doubts: list[str]


def iso_time(unix_time_s: float) -> str:
    """Spell a time in ISO 8601, in the local zone."""
    return datetime.fromtimestamp(unix_time_s).astimezone().isoformat(timespec="milliseconds")


def start_of(path: str | Path) -> float:
    """Return the Unix time of a recording's first message."""
    for message in read_recording(path, TOPICS):
        return message.unix_time_s
    raise InputError(f"{path}: the recording holds no messages.")


def contents_of(path: str | Path) -> Contents:
    start_s = end_s = start_of(path)
    counts: Counter[str] = Counter()
    for message in read_recording(path, TOPICS):
        counts[TOPIC_OF[type(message.body)]] += 1
        start_s, end_s = min(start_s, message.unix_time_s), max(end_s, message.unix_time_s)
    return Contents(start_s, end_s, len(recording_files(path)), dict(counts))


def plain_messages(path: str | Path, topics: Collection[str]) -> Iterator[dict[str, object]]:
    """Yield the messages of some topics as JSON's types. A complex number is [real, imaginary]."""
    if unknown := sorted(set(topics) - set(TOPICS)):
        raise InputError(f"There is no topic {unknown[0]!r}. Choose from {', '.join(TOPICS)}.")
    for message in read_recording(path, topics):
        yield {
            "topic": TOPIC_OF[type(message.body)],
            "unix_time_s": message.unix_time_s,
            "sender": message.envelope.sender,
            "sequence": message.envelope.sequence,
            "body": msgspec.to_builtins(message.body, enc_hook=_as_lists),
        }


def _as_lists(value: object) -> object:
    array = np.asarray(value)
    return (np.stack((array.real, array.imag), -1) if array.dtype.kind == "c" else array).tolist()


def emissions_of(path: str | Path) -> Emissions:
    """Return what the radio says that it sent, in the order of the recording."""
    stretches: dict[tuple[str, int], Emission] = {}
    numbers: dict[str, int] = {}
    doubts = []
    heard_s = end_s = start_of(path)
    spoke = False
    for message in read_recording(path, ("emission", "status")):
        body, sender, end_s = message.body, message.envelope.sender, message.unix_time_s
        if isinstance(body, Emission):
            if (lost := body.number - numbers.get(sender, body.number) - 1) > 0:
                doubts.append(
                    f"{lost} stretches before {iso_time(body.start_s)} were not recorded."
                )
            stretches[sender, body.number], numbers[sender] = body, body.number
        elif isinstance(body, Status) and body.service == "radio" and body.air:
            if end_s - heard_s > _SILENCE_S:
                doubts.append(_no_word(heard_s, end_s))
            heard_s, spoke = end_s, True
    if not (spoke or stretches):
        raise InputError(
            f"{path}: it holds no word from a radio, so it cannot show what was sent. The node had "
            "none, or the recording is from release 0.2 or earlier. --at tells what was leased."
        )
    if end_s - heard_s > _SILENCE_S:
        doubts.append(_no_word(heard_s, end_s))
    return Emissions(list(stretches.values()), doubts)


def _no_word(start_s: float, end_s: float) -> str:
    return f"there is no word from the radio from {iso_time(start_s)} to {iso_time(end_s)}."


def moment_at(path: str | Path, unix_time_s: float) -> Moment:
    """Return what was on air, by the same account as a live display gives.

    If the wall clock passed that time twice, the later pass is given.
    """
    for file in reversed(recording_files(path)):
        if moment := _moment_in(file, unix_time_s):
            return moment
    raise InputError(
        f"{path}: nothing was recorded at that time. Leave --at out to see what it spans."
    )


def _moment_in(file: Path, unix_time_s: float) -> Moment | None:
    watch, settings = AirWatch(Config()), Settings("")
    last: Recorded | None = None
    occupancy: OccupancyReport | None = None
    designs: dict[str | None, tuple[DesignReport, float]] = {}
    for message in read_recording(file, _STATE_TOPICS):
        if message.unix_time_s > unix_time_s:
            break
        last, body = message, message.body
        watch.note(body, message.arrived_s - message.envelope.age_s)
        if isinstance(body, OccupancyReport):
            occupancy = body
        elif isinstance(body, Settings):
            settings = body
        elif isinstance(body, DesignReport) and body.pulse:
            designs[body.id] = body, message.envelope.unix_time_s
            if len(designs) > _DESIGNS_KEPT:
                del designs[next(iter(designs))]
    if last is None or unix_time_s - last.unix_time_s > _SILENCE_S:
        return None
    air = _by_the_log(watch.air(unix_time_s), file, unix_time_s)
    design, since_s = designs.get(air.design_id, (None, None))
    return Moment(air, design, since_s, occupancy, settings)


def _by_the_log(air: Air, file: Path, unix_time_s: float) -> Air:
    """Correct a heartbeat, which may be a tenth of a second old, by the stretches' own times."""
    before: Emission | None = None
    for message in read_recording(file, ("emission",)):
        if isinstance(stretch := message.body, Emission) and stretch.start_s <= unix_time_s:
            if unix_time_s <= stretch.end_s:
                reason = f"sending {stretch.design_id}"
                return replace(
                    air, state="transmitting", reason=reason, design_id=stretch.design_id
                )
            before = stretch
    if before and before.ended and air.design_id == before.design_id:
        return replace(air, state="muted", reason="its last pulse had just ended", design_id=None)
    return air
