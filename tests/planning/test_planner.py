"""The planner's decisions, on a clock that the test turns."""

import numpy as np
import pytest

from fdanode import Config, solve
from fdanode.model.pulse import reference_design
from fdanode.planning.planner import Planner
from fdanode.processing.values import HeardInterferer
from fdanode.sensing.values import Band, Occupancy, Span
from scripts.checks.bus_monitor import breaks

CARRIER = 10e9


def span(low_mhz, high_mhz):
    return Span(CARRIER + low_mhz * 1e6, CARRIER + high_mhz * 1e6)


def is_broken(design, low_mhz, high_mhz, depth_db=25):
    def packed(array):
        return {"dtype": array.dtype.str, "shape": array.shape, "data": array.tobytes()}

    pulse = {"carrier_hz": CARRIER, "frequency_increment_hz": 1e6}
    pulse |= {"waveforms": packed(design.waveforms), "weights": packed(design.weights)}
    return breaks(pulse, vars(span(low_mhz, high_mhz)), depth_db)


class Loop:
    def __init__(self, **tables):
        self.config = Config(design={"sidelobe_budget_db": 0}, **tables)
        self.planner, self.now, self.requests = Planner(self.config), 0.0, []

    def see(self, *bands, observed=((0, 6),), after_s=0.1, interval_s=0.1):
        self.now += after_s
        found = tuple(Band(*vars(span(*edges)).values(), 20) for edges in bands)
        occupancy = Occupancy(self.now, found, tuple(span(*edges) for edges in observed))
        self.planner.observe(occupancy, self.now, interval_s)

    def settle(self):
        if request := self.planner.next_request():
            self.requests.append(request)
            design = solve(request.scenario, warm_start=request.warm_start).design
            assert self.planner.offer(request.number, design, finished=True)
        return request

    def step(self, *bands, **options):
        self.see(*bands, **options)
        return self.settle()


def test_nothing_is_on_air_before_a_sweep():
    planner = Planner(Config())
    assert planner.on_air is None and planner.next_request() is None
    assert "first sweep" in planner.mute_reason


def test_protection_starts_at_once_and_ends_only_after_the_hold():
    loop = Loop(planner={"hold_s": 1, "hold_sweeps": 3})
    loop.step()
    loop.see((2.2, 2.5))
    assert loop.planner.on_air is None
    assert "10002.200-10002.500 MHz is occupied" in loop.planner.mute_reason
    loop.settle()
    for _ in range(4):
        assert loop.step(after_s=0.3) is None
        assert not is_broken(loop.planner.on_air, 2.2, 2.5)
    assert "released" in loop.step(after_s=0.3).reason
    assert is_broken(loop.planner.on_air, 2.2, 2.5)


def test_slow_sweeps_are_held_for_a_count_and_an_outage_counts_for_nothing():
    loop = Loop(planner={"hold_s": 30, "hold_sweeps": 3})
    loop.step((1, 1.3), interval_s=100)
    assert [loop.step(after_s=100, interval_s=100) is None for _ in range(3)] == [True, True, False]
    loop.step((1, 1.3))
    assert loop.step() is None and loop.step() is None
    loop.planner.lose_sensing("unplugged")
    assert loop.step(after_s=1000) is None


def test_wavering_edges_cause_no_redesign():
    loop, noise = Loop(), np.random.default_rng(0)
    for _ in range(300):
        edges = np.array([[0.4, 0.7], [2.9, 3.1]]) + 0.004 * noise.integers(-1, 2, (2, 2))
        loop.step(*edges)
    assert len(loop.requests) == 1


@pytest.mark.parametrize("seed", range(3))
def test_no_current_design_ever_breaks_a_known_band(seed):
    """Answers come late, out of order and wrong, as they can from a busy or faulty solver."""
    loop, noise = Loop(planner={"hold_s": 0.25, "hold_sweeps": 1}), np.random.default_rng(seed)
    planner, answers, recent, on_air = loop.planner, [], [], 0
    bands = []
    for _ in range(40):
        if noise.random() < 0.4:
            lows = noise.uniform(-0.1, 5.9, noise.integers(0, 3))
            bands = [(low, low + noise.uniform(0.002, 0.6)) for low in lows]
        loop.see(*bands)
        recent = [*recent[-2:], bands]
        if request := planner.next_request():
            answers.append(
                (request.number, solve(request.scenario, warm_start=request.warm_start).design)
            )
            answers.append((request.number, reference_design(loop.config)))
        while answers and noise.random() < 0.7:
            planner.offer(*answers.pop(noise.integers(len(answers))), finished=True)
        if planner.on_air:
            on_air += 1
            assert not any(is_broken(planner.on_air, *band) for seen in recent for band in seen)
    assert on_air > 10


