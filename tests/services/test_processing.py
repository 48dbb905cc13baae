"""The processing service alone, between a design service and a radio that are played by hand."""

import signal

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.formats.calibration_file import save_calibration
from fdanode.model.pulse import Design, reference_design
from fdanode.processing.calibration.chains import Calibration
from fdanode.simulation.snapshots import SnapshotSimulator
from scripts.checks.bus_monitor import Monitor
from tests.services.support import CARRIER, Peer

TARGET = {"range_m": 9000, "velocity_mps": -11, "snr_db": 10}
CONFIG = Config(scene={"targets": [TARGET]}, processing={"pulses": 32, "samples": 128})
UP = reference_design(CONFIG)
DESIGNS = {"up": UP, "down": Design(UP.waveforms[:, ::-1].conj(), UP.weights)}


def packed(array):
    return {"dtype": array.dtype.str, "shape": array.shape, "data": array.tobytes()}


def test_a_radios_blocks_span_designs_and_give_tracks(bench):
    path, gains = bench.folder / "cal.json", np.ones(10, complex)

    def calibrate():
        chains = Calibration(gains[:6], gains[6:], np.zeros(6), np.zeros(4))
        save_calibration(path, chains, CONFIG.array)

    calibrate()
    bench.configure(
        processing={"source": "radio", "replica": "designed", "calibration_path": str(path)},
        radio={"device": "driver=played_by_hand"},
    )
    planner, radio = (bench.closing(Peer(bench.address(name))) for name in ("design", "radio"))
    topics = ("detections", "tracks", "snapshots")
    monitor = bench.closing(Monitor([bench.address("processing")], topics))
    service, simulator = bench.serve("processing"), SnapshotSimulator(CONFIG)
    radio.subscribed("snapshots")
    for _ in ("the bench's monitor", "the service"):
        planner.subscribed("design")
    for name, design in DESIGNS.items():
        pulse = {"waveforms": packed(design.waveforms), "weights": packed(design.weights)}
        pulse |= {"carrier_hz": CARRIER, "frequency_increment_hz": 1e6}
        planner.send("design", {"id": name, "reason": "", "pulse": pulse})
    planner.send("design", {"id": "mute", "reason": "both designs have been withdrawn"})
    bench.status("processing", lambda body: "withdrawn" in body["detail"])

    def answer(time_s, index, ids=tuple(DESIGNS), **more):
        block = simulator.mixed_block(tuple(DESIGNS.values()), ids, np.array(index), time_s)
        samples = block.samples * np.outer(gains[6:], gains[:6])[..., None]
        body = {"design_id": "", "design_ids": ids, "design_index": index, "time_s": time_s}
        radio.send("snapshots", {**body, "samples": packed(samples), **more})
        return [monitor.wait(each, lambda body: body["time_s"] == time_s).body for each in topics]

    mixed = [0] * 14 + [-1, -1, -2] + [1] * 15
    for time_s in (0.0, 0.1, 0.2):
        report, tracks, passed_on = answer(time_s, mixed)
        assert [each["range_m"] for each in report["detections"]] == [pytest.approx(9000, abs=8)]
    assert (report["design_id"], passed_on["design_index"]) == ("down", mixed)
    assert report["left_out_share"] == 0 and report["sensitivity_loss_db"] < 1
    assert {each["origin"] for each in answer(0.25, mixed, origin="simulation")} == {"simulation"}
    assert {each["origin"] for each in (report, tracks, passed_on)} == {"live"}
    assert [(each["id"], round(each["velocity_mps"])) for each in tracks["tracks"]] == [(1, -11)]

    for block in range(3, 10):
        report, tracks, _ = answer(block / 10, [-1] * 32, warnings=["the radio is warm"])
    assert (report["detections"], report["warnings"]) == ([], ["the radio is warm"])
    assert [(each["id"], each["coasted"]) for each in tracks["tracks"]] == [(1, 7)]

    report, _, passed_on = answer(1.0, [0] * 24 + [1] * 8, ("up", "unheard-of"))
    assert len(report["detections"]) == 1 and passed_on["design_index"] == [0] * 24 + [-2] * 8
    assert bench.counted("processing", "partial_blocks")["counters"].get("refused_blocks", 0) == 0

    gains = np.exp(2j * np.pi * np.random.default_rng(0).random(10))
    calibrate()
    service.send_signal(signal.SIGHUP)
    bench.counted("processing", "reloads")
    for time_s in (1.1, 1.2, 1.3):
        report, tracks, _ = answer(time_s, [0] * 32)
    assert [each["sinr_db"] for each in report["detections"]] == [pytest.approx(29.3, abs=1.5)]
    assert [each["id"] for each in tracks["tracks"]] == [2]
