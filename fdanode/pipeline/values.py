"""What the pipeline gives for each block."""

from dataclasses import dataclass

from ..processing.values import BlockResult, Survey
from ..tracking.values import Track


@dataclass(frozen=True, kw_only=True)
class Picture(BlockResult):
    """What the radar knows after one block: its `detections`, its `warnings` and the `tracks`.

    >>> import fdanode, numpy as np
    >>> config, muted = fdanode.Config(), np.zeros((8, 4, 6, 64), complex)
    >>> design = fdanode.reference_design(config)
    >>> [picture] = fdanode.process(muted, config, design, time_s=2.5, design_index=[-1] * 8)
    >>> picture.time_s, picture.sent_share, picture.detections, picture.tracks
    (2.5, 0.0, (), ())
    """

    time_s: float
    """The time of the block's first pulse, at which its ranges hold."""
    design_id: str
    """The design of the last pulse that was sent, or empty if none was."""
    sent_share: float
    """The share of the block's pulses that were sent."""
    tracks: tuple[Track, ...] = ()
    survey: Survey | None = None
    """The block's maps and interferers, if they were asked for."""
