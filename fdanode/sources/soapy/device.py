"""An open SoapySDR device and its settings, each read back because drivers round in silence."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ..devices.tuner import DeviceFault
from .discovery import provide_driver
from .library import Kwargs, load_library
from .quirks import quirks_of
from .stream import REPLUG, Stream
from .testradio import DRIVER

TRANSMIT, RECEIVE = 0, 1


class Device:
    """Any call may raise `DeviceFault`, after which the device is only closed."""

    def __init__(self, arguments: str, key: str) -> None:
        """Open the device of a SoapySDR device string. `key` names that setting in errors."""
        self._library = load_library()
        self._streams: list[Stream] = []
        provide_driver(arguments)
        self._handle = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._handle:
            raise DeviceFault(
                f"SoapySDR cannot open {arguments!r}: {self._last_error()}.",
                f"Plug the radio in, stop any other program that holds it, and check {key}: "
                "`SoapySDRUtil --info` lists the driver modules that are installed.",
            )
        self.name = self._take_text(self._library.SoapySDRDevice_getHardwareKey(self._handle))
        self.name = self.name or "radio"
        driver = self._take_text(self._library.SoapySDRDevice_getDriverKey(self._handle))
        self.quirks, self.simulated = quirks_of(driver, self.name), driver == DRIVER

    def close(self) -> None:
        """Stop the streams and let the device go. No other thread may be using it."""
        while self._streams:
            self._streams.pop().close()
        if self._handle:
            self._library.SoapySDRDevice_unmake(self._handle)
            self._handle = None

    def channels(self, direction: int) -> int:
        return int(self.call("getNumChannels", direction))

    def has_clock(self) -> bool:
        return bool(self.call("hasHardwareTime", b""))

    def time_ns(self) -> int:
        """Read the device's clock. Some drivers give the time of the last packet instead."""
        return int(self.call("getHardwareTime", b""))

    def lower_transmit_gains(self) -> None:
        """Set every transmitter to its lowest gain. Some are powered as soon as they are opened."""
        for channel in range(self.channels(TRANSMIT)):
            port = Port(self, TRANSMIT, channel)
            port.set_gain(port.gain_range_db()[0])

    def stream(
        self, direction: int, channels: Sequence[int], options: Mapping[str, str] | None = None
    ) -> Stream:
        """Set up a stream of complex64, which closes with the device."""
        numbers = (ctypes.c_size_t * len(channels))(*channels)
        arguments = _kwargs(options or {})
        handle = self.call("setupStream", direction, b"CF32", numbers, len(channels), arguments)
        self._streams.append(Stream(self._library, self._handle, handle, len(channels)))
        return self._streams[-1]

    def call(self, name: str, *arguments: object) -> Any:
        """Call SoapySDRDevice_`name`, and turn a driver's exception into a `DeviceFault`."""
        result = getattr(self._library, f"SoapySDRDevice_{name}")(self._handle, *arguments)
        if self._library.SoapySDRDevice_lastStatus():
            raise DeviceFault(f"The {self.name} failed in {name}: {self._last_error()}.", REPLUG)
        return result

    def text(self, name: str, *arguments: object) -> str:
        return self._take_text(self.call(name, *arguments))

    def texts(self, name: str, *arguments: object) -> list[str]:
        count = ctypes.c_size_t()
        found = self.call(name, *arguments, count)
        texts = [found[index].decode(errors="replace") for index in range(count.value)]
        self._library.SoapySDRStrings_clear(ctypes.byref(found), count)
        return texts

    def ranges(self, name: str, *arguments: object) -> tuple[tuple[float, float], ...]:
        count = ctypes.c_size_t()
        found = self.call(name, *arguments, count)
        ranges = tuple((one.minimum, one.maximum) for one in found[: count.value])
        self._library.SoapySDR_free(found)
        return ranges

    def _take_text(self, address: int | None) -> str:
        text = ctypes.string_at(address).decode(errors="replace") if address else ""
        self._library.SoapySDR_free(address)
        return text

    def _last_error(self) -> str:
        text = self._library.SoapySDRDevice_lastError().decode(errors="replace")
        return " ".join(text.split()).rstrip(".")


