"""Run the node in a restless spectrum, kill and reload it, and measure how it holds up.

    python -m scripts.checks.soak [--minutes 20] [--kills N] [--reloads N]
    python -m scripts.checks.soak --beside CHECKOUT [--minutes 20] [--rounds 4]

Kills and reloads fall in the first two fifths, so that the rest shows the memory of long-lived
processes. Most reloads move, shrink or widen the array, and the sensor's span with it. There are
three of each in two minutes, unless their number is given.

With `--beside`, this node and that of another checkout, which needs a `.venv`, take turns in the
same scene with no upsets. It fails if the median time from a sweep to a mute is surely longer here.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import bisect
import gc
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from scripts.benchmarks.baseline import dense_step_seconds
from scripts.checks.bus_monitor import TOPICS, Monitor, processes

DEPTH_DB, LEASE_S, HOLD_S, REACTION_S = 25.0, 0.5, 0.6, 0.1
VICTIMS = ("sensing", "design", "processing", "solver", "dashboard")
# Each in turn is laid over the first settings, to which the last returns.
RELOADS: tuple[dict[str, object], ...] = (
    {"array": {"carrier_hz": 10.001e9}},
    {"array": {"frequency_increment_hz": 8e5}},
    {"array": {"carrier_hz": 9.9995e9, "frequency_increment_hz": 1.25e6}},
    {"sensing": {"detector": {"margin_db": 4}}},
    {},
)


@dataclass(frozen=True)
class Upset:
    victim: str
    """The process that was killed, or `reload`."""
    at: float
    recovered: float


def scene(directory: Path, changes: dict[str, object]) -> str:
    """Return the paper's array with a steady link, a hopper and an inaudible jammer."""
    first, *hops = (10e9 + np.random.default_rng(0).uniform(1.2e6, 5.8e6, 997)).round().tolist()
    jammer = {"frequency_hz": 10.00245e9, "bandwidth_hz": 5e5, "angle_deg": 40, "audible": False}
    emitters = [
        {"frequency_hz": 10.00055e9, "bandwidth_hz": 2.5e5, "angle_deg": 10},
        {"frequency_hz": first, "hops_hz": hops, "dwell_s": 0.4, "angle_deg": -25},
        jammer,
    ]
    return tomli_w.dumps(
        {
            "design": {"waveform_similarity": 0.5, "max_element_power": 2, "max_papr_db": 5},
            "planner": {"depth_db": DEPTH_DB, "lease_s": LEASE_S, "hold_s": HOLD_S},
            "scene": {"leakage_db": 20, "emitters": emitters},
            "bus": {"directory": str(directory)},
            "dashboard": {"port": 0},
            **changes,
        }
    )


def wait_until_working(monitor: Monitor, after: float) -> float:
    """Return when a design made after a time has been used in a block that found the target."""
    design = monitor.wait("design", lambda body: body["pulse"] and body["reaction_s"], after)
    return monitor.wait("detections", lambda body: body["detections"], design.born).arrived


def kill_and_wait(monitor: Monitor, node: psutil.Process, victim: str) -> Upset:
    process = processes(node)[victim]
    process.kill()
    at = back = time.monotonic()
    if victim != "solver":
        back = monitor.wait(
            "status",
            lambda body: (
                (body["service"], body["state"]) == (victim, "ok") and body["pid"] != process.pid
            ),
            at,
        ).born
    return Upset(victim, at, wait_until_working(monitor, max(back, at + 0.05)))


def reload_and_wait(
    monitor: Monitor, node: psutil.Process, config: Path, changes: dict[str, object]
) -> Upset:
    config.write_text(scene(config.with_name("bus"), changes))
    at = time.monotonic()
    node.send_signal(signal.SIGHUP)
    return Upset("reload", at, wait_until_working(monitor, monitor.wait("settings", after=at).born))


