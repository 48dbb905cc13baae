"""What the pipeline gives for each block."""

from dataclasses import dataclass

from ..processing.values import BlockResult, EchoOrigin, Maps, Survey
from ..tracking.values import Track


@dataclass(frozen=True, kw_only=True)
class Picture(BlockResult):
    """What the radar knows after one block: its `detections`, its `warnings` and the `tracks`.

    `left_out_share` of it was cut out for bursts, and a target's SINR lies `sensitivity_loss_db`
    below that in noise alone. If that is much, it is `blinded`, and counts as no miss for a track.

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
    """The block's reduced maps and its interferers, if they were asked for."""
    maps: Maps | None = None
    """Its whole range-Doppler maps and its adapted pattern, if they were asked for."""
    origin: EchoOrigin = "unknown"
    """`simulation` if the echoes were made up, even when they come from a file."""
