"""The `[tracking]` table."""

from pydantic import Field

from ..table import Table


class TrackingSettings(Table):
    """How the targets that are followed can move."""

    manoeuvre_mps: float = Field(default=2, ge=1e-3, le=1e4)
    """How much a target's velocity typically changes in one second. Lower gives smoother tracks."""
    max_speed_mps: float = Field(default=300, ge=1e-2, le=1e5)
    """The speed of the fastest target. It sets how widely a new track looks for its target."""
    target_size_m: float = Field(default=1.5, ge=0, le=1e4)
    """Echoes this close together are parts of one target, such as its limbs. At 0, none are."""
