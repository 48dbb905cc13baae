"""The whole array's data at one Doppler, from a few rows of the cube, and an echo's part in them.

    y = Σ_d c_d·Y[d]        for an echo,  y = Σ_s g_s·conj(S_s)·Q⁻¹·a·S'_s

The weights c make the Doppler filter between the rows, and g_s is what it takes from design s. S'
is the pulse with the Doppler shift within it, which the cube's matched filter did not know.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.doppler import PulseFilter, between_rows, first_row, fit_doppler
from ..compressing.profiles import KnownEchoes, Steering, read_row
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
from ..simd.memory import recycled
from ..simd.transforms import FftPlan, load_rows, plan, store_rows, transform, transform_rows
from .likelihood import EchoPlace, fill_ramp

_RECENTRINGS = 4


@dataclass(frozen=True, eq=False)
class Cut:
    """A cube at one Doppler."""

    doppler: float
    """Signed rows, so cycles a block."""
    data: ComplexArray
    """y as (receivers, channels, bins)."""
    gains: FloatArray
    """g of each design."""
    noise: float
    """The likelihood of noise where the maps' level is 1."""


class Slicer:
    """Cuts one cube, and models echoes in it. It serves one thread."""

    def __init__(self, cube: Cube) -> None:
        self._cube, (receivers, _, bins) = cube, cube.aperture.rx.shape
        rows, vectors = len(cube.slow_time.filter.metric), len(cube.spectra) * bins // LANES
        self._rows = recycled((rows, vectors, receivers, 2, LANES), np.float32)
        self._plan, self._heights = plan(bins), cube.norms.mean(axis=1)

    def cut(self, look: int, row: float, delay: float, known: KnownEchoes, spared: int) -> Cut:
        """Return the cut through the peak near a row, without the known echoes but `spared`."""
        cube, aperture = self._cube, self._cube.aperture
        doppler, data, gains, noises = _cut(
            cube.spectra,
            known,
            spared,
            cube.beamformer.steering,
            look,
            (delay - aperture.offsets[look]) / aperture.tx.shape[1],
            float(row),
            cube.slow_time.filter,
            cube.norms[:, look].copy(),
            self._rows,
        )
        noise = cube.noise * (noises @ self._heights) / max(gains @ self._heights, 1e-300)
        noise *= cube.hole_noise[round(doppler) % cube.axes.pulses]
        return Cut(doppler, data, gains, max(float(noise), 1e-300))

    def shifted(self, cycles: float) -> ComplexArray:
        """Return S' as (designs, channels, bins), for a shift of `cycles` a sample."""
        series = self._cube.replicas.series
        return _shifted(series, cycles, self._cube.window.length, self._plan)

    def matched(
        self, data: ComplexArray, gains: FloatArray, shifted: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return y matched to S' in place of S, and the G_m of the likelihood."""
        return _matched(data, gains, self._cube.replicas.spectra, shifted, self._cube.inverse)

    def endless_echo(
        self, shifted: ComplexArray, place: EchoPlace, gains: ComplexArray
    ) -> ComplexArray:
        """Return one pulse of each design as the cube holds it, if the window had no ends.

        `gains` are the receivers'. The result is (designs, receivers, channels, bins).
        """
        cube = self._cube
        arriving = _arriving(shifted, cube.aperture.spacing, place, gains)
        return _filtered(arriving, cube.inverse, cube.replicas.spectra)

    def windowed_echo(
        self, shifted: ComplexArray, place: EchoPlace, gains: ComplexArray
    ) -> ComplexArray:
        """Return the same exactly, by sending the echo through the window and the filter."""
        cube, aperture = self._cube, self._cube.aperture
        bins, live = aperture.tx.shape[1], cube.cleaned.block.live_inputs
        arriving = _arriving(shifted, aperture.spacing, place, gains / bins)
        arriving *= aperture.rx * live[..., None]
        series = transform_rows(arriving.conj(), bins)[..., : cube.window.samples].conj()
        filtered = cube.mvdr.apply(series).swapaxes(0, 1) * cube.replicas.matched
        return np.ascontiguousarray(filtered.swapaxes(1, 2))


@kernel
def _cut(
    spectra: ComplexArray,
    known: KnownEchoes,
    spared: int,
    steering: Steering,
    look: int,
    rate: float,
    row: float,
    pulses: PulseFilter,
    heights: FloatArray,
    rows: FloatArray,
) -> tuple[float, ComplexArray, FloatArray, FloatArray]:
    (channels, count, receivers, bins), coarse = spectra.shape, steering.coarse[look]
    doppler, first = (row + count // 2) % count - count // 2, 0
    values, ramp = np.empty(len(rows), np.complex128), np.empty(LANES, np.complex64)
    stride = fill_ramp(ramp, rate)
    # Beside the clutter's notch a peak can lie rows away from its target.
    for _ in range(_RECENTRINGS):
        middle = round(doppler)
        first = first_row(pulses, middle)
        for i in range(len(rows)):
            read_row(spectra, (first + i) % count, known, spared, rows[i])
            value, along = zero_like(load(ramp, 0)), 1 + 0j
            for k in range(len(coarse)):
                beam = load(rows, (i, k, 0)) * coarse[k, 0]
                for n in range(1, receivers):
                    beam = beam + load(rows, (i, k, n)) * coarse[k, n]
                value, along = value + beam * along, along * stride
            values[i] = total(value * load(ramp, 0) * load(steering.fine, look))
        if np.count_nonzero(pulses.taper) > 1:
            doppler = fit_doppler(pulses, first, values, heights, doppler)
        if abs(doppler - middle) < 0.8:
            break
    if abs(doppler) > count / 2 + pulses.walks:
        doppler = (doppler + count / 2) % count - count / 2
    weights, gains, noises = between_rows(pulses, first, doppler, len(heights))
    data, vectors = np.empty((receivers, channels, bins), np.complex64), bins // LANES
    for m in range(channels):
        factors = weights[m].astype(np.complex64)
        for k in range(vectors):
            for n in range(receivers):
                value = load(rows, (0, m * vectors + k, n)) * factors[0]
                for i in range(1, len(rows)):
                    value = value + load(rows, (i, m * vectors + k, n)) * factors[i]
                store(data, (n, m, k * LANES), value)
    return doppler, data, gains, noises


@kernel
def _shifted(series: ComplexArray, cycles: float, length: int, plan: FftPlan) -> ComplexArray:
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
def _matched(
    data: ComplexArray,
    gains: FloatArray,
    replicas: ComplexArray,
    shifted: ComplexArray,
    inverse: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:
    """An echo has the spectrum C = Σ g·conj(S)·S' in y, and noise has W = Σ g·|S|².

    So y is weighted by conj(C)/W, and G_m is Σ |C|²/W·Q⁻¹.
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
def _arriving(
    shifted: ComplexArray, spacing: FloatArray, place: EchoPlace, gains: ComplexArray
) -> ComplexArray:
    designs, channels, bins = shifted.shape
    spectra = np.empty((designs, len(gains), channels, bins), np.complex64)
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
    return spectra


@kernel
def _filtered(spectra: ComplexArray, inverse: ComplexArray, replicas: ComplexArray) -> ComplexArray:
    designs, receivers, channels, bins = spectra.shape
    out = np.empty_like(spectra)
    for s in range(designs):
        for m in range(channels):
            for i in range(receivers):
                for k in range(0, bins, LANES):
                    value = zero_like(load(spectra, 0))
                    for n in range(receivers):
                        value = value + load(inverse, (m, i, n, k)) * load(spectra, (s, n, m, k))
                    store(out, (s, i, m, k), value * conjugate(load(replicas, (s, m, k))))
    return out
