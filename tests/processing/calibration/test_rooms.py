"""A law: in any room, a calibration is right, or it is refused with a cure.

FDANODE_ROOMS=1000 makes the search a long one.
"""

import os

import numpy as np
import pytest

from fdanode import InputError
from fdanode.processing.calibration.measure import measure_chains
from tests.processing.calibration.rig import SAMPLE_M, Rig

ROOMS = int(os.environ.get("FDANODE_ROOMS", "24"))
FAULTS = ("absent", "misplaced", "retuned", "moved")


def attempt(seed, background, fault=None):
    """Return the rig, and its calibration or the refusal."""
    random = np.random.default_rng(seed)
    flight = np.exp(random.uniform(np.log(0.4), np.log(14)))
    own = random.choice([0, flight, *random.uniform(2, 24, 3)])
    shape = [(2, 2), (3, 2), (2, 3), (4, 1), (1, 3)][random.integers(5)]
    # Unless the source is said to be a radio, a lone echo at the stated range is the reflector.
    radio = own > 0 and (random.random() < 0.6 or (fault and abs(own - flight) < 1.2))
    rig = Rig(seed, own * 1e-6, radio, shape, window=64)
    range_m, angle_deg = flight * SAMPLE_M, random.uniform(-40, 40)
    depth_m, ground_db = SAMPLE_M * random.uniform(1, 16), random.uniform(0, 35)
    room = rig.echoes(
        (random.uniform(0.1, 1) * depth_m, random.uniform(-60, 60), random.normal(ground_db, 5))
        for _ in range(random.integers(8, 16))
    )
    # Leakage may even look just like an echo.
    leakage_db = random.uniform(35, 65)
    room += rig.leakage(leakage_db) if random.random() < 0.5 else rig.echoes([(0, 20, leakage_db)])
    true_m = range_m + (fault == "misplaced") * random.uniform(1.5, 8) * SAMPLE_M
    level_db = -99 if fault == "absent" else random.uniform(35, 50)
    full = room + rig.echoes([(true_m, angle_deg, level_db)])
    if fault == "retuned":
        room = room * np.exp(1j * random.uniform(0, 7, (rig.n, 1)))
    if fault == "moved":
        away = random.uniform(1.5, 6) * (random.choice([-1, 1]) if flight > 6 else 1)
        room += rig.echoes([((flight + away) * SAMPLE_M, 30, level_db + random.uniform(-20, 5))])
    turn = random.choice([0, random.uniform(-0.2, 0.2)])
    blocks = rig.blocks(rig.pulses(full, turn=turn))
    empty = rig.blocks(rig.pulses(room * random.normal(1, 0.01), turn=turn)) if background else None
    try:
        return rig, measure_chains(blocks, rig.config, range_m, angle_deg, empty).calibration
    except InputError as error:
        return rig, str(error)


def is_right(rig, found):
    return rig.mismatch_db(found) < -15 and abs(found.common_delay_s - rig.own_delay_s) < 5e-8


@pytest.mark.parametrize(
    ("background", "faults", "least_share"),
    [(True, [None], 0.9), (False, [None], 0.1), (True, FAULTS, 0), (False, FAULTS[:2], 0)],
)
def test_a_calibration_is_right_or_refused(background, faults, least_share):
    seeds = range(ROOMS if least_share else ROOMS // 2)
    results = {seed: attempt(seed, background, faults[seed % len(faults)]) for seed in seeds}
    made = {seed: each for seed, each in results.items() if not isinstance(each[1], str)}
    refusals = [found for _, found in results.values() if isinstance(found, str)]
    print(f"\n{background=}, {faults=}: {len(made)} made and {len(refusals)} refused")

    assert [seed for seed, each in made.items() if not is_right(*each)] == []
    assert len(made) >= least_share * len(results)
    assert all(any(cure in each for cure in ("--", "Check", "Record")) for each in refusals)
