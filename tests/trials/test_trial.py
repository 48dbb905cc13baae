import json
import pkgutil
import tracemalloc

import numpy as np
import pytest

import fdanode
from fdanode import Config, Detection, InputError
from fdanode.config.load import dump_config
from fdanode.examples import example_path
from fdanode.pipeline.values import Picture
from fdanode.replay.policies import Planned, policies
from fdanode.trials.loop import ClosedLoop
from fdanode.trials.means import Mean, pooled
from fdanode.trials.sightings import RadarScore
from tests.trials.support import LINK, TARGET, invoke, small


def totals(config, name="joint"):
    return ClosedLoop(config, policies(config)[name], drawn=False).run(lambda share: None)


@pytest.mark.parametrize(
    ("sweep_s", "mute_s", "redesign_s", "exposed_s", "muted_s"),
    [(0.1, 0.005, 0.023, 0.075, 0.018), (0.02, 0.03, 0.1, 0.04, 0.07), (256e-6, 0, 0, 256e-6, 0)],
)
def test_a_newcomer_suffers_until_the_mute_and_the_radar_waits_for_its_design(
    sweep_s, mute_s, redesign_s, exposed_s, muted_s
):
    trial = {"duration_s": 0.2, "mute_s": mute_s, "redesign_s": redesign_s}
    config = small(LINK | {"start_s": 0.03}, trial=trial, sensing={"sweep_interval_s": sweep_s})

    found = totals(config)

    hits = found.neighbours[0]["hit_share"]
    assert hits.count * 256e-6 == pytest.approx(0.17, abs=6e-4)
    assert hits.total * 256e-6 == pytest.approx(exposed_s, abs=3e-4)
    assert found.radar["muted_share"].total * 256e-6 == pytest.approx(muted_s, abs=3e-4)


def test_a_radar_with_no_room_stays_silent_and_misses_its_targets():
    everywhere = {"low_hz": 9e9, "high_hz": 11e9, "max_energy": 0.01}

    result = fdanode.trial(small(LINK, protected_bands=[everywhere]), 0.3)

    joint = result.policies["joint"]
    assert (joint.muted_share, joint.detection_probability, joint.range_error_m) == (1, 0, None)
    assert (joint.neighbours[0].hit_share, joint.neighbours[0].mean_inr_db) == (0, None)
    assert result.verdict.startswith("The joint design was never on air: no feasible design")


def test_the_arrays_measurements_reach_the_designer():
    jammer = LINK | {"frequency_hz": 10.0005e9, "bandwidth_hz": 1e6, "audible": False}
    config = small(jammer | {"angle_deg": 40, "inr_db": 25}, trial={"duration_s": 1.5})

    fed_back, deaf = (totals(config.replace(planner={"feedback": on})) for on in (True, False))

    assert fed_back.radar["redesigns_per_s"].total > deaf.radar["redesigns_per_s"].total == 0
    levels = [pooled([each.neighbours[0]["mean_inr_db"]]) for each in (fed_back, deaf)]
    assert levels[0] < 0.8 * levels[1]


def test_the_policies_meet_the_same_draws_and_seeds_pool_as_their_single_trials():
    link = LINK | {"burst_s": 1e-3, "duty": 0.2, "start_s": 0.15}

    both = fdanode.trial(small(link, seed=4), 0.3, seeds=2)
    singles = [fdanode.trial(small(link, seed=seed), 0.3).policies["joint"] for seed in (4, 5)]

    assert len({each.neighbours[0].bursts for each in both.policies.values()}) == 1
    joint, parts = both.policies["joint"].neighbours[0], [each.neighbours[0] for each in singles]
    assert parts[0] != parts[1] and not parts[0].intervals
    assert joint.hit_share * joint.bursts == pytest.approx(
        sum(each.hit_share * each.bursts for each in parts)
    )
    assert joint.intervals["hit_share"][0] < joint.hit_share < joint.intervals["hit_share"][1]


def test_a_detection_counts_for_one_target_only_if_it_is_where_the_radar_folds_it():
    folded = {"range_m": 45e3, "velocity_mps": 70, "angle_deg": 10}
    config = Config(scene={"targets": [folded, TARGET, TARGET | {"range_m": 9000}]})
    span_mps, sightings = 299_792_458 / 10.003e9 / 512e-6, RadarScore(config)
    places = [(45e3 - 38_373.43 + 3, 70 - span_mps, 12), (6004, 9, 40), (6020, 9, 40)]
    places += [(9000, 20, 40), (9000, 9, -30), (9100, 9, 40)]
    seen = tuple(Detection(r, v, 40, 20, 0, "", bearing_deg=b) for r, v, b in places)
    picture = Picture(detections=seen, cells=1000, time_s=0, design_id="", sent_share=1)

    sightings.add_block(picture, [fdanode.reference_design(config)])

    assert sightings.targets == [Mean(1, 1), Mean(1, 1), Mean(0, 1)]
    assert sightings.means["false_alarm_rate"] == Mean(4, 1000)
    assert sightings.means["range_error_m"].total == pytest.approx(3**2 + 4**2, rel=0.01)
    assert sightings.means["bearing_error_deg"] == Mean(2**2, 2)


