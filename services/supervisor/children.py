"""One supervised service: its process, its notifications and its restarts."""

import math
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from fdanode.errors import FdanodeError, InputError

from ..bus.places import claim
from ..runtime.listening import LISTEN_VARIABLE
from ..runtime.offer import OFFER_VARIABLE
from ..runtime.signals import PARENT_VARIABLE

WATCHDOG_S = 3.0
# A first start compiles the numerical kernels.
_START_S = 300.0
_STOP_S = 3.0
_QUICKEST_RESTART_S = 0.5
_SLOWEST_RESTART_S = 3.0


class Child:
    """Keeps one service running, as systemd would."""

    def __init__(
        self,
        stack: ExitStack,
        name: str,
        config_path: Path,
        offer_path: Path,
        report: Callable[[str], None],
        *,
        stdin: int = subprocess.DEVNULL,
        listener: socket.socket | None = None,
    ) -> None:
        self.name = name
        self.pid: int | None = None
        self.ready = self.was_ready = False
        self.restarts = 0
        self._config_path, self._offer_path, self._report = config_path, offer_path, report
        self._stdin, self._listener = stdin, listener
        self._process: subprocess.Popen[bytes] | None = None
        self._deadline = self._start_at = math.inf
        self._backoff_s = _QUICKEST_RESTART_S
        self._started_at = 0.0
        self._partial_line = b""
        self._notify_path = config_path.with_name(f"{name}.notify")
        stack.enter_context(claim(self._notify_path, "a node"))
        self._notify_path.unlink(missing_ok=True)
        self._notify = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._notify.bind(str(self._notify_path))
        self._notify.setblocking(False)

    @property
    def started(self) -> bool:
        return self.pid is not None

    def start(self, now: float) -> None:
        environment = {
            "FDANODE_LOG_LEVEL": "WARNING",
            **os.environ,
            "NOTIFY_SOCKET": str(self._notify_path),
            "WATCHDOG_USEC": str(int(WATCHDOG_S * 1e6)),
            OFFER_VARIABLE: str(self._offer_path),
            PARENT_VARIABLE: str(os.getpid()),
        }
        inherited = [self._listener.fileno()] if self._listener else []
        if inherited:
            environment[LISTEN_VARIABLE] = str(inherited[0])
        command = [sys.executable, "-P", "-m", "fdanode.services", "serve", self.name]
        # In a group of its own, Ctrl-C reaches only the supervisor, which stops things in order.
        self._process = subprocess.Popen(
            [*command, str(self._config_path)],
            stdin=self._stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            pass_fds=inherited,
            process_group=0,
        )
        assert self._process.stdout is not None
        os.set_blocking(self._process.stdout.fileno(), False)
        self.pid, self.ready = self._process.pid, False
        self._started_at, self._deadline, self._start_at = now, now + _START_S, math.inf

    def watch(self, now: float) -> None:
        """Pass on its log, and restart it if it is dead or stuck. Raise if that cannot help."""
        self._hear(now)
        process = self._process
        if process is None:
            if now >= self._start_at:
                self.restarts += 1
                self.start(now)
            return
        if now > self._deadline:
            self._report(f"{self.name} makes no progress; killing it")
            process.kill()
            self._deadline = math.inf
        if (status := process.poll()) is None:
            return
        self._reap(process)
        if status == InputError.exit_status:
            raise InputError(f"The {self.name} service refused its input, as it says above.")
        if status > 0 and not self.was_ready:
            raise FdanodeError(f"The {self.name} service could not start, as it says above.")
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        self._report(f"{self.name} ended with {cause}; restarting it")
        failing = status > 0 and now - self._started_at < 10
        self._backoff_s = min(2 * self._backoff_s, _SLOWEST_RESTART_S) if failing else 0.25
        self._start_at = max(now, self._started_at + self._backoff_s)

    def excuse(self, now: float) -> None:
        """Start its watchdog afresh, because the supervisor itself was not running."""
        self._deadline = max(self._deadline, now + WATCHDOG_S)

    def send(self, number: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(number)

    def wait_or_kill(self) -> None:
        """Finish a stop that began with SIGTERM."""
        if process := self._process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_S if self.ready else 0.5)
            process.kill()
            self._reap(process)

    def _reap(self, process: subprocess.Popen[bytes]) -> None:
        # Its own helpers are in its group, and a frozen one would not notice that it is alone.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        self._read_log()
        with process:
            self._process, self.ready = None, False

    def _hear(self, now: float) -> None:
        self._read_log()
        with suppress(BlockingIOError):
            while True:
                lines = self._notify.recv(4096).split(b"\n")
                if b"READY=1" in lines and self._process:
                    self.ready = self.was_ready = True
                if self.ready and (b"WATCHDOG=1" in lines or b"READY=1" in lines):
                    self._deadline = now + WATCHDOG_S
                elif b"RELOADING=1" in lines:
                    self._deadline = now + _START_S

    def _read_log(self) -> None:
        if self._process and self._process.stdout:
            *lines, self._partial_line = (
                self._partial_line + (self._process.stdout.read() or b"")
            ).split(b"\n")
            for line in lines:
                self._report(line.decode(errors="replace"))
