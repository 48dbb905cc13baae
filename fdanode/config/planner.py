"""The `[planner]` table."""

from pydantic import Field, field_validator

from ..table import Table
from .ladder import DEFAULT_LADDER, LadderStep


class PlannerSettings(Table):
    """How sensed bands are protected, and when the node redesigns or mutes."""

    depth_db: float = Field(default=25, ge=0, le=80)
    """How far below an evenly spread spectrum a sensed or unobserved band is held."""
    hold_s: float = Field(default=2, ge=0)
    """How long a band must be seen free before it is released, on the sensing source's clock."""
    hold_sweeps: int = Field(default=3, ge=1, le=1_000_000)
    """In how many sweeps running it must be seen free, too."""
    stale_s: float = Field(default=1, ge=0.5, le=86_400)
    """The node mutes when sensing is silent this long, or a sweep is this late."""
    max_sweep_age_s: float = Field(default=60, ge=0.1, le=1e6)
    """Live sensing mutes once its last sweep is this old, whatever the interval between sweeps."""
    enforce: bool = True
    """False lets a policy decide alone about sensed bands. No lease then says `live`."""
    lease_s: float = Field(default=0.5, ge=0.05, le=60)
    """How long a consumer may go on transmitting without word from the design service."""
    solve_timeout_s: float = Field(default=900, ge=0.1, le=1e6)
    """A solver that gives no word for this long is replaced."""
    feedback: bool = True
    """Design against the interference that the receive array measures."""
    ladder: tuple[LadderStep, ...] = Field(default=DEFAULT_LADDER, max_length=16)
    """Steps tried in turn when no design is feasible. Left out, three; `[]` mutes at once."""
    designer: str | None = None
    """A lab's own function that makes the pulse, as `module:name`. Left out, the node's solver."""
    policy: str | None = None
    """A lab's own class that chooses the limits to design for, as `module:name`."""
    plugin_directory: str | None = None
    """Searched for those modules before the installed ones. Left out, the configuration's own."""
    plugin_timeout_s: float = Field(default=10, ge=0.05, le=1e6)
    """A designer or policy that takes longer over one call has hung."""

    @field_validator("designer", "policy")
    @classmethod
    def _check_name(cls, given: str | None) -> str | None:
        module, _, name = (given or "").partition(":")
        if given is not None and not all(map(str.isidentifier, (*module.split("."), name))):
            raise ValueError('write it as module:name, such as "mine:Wary" for Wary in mine.py')
        return given
