"""Taking one target's response out of the map, and guarding against what it leaves."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import ComplexArray, FloatArray, IntArray
from .compiled import kernel
from .compression import RangeDoppler
from .echo_fit import Peak, echo_spectrum, outside_share
from .lanes import LANES, load, store

# Parts of a response below this share of the noise amplitude are left in the map.
_NEGLIGIBLE = 0.2
# An error confined to one band of frequencies has sidelobes that fall as this over the distance.
_BAND_SIDELOBES = 0.3


@dataclass(frozen=True, eq=False)
class Response:
    """A peak's part of the map: each of `rows` holds a share of one profile."""

    peak: Peak
    rows: IntArray
    spectrum: ComplexArray
    profile: ComplexArray


def subtract(view: RangeDoppler, peak: Peak, noise: float) -> Response:
    """Take a target out of the map, where the noise has the amplitude `noise`."""
    spectrum = echo_spectrum(view, peak).ravel()
    profile = scipy.fft.ifft(spectrum, view.cells.shape[1], norm="forward")
    rows = (np.abs(peak.shares) * abs(peak.value) > _NEGLIGIBLE * noise).nonzero()[0]
    response = Response(peak, rows, spectrum, profile)
    _take(view, response, peak.shares)
    return response


def restore(view: RangeDoppler, response: Response) -> None:
    """Put a subtracted target back."""
    _take(view, response, -response.peak.shares)


def add_guard(view: RangeDoppler, response: Response, misfit: float, guard: FloatArray) -> None:
    """Add to `guard` (rows, samples) what is left if the model is wrong by the share `misfit`."""
    peak = response.peak
    misfit += outside_share(view, peak.delay)
    _add_envelope(
        guard, misfit * np.abs(peak.shares), response.profile, peak.delay, abs(peak.value)
    )


def _take(view: RangeDoppler, response: Response, shares: ComplexArray) -> None:
    _subtract_outer(view.spectra.reshape(len(shares), -1), response.rows, shares, response.spectrum)
    _subtract_outer(view.cells, response.rows, shares, response.profile)


@kernel
def _subtract_outer(
    target: ComplexArray, rows: IntArray, shares: ComplexArray, row: ComplexArray
) -> None:
    for d in rows:
        for k in range(0, len(row), LANES):
            store(target, (d, k), load(target, (d, k)) - load(row, k) * shares[d])


@kernel
def _add_envelope(
    guard: FloatArray, shares: FloatArray, profile: ComplexArray, delay: float, height: float
) -> None:
    """Add the response's magnitude, widened by a row and a sample so that it has no nulls."""
    rows, samples = guard.shape
    power, along = np.zeros(samples), np.empty(samples)
    for k in range(samples):
        for r in range(k * len(profile) // samples, (k + 1) * len(profile) // samples):
            power[k] = max(power[k], profile[r].real ** 2 + profile[r].imag ** 2)
    for k in range(samples):
        distance = abs(k - delay)
        along[k] = np.sqrt(max(power[k - 1], power[k], power[k + 1 - samples]))
        along[k] += _BAND_SIDELOBES * height / (1 + min(distance, abs(samples - distance)))
    for d in range(rows):
        share = max(shares[d - 1], shares[d], shares[d + 1 - rows])
        for k in range(samples):
            guard[d, k] += share * along[k]
