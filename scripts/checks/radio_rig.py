"""The example 2 × 2 node on the test radio, and what a witness can tell from its air log."""

import argparse
import bisect
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w

from fdanode.examples import example_path
from fdanode.sources.soapy.testradio import build_test_radio
from scripts.checks.bus_monitor import processes

from .bus_monitor import TOPICS, Heard, Monitor
from .radio_driver import Air, Write, band_share

FDANODE = (sys.executable, "-m", "fdanode.services")
CARRIER_HZ, SPAN_HZ, DEPTH_DB, QUEUE_S = 2449e6, 2e6, 25.0, 0.02
ALLOWED_EXCESS_DB = 0.5
RADIOS = ("plain", "b210", "x310", "limesdr", "bladerf")
SENSORS = ("plain", "rtlsdr", "pluto", "bladerf-sensor")

# The first start compiles the numerical kernels.
_PATIENCE_S = 600
# The test radio's noise, in one of 512 bins under a Hann window.
_FLOOR_DB = -85.3


def example(air: Air, **tables: dict[str, Any]) -> dict[str, Any]:
    """Return what `init --use radio` writes, with the test radio sending and sensing."""
    config = tomllib.loads(example_path("radio").read_text())
    config["radio"] |= {"device": air.device, "transmit": True}
    span = {"low_hz": CARRIER_HZ - 4e5, "high_hz": CARRIER_HZ + SPAN_HZ + 4e5}
    sensor = {"soapy": air.unlogged_device, "sample_rate_hz": 4_000_000, "span": span}
    config["sensing"] = {"source": "soapy", "device": sensor}
    config["dashboard"] = {"enabled": False}
    for name, table in tables.items():
        config[name] = config.get(name, {}) | table
    return config


class Rig:
    """`fdanode run` in a folder of its own, with a monitor on its bus."""

    def __init__(self, folder: Path, radio: str, sensor: str) -> None:
        self.folder, self.path = folder, folder / "node.toml"
        (folder / "log").touch()
        self.air = Air(folder / "air")
        self.air.device += f",profile={radio}"
        self.air.unlogged_device += f",profile={sensor}"
        services = ("sensing", "design", "processing", "radio")
        addresses = [f"ipc://{folder}/bus/{service}.sock" for service in services]
        self.monitor = Monitor(addresses, (*TOPICS, "tracks"))
        self.node: psutil.Popen | None = None

    def configure(self, **tables: dict[str, Any]) -> None:
        config = example(self.air, bus={"directory": str(self.folder / "bus")}, **tables)
        if config["sensing"]["source"] == "soapy":
            config["sensing"]["detector"] = {"floor_db": _FLOOR_DB}
        self.path.write_text(tomli_w.dumps(config))

    def start(self) -> None:
        with (self.folder / "log").open("a") as log:
            self.node = psutil.Popen([*FDANODE, "run", str(self.path)], stdout=log, stderr=log)

    def stop(self) -> None:
        if self.node and self.node.poll() is None:
            self.node.resume()
            self.node.terminate()
            self.node.wait()

    def processes(self) -> dict[str, psutil.Process]:
        assert self.node is not None
        return processes(self.node)

    def status(self, service: str, words: str = "") -> Any:
        """Wait for a service's next heartbeat that holds some words."""
        return self.monitor.wait(
            "status",
            lambda body: body["service"] == service and words in body["detail"],
            time.monotonic(),
            _PATIENCE_S,
        ).body

    def working(self) -> None:
        """Wait until the radio sends, and a block with a design has been processed."""
        self.status("radio", "sending")
        self.monitor.wait(
            "detections", lambda body: body["design_id"], time.monotonic(), _PATIENCE_S
        )

    def command(self, *arguments: object) -> str:
        done = subprocess.run([*FDANODE, *map(str, arguments)], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout


def profile_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--radio", choices=RADIOS, default="plain")
    parser.add_argument("--sensor", choices=SENSORS, default="plain")
    return parser


@contextmanager
def rig(radio: str = "plain", sensor: str = "plain") -> Iterator[Rig]:
    build_test_radio()
    with tempfile.TemporaryDirectory(prefix="fda") as folder:
        os.environ["XDG_STATE_HOME"] = folder
        made = Rig(Path(folder), radio, sensor)
        try:
            yield made
        except BaseException:
            print(*(made.folder / "log").read_text().splitlines()[-40:], sep="\n")
            raise
        finally:
            made.stop()
            made.monitor.close()


def _lease_end(leases: Sequence[Heard]) -> Callable[[float], float]:
    """Return a function that gives the last end of the leases that had been sent by a time."""
    leases = sorted(leases, key=lambda lease: lease.sent)
    sent = [lease.sent for lease in leases]
    ends = [0.0, *accumulate((one.born + one.body["valid_for_s"] for one in leases), max)]
    return lambda time_s: ends[bisect.bisect(sent, time_s)]


def past_a_lease(writes: Sequence[Write], leases: Sequence[Heard]) -> list[Write]:
    """Return the writes that end after every lease that had been sent when they were made."""
    end = _lease_end(leases)
    return [one for one in writes if one.end_s > end(one.written_s) and one.samples.any()]


def mishaps(air: Air, leases: Sequence[Heard]) -> Counter[str]:
    """Count what else a real radio would have suffered, or radiated."""
    found, end = (
        Counter(event.name for event in air.events("held", "slip", "spike")),
        _lease_end(leases),
    )
    found["unleased calibration"] = sum(
        event.time_s > end(event.time_s) for event in air.events("calibration")
    )
    return +found


def excess_db(write: Write, low_hz: float, high_hz: float, limit: float | None = None) -> float:
    """Return how far a write is over a band's limit: by default, that of a sensed band."""
    low_hz, high_hz = max(low_hz, CARRIER_HZ), min(high_hz, CARRIER_HZ + SPAN_HZ)
    if high_hz <= low_hz:
        return -np.inf
    limit = limit or (high_hz - low_hz) / SPAN_HZ * 10 ** (-DEPTH_DB / 10)
    share = band_share(write.samples, write.rate_hz, write.centre_hz, low_hz, high_hz)
    return float(10 * np.log10(max(share, 1e-30) / limit))


def exposures(writes: Sequence[Write], sweeps: Sequence[Heard]) -> dict[float, float]:
    """Return, by the end of each sweep that the air offended, the time to the last such sample."""
    sweeps = sorted((one for one in sweeps if not one.body["outage"]), key=lambda one: one.born)
    ends, found = [sweep.born for sweep in sweeps], {}

    def offends(write: Write, index: int) -> bool:
        bands = sweeps[index].body["bands"]
        return any(excess_db(write, b["low_hz"], b["high_hz"]) > ALLOWED_EXCESS_DB for b in bands)

    for _, group in groupby((one for one in writes if one.samples.any()), lambda w: w.digest):
        run = list(group)
        last = run[-1]
        last_s = last.start_s + np.flatnonzero(last.samples.any(axis=0))[-1] / last.rate_hz
        first = max(bisect.bisect(ends, run[0].start_s) - 1, 0)
        for index in range(first, bisect.bisect(ends, last_s)):
            if offends(last, index):
                while index and offends(last, index - 1):
                    index -= 1
                found[ends[index]] = float(last_s - ends[index])
                break
    return found
