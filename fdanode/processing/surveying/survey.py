"""A block's pictures, the measured gain and the interferers that the array hears.

The gain is the SINR of the adapted weights W = bᴴQ⁻¹ over that of plain ones, W = bᴴ:

    SINR = (Σ |S|²·W·b)² / Σ |S|²·W·R·Wᴴ

R is the measured covariance, (channels, receivers, receivers, bins).
"""

import math
from dataclasses import replace

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...config.schema import Config
from ...model.scenario import Array
from ...model.steering import steering
from ..adapting.mvdr import MvdrFilter
from ..adapting.training import MOST_PULSES, Trainer, cosine_taper, unpack
from ..cleaning.cleaned import Cleaned
from ..compressing.cube import Cube
from ..sent import mean_power
from ..values import HeardInterferer, Image, Survey
from .duty import with_duty
from .interferers import find_interferers
from .maps import PATTERN_ANGLES_DEG, decibels, even_starts, reduced_map
from .sources import find_sources

_SPECTRUM_COLUMNS, _SPECTRUM_ROWS = 384, 60
_FLOOR = 1e-12
_FLAT_TAPER_SHARE = 0.2
# Blackman and Harris's four terms: sidelobes of -92 dB, so a jammer leaks into no other bin.
_TAPER_TERMS = (0.35875, -0.48829, 0.14128, -0.01168)