@dataclass(frozen=True)
class Port:
    """One transmitter or receiver of a device. Each `key` names the setting in errors."""

    device: Device
    direction: int
    channel: int

    def __str__(self) -> str:
        role = "receiver" if self.direction == RECEIVE else "transmitter"
        return f"{role} {self.channel} of the {self.device.name}"

    def set_rate(self, rate_hz: float, key: str) -> None:
        try:
            self._call("setSampleRate", rate_hz)
        except DeviceFault as fault:
            # A lost device fails this too, where one that refused the rate does not.
            self._call("getSampleRate")
            raise InputError(f"{fault.cause} Set {key} to a rate that it has.") from fault

    def require_rate(self, rate_hz: float, tolerance: float, key: str) -> None:
        found = self._call("getSampleRate")
        if self.device.quirks.echoes_rate:
            rates = self.device.ranges("getSampleRateRange", self.direction, self.channel)
            if rates and not any(low <= rate_hz <= high for low, high in rates):
                raise InputError(
                    f"The {self.device.name} has no rate of {rate_hz:.10g} Hz. Set {key} to "
                    f"{' or '.join(f'{low:.10g}' for low, _ in rates)}."
                )
        if not abs(found / rate_hz - 1) <= tolerance:
            raise InputError(
                f"The driver rounded the sample rate of {self} from {rate_hz:.10g} to "
                f"{found:.10g} Hz. Set {key} to a rate that it has, such as that one."
            )

    def open_filter(self, width_hz: float) -> None:
        """Choose the narrowest analogue filter that passes `width_hz`, or else the widest."""
        if ranges := self.device.ranges("getBandwidthRange", self.direction, self.channel):
            wide = [max(low, width_hz) for low, high in ranges if high >= width_hz]
            self._call("setBandwidth", min(wide, default=max(high for _, high in ranges)))

    def reach_hz(self) -> tuple[tuple[float, float], ...]:
        """Return the ranges that it tunes over: none, if the driver does not say."""
        return self.device.ranges("getFrequencyRange", self.direction, self.channel)

    def tune(self, frequency_hz: float, *, nco: bool = True) -> None:
        """Without `nco` the driver's digital mixer stays at 0, and the oscillator lands nearby."""
        self._call("setFrequency", frequency_hz, _kwargs({} if nco else {"BB": "0"}))

    def frequency_hz(self) -> float:
        return float(self._call("getFrequency"))

    def has_lock(self) -> bool:
        """Tell whether the oscillator is locked. Without a sensor for that, it is taken to be."""
        place = self.direction, self.channel
        if self.device.quirks.shares_oscillator:
            other = Port(self.device, TRANSMIT, self.channel)
            if other.frequency_hz() == self.frequency_hz():
                place = TRANSMIT, self.channel
        if "lo_locked" not in self.device.texts("listChannelSensors", *place):
            return True
        return self.device.text("readChannelSensor", *place, b"lo_locked").lower() != "false"

    def full_scale(self) -> float:
        """Return the steps from zero to full scale in the samples that the driver passes on."""
        steps = ctypes.c_double()
        self.device.text("getNativeStreamFormat", self.direction, self.channel, steps)
        return steps.value

    def gain_range_db(self) -> tuple[float, float]:
        found = self._call("getGainRange")
        return found.minimum, found.maximum

    def require_gain(self, gain_db: float, key: str) -> None:
        low, high = self.gain_range_db()
        if low < high and not low <= gain_db <= high:
            raise InputError(
                f"{key} = {gain_db:g} is out of range for {self}. Choose {low:g} to {high:g}."
            )

    def set_gain(self, gain_db: float) -> None:
        """Fix the gain: an automatic one would change between tunings and between pulses."""
        if self.direction == RECEIVE and self._call("hasGainMode"):
            self._call("setGainMode", False)
        self._call("setGain", gain_db)

    def gain_db(self) -> float:
        return float(self._call("getGain"))

    def set_antenna(self, name: str | None, key: str) -> None:
        if name is None:
            return
        names = self.device.texts("listAntennas", self.direction, self.channel)
        if name not in names:
            cure = f"Choose one of {', '.join(names)}." if names else "Leave it out."
            raise InputError(f"{key} = {name!r} is not a port of {self}. {cure}")
        self._call("setAntenna", name.encode())

    def _call(self, name: str, *arguments: object) -> Any:
        return self.device.call(name, self.direction, self.channel, *arguments)


def _kwargs(options: Mapping[str, str]) -> Kwargs:
    keys, values = (
        (ctypes.c_char_p * len(options))(*(text.encode() for text in texts))
        for texts in (options.keys(), options.values())
    )
    return Kwargs(len(options), keys, values)
