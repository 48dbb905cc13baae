"""Where an echo comes from: the scales of a map, and the phases across both arrays.

Bin ν of channel m is the radio frequency f = fc + x·Δf, with x = m + ν. An echo from the bearing
θ that starts τ samples into the window has, at receiver n, the spectrum

    S_m(ν) · H_m(f) · H_n(f) · exp(j2π(n + m)·(d·f/c)·sinθ) · exp(−j2πx·τ)

H is each chain's calibrated response. With f = fc, d = λ/2 and H = 1 this is the paper's
b_n·a_m·S_m. Spectra are (receivers, channels, bins).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ..arrays import ComplexArray
from ..config.schema import Config
from ..errors import InputError
from ..model.scenario import LIGHT_SPEED, Array
from .calibration.chains import Calibration

# Looks to a beamwidth: enough for a parabola to find a peak's height between them.
_LOOKS_PER_BEAM = 1.5


@dataclass(frozen=True)
class Axes:
    """The scales of a map with `pulses` rows."""

    start_samples: float
    """The time from a pulse's start to the window's, less the delay that all chains share."""
    sample_m: float
    """c/(2Δf): the range of one sample."""
    top_speed_mps: float
    """λ/(4T) at the middle of the span: velocities repeat beyond plus and minus this."""
    pulses: int
    interval_s: float

    @classmethod
    def of(cls, config: Config, calibration: Calibration | None, pulses: int) -> Self:
        """Return the scales that a configuration gives a block."""
        rate_hz, settings = config.array.frequency_increment_hz, config.processing
        start_s = settings.window_start_s - (calibration.common_delay_s if calibration else 0)
        top_speed = LIGHT_SPEED / (2 * sum(config.array.span_hz) * settings.pulse_interval_s)
        sample_m = LIGHT_SPEED / (2 * rate_hz)
        return cls(start_s * rate_hz, sample_m, top_speed, pulses, settings.pulse_interval_s)

    @property
    def row_mps(self) -> float:
        """The velocity from one row to the next."""
        return 2 * self.top_speed_mps / self.pulses

    @property
    def middle_s(self) -> float:
        """The time from the first pulse to the block's middle, where delays are measured."""
        return (self.pulses - 1) / 2 * self.interval_s

    @property
    def row_cycles(self) -> float:
        """The Doppler shift of one row, in cycles a sample."""
        return 2 * self.sample_m / (LIGHT_SPEED * self.interval_s * self.pulses)

    def searched(self, window: int, length: int) -> tuple[float, float]:
        """Return the first and last delay with a range, and half of the echo in the window."""
        return max(-length / 2, -self.start_samples), window - length / 2

    def range_m(self, delay: float) -> float:
        """Return the range of an echo that starts `delay` samples into the window."""
        return (delay + self.start_samples) * self.sample_m

    def velocity_mps(self, row: float) -> float:
        """Return the velocity of a signed row. A receding target's phase falls with each pulse."""
        return -row * self.row_mps