class Surveyor:
    """Surveys blocks of one window length."""

    def __init__(self, config: Config, window: int) -> None:
        turns = 2 * np.pi * (np.arange(window) + 0.5) / window
        self._taper = np.cos(turns[:, None] * np.arange(4)) @ _TAPER_TERMS
        without_still = config.processing.min_speed_mps is not None
        self._trainer = Trainer(self._taper, without_still)
        self._timer = Trainer(cosine_taper(window, _FLAT_TAPER_SHARE), without_still)
        self._array = config.array

    def survey(self, heard: Cleaned, cube: Cube, level: FloatArray) -> Survey:
        """Return the survey of a block as it was `heard`, whose cube has the CFAR `level`."""
        block, aperture, array, bins = heard.block, cube.aperture, self._array, self._trainer.bins
        training = self._trainer.learn(heard, max(32, 4 * array.receivers))
        covariance = unpack(training.packed)
        # Without the chains' phases a wave is plane again. Their gains stay, so the noise is white.
        phases = np.exp(
            1j * np.angle(aperture.rx[..., np.arange(bins) * aperture.rx.shape[-1] // bins])
        ).swapaxes(0, 1)
        if (phases != 1).any():
            covariance *= phases.conj()[:, :, None] * phases[:, None]
            training = replace(training, packed=covariance.real + covariance.imag)
        sources = find_sources(training, block.live_inputs, self._taper, cube.window.length)
        receive = aperture.steering[:, aperture.main_look] * block.live_inputs.T
        inverse = MvdrFilter(cube.mvdr.model, bins).inverse
        weights = ((receive[..., None] * phases).conj()[:, :, None] * inverse).sum(axis=1) * phases
        power = mean_power(block.designs, bins)
        plain = np.broadcast_to(receive.conj()[..., None], weights.shape)
        left = covariance
        if cube.holes.share:
            left = unpack(self._trainer.learn(cube.cleaned, MOST_PULSES).packed)
            left *= phases.conj()[:, :, None] * phases[:, None]
        adapted = _sinr(weights, receive, power * cube.holes.kept(bins), left, sources.noise)
        matched = _sinr(plain, receive, _sharpened(power, self._taper), covariance, sources.noise)
        spacing = aperture.middle_spacing
        return Survey(
            range_doppler=reduced_map(cube, level),
            interference=_spectrum(covariance / sources.noise, array, spacing),
            angle_deg=PATTERN_ANGLES_DEG,
            beampattern_db=_beampattern(weights, power, spacing),
            interferers=self._timed(find_interferers(sources, array), heard, phases),
            gain_db=10 * math.log10(adapted / matched),
        )

    def _timed(
        self, interferers: tuple[HeardInterferer, ...], heard: Cleaned, phases: ComplexArray
    ) -> tuple[HeardInterferer, ...]:
        if not (interferers and heard.bursty.any()):
            return interferers
        live = np.flatnonzero(heard.block.design_index >= 0)
        groups = np.array_split(live, math.ceil(len(live) / MOST_PULSES))
        spectra = np.concatenate([self._timer.spectra(heard, each, True)[0] for each in groups])
        spectra *= phases.conj().swapaxes(0, 1)
        return tuple(
            with_duty(each, spectra, self._timer.taper, heard.bursty, self._array)
            for each in interferers
        )


def _spectrum(covariance: ComplexArray, array: Array, spacing: float) -> Image:
    """Return Capon's spectrum N/(bᴴR⁻¹b), which is one where there is only noise."""
    channels, receivers, _, bins = covariance.shape
    starts = even_starts(bins, max(1, _SPECTRUM_COLUMNS // channels))
    pooled = np.add.reduceat(covariance, starts, axis=-1) / np.diff(starts, append=bins)
    matrices = pooled.transpose(0, 3, 1, 2).reshape(-1, receivers, receivers)
    # A dead input has no noise of its own, and would otherwise look like a perfect null.
    diagonal = np.einsum("kii->ki", matrices)
    diagonal += np.where(diagonal.real > 0, 0.01 + 1e-12 * diagonal, 1)
    angles = (np.arange(_SPECTRUM_ROWS) + 0.5) * 180 / _SPECTRUM_ROWS - 90
    forms = _quadratic_forms(np.asarray(np.linalg.inv(matrices), complex), angles, spacing)
    return Image(decibels(receivers / np.maximum(forms, _FLOOR)), array.span_hz, (-90.0, 90.0))


def _quadratic_forms(matrices: ComplexArray, angles_deg: FloatArray, spacing: float) -> FloatArray:
    """Return b(θ)ᴴ·A·b(θ) as (angles, matrices)."""
    vectors = steering(matrices.shape[-1], angles_deg, spacing)
    outer = (vectors.conj()[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    return np.asarray((outer @ matrices.reshape(len(matrices), -1).T).real)


def _beampattern(weights: ComplexArray, power: FloatArray, spacing: float) -> FloatArray:
    """Return the receive pattern, averaged over the radiated spectrum."""
    matrix = ((weights.conj() * power[:, None]) @ weights.swapaxes(1, 2)).sum(axis=0)
    pattern = _quadratic_forms(matrix[None], PATTERN_ANGLES_DEG, spacing)[:, 0]
    return decibels(pattern / max(pattern.max(), 1e-30))


def _sinr(
    weights: ComplexArray,
    receive: ComplexArray,
    power: FloatArray,
    covariance: ComplexArray,
    noise: float,
) -> float:
    """Return the SINR, on some scale, of weights for each bin followed by the matched filter."""
    signal = np.sum(power * (receive[:, None] @ weights)[:, 0].real)
    passed = np.einsum("mik,mijk,mjk->mk", weights, covariance, weights.conj()).real
    floor = 0.5 * noise * np.sum(power * np.sum(np.abs(weights) ** 2, axis=1))
    # In a deep null, rounding can leave no weight at all.
    return max(float(signal) ** 2, 1e-60) / max(float(np.sum(power * passed)), float(floor), 1e-30)


def _sharpened(power: FloatArray, taper: FloatArray) -> FloatArray:
    """Undo the taper's blur, which would move a tone out of a narrow notch of the pulse."""
    overlap = np.fft.ifft(np.abs(np.fft.fft(taper, power.shape[1])) ** 2).real
    return np.fft.fft(np.fft.ifft(power) / np.maximum(overlap / overlap[0], 0.05)).real
