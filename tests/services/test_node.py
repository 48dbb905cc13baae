"""`fdanode run`, end to end on real processes."""

import json
import os
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
from fdanode.services.terminal.status import look_at

from fdanode import load_config
from scripts.checks.bus_monitor import Monitor, radiated
from tests.logs import rtl_power_log
from tests.services.support import CARRIER, all_gone, descendants, is_finished, muted_for
from tests.support import FDANODE, fdanode, json_lines


def depth_db(pulse, low_hz, high_hz):
    """Return how far a plain FFT finds a band below an even spectrum."""
    density = (np.abs(np.fft.fft(radiated(pulse), 4096)) ** 2).ravel()
    frequencies = pulse["carrier_hz"] + np.arange(density.size) / 4096 * 1e6
    inside = (frequencies >= low_hz) & (frequencies <= high_hz)
    return 10 * np.log10(density.mean() / (density[inside].mean() + 1e-30))


def test_an_emitter_is_notched_and_the_target_is_found_then_all_is_cleaned_up(bench):
    emitter = {"frequency_hz": CARRIER + 2.4e6, "bandwidth_hz": 3e5, "start_s": 1}
    target = {"range_m": 12_340, "velocity_mps": 8, "snr_db": 3}
    scene = {"leakage_db": 20, "targets": [target]}
    bench.configure(scene=scene)
    node = bench.run("--json", stdout=subprocess.PIPE)
    monitor, edges = bench.monitor, (CARRIER + 2.25e6, CARRIER + 2.55e6)
    bench.working()
    assert depth_db(monitor.wait("design", is_finished).body["pulse"], *edges) < 3

    bench.config.write_text("[planner]\nhold = 3")
    node.send_signal(signal.SIGHUP)
    bench.working(), bench.working()
    bench.configure(scene={**scene, "emitters": [emitter]})
    node.send_signal(signal.SIGHUP)
    sweep = monitor.wait("occupancy", lambda body: body["bands"])
    monitor.wait("design", muted_for("is occupied"), sweep.born)
    design = monitor.wait("design", is_finished, sweep.born).body
    assert depth_db(design["pulse"], *edges) >= 25
    block = monitor.wait("detections", lambda body: body["design_id"] == design["id"]).body
    (found,) = block["detections"]
    assert found["design_id"] == design["id"]
    assert found["range_m"] == pytest.approx(12_340 + 8 * block["time_s"], abs=25)
    assert found["velocity_mps"] == pytest.approx(8, abs=1)

    # Steady from here on: neither noise, nor its own pulses, nor feedback moves the design.
    bench.counted("processing", "blocks", bench.status("processing")["counters"]["blocks"] + 25)
    assert monitor.on("design")[-1].body["id"] == design["id"]

    (status,) = json_lines(fdanode("status", bench.config, "--json"))
    assert status["healthy"] and status["design_id"] == design["id"]
    assert (status["air"], status["simulated_echoes"]) == ("no_radio", True)
    assert status["services"]["sensing"]["stream_age_s"]["occupancy"] >= 0

    family = descendants(node)
    node.send_signal(signal.SIGINT)
    summary = json.loads(node.communicate()[0])
    assert node.returncode == 0
    assert len(set(summary["pids"].values())) == 3
    assert set(summary["pids"].values()) < {process.pid for process in family}
    assert min(summary[name] for name in ("sweeps", "designs", "blocks", "detections")) > 0
    assert summary["restarts"] == 0
    assert all_gone(family)
    assert list(bench.bus.iterdir()) == []
    monitor.wait("design", muted_for("has stopped"))
    assert "Did you mean hold_s?" in bench.log()
    assert "Traceback" not in bench.log()


