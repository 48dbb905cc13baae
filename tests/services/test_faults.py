"""Faults on real processes, with an independent monitor watching the invariant."""

import itertools
import os
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import msgpack
import psutil
import pytest
import zmq
from fdanode.services.bus.subscriber import Subscriber

from fdanode.config.node import BusSettings
from scripts.checks.bus_monitor import Heard, Monitor, breaks
from tests.services.support import HOPPER, Peer, band, descendants, is_finished, muted_for
from tests.sources.standin import build_standin
from tests.support import fdanode, require_program

CORE = ("sensing", "design", "processing")
RESTLESS = {"scene": {"emitters": [HOPPER]}, "planner": {"hold_s": 0.3}}
ONE = {"dtype": "<c16", "shape": [1], "data": b"\0" * 6 + b"\xf0\x3f" + b"\0" * 8}
FLAT_PULSE = {
    "waveforms": {**ONE, "shape": [1, 1]},
    "weights": ONE,
    "carrier_hz": 1e10,
    "frequency_increment_hz": 1e6,
}


def assert_invariant(monitor):
    assert monitor.exposures(25), "no emitter ever met a design, so nothing was shown"
    assert monitor.violations(depth_db=25, reaction_s=0.4, lease_s=0.5) == []


def meets_an_emitter(bench):
    mute = bench.monitor.wait("design", muted_for("is occupied"), time.monotonic())
    bench.monitor.wait("design", is_finished, mute.born)


def replaced(bench, service, pid):
    return bench.status(service, lambda body: body["state"] == "ok" and body["pid"] != pid)


@pytest.mark.parametrize(
    ("withdrawn", "by", "violations"),
    [(3, "x", [2]), (1.75, "x", [0.75]), (1.75, "restarted", []), (3, "restarted", [2])],
)
def test_the_monitor_allows_a_lease_only_when_the_service_is_gone(withdrawn, by, violations):
    monitor = Monitor([])
    monitor.close()
    for topic, at, body in (
        ("design", 0, {"id": "a", "pulse": FLAT_PULSE}),
        ("occupancy", 1, {"bands": [band(0.2, 0.3)], "observed": [band(0, 6)], "outage": None}),
        ("lease", withdrawn - 0.4, {"design_id": "a", "valid_for_s": 0.5}),
    ):
        monitor.heard.append(Heard(topic, "x", at, at, at, body))
    monitor.heard.append(Heard("design", by, *[withdrawn] * 3, {"id": "b", "pulse": None}))
    assert [found.seconds for found in monitor.violations(25, 0.4, 0.5)] == violations


def test_the_node_recovers_when_each_process_is_killed_or_frozen(bench):
    bench.configure(**RESTLESS)
    bench.run()
    bench.working()
    meets_an_emitter(bench)
    for number, service in itertools.product((signal.SIGKILL, signal.SIGSTOP), CORE):
        pid = bench.status(service)["pid"]
        struck = time.monotonic()
        os.kill(pid, number)
        if (number, service) == (signal.SIGSTOP, "sensing"):
            bench.monitor.wait("design", muted_for("sensing"), struck)
            assert fdanode("status", bench.config).returncode == 1
        replaced(bench, service, pid)
        bench.working()
    (solver,) = psutil.Process(bench.status("design")["pid"]).children()
    solver.kill()
    bench.counted("design", "solver_restarts")
    meets_an_emitter(bench)
    assert_invariant(bench.monitor)


@pytest.mark.parametrize("order", list(itertools.permutations(CORE)), ids="-".join)
def test_services_start_in_any_order(bench, order):
    bench.configure(scene={"emitters": [{"frequency_hz": HOPPER["frequency_hz"]}]})
    for service in order:
        bench.serve(service)
        bench.status(service, lambda body: True)
    name = bench.working().body["design_id"]
    design = bench.monitor.wait("design", lambda body: body["id"] == name).body
    assert not breaks(design["pulse"], band(1.3, 1.5), 25)


def test_a_stalled_subscriber_and_a_step_of_the_wall_clock_change_nothing(bench):
    library, source = bench.folder / "clock.so", Path(__file__).with_name("stepped_clock.c")
    subprocess.run(
        [require_program("gcc", "gcc"), "-shared", "-fPIC", "-o", library, source], check=True
    )
    env = {"LD_PRELOAD": str(library)}
    bench.configure(**RESTLESS)
    for service in CORE:
        bench.serve(service, env=env)
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.linger = 1, 0
        stalled.subscribe("")
        for service in CORE:
            stalled.connect(bench.address(service))
        began = bench.working().born
        for hours in (-5, 48):
            (bench.folder / "shift").write_text(str(3600 * hours))
            with context.socket(zmq.SUB) as listener:
                listener.subscribe("lease")
                listener.connect(bench.address("design"))
                while True:
                    sent = msgpack.unpackb(listener.recv_multipart()[1])["unix_time_s"]
                    if abs(sent - time.time() - hours * 3600) < 60:
                        break
            meets_an_emitter(bench)
            bench.working()
    mutes = [one.body for one in bench.monitor.on("design") if one.born > began]
    assert not any(map(muted_for("sensing"), mutes))
    assert_invariant(bench.monitor)


