"""Any SoapySDR receiver as a tuner. It needs no timestamps.

A retune flushes no buffer, so old samples have to be counted off. No stream delivers more samples
than time has passed, which gives a time that the next sample cannot be older than. A read that
finds the queue empty brings that time up to the present. Samples are dropped until it is past the
retune and its settling. Some drivers wait instead of saying that they are empty, and lose samples
in silence, so that the time never catches up: for those it is enough to drop all that they hold.

Timestamps only show where samples were lost, and only until they are seen to outrun the clock.
"""

import math
import time
from contextlib import suppress

import numpy as np

from ...arrays import ComplexArray
from ...config.device import DeviceSettings
from ...errors import InputError
from ..soapy.device import RECEIVE, Device, Port
from ..soapy.library import load_library
from ..soapy.stream import CORRUPTION, OVERFLOW, REPLUG, TIMEOUT
from .tuner import DeviceFault, Reach, Unheard

__all__ = ["SoapyTuner", "load_library"]

_KEY = "sensing.device"
_RATE_TOLERANCE = 1e-5
# Of the sample rate: a small part of a bin.
_FREQUENCY_TOLERANCE = 5e-4
_CLOCK_ERROR = 200e-6
_TIMEOUT_S, _MOST_TIMEOUTS = 0.1, 20
_MOST_BREAKS = 3
# What a driver that waits is taken to hold, if it is not known.
_HELD_TRANSFERS, _HELD_SAMPLES = 16, 2**18


