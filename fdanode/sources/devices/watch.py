"""Keeping a device sweeping: its faults become outages, and it is reopened with back-off.

A call into a driver can block for ever, so each connection lives in a thread of its own, which
is abandoned if it stalls.
"""

import logging
import math
import queue
import statistics
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress

import msgspec
import numpy as np

from ...config.schema import Config
from ...model.pulse import Design
from ...sensing.detector import blind_spot
from ...sensing.values import Outage, Sweep
from . import dongle, rtl_tcp
from .chips import ANY_CHIP
from .scanner import Scanner
from .tuner import DeviceFault, Tuner

log = logging.getLogger(__name__)

_REPORT_S = 0.5
_POLL_S = 0.1
_STALL_S = 0.6
_ABANDON_S = 11.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 8.0
_AFTERGLOW_S = 1.0
_MOST_ABANDONED = 4
_OPENING = "The device is being opened, and has given no sweep yet."
_STALLED = "The device has stalled: no samples arrive. Check its cable, power and link."
_STUCK = "The device's driver has hung again and again. Plug the device in again, and restart."


def load_library(config: Config) -> None:
    """Raise `InputError` if the configured receiver needs a library that is missing."""
    if config.sensing.source == "rtlsdr":
        dongle.load_library()
    elif config.sensing.source == "soapy":
        from . import soapy

        soapy.load_library()


def require_tunable(config: Config) -> None:
    """Refuse a span that no dongle reaches, without waiting for one to be plugged in."""
    if config.sensing.source != "soapy":
        Scanner(config, ANY_CHIP.reach)


def open_tuner(config: Config) -> Tuner:
    """Open the configured receiver. Raises `DeviceFault` if it is not there."""
    source, device = config.sensing.source, config.sensing.device
    if source == "soapy":
        from .soapy import SoapyTuner

        return SoapyTuner(device)
    return dongle.Dongle(device) if source == "rtlsdr" else rtl_tcp.RtlTcp(device)


def watch_device(
    config: Config,
    on_air: Callable[[], Design | None],
    stop: threading.Event,
    counters: Counter[str],
) -> Iterator[Sweep | Outage]:
    """Yield sweeps, and an outage twice a second while there are none, until `stop` is set."""
    require_tunable(config)
    load_library(config)
    began = time.monotonic()
    reason, retry_s = _OPENING, _FIRST_RETRY_S
    sessions: list[_Session] = []
    while not stop.is_set():
        sessions = [session for session in sessions if session.is_alive()]
        if len(sessions) < _MOST_ABANDONED:
            session = _Session(config, on_air, lambda: time.monotonic() - began, counters)
            sessions.append(session)
            reason = yield from _follow(session, reason, stop)
            retry_s = _FIRST_RETRY_S if session.sweeps > 1 else min(2 * retry_s, _LAST_RETRY_S)
        else:
            reason = _STUCK
        retry_at = time.monotonic() + retry_s
        while not stop.is_set() and time.monotonic() < retry_at:
            yield Outage(reason)
            stop.wait(min(_REPORT_S, retry_at - time.monotonic()))


class _Session(threading.Thread):
    """One connection, from opening to its first fault."""

    def __init__(
        self,
        config: Config,
        on_air: Callable[[], Design | None],
        clock: Callable[[], float],
        counters: Counter[str],
    ) -> None:
        super().__init__(name="sensing device", daemon=True)
        self.results: queue.Queue[Sweep | Exception] = queue.Queue()
        self.cancelled = threading.Event()
        self.sweeps = 0
        self._config, self._on_air, self._clock = config, on_air, clock
        self._counters = counters
        self._alive_at, self._pulsed_at = time.monotonic(), -math.inf
        device = config.sensing.device
        # rtl_tcp's blocks take long at a low rate, and a tuning can need six of them.
        blocks_s = 3 * rtl_tcp.BLOCK_BYTES / device.sample_rate_hz
        self._least_tuning_s = self._tuning_s = 2 * (device.settle_s + device.dwell_s) + blocks_s
        self._steps_s: deque[float] = deque(maxlen=8)

    @property
    def overdue_s(self) -> float:
        """How long the present tuning has taken beyond its due time."""
        return time.monotonic() - self._alive_at - self._tuning_s

    def run(self) -> None:
        try:
            with closing(open_tuner(self._config)) as tuner:
                scanner = Scanner(self._config, tuner.reach, self._counters)
                while True:
                    sweep = scanner.sweep(tuner, self._transmitting, self._clock)
                    detector = self._config.sensing.detector
                    if not self.sweeps and (caution := blind_spot(detector, sweep.observed)):
                        log.warning("%s", caution)
                    self._put(sweep)
                    self.sweeps += 1
        except Exception as error:
            self.results.put(error)

    def _transmitting(self) -> bool:
        """Asked around each tuning, so it also marks progress and ends a cancelled session."""
        if self.cancelled.is_set():
            raise DeviceFault("The sweep was cancelled.", "")
        self._steps_s.append(time.monotonic() - self._alive_at)
        self._alive_at = time.monotonic()
        # A distant server is slow at every tuning, which is no stall.
        self._tuning_s = max(self._least_tuning_s, 4 * statistics.fmean(self._steps_s))
        if self._on_air() is not None:
            self._pulsed_at = self._alive_at
        # Pulses outlast a mute, in the transmitter's buffers and in the sensor's.
        return self._alive_at - self._pulsed_at < _AFTERGLOW_S

    def _put(self, sweep: Sweep) -> None:
        """Never wait, which would age the sweeps: one that was not taken in time makes room."""
        with suppress(queue.Empty):
            if isinstance(dropped := self.results.get_nowait(), Sweep):
                self._counters["dropped_sweeps"] += 1
                sweep = _with_signals_of(dropped, sweep)
        self.results.put(sweep)


def _with_signals_of(dropped: Sweep, sweep: Sweep) -> Sweep:
    """Return a sweep with each bin at the higher of its two levels, so that no emitter is lost."""
    _, old, new = np.intersect1d(dropped.frequency_hz, sweep.frequency_hz, return_indices=True)
    level_db, burst_db = sweep.level_db.copy(), np.array(sweep.burst_db)
    level_db[new] = np.maximum(level_db[new], dropped.level_db[old])
    burst_db[new] = np.maximum(burst_db[new], np.asarray(dropped.burst_db)[old])
    signals = sweep.intermittent + dropped.intermittent
    return msgspec.structs.replace(
        sweep, level_db=level_db, burst_db=burst_db, intermittent=signals
    )


def _follow(
    session: _Session, reason: str, stop: threading.Event
) -> Generator[Sweep | Outage, None, str]:
    """Pass on a session's sweeps, and return why it ended. `reason` holds until its first."""
    session.start()
    reported_at, failing = time.monotonic(), True
    try:
        while not stop.is_set() and session.overdue_s < _ABANDON_S:
            try:
                result = session.results.get(timeout=_POLL_S)
            except queue.Empty:
                if not failing and session.overdue_s > _STALL_S:
                    reason, failing = _STALLED, True
                if failing and time.monotonic() - reported_at >= _REPORT_S:
                    reported_at = time.monotonic()
                    yield Outage(reason)
                continue
            if isinstance(result, DeviceFault):
                return str(result)
            if isinstance(result, Exception):
                raise result
            failing = False
            yield result
        return _STALLED
    finally:
        session.cancelled.set()
        # Long enough for a sound device to be closed, so that it can be opened again at once.
        session.join(_REPORT_S * 0.6)
