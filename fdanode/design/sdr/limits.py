"""The largest problems for which semidefinite relaxations are solved."""

import math

from ...errors import InputError
from ...model.scenario import Scenario

MAX_EXACT_SAMPLES = 128

_MAX_VARIABLES = 8 * MAX_EXACT_SAMPLES**2


def refuse_if_too_large(scenario: Scenario) -> None:
    """Raise for a pulse whose semidefinite programme would take hours."""
    channels, samples = scenario.array.transmitters, scenario.waveform.samples
    most = min(MAX_EXACT_SAMPLES, math.isqrt(_MAX_VARIABLES // channels))
    if scenario.design.mode != "weights" and samples > most:
        raise InputError(
            f"waveform.samples = {samples} is more than the sdr solver can take, which is {most} "
            f"with {channels} transmitters. Use the lowrank solver, or a shorter pulse."
        )