def test_a_narrow_band_inside_a_wide_one_gets_its_own_depth():
    loop = Loop()
    loop.step((2.1, 2.8))
    loop.step((2.1, 2.11), (2.79, 2.8))
    assert not any(is_broken(loop.planner.on_air, *band) for band in ((2.1, 2.11), (2.79, 2.8)))


def test_unobserved_spectrum_is_not_free():
    loop = Loop()
    loop.step(observed=[(-1, 2.5), (3.2, 5.5)])
    assert not is_broken(loop.planner.on_air, 2.5, 3.2)
    assert not is_broken(loop.planner.on_air, 5.5, 6)
    assert loop.step(observed=[(7, 9)]) is None
    assert loop.planner.on_air is None and "observes none" in loop.planner.mute_reason


def test_standing_bands_always_apply():
    limit = {**vars(span(4.2, 4.4)), "max_energy": 0.2 / 6 * 1e-4}
    loop = Loop(protected_bands=[limit])
    loop.see()
    request = loop.planner.next_request()
    assert not loop.planner.offer(request.number, reference_design(loop.config), finished=True)
    assert "refused" in loop.planner.mute_reason and loop.planner.next_request() is None
    loop.planner.tick(loop.now + 0.3)
    loop.settle()
    assert not is_broken(loop.planner.on_air, 4.2, 4.4, depth_db=40)


def test_stale_sensing_mutes_and_the_same_design_returns_with_it():
    loop = Loop(planner={"stale_s": 1})
    loop.step((1, 1.2))
    design = loop.planner.on_air
    loop.planner.tick(loop.now + 1.09)
    assert loop.planner.on_air is design
    loop.planner.tick(loop.now + 1.11)
    assert loop.planner.on_air is None and "stale" in loop.planner.mute_reason
    assert loop.step((1, 1.2), after_s=5) is None and loop.planner.on_air is design


def refuse(loop, retry=False):
    """Call every problem infeasible until the planner stops asking, and return the requests."""
    asked = []
    while request := loop.planner.next_request():
        asked.append(request)
        loop.planner.fail(request.number, "no room", loop.now, infeasible=True, retry=retry)
    return asked


def test_an_impossible_problem_is_not_posed_again_but_a_failed_solve_is():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1, "stale_s": 100})
    planner = loop.planner
    loop.see((0, 6))
    refuse(loop)
    loop.see((0, 6), after_s=50)
    planner.tick(loop.now)
    assert planner.next_request() is None and planner.mute_reason == "no room"
    loop.see((0, 2))
    planner.fail(planner.next_request().number, "it raised", loop.now, infeasible=False, retry=True)
    assert planner.next_request() is None
    planner.tick(loop.now + 1)
    assert loop.settle() and planner.on_air


def test_the_margins_are_given_up_before_the_node_stays_muted():
    loop = Loop()
    loop.see((1, 1.5))
    roomy, exact = (request.limits[0] for request in refuse(loop))
    assert roomy.low_hz < exact.low_hz and roomy.max_energy < exact.max_energy
    assert Span(exact.low_hz, exact.high_hz) == span(1, 1.5)
    assert exact.max_energy == pytest.approx(0.5 / 6 * 10**-2.5)


def test_with_no_feasible_design_any_release_prompts_another_try():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1})
    loop.see((0, 6))
    refuse(loop)
    assert loop.step((0, 4.95)) and not is_broken(loop.planner.on_air, 0, 4.95)


def test_a_release_during_a_solve_that_fails_prompts_another_try():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1})
    loop.see((0, 5.9), (5.8, 6))
    refuse(loop)
    loop.see((0, 5.9), (5.8, 5.95))
    request = loop.planner.next_request()
    loop.see((0, 5.9))
    assert loop.planner.next_request() is None
    loop.planner.fail(request.number, "no room", loop.now, infeasible=True, retry=False)
    assert loop.planner.next_request().limits[-1].high_hz == span(0, 5.9).high_hz


