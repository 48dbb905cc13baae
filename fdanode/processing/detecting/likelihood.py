"""The likelihood of one echo in the data of both arrays, and Newton's climb to its top.

    L(τ, u) = |Σ conj(a(τ, u))·y|² / Σ_m b_m(u)ᴴ·G_m·b_m(u)

This is the SINR of the paper's MVDR filter when it is steered to the delay τ and the sine u. y is
conj(S)·Q⁻¹x as (receivers, channels, bins), and each G_m = Σ_ν |S_m|²·Q_m⁻¹(ν) is N by N.
The curvature of L at its top gives the standard errors, which approach the Cramér-Rao bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ..simd.lanes import LANES, load, scaled, total, zero_like

_STEPS = 10
_MOST_DELAY_STEP, _MOST_SINE_STEP = 0.4, 0.3


class EchoPlace(NamedTuple):
    """Where an echo is. The arrays' sines differ only if their chains are not as assumed."""

    delay: float
    rx_sine: float
    tx_sine: float


class Top(NamedTuple):
    """L at one place."""

    place: EchoPlace
    likelihood: float
    parts: ComplexArray
    """(channels, receivers): what each input adds to the sum."""
    grams: ComplexArray
    """G_m with the place's steering taken out, so that an echo from there has parts G_m·1."""
    curvature: tuple[float, float, float]
    """Of −log L: over the delay, over the delay and the sine, and over the sine."""


# Which sines move with the delay: the receive array's, and the transmit array's.
DELAY_ONLY, BEARING, TRANSMIT_SINE = (0.0, 0.0), (1.0, 1.0), (0.0, 1.0)


class Surface(NamedTuple):
    """What L is made of."""

    data: ComplexArray
    grams: ComplexArray
    spacing: FloatArray
    reach: float
    """No step moves the phases across the channels by more than this."""


@kernel
def standard_errors(curvature: tuple[float, float, float], noise: float) -> tuple[float, float]:
    """Return those of a delay and a sine, from the curvature of L. No sine is less sure than ±1."""
    tt, tu, uu = curvature[0] / noise, curvature[1] / noise, curvature[2] / noise
    determinant = max(tt * (uu + 1) - tu * tu, 1e-30)
    return math.sqrt((uu + 1) / determinant), math.sqrt(tt / determinant)


@kernel
def output(top: Top, signature: ComplexArray) -> complex:
    """Return the filter's output at a top, for the receivers' gains in `signature`."""
    whole = 0j
    for m in range(len(top.parts)):
        for n in range(len(signature)):
            whole += top.parts[m, n] * signature[n].conjugate()
    return whole


@kernel
def free_power(top: Top) -> float:
    """Return L at a top if each input may have any gain and phase."""
    whole = 0.0
    for m in range(len(top.parts)):
        whole += free_gains(top.grams[m : m + 1], top.parts[m : m + 1])[1]
    return whole


@kernel
def free_gains(grams: ComplexArray, parts: ComplexArray) -> tuple[ComplexArray, float]:
    """Return the receivers' gains that explain the most of these channels, and that likelihood.

    The gains solve (Σ G_m)·gains = Σ parts_m, here by elimination, and are scaled to a peak of 1.
    """
    count = parts.shape[1]
    matrix, largest = np.zeros((count, count + 1), np.complex128), 1e-200
    for m in range(len(parts)):
        for i in range(count):
            matrix[i, count] += parts[m, i]
            largest = max(largest, grams[m, i, i].real)
            for j in range(count):
                matrix[i, j] += grams[m, i, j]
    gains, likelihood, peak = np.empty(count, np.complex128), 0.0, 1e-300
    for k in range(count):
        matrix[k, k] = 1 / (max(matrix[k, k].real, 0.0) + 1e-6 * largest)
        likelihood += (matrix[k, count].real ** 2 + matrix[k, count].imag ** 2) * matrix[k, k].real
        for i in range(k + 1, count):
            for j in range(k + 1, count + 1):
                matrix[i, j] -= matrix[i, k] * matrix[k, j] * matrix[k, k]
    for k in range(count - 1, -1, -1):
        value = matrix[k, count]
        for j in range(k + 1, count):
            value -= matrix[k, j] * gains[j]
        gains[k] = value * matrix[k, k]
        peak = max(peak, gains[k].real ** 2 + gains[k].imag ** 2)
    for k in range(count):
        gains[k] *= 1 / np.sqrt(peak)
    return gains, likelihood


