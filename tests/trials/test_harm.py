import numpy as np
import pytest

from fdanode import Config, reference_design
from fdanode.simulation.activity import Activity
from fdanode.trials.harm import Sharing
from fdanode.trials.means import Mean, interval, pooled
from tests.processing.support import shaped_design

TIMINGS = {
    "always": {},
    "short packets": {"burst_s": 90e-6, "duty": 0.3},
    "long packets": {"burst_s": 2e-3, "duty": 0.6},
    "fast hops": {"hops_hz": [10.0045e9, 10.1e9], "dwell_s": 173e-6},
    "packets across hops": {
        **{"burst_s": 7e-4, "duty": 0.5, "start_s": 0.001},
        **{"hops_hz": [10.0045e9], "dwell_s": 5e-4, "random_hops": True},
    },
}


def inr(design, centre_hz, coupling_db):
    power = abs(np.fft.fft(design.radiated, 4000).ravel()) ** 2
    inside = abs(10e9 + 250 * (np.arange(len(power)) + 0.5) - centre_hz) < 2e5
    return 10 ** (coupling_db / 10) * power[inside].sum() / power.sum() * 6e6 / 4e5


@pytest.mark.parametrize("timing", TIMINGS.values(), ids=TIMINGS)
def test_the_harm_is_that_of_a_count_burst_by_burst_and_pulse_by_pulse(timing):
    emitter = {"frequency_hz": 10.0024e9, "bandwidth_hz": 4e5, "coupling_db": 7, **timing}
    config = Config(scene={"emitters": [emitter]})
    chirp, notched = reference_design(config), shaped_design(config, notches=[(2, 0.1, 0.7)])
    stretches = [(0, 37, chirp), (37, 38, None), (38, 151, notched), (151, 190, None)]
    stretches += [(first, first + 7, chirp) for first in range(190, 400, 7)]
    sharing = Sharing(config, 400)

    for stretch in stretches:
        sharing.add(*stretch)

    stints, centres_hz = Activity(config.scene, 0).between(0, 0.1024), (10.0024e9,)
    centres_hz += tuple(timing.get("hops_hz", ()))
    levels = {d: [inr(d, at_hz, 7) for at_hz in centres_hz] for d in (chirp, notched)}
    bursts, hits, met = set(), set(), {}
    for first, stop, design in stretches:
        for pulse in range(first, stop):
            for begins, ends, centre, burst in zip(*vars(stints).values(), strict=True):
                name = burst if "burst_s" in timing else pulse
                if begins < (pulse + 1) * 256e-6 - 1e-9 and ends > pulse * 256e-6 + 1e-9:
                    bursts.add(name)
                    if design and begins < pulse * 256e-6 + 40e-6 - 1e-9:
                        met[pulse] = max(met.get(pulse, 0), levels[design][centre])
                        hits |= {name} if levels[design][centre] > 10**-0.6 else set()
    [found] = sharing.neighbours
    assert 0 < len(hits) < len(bursts)
    assert found.means["hit_share"] == Mean(len(hits), len(bursts))
    assert pooled([found.means["mean_inr_db"]]) == pytest.approx(np.mean([*met.values()]), rel=0.01)
    assert found.worst_inr == pytest.approx(max(met.values()), rel=0.01)
    assert sharing.waterfall.hit[:37].any() and not sharing.waterfall.hit[151:190].any()


def test_spectrum_is_unused_only_where_it_is_clear_and_the_radar_is_not_there():
    emitter = {"frequency_hz": 10.0005e9, "bandwidth_hz": 1e6, "stop_s": 0.0256}
    standing = {"low_hz": 10.001e9, "high_hz": 10.002e9, "max_energy": 1e-3}
    config = Config(scene={"emitters": [emitter]}, protected_bands=[standing])
    sharing = Sharing(config, None)

    sharing.add(0, 200, shaped_design(config, off=[0, 1, 5]))
    sharing.add(200, 300, None)

    clear, unused = (4 + 5 + 5), (1 + 2 + 5)
    assert pooled([sharing.unused]) == pytest.approx(unused / clear, abs=0.03)


@pytest.mark.parametrize("scatter", [0, 0.1])
def test_an_interval_holds_the_truth_nineteen_times_in_twenty(scatter):
    random, held = np.random.default_rng(0), []
    for _ in range(1000):
        counts, chances = random.integers(150, 250, 5), random.normal(0.5, scatter, 5)
        seeds = list(map(Mean, random.binomial(counts, chances.clip(0, 1)), counts))
        low, high = interval(seeds, share=True)
        held.append(low <= 0.5 <= high)
    assert 0.93 < np.mean(held) < 0.995
    assert interval([Mean(40, 40)] * 2, share=True) == pytest.approx((80 / 83.84, 1), abs=1e-3)
    assert interval([Mean(40, 40)], share=True) is None
