"""The whole configuration file."""

from pydantic import Field

from ..errors import InputError
from ..model.scenario import Scenario
from .node import BusSettings, DashboardSettings, MetricsSettings, OutputSettings, RecordSettings
from .planner import PlannerSettings
from .processing import ProcessingSettings
from .radio import RadioSettings
from .scene import Scene
from .sensing import SensingSettings
from .tracking import TrackingSettings
from .trial import TrialSettings

# These say where a host listens and writes, not what the radar does. Only a restart changes them.
HOST_TABLES = ("bus", "dashboard", "metrics", "output", "record")


class Config(Scenario):
    """A scenario, with the settings of the node around it.

    >>> config = Config().replace(processing={"min_speed_mps": 1})
    >>> config.processing.min_speed_mps, config.scenario.array.transmitters
    (1.0, 6)
    """

    sensing: SensingSettings = Field(default_factory=SensingSettings)
    planner: PlannerSettings = Field(default_factory=PlannerSettings)
    processing: ProcessingSettings = Field(default_factory=ProcessingSettings)
    tracking: TrackingSettings = Field(default_factory=TrackingSettings)
    radio: RadioSettings = Field(default_factory=RadioSettings)
    scene: Scene = Field(default_factory=Scene)
    trial: TrialSettings = Field(default_factory=TrialSettings)
    bus: BusSettings = Field(default_factory=BusSettings)
    dashboard: DashboardSettings = Field(default_factory=DashboardSettings)
    metrics: MetricsSettings = Field(default_factory=MetricsSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    record: RecordSettings = Field(default_factory=RecordSettings)

    @property
    def scenario(self) -> Scenario:
        """The design problem alone."""
        return Scenario(**{name: getattr(self, name) for name in Scenario.model_fields})

    def require_pulse_fits(self) -> None:
        """Refuse pulses that would overlap. A design alone has no interval, so loading does not."""
        interval_s, pulse_s = self.processing.pulse_interval_s, self.pulse_s
        if interval_s < pulse_s * (1 - 1e-9):
            raise InputError(
                f"processing.pulse_interval_s = {interval_s:g} is shorter than the pulse, which "
                f"lasts {pulse_s:g} s (waveform.samples = {self.waveform.samples} at "
                f"{self.array.frequency_increment_hz / 1e6:g} MS/s). Raise it, say to "
                f"{4 * pulse_s:g}, or shorten the pulse."
            )
