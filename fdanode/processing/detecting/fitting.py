"""Finding the highest top of the likelihood near a peak.

The transmit array's phases, exp(j2πm·(u·d/λ − τ)), cannot tell a bearing from a delay. The receive
array and the pulse's envelope can, so the fit is the joint maximum of the likelihood L(τ, u).
"""

import math

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from .likelihood import (
    BEARING,
    DELAY_ONLY,
    TRANSMIT_SINE,
    EchoPlace,
    Surface,
    Top,
    climb,
    free_gains,
)

SIGNIFICANT = 16.0
"""In units of the level: noise alone adds this much to a looser fit once in 10⁸ times."""

_STRONG = 64.0
# An echo of which a plane wave leaves this share unexplained is subtracted as the chains show it.
_BENT = 0.003
_ENVELOPE_MARGIN = 0.6
_SINES_A_BEAM = 8
# Noise can put a sine this far beyond ±1.
_PAST_ENDFIRE = 0.03


@kernel
def plane_wave(
    surface: Surface, delay: float, look: float, drift: float, lobes: FloatArray
) -> tuple[Top, Top]:
    """Return the top toward the sine `look`, and the top over all bearings.

    `drift` is the spacing in wavelengths, and `lobes` are the delays of the peak's high sidelobes.
    """
    plain = np.ones(len(surface.data), np.complex128)
    toward = climb(surface, EchoPlace(delay, look, look), DELAY_ONLY, plain)
    toward = _among_lobes(surface, toward, DELAY_ONLY, lobes)
    turn = _best_turn(toward, drift)
    sine, moved, delay = look + turn / drift, turn - round(turn), toward.place.delay
    starts = [EchoPlace(delay + moved, sine, sine)]
    if abs(moved) >= 0.25:
        starts.append(EchoPlace(delay + moved - math.copysign(1, moved), sine, sine))
    # Jammers can leave the receive array no say, and then the look is as good a start.
    if abs(turn) * len(plain) >= 0.5:
        starts.append(toward.place)
    plane = toward
    for index, start in enumerate(starts):
        top = climb(surface, start, BEARING, plain)
        plane = top if index == 0 or top.likelihood > plane.likelihood else plane
    plane = _among_lobes(surface, plane, BEARING, lobes)
    sine = _nearest_twin(plane.place.rx_sine, look, 1 / drift)
    if abs(sine - plane.place.rx_sine) * drift > 0.5:
        plane = climb(surface, EchoPlace(plane.place.delay, sine, sine), BEARING, plain)
    return toward, plane


@kernel
def bent_wave(
    surface: Surface, plane: Top, toward: Top, noise: float
) -> tuple[Top, ComplexArray, tuple[float, float]]:
    """Free the receivers' gains and the transmit sine, if the echo is clearly no plane wave.

    Returns the top, the receivers' gains there, and which sines moved on the way to it.
    """
    receivers, top, moves = len(surface.data), plane, DELAY_ONLY
    signature, likelihood = free_gains(plane.grams, plane.parts)
    other, higher = free_gains(toward.grams, toward.parts)
    if higher > likelihood:
        top, signature, likelihood = toward, other, higher
    least = max((SIGNIFICANT + 2 * receivers) * noise, _BENT * plane.likelihood)
    # No transmit sine explains more than free channels do, but for the little of its envelope.
    hopeful = _free_channels(top, signature) > plane.likelihood + _ENVELOPE_MARGIN * least
    if hopeful and likelihood > _STRONG * noise:
        top, moves = climb(surface, top.place, TRANSMIT_SINE, signature), TRANSMIT_SINE
        signature, likelihood = free_gains(top.grams, top.parts)
    if likelihood <= plane.likelihood + least:
        return plane, np.ones(receivers, np.complex128), BEARING
    return Top(top.place, likelihood, top.parts, top.grams, top.curvature), signature, moves


@kernel(borrows=True)
def _free_channels(top: Top, signature: ComplexArray) -> float:
    """Return the likelihood with these receivers' gains, if each channel may have any gain."""
    whole = 0.0
    for m in range(len(top.parts)):
        value, norm = 0j, 0.0
        for i in range(len(signature)):
            value += top.parts[m, i] * signature[i].conjugate()
            for j in range(len(signature)):
                norm += (signature[i].conjugate() * top.grams[m, i, j] * signature[j]).real
        whole += (value.real**2 + value.imag**2) / max(norm, 1e-200)
    return whole


@kernel
def _among_lobes(surface: Surface, top: Top, moves: tuple[float, float], lobes: FloatArray) -> Top:
    """Elements that are off raise lobes almost as high as the true one, so all are tried."""
    (delay, rx_sine, tx_sine), plain = top.place, np.ones(len(surface.data), np.complex128)
    for lobe in lobes:
        rival = climb(surface, EchoPlace(delay + lobe, rx_sine, tx_sine), moves, plain)
        top = rival if rival.likelihood > top.likelihood else top
    return top


@kernel
def _best_turn(toward: Top, drift: float) -> float:
    """Scan the receive array, and return the step of phase along it that fits best, in turns."""
    (channels, receivers), look = toward.parts.shape, toward.place.rx_sine
    parts, lags = np.zeros(receivers, np.complex128), np.zeros(receivers, np.complex128)
    for m in range(channels):
        for i in range(receivers):
            parts[i] += toward.parts[m, i]
            for j in range(i + 1):
                lags[i - j] += toward.grams[m, i, j] * (1 if i == j else 2)
    count, best, highest = _SINES_A_BEAM * receivers, 0.0, -1.0
    # A step and its twin a whole turn away look alike, but only one may be a real bearing.
    reach = 1 + 1 / (count * drift)
    onward = np.exp(-2j * np.pi / count)
    step = -onward.conjugate()
    for index in range(count):
        turn = index / count - 0.5
        step, phasor, value, norm = step * onward, 1 + 0j, 0j, 0.0
        for n in range(receivers):
            value, norm = value + parts[n] * phasor, norm + (lags[n] * phasor).real
            phasor *= step
        turn -= np.sign(turn) * (abs(look + turn / drift) > reach)
        power = value.real**2 + value.imag**2
        score = power / max(norm, 1e-8 * lags[0].real + 1e-100) * (1 - 1e-3 * abs(turn))
        if abs(look + turn / drift) <= reach and score > highest:
            best, highest = turn, score
    return best


@kernel
def _nearest_twin(sine: float, look: float, period: float) -> float:
    """Of the sines that give the same phases, return the real bearing nearest to the look."""
    best = nearest = sine + period * round((look - sine) / period)
    for twin in (nearest - period, nearest + period):
        if max(abs(twin), 1 + _PAST_ENDFIRE) < max(abs(best), 1 + _PAST_ENDFIRE):
            best = twin
    return best
