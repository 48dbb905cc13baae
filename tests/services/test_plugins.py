"""A lab's policy and designer under the real design service."""

import time

from tests.services.support import band, is_finished, muted_for

CODE = """
import ctypes, fdanode
from fdanode.examples.filtered_chirp import filtered_chirp

class Wary:
    def __init__(self, config):
        self.own = fdanode.ProtectedBand(low_hz=10.0051e9, high_hz=10.0053e9, max_energy=1e-4)

    def limits(self, occupancy, owed):
        if occupancy.time_s == 1:
            raise ValueError("no")
        if occupancy.time_s == 3:
            ctypes.PyDLL(None).sleep(600)  # It holds the interpreter.
        return [*owed, self.own]

def fickle(scenario, warm_start):
    while len(scenario.protected_bands) > 1:
        pass
    return filtered_chirp(scenario, warm_start)
"""


def start(bench, **planner):
    (bench.folder / "mine.py").write_text(CODE)
    bench.configure(planner={"stale_s": 3600, **planner})
    peer = bench.pose_as_sensing()
    bench.serve("design")
    peer.subscribed("occupancy")

    def after(accept, *bands, time_s=0):
        sent = time.monotonic()
        peer.sweep(*bands, time_s=time_s)
        return bench.monitor.wait("design", accept, sent).body

    return after


def test_a_policy_is_heeded_and_its_faults_delay_no_mute(bench):
    after = start(bench, policy="mine:Wary", plugin_timeout_s=3600)
    [own] = after(is_finished)["protected"]
    assert (own["low_hz"], own["cause"]) == (10.0051e9, "policy")
    after(muted_for("mine.py line 11: the policy mine:Wary raised ValueError"), time_s=1)
    after(is_finished, time_s=2)
    after(muted_for("is occupied"), band(1.2, 1.6), time_s=3)


def test_a_designer_that_hangs_is_named_and_replaced(bench):
    after = start(bench, designer="mine:fickle", plugin_timeout_s=2, hold_s=0, hold_sweeps=1)
    assert len(after(is_finished, band(1.2, 1.6))["protected"]) == 1
    muted = after(muted_for("mine:fickle gave no answer"), band(1.2, 1.6), band(3.2, 3.6), time_s=1)
    assert "mine.py line 1" in muted["reason"]
    after(is_finished, time_s=2)


def test_a_designer_that_works_is_not_read_again_until_a_reload(bench):
    after = start(bench, designer="mine:fickle")
    after(is_finished)
    (bench.folder / "mine.py").write_text("def half_written(")
    assert len(after(is_finished, band(1.2, 1.6), time_s=1)["protected"]) == 1
