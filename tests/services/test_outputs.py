"""What other programs take from a node, and give it: samples, metrics, and the examples."""

import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

import fdanode.examples
from tests.services.support import CARRIER, Peer, band, free_port, is_finished

EXAMPLES = Path(fdanode.examples.__file__).parent


def test_consumers_follow_the_design_and_fall_silent_when_its_service_freezes(bench):
    address, port = f"ipc://{bench.folder}/raw", free_port()
    bench.configure(
        planner={"stale_s": 600},
        output={"address": address, "sample_rate_hz": 8e6},
        metrics={"port": port},
    )
    peer = bench.pose_as_sensing()
    design = bench.serve("design")
    peer.subscribed("occupancy")
    bench.serve("output"), bench.serve("metrics")
    example = bench.spawn(
        [sys.executable, "-P", EXAMPLES / "subscriber.py", bench.address("design")],
        stdout=subprocess.PIPE,
        text=True,
    )
    bench.status("metrics"), bench.status("output")
    peer.sweep(band(2.3, 2.6))
    report = bench.monitor.wait("design", is_finished).body
    assert f"TRANSMIT {report['id']}\n" in iter(example.stdout.readline, "")

    def metrics(wanted):
        while True:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page:
                families = text_string_to_metric_families(page.read().decode())
                found = {
                    (sample.name, *sorted(sample.labels.values())): sample.value
                    for family in families
                    for sample in family.samples
                }
            if wanted.items() <= found.items():
                return found

    found = metrics({("fdanode_muted",): 0, ("fdanode_solve_seconds_count",): 1})
    assert found["fdanode_sinr_db",] == report["sinr_db"]
    assert found["fdanode_reaction_seconds_sum", "finished"] == report["reaction_s"]
    assert found["fdanode_events_total", "design", "dropped"] == 0

    with zmq.Context() as context, context.socket(zmq.SUB) as source:
        source.rcvtimeo, source.rcvhwm = 60_000, 2
        source.subscribe("")
        source.connect(address)

        def frame():
            (data,) = source.recv_multipart()
            return np.frombuffer(data, np.complex64).reshape(-1, 2048, 6)

        while not (pulses := frame()).any():
            pass
        assert all(np.array_equal(pulse, pulses[0]) for pulse in pulses)
        power = (np.abs(np.fft.fft(pulses[0], 1 << 16, axis=0)) ** 2).sum(axis=1)
        offsets = np.fft.fftfreq(1 << 16, 1 / 8) + 3
        notch = power[(offsets > 2.3) & (offsets < 2.6)].sum() / power.sum()
        assert notch < 0.3 / 6 * 10**-2.5

        design.send_signal(signal.SIGSTOP)
        while frame().any():
            pass
    assert "MUTED: no lease\n" in iter(example.stdout.readline, "")
    metrics({("fdanode_muted",): 1})


def test_the_output_falls_silent_within_the_lease_when_the_design_service_dies(bench):
    address = f"ipc://{bench.folder}/raw"
    bench.configure(planner={"stale_s": 600, "lease_s": 60}, output={"address": address})
    peer = bench.pose_as_sensing()
    design = bench.serve("design")
    peer.subscribed("occupancy")
    bench.serve("output")
    peer.sweep(band(2.3, 2.6))
    name = bench.monitor.wait("design", is_finished).body["id"]
    lease = bench.monitor.wait("lease", lambda body: body["design_id"] == name)
    bench.status("output", lambda body: "each pulse" in body["detail"])
    design.kill()
    silent = bench.status("output", lambda body: "sending zeros" in body["detail"])
    assert silent["counters"]["disconnections"] == 1
    assert time.monotonic() < lease.born + lease.body["valid_for_s"]


def test_a_digitiser_feeds_processing_and_its_faults_are_reported(bench):
    address = f"tcp://127.0.0.1:{free_port()}"
    bench.configure(
        planner={"stale_s": 600},
        processing={"source": "zeromq"},
        bus={"digitiser": {"address": address}},
    )
    for service in ("sensing", "design", "processing"):
        bench.serve(service)
    example = bench.spawn(
        [sys.executable, "-P", EXAMPLES / "digitiser.py", bench.address("design"), address]
    )
    block = bench.working().body
    assert block["detections"][0]["range_m"] == pytest.approx(80 * 149.896, abs=12)
    example.kill()
    example.wait()

    peer = bench.closing(Peer(address))
    peer.subscribed("snapshots")

    def send(samples, design_id=block["design_id"]):
        array = {"dtype": "<c8", "shape": samples.shape, "data": samples.tobytes()}
        peer.send("snapshots", {"design_id": design_id, "time_s": 0.0, "samples": array})

    def complains(words):
        bench.status("processing", lambda body: words in body["detail"])

    noise = np.random.default_rng(0).standard_normal((64, 4, 6, 512), dtype=np.float32)
    noise = noise.view(np.complex64)
    send(noise, "unheard-of")
    complains("unknown design")
    send(noise[:, :3].copy())
    complains("but found (64, 3, 6, 256)")
    send(noise * np.array([1, 1, np.nan, 1], dtype=np.complex64)[:, None, None])
    bench.counted("processing", "faulty_blocks")
    before = bench.status("processing", lambda body: True)["counters"]
    peer.skip("snapshots")
    for _ in range(30):
        send(noise)

    def all_accounted(body):
        gained = {name: count - before.get(name, 0) for name, count in body["counters"].items()}
        return gained["blocks"] + gained.get("dropped_blocks", 0) == 31

    assert "drops whole blocks" in bench.status("processing", all_accounted)["detail"]


def test_a_recording_is_processed_whole_however_fast(bench):
    from fdanode import Config, save_design
    from fdanode.model.pulse import reference_design

    config = Config(array={"carrier_hz": CARRIER})
    save_design(bench.folder / "d.npz", reference_design(config), config.scenario)
    noise = np.random.default_rng(1).standard_normal((12, 16, 4, 6, 256), dtype=np.float32)
    np.save(bench.folder / "blocks.npy", noise.view(np.complex64))
    source = {"source": "recording", "path": "blocks.npy", "design_path": "d.npz"}
    bench.configure(processing={**source, "block_interval_s": 0})
    bench.serve("processing")
    status = bench.status("processing", lambda body: body["state"] == "finished")
    assert status["counters"]["blocks"] == 12
