"""Checking a block, and setting aside the parts of it that cannot be used."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..compiled import kernel
from ..errors import InputError
from .sent import Sent
from .simd.lanes import LANES, conjugate, load, prefetch, store, total, zero_like

AXES = "(pulses, receivers, transmitters, samples)"
FEWEST_PULSES = 8

# Within these energies nothing later overflows or underflows in single precision.
_SAFE_ENERGY = (1e-12, 1e18)
_DEAD_BELOW_NEIGHBOURS = 1e-2
# Samples are asked for this long before they are needed, since this pass is the first.
_AHEAD = 1024


@dataclass(frozen=True, eq=False)
class CheckedBlock:
    """Contiguous, finite complex64 samples at a safe scale. Dead inputs are zero."""

    samples: ComplexArray
    live_inputs: BoolArray
    """(receivers, channels)."""
    designs: tuple[Sent, ...]
    """The different pulses that were sent. If there is none, nothing can be searched."""
    design_index: IntArray
    """Which of them each pulse sent, or −1 if it is left out."""
    power: float
    """The mean power of a sample."""
    warnings: tuple[str, ...]
    still: ComplexArray
    """(designs, receivers, channels, samples): the mean of each design's pulses."""

    def with_samples(self, samples: ComplexArray) -> Self:
        """Return the block with other samples of the same kind."""
        return replace(self, samples=samples, still=_measure(samples, self.design_index)[2])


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


def check_block(samples: ComplexArray, designs: tuple[Sent, ...], index: IntArray) -> CheckedBlock:
    """Find non-finite samples, dead inputs and empty pulses. `samples` is never changed.

    `index` is each pulse's design. Pulses where it is negative are not looked at.
    """
    single = samples
    if samples.dtype != np.complex64 or not samples.flags.carray:
        with np.errstate(all="ignore"):
            single = np.require(samples, np.complex64, ["C", "A", "W"])
    energy, varied, still = _measure(single, index)
    warnings: list[str] = []
    safe, sound, power, count = _judge(energy, varied, index)
    if not safe:
        single, finite, warnings = _rescale(samples)
        energy, varied, still = _measure(single, index)
        varied &= finite
        _, sound, power, count = _judge(energy, varied, index)
    inputs = np.ones(samples.shape[1:3], bool)
    if not sound:
        sent = index >= 0
        energy, varied = energy[sent], varied[sent]
        inputs = _live_inputs(energy.sum(axis=0), _change(single, index), ~varied)
        live = np.asarray((varied | ~inputs).all(axis=(1, 2)))
        if not (inputs.any() and live.any()):
            warnings.append("the block is constant or not finite throughout")
            return CheckedBlock(single, inputs & False, (), index, 0.0, tuple(warnings), still)
        if not inputs.all():
            single = single * inputs[..., None]
        power, count, index = float(energy[live][:, inputs].mean()), int(live.sum()), index.copy()
        index[np.flatnonzero(sent)[~live]] = -1
        warnings += _describe(inputs, live)
        used = np.unique(index[index >= 0])
        designs, index = (
            tuple(designs[k] for k in used),
            np.where(index < 0, -1, used.searchsorted(index)),
        )
        still = _measure(single, index)[2]
    if count < FEWEST_PULSES:
        warnings.append(
            f"too few pulses ({count}): with fewer than {FEWEST_PULSES}, velocity is coarse "
            "and a strong target can cancel itself"
        )
    power /= single.shape[-1]
    return CheckedBlock(single, inputs, designs, index, power, tuple(warnings), still)


def _change(samples: ComplexArray, index: IntArray) -> FloatArray:
    """Return the energy of what changes between two pulses of one design, at each input."""
    pulses = np.flatnonzero(index == np.bincount(index[index >= 0]).argmax())
    return np.asarray(
        _measure(samples[pulses[:1]] - samples[pulses[-1:]], np.zeros(1, np.int64))[0][0]
    )