def soak(
    monitor: Monitor, node: psutil.Process, config: Path, seconds: float, kills: int, reloads: int
) -> tuple[list[Upset], list[dict[str, float]]]:
    began, done, memory = wait_until_working(monitor, 0), [], []
    plan = [((index + 0.3) / kills, True, index) for index in range(kills)]
    plan += [((index + 0.8) / reloads, False, index) for index in range(reloads)]
    for share, is_kill, index in sorted(plan):
        time.sleep(max(began + 0.4 * seconds * share - time.monotonic(), 0))
        if is_kill:
            done.append(kill_and_wait(monitor, node, VICTIMS[index % len(VICTIMS)]))
        else:
            changes = RELOADS[(index - reloads) % len(RELOADS)]
            done.append(reload_and_wait(monitor, node, config, changes))
    for share in np.linspace(0.5, 1, 21):
        time.sleep(max(began + share * seconds - time.monotonic(), 0))
        memory.append({name: one.memory_info().rss / 1e6 for name, one in processes(node).items()})
    return done, memory


def count_changes(monitor: Monitor) -> int:
    """Count the sweeps in which a band came, went or moved by more than 50 kHz."""
    edges = [
        np.array([(band["low_hz"], band["high_hz"]) for band in sweep.body["bands"]])
        for sweep in monitor.on("occupancy")
    ]
    return sum(
        old.shape != new.shape or bool(np.any(np.abs(old - new) > 50e3))
        for old, new in pairwise(edges)
    )


def reactions(monitor: Monitor, upsets: list[Upset]) -> dict[str, list[float]]:
    """Time each sweep that broke a design, as a subscriber saw it, except during recoveries."""
    designs, blocks = monitor.on("design"), monitor.on("detections")
    place = {design.body["id"]: index for index, design in enumerate(designs)}
    block_times = [block.arrived for block in blocks]
    sent = {sweep.born: sweep.sent for sweep in monitor.on("occupancy")}
    found: dict[str, list[float]] = {
        "its bands sent": [],
        "the mute sent": [],
        "protection": [],
        "first design": [],
        "design": [],
        "block": [],
    }
    for exposure in monitor.exposures(DEPTH_DB):
        ended, index = exposure.sweep_ended, place[exposure.design_id]
        if any(upset.at - 0.5 < ended < upset.recovered for upset in upsets):
            continue
        later = designs[index + 1 : index + 100]
        found["its bands sent"].append(sent[ended] - ended)
        found["the mute sent"] += [one.sent - ended for one in later[:1]]
        used = (
            block
            for block in blocks[bisect.bisect(block_times, ended) :][:100]
            if place.get(block.body["design_id"], -1) > index
        )
        events = {
            "protection": iter(later),
            "first design": (one for one in later if one.body["pulse"]),
            "design": (one for one in later if one.body["pulse"] and one.body["finished"]),
            "block": used,
        }
        for name, candidates in events.items():
            if event := next(candidates, None):
                found[name].append(event.arrived - ended)
    return found


def report(
    monitor: Monitor, upsets: list[Upset], memory: list[dict[str, float]], step_s: float
) -> bool:
    violations = [
        *monitor.violations(DEPTH_DB, REACTION_S, LEASE_S),
        *monitor.early_releases(DEPTH_DB, REACTION_S, HOLD_S),
    ]
    slowest = max((upset.recovered - upset.at for upset in upsets), default=0)
    reloads = sum(upset.victim == "reload" for upset in upsets)
    spans = (sweep.body["observed"] for sweep in monitor.on("occupancy"))
    print(
        f"Occupancy changes: {count_changes(monitor)}; kills: {len(upsets) - reloads}; reloads: "
        f"{reloads}; changes of span: {sum(old != new for old, new in pairwise(spans))}"
    )
    print(f"Violations: {len(violations)}", *violations, sep="\n  ")
    for victim in (*VICTIMS, "reload"):
        if times := [one.recovered - one.at for one in upsets if one.victim == victim]:
            print(f"Recovery, {victim}: median {np.median(times):.1f} s, worst {max(times):.1f} s")
    growths = []
    for name in memory[0]:
        early, late = (np.median([row[name] for row in rows]) for rows in (memory[:3], memory[-3:]))
        growths.append(late / early - 1)
        print(f"Memory of {name}: {early:.1f} MB half-way, {late:.1f} MB at the end")
    print(f"One dense SDP step: {step_s:.2f} s")
    aims = {"protection": 500, "design": 50}
    for name, times in reactions(monitor, upsets).items():
        p50, p99 = np.percentile(times, (50, 99))
        ratio, aim = step_s / p99, aims.get(name)
        verdict = f" (aim 1/{aim}: {'met' if ratio > aim else 'missed'})" if aim else ""
        print(
            f"Sweep's end to {name}: p50 {p50 * 1e3:.1f} ms, p99 {p99 * 1e3:.1f} ms, worst "
            f"{max(times) * 1e3:.1f} ms of {len(times)}; p99 is 1/{ratio:.0f} of the step{verdict}"
        )
    return not violations and slowest < 5 and bool(max(growths) < 0.05)


