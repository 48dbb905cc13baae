"""When each block of an array began, and which design each of its pulses sent."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...arrays import ComplexArray, FloatArray, IntArray
from ...errors import InputError
from ...limits import require_memory
from ...model.pulse import Design
from ...processing.values import Block, EchoOrigin
from ...protocol.echoes import LATE, MUTED, block_of

SCHEDULE_NAMES = ("time_s", "design_index")


@dataclass(frozen=True, eq=False)
class BlockSchedule:
    """Left out, blocks follow each other without a pause from time 0, all with one design."""

    time_s: FloatArray | None = None
    """(blocks,)"""
    design_index: IntArray | None = None
    """(blocks, pulses)"""
    origin: EchoOrigin = "replay"

    @classmethod
    def checked(
        cls,
        size: tuple[int, int],
        origin: EchoOrigin,
        time_s: ArrayLike | None = None,
        design_index: ArrayLike | None = None,
    ) -> Self:
        """Return the schedule of `size` blocks and pulses, or say what was expected of it."""
        blocks, pulses = size
        return cls(
            None if time_s is None else _times(time_s, blocks),
            None if design_index is None else _indices(design_index, blocks, pulses),
            origin,
        )

    def blocks(
        self, snapshots: Iterable[ComplexArray], designs: Sequence[Design], interval_s: float
    ) -> Iterator[Block]:
        """Pair each array of `snapshots` with its time and its designs."""
        self._check_designs(len(designs))
        names = ["file"] if len(designs) == 1 else [f"file-{at}" for at in range(len(designs))]
        named, pulses = dict(zip(names, designs, strict=True)), 0
        for at, samples in enumerate(snapshots):
            time_s = pulses * interval_s if self.time_s is None else float(self.time_s[at])
            index = None if self.design_index is None else self.design_index[at]
            yield replace(block_of(samples, time_s, names, index, named), origin=self.origin)
            pulses += len(samples)

    def _check_designs(self, count: int) -> None:
        if self.design_index is None:
            if count > 1:
                raise InputError(
                    f"expected design_index, to say which of the {count} designs each pulse sent, "
                    "but found none. Save it beside the snapshots, or give one design."
                )
        elif len(wrong := np.argwhere((self.design_index < LATE) | (self.design_index >= count))):
            block, pulse = wrong[0]
            raise InputError(
                f"expected design_index from 0 to {count - 1}, one number for each design given, "
                f"or {MUTED} for a muted pulse and {LATE} for a late one, but found "
                f"{self.design_index[block, pulse]} at pulse {pulse} of block {block}. "
                "Count from 0, and repeat --design for each design, in order."
            )


def origin_of(names: Collection[str]) -> EchoOrigin:
    """Tell where a file's blocks came from by its arrays. Only the simulator knows the truth."""
    return "simulation" if "truth_range_m" in names else "replay"


def check_stored(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse one of a schedule's arrays by its header, before any of it is read."""
    if dtype.kind not in "iuf" or min(shape, default=0) < 0:
        raise InputError(f"expected real numbers in {name}, but found {dtype} {shape}.")
    require_memory(24 * math.prod(shape), f"{name} of shape {shape}", "Split the recording.")


def _numbers(values: ArrayLike, name: str, axes: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """Axes of one do not count: MATLAB adds them, and a single block needs none."""
    array = np.asarray(values)
    check_stored(name, array.shape, array.dtype)
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InputError(
            f"expected {name} of shape {axes} = {shape}, but found {array.shape}. "
            "Save it for the same blocks as the snapshots."
        )
    return array.reshape(shape)


def _times(values: ArrayLike, blocks: int) -> FloatArray:
    time_s = _numbers(values, "time_s", "(blocks,)", (blocks,)).astype(float)
    if len(wrong := np.flatnonzero(~np.isfinite(time_s))):
        raise InputError(
            f"expected a finite time_s, but found {time_s[wrong[0]]} for block {wrong[0]}."
        )
    if len(wrong := np.flatnonzero(time_s[1:] < time_s[:-1])):
        at = wrong[0] + 1
        raise InputError(
            f"expected time_s to rise from block to block, but it runs backwards from "
            f"{time_s[at - 1]:.15g} s to {time_s[at]:.15g} s at block {at}. "
            "Sort the blocks by time, or split the recording there."
        )
    return time_s


def _indices(values: ArrayLike, blocks: int, pulses: int) -> IntArray:
    index = _numbers(values, "design_index", "(blocks, pulses)", (blocks, pulses))
    with np.errstate(invalid="ignore"):
        whole = index.astype(np.int64)
    if len(wrong := np.argwhere(whole != index)):
        block, pulse = wrong[0]
        raise InputError(
            f"expected whole numbers in design_index, but found {index[block, pulse]} at pulse "
            f"{pulse} of block {block}. Mark a muted pulse with {MUTED}."
        )
    return whole
