"""Taking the radar's own echoes out of training data.

An echo repeats from pulse to pulse over the whole radiated spectrum, whatever its range and
bearing. A band of interference does not repeat, and a tone that does is narrow. So echoes span the
few directions in pulse space that stand out once each part of the spectrum is whitened.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import ComplexArray, FloatArray
from .compiled import kernel

_GROUP_BINS = 8
_MOST_GROUPS = 64
_MOST_ROUNDS = 4
# An echo this far over the rest has saturated the whitening, and may hide a weaker one.
_SATURATED = 3.0
_TONE_OVER_ECHO = 10.0
_TONE_OVER_OTHER_PULSES = 8.0


class EchoRemover:
    """Removes echoes of one design from spectra (pulses, receivers, channels·bins)."""

    def __init__(self, radiated_power: FloatArray, independent_share: float) -> None:
        """`radiated_power` is (channels, bins). A taper leaves a share of bins independent."""
        power = radiated_power.ravel()
        width = min(_GROUP_BINS, radiated_power.shape[1])
        groups = power[: len(power) // width * width].reshape(-1, width).mean(axis=1)
        strong = np.flatnonzero(groups >= 0.25 * (groups @ groups) / groups.sum())
        chosen = strong[np.linspace(0, len(strong) - 1, min(len(strong), _MOST_GROUPS)).astype(int)]
        self._bins = chosen[:, None] * width + np.arange(width)
        spread = maximum_filter1d(radiated_power, 9, mode="wrap").ravel()
        self._echo_shape = spread + 0.01 * power.mean()
        self._independent_share = independent_share

    def remove(self, spectra: ComplexArray) -> int:
        """Change `spectra` in place, and return how many pulse directions held echoes."""
        basis = self._echo_basis(spectra)
        pulses, rank = basis.shape
        if rank:
            rows = spectra.reshape(pulses, -1)
            slices = (basis.conj().T @ rows).reshape(rank, *spectra.shape[1:])
            slices *= ~self._tones(_bin_power(slices) / rank, _bin_power(spectra), rank, pulses)
            _deflate(rows, basis, slices.reshape(rank, -1))
        return int(rank)

    def _echo_basis(self, spectra: ComplexArray) -> ComplexArray:
        pulses, receivers, _ = spectra.shape
        basis = np.zeros((pulses, 0), np.complex64)
        # (groups, receivers, bins, pulses)
        groups = np.ascontiguousarray(spectra[:, :, self._bins].transpose(2, 1, 3, 0))
        count = self._bins.size * receivers * self._independent_share
        edge = 1.1 * (1 + np.sqrt(pulses / count)) ** 2
        for _ in range(_MOST_ROUNDS if pulses > 1 else 0):
            white, clean = groups.copy(), groups.reshape(-1, pulses)
            clean = clean - (clean @ basis.conj()) @ basis.T if basis.size else clean.copy()
            _whiten(clean.reshape(len(groups), receivers, -1), white.reshape(*groups.shape[:2], -1))
            rows = white.reshape(-1, pulses)
            gram = (rows.T @ rows.conj()).astype(np.complex128)
            values, vectors = np.linalg.eigh(gram)
            # Under single precision's own error, nothing can be told from an echo.
            floor = max(values[(pulses - 1) // 2], 1e-6 * values[-1])
            rank = min(int(np.count_nonzero(values > edge * floor)), pulses // 2)
            settled = rank <= basis.shape[1] or values[-1] <= _SATURATED * floor
            basis = np.ascontiguousarray(vectors[:, pulses - rank :], np.complex64)
            if settled:
                break
        return basis

    def _tones(self, inside: FloatArray, total: FloatArray, rank: int, pulses: int) -> FloatArray:
        """Mark the bins that hold more than an echo could: a tone shares a target's Doppler."""
        others = np.maximum(total - rank * inside, 1e-6 * total.mean()) / (pulses - rank)
        bins = self._bins.ravel()
        ratios = inside[bins] / self._echo_shape[bins]
        order = np.argsort(ratios)
        # Jammed bins say little about the echo's strength, so they get little weight.
        weights = np.cumsum((self._echo_shape[bins] / others[bins])[order])
        echo = ratios[order[np.searchsorted(weights, 0.8 * weights[-1])]] * self._echo_shape
        return np.asarray(inside > _TONE_OVER_ECHO * echo + _TONE_OVER_OTHER_PULSES * others)


@kernel
def _bin_power(spectra: ComplexArray) -> FloatArray:
    power = np.zeros(spectra.shape[2])
    for pulse in range(spectra.shape[0]):
        for receiver in range(spectra.shape[1]):
            row = spectra[pulse, receiver]
            for k in range(len(row)):
                power[k] += row[k].real * row[k].real + row[k].imag * row[k].imag
    return power


@kernel
def _deflate(rows: ComplexArray, basis: ComplexArray, slices: ComplexArray) -> None:
    for pulse in range(len(rows)):
        for index in range(len(slices)):
            row, part, weight = rows[pulse], slices[index], basis[pulse, index]
            for k in range(len(row)):
                row[k] -= weight * part[k]


@kernel
def _whiten(clean: ComplexArray, data: ComplexArray) -> None:
    """Make each group's receivers orthonormal in `clean`, and take the same steps in `data`."""
    groups, receivers, size = clean.shape
    for group in range(groups):
        floor = np.float32(1e-30)
        for n in range(receivers):
            for value in data[group, n]:
                floor += np.float32(1e-10) * (value.real * value.real + value.imag * value.imag)
        for n in range(receivers):
            own, follower = clean[group, n], data[group, n]
            for earlier in range(n + 1):
                unit, leader = clean[group, earlier], data[group, earlier]
                real = imag = np.float32(0)
                for k in range(size):
                    real += own[k].real * unit[k].real + own[k].imag * unit[k].imag
                    imag += own[k].imag * unit[k].real - own[k].real * unit[k].imag
                if earlier < n:
                    overlap = np.complex64(complex(real, imag))
                    for k in range(size):
                        own[k] -= overlap * unit[k]
                    for k in range(size):
                        follower[k] -= overlap * leader[k]
                else:
                    scale = np.float32(1 / np.sqrt(real + floor))
                    for k in range(size):
                        own[k] *= scale
                    for k in range(size):
                        follower[k] *= scale
