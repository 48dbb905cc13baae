"""Signals as flags that a loop reads, with a descriptor that wakes it."""

import os
import signal
import socket
import threading
import time
from contextlib import ExitStack, suppress
from types import FrameType

PARENT_VARIABLE = "FDANODE_PARENT_PID"

_ORPHAN_GRACE_S = 2.0


class Waker:
    """A descriptor that becomes readable when another thread has something for the loop."""

    def __init__(self, stack: ExitStack) -> None:
        self._reader, self.writer = map(stack.enter_context, socket.socketpair())
        self._reader.setblocking(False)
        self.writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def wake(self) -> None:
        with suppress(OSError):
            self.writer.send(b"!")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._reader.recv(4096)


class Signals:
    """SIGINT and SIGTERM ask to stop, and SIGHUP to reload."""

    def __init__(self, stack: ExitStack) -> None:
        self.stop = False
        self._reload = False
        self.waker = Waker(stack)
        signal.set_wakeup_fd(self.waker.writer.fileno(), warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, -1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._note)

    def take_reload(self) -> bool:
        self.waker.clear()
        asked, self._reload = self._reload, False
        return asked

    def _note(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGHUP:
            self._reload = True
        else:
            self.stop = True


def die_with_parent() -> None:
    """Stop when the supervisor that started this process is gone, however it went."""
    parent = os.environ.pop(PARENT_VARIABLE, None)

    def watch() -> None:
        while str(os.getppid()) == parent:
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)

    if parent:
        threading.Thread(target=watch, name="parent", daemon=True).start()