@kernel
def climb(
    surface: Surface, start: EchoPlace, moves: tuple[float, float], signature: ComplexArray
) -> Top:
    """Return the nearest top, or with a reach of zero L at `start`. `signature` multiplies b."""
    data, grams, spacing, reach = surface
    (receivers, channels, _), place = data.shape, np.array(start)
    parts, steered = np.empty((channels, receivers), np.complex128), np.empty_like(grams)
    curvature, last, bins = (1.0, 1.0, 1.0), reach == 0, data.shape[2]
    # The first vector of ν and its step, then the phasors of a channel and of each receiver.
    starts, strides = np.empty((3 + receivers, LANES), np.complex64), np.empty_like(signature)
    for k in range(LANES):
        starts[0, k], starts[1, k] = k / bins, LANES / bins
    for step in range(_STEPS + 1):
        # The sum and the norm, with their derivatives by the delay t and the sine u.
        v = v_t = v_u = v_tt = v_tu = v_uu = 0j
        norm, norm_u, norm_uu, least = 0.0, 0.0, 0.0, 1e-100
        for n in range(receivers):
            strides[n] = _fill_start(starts, 3 + n, -spacing[1] * n * place[1] / bins)
        for m in range(channels):
            edge, rate = spacing[0] + spacing[1] * m, place[0] - spacing[1] * m * place[2]
            stride = _fill_start(starts, 2, rate / bins)
            along = np.exp(2j * np.pi * m * (place[0] - edge * place[2]))
            onward = np.exp(-2j * np.pi * edge * place[1])
            for n in range(receivers):
                plain, first, second = _moments(data, n, m, starts, stride * strides[n])
                turn, along = along, along * onward
                parts[m, n] = plain * turn
                turn *= signature[n].conjugate()
                plain, first, second = plain * turn, first * turn, second * turn
                lever = -(n * moves[0] + m * moves[1])
                a, b = lever * edge, lever * spacing[1]
                v, v_t, v_u = v + plain, v_t + m * plain + first, v_u + a * plain + b * first
                v_tt += m * m * plain + 2 * m * first + second
                v_tu += m * a * plain + (a + m * b) * first + b * second
                v_uu += a * a * plain + 2 * a * b * first + b * b * second
            middle = 2 * np.pi * (edge + spacing[1] / 2)
            turn, along = np.exp(1j * middle * place[1]), 1 + 0j
            for i in range(receivers):
                phasor, along = along, along * turn.conjugate()
                for j in range(receivers):
                    steered[m, i, j], phasor = grams[m, i, j] * phasor, phasor * turn
                    term = signature[i].conjugate() * steered[m, i, j] * signature[j]
                    lever = (j - i) * middle * moves[0]
                    norm, least = norm + term.real, least + 1e-8 * abs(term.real)
                    norm_u, norm_uu = norm_u - lever * term.imag, norm_uu - lever**2 * term.real
        # In a jammer's null the norm is lost in rounding.
        norm = max(norm, least)
        if v == 0:
            break
        v_t, v_u, norm_u = v_t / v, v_u / v, norm_u / norm
        by_t, by_u = -4 * np.pi * v_t.imag, -4 * np.pi * v_u.imag - norm_u
        tt = 8 * np.pi**2 * (v_tt / v - v_t * v_t).real
        tu = 8 * np.pi**2 * (v_tu / v - v_t * v_u).real
        uu = 8 * np.pi**2 * (v_uu / v - v_u * v_u).real + norm_uu / norm - norm_u**2
        # Off the main lobe the surface may bend the wrong way. The step must still go uphill.
        tt = max(abs(tt), 1e-3)
        lean = tu / tt
        across = max(abs(uu - tu * lean), 1e-3)
        curvature = tt, tu, across + tu * lean
        if last or step == _STEPS:
            break
        sine = min(max((by_u - lean * by_t) / across, -_MOST_SINE_STEP), _MOST_SINE_STEP)
        phase = min(max(by_t / tt, -reach), reach)
        sine *= min(1.0, _MOST_DELAY_STEP / max(abs(lean * sine), 1e-30))
        place[0] += phase - lean * sine
        place[1] += sine * moves[0]
        place[2] += sine * moves[1]
        last = tt * phase**2 + across * sine**2 < 1e-4
    return Top(
        EchoPlace(place[0], place[1], place[2]), abs(v) ** 2 / norm, parts, steered, curvature
    )


@kernel(borrows=True)
def fill_ramp(ramp: ComplexArray, cycles: float) -> complex:
    """Fill `ramp` with a phasor that turns by `cycles` a step, and return its next value."""
    turn, phasor = np.exp(2j * np.pi * cycles), 1 + 0j
    for k in range(len(ramp)):
        ramp[k], phasor = phasor, phasor * turn
    return phasor


@kernel(borrows=True)
def _fill_start(starts: ComplexArray, row: int, cycles: float) -> complex:
    return fill_ramp(starts[row], cycles)


@kernel(borrows=True)
def _moments(
    data: ComplexArray, n: int, m: int, starts: ComplexArray, phasor: complex
) -> tuple[complex, complex, complex]:
    """Return the sums of one input's steered bins times 1, ν and ν².

    The steering begins as `starts` has it, and turns by `phasor` from each vector to the next.
    """
    nu, stride = load(starts, (0, 0)), load(starts, (1, 0))
    ramp = load(starts, (2, 0)) * load(starts, (3 + n, 0))
    plain = first = second = zero_like(ramp)
    along = 1 + 0j
    for k in range(0, data.shape[2], LANES):
        term = load(data, (n, m, k)) * (ramp * along)
        plain, term = plain + term, scaled(term, nu)
        first, second = first + term, second + scaled(term, nu)
        nu, along = nu + stride, along * phasor
    return complex(total(plain)), complex(total(first)), complex(total(second))
