import csv
import json
import re

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from fdanode.services.cli import cli

from fdanode import Config, Design, InputError, measure_quality, reference_design
from fdanode.formats.spectrum import read_sweeps
from fdanode.replay.engine import PULSE_FIGURES, Replay
from fdanode.replay.timelines import Timelines
from fdanode.sources.occupancy import looks
from tests.logs import rtl_power_log

STEADY, LATE = (92.2e6, 92.7e6), (95.2e6, 95.7e6)


@pytest.fixture
def run(tmp_path):
    log = tmp_path / "<b>scan&.csv"
    log.write_text(rtl_power_log([[STEADY]] * 4 + [[STEADY, LATE]] * 3 + [[STEADY]] * 5))
    (tmp_path / "c.toml").write_text("array.carrier_hz = 91e6\ndesign.sidelobe_budget_db = 0")

    def run(*flags):
        arguments = ["replay", log, "--config", tmp_path / "c.toml", "--json", *flags]
        done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        return json.loads(done.stdout)

    run.log = log
    return run


def test_the_policies_score_as_theory_says_and_the_same_each_time(run, tmp_path):
    summary = run("--report", tmp_path / "a.html")
    assert run("--report", tmp_path / "b.html") == summary
    for suffix in ("html", "csv"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()
    fixed, widest, joint = summary["policies"].values()
    assert (fixed["redesigns"], joint["redesigns"], joint["muted_s"]) == (0, 2, 0)
    assert joint["sinr_db"] > 5.9 > 5.7 > fixed["sinr_db"]
    assert fixed["range_resolution_m"] == pytest.approx(0.886 * 25, rel=0.05)
    assert widest["range_resolution_m"] > 1.5 * joint["range_resolution_m"]

    with (tmp_path / "a.csv").open() as file:
        rows = {(float(row["time_s"]), row["policy"]): row for row in csv.DictReader(file)}
    # A chirp spreads a sixth of the energy over 0.9 MHz, and the band takes a little over 0.5.
    assert float(rows[0, "fixed"]["spill"]) == pytest.approx(0.53 / 0.9 / 6, rel=0.2)
    for policy in ("widest_clear", "joint"):
        assert float(rows[40, policy]["onset_spill"]) > 0.05
        assert float(rows[40, policy]["spill"]) < 1.3 / 6 * 10**-2.5

    page = (tmp_path / "a.html").read_text()
    assert "&lt;b&gt;scan&amp;.csv" in page and "<b>" not in page
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * 3


def test_each_pulse_is_judged_outside_its_own_mainlobe():
    # An even spectrum compresses to a sinc, whose first sidelobe is −13.3 dB whatever its width.
    for used in (1, 2, 6):
        config = Config(waveform={"samples": 400, "reference_bandwidth_hz": 1e6})
        design = Design(reference_design(config).waveforms, 1.0 * (np.arange(6) < used) + 0j)
        quality = measure_quality(config.scenario, design)
        assert getattr(quality, PULSE_FIGURES["range_sidelobe_db"]) == pytest.approx(-13.3, abs=0.4)


def test_the_report_opens_with_the_gain_and_the_cost(run, tmp_path):
    fixed, _, joint = run("--report", tmp_path / "a.html")["policies"].values()
    opening = (tmp_path / "a.html").read_text().partition("</h1>")[2].partition("</p>")[0]
    gains, _, costs = opening.partition("The cost was")
    assert f"{fixed['spill_db'] - joint['spill_db']:.0f} dB less spill into occupied" in gains
    assert f"{joint['sinr_db'] - fixed['sinr_db']:.1f} dB more SINR" in gains and costs


def test_the_budget_buys_lower_range_sidelobes(run, tmp_path):
    plain = run()["policies"]["joint"]
    (tmp_path / "c.toml").write_text("array.carrier_hz = 91e6")
    shaped = run("--csv", tmp_path / "a.csv")["policies"]["joint"]
    assert shaped["range_sidelobe_db"] < plain["range_sidelobe_db"] - 3
    assert shaped["sinr_db"] > plain["sinr_db"] - 0.1
    assert shaped["mainlobe_width_m"] < 2 * 25
    columns = (tmp_path / "a.csv").read_text().split()[0].split(",")
    assert columns[10:] == ["format_version", "range_sidelobe_db", "mainlobe_width_m"]


def test_a_log_elsewhere_is_muted_throughout_and_says_why(run, tmp_path):
    (tmp_path / "c.toml").write_text("[array]\ncarrier_hz = 10e9")
    joint = run("--report", tmp_path / "a.html")["policies"]["joint"]
    assert (joint["muted_s"], joint["sinr_db"]) == (110, None)
    assert "observes none of 10000.000-10006.000 MHz" in joint["mute_reason"]


def test_the_csv_never_replaces_a_log(run, tmp_path):
    before = run.log.read_bytes()
    (tmp_path / "other.csv").write_bytes(before)
    for report in (run.log.with_suffix(".html"), tmp_path / "other.html"):
        with pytest.raises(InputError, match="--csv"):
            run("--report", report)
        assert report.with_suffix(".csv").read_bytes() == before


def test_a_long_replay_keeps_few_rows_and_its_worst_moment(run):
    config = Config(array={"carrier_hz": 91e6})
    replay, tally = Replay(config), Timelines(config.array)
    sweeps, found = zip(*looks(config, read_sweeps(run.log)), strict=True)
    steps = list(map(replay.step, found[:5]))
    for index in range(1300):
        step = steps[4 if index == 777 else 1]
        tally.add(msgspec.structs.replace(sweeps[0], time_s=index), step)
    onsets = tally.timeline("joint")[:, 2]
    assert len(onsets) <= 600 and tally.times_s[np.argmax(onsets)] == 776
    assert onsets.max() == steps[4].scores["joint"].onset_spill


def told(folder, rows, carrier_hz):
    """Return what the command says of a log, on one line."""
    (folder / "scan.csv").write_text(rows)
    config = f"array.carrier_hz = {carrier_hz}\ndesign.sidelobe_budget_db = 0"
    (folder / "c.toml").write_text(config)
    arguments = ["replay", str(folder / "scan.csv"), "--config", str(folder / "c.toml")]
    return " ".join(CliRunner().invoke(cli, arguments, catch_exceptions=False).stdout.split())


def test_a_log_that_is_all_overflow_leaves_every_adapting_policy_muted(tmp_path):
    rows = re.sub(r"-\d+\.\d\d", "1.#J", rtl_power_log([[]] * 3))
    text = told(tmp_path, rows, 91e6)
    assert text.startswith("On this log the joint design was never on air: no feasible design")
    assert "Sweeps muted 0 3 3" in text and re.search("Warning: .*overflow", text)


def test_a_rival_that_leaves_the_occupied_channel_dark_is_said_to_spill_nothing(tmp_path):
    text = told(tmp_path, rtl_power_log([[(91.2e6, 91.98e6)]] * 2), 91e6)
    against_widest = text.partition("Against the widest clear band")[2]
    assert re.search(
        r"cost was -\d+ dB of spill into occupied bands in place of none", against_widest
    )
