"""`fdanode.process`: the pipeline on an array or a file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ..config.schema import Config
from ..errors import InputError
from ..formats.recording import is_recording, recorded_config
from ..formats.snapshots.reader import array_blocks, read_blocks
from ..model.pulse import Design
from ..sources.blocks import sent_design
from ..tracking.tracker import Tracker
from .stream import Pipeline
from .values import Picture

_Design = Design | str | PathLike[str]


def process(
    snapshots: ArrayLike | str | PathLike[str],
    config: Config | None = None,
    design: _Design | Sequence[_Design] | None = None,
    *,
    time_s: ArrayLike | None = None,
    design_index: ArrayLike | None = None,
    tracks: bool = True,
    survey: bool = False,
) -> Iterator[Picture]:
    """Yield the detections and tracks of each block of an array, or of a recording's file.

    An array is complex (pulses, receivers, transmitters, samples), with or without a leading axis
    of blocks. `time_s` (blocks,) gives when each began; left out, they follow without a pause.
    `design_index` (blocks, pulses) gives which of several designs each pulse sent, or −1 for none.
    A file holds these two itself, and the node's own recording holds `config` and `design` too.
    A design may be the path of its file, which also tells the bands that shaped its exported pulse.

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
        recorded = is_recording(path)
        config = config or (recorded_config(path) if recorded else None) or Config()
        blocks = read_blocks(path, config, None if recorded else _designs(design, config))
    else:
        config = config or Config()
        blocks = array_blocks(snapshots, config, _designs(design, config), time_s, design_index)
    pipeline = Pipeline(config, Tracker(config) if tracks else None)
    pictures = map(pipeline.step, blocks)
    return (replace(each, survey=pipeline.survey()) for each in pictures) if survey else pictures


def _designs(given: _Design | Sequence[_Design] | None, config: Config) -> list[Design]:
    given = given or config.processing.design_path or ()
    listed = [given] if isinstance(given, Design | str | PathLike) else given
    return [
        each if isinstance(each, Design) else sent_design(Path(each), config) for each in listed
    ]
