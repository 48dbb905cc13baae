"""Checking a block, and setting aside the parts of it that cannot be used."""

from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..errors import InputError

AXES = "(pulses, receivers, transmitters, samples)"
FEWEST_PULSES = 8

# Within these energies nothing later overflows or underflows in single precision.
_SAFE_ENERGY = (1e-12, 1e18)
_DEAD_BELOW_NEIGHBOURS = 1e-2


@dataclass(frozen=True, eq=False)
class CheckedBlock:
    """Contiguous, finite complex64 samples at a safe scale. What is not live is zero."""

    samples: ComplexArray
    live_inputs: BoolArray
    """(receivers, channels)."""
    live_pulses: BoolArray
    warnings: tuple[str, ...]


def check_shape(shape: tuple[int, ...], receivers: int, transmitters: int, length: int) -> None:
    """Refuse a block that this array and a pulse of `length` samples cannot have made."""
    if len(shape) == 4 and shape[0] and shape[1:3] == (receivers, transmitters):
        if shape[3] >= length:
            return
        cure = "The last axis is shorter than the pulse. Check the axis order and the design."
    elif len(shape) == 4 and shape[1:3] == (transmitters, receivers) and shape[0]:
        cure = "The receiver and transmitter axes look swapped."
    elif receivers in shape and transmitters in shape and 0 not in shape:
        cure = "Check the number and the order of the axes."
    else:
        cure = "Check array.receivers and array.transmitters in the configuration."
    raise InputError(
        f"expected blocks of shape {AXES} = (1 or more, {receivers}, {transmitters}, "
        f"{length} or more), but found {shape}. {cure}"
    )


def check_block(samples: ComplexArray) -> CheckedBlock:
    """Find non-finite samples, dead inputs and empty pulses. `samples` is never changed."""
    with np.errstate(all="ignore"):
        single = np.require(samples, np.complex64, ["C", "A"])
        energy = _energy(single)
        warnings = []
        broken = np.zeros(energy.shape, bool)
        if not _SAFE_ENERGY[0] < energy.max() < _SAFE_ENERGY[1]:
            single, broken, warnings = _rescale(samples)
            energy = _energy(single)
    unusable = broken | _constant(single)
    inputs = _live_inputs(energy, unusable)
    pulses = ~(unusable & inputs).any(axis=(1, 2))
    if not (inputs.any() and pulses.any()):
        warnings.append("the block is constant or not finite throughout, so it was not searched")
        return CheckedBlock(single, inputs & False, pulses & False, tuple(warnings))
    if not (inputs.all() and pulses.all()):
        single = single * (pulses[:, None, None] & inputs)[..., None]
    warnings += _describe(inputs, pulses)
    return CheckedBlock(single, inputs, pulses, tuple(warnings))


def _energy(samples: ComplexArray) -> FloatArray:
    parts = samples.view(np.float32)
    return np.asarray(np.vecdot(parts, parts))


def _rescale(samples: ComplexArray) -> tuple[ComplexArray, BoolArray, list[str]]:
    """Return samples with a peak of one, and which of their rows held non-finite values."""
    finite = np.isfinite(samples)
    parts = np.ascontiguousarray(np.where(finite, samples, 0), np.complex128).view(np.float64)
    parts /= np.abs(parts).max() or 1
    count = finite.size - np.count_nonzero(finite)
    warnings = [f"{count} of {finite.size} samples are NaN or infinite"] if count else []
    return parts.view(np.complex128).astype(np.complex64), ~finite.all(axis=-1), warnings


def _constant(samples: ComplexArray) -> BoolArray:
    constant = np.asarray(samples[..., 0] == samples[..., 1])
    if constant.any():
        suspects = samples[constant]
        constant[constant.copy()] = (suspects == suspects[:, :1]).all(axis=-1)
    return constant


def _live_inputs(energy: FloatArray, unusable: BoolArray) -> BoolArray:
    # An input that often fails is given up, which saves those pulses for the other inputs.
    failing = unusable & ~unusable.all(axis=(1, 2), keepdims=True)
    live = (failing.mean(axis=0) <= 0.25) & ~unusable.all(axis=0)
    # Interference differs between channels, but reaches all receivers of one channel alike.
    level = energy.sum(axis=0) * live
    typical = np.sort(level, axis=0)[len(level) // 2]
    return np.asarray(live & (level > _DEAD_BELOW_NEIGHBOURS * typical))


def _describe(inputs: BoolArray, pulses: BoolArray) -> list[str]:
    warnings = []
    if not inputs.all():
        receivers, channels = ~inputs.any(axis=1), ~inputs.any(axis=0)
        single = np.argwhere(~inputs & ~receivers[:, None] & ~channels)
        names = [f"receiver {n}" for n in np.flatnonzero(receivers)]
        names += [f"channel {m}" for m in np.flatnonzero(channels)]
        names += [f"receiver {n} of channel {m}" for n, m in single]
        more = f" and {len(names) - 6} more" if len(names) > 6 else ""
        warnings.append(f"dead, constant or not finite, and left out: {', '.join(names[:6])}{more}")
    count = np.count_nonzero(pulses)
    if count < len(pulses):
        warnings.append(
            f"{len(pulses) - count} of {len(pulses)} pulses are constant or not finite "
            "in some input, and were left out"
        )
    if count < FEWEST_PULSES:
        warnings.append(
            f"too few pulses ({count}): with fewer than {FEWEST_PULSES}, velocity is coarse "
            "and a strong target can cancel itself"
        )
    return warnings
