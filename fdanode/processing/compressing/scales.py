"""What an echo and the noise come to in a cube, and so what gives its maps a noise of one."""

from typing import NamedTuple

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray
from ...compiled import kernel
from ..cleaning.cleaned import Holes
from .doppler import SlowTime

_LEAST_KEPT = 0.1


class RowScales(NamedTuple):
    """The noise in a cube's rows."""

    channel_shares: FloatArray
    """Each channel's share of an echo's peak."""
    hole_noise: FloatArray
    """What the holes make of the noise in each row."""
    power: FloatArray
    """(rows, looks): what gives the noise a power of 1, or 0 to leave a row out."""
    amplitude: FloatArray
    """What makes the noise's amplitude the same in all rows."""


def row_scales(
    slow_time: SlowTime, holes: Holes, responses: FloatArray, noises: FloatArray
) -> RowScales:
    """Return the scales of a cube, in which one pulse has the `noises` (designs, looks)."""
    rows = slow_time.noise_gains, slow_time.passed, slow_time.row_scales
    return _row_scales(*rows, holes.by_channel, holes.carried, responses, noises)


@kernel
def echo_norms(power: FloatArray, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a cube's `norms` and `responses`, from |S|² and the filter's gains."""
    (designs, channels, bins), looks = power.shape, gain.shape[1]
    norms, sums = np.zeros((designs, looks)), np.zeros(looks)
    for s in range(designs):
        for look in range(looks):
            for m in range(channels):
                norm = np.float32(0)
                for k in range(bins):
                    norm += power[s, m, k] * gain[m, look, k]
                norms[s, look], sums[look] = norms[s, look] + norm, sums[look] + norm
    responses, best, least = np.empty_like(power), sums.argmax(), 1e-12 * norms.max() + 1e-30
    for s in range(designs):
        for look in range(looks):
            norms[s, look] = max(norms[s, look], least)
        for m in range(channels):
            for k in range(bins):
                responses[s, m, k] = power[s, m, k] * gain[m, best, k]
    return norms, responses


@kernel
def _row_scales(
    gains: FloatArray,
    passed: BoolArray,
    even: FloatArray,
    cut: FloatArray,
    carried: ComplexArray,
    responses: FloatArray,
    noises: FloatArray,
) -> RowScales:
    (designs, rows), shares = gains.shape, np.zeros(len(cut))
    whole = max(np.float64(responses.sum()), 1e-300)
    for s in range(designs):
        for m in range(len(shares)):
            shares[m] += responses[s, m].sum() / whole
    holes = _hole_noise(shares, cut, carried, rows) if cut.max() else np.ones(rows)
    power, amplitude = np.empty((rows, noises.shape[1])), np.empty(rows)
    for d in range(rows):
        amplitude[d] = even[d] / np.sqrt(holes[d])
        for look in range(power.shape[1]):
            noise = 0.0
            for s in range(designs):
                noise += holes[d] * gains[s, d] * noises[s, look]
            power[d, look] = passed[d] / max(noise, 1e-30)
    return RowScales(shares, holes, power, amplitude)


@kernel
def _hole_noise(
    shares: FloatArray, cut: FloatArray, carried: ComplexArray, rows: int
) -> FloatArray:
    """Holes take their share of the noise away, but an echo that fills them brings more along."""
    left = 0.0
    lags, filled, noise = np.zeros(carried.shape[1], np.complex128), np.empty(rows), np.empty(rows)
    for m in range(len(shares)):
        kept = max(1 - cut[m], _LEAST_KEPT)
        left += kept * shares[m]
        for p in range(len(lags)):
            lags[p] += shares[m] * (1 / kept - kept) * carried[m, p]
    for d in range(rows):
        filled[d] = max(spectrum_at(lags, d / rows), 0.0)
    for d in range(rows):
        noise[d] = left + (filled[d - 1] + 4 * filled[d] + filled[d + 1 - rows]) / 6
    return noise


@kernel
def spectrum_at(lags: ComplexArray, cycles: float) -> float:
    """Return the power at so many `cycles` a pulse of what has this one-sided autocorrelation."""
    turn, value = np.exp(-2j * np.pi * cycles), 0j
    for p in range(len(lags) - 1, -1, -1):
        value = value * turn + lags[p]
    return float(value.real)
