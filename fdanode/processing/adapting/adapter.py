"""Learning the MVDR filter from a block: quickly, and again with care if its notches are blunt."""

from dataclasses import dataclass

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ...config.processing import ProcessingSettings
from ..cleaning.cleaned import Cleaned
from ..geometry import Aperture
from ..health import CheckedBlock
from ..sent import mean_power
from .loading import learn_model
from .mvdr import MvdrFilter, gains
from .training import MOST_PULSES, Trainer, Training, cosine_taper

_QUICK_ORDER, _QUICK_PULSES, _QUICK_TAPER_SHARE = 24, 16, 0.6
# The flanks of notches are where the gain lies between these shares of the channel's best. With
# this much of the echo on them the quick model loses about 1 dB, which sharper notches win back.
_FLANK_GAINS, _MOST_ON_FLANKS = (0.05, 0.5), 0.09
# A wideband window's ends cut a jammer, and the cut rings in every channel for a few samples. From
# about 25 dB, that costs more than leaving them out does.
_MARGIN, _RINGING_INR = 4, 300.0


def highest_order(settings: ProcessingSettings, window: int) -> int:
    """Return the most past samples that a filter for this window may use."""
    return min(settings.filter_order, window // 4)


@dataclass(frozen=True, eq=False)
class Whitened:
    """A block with the filter against its own interference.

    Q⁻¹x is made a channel at a time as the next stage reads it, so that it never leaves the cache.
    """

    cleaned: Cleaned
    mvdr: MvdrFilter

    def read_channel(self, m: int, out: ComplexArray) -> None:
        """Fill `out` (pulses, receivers, bins) with one channel's spectra."""
        self.mvdr.apply_to_channel(self.cleaned.block.samples, m, out)


class Adapter:
    """Adapts the filter to blocks of one shape."""

    def __init__(self, settings: ProcessingSettings, aperture: Aperture, window: int) -> None:
        self._settings, self._aperture, self._window = settings, aperture, window
        self._order, self._bins = highest_order(settings, window), aperture.position.shape[1]
        without_still = settings.min_speed_mps is not None
        self._quick = Trainer(cosine_taper(window, _QUICK_TAPER_SHARE), without_still)
        self._thorough = Trainer(cosine_taper(window, 1), without_still)

    def whiten(self, cleaned: Cleaned) -> Whitened:
        """Learn the filter from the block itself."""
        block = cleaned.block
        pulses, receivers, _, _ = block.samples.shape
        quick = self._quick.learn(cleaned, max(_QUICK_PULSES, pulses // 4, 4 * receivers))
        mvdr = self._fit(block, quick, min(self._order, _QUICK_ORDER))
        if self._order > _QUICK_ORDER and self._is_blunt(block, mvdr):
            # An echo that did not show in the fewer pulses is too weak to bend the filter.
            thorough = self._thorough.learn(cleaned, MOST_PULSES, loud=quick.echoes > 0)
            mvdr = self._fit(block, thorough, self._order)
        return Whitened(cleaned, mvdr)

    def _fit(self, block: CheckedBlock, training: Training, order: int) -> MvdrFilter:
        model = learn_model(training, block.live_inputs, order, self._settings.loading_db)
        rings = _loudest_channel(training.packed) > _RINGING_INR * model.unit
        margin = min(_MARGIN, min(each.length for each in block.designs) // 8)
        return MvdrFilter(model, self._bins, margin if rings else 0)

    def _is_blunt(self, block: CheckedBlock, mvdr: MvdrFilter) -> bool:
        gain = gains(mvdr.inverse, self._aperture.chained_steering(block.live_inputs.tobytes()))
        return _has_wide_flanks(gain, mean_power(block.designs, self._bins), len(block.live_inputs))


@kernel
def _loudest_channel(packed: FloatArray) -> float:
    """Return the highest mean power of a channel's covariances."""
    channels, receivers, _, bins = packed.shape
    most = 0.0
    for m in range(channels):
        power = 0.0
        for n in range(receivers):
            for k in range(bins):
                power += packed[m, n, n, k]
        most = max(most, power)
    return float(most / (receivers * bins))


@kernel
def _has_wide_flanks(gain: FloatArray, power: FloatArray, receivers: int) -> bool:
    """Tell whether any look of (channels, looks, bins) has much of the echo on flanks.

    The floor of a shallow notch is no flank: a jammer beside the look costs that at any order.
    """
    channels, looks, bins = gain.shape
    for look in range(looks):
        on_flanks = whole = 0.0
        for m in range(channels):
            own = gain[m, look]
            best = min(own.max(), receivers)
            low, high = max(_FLANK_GAINS[0] * best, 2 * own.min()), _FLANK_GAINS[1] * best
            for k in range(bins):
                on_flanks += power[m, k] * best * ((low < own[k]) & (own[k] < high))
                whole += power[m, k] * min(own[k], best)
        if on_flanks > _MOST_ON_FLANKS * whole:
            return True
    return False