class Aperture:
    """Both arrays with their chains, and the directions in which they look."""

    def __init__(self, config: Config, calibration: Calibration | None, bins: int) -> None:
        array, settings = config.array, config.processing
        self.position = np.arange(array.transmitters * bins).reshape(-1, bins) / bins
        """x as (channels, bins)."""
        slope = array.element_spacing_m * array.frequency_increment_hz / LIGHT_SPEED
        self.spacing = np.array([array.spacing_wavelengths, slope])
        """d·f/c is the first of these plus x times the second."""
        self.middle_spacing = float(self.spacing @ [1, array.transmitters / 2])
        self.frequency = 1 + (self.position.ravel() - array.transmitters / 2) * (
            2 * array.frequency_increment_hz / sum(array.span_hz)
        )
        """f over that of the span's middle, for the channels' bins end to end."""
        self._chain(array, calibration, settings.window_start_s)
        self.sector = tuple(map(_sine, settings.sector_deg or ()))
        """The sines of the sector's edges, if there is one."""
        self.beamwidths = float(np.ptp(self.sector or 0)) * array.receivers * self.middle_spacing
        """The sector's width, in the receive array's resolution."""
        self.swept = math.ceil(_LOOKS_PER_BEAM * self.beamwidths) + 1 if self.sector else 0
        """So many of the looks cover the sector evenly. The others are fixed."""
        swept = np.linspace(min(self.sector, default=0), max(self.sector, default=0), self.swept)
        fixed = (*(() if self.sector else (config.target.angle_deg,)), *settings.extra_angles_deg)
        self.angles_deg = (*np.degrees(np.arcsin(swept)).tolist(), *dict.fromkeys(fixed))
        self.sines = np.sin(np.radians(self.angles_deg))
        self.main_look = int(np.abs(self.sines - _sine(config.target.angle_deg)).argmin())
        """The look nearest to `target.angle_deg`."""
        self.offsets = np.zeros(len(self.sines))
        """Added to the delay of each look's columns, so that a target is in one column of all."""
        self.offsets[: self.swept] = self.middle_spacing * (swept - sum(self.sector) / 2)
        steps = np.outer(self.spacing[0] + slope * self.position[:, bins // 2], self.sines)
        self.steering = np.exp(2j * np.pi * steps[..., None] * np.arange(array.receivers))
        """(channels, looks, receivers): b at the middle of each channel, without the chains."""
        self.combiners = np.array([self._combiner(look) for look in range(len(self.sines))], "F")
        """(looks, receivers, channels·bins): what makes each look of the elements."""
        self.chained_steering = lru_cache(maxsize=4)(self._chained_steering)
        """`steering` with the chains, for the bytes of the live inputs. A dead one's is zero."""

    def _chained_steering(self, live: bytes) -> ComplexArray:
        working = np.frombuffer(live, bool).reshape(self.rx.shape[:2])
        chains = (self.rx[..., self.rx.shape[-1] // 2] * working).T[:, None]
        return np.ascontiguousarray(self.steering * chains)

    def _chain(self, array: Array, calibration: Calibration | None, start_s: float) -> None:
        channels, receivers, rate_hz = (
            array.transmitters,
            array.receivers,
            array.frequency_increment_hz,
        )
        ideal = Calibration(
            np.ones(channels, complex),
            np.ones(receivers, complex),
            np.zeros(channels),
            np.zeros(receivers),
        )
        chains = calibration or ideal
        check_calibration(chains, array)
        turns = -2j * np.pi * (self.position - channels / 2) * rate_hz
        tx_delay, rx_delay = (each - each.mean() for each in (chains.tx_delay_s, chains.rx_delay_s))
        start = np.exp(-2j * np.pi * (start_s * rate_hz % 1) * np.arange(channels))
        self.tx = ((chains.tx_gain * start)[:, None] * np.exp(turns * tx_delay[:, None])).astype(
            "F"
        )
        """H_m as (channels, bins), with the phase of each carrier at the window's start."""
        self.rx = (chains.rx_gain[:, None, None] * np.exp(turns * rx_delay[:, None, None])).astype(
            "F"
        )
        """H_n as (receivers, channels, bins)."""

    def _combiner(self, look: int) -> ComplexArray:
        receivers, channels, _ = self.rx.shape
        turns = 2j * np.pi * self.sines[look] * (self.spacing[0] + self.spacing[1] * self.position)
        transmit = np.exp(
            turns * np.arange(channels)[:, None] - 2j * np.pi * self.position * self.offsets[look]
        )
        receive = np.exp(turns * np.arange(receivers)[:, None, None])
        return np.asarray((receive * transmit).conj().reshape(len(receive), -1))


def check_calibration(calibration: Calibration, array: Array) -> None:
    """Refuse a calibration that was made for another array."""
    tx, rx = (
        (calibration.tx_gain, calibration.tx_delay_s),
        (calibration.rx_gain, calibration.rx_delay_s),
    )
    expected = [(array.transmitters,)] * 2 + [(array.receivers,)] * 2
    if [np.shape(each) for each in (*tx, *rx)] != expected or not np.isfinite(
        np.concatenate([*tx, *rx])
    ).all():
        raise InputError(
            f"expected a calibration with a finite gain and delay for {array.transmitters} "
            f"transmitters and {array.receivers} receivers, but found one for {np.size(tx[0])} "
            f"and {np.size(rx[0])}. Run `fdanode calibrate` on this array."
        )


def grating_lobes(config: Config) -> str | None:
    """Return a warning if some other bearing looks just like one that is searched."""
    array, settings = config.array, config.processing
    angles = (*(settings.sector_deg or (config.target.angle_deg,)), *settings.extra_angles_deg)
    widest = max(angles, key=abs)
    period = 2 * LIGHT_SPEED / (array.element_spacing_m * sum(array.span_hz))
    twin = _sine(widest) - math.copysign(period, widest)
    if abs(_sine(widest)) + 1 < period or max(array.receivers, array.transmitters) == 1:
        return None
    most_m = LIGHT_SPEED / (array.span_hz[1] * (1 + abs(_sine(widest))))
    return (
        f"Grating lobes: with elements {1 / period:.2f} wavelengths apart, a target at "
        f"{math.degrees(math.asin(min(max(twin, -1), 1))):.0f}° looks like one at {widest:g}°, and "
        "may be reported there. Look nearer to broadside, "
        f"or keep array.spacing_m under {most_m:.3g}."
    )


def _sine(angle_deg: float) -> float:
    return math.sin(math.radians(angle_deg))
