"""What a recording's array must look like, and how it becomes blocks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from ...arrays import ComplexArray
from ...config.schema import Config
from ...errors import InputError
from ...limits import require_memory
from ...processing.front_end import channelise
from ...processing.health import check_shape

ARRAY_NAME = "snapshots"
AXIS_NAMES = ("blocks", "pulses", "receivers", "transmitters", "samples")

_WORKING_BYTES_PER_SAMPLE = 64
_OTHER_ORDER = "If the axes are in another order, name it with --axes."


def axis_order(axes: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Return the names in a list such as `samples,receivers,pulses`."""
    if axes is None:
        return None
    words = axes.replace(",", " ").split() if isinstance(axes, str) else map(str, axes)
    names = tuple(word.strip().lower() for word in words)
    for name in names:
        if name not in AXIS_NAMES:
            near = "".join(f" Did you mean {it}?" for it in get_close_matches(name, AXIS_NAMES, 1))
            raise InputError(f"--axes: {name[:30]!r} is none of {', '.join(AXIS_NAMES)}.{near}")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice. Name each axis of the array once.")
    return names


@dataclass(frozen=True)
class BlockLayout:
    """The blocks that a configuration and a pulse of `length` samples call for."""

    config: Config
    length: int
    wideband_rate_hz: float | None
    """None for samples that are already in channels."""
    wideband_centre_hz: float | None
    order: tuple[str, ...] | None = None
    """The array's own axes, if they are not in the order of `AXIS_NAMES`."""

    @property
    def block_axes(self) -> tuple[str, ...]:
        """The axes of one block, in the usual order."""
        wideband = self.wideband_rate_hz is not None
        return tuple(name for name in AXIS_NAMES[1:] if not (wideband and name == "transmitters"))

    def size(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int]:
        """Check an array before any of it is read, and return its numbers of blocks and pulses."""
        if dtype.kind != "c":
            raise InputError(
                f"expected complex samples (complex64 or complex128), but found {dtype}. "
                "Combine I and Q as I + 1j·Q, and save that."
            )
        sizes = dict(zip(self._names(shape), shape, strict=True))
        count, block = sizes.get("blocks", 1), tuple(sizes.get(name, 1) for name in self.block_axes)
        try:
            self._check_block(block)
        except InputError as error:
            read = f"--axes {','.join(self.order or ())} made that of the array's {shape}."
            raise InputError(f"{error} {read if self.order else _OTHER_ORDER}") from None
        if count < 1:
            raise InputError(f"expected at least one block, but found shape {shape}.")
        require_memory(
            _WORKING_BYTES_PER_SAMPLE * math.prod(block),
            f"a block of shape {block}",
            "Cut the recording into blocks of fewer pulses, along a leading axis.",
        )
        return count, block[0]

    def blocks_axis(self, shape: tuple[int, ...]) -> int | None:
        """Return the axis along which an array's blocks lie, or None if it is one block."""
        names = self._names(shape)
        return names.index("blocks") if "blocks" in names else None

    def split(self, whole: ComplexArray) -> Iterator[ComplexArray]:
        """Yield a view of each block of an array, with its axes as they are stored."""
        axis = self.blocks_axis(whole.shape)
        yield from [whole] if axis is None else np.moveaxis(whole, axis, 0)

    def snapshots(self, block: ComplexArray) -> ComplexArray:
        """Return a block from the file as (pulses, receivers, transmitters, samples)."""
        if self.order:
            stored = [name for name in self.order if name != "blocks"]
            block = block.reshape(block.shape + (1,) * (len(stored) - block.ndim))
            block = block.transpose([stored.index(name) for name in self.block_axes])
        block = np.ascontiguousarray(block, block.dtype.newbyteorder("="))
        if self.wideband_rate_hz is None:
            return block
        # The processor reports samples that are not finite, so the front end lets them through.
        with np.errstate(all="ignore"):
            return channelise(
                block,
                self.config.array,
                self.wideband_rate_hz,
                self.wideband_centre_hz,
                self.config.processing.window_start_s,
            )

    def choose(self, shapes: Mapping[str, tuple[int, ...]]) -> str:
        """Return which of a file's named arrays holds the snapshots."""
        axes = len(self.block_axes)
        fitting = [name for name, shape in shapes.items() if len(shape) - axes in (0, 1)]
        if ARRAY_NAME in shapes:
            return ARRAY_NAME
        if len(fitting) == 1 or len(shapes) == 1:
            return (fitting or list(shapes))[0]
        found = ", ".join(f"{name!r} {shape}" for name, shape in list(shapes.items())[:8])
        raise InputError(
            f"expected an array named {ARRAY_NAME!r}, or just one with {axes} or "
            f"{axes + 1} axes, but found {found or 'none'}. Save it under that name."
        )

    def _names(self, shape: tuple[int, ...]) -> tuple[str, ...]:
        """Return the name of each of an array's axes."""
        usual, order = self.block_axes, self.order
        kind = (
            "For wideband samples of each antenna, set processing.wideband_rate_hz."
            if self.wideband_rate_hz is None
            else "If the samples are already in channels, remove processing.wideband_rate_hz."
        )
        if order is None:
            if len(shape) - len(usual) not in (0, 1):
                raise InputError(
                    f"expected {len(usual)} axes, ({', '.join(usual)}), or {len(usual) + 1} with "
                    f"blocks first, but found shape {shape}. {kind}"
                )
            return ("blocks", *usual)[-len(shape) :]
        if {*order} - {"blocks"} != {*usual}:
            cure = f" {kind}" if ("transmitters" in order) != ("transmitters" in usual) else ""
            raise InputError(
                f"expected --axes to name {', '.join(usual)} and perhaps blocks, but found "
                f"{','.join(order) or 'none'}.{cure}"
            )
        if len(shape) > len(order) or (len(shape) < len(order) and not self._may_end(len(shape))):
            raise InputError(
                f"--axes names {len(order)} axes, but the array has {len(shape)}: {shape}. Name "
                "each axis once, with blocks for the one that counts the blocks."
            )
        return order[: len(shape)]

    def _may_end(self, axes: int) -> bool:
        """Tell whether the later axes may have a length of one, which MATLAB leaves off."""
        array = self.config.array
        sizes = {"blocks": 1, "receivers": array.receivers, "transmitters": array.transmitters}
        return all(sizes.get(name) == 1 for name in (self.order or ())[axes:])

    def _check_block(self, block: tuple[int, ...]) -> None:
        array = self.config.array
        if self.wideband_rate_hz is None:
            check_shape(block, array.receivers, array.transmitters, self.length)
            return
        least = math.ceil(self.length * self.wideband_rate_hz / array.frequency_increment_hz)
        if block[0] < 1 or block[1] != array.receivers or block[2] < least:
            raise InputError(
                "expected wideband blocks of shape (pulses, receivers, samples) = (1 or more, "
                f"{array.receivers}, {least} or more), but found {block}. If the samples are "
                "already in channels, remove processing.wideband_rate_hz."
            )
