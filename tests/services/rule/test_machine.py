"""Both halves of the rule, under any order of emitters, faults, reloads and restarts.

    FDANODE_RULE_STEPS=100000 pytest -s tests/services/rule

runs that many steps from a fresh seed, where the suite runs a few from a fixed one.
"""

import os
from collections import Counter

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from fdanode.sensing.detector import FLOOR_ROSE
from fdanode.sensing.values import Outage
from tests.services.rule.oracle import (
    ALLOWANCE_DB,
    ARRAY_BINS,
    BINS,
    CHANNEL_BINS,
    CHANNELS,
    Oracle,
    excess_db,
    runs,
    shares_on_air,
)
from tests.services.rule.rig import Rig, bins_of, configuration, make_sweep

ALL, NONE = range(BINS), range(0)
EVERYTHING = frozenset(ALL)
INTERVAL_S = 0.25
STEPS = int(os.environ.get("FDANODE_RULE_STEPS", "0"))
# Longer than the longest wait between a solver's failures.
PATIENCE_S = 45

stretches = st.builds(
    lambda first, width: range(first, min(first + width, BINS)),
    st.integers(0, BINS - 1),
    st.one_of(st.integers(1, 12), st.integers(1, BINS)),
)
places = st.sampled_from([32, 0, 20, 37, 64])
planners = st.fixed_dictionaries(
    {
        "hold_s": st.sampled_from([0.5, 0, 1.25]),
        "hold_sweeps": st.sampled_from([3, 1, 5]),
        "depth_db": st.sampled_from([25, 35]),
        "stale_s": st.just(1),
    }
)
tally = Counter()


