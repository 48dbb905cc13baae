"""The guard alone against the oracle, with a designer and a renderer that cannot be trusted.

`python -m scripts.checks.plant_faults` breaks the guard in many ways, and runs this file on each.
"""

import re
from collections import Counter
from itertools import product

import numpy as np
import pytest

from fdanode import Config, Design
from fdanode.planning.guard import Guard, Lease, Outgoing, Sentry, first_broken
from fdanode.planning.protection import Held, Protection
from fdanode.sensing.values import Band, Occupancy, Span
from fdanode.transmit.interpolation import render
from tests.services.rule.designer import CHANNEL_HZ, ragged_design, shares_in
from tests.services.rule.oracle import (
    ALLOWANCE_DB,
    ARRAY_BINS,
    BIN_HZ,
    BINS,
    CHANNELS,
    LOW_HZ,
    SAMPLES,
    Oracle,
    excess_db,
    runs,
    shares_on_air,
)

EVERYTHING, RATE_HZ = frozenset(range(BINS)), 2 * CHANNELS * CHANNEL_HZ
# How far the oracle's coarse FFT may be off, and what its few phases of an image may miss.
BLUR_DB, IMAGE_BLUR_DB = 0.1, 3
CHAINS = [{}, {}, {"backoff_db": 9}, {"image_db": -30}]


def edges(bins):
    return LOW_HZ + min(bins) * BIN_HZ, LOW_HZ + (max(bins) + 1) * BIN_HZ


def as_bands(limits):
    return [Protection(*edges(bins), most, "occupied") for bins, most in limits]


def as_rows(limits):
    return [band.as_limit() for band in as_bands(limits)]


def occupancy(now, bands=(), observed=EVERYTHING, warnings=()):
    found = tuple(Band(*edges(bins), 20) for bins in bands)
    return Occupancy(now, found, tuple(Span(*edges(run)) for run in runs(observed)), warnings)


def configured(first_bin=32, **tables):
    array = {"transmitters": CHANNELS, "frequency_increment_hz": CHANNEL_HZ}
    array["carrier_hz"] = LOW_HZ + first_bin * BIN_HZ
    return Config(array=array, waveform={"samples": SAMPLES}, **tables)


