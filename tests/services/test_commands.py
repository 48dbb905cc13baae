import pytest
from click.testing import CliRunner
from fdanode.services.cli import cli

from fdanode import InputError

PLACE = "--range-m 9 --angle-deg 0"


@pytest.mark.parametrize("output", ["mine", "link"])
@pytest.mark.parametrize(
    "command",
    [
        f"calibrate mine {PLACE} --out",
        f"calibrate x.npy --background mine {PLACE} --out",
        "design mine --out",
        "doctor mine --self-test --report",
        "inspect mine --emissions --csv",
        "inspect mine --at 0 --out",
        "replay mine --report",
        "replay scan.csv --config mine --report",
        "sense mine --save-floor",
        "simulate --design mine --out",
    ],
)
def test_no_command_writes_over_what_it_reads(tmp_path, monkeypatch, command, output):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").write_text("# kept")
    (tmp_path / "link").symlink_to("mine")
    with pytest.raises(InputError, match="would replace an input"):
        CliRunner().invoke(cli, [*command.split(), output], catch_exceptions=False)
    assert (tmp_path / "mine").read_text() == "# kept"
