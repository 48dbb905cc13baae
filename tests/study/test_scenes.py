"""Studies of scenes, against single trials."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from fdanode.services.terminal import study

import fdanode
from fdanode.config.load import dump_config
from fdanode.study import scenes
from fdanode.study.curves import curves_csv, curves_page
from fdanode.study.grid import plan_runs
from tests import support
from tests.trials.support import LINK, invoke, small

KEY = "scene.targets.0.snr_db"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scene.toml").write_text(dump_config(small(LINK)))
    return tmp_path


def test_a_scene_gives_a_detection_curve_whose_points_are_trials_and_resumes(folder):
    flags = [f"--vary={KEY}=-20,10", "--duration=0.3", "--seeds=2", "--workers=1", "--out=s"]

    records = support.json_lines(support.fdanode("study", "scene.toml", *flags, "--json"))
    again = invoke("study", "--config=scene.toml", *flags)

    alone = fdanode.trial(small(LINK), 0.3, seeds=2).record()
    assert [each["settings"] for each in records] == [{KEY: -20}, {KEY: 10}]
    assert records[1]["summary"] == json.loads(json.dumps(alone))
    assert f"detected from 0 % ({KEY}=-20) to 100 % ({KEY}=10) of the targets" in again.stdout
    rows = list(csv.DictReader((folder / "s/study.csv").read_text().splitlines()))
    assert [row["detection_probability"] for row in rows] == ["0"] * 3 + ["1"] * 3
    assert [row["neighbours.0.hit_share"] for row in rows] == ["1", "0", "0"] * 2
    assert "data:image/png" in (folder / "s/study.html").read_text()


def test_a_run_whose_seed_fails_is_reported_and_the_others_go_on(monkeypatch):
    def run_seed(config, number, real=scenes.run_seed):
        if config.scene.seed == 1 and number == 1:
            raise RuntimeError("<b>no</b>")
        return real(config, number)

    monkeypatch.setattr(scenes, "run_seed", run_seed)
    config = small(trial={"duration_s": 0.01, "seeds": 3})
    runs = plan_runs({"=a.toml": config}, {"scene.seed": [1, 7]})
    with ThreadPoolExecutor(1) as pool:
        outcomes = list(scenes.run_trials(runs, pool, lambda: 2))

    assert [each.error for each in outcomes] == ["RuntimeError: <b>no</b>", None]
    assert outcomes[1].summary["seeds"] == [7, 8, 9]
    assert "<b>" not in curves_page(outcomes) and "\n'=a.toml" in curves_csv(outcomes)
    assert "No run has finished" in curves_page(outcomes[:1])


def test_plug_ins_beside_the_scene_can_be_varied_and_an_edit_makes_a_new_run(folder, monkeypatch):
    planned = []
    monkeypatch.setattr(study, "conduct", lambda runs, *_: planned.append(runs[0]) or True)
    for body in ("return owed", "return list(owed)"):
        policy = f"class P:\n def __init__(self, c): pass\n def limits(self, o, owed): {body}\n"
        (folder / "mine.py").write_text(policy)
        invoke("study", "scene.toml", "--vary=planner.policy=mine:P", "--duration=0.01", "--out=s")

    with ThreadPoolExecutor(1) as pool:
        [outcome] = scenes.run_trials(planned[1:], pool, lambda: 1)

    assert planned[0].name != planned[1].name
    assert outcome.summary["policies"]["custom"] == outcome.summary["policies"]["joint"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "needs a FILE"),
        (["scene.toml", "--vary=planner.designer=absent:f"], "absent"),
        (["scene.toml", "a.csv"], "no logs"),
        (["a.csv", "--seeds=2"], "for scenes"),
        (["scene.toml", "--vary=scene.targets.1.snr_db=0"], "no entry 1"),
        (["scene.toml", "--vary=scene.emitters.0.duty=1,2"], "duty"),
        (["scene.toml", "--vary=sensing.sweep_interval_s=1,1e-5"], "a sweep a pulse"),
    ],
)
def test_a_wrong_study_is_refused_before_any_work(folder, arguments, complaint):
    with pytest.raises(fdanode.InputError, match=complaint):
        invoke("study", "--out=s", *arguments)
    assert not (folder / "s").exists()