def test_a_reload_that_one_service_refuses_is_kept_by_none(bench):
    bench.configure(planner={"depth_db": 26})
    node, running = bench.run(), bench.bus / "running.toml"
    bench.status("sensing"), bench.status("design")
    before = running.read_text()
    # Only sensing reads the floor, and so only it can tell that the file is missing.
    bench.configure(planner={"depth_db": 31}, sensing={"detector": {"floor_path": "absent.json"}})
    node.send_signal(signal.SIGHUP)
    bench.status("design", lambda body: "absent.json" in (body["reload"]["refusal"] or ""))
    assert running.read_text() == before
    assert look_at(load_config(bench.config)).config.planner.depth_db == 26
    pid = bench.status("sensing")["pid"]
    os.kill(pid, signal.SIGKILL)
    assert bench.status("sensing", lambda body: body["pid"] != pid)["reload"]["refusal"]
    bench.configure(planner={"depth_db": 32})
    node.send_signal(signal.SIGHUP)
    while "depth_db = 32" not in running.read_text():
        bench.status("sensing", lambda body: not body["reload"]["refusal"])


def test_a_jammer_that_the_sensor_misses_is_avoided_through_feedback(bench):
    from fdanode import Design, Scenario, sinr_db
    from scripts.checks.bus_monitor import unpack_array

    jammer = {"frequency_hz": CARRIER + 3e6, "bandwidth_hz": 2e6, "angle_deg": 40, "inr_db": 30}
    bench.configure(scene={"emitters": [{**jammer, "audible": False}]})
    bench.run()

    def true_sinr_db(report):
        arrays = (unpack_array(report["pulse"][key]) for key in ("waveforms", "weights"))
        return sinr_db(Scenario(interferers=[jammer]), Design(*arrays))

    blind = bench.monitor.wait("design", is_finished).body
    learnt = bench.monitor.wait(
        "design", lambda body: is_finished(body) and "measured" in body["reason"]
    ).body
    # Two of six channels are lost until their energy moves to the others.
    lost = np.sum(np.abs(radiated(blind["pulse"])[2:4]) ** 2)
    assert lost > 0.3
    assert true_sinr_db(blind) == pytest.approx(10 * np.log10(4 * (1 - lost)), abs=0.1)
    assert true_sinr_db(learnt) > 5.9


def test_two_nodes_run_side_by_side_one_from_a_file_and_one_from_a_pipe(bench):
    log = bench.folder / "scan.csv"
    log.write_text(rtl_power_log([[(93.1e6, 93.4e6), (95.5e6, 95.8e6)]] * 12))
    env = {"XDG_RUNTIME_DIR": str(bench.folder)}
    monitor = bench.closing(Monitor.of(bench.folder / "fdanode-default"))
    command = [*FDANODE, "run", "--speed", "100", "--json", "--log"]
    piped = bench.spawn([*command, "-"], env, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    piped.stdin.write(log.read_bytes())
    piped.stdin.flush()
    monitor.wait("status")
    from_file = bench.spawn([*command, log], env, stdout=subprocess.PIPE)
    summaries = [json.loads(node.communicate()[0]) for node in (from_file, piped)]
    for summary in summaries:
        assert summary["sweeps"] == 12 and summary["detections"] > 0
        assert summary["low_hz"] < 93.1e6 and summary["high_hz"] > 95.8e6
    pulse = monitor.wait("design", is_finished).body["pulse"]
    assert depth_db(pulse, 93.15e6, 93.35e6) > 20
    assert "Placed the array on" in bench.log() and "--node default-2" in bench.log()
    assert len({line for line in bench.log().splitlines() if "Dashboard" in line}) == 2
    assert not list(bench.folder.glob("fdanode-*"))


def test_a_second_node_is_refused_and_children_die_with_their_supervisor(bench):
    node = bench.run()
    first = bench.status("design")
    for command in (["run"], ["serve", "design"]):
        done = fdanode(*command, bench.config)
        assert done.returncode == 1 and "already running" in done.stderr
    assert bench.status("design")["pid"] == first["pid"]
    family = descendants(node)
    os.kill(node.pid, signal.SIGKILL)
    killed = time.monotonic()
    assert all_gone(family) and not psutil.Process(node.pid).children()
    bench.monitor.wait("design", muted_for("has stopped"), killed)
    done = fdanode("status", bench.config)
    assert done.returncode == 1 and "No node answers" in done.stdout


def test_a_log_that_cannot_be_read_stops_the_node_with_status_2(bench):
    bench.configure(array={"carrier_hz": 9e7})
    done = fdanode("run", bench.config, "--log", bench.folder / "absent.csv")
    assert done.returncode == 2 and "absent.csv" in done.stderr
    assert list(bench.bus.iterdir()) == []
