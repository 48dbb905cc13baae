"""What the array transmits."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .scenario import Scenario


@dataclass(frozen=True, eq=False)
class Design:
    """Waveforms (M, L), each of energy 1/M, and weights (M,) of energy M."""

    waveforms: ComplexArray
    weights: ComplexArray

    @property
    def radiated(self) -> ComplexArray:
        """Each element's weighted waveform, w_m·s_m. Their energies add up to 1."""
        return self.weights[:, None] * self.waveforms

    @property
    def papr(self) -> FloatArray:
        """Each waveform's peak over mean sample power, as a ratio."""
        envelope = np.abs(self.waveforms) ** 2
        return np.asarray(envelope.max(axis=1) / np.maximum(envelope.mean(axis=1), 1e-300))


def reference_design(scenario: Scenario) -> Design:
    """Return the reference: the same LFM on every element, and weights of one."""
    channels, samples = scenario.array.transmitters, scenario.waveform.samples
    chirp = np.exp(1j * np.pi * scenario.reference_sweep * np.arange(samples) ** 2 / samples)
    waveforms = np.tile(chirp / np.sqrt(channels * samples), (channels, 1))
    return Design(waveforms, np.ones(channels, dtype=complex))
