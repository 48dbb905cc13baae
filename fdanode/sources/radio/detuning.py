"""Making up, pulse by pulse, for oscillators that cannot be set to the span's centre exactly.

A USRP would do this with two NCOs. But the transmitters' starts again with each burst while the
receivers' runs on, which turns every echo. So both are left at 0, and a tone that starts with each
pulse stands in for them. With the oscillators at f_c + t and f_c + r, sample n of pulse p is

    sent as  x(n)·exp(−j2π·t·n/rate),    and heard as  y(n)·exp(j2π·(r·n + (r − t)·p·period)/rate).
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray, FloatArray
from .timing import PulseTiming
from .windows import Windows

# Far below a crystal's own error, and above the step of a B210, a LimeSDR and a bladeRF.
NEGLIGIBLE_HZ = 50.0


@dataclass(frozen=True)
class Detuning:
    """How far above the span's centre the oscillators lie."""

    transmit_hz: float
    receive_hz: float

    def sent(self, pulse: ComplexArray, rate_hz: float) -> ComplexArray:
        """Return the samples that put a pulse where it was designed to be."""
        if abs(self.transmit_hz) <= NEGLIGIBLE_HZ:
            return pulse
        return pulse * _tone(-self.transmit_hz / rate_hz * np.arange(pulse.shape[1]))

    def heard(self, windows: Windows, timing: PulseTiming) -> ComplexArray:
        """Return a block as a radio on the span's centre would have heard it."""
        samples, apart_hz = windows.samples, self.receive_hz - self.transmit_hz
        if max(abs(self.transmit_hz), abs(apart_hz)) > NEGLIGIBLE_HZ:
            ticks = timing.window_start + np.arange(timing.window)
            samples = samples * _tone(self.receive_hz / timing.rate_hz * ticks)
        if apart_hz:
            ticks = (windows.first_pulse + np.arange(len(samples))) * timing.period
            samples = samples * _tone(apart_hz / timing.rate_hz * ticks)[:, None, None]
        return samples


def _tone(turns: FloatArray) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)
