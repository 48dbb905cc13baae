"""Measure the rate of `replay`, and a study's speed-up and memory, as ratios within this run.

python -m scripts.benchmarks.study [--hours 6] [--profile]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import cProfile
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from fdanode.config.schema import Config
from fdanode.examples.scan import scan_rows
from fdanode.formats.spectrum import read_sweeps
from fdanode.replay.engine import Replay
from fdanode.replay.tally import ReplayTally
from fdanode.sources.occupancy import looks

GRID = ("planner.depth_db=15,20,25,30", "planner.hold_s=10,60,300")


def replay_rate(log: Path, hours: float) -> None:
    """Print hours of log a minute of CPU time, and where the time goes."""
    config = Config.model_validate({"array": {"carrier_hz": 91e6}})
    began = time.process_time()
    found = [occupancy for _, occupancy in looks(config, read_sweeps(log))]
    sensing_s = time.process_time() - began
    Replay(config).step(found[0])
    replay, tally, quiet_s, solving_s = Replay(config), ReplayTally(config.array), 0.0, 0.0
    for occupancy in found:
        began = time.process_time()
        tally.add(step := replay.step(occupancy))
        if step.scores["joint"].redesigned:
            solving_s += time.process_time() - began
        else:
            quiet_s += time.process_time() - began
    total_s = sensing_s + quiet_s + solving_s
    print(
        f"Replay: {60 * hours / total_s:.0f} hours of log a minute ({len(found)} sweeps, "
        f"{tally.summaries()['joint'].redesigns} redesigns). Reading and detecting take "
        f"{sensing_s / total_s:.0%}, redesigns {solving_s / total_s:.0%}, and the other sweeps "
        f"{quiet_s / total_s:.0%}."
    )


def study(log: Path, workers: int, axes: tuple[str, ...]) -> tuple[float, float]:
    """Return a study's time from start to exit, and the peak memory of all its processes in MB."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "fdanode.services", "study", str(log), "--out", out]
        command += [f"--vary={axis}" for axis in ("array.carrier_hz=91e6", *axes)]
        began, peak = time.monotonic(), 0
        process = psutil.Popen(
            [*command, f"--workers={workers}"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.25)
        if process.returncode:
            sys.exit(f"The study failed with status {process.returncode}.")
        return time.monotonic() - began, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=6)
    parser.add_argument("--profile", action="store_true", help="profile the replay, and stop")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "scan.csv")
        log.write_text("".join(scan_rows(given.hours)))
        if given.profile:
            with cProfile.Profile() as profile:
                replay_rate(log, given.hours)
            profile.print_stats("cumulative")
            return
        replay_rate(log, given.hours)
        (one_s, _), (two_s, _) = (study(log, workers, GRID) for workers in (1, 2))
        print(f"12 runs: {one_s:.0f} s on one worker, {two_s:.0f} s on two: {one_s / two_s:.2f}x")
        for hours in (given.hours, 10 * given.hours):
            log.write_text("".join(scan_rows(hours, switch_rate=0.001)))
            print(f"Peak memory on {hours:g} hours: {study(log, 1, ())[1]:.0f} MB")


if __name__ == "__main__":
    main()
