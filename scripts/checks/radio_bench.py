"""Take the 2 × 2 example through sensing, redesign, calibration, detection and tracks in one run.

    python -m scripts.checks.radio_bench [--radio PROFILE] [--sensor PROFILE]

The radar and its sensor are both the test radio, and every notch is measured on the air log.
"""

import json
import signal
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from .radio_rig import (
    ALLOWED_EXCESS_DB,
    CARRIER_HZ,
    Rig,
    excess_db,
    mishaps,
    past_a_lease,
    profile_parser,
    rig,
)

DELAY, RATE_HZ, PERIOD = 37, 4e6, 4000
REFLECTOR = "3000:0:0:-40"
# Range, speed and bearing.
TARGETS = ((5200, 8, 20), (9100, -13, -35))
EMITTERS_HZ, WIDTH_HZ = (CARRIER_HZ + 0.45e6, CARRIER_HZ + 1.3e6, CARRIER_HZ + 0.95e6), 1.5e5
TOLERANCES = {"range_m": 20, "velocity_mps": 0.5, "bearing_deg": 3}
KEYS, LEAST_BLOCKS = tuple(TOLERANCES), 60
# A long queue, so that this holds on a busy machine too. The soak measures the default one.
TABLES: dict[str, dict[str, Any]] = {
    "planner": {"hold_s": 0.5},
    "radio": {"queue_s": 0.2, "transmit_gain_db": 3},
}

Result = tuple[bool, str]


def calibrate(node: Rig) -> Iterator[Result]:
    path = node.folder / "calibration.json"
    place = ("--range-m", 3000, "--angle-deg", 0)
    found = json.loads(
        node.command("calibrate", "--config", node.path, *place, "--out", path, "--json")
    )
    delay = found["common_delay_s"] * RATE_HZ
    yield (
        abs(delay - DELAY) < 0.1,
        f"calibration: a delay of {delay:.2f} samples for {DELAY}, "
        f"with a residual of {found['residual_db']:.1f} dB",
    )
    node.configure(**TABLES, processing={"calibration_path": str(path)})
    node.processes()["supervisor"].send_signal(signal.SIGHUP)
    node.monitor.wait(
        "status", lambda body: body["service"] == "processing" and body["counters"].get("reloads")
    )
    node.working()
    status = node.status("radio", "sending")
    yield "suspect" not in status["detail"], f"after the reload: {status['detail']}"


def notches(node: Rig, emitter_hz: float) -> Iterator[Result]:
    """Move the emitter, and measure the design that answers it once that has stayed on air."""
    node.air.set(emitters=f"{emitter_hz:.0f}:{WIDTH_HZ}:50:-55")
    node.monitor.wait(
        "design",
        lambda body: any(b["low_hz"] < emitter_hz < b["high_hz"] for b in body["protected"]),
        time.monotonic(),
    )
    time.sleep(2)
    while True:
        name = node.status("radio", "sending")["detail"].split("sending ")[1].split(";")[0]
        began = time.monotonic()
        node.status("radio")
        loud = [write for write in node.air.writes() if write.samples.any()]
        # A write that begins within a pulse would show the edges of its own cut.
        writes = [
            one for one in loud if one.written_s > began and (one.tick - loud[0].tick) % PERIOD == 0
        ]
        design = node.monitor.on("design")[-1].body
        if writes and name.split(",")[0] == design["id"]:
            break
    for band in design["protected"]:
        over_db = excess_db(writes[0], band["low_hz"], band["high_hz"], band["max_energy"])
        edges = f"{band['low_hz'] / 1e6:.3f}-{band['high_hz'] / 1e6:.3f} MHz"
        yield over_db <= ALLOWED_EXCESS_DB, f"notch {edges}: {over_db:+.1f} dB against its limit"
    over_db = excess_db(writes[0], emitter_hz - WIDTH_HZ / 2, emitter_hz + WIDTH_HZ / 2)
    yield over_db < 3, f"the emitter's true band: {over_db:+.1f} dB against the planned depth"


def errors(found: Any, time_s: float) -> Any:
    """Return (targets, keys): how far a detection or a track is from each true target."""
    truth = [(range_m + speed * time_s, speed, bearing) for range_m, speed, bearing in TARGETS]
    return np.abs(np.array([found[key] for key in KEYS]) - truth)


def judge(node: Rig, topic: str, since: float) -> Iterator[Result]:
    reports = [one.body for one in node.monitor.on(topic) if one.body["time_s"] > since + 1]
    hits: list[list[Any]] = [[] for _ in TARGETS]
    names: set[object] = set()
    others = 0
    for report in reports:
        for found in report[topic]:
            error = errors(found, report["time_s"] - since)
            near = (error <= list(TOLERANCES.values())).all(axis=1)
            others += not near.any()
            names.add(found.get("id"))
            if near.any():
                hits[near.argmax()].append(error[near.argmax()])
    for target, found in zip(TARGETS, hits, strict=True):
        rms = np.sqrt(np.mean(np.square(found or [[np.nan] * 3]), axis=0))
        yield (
            len(found) >= 0.9 * len(reports) > 0,
            f"{topic} at {target}: in {len(found)} of {len(reports)} blocks, with RMS errors of "
            f"{rms[0]:.1f} m, {rms[1]:.2f} m/s and {rms[2]:.1f}°",
        )
    yield others <= 0.1 * len(reports), f"other {topic}: {others}"
    if topic == "tracks":
        yield len(names) == len(TARGETS), f"identities: {len(names)}"


def run(node: Rig) -> Iterator[Result]:
    node.air.set(targets=REFLECTOR, delay=DELAY, buffer_s=2)
    node.configure(**TABLES)
    node.command("doctor", node.path)
    node.start()
    node.working()
    yield from calibrate(node)
    moving = (f"{range_m}:{speed}:{bearing}:-60" for range_m, speed, bearing in TARGETS)
    node.air.set(targets="/".join((REFLECTOR, *moving)))
    since = time.monotonic()
    for emitter_hz in EMITTERS_HZ:
        yield from notches(node, emitter_hz)
    while sum(one.body["time_s"] > since + 1 for one in node.monitor.on("tracks")) < LEAST_BLOCKS:
        node.monitor.wait("tracks", after=time.monotonic())
    node.stop()
    yield from judge(node, "detections", since)
    yield from judge(node, "tracks", since)
    past = past_a_lease(node.air.writes(), node.monitor.on("lease"))
    yield not past, f"writes with a sample past a lease: {len(past)}"
    suffered = mishaps(node.air, node.monitor.on("lease"))
    yield not suffered, f"held samples, slips and spikes: {dict(suffered) or 'none'}"
    gains_db = {event.channel: event.value for event in node.air.events("gain")}
    yield not any(gains_db.values()), f"gains after the stop, where 0 is the lowest: {gains_db}"


def main() -> None:
    passed, arguments = True, profile_parser(__doc__).parse_args()
    with rig(arguments.radio, arguments.sensor) as node:
        for good, line in run(node):
            print("ok    " if good else "FAILED", line, flush=True)
            passed &= good
    sys.exit(not passed)


if __name__ == "__main__":
    main()
