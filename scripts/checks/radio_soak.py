"""Run the node on the test radio under a hopping emitter, and judge it by what was on air.

    python -m scripts.checks.radio_soak [--minutes 10] [--radio PROFILE] [--sensor PROFILE]

The first two fifths are calm, and give the time to fall silent on a band and the memory. In the
rest, every process is frozen and killed in turn, and the radio is unplugged.
"""

import bisect
import itertools
import sys
import threading
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import psutil

from .radio_driver import Air
from .radio_rig import (
    CARRIER_HZ,
    QUEUE_S,
    Rig,
    exposures,
    mishaps,
    past_a_lease,
    profile_parser,
    rig,
)

LEASE_S, STALE_S = 0.5, 1.0
VICTIMS = ("radio", "design", "sensing", "solver", "processing", "supervisor")


def hop(air: Air, lock: threading.Lock, stop: threading.Event) -> None:
    random = np.random.default_rng(0)
    while not stop.wait(random.uniform(0.5, 0.9)):
        with lock:
            air.set(emitters=f"{CARRIER_HZ + random.uniform(1e5, 1.8e6):.0f}:1e5:-30:-55")


def strike(node: Rig, blow: str, victim: str, pause_s: float, lock: threading.Lock) -> None:
    processes = node.processes()
    if blow == "unplug":
        for unplugged in (1, 0):
            with lock:
                node.air.set(unplugged=unplugged)
            time.sleep(pause_s * unplugged)
    elif blow == "freeze":
        processes[victim].suspend()
        time.sleep(pause_s)
        # The watchdog may have replaced it.
        with suppress(psutil.NoSuchProcess):
            processes[victim].resume()
    else:
        processes[victim].kill()
        if victim == "supervisor":
            psutil.wait_procs(list(processes.values()), 10)
            node.start()
        time.sleep(2 * LEASE_S)
    node.working()


def soak(
    node: Rig, seconds: float, victims: list[str], lock: threading.Lock
) -> tuple[float, float, list[str]]:
    """Return when the calm began and ended, and the lines of the report so far."""
    node.working()
    began, memory, blows = time.monotonic(), [], Counter[str]()
    for _ in range(2):
        time.sleep(0.2 * seconds)
        memory.append(node.processes()["radio"].memory_info().rss / 1e6)
    calm_end, counters = time.monotonic(), node.status("radio")["counters"]
    random = np.random.default_rng(1)
    round_ = (*itertools.product(("freeze", "kill"), victims), ("unplug", "radio"))
    for turn, (blow, victim) in enumerate(itertools.cycle(round_)):
        if time.monotonic() > began + seconds and turn >= len(round_):
            break
        time.sleep(random.uniform(0.5, 1.5))
        strike(node, blow, victim, random.choice([0.1, 0.4, 1.5, 3]), lock)
        blows[blow] += 1
    lost = counters["late_pulses"] + counters["lost_pulses"]
    lines = [
        f"Ran {(time.monotonic() - began) / 60:.1f} minutes, with {dict(blows)}",
        f"In the calm: {lost} of {counters['pulses']} pulses late or lost since the start, and the "
        f"radio's memory went from {memory[0]:.0f} MB half-way to {memory[1]:.0f} MB",
    ]
    return began, calm_end, lines


def main() -> None:
    parser = profile_parser(__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--victims", nargs="+", choices=VICTIMS, default=VICTIMS)
    arguments = parser.parse_args()
    seconds = 60 * arguments.minutes
    lock, stop = threading.Lock(), threading.Event()
    with rig(arguments.radio, arguments.sensor) as node:
        node.air.set(targets="6000:2:20:-55")
        planner = {"hold_s": 0.3, "lease_s": LEASE_S, "stale_s": STALE_S}
        node.configure(planner=planner, radio={"transmit_gain_db": 3})
        hopper = threading.Thread(target=hop, args=(node.air, lock, stop))
        hopper.start()
        try:
            node.start()
            began, calm_end, lines = soak(node, seconds, arguments.victims, lock)
        finally:
            stop.set()
            hopper.join()
        node.stop()
        writes, suffered = node.air.writes(), mishaps(node.air, node.monitor.on("lease"))
        late = node.air.events("sent_late")
    # A bladeRF's promise leaves out a pulse that was caught by a stall on its way to the driver.
    # Each stall can catch only one, so two of them never come close together.
    written_s = [write.written_s for write in writes]
    escaped = {writes[bisect.bisect(written_s, one.time_s - 1e-6)] for one in late}
    runs = sum(two.time_s - one.time_s < two.value / 2 for one, two in itertools.pairwise(late))
    writes = [write for write in writes if write not in escaped]
    past = past_a_lease(writes, node.monitor.on("lease"))
    ahead_s = max(write.end_s - write.written_s for write in writes)
    exposed = exposures(writes, node.monitor.on("occupancy"))
    calm = [1e3 * lasted for ended, lasted in exposed.items() if began < ended < calm_end - 1]
    print(*lines, sep="\n")
    print(f"Writes on air: {len(writes)}; with a sample past a lease: {len(past)}")
    print(
        f"Pulses sent late: {len(late)}, at worst by {max([0, *(one.value for one in late)]):.3f} s"
    )
    print(f"Held samples, slips and spikes: {dict(suffered) or 'none'}")
    print(f"Furthest that a sample was queued ahead: {ahead_s * 1e3:.2f} ms")
    print(
        f"Sweep's end to the last offending sample, in the calm: median {np.median(calm):.1f} ms, "
        f"99th percentile {np.percentile(calm, 99):.1f} ms, worst {max(calm):.1f} ms of {len(calm)}"
    )
    worst_s = max(exposed.values())
    print(f"The same with kills and freezes: worst {worst_s * 1e3:.0f} ms of {len(exposed)}")
    # A sensor that is frozen before it has sent a sweep leaves only staleness to end the leases.
    unsent_s = {sweep.born: sweep.sent - sweep.born for sweep in node.monitor.on("occupancy")}
    known_s = max(lasted - unsent_s[ended] for ended, lasted in exposed.items())
    print(f"The same from when sensing sent the sweep: worst {known_s * 1e3:.0f} ms")
    for ended, lasted in exposed.items():
        if lasted > LEASE_S + 0.1:
            print(f"  {lasted * 1e3:.0f} ms, of a sweep sent {unsent_s[ended] * 1e3:.0f} ms late")
    in_time = known_s <= LEASE_S + 0.1 and worst_s <= STALE_S
    passed = not (past or suffered or runs) and ahead_s <= QUEUE_S and in_time
    print("Passed" if passed else "FAILED")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
