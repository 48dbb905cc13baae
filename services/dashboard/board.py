"""What the page shows, kept from the bus and given as JSON."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdanode.arrays import FloatArray
from fdanode.config.schema import Config
from fdanode.model.bands import density_db
from fdanode.model.pulse import Design
from fdanode.planning.guard import Lease
from fdanode.planning.protection import Protection
from fdanode.processing.values import Image, Survey
from fdanode.protocol.air import Air
from fdanode.protocol.echoes import DetectionReport
from fdanode.protocol.messages import Assessment, DesignReport
from fdanode.sensing.picture import peak_row, touched
from fdanode.sensing.values import Band, Span, Sweep
from fdanode.units import frequency_unit, range_unit

from ..bus.subscriber import Received
from ..bus.view import NodeView
from .banner import lobes, reason
from .moving import node_name
from .notes import duty_label, folding, neighbours
from .plan import PlanView

COLUMNS = 600
ROWS = 150
HISTORY_S = 60.0

_MOST_DESIGNS = 1000
_LATE_S = 1.5
# The newest sweep is drawn finer than the waterfall, so that a zoom shows more.
_TRACE_COLUMNS = 2400


@dataclass
class _Aired:
    """A design's time on air, or a mute."""

    id: str
    born: float
    sinr_db: float | None
    reaction_s: float | None
    sidelobe_db: float | None = None
    lobes: str = ""


