"""Replay made-up logs of steady broadcast spectrum: at most one sweep in ten may redesign.

Usage: python -m scripts.checks.steadiness [--seed N] [--logs N] [--beside PYTHON]

Each log draws its own bin width, averaging, rounding and stations. `--beside` names the Python of
another release, which replays the same logs, and whose mean spills must not be the lower. Onset
spill counts only the bands that a release found, so it is small for one that finds none. The true
spill is that into every station which reaches the margin, found or not.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import special

SWEEPS, LOW_HZ, SPAN_HZ = 60, 88e6, 20e6
_REPLAY = """
import json, sys, fdanode
from fdanode.model.bands import radiated_energy
from fdanode.replay.engine import Replay
config = fdanode.Config(array={"carrier_hz": 95e6})
for path in sys.argv[1:]:
    replay = Replay(config)
    steps = [replay.step(found) for found in fdanode.sense(path, config)]
    stations = json.load(open(path + ".json"))
    figures = [
        [score.redesigned, score.onset_spill, score.sinr_db is None,
         radiated_energy(design, config.array, *stations).sum() if design and stations[0] else 0]
        for before, step in zip(steps, steps[1:])
        for design, score in [(before.designs["joint"], step.scores["joint"])]
    ]
    print(json.dumps([float(sum(column)) for column in zip(*figures)]), flush=True)
"""


def write_log(random: np.random.Generator, index: int, path: Path) -> str:
    """Write an analyser's table, and its stations' edges beside it. Return what it is like."""
    bins = (112, 290, 450, 1024, 2048)[index % 5]
    averages, step_db = (1, 4, 16, 64)[index % 4], random.choice([0.01, 0.5])
    kind = ("near the threshold", "modulated", "of all levels")[index % 3]
    hz, bin_hz = LOW_HZ + (np.arange(bins) + 0.5) * SPAN_HZ / bins, SPAN_HZ / bins
    centres_hz = LOW_HZ + np.cumsum(random.choice([4, 6, 8, 12, 16], 24)) * 1e5
    levels_db = random.uniform(*((-3, 5) if kind == "near the threshold" else (0, 35)), 24)
    # A quick sweep catches each carrier somewhere in its swing, and each path fades a little.
    swing_hz, fading_db = (20e3, 1.0) if kind == "modulated" else (0, 0.2)
    off_hz = hz - (centres_hz + random.normal(0, swing_hz, (SWEEPS, 24)))[..., None]
    skirt_hz = np.hypot(15e3, bin_hz / 2)
    shape = special.ndtr((off_hz + 60e3) / skirt_hz) - special.ndtr((off_hz - 60e3) / skirt_hz)
    shape /= 2 * special.ndtr(60e3 / skirt_hz) - 1
    power = 10 ** ((levels_db + random.normal(0, fading_db, (SWEEPS, 24))) / 10)
    scatter = random.gamma(averages, 1 / averages, (SWEEPS, bins))
    level_db = 10 * np.log10((1 + np.einsum("ts,tsb->tb", power, shape)) * scatter)
    level_db += random.uniform(-2, 2) * np.linspace(0, 1, bins) + random.normal(0, 0.2, (SWEEPS, 1))
    level_db = np.round((level_db - 100) / step_db) * step_db
    np.savetxt(path, np.column_stack((hz, level_db.T)), "%.2f", ",")
    found_hz = centres_hz[(levels_db > 0) & (np.abs(centres_hz - 98e6) < 2.94e6)]
    Path(f"{path}.json").write_text(json.dumps([list(found_hz - 60e3), list(found_hz + 60e3)]))
    return f"{bin_hz / 1e3:3.0f} kHz, {averages:2} averages, steps of {step_db:4} dB, {kind}"


def replayed(python: str, paths: list[Path]) -> list[list[float]]:
    """Return each log's later redesigns, summed onset spill, muted sweeps and summed true spill."""
    lines = subprocess.check_output([python, "-P", "-c", _REPLAY, *paths], text=True)
    return [json.loads(line) for line in lines.splitlines()]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", type=int, default=30)
    parser.add_argument("--beside", metavar="PYTHON")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(given.logs)]
        random = np.random.default_rng(given.seed)
        kinds = [write_log(random, index, path) for index, path in enumerate(paths)]
        pythons = [sys.executable, *([given.beside] if given.beside else [])]
        results = np.array([replayed(python, paths) for python in pythons])
    print(
        f"Redesigns in {SWEEPS} sweeps, mean onset and true spill and muted sweeps, here and beside"
    )
    table = np.array([*results.swapaxes(0, 1), results.mean(axis=1)])
    for kind, rows in zip([*kinds, "mean"], table, strict=True):
        rows[:, [1, 3]] = 10 * np.log10(rows[:, [1, 3]] / SWEEPS + 1e-9)
        cells = (f"{n:5.1f} {onset:6.1f} {true:6.1f} dB {m:3.0f}" for n, onset, m, true in rows)
        print(f"{kind:62}", " | ".join(cells))
    spills = results[..., [1, 3]].sum(axis=1)
    return int(results[0, :, 0].max() > SWEEPS / 10 or (spills[0] > spills).any())


if __name__ == "__main__":
    sys.exit(main())
