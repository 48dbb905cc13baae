"""What each band is owed, and a compact set of limits that guarantees it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..model.bands import radiated_energy
from ..model.pulse import Design
from ..model.scenario import Array, ProtectedBand, Scenario
from ..sensing.values import Span

Cause = Literal["occupied", "unobserved", "standing"]

_TOLERANCE = 1e-6
# A design aims 1 dB deeper than a band is owed, so that a wavering edge does not break it.
_HEADROOM = 10**-0.1
# Logs round the edges of their hops to whole hertz.
_ROUNDING_HZ = 5.0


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


def protect(array: Array, spans: Iterable[Span], depth_db: float, cause: Cause) -> list[Protection]:
    """Hold the part of each span that the array covers `depth_db` below an even spectrum."""
    first, last = array.span_hz
    edges = ((max(span.low_hz, first), min(span.high_hz, last)) for span in spans)
    return [
        Protection(low, high, (high - low) / (last - first) * 10 ** (-depth_db / 10), cause)
        for low, high in edges
        if high > low
    ]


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
        found.append(Span(reached, min(span.low_hz, within.high_hz)))
        reached = max(reached, span.high_hz)
    found.append(Span(reached, within.high_hz))
    return [gap for gap in found if gap.high_hz - gap.low_hz > _ROUNDING_HZ]


def first_broken(
    design: Design, array: Array, protections: Sequence[Protection]
) -> Protection | None:
    """Return a protection that the design breaks, if there is one."""
    if not protections:
        return None
    energies = radiated_energy(
        design, array, [band.low_hz for band in protections], [band.high_hz for band in protections]
    )
    for band, energy in zip(protections, energies, strict=True):
        if not energy <= band.max_energy * (1 + _TOLERANCE):
            return band
    return None


def cover(protections: Iterable[Protection], margin_hz: float, most: int) -> list[Protection]:
    """Return at most `most` slightly wider and deeper limits that imply all of `protections`."""
    limits: list[Protection] = []
    for band in sorted(protections, key=lambda band: (-band.width_hz, band.low_hz)):
        if not any(limit.implies(band) for limit in limits):
            margin = min(margin_hz, band.width_hz / 2)
            low, high = max(band.low_hz - margin, 0), band.high_hz + margin
            limits.append(Protection(low, high, band.max_energy * _HEADROOM, band.cause))
    return merge_neighbours(limits, most)


def merge_neighbours(protections: Iterable[Protection], most: int) -> list[Protection]:
    """Join the closest neighbours until `most` remain. A joined limit implies its parts."""
    ordered = sorted(protections, key=lambda band: (band.low_hz, band.high_hz))
    if len(ordered) <= most:
        return ordered
    lows = np.array([band.low_hz for band in ordered])
    reach = np.maximum.accumulate([band.high_hz for band in ordered])
    joins = set(np.argsort(lows[1:] - reach[:-1], kind="stable")[: len(ordered) - most].tolist())
    merged = ordered[:1]
    for index, band in enumerate(ordered[1:]):
        if index in joins:
            merged[-1] = replace(
                merged[-1],
                high_hz=max(merged[-1].high_hz, band.high_hz),
                max_energy=min(merged[-1].max_energy, band.max_energy),
            )
        else:
            merged.append(band)
    return merged
