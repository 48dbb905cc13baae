"""Time the node's mutes with the dashboard closed, watched from afar and open, in turns.

    python -m scripts.benchmarks.dashboard [--turns 3] [--seconds 15]

`afar` makes an open page's requests and draws nothing, which is all that a browser on another
machine costs the node. `open` runs Chromium on the node's own cores, at the usual priority.
"""

import argparse
import shutil
import sys
import time
import urllib.request
from collections import Counter

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from scripts.checks.bus_monitor import Monitor, processes
from scripts.checks.soak import running, wait_until_working

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_CASES = ("closed", "afar", "open")
_PARTS = ("dashboard", "other services", "browser")


def cpu_seconds(node: psutil.Process) -> dict[str, float]:
    """Return the time that each part has had on a core so far."""
    services = processes(node)
    children = psutil.Process().children(recursive=True)
    browser = [each for each in children if each not in services.values()]
    groups = [services.pop("dashboard")], services.values(), browser
    return {
        part: sum(sum(each.cpu_times()[:4]) for each in group)
        for part, group in zip(_PARTS, groups, strict=True)
    }


def ask_like_a_page(url: str, seconds: float) -> None:
    for turn in range(round(seconds / 0.2)):
        for path in ("air.json", "state.json")[: 1 + turn % 2]:
            with urllib.request.urlopen(url + path) as reply:
                reply.read()
        time.sleep(0.2)


def measure(monitor: Monitor, node: psutil.Process, turns: int, seconds: float) -> None:
    wait_until_working(monitor, 0)
    url = monitor.wait("status", lambda body: body["service"] == "dashboard").body["detail"]
    spans: dict[str, list[tuple[float, float]]] = {case: [] for case in _CASES}
    used_s: dict[str, Counter[str]] = {case: Counter() for case in _CASES}
    first_s = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page()
        for case in _CASES * turns:
            began = time.monotonic()
            page.goto(url if case == "open" else "about:blank", wait_until="commit")
            if case == "open":
                page.wait_for_function("() => document.title.includes(' · ')")
                first_s.append(time.monotonic() - began)
                page.wait_for_function("() => typeof shown !== 'undefined' && shown", timeout=9e4)
            time.sleep(2)
            used_s[case].subtract(cpu_seconds(node))
            began = time.monotonic()
            if case == "afar":
                ask_like_a_page(url, seconds)
            else:
                time.sleep(seconds)
            spans[case].append((began, time.monotonic()))
            used_s[case].update(cpu_seconds(node))
    mutes = [each for each in monitor.heard if each.topic == "design" and not each.body["pulse"]]
    medians = {}
    for case, times in spans.items():
        reactions_ms = [
            1e3 * each.body["reaction_s"]
            for each in mutes
            if each.body["reaction_s"] and any(start < each.born < end for start, end in times)
        ]
        medians[case], high = np.percentile(reactions_ms, [50, 95])
        total_s = sum(end - start for start, end in times)
        shares = ", ".join(f"{part} {used_s[case][part] / total_s:.1%}" for part in _PARTS)
        print(
            f"{case:6} {len(reactions_ms)} mutes: {medians[case]:.2f} ms "
            f"(×{medians[case] / medians['closed']:.2f}), p95 {high:.2f} ms. Of a core: {shares}"
        )
    print(f"The state showed after {max(first_s):.2f} s at worst")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=15)
    given = parser.parse_args()
    with running(sys.executable) as (listener, node, _):
        measure(listener, node, given.turns, given.seconds)
