"""What each band is owed.

A sensed band of width W may hold at most this share of the radiated energy:

    η = W / (M·Δf) · 10^(−depth_db/10)

A band that crosses an edge of the array's span counts as two.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ..model.scenario import Array, ProtectedBand, Scenario
from ..sensing.values import Span

Cause = Literal["occupied", "unobserved", "standing", "recurring", "policy"]

# Logs round the edges of their hops to whole hertz.
_ROUNDING_HZ = 5.0


@dataclass(frozen=True)
class Held:
    """A band that was occupied or unobserved, and has not been released."""

    low_hz: float
    high_hz: float
    cause: Cause = "occupied"
    owed: Span | None = None
    """The band whose limit it keeps, if that is not itself: the one that it is the rest of."""

    @property
    def whole(self) -> Span:
        """The band that sets its limit."""
        return self.owed or Span(self.low_hz, self.high_hz)


@dataclass(frozen=True)
class Protection:
    """At most `max_energy` of the radiated energy may fall between the edges."""

    low_hz: float
    high_hz: float
    max_energy: float
    cause: Cause

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    def as_limit(self) -> ProtectedBand:
        return ProtectedBand(low_hz=self.low_hz, high_hz=self.high_hz, max_energy=self.max_energy)

    def implies(self, other: "Protection") -> bool:
        """Tell whether every design that honours this also honours `other`."""
        covers = self.low_hz <= other.low_hz and other.high_hz <= self.high_hz
        return covers and self.max_energy <= other.max_energy


def protect(
    array: Array, bands: Iterable[Held], depth_db: float, reach_hz: float = 0
) -> list[Protection]:
    """Hold each band `depth_db` below an even spectrum, in the span and `reach_hz` around it."""
    span = array.span_hz
    share_per_hz = 10 ** (-depth_db / 10) / (span[1] - span[0])
    edges = (max(span[0] - reach_hz, 0), *span, span[1] + reach_hz) if reach_hz else span
    found = []
    for band in bands:
        for first, last in pairwise(edges):
            low, high = max(band.low_hz, first), min(band.high_hz, last)
            if high > low:
                width_hz = high - low
                if owed := band.owed:
                    inside_hz = min(owed.high_hz, last) - max(owed.low_hz, first)
                    width_hz = inside_hz if inside_hz > 0 else owed.high_hz - owed.low_hz
                found.append(Protection(low, high, min(width_hz * share_per_hz, 1), band.cause))
    return found


def standing(scenario: Scenario) -> list[Protection]:
    """Return the configuration's own protected bands."""
    return [
        Protection(band.low_hz, band.high_hz, band.max_energy, "standing")
        for band in scenario.protected_bands
    ]


def gaps(within: Span, covered: Iterable[Span | Protection]) -> list[Span]:
    """Return the parts of a span that nothing covers."""
    found, reached = [], within.low_hz
    for span in sorted(covered, key=lambda span: span.low_hz):
        if span.low_hz > reached:
            found.append(Span(reached, min(span.low_hz, within.high_hz)))
        reached = max(reached, span.high_hz)
    found.append(Span(reached, within.high_hz))
    return [gap for gap in found if gap.high_hz - gap.low_hz > _ROUNDING_HZ]


def overlooked(limits: Sequence[Protection], bands: Sequence[Protection]) -> list[Protection]:
    """Return the bands that none of the limits implies."""
    if not (limits and bands):
        return list(bands)
    low, high, most = np.array([(one.low_hz, one.high_hz, one.max_energy) for one in limits]).T
    asked = np.array([(one.low_hz, one.high_hz, one.max_energy) for one in bands]).T[..., None]
    implied = ((low <= asked[0]) & (asked[1] <= high) & (most <= asked[2])).any(axis=1)
    return [band for band, kept in zip(bands, implied.tolist(), strict=True) if not kept]
