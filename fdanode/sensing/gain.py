"""What a tuning does to the floor: it sags towards both edges, and may be lifted as a whole."""

import math

import numpy as np

from ..arrays import FloatArray, IntArray
from .floor import estimate_tilt
from .noise import Noise

_LEAST_HOP_BINS = 16
_SEGMENTS = 8
_USUAL_DEPTH_DB = 8
_DRIVING_DB = 10
_HIGHEST_LIFT_DB = 12
# One or two tunings cannot outvote an emitter that happens to sit in their middle.
_HOPS_TO_AGREE = 3


def tuning_gain(
    frequency_hz: FloatArray, level_db: FloatArray, hop: IntArray, noise: Noise
) -> FloatArray:
    """Return how far each bin's floor stands off because of its tuning, in decibels."""
    gain = np.zeros(len(level_db))
    bounds = np.concatenate(([0], np.flatnonzero(hop[1:] != hop[:-1]) + 1, [len(hop)]))
    lengths = np.diff(bounds)
    usual = int(np.sort(lengths)[(len(lengths) - 1) // 2])
    if usual < _LEAST_HOP_BINS:
        return gain
    whole = lengths >= usual - 2
    inward = np.arange(usual // 2)
    sides = (bounds[:-1][whole, None] + inward, bounds[1:][whole, None] - 1 - inward)
    # A tilt of the whole floor would pass for a sag on one side. The sag, in turn, would bend it.
    inner = np.sort(np.hstack([side[:, usual // 6 :] for side in sides]), axis=None)
    tilt = estimate_tilt(frequency_hz[inner], level_db[inner], noise)
    level_db, spread_db = level_db - tilt * (frequency_hz - frequency_hz[0]), noise.spread_db
    # Where the skirts of a strong signal hide a wide sag, a narrow one may still show.
    for reach in (max(usual // 10, 4), usual // 4):
        middles = np.array([_median(level_db[side[:, reach : 2 * reach]]) for side in sides])
        if whole.sum() < _HOPS_TO_AGREE:
            middles[:] = middles.min(axis=0)
        for side, middle in zip(sides, middles, strict=True):
            outer = side[:, :reach]
            if (sag := _sag(level_db[outer] - middle[:, None], spread_db)) is not None:
                gain[outer] = sag
    if whole.all() and len(lengths) >= _HOPS_TO_AGREE:
        gain += np.repeat(_lifts((level_db - gain)[np.hstack(sides)], spread_db), lengths)
    return gain


def _lifts(level_db: FloatArray, spread_db: float) -> FloatArray:
    """Return how far each tuning's floor is lifted by a strong signal in it, or by automatic gain.

    Each row holds a tuning's bins from its lower edge inwards, and then from its upper edge. Only a
    tuning with such a signal, whose level steps exactly at both of its edges, counts as lifted.
    """
    half = level_db.shape[1] // 2
    lower, upper = level_db[:, :2].min(axis=1), level_db[:, half : half + 2].min(axis=1)
    ordered = np.sort(level_db, axis=1)
    quiet = ordered[:, half // 2]
    lift = np.full(len(quiet), np.inf)
    lift[1:] = np.minimum(lower[1:] - upper[:-1], quiet[1:] - quiet[:-1])
    lift[:-1] = np.minimum(lift[:-1], np.minimum(upper[:-1] - lower[1:], quiet[:-1] - quiet[1:]))
    driven = ordered[:, -1] - quiet > max(_DRIVING_DB, 4 * spread_db)
    return np.where(driven & (lift > max(2, 1.5 * spread_db)) & (lift < _HIGHEST_LIFT_DB), lift, 0)


def _sag(relative_db: FloatArray, spread_db: float) -> FloatArray | None:
    """Return the sag that (tunings, bins from the edge) share. It is never positive."""
    hops, bins = relative_db.shape
    segments = min(2 * _SEGMENTS if bins >= 16 * _SEGMENTS else _SEGMENTS, bins)
    width = bins // segments
    starts = np.arange(segments) * bins // segments
    grouped = relative_db[:, starts[:, None] + np.arange(width)]
    # A step that the other tunings lack is the edge of an emitter.
    steps = np.diff(_median(grouped), append=0)
    plain = (np.abs(steps - _median(steps.T)) < 1.5 + 6 * spread_db / math.sqrt(width)).all(axis=1)
    grouped = grouped[plain] if plain.any() else grouped
    profile = _median(grouped.transpose(1, 0, 2).reshape(segments, -1))
    profile = np.minimum(np.maximum.accumulate(profile), 0)
    error_db = spread_db / math.sqrt(len(grouped) * width)
    if -profile[0] < max(0.5, 4 * error_db) or not _is_filter_shaped(profile, hops, error_db):
        return None
    # A sag that is too deep by chance would raise the false-alarm rate at the edges.
    profile = np.minimum(profile + error_db / 2, 0)
    return np.asarray(np.interp(np.arange(bins), starts + (width - 1) / 2, profile))


def _is_filter_shaped(profile: FloatArray, hops: int, error_db: float) -> bool:
    """Tell a filter's gradual fall from the step between an emitter and a shelf of true floor."""
    depth = -profile[0]
    deep = depth > _USUAL_DEPTH_DB
    if deep and profile[len(profile) // 2] < -3:
        return False
    if hops >= _HOPS_TO_AGREE:
        return True
    shelved = deep and profile[1] - profile[0] < 0.05 * depth - error_db
    # A step may fall inside a segment, so it is measured across one.
    rises = np.append(profile[3:], 0) - profile[1:-1]
    return bool(not shelved and rises.max() < 0.65 * depth + error_db)


def _median(rows: FloatArray) -> FloatArray:
    # For rows this short, sorting is several times faster than numpy.median.
    ordered, count = np.sort(rows, axis=-1), rows.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)