class World:
    """One guard and one sentry. Each answer of theirs is held to the oracle's, both ways."""

    def __init__(self, seed, tally):
        self.noise, self.tally = np.random.default_rng(seed), tally
        self.chain, self.bits = CHAINS[seed % len(CHAINS)], self.pick(None, 12, 8)
        self.standing, self.own = ([(self.stretch(), 1e-4)][: self.pick(0, 1)] for _ in range(2))
        self.settle_on(32)
        self.guard, self.oracle = Guard(self.config), Oracle()
        self.sentry = Sentry(live_only=seed % 3 > 0)
        self.now, self.origin, self.lost, self.bands = 0.0, "live", False, []
        self.outgoing, self.number = None, 0

    def pick(self, *choices):
        return choices[self.noise.integers(len(choices))]

    def stretch(self, widest=6):
        first = int(self.noise.integers(16, BINS - 16))
        return frozenset(range(first, first + self.noise.integers(1, widest + 1))) & EVERYTHING

    def settle_on(self, first_bin):
        self.first_bin, self.array = first_bin, frozenset(range(first_bin, first_bin + ARRAY_BINS))
        self.settings = {
            "hold_s": self.pick(0, 1.01),
            "hold_sweeps": self.pick(1, 3),
            "depth_db": self.pick(20, 30),
            "stale_s": 1,
            "lease_s": 0.5,
            "max_sweep_age_s": self.pick(60, 2.51),
            "enforce": self.pick(True, True, True, False),
        }
        self.config = configured(
            first_bin,
            planner=self.settings,
            transmitter=self.chain,
            protected_bands=as_rows(self.standing),
        )

    def limits(self):
        sensed = self.oracle.limits(self.array, self.settings["depth_db"])
        return self.standing + sensed * self.settings["enforce"]

    def sweep(self):
        self.now += self.pick(0.25, 0.25, 0.25, 0.625, 1.875)
        if self.noise.random() < 0.3:
            self.bands = [*self.bands[self.pick(0, 1, 1) :], self.stretch()][-2:]
        hidden = self.pick(*[frozenset()] * 12, self.stretch(), self.array)
        observed, interval_s = EVERYTHING - hidden, self.pick(0.25, 0.25, 0.25, 4)
        origin = self.pick(*[self.origin] * 10, "live", "live", "replay")
        if origin != self.origin:
            self.oracle.interrupt()
        bands, self.origin, self.lost = [b for b in self.bands if b <= observed], origin, False
        seen = self.now, interval_s, observed, bands, [], self.array, self.settings
        self.oracle.sweep(*seen, live=origin == "live")
        self.guard.observe(occupancy(self.now, bands, observed), self.now, interval_s, origin)

    def wait(self):
        self.now += self.pick(0.375, 1.125, 1.375, 2.375, 2.625, 5.875, 6.125)

    def outage(self):
        self.guard.lose_sensing("unplugged")
        self.oracle.interrupt()
        self.lost = True

    def switch(self):
        self.guard.stop, self.sentry.stop = (self.pick(None, None, None, "off") for _ in range(2))

    def offer(self):
        """Offer a design at or past the brim of its limits, which may lie about what it keeps."""
        bands, carrier_hz = (
            as_bands((bins, 0.999 * most) for bins, most in self.limits()),
            self.config.array.carrier_hz,
        )
        design = ragged_design(carrier_hz, bands, self.noise, self.pick(0.01, 0.5, 0.98, 1.03, 3))
        if design is None:
            return
        shares = shares_in(design.waveforms, carrier_hz, bands) @ np.abs(design.weights) ** 2
        over = max(shares / CHANNELS / [band.max_energy for band in bands], default=0)
        claimed, scale = self.pick(bands, bands, []), self.pick(1, 1, 1, 0.1)
        refusal = self.guard.admit(Design(design.waveforms, scale * design.weights), claimed)
        if over > 1.01:
            assert refusal
        elif over < 0.99 and (claimed or not self.chain):
            assert refusal is None
        self.tally["designs refused" if refusal else "designs admitted"] += 1
        if refusal is None:
            self.number, self.claimed = self.number + 1, claimed
            self.render(design)

    def render(self, design):
        """Make its samples, at any level, and perhaps with a spur that the design never had."""
        samples = render(design, self.config.array, RATE_HZ, [], 16).samples
        cycles = (min(self.stretch()) + 0.5 - self.first_bin - ARRAY_BINS / 2) * BIN_HZ / RATE_HZ
        spur = np.hanning(samples.shape[1]) * np.exp(
            2j * np.pi * cycles * np.arange(len(samples.T))
        )
        samples[0] += self.pick(0, 0, 0.003, 0.02) * spur
        level_db = self.pick(-18, -18, -40, 0)
        if self.bits:
            samples *= np.sqrt(CHANNELS * SAMPLES * 10 ** (level_db / 10))
        host = self.config.replace(protected_bands=as_rows(self.own), radio={"level_db": level_db})
        self.outgoing = Outgoing(str(self.number), samples, RATE_HZ, host, self.claimed, self.bits)
        sent = samples.astype("c8"), RATE_HZ, self.first_bin, self.bits, level_db
        self.shares = shares_on_air(*sent, **self.chain)

    def check(self):
        guard, sentry, now = self.guard, self.sentry, self.now
        blind = self.lost or self.oracle.is_blind(now, self.array, self.settings)
        assert bool(guard.blindness(now)) == blind
        lease = guard.lease(str(self.number), now)
        sentry.take_lease(lease, now)
        old = self.oracle.sweeps and now - self.oracle.sweeps[-1].ended > 60
        if self.origin != "live" or not self.settings["enforce"] or old:
            assert lease.sensing != "live"
        if guard.design is None or blind or guard.stop:
            assert guard.cleared(now) is None and lease.valid_for_s == 0
        else:
            assert guard.cleared(now) is guard.design and lease.valid_for_s > 0
            limits = as_bands(self.limits())
            shares = shares_in(guard.design.waveforms, self.config.array.carrier_hz, limits)
            powers = np.abs(guard.design.weights) ** 2
            assert all(shares @ powers / powers.sum() <= [1.01 * b.max_energy for b in limits])
        if self.outgoing is None:
            return
        until = now + self.pick(0, 0, 0.3125, 0.5625)
        live = self.origin == "live" and self.settings["enforce"]
        forbidden = (
            blind
            or self.oracle.is_blind(until, self.array, self.settings)
            or until - now > self.settings["lease_s"]
            or guard.stop
            or sentry.stop
            or (sentry.live_only and not live)
        )
        over_db = excess_db(self.shares, self.limits() + self.own) - ALLOWANCE_DB
        passed = sentry.refusal(self.outgoing, until) is None
        if forbidden or over_db > BLUR_DB:
            assert not passed
            self.tally["samples stopped for a band"] += bool(guard.design and not forbidden)
        elif guard.design:
            # The samples go on keeping what they were made for, released or not.
            made_for = [(bins_of(band), band.max_energy) for band in self.claimed]
            over_db = max(over_db, excess_db(self.shares, made_for) - ALLOWANCE_DB)
            assert passed or over_db > -(IMAGE_BLUR_DB if "image_db" in self.chain else BLUR_DB)
        self.tally["samples passed, with bands owed"] += passed and bool(self.limits())