def test_memory_does_not_grow_with_the_length():
    link = LINK | {"burst_s": 1e-4, "duty": 0.3}
    config = small(link, trial={"duration_s": 6})
    loop, held = ClosedLoop(config, policies(config)["joint"], drawn=True), []
    tracemalloc.start()
    try:
        loop.run(lambda share: held.append(tracemalloc.get_traced_memory()[0]))
    finally:
        tracemalloc.stop()
    assert held[-1] - held[len(held) // 2] < 150_000


def test_the_command_gives_the_apis_figures_and_a_page_that_opens_with_the_verdict(tmp_path):
    config = small(LINK | {"name": "<b>$\\link$", "start_s": 0.13})
    (tmp_path / "c.toml").write_text(dump_config(config))

    done = invoke("trial", tmp_path / "c.toml", "--duration=0.3", "--json")
    said = invoke("trial", tmp_path / "c.toml", "--duration=0.3", "--report", tmp_path / "r.html")

    record, page = json.loads(done.stdout), (tmp_path / "r.html").read_text()
    assert record == json.loads(json.dumps(fdanode.trial(config, 0.3).record()))
    assert list(record["policies"]) == ["fixed", "widest_clear", "joint"]
    assert "hit 44 % of its neighbour's bursts, against 100 % and 99" in record["verdict"]
    assert said.stdout.startswith(record["verdict"])
    assert page.partition("<body>\n<h1>")[2].startswith(record["verdict"][:40])
    assert page.count("data:image/png") == 2 and "<b>" not in page and "http:" not in page


@pytest.mark.parametrize(
    ("text", "flags", "complaint"),
    [
        ("", ["--duration=1e9"], "trial.duration_s"),
        ("", ["--duration=nan"], "trial.duration_s"),
        ("", ["--duration=0.001"], "trial.duration_s"),
        ("", ["--seeds=0"], "trial.seeds"),
        ("", ["--seeds=100000"], "trial.seeds"),
        ("", ["--report=r.png"], "html"),
        ("", ["--report=absent/r.html"], "cannot write"),
        ("sensing.sweep_interval_s = 1e-4", [], "sensing.sweep_interval_s"),
        ("processing.pulse_interval_s = 1e-5", [], "processing.pulse_interval_s"),
        ("processing.samples = 8", [], "processing.samples"),
        ("trial.mute_s = -1", [], "trial.mute_s"),
    ],
)
def test_a_trial_that_cannot_run_is_refused_at_once(tmp_path, monkeypatch, text, flags, complaint):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ClosedLoop, "__init__", None)
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        invoke("trial", "c.toml", *flags)


def test_a_benchs_configuration_is_tried_on_the_simulator():
    config = fdanode.load_config(example_path("radio"))
    config = config.replace(sensing={"source": "soapy", "detector": {"floor_path": "absent.json"}})
    seconds = config.processing.pulses * config.processing.pulse_interval_s

    assert fdanode.trial(config, seconds).policies["joint"].muted_share == 0


def test_simulate_writes_what_it_yields_and_the_receiver_finds_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    targets = "{range_m = 45e3, velocity_mps = 9, snr_db = 5}, {range_m = 2e4, snr_db = 5}"
    (tmp_path / "c.toml").write_text(f"scene.targets = [{targets}]")
    config = fdanode.load_config("c.toml")
    fdanode.save_design("d.npz", design := fdanode.reference_design(config), config.scenario)

    invoke("simulate", "c.toml", "--design=d.npz", "--blocks=3", "--out=x.npz")

    stored = np.load("x.npz")
    for name in set(stored) - {"format_version"}:
        streamed = [getattr(each, name) for each in fdanode.simulate(config, design, 3)]
        np.testing.assert_array_equal(stored[name], streamed)
    np.testing.assert_allclose(stored["truth_range_m"][:, 0], 45e3 + 9 * stored["time_s"])
    for picture, truth_m in zip(
        fdanode.process("x.npz", config, design), stored["truth_range_m"], strict=True
    ):
        ranges_m = sorted(each.range_m for each in picture.detections)
        np.testing.assert_allclose(ranges_m, truth_m % 38_373.43, atol=5)
    for flags, complaint in (
        (["--out=y.npz", "--blocks=1000000000"], "--blocks"),
        (["--out=y.npy"], "npz"),
        (["--out=d.npz", "--design=d.npz"], "replace an input"),
    ):
        with pytest.raises(InputError, match=complaint):
            invoke("simulate", "c.toml", *flags)
    assert {path.name for path in tmp_path.iterdir()} == {"c.toml", "d.npz", "x.npz"}


def test_no_module_can_hide_a_function_of_the_package():
    modules = {each.name for each in pkgutil.iter_modules(fdanode.__path__)}
    assert "trials" in modules and not modules & set(fdanode.__all__)


def test_a_solver_whose_designs_are_refused_cannot_stop_the_clock():
    config, asked = small(LINK, trial={"duration_s": 0.25, "redesign_s": 0}), []
    policy = Planned(config, lambda request: asked.append(0) or fdanode.reference_design(config))

    found = ClosedLoop(config, policy, drawn=False).run(lambda share: None)

    assert len(asked) <= 3 and pooled([found.radar["muted_share"]]) == 1
