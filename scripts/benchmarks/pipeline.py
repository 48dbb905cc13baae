"""Measure what lies around the processor, as ratios within this run.

These are the rate on every core over that on one, what a survey costs the blocks beside it, and
the share of a sound block's time that the watch for faults takes. The first two are by the wall
clock, so they need quiet cores. Takes about four minutes, and 4 GB in the temporary folder.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import fdanode
from fdanode.diagnosis.watch import FaultWatch
from fdanode.pipeline.stream import Pipeline
from fdanode.processing.values import Block
from fdanode.simulation.snapshots import SnapshotSimulator
from scripts.checks.bus_monitor import Heard, Monitor

PACED_BLOCKS, ROUNDS = 240, 2
BLOCK_S = 64 * 256e-6
COMMAND = [sys.executable, "-m", "fdanode.services"]
CORES = os.sched_getaffinity(0)
JAMMER = {"frequency_hz": 10.0025e9, "bandwidth_hz": 5e5, "angle_deg": -70, "inr_db": 30}
# Targets, blocks and keys.
SCENES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "one look, one target": (1, 1200, {"min_speed_mps": 1}),
    "±60°, twenty targets": (20, 600, {"min_speed_mps": 1, "sector_deg": [-60, 60]}),
}


def made_up(
    targets: int, count: int, processing: dict[str, Any]
) -> tuple[fdanode.Config, list[Block]]:
    """Return sound blocks with leakage, ground and a jammer, which follow without a pause."""
    places = np.random.default_rng(0).uniform([3e3, 4, -50], [28e3, 25, 50], (targets, 3))
    moving = [
        {"range_m": range_m, "velocity_mps": speed, "angle_deg": angle, "snr_db": 8}
        for range_m, speed, angle in places.tolist()
    ]
    scene = {"targets": moving, "clutter": [{"cnr_db": 25}], "array_leakage_db": 50}
    config = fdanode.Config().replace(processing=processing, scene=scene, interferers=[JAMMER])
    simulator, design = SnapshotSimulator(config), fdanode.reference_design(config)
    few = [simulator.block(design, "", at * BLOCK_S, config.interferers) for at in range(8)]
    return config, [replace(few[at % len(few)], time_s=at * BLOCK_S) for at in range(count)]


def rate(times: list[float]) -> float:
    """Return the blocks a second, in the second half, by when the helpers have started."""
    later = times[len(times) // 2 :]
    return (len(later) - 1) / (later[-1] - later[0])


@contextmanager
def on(cores: set[int]) -> Iterator[None]:
    """Keep the threads and processes that are started meanwhile to these cores."""
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, CORES)


def through_python(folder: Path) -> float:
    config = fdanode.load_config(folder / "node.toml")
    pictures = fdanode.process(folder / "x.npy", config, workers=None)
    return rate([time.monotonic() for _ in pictures])


def through_command(folder: Path) -> float:
    command = [*COMMAND, "process", "x.npy", "--config", "node.toml", "--tracks", "--json"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as running:
        return rate([time.monotonic() for _ in running.stdout or ()])


def served(folder: Path, count: int) -> tuple[list[Heard], list[Heard]]:
    """Return the detections and the surveys of a service that plays the recording."""
    monitor = Monitor([f"ipc://{folder}/processing.sock"], ("detections", "survey"))
    command = [*COMMAND, "serve", "processing", "node.toml"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as service:
        try:
            monitor.wait("detections", lambda body: body["time_s"] > (count - 1.5) * BLOCK_S)
        finally:
            service.terminate()
            monitor.close()
    return monitor.on("detections"), monitor.on("survey")


def through_service(folder: Path, count: int) -> float:
    return rate([each.arrived for each in served(folder, count)[0]])


def configure(folder: Path, processing: dict[str, Any], interval_s: float) -> None:
    source = {"source": "recording", "path": "x.npy", "design_path": "d.npz"}
    settings = {**processing, **source, "block_interval_s": interval_s}
    tables = {"processing": settings, "bus": {"directory": str(folder)}}
    (folder / "node.toml").write_text(tomli_w.dumps(tables))


def gain(name: str, measure: Callable[[], float]) -> None:
    rates: list[list[float]] = [[], []]
    for _ in range(ROUNDS):
        for cores, own in zip(({min(CORES)}, CORES), rates, strict=True):
            with on(cores):
                own.append(measure())
    one, every = map(max, rates)
    print(f"  {name:16} {every / one:.2f} times: {one:.0f} and {every:.0f} blocks a second")


def survey_delay(folder: Path) -> None:
    blocks, surveys = served(folder, PACED_BLOCKS)
    arrived = np.array([each.arrived for each in blocks[PACED_BLOCKS // 2 :]])
    gaps_ms = 1e3 * np.diff(arrived)
    ends = arrived.searchsorted([each.arrived for each in surveys])
    beside = [gaps_ms[end - 3 : end + 1].max() for end in ends if 3 <= end < len(gaps_ms)]
    print(
        f"  at the digitiser's pace, answers come {np.median(gaps_ms):.1f} ms apart, "
        f"and up to {np.median(beside):.1f} ms during a survey"
    )


def watch_share(config: fdanode.Config, blocks: list[Block]) -> None:
    """The watch runs after each search, as it does in use, and so finds the caches as cold."""
    pipeline, shares = Pipeline(config, None), []
    for _ in range(ROUNDS):
        watch, searching, watching = FaultWatch(config), 0.0, []
        for block in blocks:
            began = time.thread_time()
            pipeline.searcher.search(block)
            searched = time.thread_time()
            if faults := watch.faults(block):
                sys.exit(f"A sound block warns: {faults[0]}")
            watching.append(time.thread_time() - searched)
            searching += searched - began
        shares.append((sum(watching) / searching, watching[0], float(np.median(watching))))
    share, first, later = min(shares)
    print(
        f"  the watch for faults takes {share:.1%} of the search's time over {len(blocks)} blocks "
        f"(target: under 3 %): {first * 1e3:.1f} ms at first, then {later * 1e6:.0f} µs a block"
    )


def main() -> None:
    Pipeline(fdanode.Config(), None).warm_up()
    for name, (targets, count, processing) in SCENES.items():
        print(f"{name}: {len(CORES)} cores over one (target: 1.7 times on two)")
        config, blocks = made_up(targets, count, processing)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            np.save(folder / "x.npy", [block.samples for block in blocks])
            fdanode.save_design(folder / "d.npz", blocks[0].designs[0], config.scenario)
            configure(folder, processing, 0)
            gain("fdanode.process", partial(through_python, folder))
            gain("fdanode process", partial(through_command, folder))
            gain("the service", partial(through_service, folder, count))
            configure(folder, processing, BLOCK_S)
            survey_delay(folder)
        watch_share(config, blocks[:PACED_BLOCKS])


if __name__ == "__main__":
    main()
