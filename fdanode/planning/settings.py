"""The `[planner]` table."""

from pydantic import Field

from ..config.table import Table
from ..design.ladder_settings import DEFAULT_LADDER, LadderStep


class PlannerSettings(Table):
    """How sensed bands are protected, and when the node redesigns or mutes."""

    depth_db: float = Field(default=25, ge=0, le=80)
    """How far below an evenly spread spectrum a sensed or unobserved band is held."""
    hold_s: float = Field(default=2, ge=0)
    """How long a band must be seen free before it is released, on the sensing source's clock."""
    ladder: tuple[LadderStep, ...] = Field(default=DEFAULT_LADDER, max_length=16)
    """Tried in turn when no design is feasible. `ladder = []` mutes at once."""