@contextmanager
def running(python: Path | str) -> Iterator[tuple[Monitor, psutil.Process, Path]]:
    """Run the node that an interpreter has installed, and yield its monitor and configuration."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "soak.toml"
        config.write_text(scene(Path(folder) / "bus", {}))
        monitor = Monitor.of(Path(folder) / "bus", (*TOPICS, "settings"))
        command = [str(python), "-P", "-m", "fdanode.services", "run", str(config)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as node:
            try:
                # A first start compiles the numerical kernels.
                monitor.wait("detections", timeout_s=900)
                yield monitor, psutil.Process(node.pid), config
            finally:
                node.terminate()
                node.wait()
                monitor.close()


def compare(other: Path, seconds: float, rounds: int) -> bool:
    """Time both nodes' mutes in alternating turns, so that both meet the same machine."""
    pythons = {"this": Path(sys.executable), "other": other.absolute() / ".venv/bin/python"}
    times: dict[str, dict[str, list[float]]] = {name: {} for name in pythons}
    for turn in range(2 * rounds):
        name = ("this", "other", "other", "this")[turn % 4]
        with running(pythons[name]) as (monitor, _, _):
            start = Upset("start", -np.inf, wait_until_working(monitor, 0))
            time.sleep(seconds / (2 * rounds))
            end = Upset("end", time.monotonic(), np.inf)
        for stage, found in reactions(monitor, [start, end]).items():
            times[name].setdefault(stage, []).extend(found)
    noise, lowest = np.random.default_rng(0), {}
    for stage in ("its bands sent", "the mute sent", "protection", "first design"):
        print(f"Sweep's end to {stage}:")
        medians = []
        for name, stages in times.items():
            taken = np.array(stages[stage])
            p50, p99 = np.percentile(taken, (50, 99)) * 1e3
            print(f"  {name:5} p50 {p50:.2f} ms, p99 {p99:.2f} ms of {len(taken)}")
            medians.append(np.median(noise.choice(taken, (2000, len(taken))), axis=1))
        lowest[stage], ratio, high = np.percentile(medians[0] / medians[1], (2.5, 50, 97.5))
        print(f"  ratio of the medians {ratio:.2f} (95 %: {lowest[stage]:.2f} to {high:.2f})")
    return bool(lowest["protection"] <= 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--kills", type=int)
    parser.add_argument("--reloads", type=int)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=4)
    arguments = parser.parse_args()
    seconds = 60 * arguments.minutes
    # A collection over all that the monitor has heard would be timed as the node's delay.
    gc.disable()
    if arguments.beside:
        passed = compare(arguments.beside, seconds, arguments.rounds)
        print("Passed" if passed else "FAILED: the time to a mute has grown")
        sys.exit(not passed)
    step_s = dense_step_seconds()
    kills, reloads = (
        round(seconds / 40) if given is None else given
        for given in (arguments.kills, arguments.reloads)
    )
    with running(sys.executable) as (monitor, node, config):
        upsets, memory = soak(monitor, node, config, seconds, kills, reloads)
    passed = report(monitor, upsets, memory, step_s)
    print("Passed" if passed else "FAILED: a violation, a recovery over 5 s, or 5 % more memory")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