def bins_of(band):
    return frozenset(range(*(round((hz - LOW_HZ) / BIN_HZ) for hz in (band.low_hz, band.high_hz))))


def watching(now=0.0, bands=(), origin="live", interval_s=0.25, **tables):
    """Return a guard that has had one sweep."""
    guard = Guard(configured(**tables))
    guard.observe(occupancy(now, bands), now, interval_s, origin)
    return guard


def design_for(limits=(), brim=0.5):
    return ragged_design(LOW_HZ + 32 * BIN_HZ, as_bands(limits), np.random.default_rng(0), brim)


def test_nonsense_is_no_design():
    guard, good = watching(), design_for()
    waveforms, weights = good.waveforms, good.weights
    for bad in (
        Design(waveforms[:, :-1], weights),
        Design(waveforms, weights[:1]),
        Design(waveforms * np.nan, weights),
        Design(waveforms * 1e200, weights * 1e200),
        Design(waveforms, 0 * weights),
        Design(waveforms, 1.01 * weights),
    ):
        assert isinstance(guard.admit(bad, []), str) and guard.cleared(0) is None
    assert guard.admit(good, []) is None


def test_a_design_cannot_be_changed_once_it_is_admitted():
    guard, design = watching(), design_for()
    guard.admit(design, [])
    design.weights[:], design.waveforms[:] = 0, 0
    assert np.sum(np.abs(guard.cleared(0).radiated) ** 2) == pytest.approx(1)
    for array in (guard.cleared(0).weights, guard.cleared(0).waveforms):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_the_last_of_many_bands_is_checked_like_the_first():
    easy, hard = as_bands([(range(40, 44), 1), (range(40, 44), 1e-9)])
    for count in (0, 255, 256, 600):
        assert first_broken(design_for(), configured().array, [easy] * count + [hard]) is hard


def test_a_limit_is_kept_to_a_millionth_as_a_solver_keeps_it():
    """An impulse's spectrum is flat, so a band holds exactly its share of the span."""
    flat = Design(np.eye(SAMPLES)[[0] * CHANNELS] / np.sqrt(CHANNELS), np.ones(CHANNELS))
    for excess, broken in ((5e-7, False), (2e-6, True)):
        bands = as_bands([(range(40, 44), 4 / ARRAY_BINS / (1 + excess))])
        assert bool(first_broken(flat, configured().array, bands)) == broken


def test_a_design_stays_through_bands_that_it_keeps_and_settings_that_do_not_touch_it():
    band = range(50, 53)
    guard = watching()
    guard.admit(design_for([(band, 1e-4)]), [])
    new = guard.observe(occupancy(0.1, [band, range(8, 10)]), 0.1, 0.25, "live")
    assert [bins_of(one) for one in new] == [set(band)] and guard.cleared(0.1)
    assert not guard.reconfigure(configured(scene={"seed": 4})) and guard.cleared(0.1)
    assert {min(bins_of(one)) for one in guard.lease("a", 0.1).also_protected} == {8, 50}
    for tables in ({"planner": {"hold_s": 3}}, {"target": {"angle_deg": 0}}):
        guard.reconfigure(configured())
        assert guard.admit(design_for([(band, 1e-4)]), []) is None
        assert guard.reconfigure(configured(**tables)) and guard.cleared(0.1) is None


