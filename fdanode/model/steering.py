"""Phases across the two arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray
from .scenario import Array

LIGHT_SPEED = 299_792_458.0


def steering(elements: int, angle_deg: ArrayLike) -> ComplexArray:
    """Return b_n(θ) = exp(jπn·sinθ), with the elements on a new last axis."""
    sine = np.sin(np.radians(np.asarray(angle_deg, dtype=float)))
    return np.asarray(np.exp(1j * np.pi * sine[..., None] * np.arange(elements)))


def transmit_steering(array: Array, range_m: float, angle_deg: ArrayLike) -> ComplexArray:
    """Return a_m(r, θ) = exp(jπm·sinθ − j2πm·Δf·2r/c), with the channels on a new last axis."""
    delay = 2 * range_m / LIGHT_SPEED * array.frequency_increment_hz
    range_phase = np.exp(-2j * np.pi * np.arange(array.transmitters) * delay)
    return np.asarray(steering(array.transmitters, angle_deg) * range_phase)
