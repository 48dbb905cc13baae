"""Reading the node's own recordings: MCAP files of bus messages, one file or a folder of them."""

import logging
from collections import OrderedDict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from mcap.records import Channel, Header, McapRecord, Message, Metadata
from msgspec.structs import replace

from ..config.load import parse_config
from ..config.schema import Config
from ..errors import InputError
from ..model.pulse import Design
from ..processing.values import Block
from ..protocol.echoes import SentDesign, Snapshots
from ..protocol.messages import DesignReport, Settings
from ..protocol.wire import Envelope, MalformedError, open_message
from ..sensing.values import Sweep
from .mcap_records import DAMAGE, mcap_records
from .version import check_version

log = logging.getLogger(__name__)

PROFILE = "fdanode"
FORMAT_VERSION = 1
FILE_PATTERN = "fdanode-[0-9][0-9][0-9][0-9][0-9][0-9]*-*Z.mcap"
MAGIC = b"\x89MCAP0\r\n"

_DESIGNS_KEPT = 64
_BLOCKS_AHEAD = 4


@dataclass(frozen=True)
class Recorded:
    """A message, and the Unix time at which it was written."""

    unix_time_s: float
    arrived_s: float
    """When the recorder got it: earlier, for the state that opens a file."""
    envelope: Envelope
    body: object


def file_number(path: Path) -> int:
    """Return a file's place in its folder. Unlike its time, this survives a step of the clock."""
    return int(path.name.split("-")[1])


def recording_files(path: str | Path) -> list[Path]:
    """Return a recording's files, oldest first."""
    path = Path(path)
    if not path.is_dir():
        return [path]
    files = [file for file in path.glob(FILE_PATTERN) if file.name.split("-")[1].isdecimal()]
    return sorted(files, key=file_number)


def is_recording(path: str | Path) -> bool:
    """Tell a recording, or a folder of them, from any other input."""
    path = Path(path)
    if not path.is_file():
        return path.is_dir() and bool(recording_files(path))
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def read_recording(path: str | Path, topics: Collection[str]) -> Iterator[Recorded]:
    """Yield the messages of some topics, each once. A file that was cut off gives what it has."""
    files = recording_files(path)
    if not files:
        raise InputError(f"{path}: a folder with no recordings from `fdanode record`. Name a file.")
    newest: dict[tuple[str, str], int] = {}
    for file in files:
        for topic, message in _messages(file, topics):
            try:
                envelope, body = open_message(topic, message.data)
            except MalformedError as error:
                log.warning("%s: skipped a malformed %s message: %s", file, topic, error)
                continue
            # Each file opens with the node's state, which the file before it has too.
            if envelope.sequence > newest.get((envelope.sender, topic), 0):
                newest[envelope.sender, topic] = envelope.sequence
                yield Recorded(message.log_time / 1e9, message.publish_time / 1e9, envelope, body)


def recorded_config(path: str | Path) -> Config | None:
    """Return the configuration that the node had when the recording began."""
    for message in read_recording(path, ["settings"]):
        if isinstance(message.body, Settings):
            return parse_config(message.body.toml, f"{path} (recorded settings)")
    return None


def recorded_sweeps(path: str | Path) -> Iterator[Sweep]:
    """Yield the sweeps on one clock from 0, across restarts of the sensing service."""
    time_s, step_s, last = 0.0, 0.1, None
    for message in read_recording(path, ["sweep"]):
        sweep = message.body
        assert isinstance(sweep, Sweep)
        if last is not None:
            if last[0] == message.envelope.sender and sweep.time_s >= last[1]:
                step_s = sweep.time_s - last[1]
            time_s += step_s
        last = message.envelope.sender, sweep.time_s
        yield replace(sweep, time_s=time_s)
    if last is None:
        raise InputError(f"{path}: no sweeps were recorded. Was the sensing service running?")


def recorded_blocks(path: str | Path) -> Iterator[Block]:
    """Yield each block with the designs that its pulses sent."""
    designs: OrderedDict[str, Design] = OrderedDict()
    # Designs and blocks come from two services, so a block can be written just before its design.
    waiting: deque[Snapshots] = deque()
    found = False
    for message in read_recording(path, ["design", "snapshots"]):
        if isinstance(message.body, DesignReport) and message.body.pulse:
            designs[message.body.id] = SentDesign.of(message.body.pulse, message.body.protected)
            if len(designs) > _DESIGNS_KEPT:
                designs.popitem(last=False)
        elif isinstance(message.body, Snapshots):
            waiting.append(message.body)
            found = True
        while waiting and (
            designs.keys() >= set(waiting[0].sent_ids) or len(waiting) > _BLOCKS_AHEAD
        ):
            yield from _matched(path, waiting.popleft(), designs)
    for block in waiting:
        yield from _matched(path, block, designs)
    if not found:
        raise InputError(f"{path}: no snapshots were recorded. Record with --snapshots.")


def _matched(path: str | Path, message: Snapshots, designs: dict[str, Design]) -> Iterator[Block]:
    block = message.block(designs)
    if unknown := [name for name in message.sent_ids if name not in designs]:
        lost = "pulses" if block.designs else "a block"
        log.warning("%s: skipped %s whose design, %r, is not recorded", path, lost, unknown[0])
    if block.designs or not unknown:
        yield block


def _messages(file: Path, topics: Collection[str]) -> Iterator[tuple[str, Message]]:
    channels: dict[int, str] = {}
    for record in _records(file):
        if isinstance(record, Header) and record.profile != PROFILE:
            raise InputError(f"{file}: an MCAP file, but not one that fdanode recorded.")
        if isinstance(record, Metadata) and record.name == PROFILE:
            # MCAP's metadata is all text.
            text = record.metadata.get("format_version")
            version = int(text) if text and text.isdecimal() and len(text) < 10 else text
            check_version(file, "recording", version, FORMAT_VERSION, "record again")
        elif isinstance(record, Channel) and record.topic in topics:
            channels[record.id] = record.topic
        elif isinstance(record, Message) and record.channel_id in channels:
            yield channels[record.channel_id], record


def _records(file: Path) -> Iterator[McapRecord]:
    try:
        stream = file.open("rb")
    except OSError as error:
        raise InputError(f"{file}: cannot read the recording: {error.strerror}.") from error
    with stream:
        if not MAGIC.startswith(stream.read(len(MAGIC))):
            raise InputError(f"{file}: not a recording. `fdanode record` writes .mcap files.")
        try:
            yield from mcap_records(stream)
        except DAMAGE as error:
            place = stream.tell()
            if stream.read(1) or not isinstance(error, EOFError):
                log.warning("%s: damaged near byte %d, so the rest is lost: %s", file, place, error)
            else:
                log.info("%s: not closed, so it is still being written or was cut off", file)
