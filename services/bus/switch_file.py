"""The operator's switch on one host: a file that is there for as long as the node is muted."""

import os
from contextlib import suppress

import msgspec

from fdanode.config.node import BusSettings
from fdanode.errors import FdanodeError
from fdanode.formats.atomic import atomic_write
from fdanode.protocol.messages import Mute

from .places import make_state_directory, state_directory

FORMAT_VERSION = 1


class _Stored(msgspec.Struct):
    mute: Mute
    format_version: int = FORMAT_VERSION


class Switch:
    """Every service of the host reads it before each step, so a frozen one sees it as it wakes."""

    def __init__(self, settings: BusSettings) -> None:
        self.path = state_directory(settings) / "mute.json"
        self.fault: str | None = None
        """Why the last order could not be stored."""
        self._settings = settings
        self._unsaved: Mute | None = None
        self._read: tuple[object, Mute] | None = None

    def read(self) -> Mute | None:
        """Return the mute that is in force. A file that cannot be read counts as one."""
        if self._unsaved:
            return self._unsaved
        try:
            found = self.path.stat()
            version = found.st_ino, found.st_mtime_ns, found.st_ctime_ns
            if self._read is None or self._read[0] != version:
                stored = msgspec.json.decode(self.path.read_bytes(), type=_Stored)
                self._read = version, stored.mute
        except FileNotFoundError:
            return None
        except (OSError, ValueError, RecursionError, msgspec.MsgspecError):
            # Where even the folder is out of reach, this node can never have stored a mute.
            reachable = os.path.isdir(self.path.parent)  # noqa: PTH112 (pathlib's raises)
            return Mute("unreadable", f"the unreadable file {self.path}") if reachable else None
        return self._read[1]

    def set(self, mute: Mute) -> None:
        """Put a mute in force. If it cannot be stored, it lasts as long as this process."""
        if self.read() == mute and not self._unsaved:
            self.fault = None
            return
        self._unsaved, self.fault = mute, None
        try:
            make_state_directory(self._settings)
            with atomic_write(self.path) as file:
                file.write(msgspec.json.encode(_Stored(mute)))
            self._sync()
            self._unsaved = None
        except FdanodeError as error:
            self.fault = str(error)

    def lift(self, mute_id: str) -> None:
        """End one mute. An order that comes late thus leaves a newer one in force."""
        self.fault = None
        if self._unsaved and self._unsaved.id == mute_id:
            self._unsaved = None
        elif (mute := self.read()) and mute.id == mute_id:
            try:
                self.path.unlink(missing_ok=True)
                self._sync()
            except OSError as error:
                self.fault = f"{self.path}: cannot remove it: {error.strerror}."

    def _sync(self) -> None:
        """Make the folder's entry outlast a power cut, where the file system can."""
        with suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
