"""Writing a rotating, size-capped recording that survives a kill."""

import time
from collections import defaultdict, deque
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from mcap.writer import Writer

from .recording import FORMAT_VERSION, PROFILE, file_number, recording_files

# Each file opens with these, so that it stands alone. Blocks on their way name recent designs.
_STATE_KEPT = {"settings": 1, "occupancy": 1, "design": 8, "lease": 1}
_CLOCK_STEP_S = 1.0


class Recorder:
    """Appends messages to numbered files in a folder. Its methods raise `OSError`."""

    def __init__(self, directory: Path, file_bytes: float, total_bytes: float) -> None:
        self._directory, self._total_bytes = directory, total_bytes
        self._file_bytes = min(file_bytes, total_bytes / 2)
        self._state: dict[str, deque[tuple[bytes, int]]] = defaultdict(deque)
        self._file: _File | None = None

    @property
    def path(self) -> Path | None:
        """The file that is being written."""
        return self._file.path if self._file else None

    def remember(self, topic: str, data: bytes) -> None:
        """Keep a message for the start of the next file, if it is part of the node's state."""
        if topic in _STATE_KEPT:
            self._state[topic].append((data, time.monotonic_ns()))
            if len(self._state[topic]) > _STATE_KEPT[topic]:
                self._state[topic].popleft()

    def write(self, topic: str, data: bytes) -> None:
        if self._file and self._file.size() >= self._file_bytes:
            self.close()
        if self._file is None:
            self._file = self._open()
            for kept_topic in _STATE_KEPT:
                for kept, arrived_ns in self._state[kept_topic]:
                    self._file.write(kept_topic, kept, arrived_ns)
        self._file.write(topic, data)
        self.remember(topic, data)

    def flush(self) -> None:
        """Hand all that was written to the operating system."""
        if self._file:
            self._file.flush()
            if self._file.clock_stepped():
                self.close()

    def close(self) -> None:
        """Finish the file. The next message starts another."""
        file, self._file = self._file, None
        if file:
            file.close()
            self._prune(room=0)

    def abandon(self) -> None:
        """Give up on the file after an error. What reached the disk still opens."""
        file, self._file = self._file, None
        if file:
            file.abandon()

    def _open(self) -> "_File":
        self._directory.mkdir(parents=True, exist_ok=True)
        number = max(map(file_number, recording_files(self._directory)), default=0) + 1
        self._prune(room=self._file_bytes)
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
        return _File(self._directory / f"fdanode-{number:06d}-{stamp}.mcap")

    def _prune(self, room: float) -> None:
        sizes = {file: file.stat().st_size for file in recording_files(self._directory)}
        for oldest in list(sizes)[:-1]:
            if sum(sizes.values()) + room <= self._total_bytes:
                break
            oldest.unlink(missing_ok=True)
            del sizes[oldest]


class _File:
    """One MCAP file. Its times run on the steady clock from the wall time of its start."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._offset_ns = time.time_ns() - time.monotonic_ns()
        self._stream = path.open("xb")
        self._writer = Writer(self._stream, chunk_size=1 << 18)
        self._channels: dict[str, int] = {}
        self._has_messages = False
        self._writer.start(PROFILE)
        self._writer.add_metadata(PROFILE, {"format_version": str(FORMAT_VERSION)})
        self._empty_size = self.size()

    def size(self) -> int:
        return self._stream.tell()

    def clock_stepped(self) -> bool:
        return abs(time.time_ns() - time.monotonic_ns() - self._offset_ns) > _CLOCK_STEP_S * 1e9

    def write(self, topic: str, data: bytes, arrived_ns: int | None = None) -> None:
        if topic not in self._channels:
            self._channels[topic] = self._writer.register_channel(topic, "msgpack", schema_id=0)
        now_ns = time.monotonic_ns() + self._offset_ns
        first_ns = now_ns if arrived_ns is None else arrived_ns + self._offset_ns
        self._writer.add_message(self._channels[topic], now_ns, data, publish_time=first_ns)

    def flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._has_messages = True

    def close(self) -> None:
        with self._stream:
            self._writer.finish()  # type: ignore[no-untyped-call]

    def abandon(self) -> None:
        with suppress(OSError):
            self._stream.close()
        # A full disk must not collect a new empty file at every retry.
        with suppress(OSError):
            if not self._has_messages and self.path.stat().st_size <= max(self._empty_size, 4096):
                self.path.unlink()
