"""The two promises: what a release offered is still offered, and what it stored still opens.

Each folder here holds files that a release wrote, and in `surface.json` a line for each thing that
it offered. Nothing in a folder is ever changed; a new release adds its own.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import msgpack
import numpy as np
import pytest
from click.testing import CliRunner
from fdanode.services.cli import cli
from mcap.reader import make_reader

import fdanode
from fdanode.protocol.wire import open_message, pack
from tests.logs import rtl_power_log

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
KINDS = {"name", "argument", "flag", "key", "field", "column", "recording", "stored"}
KINDS |= {"attribute", "calibration", "floor", "study"}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def promised(release, kind):
    lines = json.loads((release / "surface.json").read_text())
    assert {line.split()[0] for line in lines} <= KINDS
    return [line.removeprefix(f"{kind} ") for line in lines if line.startswith(f"{kind} ")]


def printed(*arguments):
    done = CliRunner().invoke(cli, [*map(str, arguments), "--json"], catch_exceptions=False)
    return [json.loads(line) for line in done.stdout.splitlines()]


def has(value, steps):
    """Tell whether a path of keys leads through nested maps, by way of any entry of a list."""
    if isinstance(value, list | tuple) and steps:
        return any(has(each, steps) for each in value)
    return not steps or (
        isinstance(value, dict) and steps[0] in value and has(value[steps[0]], steps[1:])
    )


def test_names_and_arguments_stay_in_their_places(release):
    assert set(promised(release, "name")) <= set(fdanode.__all__)
    for line in promised(release, "argument"):
        name, place, argument = line.replace("(", " ").replace(":", "").rstrip(")").split()
        parameters = list(inspect.signature(getattr(fdanode, name)).parameters)
        assert parameters[int(place)] == argument, line


def test_attributes_stay(release):
    for name, attribute in (line.split(".") for line in promised(release, "attribute")):
        assert attribute in {each.name for each in dataclasses.fields(getattr(fdanode, name))}


def test_flags_stay(release):
    for command, flag in map(str.split, promised(release, "flag")):
        flags = {each for option in cli.commands[command].params for each in option.opts}
        assert flag in {*flags, "--help"}, command


def test_stored_configurations_load_with_every_key(release):
    tables = [fdanode.load_config(path).model_dump() for path in release.glob("*.toml")]
    assert [key for key in promised(release, "key") if not has(tables, key.split(".")[1:])] == []


def test_commands_print_every_field_and_column(release, tmp_path):
    log, table = tmp_path / "scan.csv", tmp_path / "replay.csv"
    log.write_text(rtl_power_log([[(92.2e6, 92.7e6)]] * 2))
    outputs = {
        "design": printed("design", release / "radar.toml"),
        "export": printed("export", release / "design.npz", "--out", tmp_path / "pulse"),
        "pulse": json.loads((tmp_path / "pulse.sigmf-meta").read_text()),
        "sense": printed("sense", log),
        "replay": printed("replay", log, "--csv", table),
        "process": printed("process", release / "recording", "--tracks", "--interference"),
    }
    if columns := promised(release, "study"):
        vary = ("--vary", "planner.depth_db=20", "--workers", 1)
        [run] = printed("study", log, *vary, "--out", tmp_path / "study")
        outputs["study"] = run | {"settings": {"planner": {"depth_db": 20}}}
        assert run["settings"] == {"planner.depth_db": 20}
        header = (tmp_path / "study/study.csv").read_text().split()[0].split(",")
        assert set(columns) <= {f"column {name}" for name in header}
    assert [name for name in promised(release, "field") if not has(outputs, name.split("."))] == []
    assert set(promised(release, "column")) <= set(table.read_text().split()[0].split(","))


def test_the_stored_design_opens_whole(release):
    config = fdanode.load_config(release / "radar.toml")
    design = fdanode.load_design(release / "design.npz", config)
    with np.load(release / "design.npz") as stored:
        assert np.array_equal(design.waveforms, stored["waveforms"])
        assert np.array_equal(design.weights, stored["weights"])
    assert fdanode.violations(config, design) == {}


@pytest.mark.parametrize("release", [each for each in RELEASES if promised(each, "calibration")])
def test_the_stored_calibration_and_floor_still_apply(release):
    files = ("--config", release / "calibrated.toml", "--design", release / "design.npz")
    [block] = printed("process", release / "uncalibrated.npy", *files)
    ranges = [round(each["range_m"], -2) for each in block["detections"]]
    assert promised(release, "calibration") == [f"gives ranges {ranges}"]
    sweeps = printed("sense", release / "covered.csv", "--floor", release / "floor.json")
    starts = [[round(band["low_hz"], -5) for band in sweep["bands"]] for sweep in sweeps]
    assert promised(release, "floor") == [f"gives bands from {starts}"]


def test_the_stored_recording_opens_whole(release):
    folder = release / "recording"
    [summary] = printed("inspect", folder)
    found = [len(block["detections"]) for block in printed("process", folder)]
    assert set(promised(release, "recording")) <= {
        f"gives {len(printed('sense', folder))} sweeps",
        f"gives detections {found}",
        *(f"has {count} of {topic}" for topic, count in summary["messages"].items()),
    }


def test_each_stored_message_is_understood_and_sent_with_every_field(release):
    def fields(value, steps=()):
        if isinstance(value, dict):
            return [path for key in value for path in fields(value[key], (*steps, key))]
        if isinstance(value, list):
            return [path for each in value for path in fields(each, steps)]
        return [steps] * (value is not None)

    for path in (release / "recording").iterdir():
        with path.open("rb") as file:
            for _, channel, message in make_reader(file).iter_messages():
                _, body = open_message(channel.topic, message.data)
                again = msgpack.unpackb(pack(body))
                then = msgpack.unpackb(message.data)["body"]
                assert all(has(again, steps) for steps in fields(then)), channel.topic
