"""Opening a recording of snapshots, whatever its format."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import ComplexArray
from ...config.schema import Config
from ...errors import InputError
from ...model.pulse import Design
from ...processing.values import Block
from ..recording import is_recording, recorded_blocks
from .kinds import file_kind, naming
from .layout import BlockLayout, axis_order
from .numpy_files import npz_schedule, read_npy, read_npz
from .schedule import BlockSchedule

Designs = Design | Sequence[Design] | None
AxisNames = str | Sequence[str] | None


def read_blocks(
    path: str | Path, config: Config, designs: Designs, *, axes: AxisNames = None
) -> Iterator[Block]:
    """Yield a recording's blocks one at a time, so that its length does not matter.

    The node's own recording carries its designs and times. Any other needs the `designs` that it
    was made with, in the order that its `design_index` counts them. `axes` names its array's axes.
    """
    path = Path(path)
    if is_recording(path):
        if axes is not None:
            raise InputError(f"{path}: the node's own recording knows its axes. Leave --axes out.")
        yield from map(_played, recorded_blocks(path))
        return
    order = axis_order(axes)
    with naming(path):
        layout, sent = _expected(config, designs, order)
        snapshots, schedule = _open(path, layout)
        yield from schedule.blocks(snapshots, sent, config.processing.pulse_interval_s)


def array_blocks(
    snapshots: ArrayLike,
    config: Config,
    designs: Designs,
    time_s: ArrayLike | None = None,
    design_index: ArrayLike | None = None,
    *,
    axes: AxisNames = None,
) -> Iterator[Block]:
    """Return the blocks of arrays in memory, which are laid out as those of a .npz file."""
    layout, sent = _expected(config, designs, axis_order(axes))
    whole = np.asarray(snapshots)
    size = layout.size(whole.shape, whole.dtype)
    schedule = BlockSchedule.checked(size, "replay", time_s, design_index)
    blocks = map(layout.snapshots, layout.split(whole))
    return schedule.blocks(blocks, sent, config.processing.pulse_interval_s)


def _played(block: Block) -> Block:
    return block if block.origin == "simulation" else replace(block, origin="replay")


def _expected(
    config: Config, designs: Designs, order: tuple[str, ...] | None
) -> tuple[BlockLayout, tuple[Design, ...]]:
    sent = (designs,) if isinstance(designs, Design) else tuple(designs or ())
    if not sent:
        raise InputError(
            "this recording does not say what was transmitted. "
            "Give the design file with --design, or as processing.design_path. "
            "Give a pulse of your own with --pulse."
        )
    shapes, settings = [design.waveforms.shape for design in sent], config.processing
    if any(len(shape) != 2 or shape[0] != config.array.transmitters for shape in shapes):
        raise InputError(
            f"expected designs with waveforms of shape ({config.array.transmitters}, samples), one "
            f"row for each of array.transmitters, but found {', '.join(map(str, shapes))}."
        )
    length = max(shape[1] for shape in shapes)
    tuning = settings.wideband_rate_hz, settings.wideband_centre_hz
    return BlockLayout(config, length, *tuning, order), sent


def _open(path: Path, layout: BlockLayout) -> tuple[Iterator[ComplexArray], BlockSchedule]:
    kind = file_kind(path)
    if kind == "sigmf":
        from .sigmf_files import read_sigmf

        return read_sigmf(path, layout), BlockSchedule()
    if kind == "npy":
        blocks, schedule = read_npy(path, layout), BlockSchedule()
    elif kind == "npz":
        blocks, schedule = read_npz(path, layout), npz_schedule(path, layout)
    elif kind == "mat":
        from .matlab_files import mat_schedule, read_mat

        blocks, schedule = read_mat(path, layout), mat_schedule(path, layout)
    else:
        found = f"a file that starts with {kind!r}" if kind else "an empty file"
        raise InputError(
            "expected a .npy, .npz, .mat or SigMF file, or a recording made by the node, "
            f"but found {found}. Raw samples need a .sigmf-meta file beside them."
        )
    return map(layout.snapshots, blocks), schedule
