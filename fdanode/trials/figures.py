"""A trial's figures, pooled over its seeds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from ..config.schema import Config
from ..units import spell_frequency
from .loop import Totals
from .means import Mean, interval, pooled

FORMAT_VERSION = 1

# Figures stay finite: a pulse that puts nothing in a band gives this I/N.
NOTHING_DB = -200.0

Intervals = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class NeighbourFigures:
    """What one emitter suffered. An I/N is None if no pulse was sent while it was on."""

    name: str
    hit_share: float | None
    mean_inr_db: float | None
    worst_inr_db: float | None
    bursts: int
    intervals: Intervals
    """The 95 % confidence interval of each figure that has one."""


@dataclass(frozen=True)
class TargetFigures:
    """How often one target was found."""

    detection_probability: float | None
    intervals: Intervals


@dataclass(frozen=True)
class PolicyFigures:
    """What one policy did. A figure is None if there was nothing to take it over."""

    detection_probability: float | None
    """Over every target in every block, muted or not."""
    tracked_share: float | None
    """The same share for having a confirmed track."""
    false_alarms_per_block: float | None
    false_alarm_rate: float | None
    """In each cell that was searched, like `processing.false_alarm_rate`."""
    false_tracks_per_block: float | None
    range_error_m: float | None
    """This error and the next two are root mean squares."""
    velocity_error_mps: float | None
    bearing_error_deg: float | None
    range_resolution_m: float | None
    peak_sidelobe_db: float | None
    muted_share: float | None
    unused_share: float | None
    """The share of the clear time and frequency in which the radar sent next to nothing."""
    redesigns_per_s: float | None
    intervals: Intervals
    neighbours: tuple[NeighbourFigures, ...]
    targets: tuple[TargetFigures, ...]
    mute_reason: str | None
    """The reason for the last mute."""
    warnings: tuple[str, ...]

    @property
    def worst_off(self) -> NeighbourFigures | None:
        """The neighbour that had the largest share of its bursts hit."""
        heard = [each for each in self.neighbours if each.hit_share is not None]
        return max(heard, key=lambda each: each.hit_share or 0, default=None)

    @classmethod
    def of_record(cls, record: Mapping[str, Any]) -> Self:
        """Return the figures that `TrialResult.record` gave."""
        neighbours = tuple(NeighbourFigures(**each) for each in record["neighbours"])
        targets = tuple(TargetFigures(**each) for each in record["targets"])
        return cls(**{**record, "neighbours": neighbours, "targets": targets})


@dataclass(frozen=True)
class TrialResult:
    """Each policy's figures, and what they come to in a sentence."""

    verdict: str
    duration_s: float
    seeds: tuple[int, ...]
    policies: dict[str, PolicyFigures]

    def record(self) -> dict[str, Any]:
        """Return it as `fdanode trial --json` prints it."""
        return {"format_version": FORMAT_VERSION, **asdict(self)}


def _decibels(power: float) -> float:
    return max(10 * math.log10(power), NOTHING_DB) if power > 0 else NOTHING_DB


@dataclass(frozen=True)
class Statistic:
    """How a figure comes of its mean, and how it is shown."""

    label: str
    form: str
    of_mean: Callable[[float], float] = float
    share: bool = False


RADAR = {
    "detection_probability": Statistic("Targets detected", ".1%", share=True),
    "tracked_share": Statistic("Targets tracked", ".1%", share=True),
    "false_alarms_per_block": Statistic("False alarms a block", ".2f"),
    "false_alarm_rate": Statistic("False alarms a cell", ".1e", share=True),
    "false_tracks_per_block": Statistic("False tracks at a time", ".2f"),
    "range_error_m": Statistic("Range error, RMS (m)", ".3g", math.sqrt),
    "velocity_error_mps": Statistic("Velocity error, RMS (m/s)", ".2g", math.sqrt),
    "bearing_error_deg": Statistic("Bearing error, RMS (°)", ".2f", math.sqrt),
    "range_resolution_m": Statistic("Range resolution (m)", ".1f"),
    "peak_sidelobe_db": Statistic("Peak sidelobe (dB)", ".1f", _decibels),
    "muted_share": Statistic("Time muted", ".1%", share=True),
    "unused_share": Statistic("Clear spectrum left unused", ".1%", share=True),
    "redesigns_per_s": Statistic("Redesigns a second", ".2f"),
}
NEIGHBOUR = {
    "hit_share": Statistic("bursts hit", ".1%", share=True),
    "mean_inr_db": Statistic("I/N, mean (dB)", ".1f", _decibels),
}
_TARGET = {"detection_probability": RADAR["detection_probability"]}


def pool(config: Config, seeds: Sequence[Totals]) -> PolicyFigures:
    """Return one policy's figures over its seeds."""
    neighbours = []
    for index, emitter in enumerate(config.scene.emitters):
        means = [each.neighbours[index] for each in seeds]
        figures = _figures(NEIGHBOUR, means)
        worst_db = _decibels(max(each.worst_inr[index] for each in seeds))
        neighbours.append(
            NeighbourFigures(
                name=emitter.name or f"Emitter {index} ({spell_frequency(emitter.frequency_hz)})",
                worst_inr_db=None if figures["mean_inr_db"] is None else worst_db,
                bursts=round(sum(each["hit_share"].count for each in means)),
                **figures,
            )
        )
    targets = (
        TargetFigures(**_figures(_TARGET, [{"detection_probability": each} for each in means]))
        for means in zip(*(each.targets for each in seeds), strict=True)
    )
    return PolicyFigures(
        neighbours=tuple(neighbours),
        targets=tuple(targets),
        mute_reason=next((each.mute_reason for each in seeds[::-1] if each.mute_reason), None),
        warnings=tuple(next((each.warnings for each in seeds if each.warnings), ())),
        **_figures(RADAR, [each.radar for each in seeds]),
    )


def _figures(kinds: Mapping[str, Statistic], seeds: Sequence[Mapping[str, Mean]]) -> dict[str, Any]:
    figures: dict[str, Any] = {"intervals": {}}
    for name, kind in kinds.items():
        means = [each.get(name, Mean()) for each in seeds]
        mean = pooled(means)
        figures[name] = None if mean is None else kind.of_mean(mean)
        if ends := interval(means, share=kind.share):
            figures["intervals"][name] = tuple(map(kind.of_mean, ends))
    return figures
