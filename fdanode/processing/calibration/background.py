"""Taking a recording of the empty bench away from one with the reflector.

Between the two, the oscillators have drifted apart and the amplifiers have warmed. So in the path
from transmitter m to receiver n, the mean y with the reflector and the mean b without it obey

    y_nm = α·b_nm + h_nm·r_m(δ_nm) + noise

with one complex α, which the leakage and the ground show. A reflector close to them pulls at α,
so α is fitted together with its amplitudes h and its delays δ, by least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray
from .mean import PulseMean
from .still import Replicas, noise_weights

_STEPS = 12
_NUDGE = 1e-3
_LONGEST_STEP = 0.1
_GAIN_DRIFT = 0.1
_BY_CHANCE = 3
_RINGING = 3
_MOST_HIDDEN = 20

_Atoms = Callable[[int, FloatArray], ComplexArray]


@dataclass(frozen=True, eq=False)
class Difference:
    """y − α·b (N, M, samples), and its variance (M, samples)."""

    spectrum: ComplexArray
    variance: FloatArray
    stray: float
    """The energy of the background that may be left under the new echo, as a share of the echo."""


def without_background(full: PulseMean, empty: PulseMean, replicas: Replicas) -> Difference:
    """Subtract the empty bench from the full one."""
    variance = full.variance + empty.variance
    weights = noise_weights(full.spectrum, variance, replicas.length)
    y, b = (_trimmed(each.spectrum * weights) for each in (full, empty))
    kept = _taper(replicas.samples) ** 2 * y.shape[-1] / replicas.samples
    noise = len(b) * float(np.sum(empty.variance * weights**2 * kept))
    atoms = partial(_atoms, replicas, weights)
    factor, delay = _scan(y, b, atoms, replicas)
    fits = [_fit(y, b, atoms, factor, delay, noise)]
    if not (full.turn or empty.turn):
        # Very near the leakage α is poorly known, and a locked radio's is better left at 1.
        fits.append(_fit(y, b, atoms, 1, delay, None))
    stray, factor = min(fits, key=lambda fit: fit[0])
    return Difference(full.spectrum - factor * empty.spectrum, variance, stray)


def _fit(
    y: ComplexArray,
    b: ComplexArray,
    atoms: _Atoms,
    factor: complex,
    delay: float,
    noise: float | None,
) -> tuple[float, complex]:
    """Return the stray share and α. It is fitted if the energy of the `noise` in b is given."""

    def paths(delays: FloatArray) -> ComplexArray:
        return np.stack([atoms(m, each) for m, each in enumerate(delays.T)], axis=1)

    delays, step, unsure = np.full(y.shape[:2], delay), np.zeros(2), 0.0
    for _ in range(_STEPS):
        r = paths(delays)
        h = np.vecdot(r, y - factor * b)
        slope = _apart(r, h[..., None] * (paths(delays + _NUDGE) - r) / _NUDGE)
        # The residual, and its change with the gain and the phase of α, that h cannot take up.
        parts = _apart(r, np.array([y - factor * b, factor * b, 1j * factor * b]))
        pull = np.vecdot(slope, parts).real / (_energy(slope) + 1)
        if noise is not None:
            flat = (parts - pull[..., None] * slope).reshape(3, -1)
            normal = (flat[1:].conj() @ flat.T).real
            # Noise in b would shrink α, and a b of noise alone says nothing of it.
            normal[0, 0] += noise * abs(factor) ** 2 - np.log(abs(factor)) / _GAIN_DRIFT**2
            inverse = np.linalg.inv(normal[:, 1:] + np.diag([1 / _GAIN_DRIFT**2, 1]))
            step, unsure = np.clip(inverse @ normal[:, 0], -0.3, 0.3), np.trace(inverse) / 2
            factor *= np.exp(step @ [1, 1j])
        delays += np.clip(pull[0] - np.tensordot(step, pull[1:], 1), -_LONGEST_STEP, _LONGEST_STEP)

    # If α is wrong, or chains changed between the recordings, each path asks for an α of its own.
    left, seen = parts[:2]
    hidden, visible = np.abs(np.vecdot(r, b)) ** 2, _energy(seen) + 1
    if noise is None:
        # Where nothing could show a change, the oscillators' standing still is trusted.
        hidden = np.minimum(hidden, _MOST_HIDDEN * visible)
    asked = np.maximum(np.abs(np.vecdot(seen, left)) ** 2 / visible - _BY_CHANCE, 0) / visible
    stray = np.sum(hidden * (asked + unsure)) / max(np.sum(np.abs(h) ** 2), 1e-300)
    return float(stray), complex(factor)


def _atoms(
    replicas: Replicas, weights: FloatArray, channel: int, delays: FloatArray
) -> ComplexArray:
    """Return r_m at each delay, (delays, samples), whitened and of unit energy."""
    spectra = _trimmed(replicas.at(channel, delays) * weights[channel])
    return np.asarray(spectra / np.sqrt(np.maximum(_energy(spectra), 1e-300))[:, None])


def _scan(
    y: ComplexArray, b: ComplexArray, atoms: _Atoms, replicas: Replicas
) -> tuple[complex, float]:
    """Return the α of unit size, and the one delay for all paths, that leave the least."""
    halves = np.arange(-replicas.length, 2 * replicas.samples - replicas.length)
    cross, cost = np.full(len(halves), np.vdot(b, y)), np.zeros(len(halves))
    for m in range(y.shape[1]):
        for part in np.array_split(np.arange(len(halves)), -(-len(halves) // 256)):
            r = atoms(m, halves[part] / 2).conj().T
            with_it, without = y[:, m] @ r, b[:, m] @ r
            cross[part] -= np.sum(without.conj() * with_it, axis=0)
            cost[part] -= np.sum(np.abs(with_it) ** 2 + np.abs(without) ** 2, axis=0)
    best = int(np.argmin(cost - 2 * np.abs(cross)))
    return complex(np.exp(1j * np.angle(cross[best]))), halves[best] / 2


def _trimmed(spectra: ComplexArray) -> ComplexArray:
    """Return the spectra as samples, without the edges of the channels and of the window.

    Echoes that the window cuts off ring there, all alike whatever their delay.
    """
    count = spectra.shape[-1]
    samples = scipy.fft.ifft(spectra * _taper(count), norm="ortho")
    return np.asarray(samples[..., _RINGING : count - _RINGING])


def _taper(count: int) -> FloatArray:
    return np.asarray(np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 0.75)


def _energy(spectra: ComplexArray) -> FloatArray:
    return np.asarray(np.vecdot(spectra, spectra).real)


def _apart(unit: ComplexArray, spectra: ComplexArray) -> ComplexArray:
    """Return the spectra less their parts along `unit`."""
    return np.asarray(spectra - np.vecdot(unit, spectra)[..., None] * unit)
