"""The whole configuration file."""

from pydantic import Field

from ..model.scenario import Scenario
from ..planning.settings import PlannerSettings
from ..processing.settings import ProcessingSettings
from ..sensing.settings import SensingSettings
from ..simulation.scene import Scene


class Config(Scenario):
    """A scenario, with the settings of the node around it."""

    sensing: SensingSettings = Field(default_factory=SensingSettings)
    planner: PlannerSettings = Field(default_factory=PlannerSettings)
    processing: ProcessingSettings = Field(default_factory=ProcessingSettings)
    scene: Scene = Field(default_factory=Scene)

    @property
    def scenario(self) -> Scenario:
        """The design problem alone."""
        return Scenario(**{name: getattr(self, name) for name in Scenario.model_fields})
