"""Recording a live node, and reading it back."""

import json
import resource
import signal
import subprocess
import time
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

from fdanode import load_design
from fdanode.formats.history import contents_of
from fdanode.formats.recording import recorded_blocks
from scripts.checks.bus_monitor import radiated
from tests.services.support import CARRIER, is_finished, muted_for
from tests.support import FDANODE, fdanode, json_lines


def test_a_killed_recording_opens_replays_and_explains_itself(bench):
    out = bench.folder / "recordings"
    # A band that soon came back would be spared in advance, and would bring no more mutes.
    first, *hops = (CARRIER + 0.25e6 + 0.29e6 * (7 * hop % 20) for hop in range(20))
    bench.configure(
        scene={"emitters": [{"frequency_hz": first, "hops_hz": hops}]},
        planner={"hold_s": 0.3},
        target={"angle_deg": -20, "snr_db": 10},
        processing={"pulses": 16},
        record={"directory": str(out), "snapshots": True, "file_mb": 5},
    )
    for service in ("sensing", "design", "processing"):
        bench.serve(service)
    bench.working()
    recorder, monitor = bench.serve("record"), bench.monitor
    bench.counted("record", "messages", 20)
    mute = monitor.wait("design", muted_for("is occupied"), bench.working().born)
    design = monitor.wait("design", is_finished, mute.born)
    last = monitor.wait("lease", after=design.born + 2.5)
    recorder.kill()
    recorder.wait()

    to_unix = time.time() - time.monotonic()
    contents = contents_of(out)
    assert contents.files > 1 and contents.end_s > last.born + to_unix - 1

    # The middle of the longest spell on air, so that the recorder's own delay does not matter.
    spells = [
        (following.born - one.born, one.born)
        for one, following in pairwise(monitor.on("design"))
        if one.body["pulse"] and contents.start_s < one.born + to_unix
        if following.born + to_unix < contents.end_s
    ]
    seconds, began = max(spells)
    at = datetime.fromtimestamp(began + seconds / 2 + to_unix, UTC).isoformat()
    saved = bench.folder / "then.npz"
    (moment,) = json_lines(fdanode("inspect", out, "--at", at, "--out", saved, "--json"))
    assert moment["transmitting"] and moment["bands"]
    aired = {one.body["id"]: one.body for one in monitor.on("design")}
    assert moment["reason"] == aired[moment["design_id"]]["reason"]
    assert np.array_equal(
        load_design(saved).radiated, radiated(aired[moment["design_id"]]["pulse"])
    )
    assert fdanode("inspect", out, "--at", "2001-01-01T00:00:00").returncode == 2

    blocks = list(recorded_blocks(out))
    assert len({block.design_id for block in blocks}) > 1
    for block in blocks:
        assert np.array_equal(block.designs[0].radiated, radiated(aired[block.design_id]["pulse"]))
    processed = json_lines(fdanode("process", out, "--tracks", "--json"))
    assert processed[-1]["tracks"][0]["range_m"] == pytest.approx(15e3, abs=25)
    assert contents.messages["tracks"] > 0
    assert len(processed) == len(blocks)
    assert all(
        line["detections"][0]["range_m"] == pytest.approx(15e3, abs=25) for line in processed
    )

    env = {"XDG_RUNTIME_DIR": str(bench.folder)}
    again = bench.spawn(
        [*FDANODE, "run", "--log", out, "--speed", "3", "--json"], env, stdout=subprocess.PIPE
    )
    summary = json.loads(again.communicate()[0])
    assert summary["sweeps"] == contents.messages["sweep"]
    assert summary["low_hz"] == CARRIER and summary["designs"] > 1


def test_a_full_disk_is_reported_and_outlasted(bench):
    out = bench.folder / "recordings"
    bench.configure(record={"directory": str(out)})
    bench.serve("sensing")
    recorder = bench.serve("record", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    bench.counted("record", "messages", 20)
    unlimited = resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    status = bench.counted("record", "write_errors", 2)
    assert status["state"] == "degraded" and "cannot write" in status["detail"]
    assert len(list(out.iterdir())) <= 2
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, unlimited)
    assert bench.status("record")["counters"]["unwritten"] > 0
    recorder.send_signal(signal.SIGTERM)
    assert recorder.wait() == 0
    assert contents_of(out).messages["occupancy"] > 0


def test_asking_for_snapshots_that_never_come_is_a_failure(bench):
    bench.configure()
    bench.serve("sensing")
    bench.counted("sensing", "sweeps", 1)
    out = bench.folder / "recordings"
    command = [*FDANODE, "record", bench.config, "--out", out, "--snapshots", "--duration", "1.5"]
    recorder = bench.spawn(command, stderr=subprocess.PIPE)
    assert b"No snapshots were recorded" in recorder.communicate()[1] and recorder.returncode == 1
