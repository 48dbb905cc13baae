"""The NumPy twin of `transforms`: what each of them computes."""

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray


def transform_rows(rows: ComplexArray, size: int, taper: FloatArray) -> ComplexArray:
    """Return what `transforms.transform_rows` does."""
    return np.asarray(scipy.fft.fft(rows * taper.astype(np.float32), size))


def inverse_power(rows: ComplexArray, size: int) -> FloatArray:
    """Return what `inverse_power` writes for each row."""
    return np.asarray(np.abs(scipy.fft.ifft(rows, size, norm="forward")) ** 2)


def transform_columns(values: ComplexArray, scales: FloatArray | None = None) -> ComplexArray:
    """Return what `ColumnTransform(len(values), scales)` leaves in `values`."""
    if scales is None:
        return np.asarray(scipy.fft.fft(values, axis=0))
    size = len(values)
    cycles = np.outer(scipy.fft.fftfreq(size), np.arange(size) - (size - 1) / 2)
    turns = np.exp(-2j * np.pi * cycles[..., None] * scales)
    return np.asarray(np.einsum("dpk,p...k->d...k", turns, values))
