"""Measure how much faster than the scene's own time a trial runs, and whether its memory grows.

python -m scripts.benchmarks.trial [--duration 10] [--profile]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import cProfile
import subprocess
import sys
import tempfile
import time

import fdanode
from fdanode.examples import example_path
from fdanode.replay.policies import policies
from fdanode.trials.loop import ClosedLoop


def speeds(name: str, config: fdanode.Config, duration_s: float) -> None:
    """Print seconds of the scene for each second of CPU time."""
    config, ratios = config.replace(trial={"duration_s": duration_s}), []
    for policy_name, policy in policies(config).items():
        began = time.process_time()
        ClosedLoop(config, policy, drawn=True).run(lambda share: None)
        ratios.append(f"{policy_name} {duration_s / (time.process_time() - began):.2f}x")
    print(f"{name}: {', '.join(ratios)}", flush=True)


def peak_mb(duration_s: float) -> float:
    """Return the peak memory of `fdanode trial` with its report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fdanode.services", "trial", f"--duration={duration_s}"]
        command += ["--report", f"{folder}/trial.html"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            _, status, usage = os.wait4(run.pid, 0)
    if status:
        sys.exit("The trial failed.")
    return usage.ru_maxrss / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=10)
    parser.add_argument("--profile", action="store_true", help="profile the example, and stop")
    given = parser.parse_args()
    example = fdanode.load_config(example_path("trial"))
    fdanode.trial(example, 2)
    if given.profile:
        with cProfile.Profile() as profile:
            speeds("Four neighbours", example, given.duration)
        profile.print_stats("cumulative")
        return
    speeds("No neighbour", fdanode.Config(), given.duration)
    speeds("Four neighbours", example, given.duration)
    each_pulse = example.replace(sensing={"sweep_interval_s": 256e-6})
    speeds("Four neighbours, a sweep for each pulse", each_pulse, given.duration / 5)
    for duration_s in (given.duration, 10 * given.duration):
        print(f"Peak memory for {duration_s:g} s: {peak_mb(duration_s):.0f} MB")


if __name__ == "__main__":
    main()
