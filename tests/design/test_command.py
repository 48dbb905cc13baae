import io
import json
import queue
import sys

import pytest
import tomli_w
from fdanode.services.commands.design import command
from fdanode.services.terminal import working

from fdanode.design import tradeoff
from fdanode.errors import InfeasibleError, InputError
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
    assert "Upper bound     6.010 dB" in done.stdout
    assert "Range sidelobe  -" in done.stdout
    assert "1000.300-1000.400 MHz" in done.stdout
    assert (tmp_path / "pulse.png").read_bytes().startswith(b"\x89PNG")


def test_the_tradeoff_needs_no_file_name(tmp_path, monkeypatch, capsys):
    scenario = make((2, 2, 12), jammers=[(1.2, 0.8, 20, 3)])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tradeoff, "BUDGETS_DB", (0, 1))
    arguments = ["--json", "--out", "pulse.npz", "--tradeoff", str(written(tmp_path, scenario))]
    command.main(arguments, standalone_mode=False)
    result = json.loads(capsys.readouterr().out)
    level_db = dense.sidelobe_db(scenario, load_design("pulse.npz"))
    assert result["range_sidelobe_db"] == pytest.approx(level_db, abs=0.02)
    assert result["sidelobe_bound_db"] < level_db
    plain, usual, dear = result["tradeoff"]
    assert plain["sinr_db"] > usual["sinr_db"] == result["sinr_db"] > dear["sinr_db"]
    assert plain["range_sidelobe_db"] > usual["range_sidelobe_db"] > dear["range_sidelobe_db"]
    assert (tmp_path / "radar-tradeoff.png").read_bytes().startswith(b"\x89PNG")


def test_a_design_that_the_transmitter_would_break_is_not_written(tmp_path):
    scenario = make(bands=[(0.3, 0.5, 1e-7)]).replace(transmitter={"backoff_db": -15})
    arguments = [str(written(tmp_path, scenario)), "--out", str(tmp_path / "pulse.npz")]
    with pytest.raises(InfeasibleError, match=r"transmitter\.backoff_db"):
        command.main(arguments, standalone_mode=False)
    assert not (tmp_path / "pulse.npz").exists()


def test_long_work_shows_its_stage_without_a_terminal(monkeypatch):
    class Pipe(io.StringIO):
        def write(self, text):
            lines.put(text)

    lines = queue.SimpleQueue()
    monkeypatch.setattr(working, "_LINE_S", 0.01)
    monkeypatch.setattr(sys, "stderr", Pipe())
    with working.Working("Loading") as shown:
        shown.report("Searching", 0.25)
        while "Searching: 25%" not in lines.get(timeout=60):
            pass


def test_an_impossible_problem_exits_3_and_keeps_the_old_file(tmp_path):
    out = tmp_path / "pulse.npz"
    out.write_text("earlier")
    done = fdanode("design", written(tmp_path, make(bands=[(0, 3, 0.1)])), "--out", out, "--json")
    assert done.returncode == 3
    assert "proved infeasible" in done.stderr
    assert json.loads(done.stdout)["feasible"] is False
    assert out.read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "cause"), [("radar.toml", "replace an input"), ("absent/pulse.npz", "does not exist")]
)
def test_a_bad_output_name_is_refused(tmp_path, name, cause):
    arguments = [str(written(tmp_path, make())), "--out", str(tmp_path / name)]
    with pytest.raises(InputError, match=cause):
        command.main(arguments, standalone_mode=False)
