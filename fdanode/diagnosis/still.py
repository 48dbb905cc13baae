"""What a few pulses have in common, and how well it is known.

    echo[n, m, t] = Σ_p w[p, m] · x[p, n, m, t] · exp(−j2π·f_n·p)

The weights fall with each pulse's energy, so a burst counts for little. f_n is 0 unless a receiver
hears far more at some other Doppler shift, as one on another oscillator does.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray

PULSES = 8
"""So many make a still echo."""

_STILL_IS_PREFERRED_BY = 4


@dataclass(frozen=True, eq=False)
class StillEcho:
    """The echo (receivers, channels, samples), with each channel multiplied by its `scale`."""

    echo: ComplexArray
    doubt: FloatArray
    """(receivers, samples): the echo's variance, summed over the channels."""
    scale: FloatArray
    """(channels,): lower for a channel that a tone or a jammer fills."""
    turn: IntArray
    """(receivers,): f_n, as a place among the shifts that were tried. 0 is no shift."""
    hum: float
    """A receiver's power of tones that repeat, on the scale of the quietest channel."""


def still_echo(samples: ComplexArray, pulses: IntArray) -> StillEcho:
    """Return what these pulses of a block have in common."""
    x = np.ascontiguousarray(samples[pulses], np.complex64).transpose(1, 2, 0, 3)
    receivers, _, count, _ = x.shape
    parts = x.view(np.float32)
    energy = np.einsum("nmpt,nmpt->nmp", parts, parts).astype(float)
    if not np.isfinite(energy).all():
        broken = ~np.isfinite(energy)
        x[broken] = energy[broken] = 0
    level = energy.sum(axis=0)
    weights = np.divide(1, level, np.zeros_like(level), where=level > 0)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    shifts = np.exp(-2j * np.pi * np.outer(np.arange(count) / count, pulses - pulses[0]))
    filters = (weights[:, None] * shifts).astype(np.complex64)
    bins = filters @ x
    parts = bins.view(np.float32)
    strength = np.einsum("nmft,nmft->nmf", parts, parts) / _floor(level.min(axis=1))[:, None]
    strength[..., 0] *= _STILL_IS_PREFERRED_BY
    turn = strength.sum(axis=1).argmax(axis=1)
    echo = bins[np.arange(receivers), :, turn]

    power = _power(echo)
    spread = (weights[:, None].astype(np.float32) @ _power(x))[:, :, 0] - power
    squares = np.sum(weights**2, axis=1)
    # Of one pulse, nothing is known but itself.
    variance = np.maximum(spread, 0) * (squares / np.maximum(1 - squares, 1e-3))[:, None]
    typical = np.sort(power.sum(axis=0))[:, power.shape[-1] // 2]
    scale = _floor(typical.astype(float)) ** -0.5
    doubt = np.einsum("nmt,m->nt", variance, scale**2)
    hum = float(typical.sum() * scale.max() ** 2 / receivers)
    return StillEcho(echo * scale[:, None].astype(np.float32), doubt, scale, turn, hum)


def _power(values: ComplexArray) -> FloatArray:
    return np.asarray(np.square(np.abs(values)))


def _floor(levels: FloatArray) -> FloatArray:
    """Raise the quieter channels to the middle one, so that a dead one is not made loud."""
    middle = np.sort(levels)[(len(levels) - 1) // 2]
    return np.maximum(levels, middle or levels.max() or 1)