class Board:
    """Its memory is fixed, however long it runs."""

    def __init__(self, config: Config) -> None:
        self.view = NodeView(config)
        self._span_hz = config.array.span_hz
        # The waterfall's levels and the edges of its bands: rings, whose oldest row is `_row`.
        self._levels = np.full((ROWS, COLUMNS), np.nan, np.float32)
        self._outline = np.zeros((ROWS, COLUMNS), np.uint8)
        self._row = 0
        self._designs: deque[_Aired] = deque(maxlen=_MOST_DESIGNS)
        self._survey: Survey | None = None
        self._sweep: Sweep | None = None
        self._born: dict[type, float] = {}
        self._node = node_name(config.bus)
        self._plan = PlanView()

    def take(self, message: Received) -> None:
        self.view.take(message)
        self._plan.take(message)
        if self.view.config.array.span_hz != self._span_hz:
            self._span_hz = self.view.config.array.span_hz
            self._levels[:], self._outline[:] = np.nan, 0
        body = message.body
        self._born[type(body)] = message.born
        if isinstance(body, Sweep):
            edges = np.linspace(*self._span_hz, COLUMNS + 1)
            bands = self.view.occupancy.bands if self.view.occupancy else ()
            self._sweep = body
            inside = touched(bands, edges)
            self._levels[self._row] = peak_row(body, edges)
            self._outline[self._row] = 255 * (inside & ~(np.roll(inside, 1) & np.roll(inside, -1)))
            self._row = (self._row + 1) % ROWS
        elif isinstance(body, DesignReport):
            self._designs.append(_Aired(body.id, message.born, body.sinr_db, body.reaction_s))
        elif isinstance(body, Assessment):
            for each in self._designs:
                if each.id == body.design_id:
                    each.lobes = lobes(body.quality)
                    each.sidelobe_db = body.quality["range_sidelobe_db"] if each.lobes else None
        elif isinstance(body, Survey):
            self._survey = body

    def as_json(self, air: Air, now: float) -> bytes:
        """Ranges are in kilometres and frequencies in megahertz, whatever the page shows."""
        view, sent, array = self.view, self.view.sent(air), self.view.config.array
        ages = self._ages(now)
        survey = self._survey if ages["survey"]["fresh"] else None
        block = view.detections if ages["tracks"]["fresh"] else None
        detections = view.detections.detections if view.detections and survey else ()
        bands = view.occupancy.bands if view.occupancy else ()
        inside = [band for band in bands if array.overlaps(band.low_hz, band.high_hz)]
        origin = view.occupancy.origin if view.occupancy else ""
        state = {
            "node": self._node,
            "air": air.state,
            "transmitting": air.sending,
            "reason": reason(view, air),
            "simulated": air.simulated,
            "sensing": {"replay": "replayed", "simulation": "simulated"}.get(origin),
            "ages": ages,
            "services": view.services(now),
            "span_mhz": [edge / 1e6 for edge in self._span_hz],
            "frequency_unit": frequency_unit(array.span_hz[1]),
            "occupied": {**_in_megahertz(bands), "label": list(map(duty_label, bands))},
            "protected": _in_megahertz(sent.protected if sent else ()),
            "neighbours": neighbours(inside, survey.interferers if survey else (), block),
            "sensed": self._sensed(),
            "radiated": _radiated(sent.pulse.design) if sent and sent.pulse else None,
            "survey": _survey(survey) if survey else None,
            "folding": folding(survey, self._plan.tracks(now)) if survey else "",
            "detections": {
                "range_km": _numbers([found.range_m / 1e3 for found in detections], 6),
                "velocity_mps": _numbers([found.velocity_mps for found in detections]),
                "label": [f"{found.sinr_db:.0f} dB" for found in detections],
            },
            "plan": self._plan.state(view.config, now),
            "history": self._history(now, transmitting=air.sending),
        }
        return msgspec.json.encode(state, enc_hook=lambda numbers: numbers.tolist())

    def _ages(self, now: float) -> dict[str, dict[str, object]]:
        """Return how old each group of panels is, and whether it may still pass for live."""
        config, occupancy = self.view.config, self.view.occupancy
        block_s = config.processing.pulses * config.processing.pulse_interval_s
        limits_s = {
            "sweep": (Sweep, 1.5 * (occupancy.interval_s if occupancy else 0) + _LATE_S),
            "design": (Lease, config.planner.lease_s + _LATE_S),
            "survey": (Survey, 2 * block_s + 2 * _LATE_S),
            "tracks": (DetectionReport, 2 * block_s + _LATE_S),
        }
        ages: dict[str, dict[str, object]] = {}
        for name, (kind, limit_s) in limits_s.items():
            age_s = max(now - self._born[kind], 0) if kind in self._born else None
            ages[name] = {"age_s": age_s, "fresh": age_s is not None and age_s < limit_s}
        return ages

    def _sensed(self) -> dict[str, object] | None:
        levels = np.roll(self._levels, -self._row, axis=0)
        finite = levels[np.isfinite(levels)]
        if not finite.size or self._sweep is None:
            return None
        trace = peak_row(self._sweep, np.linspace(*self._span_hz, _TRACE_COLUMNS + 1))
        low_db = 5 * math.floor(np.partition(finite, finite.size // 50)[finite.size // 50] / 5)
        high_db = max(5 * math.ceil(finite.max() / 5), low_db + 20)
        outline = np.roll(self._outline, -self._row, axis=0)
        return {
            "level_db": _numbers(np.minimum(trace, high_db), 2),
            "range_db": [float(low_db), float(high_db)],
            "waterfall": _picture(levels, low_db, high_db),
            "outline": {"bytes": outline.tobytes(), "shape": outline.shape},
        }

    def _history(self, now: float, *, transmitting: bool) -> dict[str, object]:
        ends = [each.born for each in self._designs][1:]
        if self._designs:
            ends.append(now if transmitting else min(now, self.view.gate.expiry))
        # Each design is a level line over its time on air, and each mute a gap.
        points = [
            (edge - now, each)
            for each, end in zip(self._designs, ends, strict=True)
            if end > max(each.born, now - HISTORY_S)
            for edge in (each.born, end)
        ]
        shaped = next((each for each in reversed(self._designs) if each.lobes), None)
        history: dict[str, object] = {
            "time_s": _numbers([time_s for time_s, _ in points]),
            "sinr_db": _numbers([each.sinr_db for _, each in points]),
            "sidelobe_db": _numbers([each.sidelobe_db for _, each in points]),
            "lobes": f"Range {shaped.lobes if shaped else 'sidelobe'}",
        }
        for name, is_mute in (("mutes", True), ("designs", False)):
            chosen = [
                (each.born - now, each.reaction_s * 1e3)
                for each in self._designs
                if each.reaction_s is not None
                and (each.sinr_db is None) == is_mute
                and now - each.born < HISTORY_S
            ]
            history[name] = {
                "x": _numbers([time_s for time_s, _ in chosen]),
                "y": _numbers([reaction_ms for _, reaction_ms in chosen]),
            }
        return history


def _numbers(values: ArrayLike | list[float | None], digits: int = 3) -> FloatArray:
    """Round them. In JSON, whatever is not finite becomes null."""
    return np.round(np.asarray(values, dtype=float), digits)


def _in_megahertz(bands: Iterable[Band | Span | Protection]) -> dict[str, list[float]]:
    edges = [(band.low_hz / 1e6, band.high_hz / 1e6) for band in bands]
    return {"left": [low for low, _ in edges], "right": [high for _, high in edges]}


def _picture(levels: NDArray[np.floating], low: float, high: float) -> dict[str, object]:
    """Code levels as bytes: 0 where there are none, and 1 to 255 from `low` to `high`."""
    codes = np.fmax(np.clip(1 + (levels - low) * (254 / (high - low)), 1, 255), 0)
    return {
        "bytes": codes.astype(np.uint8).tobytes(),
        "shape": levels.shape,
        "range": [float(low), float(high)],
    }


def _radiated(design: Design) -> dict[str, object]:
    return {
        "level_db": _numbers(density_db(design, 2 * COLUMNS)),
        "element_power": _numbers(np.abs(design.weights) ** 2),
    }


def _survey(survey: Survey) -> dict[str, object]:
    def placed(image: Image, x_unit: float, low_db: float) -> dict[str, object]:
        high_db = max(10 * np.ceil(np.nan_to_num(image.level_db).max(initial=0) / 10), 30)
        return {
            **_picture(image.level_db, low_db, min(high_db, 200)),
            "x": [edge / x_unit for edge in image.x],
            "y": image.y,
        }

    return {
        "unit": range_unit(survey.range_doppler.x[1]),
        "range_doppler": placed(survey.range_doppler, 1e3, 0),
        "interference": placed(survey.interference, 1e6, 0),
        "angle_deg": _numbers(survey.angle_deg),
        "beampattern_db": _numbers(survey.beampattern_db),
        "gain_db": _numbers([survey.gain_db])[0],
    }