def owed(loop, low_mhz, high_mhz):
    """Tell whether the planner, made to ask afresh, poses a band's own limit."""
    loop.planner.reconfigure(loop.config.replace(target={"snr_db": loop.now + len(loop.requests)}))
    loop.requests.append(request := loop.planner.next_request())
    band, most = span(low_mhz, high_mhz), (high_mhz - low_mhz) / 6 * 10**-2.5
    return any(
        limit.low_hz <= band.low_hz and band.high_hz <= limit.high_hz and limit.max_energy <= most
        for limit in request.limits
    )


@pytest.mark.parametrize(
    "hidden",
    [{"observed": [(0, 2), (4, 6)]}, {"observed": [(7, 9)]}, {}],
    ids=["unobserved", "blind", "under a wider band"],
)
def test_a_band_that_is_not_seen_free_keeps_its_own_limit(hidden):
    loop, wide = Loop(), [] if hidden else [(2, 4)]
    loop.see((2.02, 2.05))
    for _ in range(50):
        loop.see(*wide, **hidden)
    loop.see()
    assert owed(loop, 2.02, 2.05)
    for _ in range(22):
        loop.see()
    assert not owed(loop, 2.02, 2.05)


def test_the_part_of_a_band_that_is_seen_free_is_released_and_the_rest_is_not():
    loop = Loop()
    loop.see((1, 3))
    for _ in range(25):
        loop.see(observed=[(0, 2.5), (4.5, 6)])
    owed(loop, 0, 0)
    assert min(limit.low_hz for limit in loop.requests[-1].limits) > span(2.4, 3).low_hz
    rest = min(loop.requests[-1].limits, key=lambda limit: limit.max_energy)
    assert rest.max_energy <= 2 / 6 * 10**-2.5 and rest.high_hz >= span(2.5, 3).high_hz


def test_reloads_keep_unobserved_bands_and_count_as_no_sweep():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 3})
    loop.see((1, 1.3), observed=[(0, 4), (4.5, 6)])
    loop.see()
    assert all(owed(loop, *band) for band in [(1, 1.3), (4, 4.5)] * 3)


def test_an_array_that_moves_meets_what_was_seen_at_its_new_place():
    loop = Loop()
    loop.see((7.2, 7.5), observed=[(0, 12)])
    loop.see(observed=[(0, 8)])
    loop.config = Config(array={"carrier_hz": CARRIER + 3e6})
    assert owed(loop, 7.2, 7.5) and owed(loop, 8, 9)


def test_with_a_real_transmitter_only_a_notch_that_was_asked_for_counts():
    for tables, stays in (({}, True), ({"transmitter": {"image_db": -25}}, False)):
        loop = Loop(**tables)
        loop.see()
        design = solve(Config(protected_bands=[{**vars(span(2, 2.3)), "max_energy": 1e-5}])).design
        assert loop.planner.offer(loop.planner.next_request().number, design, finished=True)
        loop.see((2, 2.3))
        assert (loop.planner.on_air is not None) == stays


def test_more_bands_than_the_limit_are_merged_and_still_protected():
    loop = Loop()
    bands = [(low, low + 0.0002) for low in np.linspace(1.1, 2.9, 3000)]
    request = loop.step(*bands)
    assert len(request.scenario.protected_bands) <= 256
    assert not any(is_broken(loop.planner.on_air, *band) for band in bands[::100])


def test_feedback_replaces_the_worst_case_and_only_lasting_change_redesigns():
    loop, noise = Loop(planner={"stale_s": 100}), np.random.default_rng(0)
    (assumed,) = loop.step((1, 1.3)).scenario.interferers
    assert assumed.angle_deg == loop.config.target.angle_deg

    def hear(*sources):
        heard = [
            HeardInterferer(
                CARRIER + 1e6 * centre + noise.normal(0, 5e3),
                width * 1e6,
                angle + noise.normal(0, 0.3),
                25,
            )
            for centre, width, angle in sources
        ]
        loop.planner.hear(heard, loop.now)
        return loop.settle()

    link, jammer = (1.15, 0.3, -10), (4.5, 0.6, 40)
    assert not any([hear(link), hear(link), hear(link, jammer), hear(link), hear(link, jammer)])
    angles = [source.angle_deg for source in hear(link, jammer).scenario.interferers]
    assert angles == pytest.approx([-10, 40], abs=1.5)
    assert not any(hear(link, jammer) for _ in range(50))
    loop.planner.tick(loop.now + 6)
    assert loop.settle().scenario.interferers == (assumed,)


