"""The radio service as a process, on the test radio, with a design service made by hand."""

import csv
import json
import re
import signal
import time

import numpy as np
import pytest
from fdanode.services.bus.switch import mute, resume
from fdanode.services.radio.doctor import examine_radio
from fdanode.services.terminal.doctor import examine
from fdanode.services.terminal.status import look_at

from fdanode import FdanodeError, Scenario, solve
from fdanode.config.load import load_config
from fdanode.formats.calibration_file import save_calibration
from fdanode.formats.history import moment_at
from fdanode.processing.calibration.chains import Calibration
from scripts.checks.bus_monitor import Monitor
from scripts.checks.radio_driver import band_share
from scripts.checks.radio_rig import example
from tests.services.support import Peer
from tests.soapy.support import plug_in
from tests.support import FDANODE, fdanode

QUEUE_S, LEASE_S = 0.1, 0.5
CHIRP = np.exp(1j * np.pi * 0.9 * np.arange(40) ** 2 / 40) / np.sqrt(80)


def packed(values):
    return {"dtype": "<c16", "shape": values.shape, "data": values.astype("<c16").tobytes()}


PULSE = {
    "waveforms": packed(np.array([CHIRP, CHIRP])),
    "weights": packed(np.ones(2)),
    "carrier_hz": 2449e6,
    "frequency_increment_hz": 1e6,
}


class Node:
    def __init__(self, bench, air):
        self.bench, self.air = bench, air
        bench.monitor.close()
        bench.monitor = Monitor([bench.address("radio")], ("status", "snapshots"))
        self.design = bench.closing(Peer(bench.address("design")))
        self.lease_end, self.rows, self.also = 0, [], []

    def configure(self, processing=None, **radio):
        processing = {"samples": 64, **(processing or {})}
        radio = {"queue_s": QUEUE_S, **radio}
        tables = example(self.air, radio=radio, processing=processing)
        self.bench.configure(**tables, protected_bands=self.rows)

    def start(self, **radio):
        self.configure(**radio)
        self.process = self.bench.serve("radio")
        self.design.subscribed("design")
        self.design.subscribed("lease")
        self.announce("a")

    def announce(self, name, **more):
        self.name = name
        self.design.send("design", {"id": name, "reason": "test", "pulse": PULSE, **more})

    def renew(self, sensing="live"):
        self.lease_end = time.monotonic() + LEASE_S
        body = {"design_id": self.name, "valid_for_s": LEASE_S, "sensing": sensing}
        self.design.send(
            "lease", {**body, "also_protected": self.also}, clock_s=self.lease_end - LEASE_S
        )

    def until(self, accept, sensing="live"):
        """Renew the lease at each heartbeat, until one is accepted."""
        while True:
            self.renew(sensing)
            if accept(status := self.bench.status("radio", lambda body: True)):
                return status

    def says(self, words, sensing="live"):
        return self.until(lambda status: words in status["detail"], sensing)

    def counts(self, name, more, sensing="live"):
        least = self.until(lambda _: True, sensing)["counters"].get(name, 0) + more
        return self.until(lambda status: status["counters"].get(name, 0) >= least, sensing)

    def reload(self, **settings):
        reloads = self.until(lambda _: True)["counters"].get("reloads", 0)
        self.configure(**settings)
        self.process.send_signal(signal.SIGHUP)
        self.until(lambda status: status["counters"].get("reloads", 0) > reloads)


@pytest.fixture
def node(bench, monkeypatch):
    return Node(bench, plug_in(bench.folder, monkeypatch))


def test_it_sends_only_when_told_to_and_with_live_sensing_or_a_shield(node):
    node.start(transmit=False)
    assert node.says("listening only")["air"]["state"] == "listening"
    node.counts("muted_pulses", 200)
    assert not node.air.writes()
    node.announce("b", pulse=None)
    node.reload(transmit=True)
    node.says("muted: test", "replay")
    node.announce("c")
    for sensing in ("simulation", "replay", "unknown"):
        assert node.says("radio.shielded = true", sensing)["state"] == "degraded"
        node.counts("muted_pulses", 200, sensing)
    assert not node.air.writes()
    node.configure(shielded=True)
    node.process.send_signal(signal.SIGHUP)
    node.counts("sent_pulses", 50, "simulation")
    assert node.air.writes()


def is_quiet(node):
    """Check that nothing was on air or queued when this was called, or has been written since."""
    now = time.monotonic()
    node.counts("muted_pulses", 300)
    return max(write.end_s for write in node.air.writes()) < now


def air_is(node, state):
    return node.until(lambda status: status["air"]["state"] == state)


