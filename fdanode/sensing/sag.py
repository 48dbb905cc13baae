"""The fall of a receiver's gain towards both edges of each tuning."""

import math

import numpy as np

from ..arrays import FloatArray, IntArray

_LEAST_HOP_BINS = 16
_SEGMENTS = 8
_USUAL_DEPTH_DB = 8
# One or two tunings cannot outvote an emitter that happens to sit in their middle.
_HOPS_TO_AGREE = 3


def edge_sag(level_db: FloatArray, hop: IntArray | None, spread_db: float) -> FloatArray:
    """Return each bin's gain against the middle of its tuning, in decibels.

    It is never positive, so taking it out cannot push a signal down.
    """
    sag = np.zeros(len(level_db))
    if hop is None:
        return sag
    bounds = np.concatenate(([0], np.flatnonzero(hop[1:] != hop[:-1]) + 1, [len(hop)]))
    lengths = np.diff(bounds)
    usual = int(np.sort(lengths)[(len(lengths) - 1) // 2])
    if usual < _LEAST_HOP_BINS:
        return sag
    quarter = usual // 4
    whole = lengths >= usual - 2
    inward = np.arange(2 * quarter)
    sides = (bounds[:-1][whole, None] + inward, bounds[1:][whole, None] - 1 - inward)
    middle = np.minimum(*(_median(level_db[side[:, quarter:]]) for side in sides))
    for side in sides:
        outer = side[:, :quarter]
        sag[outer] = _profile(level_db[outer] - middle[:, None], spread_db)
    return sag


def _profile(relative_db: FloatArray, spread_db: float) -> FloatArray:
    """Return the sag that (tunings, bins from the edge) share, or zeros."""
    hops, bins = relative_db.shape
    segments = min(_SEGMENTS, bins)
    width = bins // segments
    starts = np.arange(segments) * bins // segments
    grouped = relative_db[:, starts[:, None] + np.arange(width)].transpose(1, 0, 2)
    profile = _median(grouped.reshape(segments, -1))
    profile = np.minimum(np.maximum.accumulate(profile), 0)
    significant = -profile[0] > max(0.5, 4 * spread_db / math.sqrt(hops * width))
    if not significant or not _is_filter_shaped(profile, hops):
        return np.zeros(bins)
    return np.interp(np.arange(bins), starts + (width - 1) / 2, profile)


def _is_filter_shaped(profile: FloatArray, hops: int) -> bool:
    """Tell a filter's gradual fall from the step between an emitter and a shelf of true floor."""
    depth = -profile[0]
    if depth > _USUAL_DEPTH_DB and profile[len(profile) // 2] < -3:
        return False
    if hops >= _HOPS_TO_AGREE:
        return True
    steps = np.diff(profile, append=0)
    return bool(steps[0] > 0.05 * depth and (steps.max() < 0.6 * depth or steps.argmax() == 0))


def _median(rows: FloatArray) -> FloatArray:
    # For rows this short, sorting is several times faster than numpy.median.
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return np.asarray((ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2)