class SoapyTuner:
    """Keeps one stream running, since some drivers take long to start one."""

    def __init__(self, settings: DeviceSettings) -> None:
        self._settings, self._rate_hz = settings, settings.sample_rate_hz
        self._device = Device(settings.soapy, f"{_KEY}.soapy")
        try:
            self._set_up()
            ranges_hz = self._port.reach_hz() or ((0.0, np.inf),)
            self.reach = Reach(self._device.name, ranges_hz, self._device.quirks.gain_reduces)
        except BaseException:
            self.close()
            raise
        self._scratch = np.empty((1, max(self._rate_hz // 200, 256)), np.complex64)
        # One transfer may be filling, and one more on its way.
        self._unseen_s = 2 * self._stream.transfer / self._rate_hz
        self._started_s: float | None = None
        self._next_s = -math.inf
        """The next sample was taken at this time on the host's steady clock, or later."""
        self._first_ns: int | None = None
        self._next_ns: int | None = None
        self._dated, self._times_out, self._overflowed = True, False, False
        self._timeouts = 0

    def capture(self, centre_hz: int, samples: int) -> ComplexArray:
        """Tune, drop what is stale or unsettled, and return unbroken samples."""
        wanted_hz = centre_hz / (1 + self._settings.ppm * 1e-6)
        self._port.tune(wanted_hz)
        self._drop_until(time.monotonic() + self._settings.settle_s)
        self._require_tuned(wanted_hz)
        return self._unbroken(samples)

    def close(self) -> None:
        """Let the device go."""
        self._device.close()

    def _set_up(self) -> None:
        settings, device = self._settings, self._device
        with suppress(DeviceFault):
            device.lower_transmit_gains()
        if settings.channel >= (found := device.channels(RECEIVE)):
            raise InputError(
                f"{_KEY}.channel = {settings.channel}, but the {device.name} has {found} receive "
                "channels, counted from 0. Choose one that it has."
            )
        self._port = port = Port(device, RECEIVE, settings.channel)
        port.set_rate(self._rate_hz, f"{_KEY}.sample_rate_hz")
        port.require_rate(self._rate_hz, _RATE_TOLERANCE, f"{_KEY}.sample_rate_hz")
        port.set_antenna(settings.antenna, f"{_KEY}.antenna")
        port.require_gain(settings.gain_db, f"{_KEY}.gain_db")
        self._stream = device.stream(RECEIVE, [settings.channel])
        port.open_filter(self._rate_hz * settings.usable_fraction)
        port.set_gain(settings.gain_db)

    def _start(self) -> None:
        self._stream.stop()
        if self._stream.start():
            raise DeviceFault(f"The {self._device.name} does not start to receive.", REPLUG)
        self._overflowed = False

    def _drop_until(self, settled_s: float) -> None:
        if self._started_s is None:
            self._started_s = self._next_s = time.monotonic()
            self._start()
            self._probe()
        dropped, patient = 0, False
        while self._next_s < settled_s:
            left = self._most_held() + self._settings.settle_s * self._rate_hz - dropped
            if left <= 0:
                self._next_s = settled_s
                return
            owed = int(min((settled_s - self._next_s) * self._rate_hz, left)) + 2
            first = max(self._scratch.shape[1] - owed, 0)
            count, _ = self._read(self._scratch, first, _TIMEOUT_S * patient)
            dropped, patient = dropped + count, patient or count == 0

    def _probe(self) -> None:
        """Find out whether the driver says when it is empty, which a new stream soon is."""
        left = 0 if self._device.quirks.held_transfers else self._most_held()
        while left > 0 and not self._times_out:
            left -= self._read(self._scratch, 0, 0)[0]

    def _most_held(self) -> float:
        """Return how many samples the driver can hold. One that says when it is empty need not."""
        if transfers := self._device.quirks.held_transfers:
            return transfers * self._stream.transfer
        if self._times_out:
            return math.inf
        return max(_HELD_TRANSFERS * self._stream.transfer, _HELD_SAMPLES)

    def _require_tuned(self, wanted_hz: float) -> None:
        found_hz, name = self._port.frequency_hz(), self._device.name
        if not abs(found_hz - wanted_hz) <= _FREQUENCY_TOLERANCE * self._rate_hz:
            raise Unheard(
                f"The {name} tunes to {found_hz / 1e6:.4f} MHz in place of {wanted_hz / 1e6:.4f}.",
                f"Change {_KEY}.span, or use a receiver with finer steps.",
            )
        if not self._port.has_lock():
            raise Unheard(
                f"The oscillator of the {name} does not lock at {wanted_hz / 1e6:.3f} MHz.",
                f"Raise {_KEY}.settle_s, or change {_KEY}.span.",
            )

    def _unbroken(self, samples: int) -> ComplexArray:
        buffer = np.empty((1, samples), np.complex64)
        held = breaks = 0
        while held < samples:
            count, broken = self._read(buffer, held, _TIMEOUT_S)
            if broken and held:
                buffer[0, :count], held = buffer[0, held : held + count].copy(), 0
                breaks += 1
            if breaks > _MOST_BREAKS:
                raise Unheard(
                    f"The {self._device.name} keeps losing samples.",
                    f"Lower {_KEY}.sample_rate_hz or {_KEY}.dwell_s.",
                )
            held += count
        return buffer.ravel()

    def _read(self, buffer: ComplexArray, first: int, timeout_s: float) -> tuple[int, bool]:
        """Read once. Returns how many samples came, and whether some were lost before them."""
        began = time.monotonic()
        code, time_ns = self._stream.read(buffer, first, timeout_s)
        if code < 0 and code not in (TIMEOUT, OVERFLOW, CORRUPTION):
            raise DeviceFault(f"The stream of the {self._device.name} has failed.", REPLUG)
        if code > 0:
            passed_s = code / self._rate_hz * (1 - _CLOCK_ERROR)
            self._next_s = min(self._next_s + passed_s, time.monotonic())
            self._timeouts, self._overflowed = 0, False
            return code, self._skips(time_ns, code)
        self._timeouts += 1
        if self._timeouts > _MOST_TIMEOUTS:
            raise DeviceFault(f"The {self._device.name} gives no samples.", REPLUG)
        if code in (OVERFLOW, CORRUPTION):
            self._overflowed = True
            return 0, True
        self._next_s, self._times_out = max(self._next_s, began - self._unseen_s), True
        if self._overflowed and time.monotonic() - began > max(self._unseen_s, _TIMEOUT_S / 2):
            # A B200 stays stopped after an overflow.
            self._start()
        # Some drivers return at once.
        time.sleep(min(max(began + timeout_s - time.monotonic(), 0), 0.001 * self._timeouts**2))
        return 0, False

    def _skips(self, time_ns: int | None, count: int) -> bool:
        """Tell whether a read's timestamp shows that samples were lost before it."""
        expected_ns, self._next_ns = self._next_ns, None
        if time_ns is None or self._started_s is None:
            return False
        self._first_ns = time_ns if self._first_ns is None else self._first_ns
        self._next_ns = time_ns + round(count * 1e9 / self._rate_hz)
        # Those of SoapyRTLSDR 0.3.3 count bytes, so they run at twice the rate.
        claimed_s = (self._next_ns - self._first_ns) / 1e9 * (1 - _CLOCK_ERROR)
        self._dated &= claimed_s <= time.monotonic() - self._started_s
        skipped = 0 if expected_ns is None else (time_ns - expected_ns) / 1e9 * self._rate_hz
        return self._dated and skipped > 1.5
