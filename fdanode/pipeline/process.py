"""`fdanode.process`: the pipeline on an array or a file."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..config.schema import Config
from ..errors import InputError
from ..formats.recording import is_recording, recorded_config
from ..formats.snapshots.reader import array_blocks, read_blocks
from ..model.pulse import Design
from ..sources.blocks import own_pulses, sent_design
from ..tracking.tracker import Tracker
from .stream import Pipeline
from .values import Picture

_Design = Design | str | PathLike[str]
_Pulse = NDArray[Any] | str | PathLike[str]


def process(
    snapshots: ArrayLike | str | PathLike[str],
    config: Config | None = None,
    design: _Design | Sequence[_Design] | None = None,
    *,
    time_s: ArrayLike | None = None,
    design_index: ArrayLike | None = None,
    tracks: bool = True,
    survey: bool = False,
    maps: bool = False,
    pulse: _Pulse | Sequence[_Pulse] | None = None,
    axes: str | Sequence[str] | None = None,
    workers: int | None = 1,
) -> Iterator[Picture]:
    """Yield the detections and tracks of each block of an array, or of a recording's file.

    An array is complex (pulses, receivers, transmitters, samples), with or without a leading axis
    of blocks. `time_s` (blocks,) gives when each began; left out, they follow without a pause.
    `design_index` (blocks, pulses) gives which of several designs each pulse sent, or −1 for none.
    A file holds these two itself, and the node's own recording holds `config` and `design` too.
    A design may be the path of its file, which also tells the bands that shaped its exported pulse.

    `pulse` stands in for `design`: what a lab really sent, as a complex (transmitters, samples)
    array or its file, sampled as the snapshots are. `axes` names the snapshots' own order of axes.
    `maps` adds each block's whole range-Doppler maps and adapted pattern, and `survey` its
    interferers. With more `workers`, or None for every core, blocks are read ahead and shared with
    helper processes, which take a second or two to start. The results are the same.

    >>> import fdanode, numpy as np
    >>> config = fdanode.Config(target={"angle_deg": 0})
    >>> design = fdanode.reference_design(config)
    >>> blocks = np.random.default_rng(0).standard_normal((3, 16, 4, 6, 256)).view(complex)
    >>> blocks[..., 50:90] += 10 * design.radiated  # an echo after 50 µs
    >>> for picture in fdanode.process(blocks, config, design):
    ...     ranges = [round(found.range_m, -2) for found in picture.detections]
    ...     print(ranges, [track.id for track in picture.tracks])
    [7500.0] []
    [7500.0] [1]
    [7500.0] [1]
    """
    if isinstance(snapshots, str | PathLike):
        path = Path(snapshots)
        if time_s is not None or design_index is not None:
            raise InputError(f"{path}: save time_s and design_index in the file, or pass arrays.")
        if is_recording(path):
            config, sent = config or recorded_config(path) or Config(), None
        else:
            config, sent = _sent(design, pulse, config or Config())
        blocks = read_blocks(path, config, sent, axes=axes)
    else:
        config, sent = _sent(design, pulse, config or Config())
        blocks = array_blocks(snapshots, config, sent, time_s, design_index, axes=axes)
    pipeline = Pipeline(config, Tracker(config) if tracks else None)
    return pipeline.run(blocks, survey=survey, maps=maps, workers=workers)


def _sent(
    design: _Design | Sequence[_Design] | None,
    pulse: _Pulse | Sequence[_Pulse] | None,
    config: Config,
) -> tuple[Config, list[Design]]:
    if pulse is not None:
        if design:
            raise InputError("pulse stands in for design. Give the one that was sent.")
        if isinstance(pulse, np.ndarray | str | PathLike):
            return own_pulses([pulse], config)
        if all(not isinstance(each, PathLike) and np.ndim(each) == 1 for each in pulse):
            return own_pulses([np.array(pulse)], config)
        return own_pulses(pulse, config)
    given = design or config.processing.design_path or ()
    listed = [given] if isinstance(given, Design | str | PathLike) else given
    return config, [
        each if isinstance(each, Design) else sent_design(Path(each), config) for each in listed
    ]
