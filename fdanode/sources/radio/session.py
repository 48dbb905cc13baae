"""One opening of the radio, with a thread for each direction, and reopening it when it is lost."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import ComplexArray
from ...config.schema import Config
from ...errors import InputError
from ...processing.front_end import channelise
from ...protocol.echoes import LATE, MUTED, Snapshots
from ..devices.tuner import DeviceFault
from ..soapy.device import Device
from ..soapy.stream import REPLUG
from .claim import claim_radio
from .detuning import Detuning
from .permits import Permits
from .receivers import Receivers
from .sender import Sender
from .setup import set_up
from .timing import PulseTiming
from .windows import Windows

__all__ = ["COUNTERS", "Lost", "Opened", "Permits", "RadioSession", "WidebandBlock", "watch_radio"]

COUNTERS = (
    "pulses",
    "sent_pulses",
    "muted_pulses",
    "late_pulses",
    "lost_pulses",
    "late_bursts",
    "underflows",
    "overflows",
    "gaps",
    "partial_reads",
    "partial_writes",
    "stream_errors",
    "reopenings",
)

_WAITING_BLOCKS = 4
_POLL_S = 0.05
_REPORT_DELAY_S = 0.002
_HUNG_POLLS = 100
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 8.0
_SOUND_S = 5.0
_CLIPPED = 0.99
_CLIPPING = (
    "The radio's receivers are clipping, which makes false targets. Lower radio.receive_gain_db."
)


@dataclass(frozen=True)
class Opened:
    """The device is tuned, and dated samples arrive. Its chains have new phases."""

    name: str
    unix_time_s: float
    simulated: bool = False
    """It is the test radio."""


@dataclass(frozen=True)
class Lost:
    reason: str
    hung: bool = False
    """A call into the driver has not returned, so only a new process can open the device."""


@dataclass(frozen=True, eq=False)
class WidebandBlock:
    """Windows at the radio's rate, (pulses, receivers, samples), and what each pulse sent."""

    samples: ComplexArray
    labels: list[str | int]
    """A design's id, `MUTED` or `LATE`."""
    time_s: float
    warnings: list[str]


