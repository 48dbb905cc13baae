"""A first design for a long pulse, built directly and not searched for.

A long chirp's spectrum is where it dwells, so one that skips the bands nearly keeps out of them.
A few alternating projections finish the job: empty the bands, cut the pulse to its length, and clip
its peaks. Waveforms are (channels, samples), and masks (channels, bins).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...model.bands import channel_parts
from ..problem import Problem

_MAX_PROJECTIONS = 60
# A band is emptied this far past its edges, in units of the pulse's resolution 1/L.
_GUARD = 2
# An element with less than this share of its sweep left clear is turned off.
_LEAST_CLEAR = 0.15
# Projections approach a limit from outside, so they overshoot, and clip below it.
_OVERSHOOT, _CLIP_INSIDE = 1.8, 0.7


def direct_designs(
    problem: Problem, poll: Callable[[], None]
) -> Iterator[tuple[ComplexArray, FloatArray]]:
    """Yield waveforms and amplitudes that meet the bands and the PAPR, and maybe all else."""
    reference, even = problem.start(None)
    yield reference, even
    if not problem.waveforms_free:
        return
    # A band that the reference meets with room to spare needs no notch.
    tight = np.flatnonzero(_band_loads(problem, reference, even) > 0.5)
    blocked = _blocked_bins(problem, tight)
    swept = blocked[:, : max(round(problem.scenario.reference_sweep * blocked.shape[1]), 1)]
    on = swept.mean(axis=1) < 1 - _LEAST_CLEAR
    if not on.any():
        return
    amplitudes = on / math.sqrt(on.sum()) if problem.weights_free else even
    blocked[~on] = False
    # A chirp that skips is far from the reference, which a tight similarity does not allow.
    skipping = _skipping_chirps(problem, swept)
    distance = 2 - 2 * np.abs(skipping @ problem.reference.conj()).mean()
    allowed = distance < 0.9 * problem.scenario.design.waveform_similarity
    for start in (skipping, reference) if allowed else (reference,):
        if (found := _project(problem, start, amplitudes, blocked, poll)) is not None:
            yield problem.in_phase(found), amplitudes


def _blocked_bins(problem: Problem, bands: IntArray) -> BoolArray:
    bins, guard = problem.symbols.shape[1], _GUARD / problem.samples
    low, high = channel_parts(problem.scenario.array, *problem.scenario.band_edges_hz)
    blocked = np.zeros((problem.channels, bins), dtype=bool)
    for row, m in np.argwhere(high[bands] > low[bands]):
        edges = low[bands[row], m] - guard, high[bands[row], m] + guard
        blocked[m, np.arange(math.floor(edges[0] * bins), math.ceil(edges[1] * bins)) % bins] = True
    return blocked


def _skipping_chirps(problem: Problem, swept: BoolArray) -> ComplexArray:
    """Return chirps that dwell equally on each bin of the sweep that is not blocked."""
    chirps = problem.start(None)[0]
    for m in np.flatnonzero(swept.any(axis=1)):
        if len(clear := np.flatnonzero(~swept[m])):
            place = np.arange(problem.samples) * len(clear) / problem.samples
            frequency = (clear[place.astype(int)] + place % 1) / problem.symbols.shape[1]
            chirps[m] = np.exp(2j * np.pi * np.cumsum(frequency)) / math.sqrt(problem.samples)
    return chirps


def _project(
    problem: Problem,
    waveforms: ComplexArray,
    amplitudes: FloatArray,
    blocked: BoolArray,
    poll: Callable[[], None],
) -> ComplexArray | None:
    papr = problem.squared_limits[problem.rows.peak.start]
    clip = math.sqrt((1 + _CLIP_INSIDE * (papr - 1)) / problem.samples)
    kept = np.where(blocked, 1 - _OVERSHOOT, 1.0)
    spectra = fft.fft(waveforms, blocked.shape[1])
    for _ in range(_MAX_PROJECTIONS):
        poll()
        waveforms = fft.ifft(spectra * kept)[:, : problem.samples]
        sizes = np.abs(waveforms) + 1e-150
        if problem.constant_envelope:
            waveforms /= sizes
        elif math.isfinite(clip):
            waveforms *= np.minimum(1, clip * np.linalg.norm(sizes, axis=1, keepdims=True) / sizes)
        waveforms /= np.linalg.norm(waveforms, axis=1, keepdims=True)
        spectra = fft.fft(waveforms, blocked.shape[1])
        level = problem.constant_envelope or problem.samples * np.abs(waveforms).max() ** 2 < papr
        if level and np.all(_spectral_loads(problem, spectra, amplitudes) < 1):
            return np.asarray(waveforms)
    return None


def _band_loads(problem: Problem, waveforms: ComplexArray, amplitudes: FloatArray) -> FloatArray:
    return _spectral_loads(problem, fft.fft(waveforms, problem.symbols.shape[1]), amplitudes)


def _spectral_loads(problem: Problem, spectra: ComplexArray, amplitudes: FloatArray) -> FloatArray:
    """Return each band's energy over its limit."""
    pieces, limits = problem.pieces, problem.squared_limits[problem.rows.bands]
    density = spectra.real**2 + spectra.imag**2
    energies = np.vecdot(density[pieces.channel], problem.symbols[pieces.shape])
    totals = np.bincount(pieces.band, amplitudes[pieces.channel] ** 2 * energies, len(limits))
    return np.asarray(totals / limits)
