"""Which of the still echoes is the reflector. It is never guessed.

The reflector lies at its stated range behind range zero, which a radio's own delay moves. Range
zero is where the user says that it is. Failing that, it is at the leakage, since nothing arrives
sooner, or, unless the source is a radio, where the configuration has it. Exactly one of these
readings must put an echo that stands clear of its neighbours at the stated range.

Delays are in samples from the window's start.
"""

from dataclasses import dataclass

import numpy as np

from ...config.schema import Config
from ...errors import InputError
from ...model.steering import LIGHT_SPEED
from ...units import spell_range
from .fit import OWN_REACH
from .still import StillEchoes

OVER_GROUND_DB = 18.0
"""Ground this far down in the reflector's own cell turns a chain's phase by 7° at most."""
STRONGER = "Use a larger reflector, record more pulses, or pass --background."

# In samples. Nearer than this, the leakage and whatever stands beside the array hide the reflector.
_CLEAR_OF_LEAKAGE = 3.5
_NEIGHBOURHOOD = 6
_GROUND_PERCENTILE = 90
# Fainter than this beside the strongest echo, an echo may be a flaw of the replica.
_FAINTEST = 1e-4
# Ahead of it such flaws are larger, because the window cuts into the pulse there.
_FAINTEST_LEAKAGE = 1e-2
_OVER_NOISE = 10
# The most that the edges of the channels put one sample ahead of an echo.
_RIPPLE = 0.05


@dataclass(frozen=True)
class _Placing:
    """What lies at the stated range, if range zero is at `origin`."""

    origin: float
    delay: float
    power: float
    clear: bool