class RadioSession:
    """The open device. After a fault of either direction, both stop."""

    def __init__(
        self, config: Config, timing: PulseTiming, permits: Permits, counters: Counter[str]
    ) -> None:
        self.hung = False
        self._config, self._timing = config, timing
        self._permits, self._counters = permits, counters
        self._stop = threading.Event()
        self._fault: Exception | None = None
        self._windows: queue.Queue[Windows] = queue.Queue(_WAITING_BLOCKS)
        self._threads: list[threading.Thread] = []
        self._turns: dict[str, int] = {}
        self._next_pulse = 0
        self._sender: Sender | None = None
        self.device = Device(str(config.radio.device), "radio.device")

    def run(self, stop: threading.Event, earliest_s: float) -> Iterator[Opened | WidebandBlock]:
        """Set the device up and yield its blocks, until `stop` is set or it raises its fault.

        Their times follow on from the host's steady clock, or from `earliest_s` if that is later.
        """
        config, timing, device = self._config, self._timing, self.device
        tuned = set_up(device, config, timing)
        opened = Opened(device.name, time.time(), device.simulated)
        receiver = Receivers(device, tuned.receive, timing, config.array.receivers, self._counters)
        if tuned.transmitters:
            self._sender = sender = Sender(
                device, tuned.transmitters, timing, tuned.detuning, self._permits, self._counters
            )
            self._spawn("radio transmit", lambda: self._send(sender, receiver), sender.finish)
        receiver.start()
        self._spawn("radio receive", lambda: self._receive(receiver), None)
        if any(receiver.anchor for _ in self._polls(stop) if not stop.wait(_POLL_S)):
            yield opened
        while windows := self._next_windows(stop):
            yield self._block(windows, tuned.detuning, max(receiver.origin_s, earliest_s), stop)

    def close(self) -> None:
        """Let the device go, unless a thread is still inside its driver."""
        self._stop.set()
        for thread in self._threads:
            for _ in range(_HUNG_POLLS):
                thread.join(_POLL_S)
        self.hung = any(thread.is_alive() for thread in self._threads)
        if not self.hung:
            self.device.close()

    def _spawn(self, name: str, turn: Callable[[], None], end: Callable[[], None] | None) -> None:
        def repeat() -> None:
            try:
                while not self._stop.is_set():
                    turn()
                    self._turns[name] = 0
            except Exception as error:
                self._fault = self._fault or error
                self._stop.set()
            if end:
                with suppress(DeviceFault):
                    end()

        self._turns[name] = 0
        self._threads.append(threading.Thread(target=repeat, name=name, daemon=True))
        self._threads[-1].start()

    def _send(self, sender: Sender, receiver: Receivers) -> None:
        wait_s = _POLL_S / 10
        if anchor := receiver.anchor:
            wait_s = sender.step(anchor, hears=receiver.hears)
        if wait_s > 0:
            time.sleep(wait_s)

    def _receive(self, receiver: Receivers) -> None:
        for windows in receiver.read():
            # Waiting would overflow the device. The block's pulses are counted as lost.
            with suppress(queue.Full):
                self._windows.put_nowait(windows)

    def _polls(self, stop: threading.Event) -> Iterator[None]:
        """Go round until `stop` is set, and raise if either thread has failed or hangs.

        Patience is counted in polls, since time also passes while this process is frozen.
        """
        counted_at = time.monotonic()
        while not stop.is_set():
            if self._fault:
                raise self._fault
            yield
            if time.monotonic() - counted_at < _POLL_S:
                continue
            counted_at = time.monotonic()
            for name in self._turns:
                self._turns[name] += 1
                if self._turns[name] > _HUNG_POLLS:
                    raise DeviceFault(f"The driver of the {self.device.name} hangs.", REPLUG)

    def _next_windows(self, stop: threading.Event) -> Windows | None:
        for _ in self._polls(stop):
            with suppress(queue.Empty):
                return self._windows.get(timeout=_POLL_S)
        return None

    def _block(
        self, windows: Windows, detuning: Detuning, origin_s: float, stop: threading.Event
    ) -> WidebandBlock:
        timing, first = self._timing, windows.first_pulse
        parts = windows.samples.view(np.float32)
        warnings = [_CLIPPING] if max(parts.max(), -parts.min()) > _CLIPPED else []
        samples = detuning.heard(windows, timing)
        sent = self._sent(first, stop)
        heard = [label for label, whole in zip(sent, windows.whole, strict=True) if whole]
        passed, self._next_pulse = first + len(sent) - self._next_pulse, first + len(sent)
        self._counters.update(
            pulses=passed,
            sent_pulses=sum(isinstance(label, str) for label in heard),
            muted_pulses=heard.count(MUTED),
            late_pulses=heard.count(LATE),
            lost_pulses=passed - len(heard),
        )
        labels = [
            label if whole else LATE for label, whole in zip(sent, windows.whole, strict=True)
        ]
        time_s = origin_s + (first * timing.period + timing.start) / timing.rate_hz
        return WidebandBlock(samples, labels, time_s, warnings)

    def _sent(self, first: int, stop: threading.Event) -> list[str | int]:
        """Return what a block's pulses sent, once the device has had time to report on them."""
        timing, sender = self._timing, self._sender
        if sender is None:
            return [MUTED] * timing.block_pulses
        end = (first + timing.block_pulses - 1) * timing.period + timing.length
        for polls, _ in enumerate(self._polls(stop)):
            if sender.settled >= end + _REPORT_DELAY_S * timing.rate_hz:
                return sender.schedule.labels(first, timing.block_pulses)
            if polls * _REPORT_DELAY_S > _HUNG_POLLS * _POLL_S:
                cause = f"The clock of the {self.device.name} lags behind its samples."
                raise DeviceFault(cause, REPLUG)
            time.sleep(_REPORT_DELAY_S)
        return [LATE] * timing.block_pulses


def watch_radio(
    config: Config, permits: Permits, counters: Counter[str], stop: threading.Event
) -> Iterator[Opened | Snapshots | Lost]:
    """Yield the radio's blocks until `stop` is set, and reopen it with back-off when it is lost.

    Settings that the device cannot meet raise `InputError`, and so does a radio that another
    process has, unless it has worked before.
    """
    retry_s, worked, last_s = _FIRST_RETRY_S, False, 0.0
    timing = PulseTiming.of(config)
    while not stop.is_set():
        session, opened_at = None, None
        try:
            with ExitStack() as stack:
                stack.enter_context(claim_radio(str(config.radio.device)))
                session = stack.enter_context(
                    closing(RadioSession(config, timing, permits, counters))
                )
                for event in session.run(stop, last_s):
                    if isinstance(event, Opened):
                        counters["reopenings"] += worked
                        worked, opened_at = True, time.monotonic()
                        yield event
                    else:
                        # The device's clock may have run ahead of the host's.
                        last_s = event.time_s
                        yield _snapshots(event, config, timing, session.device)
        except (DeviceFault, InputError) as error:
            if isinstance(error, InputError) and not worked:
                raise
            yield Lost(str(error), hung=bool(session and session.hung))
        if session and session.hung:
            stop.wait()
        if opened_at is not None and time.monotonic() - opened_at > _SOUND_S:
            retry_s = _FIRST_RETRY_S
        stop.wait(retry_s)
        retry_s = min(2 * retry_s, _LAST_RETRY_S)


def _snapshots(
    block: WidebandBlock, config: Config, timing: PulseTiming, device: Device
) -> Snapshots:
    start_s = config.processing.window_start_s
    samples = channelise(block.samples, config.array, timing.rate_hz, None, start_s)
    snapshots = Snapshots.of_pulses(block.labels, block.time_s, samples, block.warnings)
    return replace(snapshots, origin="simulation" if device.simulated else "live")
