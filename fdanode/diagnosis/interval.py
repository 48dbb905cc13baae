"""What has happened to the still echo between two looks."""

import numpy as np

from .look import Look, Pulses, Slip, two_oscillators, vanishing
from .rig import Rig
from .steadiness import Change
from .still import PULSES

_LEAST_DRIFT_DEG = 15
# After a longer pause, whatever is near the antennas may have moved.
_LONGEST_PAUSE_S = 1.0


def happened(
    known: Look, look: Look, pulses: Pulses, seconds: float, rig: Rig
) -> tuple[Slip | None, str | None]:
    """Return a slip or another fault. The `known` path last held `seconds` before these pulses."""
    if known.fault or look.fault or not known.steady:
        return None, None
    before, count = known.last, min([PULSES, *(slip.pulse or 1 for slip in look.slips)])
    gains, change = pulses[:count].gains(before), Change.between(before, look.first, rig)
    leakage = before.clear & rig.is_leakage(before.delay)
    alike = before.clear & (np.abs(np.abs(change.gain) - 1) < 0.15) & (change.likeness > 0.85)

    # Ground and targets come and go, so they count only if they move as one and at once.
    sudden = rig.too_fast(change.delay, seconds)
    sure = np.where(sudden, leakage | alike, leakage & alike & (not before.plane))
    if (moved := sure & change.moved(rig) & (gains.size() < 0.85)).any():
        return Slip(None, change.delay * moved), None
    if seconds > _LONGEST_PAUSE_S:
        return None, None

    same = leakage & alike & (change.likeness > 0.95) & (np.abs(change.delay) < 0.1 * rig.cell)
    first = int(same.argmax())
    turned_deg = np.abs(np.angle(change.gain / change.gain[first], deg=True))
    if (turned := same & (turned_deg > _LEAST_DRIFT_DEG)).any():
        how = f"has moved by {turned_deg[turned].max():.0f}° since an earlier block"
        return None, two_oscillators(turned, first, how, rig)
    if before.plane or leakage.mean() <= 0.5 or not (gains.size()[leakage] < 0.5).all():
        return None, None
    return None, vanishing(before, gains, rig, "since an earlier block")
