"""What the simulated array hears, given what the sensor reports."""

import math

from ..config.schema import Config
from ..model.scenario import Interferer
from ..planning.interference import sensed_interferers
from ..sensing.values import Occupancy


def simulated_interferers(config: Config, occupancy: Occupancy) -> list[Interferer]:
    """Return the configured interferers and any real sensed ones. The scene's are not here.

    A real sensor gives no bearing, so each sensed band gets one that varies smoothly with its
    frequency, between -60° and 60°.
    """
    found = list(config.interferers)
    if config.sensing.source != "simulation":
        for source in sensed_interferers(config.array, occupancy.bands, 0):
            angle_deg = 60 * math.sin(1.3 * config.array.position(source.frequency_hz))
            found.append(source.replace(angle_deg=angle_deg))
    return found