@kernel
def _measure(samples: ComplexArray, index: IntArray) -> tuple[FloatArray, BoolArray, ComplexArray]:
    """Return each row's energy, whether it is not constant, and the mean of each design."""
    pulses, receivers, channels, length = samples.shape
    energy = np.empty((pulses, receivers, channels))
    varied = np.zeros((pulses, receivers, channels), np.bool_)
    # The pulses that are left out, at −1, go to a last mean that is dropped.
    counts = np.zeros(index.max() + 2, np.float32)
    still = np.zeros((len(counts), receivers, channels, length), np.complex64)
    for design in index:
        counts[design] += 1
    _add_rows(samples, index, counts, energy, varied, still)
    return energy, varied, still[:-1]


@kernel(borrows=True)
def _add_rows(
    samples: ComplexArray,
    index: IntArray,
    counts: FloatArray,
    energy: FloatArray,
    varied: BoolArray,
    still: ComplexArray,
) -> None:
    pulses, receivers, channels, length = samples.shape
    whole = length - length % LANES
    for p in range(pulses):
        share = np.float32(1) / counts[index[p]]
        for n in range(receivers):
            for m in range(channels):
                row, mean, power = samples[p, n, m], still[index[p], n, m], 0.0
                if whole:
                    sums = zero_like(load(row, 0))
                    for t in range(0, whole, LANES):
                        prefetch(row, t + _AHEAD)
                        prefetch(row, t + _AHEAD + LANES // 2)
                        value = load(row, t)
                        sums = sums + value * conjugate(value)
                        store(mean, t, load(mean, t) + value * share)
                    power = total(sums).real
                for t in range(whole, length):
                    power += row[t].real * row[t].real + row[t].imag * row[t].imag
                    mean[t] += row[t] * share
                energy[p, n, m] = power
                for t in range(1, length):
                    if row[t] != row[0]:
                        varied[p, n, m] = True
                        break


@kernel
def _judge(energy: FloatArray, varied: BoolArray, index: IntArray) -> tuple[bool, bool, float, int]:
    """Tell whether the scale is safe, and whether all inputs plainly live in the pulses sent.

    Also returns the mean energy of those pulses' rows, and their number.
    """
    pulses, receivers, channels = energy.shape
    level, sound, count = np.zeros((receivers, channels)), True, 0
    for p in range(pulses):
        count += index[p] >= 0
        for n in range(receivers if index[p] >= 0 else 0):
            for m in range(channels):
                level[n, m], sound = level[n, m] + energy[p, n, m], sound and varied[p, n, m]
    for m in range(channels):
        sound = sound and level[:, m].min() > _DEAD_BELOW_NEIGHBOURS * level[:, m].max()
    return _SAFE_ENERGY[0] < energy.max() < _SAFE_ENERGY[1], sound, level.mean() / count, count


def _rescale(samples: ComplexArray) -> tuple[ComplexArray, BoolArray, list[str]]:
    """Return samples with a peak of one, and which of their rows were finite."""
    finite = np.isfinite(samples)
    parts = np.ascontiguousarray(np.where(finite, samples, 0), np.complex128).view(np.float64)
    parts /= np.abs(parts).max() or 1
    count = finite.size - np.count_nonzero(finite)
    warnings = [f"{count} of {finite.size} samples are NaN or infinite"] if count else []
    return parts.view(np.complex128).astype(np.complex64), np.asarray(finite.all(axis=-1)), warnings


def _live_inputs(level: FloatArray, change: FloatArray, unusable: BoolArray) -> BoolArray:
    # An input that often fails is given up, which saves those pulses for the other inputs.
    failing = unusable & ~unusable.all(axis=(1, 2), keepdims=True)
    live = (failing.mean(axis=0) <= 0.25) & ~unusable.all(axis=0)
    # Interference differs between channels, but reaches all receivers of one channel alike. Leakage
    # does not, so an input also lives if it has its share of what changes from pulse to pulse.
    both = np.array([level, change]) * live
    typical = np.sort(both, axis=1)[:, len(level) // 2, None]
    return np.asarray(live & (both > _DEAD_BELOW_NEIGHBOURS * typical).any(axis=0))


def _describe(inputs: BoolArray, pulses: BoolArray) -> list[str]:
    warnings = []
    if not inputs.all():
        receivers, channels = inputs.sum(axis=1) == 0, inputs.sum(axis=0) == 0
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
    return warnings
