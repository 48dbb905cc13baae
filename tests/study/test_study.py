"""Studies against `fdanode replay`, and on a real scheduler with workers of its own."""

import csv
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import trustme
from click.testing import CliRunner
from fdanode.services.cli import cli

from fdanode import Config, InputError
from fdanode.sensing.detector import Detector
from fdanode.study import reading
from fdanode.study.grid import Run, parse_axes, plan_runs
from fdanode.study.ranking import rank
from fdanode.study.report import study_csv, study_page
from fdanode.study.results import Outcome
from fdanode.study.schedule import run_study
from tests.logs import rtl_power_log
from tests.support import FDANODE, fdanode, json_lines

STEADY, LATE = (92.2e6, 92.7e6), (94.2e6, 94.7e6)
SWEEPS = [[STEADY]] * 4 + [[STEADY, LATE]] * 3 + [[STEADY]] * 5
RADAR = "[array]\ntransmitters = 4\n[waveform]\nsamples = 16\n"
MANY = ",".join(map(str, range(101)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(rtl_power_log(SWEEPS))
    (tmp_path / "c.toml").write_text(RADAR)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def replayed(log, settings):
    Path("one.toml").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()) + RADAR)
    return json_lines(fdanode("replay", log, "--config", "one.toml", "--json"))[0]


def test_runs_equal_replay_and_share_their_detector(folder, monkeypatch):
    monkeypatch.setattr(reading, "STRETCH_SWEEPS", 20)
    (folder / "a.csv").write_text(rtl_power_log(SWEEPS + [[STEADY]] * 12 + SWEEPS[:6]))
    detect, calls = Detector.detect, []
    monkeypatch.setattr(Detector, "detect", lambda *given: calls.append(0) or detect(*given))
    base = {"array": {"transmitters": 4}, "waveform": {"samples": 16}}
    config = Config(**base, sensing={"source": "log", "log": {"path": str(folder / "a.csv")}})
    axes = parse_axes(["planner.depth_db=15,25", "sensing.detector.guard_hz=0,1e5"])
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(run_study(plan_runs({"a.csv": config}, axes), pool, lambda: 3, folder))
    assert len(calls) == 2 * 30
    assert len({json.dumps(outcome.summary) for outcome in outcomes}) == 4
    for outcome in outcomes:
        lines = (f"{key} = {value}\n" for key, value in outcome.run.settings.items())
        (folder / "c.toml").write_text("".join(lines) + RADAR)
        done = invoke("replay", "a.csv", "--config", "c.toml", "--json")
        assert outcome.summary == json.loads(done.stdout)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--vary", "planner.depht_db=20,30"], "depth_db"),
        (["--vary", "planner.depth_db=20,deep"], "deep"),
        (["--vary", "planner.depth_db"], "KEY=A,B"),
        (["--vary", "planner.depth_db=20,20"], "twice"),
        (["--vary", "sensing.log.path=a,b"], "files that it is given"),
        (["--vary", f"planner.hold_s={MANY}", "--vary", f"design.seed={MANY}"], "limit is 10000"),
        (["absent.csv"], "absent.csv: cannot read"),
    ],
)
def test_a_wrong_study_is_refused_before_any_work(folder, arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        invoke("study", "a.csv", "--out", "s", *arguments)
    assert not (folder / "s").exists()


def test_values_are_toml_or_words():
    axes = parse_axes(["a=[0, 60],[-5,5]", 'b=joint,"x,y",1e3,true'])
    assert axes == {"a": [[0, 60], [-5, 5]], "b": ["joint", "x,y", 1000.0, True]}


def test_the_report_marks_what_no_other_beats_and_keeps_text_as_text():
    def outcome(name, sinr_db, spill_db, muted_sweeps=0):
        joint = {"sinr_db": sinr_db, "onset_spill_db": spill_db, "muted_sweeps": muted_sweeps}
        joint["spill_db"] = spill_db
        joint |= {"range_sidelobe_db": sinr_db and -20, "muted_s": muted_sweeps}
        summary = {"sweeps": 9, "duration_s": 9, "low_hz": 1, "high_hz": 2}
        run = Run("=<b>.csv", {"k": name}, Config(), "")
        return Outcome(run, summary | {"policies": {"joint": joint}})

    outcomes = [
        outcome("loud", 6, -10),
        outcome("careful", 5, -30),
        outcome("$\\worse$", 5, -10),
        outcome("silent", None, None, 9),
        Outcome(Run("=<b>.csv", {"k": "failed"}, Config(), ""), None, "<i>why"),
    ]
    assert [choice.unbeaten for choice in rank(outcomes).values()] == [True, True, False, False]
    rows = list(csv.DictReader(study_csv(outcomes).splitlines()))
    assert [row["unbeaten"] for row in rows] == ["1", "1", "0", "0", ""]
    assert rows[0]["log"] == "'=<b>.csv"
    page = study_page(outcomes)
    assert "&lt;i&gt;why" in page and "<b>" not in page and "http:" not in page


def test_a_local_study_stops_resumes_and_outlasts_a_bad_log(folder):
    (folder / "bad.csv").write_text("2026-01-01, 00:00:00, nonsense\n")
    arguments = ["study", "a.csv", "bad.csv", "--config", "c.toml", "--out", "s", "--json"]
    arguments += ["--workers", "1", "--vary", "planner.depth_db=15,20,25"]
    with subprocess.Popen(
        [*FDANODE, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as first:
        record = json.loads(first.stdout.readline())
        os.killpg(first.pid, signal.SIGINT)
        assert "The same command resumes" in first.communicate()[1]
    kept = {path: path.stat().st_mtime_ns for path in (folder / "s/runs").glob("*.json")}
    done = fdanode(*arguments)
    records = list(map(json.loads, done.stdout.splitlines()))
    assert kept and all(path.stat().st_mtime_ns == then for path, then in kept.items())
    assert done.returncode == 1 and records[0] == record
    assert records[2]["summary"] == replayed("a.csv", {"planner.depth_db": 25})
    assert all("bad.csv" in each["error"] and not each["summary"] for each in records[3:])
    assert len((folder / "s/study.csv").read_text().splitlines()) == 1 + len(records) == 7


def test_a_labs_scheduler_over_tls_outlasts_a_killed_worker(folder):
    authority, away = trustme.CA(), folder / "elsewhere"
    away.mkdir()
    authority.cert_pem.write_to_path(away / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(away / "me.pem")
    tls = ["--tls-ca-file", away / "ca.pem", "--tls-cert", away / "me.pem"]
    # The first worker dies in its first task.
    (away / "doomed.py").write_text(
        "import os, fdanode.study.schedule as tasks\n"
        "def advance(*given): os.kill(os.getpid(), 9)\n"
        "tasks.advance = advance\n"
    )
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))

        def start(*words, **options):
            command = [sys.executable, "-m", "dask", *words, *tls, "--host", "127.0.0.1"]
            local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen([*command, *local], cwd=away, **options))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", stderr=subprocess.PIPE, text=True)
        address = next(line for line in scheduler.stderr if "Scheduler at" in line).split()[-1]
        worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
        doomed = start(*worker, "--preload", "doomed.py")
        arguments = ["a.csv", "--config", "c.toml", "--out", "s", "--scheduler", address, *tls]
        study = pool.submit(fdanode, "study", *arguments, "--vary=planner.hold_s=0,60", "--json")
        assert doomed.wait() == -9
        start(*worker)
        records = json_lines(study.result())
    assert [record["settings"] for record in records] == [{"planner.hold_s": s} for s in (0, 60)]
    assert records[1]["summary"] == replayed("a.csv", records[1]["settings"])