class Node(RuleBasedStateMachine):
    rig = judged = None
    gain_in_doubt = False

    @initialize(place=places, planner=planners, seed=st.integers(0, 999))
    def start(self, place, planner, seed):
        self.place, self.planner, self.gain_db = place, planner, 30
        self.rig, self.oracle = Rig(configuration(place, planner)), Oracle()
        self.noise = np.random.default_rng(seed)
        self.emitters, self.observed, self.solver_is_quick = [], EVERYTHING, True
        # No detector can know an emitter that has filled its span from the start.
        for _ in range(4):
            self.sweep()

    def teardown(self):
        if self.rig:
            self.rig.stack.close()

    @property
    def array(self):
        return frozenset(range(self.place, self.place + ARRAY_BINS))

    def sweep(self):
        rig = self.rig
        rig.now += INTERVAL_S
        level_db = self.noise.normal(self.gain_db - 80, 0.3, BINS)
        level_db[list(frozenset().union(*self.emitters))] += 30
        report = rig.sense(make_sweep(rig.now - rig.source_began, self.observed, level_db))
        self.floor_rose = FLOOR_ROSE in report.warnings
        self.reported = list(map(bins_of, report.bands))
        found = self.observed, self.reported, self.emitters
        self.oracle.sweep(rig.now, report.interval_s, *found, self.array, self.planner)
        tally["sweeps"] += 1
        self.settle()

    def settle(self):
        self.rig.settle()
        self.never_on_air_against_a_band()
        for _ in range(4):
            if self.solver_is_quick and self.rig.solver.requests and not self.rig.design_frozen:
                del self.rig.solver.requests[:-1]
                self.answer(0, "well")

    def answer(self, index, how):
        self.rig.solver.answer(index, how, self.noise)
        self.rig.settle()
        self.never_on_air_against_a_band()

    def a_newcomer(self):
        """Start a narrow emitter anywhere in the array's span, and return its first bin."""
        first = self.place + int(self.noise.integers(ARRAY_BINS - 3))
        self.emitters = [*self.emitters[-3:], frozenset(range(first, first + 3))]
        self.sweep()
        return first

    def mend(self):
        self.rig.to_design.stalled = self.rig.to_gate.stalled = self.rig.design_frozen = False
        self.settle()

    def describe(self):
        def edges(bands):
            return [(min(band), max(band)) for band in bands]

        return (
            f"array {edges([self.array])}, observed {edges(runs(self.observed))}, emitters "
            f"{edges(self.emitters)}, reported {edges(self.reported)}, "
            f"{self.rig.clearance.gate.mute_reason(self.rig.now) or self.rig.clearance.refusal}"
        )

    def never_on_air_against_a_band(self):
        rig = self.rig
        tally["checks"] += 1
        if (pulse := rig.on_air()) is None:
            return
        if pulse is not self.judged:
            rate_hz = rig.config.radio.rate_hz(rig.config.array)
            sent = pulse.samples, rate_hz, self.place, 12, pulse.level_db
            self.judged, self.shares = pulse, shares_on_air(*sent)
        tally["checks on air, with bands owed"] += bool(self.oracle.debts)
        heard = rig.to_gate.heard
        over_db = excess_db(
            self.shares, self.oracle.limits(self.array, self.planner["depth_db"], heard)
        )
        assert over_db < ALLOWANCE_DB + 0.1, f"a band is {over_db:.1f} dB over; {self.describe()}"
        assert not self.oracle.is_blind(rig.now, self.array, self.planner, heard), self.describe()

    @invariant()
    def after_each_step(self):
        tally["steps"] += 1
        self.settle()

    @rule(count=st.integers(1, 4))
    def sweeps(self, count):
        for _ in range(count):
            self.sweep()

    @rule(bins=st.one_of(stretches, stretches, stretches, st.just(ALL)))
    def an_emitter_starts(self, bins):
        self.emitters = [*self.emitters[-3:], frozenset(bins)]
        self.sweep()

    @rule(index=st.integers(0, 3), keeps=st.just(NONE) | stretches)
    def an_emitter_stops_or_shrinks(self, index, keeps):
        if self.emitters:
            rest = self.emitters.pop(index % len(self.emitters)) & frozenset(keeps)
            self.emitters += [rest] if rest else []
        self.sweep()

    @rule(channel=st.sampled_from([0, CHANNELS - 1, 3]), spare=st.integers(1, 3))
    def all_is_taken_and_then_one_channel_is_left(self, channel, spare):
        self.emitters, self.observed = [self.array], EVERYTHING
        self.sweeps(2)
        first = self.place + channel * CHANNEL_BINS
        self.emitters = runs(self.array - set(range(first - spare, first + CHANNEL_BINS + spare)))
        self.never_muted_for_good(quiet=False)

    @rule(sweeps=st.integers(1, 8))
    def a_band_goes_partly_out_of_sight(self, sweeps):
        first = self.a_newcomer()
        self.emitters.pop()
        self.observed = frozenset(range(first + 1))
        self.sweeps(sweeps)

    @rule(span=st.just(ALL) | stretches, lost=st.just(NONE) | stretches)
    def the_span_changes(self, span, lost):
        self.observed = frozenset(span) - frozenset(lost)
        self.sweep()

    @rule(seconds=st.sampled_from([0.25, 1, 8]), reported=st.booleans())
    def the_sensor_fails(self, seconds, reported):
        if reported:
            self.rig.sense(Outage("unplugged"))
            self.oracle.interrupt()
        self.rig.now += seconds

    @rule(place=st.none() | places, planner=st.none() | planners, gain_db=st.sampled_from([30, 20]))
    def reload(self, place, planner, gain_db):
        self.mend()
        rig, began = self.rig, self.rig.source_began
        self.place = self.place if place is None else place
        # Nothing tells a change of gain from a change in an emitter that hides the floor.
        self.gain_in_doubt |= gain_db != self.gain_db and (self.floor_rose or bool(self.emitters))
        self.planner, self.gain_db = planner or self.planner, gain_db
        rig.config = configuration(self.place, self.planner, gain_db)
        rig.sensing.reconfigure(rig.config)
        rig.design.reconfigure(rig.config)
        rig.clearance.reconfigure(rig.config)
        self.oracle.release(self.planner)
        if rig.source_began != began:
            self.oracle.interrupt()

    @rule(sensing=st.booleans(), design=st.booleans())
    def restart(self, sensing, design):
        if sensing or not design:
            self.rig.start_sensing()
            self.oracle.interrupt()
        if design:
            self.rig.start_design()

    @rule(
        link=st.sampled_from(["to_design", "to_gate", "frozen"]), sweeps=st.sampled_from([0, 1, 6])
    )
    def messages_are_late(self, link, sweeps):
        if link == "frozen":
            self.rig.design_frozen = True
        else:
            getattr(self.rig, link).stalled = True
        self.a_newcomer()
        self.sweeps(sweeps)

    @rule(lost=st.integers(0, 2**8 - 1))
    def messages_arrive_or_are_lost(self, lost):
        for link in (self.rig.to_design, self.rig.to_gate):
            kept = [one for index, one in enumerate(link.queue) if not lost >> index % 8 & 1]
            link.queue.clear()
            link.queue.extend(kept)
        self.mend()

    @rule(
        index=st.integers(0, 3),
        how=st.sampled_from(["well", "unfinished", "careless", "crash", "gives up"]),
    )
    def the_solver_is_slow_or_wrong(self, index, how):
        self.solver_is_quick = False
        if not self.rig.solver.requests:
            self.a_newcomer()
        if requests := self.rig.solver.requests:
            self.answer(-1 - index % len(requests), how)

    @rule(quiet=st.booleans())
    def never_muted_for_good(self, quiet):
        """With every fault mended it goes on air, unless no design exists."""
        self.solver_is_quick = True
        self.mend()
        if quiet:
            self.emitters, self.observed = [], EVERYTHING
        for count in range(round(PATIENCE_S / INTERVAL_S)):
            self.sweep()
            if self.rig.on_air():
                tally["recoveries"] += 1
                return
            if quiet and count == 20 and self.floor_rose and self.gain_in_doubt:
                tally["fresh starts"] += 1
                self.rig.start_afresh()
                self.oracle.interrupt()
                self.gain_in_doubt = False
            if not quiet and count >= 6 and not self.oracle.a_design_exists(self.array):
                return
        raise AssertionError(f"still muted: {self.describe()}")


@pytest.mark.timeout(240 + STEPS / 10)
def test_the_rule_holds_whatever_happens():
    options = settings(
        max_examples=20,
        stateful_step_count=60,
        derandomize=not STEPS,
        # Shrinking a failure takes many minutes.
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Node, settings=options)
    while tally["steps"] < STEPS:
        print(dict(tally), flush=True)
        run_state_machine_as_test(Node, settings=options)
    print(dict(tally))
    assert tally["checks on air, with bands owed"] > 200 and tally["recoveries"] > 10
