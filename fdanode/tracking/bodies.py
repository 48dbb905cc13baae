"""Joining the detections of one body.

A walker's limbs have speeds of their own, so Doppler splits one body into several detections at
one place. They are joined into their mean, weighted by power, in which limbs that swing against
each other cancel. Two detections that numbered tracks have claimed are never joined, so targets
that cross stay apart. Should a limb get a track all the same, it gives itself away by staying at
the body's place although its speed would have carried it off.

Measurements and their variances are (detections, 3), as in `kalman`.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..compiled import kernel
from .kalman import BEARING, FOLD, RADIAL, RANGE

_SIGMAS = 4.0
_SIDELOBE_DB = 6.0
# Two targets that pass each other are at one place for two of the gaps that count as none.
_PASSING_GAPS = 4


@dataclass(frozen=True, eq=False)
class Sightings:
    """What one block shows of each body."""

    measured: FloatArray
    variance: FloatArray
    spread: FloatArray
    """The variance of each body's parts about its mean. A point has none."""
    sinr_db: FloatArray
    """That of its strongest part."""
    shadowed: BoolArray
    """Whether it may be no more than a flaw in how another body was measured."""


@kernel
def together(
    measured: FloatArray, variance: FloatArray, size_m: float, row_mps: float
) -> BoolArray:
    """Return which pairs could lie within one body of `size_m`, (detections, detections)."""
    near = np.zeros((len(measured), len(measured)), np.bool_)
    for i in range(len(measured) if size_m else 0):
        for k in range(i):
            # What the detector told apart within one Doppler row does lie apart.
            split = abs(measured[i, RADIAL] - measured[k, RADIAL]) > row_mps / 2
            slack, close = _SIGMAS**2 * split, True
            for part, metres in ((RANGE, 1.0), (BEARING, measured[i, RANGE])):
                errors = slack * (variance[i, part] + variance[k, part])
                apart = (measured[i, part] - measured[k, part]) ** 2
                close &= (apart - errors) * metres**2 <= size_m**2
            near[i, k] = near[k, i] = close
    return near


def joined(
    parts: Sightings, near: BoolArray, claimed: Collection[int], span_mps: float
) -> Sightings:
    """Join each detection to a `claimed` or a stronger one at its place: the nearest in speed."""
    bodies = {head: [head] for head in claimed}
    speeds = parts.measured[:, RADIAL].tolist()
    for part in np.argsort(-parts.sinr_db).tolist():
        if part not in bodies:
            heads = (head for head in bodies if near[part, head])
            gaps = {head: _gap(speeds[part] - speeds[head], span_mps) for head in heads}
            bodies.setdefault(min(gaps, key=gaps.__getitem__, default=part), []).append(part)
    member = np.zeros((len(bodies), len(speeds)), bool)
    for row, members in zip(member, bodies.values(), strict=True):
        row[members] = True
    sinr_db = np.where(member, parts.sinr_db, -np.inf)
    weights = 10 ** ((sinr_db - sinr_db.max(axis=1, keepdims=True)) / 10)
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = parts.measured - parts.measured[list(bodies), None]
    offsets[..., RADIAL] -= span_mps * np.rint(offsets[..., RADIAL] / span_mps)
    shift = np.einsum("bp,bpk->bk", weights, offsets)
    spread = np.einsum("bp,bpk->bk", weights, (offsets - shift[:, None]) ** 2)
    variance = weights**2 @ parts.variance
    measured, strongest = parts.measured[list(bodies)] + shift, sinr_db.argmax(axis=1)
    return Sightings(
        measured, variance, spread, parts.sinr_db[strongest], parts.shadowed[strongest]
    )


@kernel
def shadowed(
    measured: FloatArray, sinr_db: FloatArray, cell: FloatArray, pulse_m: float
) -> BoolArray:
    """Return which detections may be a misplaced part or a sidelobe of a stronger one.

    Parts that share a cell fit no point. They are measured worse than is stated, and leave
    sidelobes along their Doppler row, as far as the pulse is long.
    """
    found = np.zeros(len(measured), np.bool_)
    for i in range(len(measured)):
        for k in range(len(measured)):
            if sinr_db[k] > sinr_db[i]:
                metres = abs(measured[i, RANGE] - measured[k, RANGE])
                aside = abs(measured[i, BEARING] - measured[k, BEARING]) / cell[BEARING]
                rows = abs(measured[i, RADIAL] - measured[k, RADIAL]) / cell[RADIAL]
                found[i] |= metres < cell[RANGE] and aside < 0.5
                found[i] |= metres < pulse_m and rows < 2 and sinr_db[k] > sinr_db[i] + _SIDELOBE_DB
    return found


class Company:
    """Remembers which tracks are at one place, and how far their speeds should have parted them."""

    def __init__(self, size_m: float, span_mps: float) -> None:
        self._size_m, self._span_mps = size_m, span_mps
        self._passed_m: dict[tuple[int, int], float] = {}

    def limbs(
        self, ids: list[int], means: FloatArray, covariances: FloatArray, seen_s: list[float]
    ) -> list[int]:
        """Take the tracks, oldest first, and return the ids of those that are limbs of another.

        `seen_s` is the time since the last block, or 0 for a track that this one missed.
        """
        before, self._passed_m, limbs = self._passed_m, {}, []
        if len(ids) < 2:
            return []
        variance = covariances.diagonal(axis1=1, axis2=2).copy()
        for older, newer in np.argwhere(together(means, variance, self._size_m, 0.0)).tolist():
            if older < newer:
                apart, pair = means[older] - means[newer], (ids[older], ids[newer])
                seconds = min(seen_s[older], seen_s[newer])
                step_m = _gap(apart[RADIAL] - apart[FOLD], self._span_mps) * seconds
                self._passed_m[pair] = before[pair] + step_m if pair in before else 0.0
                error_m = variance[[older, newer], RANGE].sum() ** 0.5
                if self._passed_m[pair] > _PASSING_GAPS * (self._size_m + _SIGMAS * error_m):
                    limbs.append(ids[newer])
        return limbs


def _gap(speed_mps: float, span_mps: float) -> float:
    """Return the size of a difference between folded velocities."""
    return abs(math.remainder(speed_mps, span_mps))
