"""Time the node's mutes with the dashboard open in Chromium and without, in turns within one run.

    python -m scripts.benchmarks.dashboard [--turns 3] [--seconds 15]

The browser shares the node's cores, so it is given the lowest priority, as one elsewhere would take
none of them.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from scripts.checks.bus_monitor import Monitor
from scripts.checks.soak import scene, wait_until_working

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def measure(monitor: Monitor, turns: int, seconds: float) -> None:
    wait_until_working(monitor, 0)
    url = monitor.wait("status", lambda body: body["service"] == "dashboard").body["detail"]
    spans: dict[str, list[tuple[float, float]]] = {"closed": [], "open": []}
    first_s = []
    os.nice(19)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page()
        for _ in range(turns):
            for name, address in (("closed", "about:blank"), ("open", url)):
                began = time.monotonic()
                page.goto(address, wait_until="commit")
                if name == "open":
                    page.wait_for_function("() => document.title.includes(' · ')")
                    first_s.append(time.monotonic() - began)
                    page.wait_for_function("() => typeof shown !== 'undefined' && shown")
                began = time.monotonic()
                time.sleep(seconds)
                spans[name].append((began, time.monotonic()))
    mutes = [each for each in monitor.heard if each.topic == "design" and not each.body["pulse"]]
    medians = {}
    for name, times in spans.items():
        reactions_ms = [
            1e3 * each.body["reaction_s"]
            for each in mutes
            if each.body["reaction_s"] and any(start < each.born < end for start, end in times)
        ]
        medians[name], high = np.percentile(reactions_ms, [50, 95])
        print(f"{name:6} {len(reactions_ms)} mutes: {medians[name]:.2f} ms, p95 {high:.2f} ms")
    print(f"Open over closed: {medians['open'] / medians['closed']:.2f}")
    print(f"The state showed after {max(first_s):.2f} s at worst")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=15)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="fda") as name:
        config, bus = Path(name) / "node.toml", Path(name) / "bus"
        bus.mkdir()
        config.write_text(scene(bus, {}))
        listener = Monitor.of(bus)
        command = [sys.executable, "-m", "fdanode.services", "run", str(config)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as node:
            try:
                measure(listener, given.turns, given.seconds)
            finally:
                node.terminate()
                listener.close()