def test_any_refused_reload_silences_it_until_a_good_one(node):
    others = node.bench.closing(Peer(node.bench.address("processing")))
    node.start()
    for mistake in ({"transmit": False, "levl_db": 0}, {"sample_rate_hz": 1e3}):
        air_is(node, "transmitting")
        node.configure(**mistake)
        node.process.send_signal(signal.SIGHUP)
        status = air_is(node, "muted")
        assert status["state"] == "degraded" and "good reload" in status["air"]["reason"]
        assert is_quiet(node)
        node.reload()
    air_is(node, "transmitting")
    others.subscribed("status")
    beat = {"service": "processing", "pid": 1, "state": "ok", "detail": ""}
    others.send("status", {**beat, "reload": {"refusal": "no such file"}})
    assert "no such file (processing)" in air_is(node, "muted")["detail"] and is_quiet(node)
    others.send("status", beat)
    assert air_is(node, "transmitting")["counters"]["tunings"] == 1


def notched(depth_db):
    """Return the fields of a design that keeps one band that far down."""
    band = {"low_hz": 2449.3e6, "high_hz": 2449.6e6, "max_energy": 0.15 * 10 ** (-depth_db / 10)}
    array = {"transmitters": 2, "receivers": 2, "carrier_hz": 2449e6}
    scenario = Scenario(array=array, protected_bands=[band], design={"sidelobe_budget_db": 0})
    design = solve(scenario).design
    pulse = PULSE | {"waveforms": packed(design.waveforms), "weights": packed(design.weights)}
    return band, {"pulse": pulse, "protected": [{**band, "cause": "occupied"}]}


def last_excess_db(node, band):
    write = max(node.air.writes()[-3:], key=lambda write: np.abs(write.samples).sum())
    rounded = np.round(write.samples * 2048)
    share = band_share(rounded, write.rate_hz, write.centre_hz, band["low_hz"], band["high_hz"])
    return 10 * np.log10(share / band["max_energy"])


def test_it_holds_a_design_to_its_own_bands_and_to_its_converter(node):
    band, design = notched(40)
    node.rows = [band]
    node.start(level_db=-55)
    assert "this host's [[protected_bands]]" in node.says("refusing to send a")["detail"]
    node.announce("b", **design)
    enough = re.search(
        r"12-bit.*level_db = (-\d+) would", node.says("refusing to send b")["detail"]
    )
    assert not node.air.writes()
    node.reload(level_db=int(enough[1]))
    node.counts("sent_pulses", 50)
    assert last_excess_db(node, band) < 0.5

    # The lease alone can tell of a band, if the design already spares it.
    node.rows = []
    node.announce("c", pulse=design["pulse"])
    node.reload(level_db=-55)
    node.says("sending c")
    node.also = design["protected"]
    node.says("refusing to send c")
    air_is(node, "muted")
    assert is_quiet(node)
    node.also = []
    node.says("sending c")


def test_an_unshielded_radio_with_no_measured_floor_is_degraded(node):
    sensing = node.bench.closing(Peer(node.bench.address("sensing")))
    node.start()
    sensing.subscribed("occupancy")
    assert node.says("no measured floor")["state"] == "degraded"
    sensing.sweep(floor="measured")
    node.until(lambda status: "floor" not in status["detail"])
    [finding] = (f for f in examine(load_config(node.bench.config)) if f.subject == "noise floor")
    assert not finding.ok and "--save-floor" in finding.cure


