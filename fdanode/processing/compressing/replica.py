"""The spectrum of the pulse that was sent, which the matched filter uses.

    S_m(ν) = Σ_l w_m·s_m[l]·exp(−j2πνl)

for the designed pulse, as (channels, bins). The exported pulse has slopes at the channels' edges
and deeper notches, so its spectrum is taken from its own samples, at the frequencies m + ν. So is
that of a pulse that a lab made itself.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray
from ...config.schema import Config
from ...model.pulse import Design
from ...model.scenario import ProtectedBand
from ...transmit.drive import on_air
from ..front_end import OwnPulse, channel_spectra

# In cycles over the pulse's length: the exported pulse's slopes, when its tails are shortest.
_WIDEST_SLOPE = 1.62


def replica_spectrum(
    design: Design, config: Config, bins: int, bands: Sequence[ProtectedBand] | None = None
) -> ComplexArray:
    """Return S_m(k/bins). `bands` shaped the exported pulse, and default to the configuration's."""
    array = config.array
    if isinstance(design, OwnPulse):
        exact = design.rendering
    elif config.processing.sends_exported:
        rate_hz = config.processing.wideband_rate_hz or config.radio.rate_hz(array)
        exact = on_air(design, config, rate_hz, config.protected_bands if bands is None else bands)
    else:
        exact = None
    if exact is None:
        return np.asarray(scipy.fft.fft(design.radiated, bins))
    return channel_spectra(exact, array, bins)


def spill_envelope(designs: Iterable[Design], count: int) -> FloatArray:
    """Return the share of an echo's peak that a lab's pulse may spill, half a sample a step."""
    most = np.zeros(count)
    for design in designs:
        if isinstance(design, OwnPulse) and design.spill is not None:
            spill = design.spill[:count]
            most[: len(spill)] = np.maximum(most[: len(spill)], spill)
    return most


def unsent_share(config: Config, length: int, bins: int) -> FloatArray:
    """Return the most of each bin that a pulse may lack, if the designed one is its replica."""
    baseband = np.arange(bins) / bins
    inside = np.minimum(np.minimum(baseband, 1 - baseband) * length / _WIDEST_SLOPE, 1)
    share = np.cos(np.pi / 2 * inside) ** 2 * (not config.processing.sends_exported)
    return np.asarray(share, np.float32)
