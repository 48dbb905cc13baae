"""What a live sensor has learnt, in a file that outlasts a restart of the service."""

import logging
import queue
import shutil
import threading
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec

from fdanode.config.node import BusSettings
from fdanode.errors import FdanodeError
from fdanode.formats.atomic import atomic_write
from fdanode.formats.version import check_version
from fdanode.planning.protection import Held
from fdanode.sensing.memory import Memory

from ..bus.places import make_state_directory, node_directory, state_directory

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_NAME = "sensing.json"


class State(msgspec.Struct, frozen=True):
    """The detector's memory, and the bands that are held."""

    memory: Memory | None = None
    held: tuple[Held, ...] = ()
    format_version: int = FORMAT_VERSION


def state_path(settings: BusSettings) -> Path:
    """Return where the file is kept: in `bus.directory`, or else where it outlasts a reboot."""
    return (node_directory if settings.directory else state_directory)(settings) / _NAME


def forget_state(settings: BusSettings) -> None:
    with suppress(OSError):
        state_path(settings).unlink()


class StateFile:
    """Writes in a thread of its own, so that a slow disk delays no sweep."""

    def __init__(self, stack: ExitStack, settings: BusSettings, counters: Counter[str]) -> None:
        self.path, self._settings = state_path(settings), settings
        # Release 0.2 kept it beside the sockets.
        if (old := node_directory(settings) / _NAME) != self.path and old.exists():
            try:
                make_state_directory(settings)
                shutil.move(old, self.path)
            except (OSError, FdanodeError):
                self.path = old
        self.state = self._read()
        """The newest, whether or not it has reached the disk."""
        self._counters = counters
        self._calls: queue.SimpleQueue[bool] = queue.SimpleQueue()
        writer = threading.Thread(target=self._write, args=(self.state,), name="state", daemon=True)
        writer.start()
        stack.callback(writer.join, 1)
        stack.callback(self._calls.put, False)

    def save(self, state: State) -> None:
        self.state = state
        self._calls.put(True)

    def _read(self) -> State:
        try:
            data = self.path.read_bytes()
            stated = msgspec.json.decode(data, type=dict).get("format_version", FORMAT_VERSION)
            check_version(self.path.name, "state", stated, FORMAT_VERSION, "delete it")
            return msgspec.json.decode(data, type=State)
        except FileNotFoundError:
            return State()
        except (OSError, msgspec.MsgspecError, ValueError, RecursionError) as error:
            cause = str(error).rstrip(".")
        aside = self.path.with_suffix(".unreadable")
        with suppress(OSError):
            self.path.replace(aside)
        log.warning(
            "%s: %s. It is set aside as %s; sensing starts afresh.", self.path, cause, aside
        )
        return State()

    def _write(self, written: State) -> None:
        going = True
        while going:
            going = self._calls.get()
            if (state := self.state) == written:
                continue
            try:
                if not self.path.parent.is_dir():
                    make_state_directory(self._settings)
                with atomic_write(self.path) as file:
                    file.write(msgspec.json.encode(state))
                written = state
            except (OSError, FdanodeError) as error:
                self._counters["failed_saves"] += 1
                if self._counters["failed_saves"].bit_count() == 1:
                    log.warning("%s A restart of sensing would forget what it has seen.", error)