def test_the_switch_and_the_log_agree_with_what_the_device_was_given(node):
    bench, recording = node.bench, node.bench.folder / "recording"
    node.start()
    recorder = bench.spawn([*FDANODE, "record", bench.config, "--out", recording])
    config = load_config(bench.config)
    node.until(lambda _: any(recording.glob("*.mcap")))
    node.announce("b", **notched(25)[1])
    node.says("sending b"), node.counts("sent_pulses", 200)
    # No design service answers, and its last lease outlasts the test.
    node.design.send("lease", {"design_id": "b", "valid_for_s": 60, "sensing": "live"})
    assert "did not answer" in mute(config, "Ada")[0]
    assert is_quiet(node)
    status = json.loads(fdanode("status", bench.config, "--json").stdout)
    assert (status["air"], status["transmitting"], status["mute"]["by"]) == ("muted", False, "Ada")
    resume(config)
    assert air_is(node, "transmitting")["counters"]["tunings"] == 1

    node.process.send_signal(signal.SIGSTOP)
    with pytest.raises(FdanodeError, match="NOT CONFIRMED: no radio service answers"):
        mute(config, "Ada")
    assert look_at(config).air(time.monotonic()).state == "unknown"
    node.process.send_signal(signal.SIGCONT)
    node.says("muted by Ada at")
    assert is_quiet(node)
    node.process.terminate(), node.process.wait()
    node.process = bench.serve("radio")
    node.design.subscribed("lease"), node.announce("c")
    node.says("MS/s, muted by Ada at")
    assert is_quiet(node)
    recorder.terminate(), recorder.wait()

    table = bench.folder / "sent.csv"
    listed = fdanode("inspect", recording, "--csv", table, "--json")
    stretches = [json.loads(line) for line in listed.stdout.splitlines()]
    assert "no word from the radio" in listed.stderr
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["start"] for row in rows] == [each["start"] for each in stretches]
    assert rows[-1]["protected"].startswith("2449300000 2449600000 0.0004743 occupied")
    assert all(each["ended"] and each["simulated"] for each in stretches), listed.stdout
    offset_s = time.time() - time.monotonic()
    logged = np.array([(each["start_s"], each["end_s"]) for each in stretches]) - offset_s
    sent = np.array([(w.start_s, w.end_s) for w in node.air.writes() if w.samples.any()])
    sent = sent[sent[:, 0] > logged[0, 0]]
    inside = (logged[:, :1] - 0.002 < sent[:, 0]) & (sent[:, 1] < logged[:, 1:] + 0.002)
    assert inside.any(axis=0).all()
    assert all(np.abs(sent[:, 1] - end_s).min() < 0.02 for end_s in logged[:, 1])
    last = stretches[-1]
    assert moment_at(recording, last["end_s"] - 0.001).air.design_id == "b"
    assert moment_at(recording, last["end_s"] + 0.001).air.state != "transmitting"


def test_the_air_goes_quiet_by_itself(node):
    node.start()
    node.counts("sent_pulses", 50)
    node.bench.status("radio", lambda body: "lease has run out" in body["detail"])
    assert max(write.end_s for write in node.air.writes()) < node.lease_end

    node.counts("sent_pulses", 50)
    node.process.send_signal(signal.SIGSTOP)
    # These wait unread, and are old by the time that the radio wakes.
    node.announce("b")
    node.renew()
    time.sleep(LEASE_S)
    node.process.send_signal(signal.SIGCONT)
    node.bench.status("radio", lambda body: "lease has run out" in body["detail"])
    assert max(write.end_s for write in node.air.writes()) < node.lease_end

    node.counts("sent_pulses", 50)
    band = {"low_hz": 2449.2e6, "high_hz": 2449.4e6, "max_energy": 1e-6, "cause": "occupied"}
    node.announce("c", protected=[band])
    assert node.says("refusing to send c")["state"] == "degraded"
    refused = time.monotonic()
    node.counts("muted_pulses", 300)
    writes = node.air.writes()
    assert max(write.end_s for write in writes) < refused + 2 * QUEUE_S
    assert max(write.end_s - write.written_s for write in writes) <= QUEUE_S


def test_a_calibration_outlasts_a_reload_but_not_a_reopening(node):
    node.start()
    node.says("sending a")
    path, ones = node.bench.folder / "calibration.json", np.ones(2)
    calibration = Calibration(ones + 0j, ones + 0j, 0 * ones, 0 * ones, unix_time_s=time.time())
    save_calibration(path, calibration, load_config(node.bench.config).array)
    node.reload(processing={"calibration_path": str(path)})
    assert "suspect" not in node.says("sending a")["detail"]
    node.air.set(unplugged=1)
    assert node.says("the radio is lost")["state"] == "degraded"
    node.air.set(unplugged=0)
    status = node.says("calibration is suspect")
    assert (status["state"], status["counters"]["reopenings"]) == ("degraded", 1)
    block = node.bench.monitor.wait("snapshots", after=time.monotonic()).body
    assert "calibration is suspect" in block["warnings"][0]


def test_a_radio_that_cannot_serve_ends_the_service_with_the_cure(node):
    node.air.set(receivers=1)
    node.configure()
    done = fdanode("serve", "radio", node.bench.config)
    assert done.returncode == 2
    assert "Set array.receivers = 1" in " ".join(done.stderr.split())


def test_the_doctor_opens_the_radio_and_sends_nothing(node):
    node.configure()
    config = load_config(node.bench.config)
    assert all(finding.ok for finding in examine_radio(config))
    assert not node.air.writes()
    node.air.set(unplugged=1)
    simulated = config.replace(sensing={"source": "simulation"})
    lost, refused = (finding for finding in examine_radio(simulated) if not finding.ok)
    assert "Plug the radio in" in lost.cure
    assert "radio.shielded" in refused.cure