class Place:
    """The stated place of the reflector."""

    def __init__(self, config: Config, range_m: float, own_delay_s: float | None) -> None:
        self._step_hz = config.array.frequency_increment_hz
        self._sample_m = LIGHT_SPEED / (2 * self._step_hz)
        self._zero = -config.processing.window_start_s * self._step_hz
        self._flight = range_m / self._sample_m
        self._stated = spell_range(range_m)
        self._known = None if own_delay_s is None else self._zero + own_delay_s * self._step_hz
        self._from_radio = config.processing.source == "radio"
        self.nominal = self._zero + self._flight
        """The reflector's delay if the chains had none."""

    def require_clear_of_leakage(self) -> None:
        """Refuse a reflector that only a background can show."""
        if self._flight < _CLEAR_OF_LEAKAGE:
            raise InputError(
                f"A reflector nearer than {spell_range(_CLEAR_OF_LEAKAGE * self._sample_m)} cannot "
                "be told from the transmitters' leakage. Move it out, or record the bench without "
                "it and pass that as --background."
            )

    def find(self, echoes: StillEchoes, background: StillEchoes | None) -> float:
        """Return the reflector's delay. With a `background`, `echoes` are those that are new."""
        leakage = self._earliest(background or echoes)
        if self._known is not None:
            origins = [self._known]
        elif background is not None and leakage is None:
            origins = [_strongest(echoes) - self._flight if self._from_radio else self._zero]
        else:
            origins = [] if leakage is None else [leakage]
            if not self._from_radio and (leakage is None or abs(leakage - self._zero) > OWN_REACH):
                origins.append(self._zero)
        readings = [self._read(echoes, each, background is None) for each in origins]
        clear = [each for each in readings if each.clear]
        if not clear:
            raise InputError(self._missing(echoes, origins, background is not None))
        best = max(clear, key=lambda each: each.power)
        rival_power = best.power * 10 ** (-OVER_GROUND_DB / 10)
        # An echo that leads all others may be the leakage itself, however weak the others are.
        leads = background is None and leakage is not None and abs(best.delay - leakage) < 1
        follower = _power(echoes, _strongest(echoes, best.delay + 2))
        leads &= follower > _faintest(echoes)
        for other in readings:
            if abs(other.delay - best.delay) > 1 and (
                leads or other.clear or other.power > rival_power
            ):
                raise InputError(
                    f"Two echoes could be a reflector at {self._stated}: one if the radio's own "
                    f"delay is {self._own_s(best.origin):.4g} s, and one if it is "
                    f"{self._own_s(other.origin):.4g} s. Pass the true one as --own-delay-s, or "
                    "pass --background."
                )
        return best.delay

    def _earliest(self, echoes: StillEchoes) -> float | None:
        """Return the delay of the first echo that is no mere ripple ahead of a stronger one."""
        delays = np.arange(
            np.floor(max(self._zero, -echoes.length / 2)) - 1, echoes.last_delay, 0.5
        )
        heard = echoes.power_near(delays, 0.25)
        apart = np.maximum(np.abs(delays[:, None] - echoes.delays), 1)
        real = heard > np.maximum(
            _RIPPLE / apart**2 @ echoes.powers, _faintest(echoes, _FAINTEST_LEAKAGE)
        )
        return _centre(echoes, float(delays[real.argmax()]), 0.6) if real.any() else None

    def _read(self, echoes: StillEchoes, origin: float, leaks: bool) -> _Placing:
        delay = _centre(echoes, origin + self._flight, 1)
        power = _power(echoes, delay)
        # Ground in the reflector's own cell cannot be seen, so it is judged by that around it.
        steps = np.arange(2 * OWN_REACH, max(self._flight / 4, _NEIGHBOURHOOD), 0.5)
        before, behind = delay - steps, delay + steps
        sides = (
            before[before > origin + 2 * OWN_REACH] if leaks else before,
            behind[behind < echoes.last_delay],
        )
        levels = (echoes.power_near(side, OWN_REACH) for side in sides if len(side))
        ground = max((float(np.percentile(x, _GROUND_PERCENTILE)) for x in levels), default=0.0)
        least = max(ground * 10 ** (OVER_GROUND_DB / 10), _OVER_NOISE * echoes.noise_power)
        there = abs(delay - origin - self._flight) <= 1 and delay < echoes.last_delay
        return _Placing(origin, delay, power * there, there and power > least)

    def _missing(self, echoes: StillEchoes, origins: list[float], subtracted: bool) -> str:
        origin = origins[0] if origins else self._zero
        if not -1 < origin + self._flight < echoes.last_delay:
            near, far = (np.array([0, echoes.last_delay]) - origin) * self._sample_m
            return (
                f"A reflector at {self._stated} lies outside the window, "
                f"{spell_range(max(near, 0))} to {spell_range(far)}. "
                "Check --range-m and processing.window_start_s."
            )
        kind = "new echo" if subtracted else "echo"
        missing = (
            f"The reflector is too weak, or elsewhere: no {kind} at {self._stated} stands "
            f"{OVER_GROUND_DB:g} dB over the ground around it and clear of the noise."
        )
        other = _strongest(echoes, -np.inf if subtracted else origin + 2 * OWN_REACH)
        if _power(echoes, other) < _faintest(echoes):
            alone = "Nothing changed" if subtracted else "No echo follows what may be the leakage"
            return f"{missing} {alone}. {STRONGER}"
        return (
            f"{missing} The strongest {kind} is near "
            f"{spell_range((other - origin) * self._sample_m)}, if the radio's own delay is "
            f"{self._own_s(origin):.4g} s. Check --range-m, or give the delay with its cables as "
            f"--own-delay-s. {STRONGER}"
        )

    def _own_s(self, origin: float) -> float:
        return (origin - self._zero) / self._step_hz


def _faintest(echoes: StillEchoes, share: float = _FAINTEST) -> float:
    """Return the least power that counts as an echo."""
    return max(share * _power(echoes, _strongest(echoes)), _OVER_NOISE * echoes.noise_power)


def _power(echoes: StillEchoes, delay: float) -> float:
    return float(echoes.power_near(np.array([delay]), OWN_REACH)[0])


def _strongest(echoes: StillEchoes, after: float = -np.inf) -> float:
    """Return the delay of the strongest echo, or infinity if there is none."""
    delays = np.arange(-echoes.length / 2, echoes.last_delay, 0.5)
    powers = echoes.power_near(delays, OWN_REACH) * (delays > after)
    if not powers.any():
        return np.inf
    return _centre(echoes, float(delays[powers.argmax()]), OWN_REACH)


def _centre(echoes: StillEchoes, delay: float, reach: float) -> float:
    """Return the middle of the echo that lies within `reach` of `delay`, if there is one."""
    for _ in range(2):
        near = np.abs(echoes.delays - delay) <= reach
        if near.any():
            delay = float(np.average(echoes.delays[near], weights=echoes.powers[near]))
    return delay
