"""Powering the transmitters. Their oscillator leaks even while they send nothing."""

from collections.abc import Sequence
from contextlib import closing

from ..devices.tuner import DeviceFault
from ..soapy.device import Device, Port
from ..soapy.stream import REPLUG, Stream
from .claim import claim_radio


class Transmitters:
    """They begin stopped and at their lowest gain. Change the gain only with no pulse queued.

    On a B210 a change passes through full gain.
    """

    def __init__(
        self, ports: Sequence[Port], stream: Stream, padding: int, gain_db: float | None
    ) -> None:
        self.stream, self.started = stream, False
        self.padding = padding
        """The most zeros that the driver adds to the end of a burst."""
        self.gain_db: float | None = None
        """As it is read back, or None while it is lowered."""
        self._ports, self._wanted_db = ports, gain_db

    def start(self) -> None:
        """Start the stream, or start it afresh. A LimeSDR radiates as it first does so."""
        self.stream.stop()
        if self.stream.start():
            raise DeviceFault(f"The {self._ports[0].device.name} does not start to send.", REPLUG)
        self.started = True

    def raise_gain(self) -> None:
        if self._wanted_db is not None:
            self.gain_db = self._wanted_db
            for port in self._ports:
                port.set_gain(self._wanted_db)
        self.gain_db = self._ports[0].gain_db()

    def lower_gain(self) -> None:
        if self.gain_db is not None and self._wanted_db is not None:
            self._ports[0].device.lower_transmit_gains()
        self.gain_db = None


def park_radio(arguments: str) -> str:
    """Leave a radio that no process has at its lowest transmit gain, and return its name."""
    with claim_radio(arguments), closing(Device(arguments, "radio.device")) as device:
        device.lower_transmit_gains()
        return device.name
