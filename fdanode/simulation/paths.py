"""What a path from each transmitter to each receiver does to a pulse.

Channel m of receiver n hears a path of delay τ, through chains of gains g and delays δ, as

    g_n·g_m · exp(j2πf₀(δ_n + δ_m)) · exp(−j2π(fc + m·Δf)·τ_nm) · w_m·s_m(t − τ_nm)
    τ_nm = τ − (n + m)·d·sinθ/c + δ_n + δ_m

with f₀ the middle of the span and s(t) = Σ_l s[l]·exp(jπu)·sinc(u), u = t·Δf − l. There is no
steering vector and no Doppler frequency here: both follow from the delays, at any spacing and band.

A path that is longer than the pulse interval T brings the echo of the pulse k intervals before, as
one of delay τ − kT does. Every pulse starts its carriers afresh, so nothing else tells them apart.

A response is the spectrum (…, receivers, channels, bins) that turns a waveform into its echo.
"""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray
from ..config.schema import Config
from ..model.steering import LIGHT_SPEED


class Paths:
    """The array and its chains, whose errors are drawn once, for pulses of `length` samples."""

    def __init__(self, config: Config, window: int, length: int) -> None:
        array, scene = config.array, config.scene
        self._array, self._start_s = array, config.processing.window_start_s
        self._window, self._length = window, length
        self._interval_s = config.processing.pulse_interval_s
        self.bins: int = scipy.fft.next_fast_len(window + length - 1)
        self.carriers_hz = array.carrier_hz + array.frequency_increment_hz * np.arange(
            array.transmitters
        )
        self._middle_hz = sum(array.span_hz) / 2
        random = np.random.Generator(np.random.SFC64(scene.seed))
        self._rx_gain, self._rx_delay_s = _chains(
            random, array.receivers, scene.gain_error_db, scene.phase_error_deg, scene.delay_error_s
        )
        self._tx_gain, self._tx_delay_s = _chains(
            random,
            array.transmitters,
            scene.tx_gain_error_db,
            scene.tx_phase_error_deg,
            scene.tx_delay_error_s,
        )

    def signature(self, angle_deg: float, frequency_hz: ArrayLike) -> ComplexArray:
        """Return (receivers, frequencies): what each receiver makes of a plane wave."""
        radio_hz = np.atleast_1d(frequency_hz)
        leads_s = self._lead_s(angle_deg) * np.arange(self._array.receivers)
        turns = np.outer(leads_s - self._rx_delay_s, radio_hz)
        turns += self._middle_hz * self._rx_delay_s[:, None]
        return self._rx_gain[:, None].astype(np.complex64) * phasor(turns)

    def folds(self, delay_s: float) -> range:
        """Return each k for which a window holds the echo of the pulse k intervals before."""
        rate_hz, interval_s = self._array.frequency_increment_hz, self._interval_s
        late_s, window_s = delay_s - self._start_s, self._window / rate_hz
        if window_s > interval_s * (1 + 1e-9):
            # No receiver could record windows that overlap. They get each echo once.
            fold = 0 if late_s < window_s else math.floor(late_s / interval_s)
            return range(fold, fold + 1)
        first = max(math.floor((late_s - window_s) / interval_s) + 1, 0)
        stop = math.ceil((late_s + self._length / rate_hz) / interval_s)
        return range(first, stop) or range(1)

    def response(self, delay_s: ArrayLike, angle_deg: ArrayLike) -> ComplexArray:
        """Return the responses of paths whose delays and bearings broadcast to (paths,)."""
        array = self._array
        chains_s = np.add.outer(self._rx_delay_s, self._tx_delay_s)
        spacings = np.add.outer(np.arange(array.receivers), np.arange(array.transmitters))
        flight_s = np.reshape(delay_s, (-1, 1, 1))
        total_s = flight_s + chains_s - spacings * self._lead_s(angle_deg).reshape(-1, 1, 1)
        turns = self._middle_hz * chains_s - self.carriers_hz * total_s
        gain = np.outer(self._rx_gain, self._tx_gain) * phasor(turns)
        delay = (total_s - self._start_s) * array.frequency_increment_hz
        whole = np.rint(delay)
        part = np.where(np.abs(delay - whole) < 1e-12, 1e-12, delay - whole)
        # exp(jπu)·sinc(u) has the same numerator at every whole step of u.
        gain *= np.exp(-1j * np.pi * part) * np.sin(np.pi * part) / np.pi
        before = (whole[..., None] - np.arange(1 - self._length, self._window)) + part[..., None]
        kernel = gain[..., None].astype(np.complex64) * (1 / before).astype(np.float32)
        return np.asarray(scipy.fft.fft(kernel, self.bins, overwrite_x=True))

    def echo(self, response: ComplexArray, waveforms: ComplexArray) -> ComplexArray:
        """Return (…, receivers, channels, window) for waveforms (channels, at most `length`)."""
        spectrum = response * scipy.fft.fft(waveforms.astype(np.complex64), self.bins)
        series = scipy.fft.ifft(spectrum, overwrite_x=True)
        return np.asarray(series[..., self._length - 1 : self._length - 1 + self._window])

    def _lead_s(self, angle_deg: ArrayLike) -> FloatArray:
        """Return the time that a wave saves from one element to the next."""
        sine = np.sin(np.radians(angle_deg, dtype=float))
        return np.asarray(self._array.element_spacing_m * sine / LIGHT_SPEED)


def phasor(turns: FloatArray) -> ComplexArray:
    """Return exp(j2π·turns) in single precision, which is vectorised."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def _chains(
    random: np.random.Generator, count: int, gain_db: float, phase_deg: float, delay_s: float
) -> tuple[ComplexArray, FloatArray]:
    gain, phase, delay = random.standard_normal((3, count))
    return 10 ** (gain_db * gain / 20) * np.exp(1j * np.radians(phase_deg * phase)), delay_s * delay
