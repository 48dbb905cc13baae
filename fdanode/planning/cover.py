"""A compact set of limits for the solver, which guarantees what each band is owed."""

from collections.abc import Iterable

import numpy as np

from .protection import Protection

# A design aims 1 dB deeper than a band is owed, so that a wavering edge does not break it.
_HEADROOM = 10**-0.1
# Limits that overlap become one, which the solver is quicker with, if that is at most 5 dB deeper.
_DEEPEST_JOIN = 10**-0.5
# This keeps the work of one call in bounds, however many bands a sweep shows.
_MOST_COMPARED = 1024


def cover(protections: Iterable[Protection], margin_hz: float, most: int) -> list[Protection]:
    """Return at most `most` limits that imply all of `protections`.

    With a margin they are that much wider, a little deeper, and fewer.
    """
    limits: list[Protection] = []
    few = merge_neighbours(protections, _MOST_COMPARED)
    density = min((band.max_energy / band.width_hz for band in few), default=0)
    for band in sorted(few, key=lambda band: (-band.width_hz, band.low_hz, band.max_energy)):
        if any(limit.implies(band) for limit in limits):
            continue
        if not margin_hz:
            limits.append(band)
            continue
        margin = min(margin_hz, band.width_hz / 2)
        low, high = max(band.low_hz - margin, 0), band.high_hz + margin
        new = Protection(low, high, band.max_energy * _HEADROOM, band.cause)
        for index, limit in enumerate(limits):
            if limit.low_hz < high and low < limit.high_hz:
                joined = _join(limit, new)
                if joined.max_energy >= _DEEPEST_JOIN * density * joined.width_hz:
                    limits[index] = joined
                    break
        else:
            limits.append(new)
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
            merged[-1] = _join(merged[-1], band)
        else:
            merged.append(band)
    return merged


def _join(first: Protection, second: Protection) -> Protection:
    return Protection(
        min(first.low_hz, second.low_hz),
        max(first.high_hz, second.high_hz),
        min(first.max_energy, second.max_energy),
        second.cause if first.cause == "recurring" else first.cause,
    )