def test_new_settings_mute_until_solved_and_keep_what_is_held():
    loop = Loop()
    loop.step((1, 1.3))
    loop.step()
    old = loop.planner.on_air
    loop.planner.reconfigure(loop.config.replace(scene={"seed": 4}))
    assert loop.planner.on_air is old
    loop.planner.reconfigure(loop.config.replace(planner={"depth_db": 40}))
    assert loop.planner.on_air is None
    assert not loop.planner.offer(loop.requests[-1].number, old, finished=True)
    loop.settle()
    assert not is_broken(loop.planner.on_air, 1, 1.3, depth_db=40)


def test_a_glance_withdraws_only_a_design_that_is_broken():
    loop, noise, withdrawn = Loop(), np.random.default_rng(1), 0
    request = loop.step((2, 2.5))
    design = loop.planner.on_air
    for low, width in zip(
        noise.uniform(1.7, 2.6, 200), noise.uniform(0.001, 0.3, 200), strict=True
    ):
        assert loop.planner.offer(request.number, design, finished=True)
        request = loop.planner.next_request() or request
        band = Band(*vars(span(low, low + width)).values(), 20)
        loop.planner.glance(Occupancy(0, (band,), ()))
        if loop.planner.on_air is None:
            withdrawn += 1
            assert is_broken(design, low, low + width)
    assert withdrawn > 80


def test_a_band_that_keeps_coming_back_is_spared_until_it_has_long_been_gone():
    loop, band = Loop(planner={"hold_s": 0, "hold_sweeps": 3}), (2.2, 2.5)
    for _ in range(15):
        loop.step(band)
        for _ in range(9):
            loop.step()
    assert [request.reason[-8:] for request in loop.requests] == [
        "t design",
        "released",
        "occupied",
    ]
    assert not is_broken(loop.planner.on_air, *band)
    assert any(loop.step() for _ in range(100)) and is_broken(loop.planner.on_air, *band)


def test_a_precaution_gives_way_when_it_leaves_no_design():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1})
    for bands in ([(1, 1.3)], [], [], [(1, 1.3)], [(4, 4.3)]):
        loop.see(*bands)
    causes = [{limit.cause for limit in request.limits} for request in refuse(loop)]
    assert causes == [{"recurring", "occupied"}, {"occupied"}, {"occupied"}]


def test_a_hopper_earns_no_precautions():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1})
    for low in np.random.default_rng(2).uniform(0, 5.8, 200):
        loop.see((low, low + 0.2))
    assert [limit.cause for limit in loop.planner.next_request().limits] == ["occupied"]


def test_a_small_release_waits_while_the_spectrum_is_restless():
    loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1})
    for bands in ([], [(1, 1.3)], [(1, 1.3), (4.4, 4.45)]):
        loop.step(*bands)
    waited = next(count for count in range(40) if loop.step((1, 1.3)))
    assert 10 < waited < 25 and is_broken(loop.planner.on_air, 4.4, 4.45)


def test_the_more_restless_the_spectrum_the_larger_the_release_that_waits():
    comers = [(0.5 + at, 0.6 + at) for at in range(4)]
    for changes, waits in ((1, False), (4, True)):
        loop = Loop(planner={"hold_s": 0, "hold_sweeps": 1})
        for count in range(changes + 1):
            loop.step(*comers[:count], (5, 5.3))
        assert (loop.step(*comers[:changes]) is None) == waits


def test_once_one_edge_has_wandered_its_neighbours_cost_no_redesign():
    loop, bands = Loop(), [(1, 1.2), (2.5, 2.7), (4, 4.2)]
    loop.step(*bands)
    for index, (low, high) in enumerate(bands):
        bands[index] = low - 0.06, high
        loop.step(*bands)
        assert not is_broken(loop.planner.on_air, *bands[index])
    assert len(loop.requests) == 2
