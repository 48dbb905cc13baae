"""A name that is not UTF-8 can be stored, sent and printed, and still names its file."""

import os

import msgspec
import pytest

from fdanode import InputError
from fdanode.config.load import dump_config, load_config, parse_config, table_json
from fdanode.formats.spectrum import read_sweeps
from fdanode.study.grid import plan_runs
from tests.formats.logs.support import rtl_power, scene


@pytest.mark.parametrize("name", [b"caf\xe9", b"\x80\xff", "caf\u00e9 \U0001f4e1".encode()])
def test_a_folder_of_any_name(tmp_path, name):
    (folder := tmp_path / os.fsdecode(name)).mkdir()
    (folder / "node.toml").write_text('[sensing]\nsource = "log"\nlog.path = "scan.csv"')
    (folder / "scan.csv").write_text(rtl_power(scene())[:-30])
    config = load_config(folder / "node.toml")
    path = parse_config(dump_config(config).encode().decode(), "copy").sensing.log.path
    assert path == str(folder / "scan.csv")
    assert table_json(config).encode() and plan_runs({path: config}, {})[0].name
    assert b"scan.csv line 12" in msgspec.json.encode(list(read_sweeps(path))[-1].warnings)
    with pytest.raises(InputError) as refusal:
        load_config(folder / "absent.toml")
    assert b"absent.toml" in str(refusal.value).encode()
