"""The check that every design passes before it leaves the library, apart from the solvers.

It measures the paper's (33), (34), (36), (37) and (39), and the optional limits. An excess is the
measured value over its limit, less 1.
"""

import numpy as np

from ..errors import InputError
from ..model.bands import band_energy, radiated_energy
from ..model.pulse import Design, reference_design
from ..model.response import RangeResponse
from ..model.scenario import Scenario

TOLERANCE = 1e-6
# A band's energy is a sum of terms near 1, so a limit below their rounding cannot be confirmed.
ROUNDING = 1e-15


def violations(scenario: Scenario, design: Design) -> dict[str, float]:
    """Return the relative excess of each broken constraint. It is empty for a feasible design.

    >>> from fdanode import Scenario, reference_design, violations
    >>> scenario = Scenario(design={"max_sidelobe_db": -30})
    >>> list(violations(scenario, reference_design(scenario)))
    ['max_sidelobe_db']
    """
    found = excesses(scenario, design)
    return {name: excess for name, excess in found.items() if not excess <= TOLERANCE}


def excesses(scenario: Scenario, design: Design) -> dict[str, float]:
    """Return the relative excess of every constraint, which is negative where there is room."""
    shape = (scenario.array.transmitters, scenario.waveform.samples)
    if design.waveforms.shape != shape or design.weights.shape != shape[:1]:
        raise InputError(
            f"The design has waveforms {design.waveforms.shape} and weights "
            f"{design.weights.shape}, but the scenario needs {shape} and {shape[:1]}. "
            "Use the scenario that it was made for."
        )
    with np.errstate(all="ignore"):
        found = _own_limits(scenario, design) | _band_limits(scenario, design)
    return {name: float(excess) for name, excess in found.items()}


def _own_limits(scenario: Scenario, design: Design) -> dict[str, float]:
    limits, reference = scenario.design, reference_design(scenario)
    channels = scenario.array.transmitters
    powers = np.abs(design.weights) ** 2
    energies = np.sum(np.abs(design.waveforms) ** 2, axis=1)
    in_band = band_energy(design.waveforms, 0, scenario.passband) * channels
    waveform_distance = np.sum(np.abs(design.waveforms - reference.waveforms) ** 2)
    weight_distance = np.sum(np.abs(design.weights - reference.weights) ** 2)
    found = {
        "waveform_energy": np.max(np.abs(energies * channels - 1)),
        "weight_energy": abs(powers.mean() - 1),
        "in_band_fraction": 1 - in_band.min() / scenario.waveform.in_band_fraction,
        "waveform_similarity": waveform_distance / limits.waveform_similarity - 1,
        "weight_similarity": weight_distance / limits.weight_similarity - 1,
    }
    if limits.mode == "waveforms":
        found["weights_fixed"] = weight_distance
    if limits.mode == "weights":
        found["waveforms_fixed"] = waveform_distance
    if limits.max_element_power is not None:
        found["max_element_power"] = powers.max() / limits.max_element_power - 1
    if limits.max_papr_db is not None:
        found["max_papr_db"] = design.papr.max() / 10 ** (limits.max_papr_db / 10) - 1
    if limits.max_sidelobe_db is not None:
        sidelobe = RangeResponse(scenario).sidelobe(design)
        found["max_sidelobe_db"] = sidelobe**2 / 10 ** (limits.max_sidelobe_db / 10) - 1
    return found


def _band_limits(scenario: Scenario, design: Design) -> dict[str, float]:
    energies = radiated_energy(design, scenario.array, *scenario.band_edges_hz)
    found = {}
    for index, (band, energy) in enumerate(zip(scenario.protected_bands, energies, strict=True)):
        doubt = ROUNDING if scenario.array.overlaps(band.low_hz, band.high_hz) else 0
        found[f"protected_bands[{index}]"] = (energy + doubt) / band.max_energy - 1
    return found