def test_the_lease_tells_of_each_band_that_the_design_spares_by_luck_while_it_is_held():
    band, guard = range(50, 53), watching(planner={"hold_s": 0, "hold_sweeps": 2})
    guard.admit(design_for([(band, 1e-4)]), [])
    told = []
    for bands in ([], [band], [band], [], []):
        guard.observe(occupancy(0, bands), 0, 0.25, "live")
        told.append(guard.lease("a", 0).also_protected)
    assert [len(bands) for bands in told] == [0, 1, 1, 1, 0]
    # The design service asks at every step, so an unchanged answer is not worked out again.
    assert told[1] is told[2]


def test_the_lease_tells_of_a_standing_band_that_a_policy_left_out():
    limits = [(range(50, 53), 1e-4)]
    guard = watching(protected_bands=as_rows(limits), planner={"enforce": False})
    guard.admit(design_for(limits), [])
    assert [band.cause for band in guard.lease("a", 0).also_protected] == ["standing"]


def test_only_time_under_one_unbroken_watch_counts_toward_a_hold():
    def still_held(lost=False, origin="live", interval_s=1.25):
        settings = {"hold_s": 2, "hold_sweeps": 1}
        guard = watching(bands=[range(50, 53)], planner=settings)
        guard.observe(occupancy(0.5), 0.5, interval_s, "live")
        if lost:
            guard.lose_sensing("unplugged")
        guard.observe(occupancy(2.5), 2.5, 0.25, origin)
        return bool(guard.owed)

    assert not still_held()
    assert still_held(lost=True) and still_held(origin="replay") and still_held(interval_s=0.25)


def test_an_unenforced_band_costs_no_design():
    guard = watching(planner={"enforce": False})
    guard.admit(design_for(), [])
    assert guard.observe(occupancy(0.1, [range(40, 60)]), 0.1, 0.25, "live") and guard.cleared(0.1)


def test_with_a_real_transmitter_a_dip_counts_only_if_it_was_asked_for():
    limits = [(range(50, 53), 1e-4)]
    for claimed, chain in product(([], as_bands(limits)), ({"image_db": -40}, {"backoff_db": 9})):
        guard = watching(transmitter=chain)
        guard.admit(design_for(limits), claimed)
        guard.observe(occupancy(0.1, [range(50, 53)]), 0.1, 0.25, "live")
        assert bool(guard.cleared(0.1)) == bool(claimed)


def test_bands_are_known_as_far_as_the_samples_or_the_amplifier_reach():
    """The span is bins 32 to 95, and the default sample rate covers 0 to 127."""
    near, far = range(120, 124), range(132, 136)

    def known(guard):
        guard.admit(design_for(), guard.owed)
        also = guard.lease("a", 0).also_protected
        return [[min(bins_of(band)) for band in bands] for bands in (guard.owed, also)]

    assert known(watching(bands=[near, far])) == [[], [120]]
    assert known(watching(bands=[near, far], transmitter={"backoff_db": 2})) == [[120, 132], []]
    for table in ("radio", "output"):
        faster = {table: {"sample_rate_hz": 1.5 * RATE_HZ}}
        assert known(watching(bands=[near, far], **faster)) == [[], [120, 132]]
        guard = watching(bands=[near, far])
        known(guard)
        assert not guard.reconfigure(configured(**faster))
        assert len(guard.lease("a", 0).also_protected) == 2
    guard = watching(bands=[range(160, 164)], transmitter={"backoff_db": 2})
    guard.admit(design_for(), [])
    faster = configured(transmitter={"backoff_db": 2}, radio={"sample_rate_hz": 3 * RATE_HZ})
    assert guard.reconfigure(faster) and guard.cleared(0) is None


def test_an_array_that_moves_meets_what_was_seen_at_its_new_place():
    guard = Guard(configured())
    guard.observe(occupancy(0, [range(100, 104)], frozenset(range(110))), 0, 0.25, "live")
    guard.reconfigure(configured(56))
    assert {(min(bins_of(b)), b.cause) for b in guard.owed} == {
        (100, "occupied"),
        (110, "unobserved"),
    }
    assert guard.blindness(0) is None
    guard.reconfigure(configured(200))
    assert "observes none" in guard.blindness(0)
    guard.lose_sensing("unplugged")
    guard.reconfigure(configured())
    assert guard.blindness(0) == "unplugged"


def test_bands_of_missed_sweeps_bind_too():
    guard = watching()
    guard.admit(design_for(), [])
    guard.observe(occupancy(0.1), 0.1, 0.25, "live", [Held(*edges(range(50, 53)))])
    assert guard.cleared(0.1) is None and len(guard.binding) == 1


