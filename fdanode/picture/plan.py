"""The plan view, as the dashboard and the report both draw it: trails, and the grid under them.

The array is at the origin and looks up the y axis: x = r·sinθ and y = r·cosθ, in metres.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..config.schema import Config
from ..tracking.values import Track

TRACK_COLOURS = ("#2f9bff", "#ff9f1c", "#22c55e", "#f0529c", "#a879ff", "#14c4c4", "#ff5d5d")

_TRAIL_POINTS = 400
_MOST_TRAILS = 300
_AROUND_LOOK_DEG = 30

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """An even sample of a stream, of at most `most` items however long the stream runs."""

    def __init__(self, most: int) -> None:
        self.items: list[Item] = []
        self.count, self.stride, self._most = 0, 1, most

    def add(self, item: Item) -> None:
        if len(self.items) >= self._most:
            self.items, self.stride = self.items[::2], 2 * self.stride
        if not self.count % self.stride:
            self.items.append(item)
        self.count += 1


@dataclass
class Trail:
    """Where a track has been, as pairs of a time and the track as it was then."""

    last_s: float
    last: Track
    past: Thinned[tuple[float, Track]] = field(default_factory=lambda: Thinned(_TRAIL_POINTS))

    @property
    def colour(self) -> str:
        return TRACK_COLOURS[(self.last.id - 1) % len(TRACK_COLOURS)]

    def points(self) -> FloatArray:
        """Return the rows time, range, bearing and velocity, up to the newest point."""
        kept = [*self.past.items, (self.last_s, self.last)]
        return np.array(
            [(at, was.range_m, was.bearing_deg, was.velocity_mps) for at, was in kept]
        ).T


class Trails:
    """The trails of a radar's tracks. Past a fixed number, the shortest that has ended goes."""

    def __init__(self) -> None:
        self.trails: list[Trail] = []
        self.time_s = -math.inf
        self.started = 0

    def add(self, time_s: float, tracks: Iterable[Track]) -> None:
        self.time_s = time_s
        known = {trail.last.id: trail for trail in self.trails}
        for track in tracks:
            if (trail := known.get(track.id)) is None:
                self.trails.append(trail := Trail(time_s, track))
                self.started += 1
            trail.last_s, trail.last = time_s, track
            trail.past.add((time_s, track))
        if len(self.trails) > _MOST_TRAILS:
            self.trails.sort(key=lambda trail: (trail.last_s != time_s, -trail.past.count))
            del self.trails[_MOST_TRAILS:]

    def forget(self, ended_before_s: float, before_s: float) -> None:
        """Drop the trails that ended before one time, and the points from before another."""
        self.trails = [trail for trail in self.trails if trail.last_s >= ended_before_s]
        for trail in self.trails:
            while trail.past.items and trail.past.items[0][0] < before_s:
                del trail.past.items[0]


def place(range_m: ArrayLike, bearing_deg: ArrayLike) -> FloatArray:
    """Return the rows x and y."""
    bearing = np.radians(bearing_deg)
    return np.array([np.multiply(range_m, np.sin(bearing)), np.multiply(range_m, np.cos(bearing))])


@dataclass(frozen=True)
class PlanGrid:
    """Range rings and bearing spokes over the bearings that the radar searches."""

    rings_m: tuple[float, ...]
    spokes_deg: tuple[float, ...]

    @classmethod
    def around(cls, config: Config, farthest_m: float) -> Self:
        """Return a grid with round numbers that reaches past `farthest_m`."""
        looks = (config.target.angle_deg, *config.processing.extra_angles_deg)
        low, high = config.processing.sector_deg or (
            max(min(looks) - _AROUND_LOOK_DEG, -90),
            min(max(looks) + _AROUND_LOOK_DEG, 90),
        )
        reach_m = 1.03 * min(max(farthest_m, 1), 1e12)
        decade = 10 ** math.floor(math.log10(reach_m / 6))
        step_m = next(size * decade for size in (1, 2, 5, 10) if 6 * size * decade >= reach_m)
        rings_m = step_m * np.arange(1.0, math.ceil(reach_m / step_m) + 1)
        inner = [angle for angle in range(-80, 81, 20) if low + 8 < angle < high - 8]
        return cls(tuple(rings_m.tolist()), (low, *inner, high))

    def lines(self) -> list[FloatArray]:
        """Return each ring and spoke as the rows x and y."""
        arc_deg = np.linspace(self.spokes_deg[0], self.spokes_deg[-1], 49)
        rings = [place(ring_m, arc_deg) for ring_m in self.rings_m]
        return rings + [place([0, self.rings_m[-1]], angle) for angle in self.spokes_deg]

    def labels(self) -> tuple[FloatArray, list[str]]:
        """Return where the bearings are written, and their text."""
        words = [f"{angle:g}°".replace("-", "−") for angle in self.spokes_deg]
        return place(1.06 * self.rings_m[-1], self.spokes_deg), words

    def box(self) -> FloatArray:
        """Return the least and the most of x, then of y, that show all of it."""
        points = np.hstack([*self.lines(), self.labels()[0]])
        margin_m = 0.06 * self.rings_m[-1]
        return np.array([points.min(axis=1) - margin_m, points.max(axis=1) + margin_m]).T
