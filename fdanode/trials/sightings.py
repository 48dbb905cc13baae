"""What the radar saw, against the truth.

A detection or a track belongs to a target if it lies within two resolution cells of it in range and
in velocity, both folded as the radar folds them, and within the receive array's beam in bearing.
Each belongs to one target at most. A detection that belongs to none is a false alarm.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import FloatArray, IntArray
from ..config.schema import Config
from ..design.quality import Quality, measure_quality
from ..model.pulse import Design
from ..model.response import cell_m
from ..model.scenario import LIGHT_SPEED
from ..pipeline.values import Picture
from ..processing.geometry import Axes
from ..simulation.echoes import targets_at
from ..tracking.values import bearing_of
from .means import Mean

_GATE_CELLS = 2
_NO_MATCH = 1e6


class RadarScore:
    """The radar's totals. A target in a muted block is a target that was missed."""

    def __init__(self, config: Config) -> None:
        self.means: dict[str, Mean] = defaultdict(Mean)
        self.targets = [Mean() for _ in targets_at(config, 0)]
        self._config, self._scenario = config, config.scenario
        self._axes = Axes.of(config, None, config.processing.pulses)
        self._measured: tuple[Design, Quality] | None = None

    def add_pulses(self, count: int, design: Design | None) -> None:
        """Count pulses that send one design, or nothing."""
        self.means["muted_share"].add(count * (design is None), count)
        if design is not None:
            quality = self._quality(design)
            self.means["range_resolution_m"].add(count * quality.range_resolution_m, count)
            sidelobe = 10 ** (quality.peak_sidelobe_db / 10)
            self.means["peak_sidelobe_db"].add(count * sidelobe, count)

    def add_block(self, picture: Picture, designs: Sequence[Design]) -> None:
        """Count what was found in a block that sent these designs."""
        means, targets = self.means, targets_at(self._config, picture.time_s)
        truth = [(each.range_m, each.velocity_mps, each.angle_deg or 0) for each in targets]
        seen = [(each.range_m, each.velocity_mps, bearing_of(each)) for each in picture.detections]
        widths_m = [self._quality(design).range_resolution_m for design in designs]
        cells = max([cell_m(self._scenario), *widths_m]), 1 / (picture.sent_share or 1)
        found, errors = self._match(truth, seen, *cells)
        means["detection_probability"].add(len(found), len(truth))
        for index, target in enumerate(self.targets):
            target.add(index in found)
        means["false_alarms_per_block"].add(len(seen) - len(found))
        if picture.cells:
            means["false_alarm_rate"].add(len(seen) - len(found), picture.cells)
        names = ("range_error_m", "velocity_error_mps", "bearing_error_deg")
        for name, error in zip(names, errors.T, strict=True):
            means[name].add(error @ error, len(error))
        tracks = [(each.range_m, each.velocity_mps, each.bearing_deg) for each in picture.tracks]
        tracked = len(self._match(truth, tracks, *cells)[0])
        means["tracked_share"].add(tracked, len(truth))
        means["false_tracks_per_block"].add(len(tracks) - tracked)

    def _quality(self, design: Design) -> Quality:
        if self._measured is None or self._measured[0] is not design:
            self._measured = design, measure_quality(self._scenario, design)
        return self._measured[1]

    def _match(
        self,
        truth: Sequence[Sequence[float]],
        seen: Sequence[Sequence[float]],
        range_cell_m: float,
        rows: float,
    ) -> tuple[IntArray, FloatArray]:
        """Return the targets that were found, and the errors of range, velocity and bearing."""
        array, axes = self._config.array, self._axes
        targets, found = np.reshape(truth, (-1, 1, 3)), np.reshape(seen, (1, -1, 3))
        errors = np.asarray(found - targets, float)
        folds = np.array([LIGHT_SPEED * axes.interval_s / 2, 2 * axes.top_speed_mps])
        errors[..., :2] -= folds * np.rint(errors[..., :2] / folds)
        sines = np.sin(np.radians(found[..., 2])) - np.sin(np.radians(targets[..., 2]))
        distances = np.abs(
            [
                errors[..., 0] / (_GATE_CELLS * range_cell_m),
                errors[..., 1] / (_GATE_CELLS * rows * axes.row_mps),
                sines * array.receivers * array.spacing_wavelengths,
            ]
        )
        costs = np.where((distances <= 1).all(axis=0), np.sum(distances**2, axis=0), _NO_MATCH)
        target, other = linear_sum_assignment(costs)
        matched = costs[target, other] < _NO_MATCH
        return target[matched], errors[target[matched], other[matched]]
