"""Steady broadcast spectrum, from a log to the planner's redesigns."""

import numpy as np
import pytest

import fdanode
from fdanode.replay.policies import policies
from scripts.checks.steadiness import SWEEPS, write_log


# Unaveraged and modulated in fine and in coarse bins, near the threshold, and well averaged.
@pytest.mark.parametrize("kind", [4, 28, 40, 24, 46, 31])
def test_at_most_one_sweep_in_ten_redesigns(tmp_path, kind):
    write_log(np.random.default_rng(kind), kind, path := tmp_path / "scan.csv")
    config = fdanode.Config(array={"carrier_hz": 95e6})
    joint = policies(config)["joint"]
    redesigned = [joint.react(found) for found in fdanode.sense(path, config)]
    assert sum(redesigned[1:]) <= SWEEPS / 10 and joint.on_air is not None
