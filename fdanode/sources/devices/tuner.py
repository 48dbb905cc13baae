"""The one narrow interface to a receiver."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ...arrays import ComplexArray
from ...errors import FdanodeError, InputError


class DeviceFault(FdanodeError):
    """The device cannot be used for now. It may come back."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause} {cure}")
        self.cause = cause
        self.cure = cure


class Unheard(DeviceFault):
    """One tuning cannot be trusted, so it is unobserved. The device can go on to the next."""


@dataclass(frozen=True)
class Reach:
    """The frequencies that a tuner can be set to."""

    name: str
    ranges_hz: tuple[tuple[float, float], ...]
    gain_reduces: bool = False
    """A higher gain setting makes it quieter, as on an SDRplay."""

    def holds(self, centre_hz: float) -> bool:
        """Tell whether it can be set to this frequency."""
        return any(low <= centre_hz <= high for low, high in self.ranges_hz)

    def require(self, centres_hz: Iterable[float]) -> None:
        """Raise `InputError` unless it reaches every centre.

        A device would not say so itself: librtlsdr wraps at 2³² Hz, and rtl_tcp never replies.
        """
        for centre_hz in centres_hz:
            if not self.holds(centre_hz):
                reach = " and ".join(
                    f"{low / 1e6:g}-{high / 1e6:g}" for low, high in self.ranges_hz
                )
                raise InputError(
                    f"The sweep needs a tuning of {centre_hz / 1e6:.3f} MHz, but the {self.name} "
                    f"tuner reaches {reach} MHz. Put a converter (an LNB) in front and set "
                    "sensing.device.converter_offset_hz to its oscillator, or change "
                    "sensing.device.span or array.carrier_hz."
                )


class Tuner(Protocol):
    """An open device with its rate, gain and correction set.

    After any `DeviceFault` but `Unheard`, it is only closed.
    """

    reach: Reach

    def capture(self, centre_hz: int, samples: int) -> ComplexArray:
        """Tune, drop what is stale or unsettled, and return complex64 at a full scale of 1."""

    def close(self) -> None:
        """Let the device go."""