def test_the_design_service_outlives_bad_messages_and_a_solver_that_raises(bench):
    (bench.folder / "sitecustomize.py").write_text(
        "import pathlib, sys\n"
        "if any(word.endswith('.solver_worker') for word in sys.orig_argv):\n"
        "    import fdanode.design.ladder as ladder\n"
        "    real = ladder.solve_with_ladder\n"
        "    def solve(*arguments, **keywords):\n"
        "        if pathlib.Path('broken').exists():\n"
        "            raise ZeroDivisionError('on purpose')\n"
        "        return real(*arguments, **keywords)\n"
        "    ladder.solve_with_ladder = solve\n"
    )
    bench.configure(planner={"stale_s": 600, "ladder": []})
    # Its clocks are years off, as another host's may be.
    peer = bench.pose_as_sensing(clock_offset=-1e8)
    monitor = bench.monitor
    service = bench.serve("design", env={"PYTHONPATH": str(bench.folder)})
    monitor.wait("design", muted_for("no word from the sensing service"))
    peer.subscribed("occupancy")
    peer.sweep(band(1, 1.2), held=[band(4, 4.2)])
    pulse = monitor.wait("design", is_finished).body["pulse"]
    assert not breaks(pulse, band(1, 1.2), 25) and not breaks(pulse, band(4, 4.2), 25)

    peer.socket.send_multipart([b"occupancy", b"\xc1"])
    peer.socket.send_multipart([b"occupancy"])
    peer.send("occupancy", {"bands": 7})
    peer.sweep(band(2, float("nan")))
    bench.counted("design", "malformed", 4)
    peer.socket.send_multipart([b"occupancy", bytes(64_000_001)])
    bench.counted("design", "disconnections")
    peer.subscribed("occupancy")

    (bench.folder / "broken").touch()
    peer.sweep(band(2.2, 2.6))
    failure = monitor.wait("design", muted_for("the solver failed: ZeroDivisionError"))
    (bench.folder / "broken").unlink()
    pulse = monitor.wait("design", is_finished, failure.born).body["pulse"]
    assert not breaks(pulse, band(2.2, 2.6), 25)

    # While it is frozen, a backlog builds. It heeds every sweep, but solves once.
    solves = bench.status("design")["counters"]["solves"]
    service.send_signal(signal.SIGSTOP)
    for index in range(20):
        peer.sweep(band(5, 5.1 + index / 100))
    service.send_signal(signal.SIGCONT)
    design = monitor.wait(
        "design",
        lambda body: is_finished(body) and not breaks(body["pulse"], band(5, 5.29), 25),
        failure.born,
    )
    assert bench.status("design")["counters"]["solves"] <= solves + 5

    peer.sweep(band(0, 6))
    monitor.wait("design", muted_for("no feasible design"), design.born)
    assert service.poll() is None


def test_a_slow_solver_delays_no_mute(bench):
    array = {"transmitters": 3, "receivers": 2}
    bench.configure(
        array=array, waveform={"samples": 12}, design={"solver": "sdr"}, planner={"stale_s": 600}
    )
    peer = bench.pose_as_sensing()
    service = bench.serve("design")
    peer.subscribed("occupancy")
    peer.sweep()
    first = bench.monitor.wait("design", lambda body: body["pulse"])
    (solver,) = descendants(service)
    solver.suspend()
    peer.sweep(band(1.3, 1.6))
    mute = bench.monitor.wait("design", muted_for("is occupied"), first.born)
    bench.counted("design", "solves", 2)
    solver.resume()
    pulse = bench.monitor.wait("design", lambda body: body["pulse"], mute.born).body["pulse"]
    assert not breaks(pulse, band(1.3, 1.6), 25)


def test_the_node_mutes_while_its_dongle_is_unplugged(bench):
    air = build_standin(bench.folder)
    (air / "tones").write_text("252.5e6 3")
    # The wheel's own librtlsdr would win over the stand-in.
    (air / "pyrtlsdrlib.py").write_text("raise ImportError")
    bench.configure(sensing={"source": "rtlsdr", "device": {"converter_offset_hz": 9.75e9}})
    bench.serve("design")
    bench.serve(
        "sensing", env=dict.fromkeys(("STANDIN", "LD_LIBRARY_PATH", "PYTHONPATH"), str(air))
    )
    design = bench.monitor.wait("design", is_finished)
    assert not breaks(design.body["pulse"], band(2.499, 2.501), 25)
    (air / "unplugged").touch()
    mute = bench.monitor.wait("design", muted_for("dongle"), design.born)
    bench.status("sensing", lambda body: body["state"] == "degraded")
    (air / "unplugged").unlink()
    bench.monitor.wait("design", is_finished, mute.born)


def test_a_lost_publisher_s_last_lease_comes_no_later_than_the_news_of_its_loss(folder):
    """A lease that came after it would open a gate that the loss had shut."""
    peer = Peer(f"ipc://{folder}/design.sock")
    with ExitStack() as stack:
        stack.callback(peer.close)
        subscriber = Subscriber(stack, BusSettings(directory=str(folder)), {"design": ["lease"]})
        peer.subscribed("lease")
        (link,) = subscriber._links
        monitor = link._monitor
        monitor.recv_multipart()

        def die_just_now(timeout):
            link._monitor = monitor
            peer.send("lease", {"design_id": "a", "valid_for_s": 0.5})
            assert link.socket.poll(120_000)
            peer.close()
            return monitor.poll(120_000)

        link._monitor = SimpleNamespace(poll=die_just_now)
        assert len(subscriber.receive()) == 1 and subscriber.counters["disconnections"] == 1


@pytest.mark.parametrize(("designed", "early"), [(1.5, ["a"]), (1.7, [])])
def test_the_monitor_knows_a_release_before_the_hold_is_over(designed, early):
    monitor = Monitor([])
    monitor.close()
    monitor.heard.append(Heard("occupancy", "x", 1, 1, 1, {"bands": [band(0.2, 0.3)]}))
    monitor.heard.append(Heard("design", "x", *[designed] * 3, {"id": "a", "pulse": FLAT_PULSE}))
    assert monitor.early_releases(25, reaction_s=0.1, hold_s=0.6) == early
