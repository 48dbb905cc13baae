"""The `[trial]` table."""

from pydantic import Field

from ..table import Table


class TrialSettings(Table):
    """How long `fdanode trial` runs the scene, and the time that it charges for reacting."""

    duration_s: float = Field(default=10, gt=0, le=86_400)
    """The scene's time that each seed runs for."""
    seeds: int = Field(default=1, ge=1, le=1000)
    """How many seeds run, from `scene.seed` up. Two or more give confidence intervals."""
    mute_s: float = Field(default=0.005, ge=0, le=3600)
    """From the end of a sweep to the mute that it calls for."""
    redesign_s: float = Field(default=0.023, ge=0, le=3600)
    """From the end of a sweep to a new design, if that is later."""
