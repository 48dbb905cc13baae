"""`mute` and `resume` on real processes. test_radio.py has them with a radio."""

import os
import shutil
import signal
import time

import pytest
from fdanode.services.bus.client import switch_config
from fdanode.services.bus.keys import write_key_pair
from fdanode.services.bus.switch import mute, resume
from fdanode.services.bus.switch_file import Switch

from fdanode import Config, FdanodeError, load_config
from fdanode.config.node import BusSettings
from fdanode.protocol.messages import Mute
from scripts.checks.bus_monitor import Monitor
from tests.services.support import free_port, is_finished, muted_for
from tests.support import fdanode


def test_a_mute_holds_through_a_frozen_design_service_and_a_reboot(bench):
    runtime = bench.folder / "run"
    env = os.environ | {
        "XDG_RUNTIME_DIR": str(runtime),
        "XDG_STATE_HOME": str(bench.folder / "state"),
    }
    bench.config.write_text("[design]\nsidelobe_budget_db = 0")
    monitor = bench.closing(Monitor.of(runtime / "fdanode-default"))
    sensing, design = bench.serve("sensing", env=env), bench.serve("design", env=env)
    monitor.wait("design", is_finished)
    design.send_signal(signal.SIGSTOP)
    assert fdanode("mute", "--by", "Ada", env=env).returncode == 0
    muted = time.monotonic()
    assert max(each.born + each.body["valid_for_s"] for each in monitor.on("lease")) < muted
    design.send_signal(signal.SIGCONT)
    monitor.wait("design", muted_for("muted by Ada at"))
    for service in (sensing, design):
        service.kill(), service.wait()
    shutil.rmtree(runtime)
    restarted = time.monotonic()
    bench.serve("sensing", env=env), bench.serve("design", env=env)
    monitor.wait("design", muted_for("muted by Ada at"), restarted)
    monitor.wait("status", lambda body: body["counters"].get("solves"), restarted)
    monitor.wait("occupancy", after=time.monotonic() + 0.3)
    assert not any(each.body["valid_for_s"] for each in monitor.on("lease") if each.born > muted)
    assert fdanode("resume", env=env).returncode == 0
    monitor.wait("design", is_finished, restarted)


def test_only_a_listed_key_works_the_switch_of_another_host(bench):
    keys, address = bench.folder / "keys", f"tcp://127.0.0.1:{free_port()}"
    keys.mkdir()
    for stem in (keys / "roof", keys / "desk", bench.folder / "stranger"):
        write_key_pair(stem)
    output = {"address": address, "public_key": str(keys / "roof.key")}
    bus = {"secret_key": str(keys / "roof.key_secret"), "allowed_keys": str(keys), "output": output}
    bench.configure(bus=bus, output={"address": f"ipc://{bench.folder}/raw"})
    bench.serve("output")
    roof = Switch(load_config(bench.config).bus)

    def host(stem):
        own = {"directory": f"{stem}-bus", "secret_key": f"{stem}.key_secret"}
        return Config(bus={**own, "output": output})

    while not (bench.folder / "raw").exists():
        time.sleep(0.05)
    assert "raw output" in mute(host(keys / "desk"), "Ada")[-1]
    assert roof.read().by == "Ada"
    resume(host(bench.folder / "stranger"))
    with pytest.raises(FdanodeError, match="NOT CONFIRMED: no output service answers"):
        mute(host(bench.folder / "stranger"), "Eve")
    assert roof.read().by == "Ada"
    resume(host(keys / "desk"))
    assert roof.read() is None


def test_a_late_resume_leaves_a_newer_mute_and_a_damaged_file_is_a_mute(folder):
    settings = BusSettings(directory=str(folder))
    switch, other = Switch(settings), Switch(settings)
    switch.set(Mute("a", "Ada", 0))
    assert other.read().by == "Ada"
    switch.set(Mute("b", "Bob", 1))
    other.lift("a")
    assert switch.read().by == other.read().by == "Bob"
    for damage in (b"", b"\xff{", b'{"mute": {"id": "c", "by": "", "unix_time_s": 1e99}}'):
        switch.path.write_bytes(damage)
        assert "unreadable" in str(other.read())
    other.lift(other.read().id)
    assert switch.read() is None


def test_a_mute_that_cannot_be_stored_holds_all_the_same(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "file"))
    switch = Switch(BusSettings())
    assert switch.read() is None
    switch.set(Mute("a", "Ada"))
    assert switch.read().by == "Ada" and "FDANODE_STATE_DIR" in switch.fault


def test_a_mistake_in_the_configuration_does_not_stop_the_switch(folder):
    (folder / "node.toml").write_text('[radio]\ntransmt = false\n[bus]\ndirectory = "bus"')
    assert switch_config(str(folder / "node.toml"), None).bus.directory == str(folder / "bus")
