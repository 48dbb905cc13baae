"""Which pulse each interval of a block sent."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from ..arrays import FloatArray, IntArray
from ..errors import InputError
from ..model.pulse import Design
from ..model.scenario import ProtectedBand
from .values import Block


@dataclass(frozen=True)
class Sent:
    """A pulse. Two are equal if they radiate the same, whatever their designs are called."""

    radiated: bytes
    bands: tuple[ProtectedBand, ...] | None
    design: Design = field(compare=False)

    @property
    def length(self) -> int:
        return int(self.design.waveforms.shape[1])


def sent_pulses(block: Block, transmitters: int) -> tuple[tuple[Sent, ...], IntArray]:
    """Return the different pulses that radiate, and each interval's place among them or −1."""
    pulses, count = len(block.samples), len(block.designs)
    index = (
        np.zeros(pulses, np.int64) if block.design_index is None else np.asarray(block.design_index)
    )
    if index.shape != (pulses,) or index.dtype.kind not in "iu" or max(index.tolist()) >= count:
        raise InputError(
            f"expected a design_index of {pulses} whole numbers under {count}, the number of "
            f"designs, but found {index.dtype} of shape {index.shape}"
            f"{f' up to {index.max()}' if index.size else ''}. "
            "Give each pulse its design's place, from 0, or -1 if it was muted."
        )
    places: dict[Sent, int] = {}
    numbers: list[int] = index.tolist()
    renumbered = dict.fromkeys(numbers, -1)
    for number in sorted(each for each in renumbered if each >= 0):
        design = block.designs[number]
        if len(design.weights) != transmitters:
            raise InputError(
                f"expected a design for array.transmitters = {transmitters}, but found one with "
                f"{len(design.weights)} waveforms. Use the design that the block was made with."
            )
        radiated = design.radiated
        if _radiates(radiated.tobytes(), radiated.dtype):
            bands = block.protected[number] if number < len(block.protected) else None
            sent = Sent(radiated.tobytes(), None if bands is None else tuple(bands), design)
            renumbered[number] = places.setdefault(sent, len(places))
    return tuple(places), np.array([*map(renumbered.__getitem__, numbers)], np.int64)


@lru_cache(maxsize=8)
def _radiates(radiated: bytes, kind: DTypeLike) -> bool:
    values = np.frombuffer(radiated, kind)
    return bool(np.isfinite(values).all() and values.any())


@lru_cache(maxsize=8)
def mean_power(designs: tuple[Sent, ...], bins: int) -> FloatArray:
    """Return the power spectrum that the designs radiate on average, as (channels, bins)."""
    spectra = [scipy.fft.fft(each.design.radiated, bins) for each in designs]
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=0))
