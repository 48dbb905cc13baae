"""Seeded blocks of the scene with their truth, as a stream or as a file of snapshots."""

import itertools
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ..arrays import ComplexArray, FloatArray
from ..config.schema import Config
from ..errors import InputError
from ..formats.atomic import atomic_write
from ..model.pulse import Design, reference_design
from ..simulation.echoes import targets_at
from ..simulation.snapshots import SnapshotSimulator
from ..sources.blocks import sent_design
from .clock import block_stride

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class SimulatedBlock:
    """One block, and each target at its first pulse. The truth is (targets,), and not folded."""

    snapshots: ComplexArray
    """(pulses, receivers, transmitters, samples), with noise of unit power."""
    time_s: float
    truth_range_m: FloatArray
    truth_velocity_mps: FloatArray
    truth_bearing_deg: FloatArray


def simulate(
    config: Config | None = None,
    design: Design | str | PathLike[str] | None = None,
    blocks: int | None = None,
) -> Iterator[SimulatedBlock]:
    """Yield what the array records of `config.scene` while it sends one design, block by block.

    Each has its `snapshots` and `time_s`, and for each target `truth_range_m`, `truth_velocity_mps`
    and `truth_bearing_deg`. The design may be the path of its file. Left out, it is that of
    `processing.design_path`, or else the reference chirp. Without `blocks`, the stream never ends.

    >>> import fdanode
    >>> config = fdanode.Config(scene={"targets": [{"range_m": 9000, "velocity_mps": 20}]})
    >>> design = fdanode.reference_design(config)
    >>> for block in fdanode.simulate(config, design, blocks=2):
    ...     [picture] = fdanode.process(block.snapshots, config, design)
    ...     error_m = picture.detections[0].range_m - block.truth_range_m[0]
    ...     print(round(block.truth_range_m[0]), abs(error_m) < 10)
    9000 True
    9002 True
    """
    config = config or Config()
    if blocks is not None and not (isinstance(blocks, int | np.integer) and blocks > 0):
        raise InputError(f"blocks = {blocks!r} is not a count. Give 1 or more, or leave it out.")
    chosen = design or config.processing.design_path or reference_design(config)
    sent = chosen if isinstance(chosen, Design) else sent_design(Path(chosen), config)
    expected = (config.array.transmitters, config.waveform.samples)
    if sent.waveforms.shape != expected or sent.weights.shape != expected[:1]:
        raise InputError(
            f"The design has waveforms {sent.waveforms.shape} and weights {sent.weights.shape}, "
            f"but array.transmitters and waveform.samples are {expected}. Design for this array."
        )
    simulator = SnapshotSimulator(config)
    every_s = block_stride(config) * config.processing.pulse_interval_s

    def block(number: int) -> SimulatedBlock:
        time_s = number * every_s
        samples = simulator.block(sent, "", time_s, config.interferers).samples
        truth = [(at.range_m, at.velocity_mps, at.angle_deg) for at in targets_at(config, time_s)]
        return SimulatedBlock(samples, time_s, *np.array(truth, float).reshape(-1, 3).T)

    return map(block, itertools.count() if blocks is None else range(blocks))


def save_blocks(path: Path, blocks: Iterator[SimulatedBlock], count: int) -> SimulatedBlock:
    """Write `count` blocks as an .npz file, one in memory at a time, and return the first."""
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: snapshots with their truth need a name that ends in .npz.")
    first = next(blocks)
    names = [field.name for field in fields(SimulatedBlock)]
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive, ExitStack() as stack:
        folder, size = path.resolve().parent, count * first.snapshots.nbytes
        if size > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"{path}: {count} blocks take {size / 1e9:.1f} GB, but only {free / 1e9:.1f} GB "
                "are free there. Lower --blocks."
            )
        # An archive takes one array at a time, so the others wait in files of their own.
        waiting = {n: stack.enter_context(tempfile.TemporaryFile(dir=folder)) for n in names[1:]}
        with archive.open(zipfile.ZipInfo("snapshots.npy"), "w", force_zip64=True) as snapshots:
            parts = {"snapshots": snapshots, **waiting}
            for name, part in parts.items():
                one = np.asarray(getattr(first, name))
                header = {"descr": one.dtype.str, "fortran_order": False}
                npy.write_array_header_1_0(part, {**header, "shape": (count, *one.shape)})
            for block in itertools.chain([first], blocks):
                for name, part in parts.items():
                    part.write(np.asarray(getattr(block, name)).tobytes())
        for name, held in waiting.items():
            held.seek(0)
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                shutil.copyfileobj(held, member)
        with archive.open(zipfile.ZipInfo("format_version.npy"), "w") as member:
            npy.write_array(member, np.array(FORMAT_VERSION))
    return first
