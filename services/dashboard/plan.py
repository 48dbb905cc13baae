"""The page's plan view, kept from the bus."""

import math
from collections import deque

import numpy as np

from fdanode.arrays import FloatArray
from fdanode.config.schema import Config
from fdanode.picture.plan import PlanGrid, Trails, place
from fdanode.protocol.echoes import DetectionReport, TrackReport
from fdanode.tracking.values import Track, bearing_of
from fdanode.units import range_unit, spell_speed

from ..bus.subscriber import Received

_TRAIL_S = 60.0
_ENDED_S = 2.0
_ENDED_COLOUR = "#5b6672"
_DETECTIONS_S = 3.0
_MOST_DETECTIONS = 600


class PlanView:
    """Ages are on this process's clock, so old tracks leave the page even if no block comes."""

    def __init__(self) -> None:
        self._trails, self._sender = Trails(), ""
        self._detections: deque[tuple[float, float, float]] = deque(maxlen=_MOST_DETECTIONS)

    def take(self, message: Received) -> None:
        body = message.body
        if isinstance(body, DetectionReport):
            found = ((message.born, each.range_m, bearing_of(each)) for each in body.detections)
            self._detections.extend(each for each in found if math.isfinite(sum(each)))
        elif isinstance(body, TrackReport):
            # A service that was restarted counts its tracks from 1 again.
            if message.envelope.sender != self._sender:
                self._trails, self._sender = Trails(), message.envelope.sender
            self._trails.add(message.born, body.tracks)
            self._trails.forget(message.born - _ENDED_S, message.born - _TRAIL_S)

    def tracks(self, now: float) -> list[Track]:
        """Return those that the last block confirmed, unless that is old."""
        last_s = self._trails.time_s
        held = [each.last for each in self._trails.trails if each.last_s == last_s]
        return held if now - last_s < _ENDED_S else []

    def state(self, config: Config, now: float) -> dict[str, object]:
        """Return the columns of each of the figure's sources, in kilometres."""
        trails = [each for each in self._trails.trails if now - each.last_s < _TRAIL_S]
        paths = [each.points() for each in trails]
        recent = [each for each in self._detections if now - each[0] < _DETECTIONS_S]
        seen = np.array(recent).reshape(-1, 3).T
        ranges_m = np.concatenate([path[1] for path in paths] or [seen[1]])
        grid = PlanGrid.around(config, max(ranges_m, default=1e3))
        bearings, words = grid.labels()
        held = [each for each in trails if each.last_s == self._trails.time_s]
        tracks, fresh = [each.last for each in held], now - self._trails.time_s < _ENDED_S
        heads = place([each.range_m for each in tracks], [each.bearing_deg for each in tracks])
        return {
            "unit": range_unit(grid.rings_m[-1]),
            "current": len(tracks) * fresh,
            "box": (grid.box() / 1e3).tolist(),
            "grid": _lines(grid.lines()),
            "bearings": {**_points(bearings), "label": words},
            "detections": _points(place(seen[1], seen[2])),
            "trails": {
                **_lines([place(path[1], path[2]) for path in paths]),
                "colour": [
                    each.colour if fresh and each.last in tracks else _ENDED_COLOUR
                    for each in trails
                ],
            },
            "tracks": {
                **_points(heads),
                "colour": [each.colour if fresh else _ENDED_COLOUR for each in held],
                "label": [f"{each.id}: {spell_speed(each.velocity_mps)}" for each in tracks],
                "fill": [float(fresh and not each.coasted) for each in tracks],
            },
        }


def _points(metres: FloatArray) -> dict[str, list[float]]:
    x, y = np.round(metres / 1e3, 6).tolist()
    return {"x": x, "y": y}


def _lines(lines: list[FloatArray]) -> dict[str, list[list[float]]]:
    points = [_points(line) for line in lines]
    return {axis: [each[axis] for each in points] for axis in "xy"}
