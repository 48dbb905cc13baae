import json

import pytest
import tomli_w
from fdanode.services.commands.design import command

from fdanode.errors import InputError
from fdanode.formats.design_file import load_design, load_design_scenario
from tests.design.support import assert_feasible, make
from tests.model import dense
from tests.support import fdanode, json_lines


def written(folder, scenario):
    path = folder / "radar.toml"
    path.write_text(tomli_w.dumps(scenario.model_dump(exclude_none=True)))
    return path


def test_json_describes_the_file_that_was_written(tmp_path):
    scenario, out = make((2, 2, 8), [(0.3, 0.5, 0.01)], [(1.5, 0, 20, 20)]), tmp_path / "pulse"
    config = written(tmp_path, scenario)
    (result,) = json_lines(fdanode("design", config, "--solver", "sdr", "--out", out, "--json"))
    design = load_design(out, scenario)
    assert_feasible(scenario, design)
    assert load_design_scenario(out).design.solver == result["solver"] == "sdr"
    assert result["feasible"] is True
    assert result["sinr_db"] == pytest.approx(dense.sinr_db(scenario, design))
    assert result["sinr_db"] <= result["bound_db"]
    assert result["first_seconds"] <= result["seconds"]
    assert result["quality"]["element_power"] == pytest.approx(abs(design.weights) ** 2)


def test_the_report_for_people_and_the_plot(tmp_path):
    config = written(tmp_path, make(bands=[(0.3, 0.4, 1e-3)]))
    done = fdanode("design", config, "--plot", tmp_path / "pulse.png")
    assert "6.010 dB" in done.stdout
    assert "1000.300-1000.400 MHz" in done.stdout
    assert (tmp_path / "pulse.png").read_bytes().startswith(b"\x89PNG")


def test_an_impossible_problem_exits_3_and_keeps_the_old_file(tmp_path):
    out = tmp_path / "pulse.npz"
    out.write_text("earlier")
    done = fdanode("design", written(tmp_path, make(bands=[(0, 3, 0.1)])), "--out", out, "--json")
    assert done.returncode == 3
    assert "proved infeasible" in done.stderr
    assert json.loads(done.stdout)["feasible"] is False
    assert out.read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "cause"), [("radar.toml", "already uses"), ("absent/pulse.npz", "does not exist")]
)
def test_a_bad_output_name_is_refused(tmp_path, name, cause):
    arguments = [str(written(tmp_path, make())), "--out", str(tmp_path / name)]
    with pytest.raises(InputError, match=cause):
        command.main(arguments, standalone_mode=False)
