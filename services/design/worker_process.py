"""A process that works for the design service, so that nothing it does can delay a mute."""

import faulthandler
import logging
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress

import zmq

from fdanode.config.load import dump_config, parse_config
from fdanode.config.schema import Config
from fdanode.errors import FdanodeError

from ..bus.keys import Socket
from ..bus.places import local_address
from ..bus.publisher import bind
from ..runtime.priority import take_priority, use_any_core
from ..terminal.console import configure_logging

log = logging.getLogger(__name__)

_LOADING_SILENCE_S = 120.0
_RESTART_S = 1.0


class WorkerProcess:
    """The service's side. It starts `ROLE_worker`, and replaces one that dies or freezes."""

    def __init__(self, stack: ExitStack, config: Config, role: str) -> None:
        self.ready = self._ever_ready = False
        self._role, self._address = role, local_address(config.bus, role)
        self.socket = stack.enter_context(zmq.Context()).socket(zmq.PAIR)
        stack.callback(self.socket.close, linger=0)
        bind(stack, self.socket, self._address, "a design service")
        self._process: subprocess.Popen[bytes] | None = None
        self._start_at = self._heard_at = -math.inf
        stack.callback(self.kill)

    def note_ready(self) -> None:
        self.ready, self._ever_ready = self._process is not None, True

    def watch(self, now: float, config: Config, patience_s: float) -> str | None:
        """Start it if that is due. If it has died, or been silent too long, end it and say so."""
        if (process := self._process) is None:
            if now >= self._start_at:
                self._start(now, config)
            return None
        assert process.stdout is not None
        with suppress(BlockingIOError):
            if os.read(process.stdout.fileno(), 65536):
                self._heard_at = now
        if (process.poll() or 0) > 0 and not self._ever_ready:
            raise FdanodeError(f"The {self._role} process cannot start, as it says above.")
        if process.returncode is not None:
            fault = f"the {self._role} process ended with status {process.returncode}"
        elif now - self._heard_at > (patience_s if self.ready else _LOADING_SILENCE_S):
            fault = f"the {self._role} process froze"
        else:
            return None
        self.kill()
        return fault

    def kill(self) -> None:
        self.ready = False
        if self._process is not None:
            with self._process as process:
                process.kill()
            self._process = None

    def _start(self, now: float, config: Config) -> None:
        # The settings name code to import, so they never travel over a socket.
        with tempfile.TemporaryFile() as settings:
            settings.write(dump_config(config).encode())
            settings.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.{self._role}_worker", self._address],
                stdin=settings,
                stdout=subprocess.PIPE,
            )
        use_any_core(self._process.pid)
        assert self._process.stdout is not None
        os.set_blocking(self._process.stdout.fileno(), False)
        self._heard_at, self._start_at = now, now + _RESTART_S


def enter(role: str, address: str) -> tuple[Socket, Config]:
    """The child's side: set the process up, and return its socket and its settings."""
    configure_logging(role)
    take_priority("solver")
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    config = parse_config(sys.stdin.buffer.read().decode(), f"the {role}'s settings", named=True)
    planner = config.planner
    stuck_s = planner.plugin_timeout_s if planner.designer or planner.policy else None
    faulthandler.enable()
    threading.Thread(target=_pulse, args=(os.dup(1), stuck_s), daemon=True).start()
    os.dup2(2, 1)
    socket = zmq.Context().socket(zmq.PAIR)
    socket.connect(address)
    return socket, config


def _pulse(descriptor: int, stuck_s: float | None) -> None:
    """Show the service that this process runs, and end it when the service is gone."""
    try:
        while True:
            os.write(descriptor, b".")
            if stuck_s:
                # Only this can still log the line of a plug-in that holds the interpreter.
                faulthandler.dump_traceback_later(stuck_s + 0.5)
            time.sleep(0.1)
    except OSError:
        os._exit(0)
