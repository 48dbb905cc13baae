"""Writing a rotating, size-capped recording that survives a kill."""

import os
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from mcap.writer import Writer

from .recording import FORMAT_VERSION, PROFILE, file_number, recording_files

# Each file opens with these, so that it stands alone. Blocks on their way name recent designs.
_STATE_KEPT = {"settings": 1, "occupancy": 1, "design": 8, "lease": 1}
_CLOCK_STEP_S = 1.0


@dataclass
class _Entry:
    topic: str
    data: bytes
    arrived_ns: int
    saved: bool = False


class Recorder:
    """Appends messages to numbered files in a folder. Its methods raise `OSError`."""

    def __init__(self, directory: Path, file_bytes: float, total_bytes: float) -> None:
        self._directory, self._total_bytes = directory, total_bytes
        self._file_bytes = min(file_bytes, total_bytes / 2)
        self._state: dict[str, deque[_Entry]] = defaultdict(deque)
        self._file: _OpenFile | None = None
        self._offered = 0
        self.written: Counter[str] = Counter()
        """The messages of each topic that have reached a file."""

    @property
    def unwritten(self) -> int:
        """How many messages are neither in a file nor on their way to one."""
        waiting = sum(not entry.saved for entry in self._file.waiting) if self._file else 0
        return self._offered - self.written.total() - waiting

    @property
    def path(self) -> Path | None:
        """The file that is being written."""
        return self._file.path if self._file else None

    def remember(self, topic: str, data: bytes) -> None:
        """Count a message that cannot be written now. The node's state opens the next file."""
        self._offered += 1
        self._keep(_Entry(topic, data, time.monotonic_ns()))

    def write(self, topic: str, data: bytes) -> None:
        self._offered += 1
        entry = _Entry(topic, data, time.monotonic_ns())
        try:
            if self._file and self._file.size() >= self._file_bytes:
                self.close()
            if self._file is None:
                self._file = self._open()
                for kept_topic in _STATE_KEPT:
                    for kept in self._state[kept_topic]:
                        self._file.write(kept)
            self._file.write(entry)
        finally:
            self._keep(entry)

    def flush(self) -> None:
        """Hand all that was written to the operating system."""
        if self._file:
            self._file.flush()
            if self._file.clock_stepped():
                self.close()

    def close(self) -> None:
        """Finish the file. The next message starts another."""
        if self._file:
            self._file.close()
            self._file = None
            self._prune(room=0)

    def abandon(self) -> None:
        """Give up on the file after an error. What was counted as written still opens."""
        file, self._file = self._file, None
        if file:
            file.abandon()

    def _keep(self, entry: _Entry) -> None:
        if entry.topic in _STATE_KEPT:
            self._state[entry.topic].append(entry)
            if len(self._state[entry.topic]) > _STATE_KEPT[entry.topic]:
                self._state[entry.topic].popleft()

    def _open(self) -> "_OpenFile":
        self._directory.mkdir(parents=True, exist_ok=True)
        number = max(map(file_number, recording_files(self._directory)), default=0) + 1
        self._prune(room=self._file_bytes)
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
        return _OpenFile(self._directory / f"fdanode-{number:06d}-{stamp}.mcap", self.written)

    def _prune(self, room: float) -> None:
        sizes = {file: file.stat().st_size for file in recording_files(self._directory)}
        for oldest in list(sizes)[:-1]:
            if sum(sizes.values()) + room <= self._total_bytes:
                break
            oldest.unlink(missing_ok=True)
            del sizes[oldest]


class _OpenFile:
    """One MCAP file. Its times run on the steady clock from the wall time of its start."""

    def __init__(self, path: Path, written: Counter[str]) -> None:
        self.path, self._written = path, written
        self.waiting: list[_Entry] = []
        self._offset_ns = time.time_ns() - time.monotonic_ns()
        self._stream = path.open("xb")
        self._writer = Writer(self._stream, chunk_size=1 << 18)
        self._channels: dict[str, int] = {}
        self._saved_size = 0
        self._writer.start(PROFILE)
        self._writer.add_metadata(PROFILE, {"format_version": str(FORMAT_VERSION)})

    def size(self) -> int:
        return self._stream.tell()

    def clock_stepped(self) -> bool:
        return abs(time.time_ns() - time.monotonic_ns() - self._offset_ns) > _CLOCK_STEP_S * 1e9

    def write(self, entry: _Entry) -> None:
        topic, size = entry.topic, self.size()
        if topic not in self._channels:
            self._channels[topic] = self._writer.register_channel(topic, "msgpack", schema_id=0)
        now_ns, first_ns = time.monotonic_ns() + self._offset_ns, entry.arrived_ns + self._offset_ns
        self.waiting.append(entry)
        self._writer.add_message(self._channels[topic], now_ns, entry.data, publish_time=first_ns)
        if self.size() != size:  # the message filled a chunk
            self.flush()

    def flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._stream.flush()
        for entry in self.waiting:
            if not entry.saved:
                entry.saved, self._saved_size = True, self.size()
                self._written[entry.topic] += 1
        self.waiting.clear()

    def close(self) -> None:
        self.flush()
        self._writer.finish()  # type: ignore[no-untyped-call]
        self._stream.close()

    def abandon(self) -> None:
        with suppress(OSError):
            self._stream.close()
        with suppress(OSError):
            if self._saved_size:
                os.truncate(self.path, self._saved_size)
            else:  # a full disk must not collect a new empty file at every retry
                self.path.unlink()
