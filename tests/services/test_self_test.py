"""`fdanode doctor --self-test`, on the test radio."""

import json
import threading
import time

import pytest
import tomli_w
from fdanode.services.bus.switch_file import Switch
from fdanode.services.radio import exercise
from fdanode.services.radio.self_test import measure_radio

from fdanode.config.schema import Config
from fdanode.protocol.messages import Mute
from scripts.checks.radio_driver import band_share
from scripts.checks.radio_rig import example
from tests.soapy.support import plug_in
from tests.support import fdanode

QUEUE_S = 0.2


@pytest.fixture
def air(folder, monkeypatch):
    monkeypatch.setattr(exercise, "_SENDING_S", 0.2)
    return plug_in(folder)


def tables(air, folder, **radio):
    radio = {"shielded": True, "queue_s": QUEUE_S, **radio}
    bus = {"directory": str(folder / "bus")}
    return example(air, radio=radio, bus=bus) | {"sensing": {"source": "simulation"}}


def findings(config):
    return {finding.subject: finding for finding in measure_radio(Config(**config))}


def test_the_command_measures_the_radio_keeps_standing_bands_and_writes_a_report(air, folder):
    air.set(profile="bladerf", delay=52)
    band = {"low_hz": 2450.4e6, "high_hz": 2450.6e6, "max_energy": 1e-4}
    path, report = folder / "node.toml", folder / "report.txt"
    path.write_text(tomli_w.dumps(tables(air, folder) | {"protected_bands": [band]}))
    done = fdanode("doctor", path, "--self-test", "--report", report, "--json")
    found = {one["subject"]: one for one in map(json.loads, done.stdout.splitlines())}
    assert all(found[subject]["ok"] for subject in ("cables", "own delay", "phase", "notch"))
    assert found["own delay"]["detail"].startswith("52.00 samples")
    assert "went out all the same. The node allows" in found["one sent late"]["detail"]
    assert all(one["detail"] in report.read_text() for one in found.values())
    for write in {write.digest: write for write in air.writes()}.values():
        assert band_share(write.samples, 4e6, write.centre_hz, 2450.4e6, 2450.6e6) < 1.2e-4


def test_each_fault_of_a_radio_is_named(air, folder):
    air.set(transmit_offset_hz=1.2, bits=4, late_bursts=3)
    found = findings(tables(air, folder))
    assert {subject for subject, one in found.items() if not one.ok} >= {
        "phase",
        "late bursts",
        "notch",
    }
    assert float(found["phase"].detail.split()[-2]) == pytest.approx(1.2, abs=0.05)
    assert "over its limit" in found["notch"].detail
    assert "went out" not in found["one sent late"].detail


@pytest.mark.parametrize(
    ("habits", "subject", "words"),
    [
        ({"leakage_db": -200}, "cables", "No pulse passes through TX 0, TX 1, RX 0, RX 1"),
        ({"sends_late": 1}, "one sent late", "went out all the same"),
    ],
)
def test_no_cable_or_a_radio_that_breaks_the_promise_fails(air, folder, habits, subject, words):
    air.set(**habits)
    finding = findings(tables(air, folder))[subject]
    assert not finding.ok and words in finding.detail


@pytest.mark.parametrize("radio", [{"shielded": False}, {"transmit": False}, {}], ids=str)
def test_it_does_not_touch_a_radio_that_may_not_send(air, folder, radio):
    config = tables(air, folder, **radio)
    if not radio:
        Switch(Config(**config).bus).set(Mute("1", "the operator"))
    (finding,) = findings(config).values()
    assert not finding.ok and ("radio.shielded" if radio else "the operator") in finding.detail
    assert not air.events("gain")


def test_a_mute_stops_it_half_way(air, folder, monkeypatch):
    monkeypatch.setattr(exercise, "_SENDING_S", 60)
    config, muted = tables(air, folder), []

    def mute():
        while not air.writes():
            time.sleep(0.02)
        Switch(Config(**config).bus).set(Mute("1", "the operator"))
        muted.append(time.monotonic())

    threading.Thread(target=mute, daemon=True).start()
    (finding,) = findings(config).values()
    assert "the operator" in finding.detail
    assert max(write.end_s for write in air.writes()) < muted[0] + QUEUE_S + 0.05
