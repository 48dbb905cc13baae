"""The whole array's data at one Doppler, from a few rows of the cube, and an echo's part in them.

    y = Σ_d c_d·Y[d]        for an echo,  y = Σ_s g_s·conj(S_s)·Q⁻¹·a·S'_s

The weights c make the Doppler filter between the rows, and g_s is what it takes from design s. S'
is the pulse with the Doppler shift within it, which the cube's matched filter did not know.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ..compressing.doppler import PulseFilter, between_rows, first_row, fit_doppler
from ..compressing.profiles import KnownEchoes, Steering, row_without
from ..simd.lanes import (
    LANES,
    conjugate,
    load,
    reciprocal,
    scaled,
    scratch,
    store,
    total,
    zero_like,
)
from ..simd.transforms import FftPlan, load_rows, store_rows, transform
from .likelihood import EchoPlace, fill_ramp

_RECENTRINGS = 4


class Cut(NamedTuple):
    """A cube at one Doppler."""

    doppler: float
    """Signed rows, so cycles a block."""
    data: ComplexArray
    """y as (receivers, channels, bins)."""
    gains: FloatArray
    """g of each design."""
    noise: float
    """The likelihood of noise where the maps' level is 1."""


@kernel
def cut_at(
    spectra: ComplexArray,
    known: KnownEchoes,
    spared: int,
    steering: Steering,
    look: int,
    delay: float,
    row: float,
    pulses: PulseFilter,
    norms: FloatArray,
    unit: float,
    hole_noise: FloatArray,
    spare: ComplexArray,
) -> Cut:
    """Return the cut through the peak near a row, without the known echoes but `spared`.

    `delay` is on the look's own axis, and `spare` is room for the fitted rows.
    """
    (channels, count, receivers, bins), fitted = spectra.shape, len(pulses.metric)
    doppler, first, heights = (row + count // 2) % count - count // 2, 0, norms[:, look].copy()
    values, ramp = np.empty(fitted, np.complex128), np.empty(LANES, np.complex64)
    probe = _probe(steering.coarse, look, fill_ramp(ramp, delay / bins), channels, receivers)
    rows = [(spectra, 0)] * fitted
    # Beside the clutter's notch a peak can lie rows away from its target.
    for _ in range(_RECENTRINGS):
        middle = round(doppler)
        first = first_row(pulses, middle)
        for i in range(fitted):
            source, d = rows[i] = row_without(spectra, (first + i) % count, known, spared, spare, i)
            a = b = zero_like(load(ramp, 0))
            for m in range(channels):
                # Two sums take turns, so that neither waits for the other.
                for k in range(probe.shape[1] // 2):
                    a = a + load(source, (m, d, 0, 2 * k * LANES)) * probe[m, 2 * k]
                    b = b + load(source, (m, d, 0, (2 * k + 1) * LANES)) * probe[m, 2 * k + 1]
                if probe.shape[1] % 2:
                    a = a + load(source, (m, d, receivers - 1, bins - LANES)) * probe[m, -1]
            values[i] = total((a + b) * load(ramp, 0) * load(steering.fine, look))
        if np.count_nonzero(pulses.taper) > 1:
            doppler = fit_doppler(pulses, first, values, heights, doppler)
        if abs(doppler - middle) < 0.8:
            break
    if abs(doppler) > count / 2 + pulses.walks:
        doppler = (doppler + count / 2) % count - count / 2
    weights, gains, noises = between_rows(pulses, first, doppler, len(heights))
    data, sums = np.empty((receivers, channels, bins), np.complex64), scratch(probe.shape[1])
    zero = zero_like(load(sums, 0))
    for m in range(channels):
        for i, (source, d) in enumerate(rows):
            weight = np.complex64(weights[m, i])
            for k in range(len(sums)):
                part = load(source, (m, d, 0, k * LANES)) * weight
                store(sums, k, part + (load(sums, k) if i else zero))
        for n in range(receivers):
            for k in range(bins // LANES):
                store(data, (n, m, k * LANES), load(sums, n * (bins // LANES) + k))
    noise, echo = 0.0, 1e-300
    for s in range(len(norms)):
        noise, echo = noise + noises[s] * norms[s].sum(), echo + gains[s] * norms[s].sum()
    return Cut(
        doppler, data, gains, max(unit * hole_noise[round(doppler) % count] * noise / echo, 1e-300)
    )


@kernel
def _probe(
    coarse: ComplexArray, look: int, stride: complex, channels: int, receivers: int
) -> ComplexArray:
    """Return what steers each vector of a channel's row to one look and delay."""
    vectors, along = len(coarse) // channels, 1 + 0j
    probe = np.empty((channels, receivers, vectors), np.complex64)
    for m in range(channels):
        for k in range(vectors):
            for n in range(receivers):
                probe[m, n, k] = coarse[np.uint64(m * vectors + k), look, n] * np.complex64(along)
            along *= stride
    return probe.reshape(channels, -1)


@kernel
def shifted_replicas(
    series: ComplexArray, cycles: float, length: int, plan: FftPlan
) -> ComplexArray:
    """Return S' as (designs, channels, bins), for a shift of `cycles` a sample."""
    out, bins = np.empty_like(series), series.shape[2]
    rows, results = series.reshape(-1, bins), out.reshape(-1, bins)
    work, ramp = scratch(bins), np.empty(bins, np.complex64)
    back = fill_ramp(ramp, cycles).conjugate()
    for t in range((bins + length) // 2, bins):
        ramp[t] *= back
    for first in range(0, len(rows), LANES):
        load_rows(rows, first, work)
        for t in range(bins):
            store(work, t, load(work, t) * ramp[t])
        transform(work, plan)
        store_rows(work, plan.places, results, first)
    return out


@kernel
def rematched(
    data: ComplexArray,
    gains: FloatArray,
    replicas: ComplexArray,
    shifted: ComplexArray,
    inverse: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:
    """Return y matched to S' in place of S, and the G_m of the likelihood.

    An echo has the spectrum C = Σ g·conj(S)·S' in y, and noise has W = Σ g·|S|². So y is weighted
    by conj(C)/W, and G_m is Σ |C|²/W·Q⁻¹.
    """
    receivers, channels, bins = data.shape
    out, grams = np.empty_like(data), np.empty((channels, receivers, receivers), np.complex128)
    power = np.empty((bins // LANES, 2, LANES), np.float32)
    least = load(np.full(LANES, 1e-12 * gains.sum() + 1e-30, np.complex64), 0)
    for m in range(channels):
        for k in range(0, bins, LANES):
            echo, noise = zero_like(least), least
            for s in range(len(gains)):
                own = conjugate(load(replicas, (s, m, k))) * gains[s]
                echo = echo + own * load(shifted, (s, m, k))
                noise = noise + own * load(replicas, (s, m, k))
            weight = scaled(conjugate(echo), reciprocal(noise))
            store(power, k // LANES, weight * echo)
            for n in range(receivers):
                store(out, (n, m, k), load(data, (n, m, k)) * weight)
        for i in range(receivers):
            for j in range(i + 1):
                sums = zero_like(least)
                for k in range(len(power)):
                    sums = sums + scaled(load(inverse, (m, i, j, k * LANES)), load(power, k))
                grams[m, j, i] = total(sums).conjugate()
                grams[m, i, j] = total(sums)
    return out, grams


@kernel
def fill_arriving(
    spectra: ComplexArray,
    shifted: ComplexArray,
    spacing: FloatArray,
    place: EchoPlace,
    gains: ComplexArray,
) -> None:
    """Fill (designs, receivers, channels, bins) with an echo at the receivers, of these `gains`."""
    designs, channels, bins = shifted.shape
    ramp = np.empty(LANES, np.complex64)
    for n in range(len(gains)):
        for m in range(channels):
            path = n * place.rx_sine + m * place.tx_sine
            rate = place.delay - spacing[1] * path
            along = gains[n] * np.exp(-2j * np.pi * (m * rate - spacing[0] * path))
            stride = fill_ramp(ramp, -rate / bins)
            for k in range(0, bins, LANES):
                value, along = load(ramp, 0) * along, along * stride
                for s in range(designs):
                    store(spectra, (s, n, m, k), value * load(shifted, (s, m, k)))


@kernel
def pass_endless(spectra: ComplexArray, inverse: ComplexArray, replicas: ComplexArray) -> None:
    """Turn an arriving echo into what one pulse adds to the cube, if the window had no ends."""
    designs, receivers, channels, bins = spectra.shape
    inputs = scratch(receivers)
    for s in range(designs):
        for m in range(channels):
            for k in range(0, bins, LANES):
                match = conjugate(load(replicas, (s, m, k)))
                for n in range(receivers):
                    store(inputs, n, load(spectra, (s, n, m, k)) * match)
                for i in range(receivers):
                    value = zero_like(match)
                    for n in range(receivers):
                        value = value + load(inverse, (m, i, n, k)) * load(inputs, n)
                    store(spectra, (s, i, m, k), value)