def test_a_slow_log_is_live_only_for_the_age_limit_but_its_holds_still_end():
    guard = watching(bands=[range(50, 53)], interval_s=2400)
    assert guard.admit(design_for([(range(50, 53), 1e-5)]), []) is None
    assert guard.lease("a", 59.75) == Lease("a", 0.25, "live", guard.also_protected)
    assert guard.lease("a", 60.01) == Lease("a", 0, "unknown")
    assert "max_sweep_age_s" in guard.blindness(61) and "overdue" in guard.blindness(3601)
    for sweep in (1, 2, 3):
        guard.observe(occupancy(2400 * sweep), 2400 * sweep, 2400, "live")
    assert guard.owed == []
    replayed = watching(origin="replay", interval_s=2400, planner={"enforce": False})
    assert replayed.blindness(3000) is None and replayed.lease("a", 0).sensing == "replay"


def test_blindness_gives_the_sensors_own_warning():
    guard = Guard(configured())
    guard.reconfigure(configured(40))
    assert "first sweep" in guard.blindness(0) and guard.lease("a", 0) == Lease("a", 0, "unknown")
    guard.observe(occupancy(0, (), frozenset(), ("it clips",)), 0, 0.25)
    assert guard.blindness(0).endswith("MHz: it clips")


def test_a_lease_has_a_sane_length():
    for seconds in (-1, 61, np.nan):
        with pytest.raises(ValueError, match="0 to 60 s"):
            Lease("a", seconds)


def test_a_sentry_passes_only_finite_samples_under_their_own_running_lease():
    config, sentry = configured(), Sentry()
    samples = render(design_for(), config.array, RATE_HZ, [], 16).samples
    outgoing = Outgoing("a", samples, RATE_HZ, config, [])
    assert sentry.refusal(outgoing, 0) and not outgoing.samples.flags.writeable
    sentry.take_lease(Lease("b", 1), 5)
    assert sentry.refusal(outgoing, 5)
    sentry.take_lease(Lease("a", 1), 5)
    assert sentry.refusal(outgoing, 5.9) is None
    assert sentry.refusal(outgoing, 6) and sentry.refusal(outgoing, np.nan)
    for bad in (np.nan, np.inf):
        broken = np.where(np.arange(samples.shape[1]) == 9, bad, samples)
        assert "not finite" in sentry.refusal(Outgoing("a", broken, RATE_HZ, config, [], 12), 5)
    sentry.end_lease()
    assert sentry.refusal(outgoing, 5)


def test_a_refusal_names_the_worst_band_and_the_samples_are_on_the_converters_grid():
    config, bands = configured(), as_bands([(range(40, 44), 1e-3), (range(60, 64), 1e-9)])
    samples = 40 * render(design_for(), config.array, RATE_HZ, [], 16).samples
    outgoing = Outgoing("a", samples, RATE_HZ, config, bands, 4)
    assert "403.000-403.200 MHz" in outgoing.fault() and outgoing.bands == tuple(bands)
    assert set(outgoing.samples.view(np.float32).ravel() * 8) == set(range(-8, 8))


def test_the_amplifier_is_driven_alike_whatever_the_converters_level():
    limits, chain = [(range(50, 53), 1e-6)], {"backoff_db": 3}
    design = design_for(limits)
    for level_db in (-18, -30):
        config = configured(transmitter=chain, radio={"level_db": level_db})
        samples = render(design, config.array, RATE_HZ, [], 16).samples
        samples *= np.sqrt(CHANNELS * SAMPLES * 10 ** (level_db / 10))
        fault = Outgoing("a", samples, RATE_HZ, config, as_bands(limits), 16).fault()
        over_db = excess_db(shares_on_air(samples, RATE_HZ, 32, 16, level_db, **chain), limits)
        assert float(re.search(r"(\S+) dB over", fault)[1]) == pytest.approx(over_db, abs=0.2)


def test_the_guard_answers_as_the_promise_does():
    tally = Counter()
    for seed in range(24):
        world = World(seed, tally)
        steps = [world.sweep] * 9 + [world.offer] * 3 + [world.wait, world.switch] * 2
        for _ in range(110):
            world.pick(*steps, world.outage)()
            world.check()
    assert min(tally.values()) > 25 and len(tally) == 4, tally
