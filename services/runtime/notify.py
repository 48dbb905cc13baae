"""systemd's notification protocol, which `fdanode run` speaks to its children too."""

import os
import socket
import time
from contextlib import ExitStack, suppress


class Notifier:
    """Tells the manager about readiness, status and progress. With no manager it does nothing."""

    def __init__(self, stack: ExitStack) -> None:
        # Taken out of the environment, so that no child speaks for the service.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        period_us = os.environ.pop("WATCHDOG_USEC", "")
        watched = os.environ.pop("WATCHDOG_PID", str(os.getpid()))
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._watched = bool(period_us) and watched == str(os.getpid())
        self._socket = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._socket.setblocking(False)
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def progress(self) -> None:
        if self._watched:
            self._send("WATCHDOG=1")

    def status(self, line: str) -> None:
        # A line break would let text from a file pass for another notification.
        line = " ".join(line.split())[:500]
        if line != self._status:
            self._status = line
            self._send(f"STATUS={line}")

    def _send(self, text: str) -> None:
        if self._address:
            with suppress(OSError):
                self._socket.sendto(text.encode(errors="replace"), self._address)
