"""Reading the receivers without pause, and giving every sample its tick."""

import math
import time
from collections import Counter

import numpy as np

from ...errors import InputError
from ..devices.tuner import DeviceFault
from ..soapy.device import Device
from ..soapy.stream import CORRUPTION, NOT_SUPPORTED, OVERFLOW, REPLUG, TIMEOUT, Stream
from .clock import Anchor
from .setup import TIMESTAMPS_CURE
from .timing import PulseTiming
from .windows import Cutter, Windows

_READ_S = 0.004
_TIMEOUT_S = 0.1
_START_LEAD_S = 0.05
_MOST_RESTARTS = 4
_SILENCE_S, _SILENT_READS = 1.0, 10
_OFF_GRID_TICKS = 0.05


class Receivers:
    """A gap loses the pulses that it touches, and moves no others."""

    def __init__(
        self,
        device: Device,
        stream: Stream,
        timing: PulseTiming,
        receivers: int,
        counters: Counter[str],
    ) -> None:
        self.anchor: Anchor | None = None
        """The newest dated sample. None until the device has shown that it has timestamps."""
        self.origin_s = 0.0
        """Tick 0 on the host's steady clock."""
        self._device, self._stream, self._counters = device, stream, counters
        self._rate_hz = timing.rate_hz
        self._cutter = Cutter(timing, receivers)
        self._buffer = np.empty((receivers, max(round(_READ_S * self._rate_hz), 64)), np.complex64)
        self._tick = self._held = 0
        """The buffer holds `_held` samples, of which the first has this tick."""
        self._unbroken = self._just_started = False
        self._restarts = self._empty_reads = 0
        self._heard_at, self._overflowed_at = time.monotonic(), math.inf

    def start(self) -> None:
        """Start at a set time, without which a USRP refuses several channels."""
        time_ns = self._device.time_ns() + round(_START_LEAD_S * 2**self._restarts * 1e9)
        if self.anchor:
            time_ns = self.anchor.nanoseconds(round(self.anchor.ticks(time_ns)))
        code = self._stream.start(time_ns)
        if code == NOT_SUPPORTED:
            code = self._stream.start()
        if code:
            raise DeviceFault(f"The {self._device.name} does not start to receive.", REPLUG)
        self._just_started = True
        self._heard_at = time.monotonic() + _START_LEAD_S * 2**self._restarts

    def read(self) -> list[Windows]:
        """Read once, and return the blocks that this finished."""
        count, time_ns = self._stream.read(self._buffer, self._held, _TIMEOUT_S)
        if count <= 0:
            self._take_error(count)
            return []
        self._counters["partial_reads"] += self._held + count < self._buffer.shape[1]
        expected = self._tick + self._held
        tick = self._date(time_ns, expected)
        if tick is None:
            return []
        finished: list[Windows] = []
        if tick != expected:
            self._counters["gaps"] += 1
            fresh = self._buffer[:, self._held : self._held + count].copy()
            finished += self._flush()
            self._buffer[:, :count], self._tick = fresh, tick
        self._held += count
        if 2 * self._held >= self._buffer.shape[1]:
            finished += self._flush()
        return finished

    def _flush(self) -> list[Windows]:
        tick, held = self._tick, self._held
        self._tick, self._held = tick + held, 0
        return self._cutter.feed(tick, self._buffer[:, :held]) if held else []

    def _date(self, time_ns: int | None, expected: int) -> int | None:
        """Return the tick of what was just read, or None if it cannot be placed."""
        name = self._device.name
        if time_ns is None:
            if self.anchor is None:
                raise InputError(f"The {name} gives no timestamps. {TIMESTAMPS_CURE}")
            self._require_life("has stopped giving timestamps")
            return expected if self._unbroken else None
        if self.anchor is None:
            self.origin_s = time.monotonic()
        exact = self.anchor.ticks(time_ns) if self.anchor else 0
        tick = round(exact)
        if tick < expected:
            raise DeviceFault(f"The clock of the {name} ran backwards.", "Check its reference.")
        if tick > expected and abs(exact - tick) > _OFF_GRID_TICKS and not self._just_started:
            # A device that restarts by itself may sample between the old instants.
            self._restart()
            return None
        self.anchor = Anchor(tick, time_ns, self._rate_hz)
        self._unbroken, self._just_started, self._heard_at = True, False, time.monotonic()
        self._restarts = self._empty_reads = 0
        self._overflowed_at = math.inf
        return tick

    def _take_error(self, code: int) -> None:
        if code in (0, TIMEOUT) and time.monotonic() - self._overflowed_at > _TIMEOUT_S / 2:
            # A B210 stays stopped after an overflow.
            self._restart()
        elif code in (0, TIMEOUT):
            # Some drivers return at once.
            time.sleep(0.001)
        elif code in (OVERFLOW, CORRUPTION):
            self._counters["overflows" if code == OVERFLOW else "stream_errors"] += 1
            self._unbroken = self._just_started = False
            self._overflowed_at = time.monotonic()
        else:
            self._counters["stream_errors"] += 1
            self._restart()
        self._require_life("has stalled: no samples arrive")

    def _restart(self) -> None:
        """Start again, as after a start that came late. A lost device fails this too."""
        self._restarts += 1
        if self._restarts > _MOST_RESTARTS:
            raise DeviceFault(f"The stream of the {self._device.name} has failed.", REPLUG)
        self._unbroken, self._overflowed_at = False, math.inf
        self._stream.stop()
        self.start()

    def _require_life(self, symptom: str) -> None:
        # Reads are counted as well as time, which also passes while this process is frozen.
        self._empty_reads += 1
        if self._empty_reads >= _SILENT_READS and time.monotonic() - self._heard_at > _SILENCE_S:
            raise DeviceFault(f"The {self._device.name} {symptom}.", REPLUG)

    @property
    def hears(self) -> bool:
        """Whether the stream runs, as far as is known."""
        return self.anchor is not None and not self._restarts
