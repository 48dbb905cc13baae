"""The whole loop for one policy and one seed, on the scene's clock.

    scene → feed → detector → policy → pulses → scene → receiver → tracker
                                 ↑ measured interference ─┘

Whatever the policy decides reaches the air `trial.mute_s` later. Its solver answers so much sooner
than `trial.redesign_s` after a problem is posed, unless a newer problem has replaced that one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..config.schema import Config
from ..formats.floor import open_detector
from ..model.pulse import Design
from ..pipeline.stream import Pipeline
from ..protocol.echoes import MUTED
from ..replay.policies import Fixed, Policy
from ..simulation.feed import SimulatedFeed
from ..simulation.snapshots import SnapshotSimulator
from ..tracking.tracker import Tracker
from .clock import PulseLog, block_start, first_pulse
from .harm import HitMap, Sharing
from .means import Mean
from .sightings import RadarScore

# As often as the processing service reports the interference.
_SURVEY_S = 0.5
_PULSES_COUNTED_AT_ONCE = 1024
_MOST_WARNINGS = 4


@dataclass(frozen=True, eq=False)
class Totals:
    """What one policy did with one seed."""

    radar: dict[str, Mean]
    targets: list[Mean]
    neighbours: list[dict[str, Mean]]
    worst_inr: list[float]
    mute_reason: str | None
    warnings: list[str]
    waterfall: HitMap | None


class ClosedLoop:
    """Takes sweeps, solves and blocks in the order of their times."""

    def __init__(self, config: Config, policy: Policy, *, drawn: bool) -> None:
        """`drawn` asks for a waterfall."""
        self._config, self._policy = config, policy
        self._pulses = first_pulse(config, config.trial.duration_s)
        self._feed, self._detector = SimulatedFeed(config), open_detector(config.sensing)
        self._simulator = SnapshotSimulator(config)
        self._pipeline = Pipeline(config, Tracker(config))
        self._sightings = RadarScore(config)
        self._sharing = Sharing(config, self._pulses if drawn else None)
        # Nothing is sensed for a policy that would not heed it.
        deaf = isinstance(policy, Fixed)
        self._sweep_s = math.inf if deaf else config.sensing.sweep_interval_s
        self._survey_s = math.inf if deaf or not config.planner.feedback else 0.0
        self._solved_s = math.inf
        self._sweeps = self._blocks = self._counted = self._redesigns = 0
        self._mute_reason: str | None = None
        self._warnings: list[str] = []
        # The trial begins with a radar that has listened, and is on air if it can be.
        policy.react(self._detector.detect(self._feed.sweep(0)))
        self._sent = PulseLog(policy.on_air)

    def run(self, progress: Callable[[float], None]) -> Totals:
        """Run to the end, and tell `progress` the share that is done."""
        config, policy, trial = self._config, self._policy, self._config.trial
        interval_s = config.processing.pulse_interval_s
        while True:
            now, step = min(
                (self._solved_s, self._solve),
                (round((self._sweeps + 1) * self._sweep_s, 9), self._sweep),
                ((self._next_block + config.processing.pulses) * interval_s, self._receive),
                key=lambda event: event[0],
            )
            if (pulse := first_pulse(config, now)) > self._pulses:
                break
            step(now)
            if policy.pose():
                self._solved_s = now + max(trial.redesign_s - trial.mute_s, 0)
            self._sent.change(first_pulse(config, now + trial.mute_s), policy.on_air)
            if policy.on_air is None:
                self._mute_reason = policy.mute_reason
            if pulse >= self._counted + _PULSES_COUNTED_AT_ONCE:
                self._count(pulse)
                progress(pulse / self._pulses)
        self._count(self._pulses)
        neighbours = self._sharing.neighbours
        radar = self._sightings.means | {
            "unused_share": self._sharing.unused,
            "redesigns_per_s": Mean(self._redesigns, trial.duration_s),
        }
        return Totals(
            radar,
            self._sightings.targets,
            [each.means for each in neighbours],
            [each.worst_inr for each in neighbours],
            self._mute_reason,
            self._warnings,
            self._sharing.waterfall,
        )

    @property
    def _next_block(self) -> int:
        return block_start(self._config, self._blocks)

    def _sweep(self, now: float) -> None:
        self._sweeps += 1
        last = max(first_pulse(self._config, now) - 1, 0)
        [(*_, leaking)] = self._sent.during(last, last + 1)
        occupancy = self._detector.detect(self._feed.sweep(now, leaking))
        self._warn(occupancy.warnings)
        self._policy.observe(occupancy)

    def _solve(self, now: float) -> None:
        self._solved_s = math.inf
        self._redesigns += self._policy.solve()

    def _receive(self, now: float) -> None:
        config, first = self._config, self._next_block
        self._blocks += 1
        index, designs = np.full(config.processing.pulses, MUTED), list[Design]()
        for begins, ends, design in self._sent.during(first, first + len(index)):
            if design is not None:
                index[begins - first : ends - first] = len(designs)
                designs.append(design)
        block = self._simulator.mixed_block(
            tuple(designs),
            ("",) * len(designs),
            index if index.any() else None,
            first * config.processing.pulse_interval_s,
            config.interferers,
        )
        picture = self._pipeline.step(block)
        self._sightings.add_block(picture, designs)
        self._warn(picture.warnings)
        if now >= self._survey_s and (survey := self._pipeline.survey()):
            self._survey_s = now + _SURVEY_S
            self._policy.hear(survey.interferers, now)

    def _count(self, stop: int) -> None:
        """Score the pulses before `stop`, which no decision can change any more."""
        for first, end, design in self._sent.during(self._counted, stop):
            self._sightings.add_pulses(end - first, design)
            self._sharing.add(first, end, design)
        self._counted = stop
        self._sent.forget_before(min(stop - 1, self._next_block))

    def _warn(self, warnings: tuple[str, ...]) -> None:
        self._warnings = list(dict.fromkeys([*self._warnings, *warnings]))[:_MOST_WARNINGS]
