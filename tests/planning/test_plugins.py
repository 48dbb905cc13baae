"""A lab's designer and policy, offline. tests/services/test_plugins.py has them live."""

import json
import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from fdanode.services.cli import cli

import fdanode
from fdanode.config.load import dump_config, parse_config
from fdanode.replay.policies import policies
from fdanode.sensing.values import Band, Occupancy, Span

CARRIER = 10e9
BUSY = (CARRIER + 2.2e6, CARRIER + 2.6e6)
OWN = (CARRIER + 4.2e6, CARRIER + 4.6e6)
FAULTS = {
    "raise ValueError('no')": "line 4: the {} raised ValueError: no",
    "fdanode.reference_design(None)": "line 4: the {} raised AttributeError",
    "raise SystemExit": "line 4: the {} raised SystemExit",
    "while True: pass": "line 4: the {} gave no answer",
    "return None": "line 3: the {} returned NoneType",
    "return [3]": "line 3: the {} returned",
}


def configure(folder, code, **planner):
    (folder / "mine.py").write_text(code)
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in planner.items())
    (folder / "c.toml").write_text(f"design.sidelobe_budget_db = 0\n[planner]\n{keys}")
    return fdanode.load_config(folder / "c.toml")


def policy_that(body):
    return f"import fdanode\nclass P:\n def limits(self, occupancy, owed):\n  {body}\n" + (
        " def __init__(self, config):\n  self.calls = 0\n"
    )


def sweep(time_s, *bands):
    return Occupancy(time_s, tuple(Band(*one, 20) for one in bands), (Span(CARRIER, 10.006e9),))


def share(design, low_hz, high_hz):
    power = (abs(np.fft.fft(design.radiated, 4000)) ** 2).ravel()
    hertz = CARRIER + np.arange(power.size) * 250
    return power[(low_hz <= hertz) & (hertz < high_hz)].sum() / power.sum()


@pytest.mark.parametrize("body", FAULTS)
@pytest.mark.parametrize("role", ["designer", "policy"])
def test_a_fault_mutes_and_names_its_line(tmp_path, role, body):
    code = policy_that(body) if role == "policy" else f"import fdanode\n\ndef P(a, b):\n {body}\n"
    timeout_s = 0.1 if "while" in body else 60
    config = configure(tmp_path, code, **{role: "mine:P"}, plugin_timeout_s=timeout_s)
    custom = policies(config)["custom"]
    for time_s in range(3):
        custom.react(sweep(time_s))
        assert custom.on_air is None
    assert f"{tmp_path / 'mine.py'} {FAULTS[body].format(f'{role} mine:P')}" in custom.mute_reason


@pytest.mark.parametrize(
    "change", ["w * 2", "w * float('nan')", "w[:3]", "w[:, :5]", "'text'", "w * 0"]
)
def test_a_pulse_that_makes_no_sense_is_never_sent(tmp_path, change):
    code = "import fdanode\ndef d(s, _):\n r = fdanode.reference_design(s); w = r.waveforms\n"
    config = configure(
        tmp_path, f"{code} return fdanode.Design({change}, r.weights)", designer="mine:d"
    )
    custom = policies(config)["custom"]
    custom.react(sweep(0))
    assert custom.on_air is None and "mine.py line 2" in custom.mute_reason


@pytest.mark.parametrize("enforce", [True, False])
def test_whatever_a_policy_returns_the_air_keeps_it_and_what_is_enforced(tmp_path, enforce):
    code = """
import numpy as np, fdanode
class P:
    def __init__(self, config):
        self.random = np.random.default_rng(1)
    def limits(self, occupancy, owed):
        low = 10e9 + self.random.uniform(0, 5.5e6)
        own = fdanode.ProtectedBand(low_hz=low, high_hz=low + 2e5, max_energy=1e-4)
        self.last = [row for row in (*owed, own) if self.random.random() < 0.7]
        return self.last
"""
    config = configure(tmp_path, code, policy="mine:P", enforce=enforce, hold_s=0, hold_sweeps=1)
    standing = fdanode.ProtectedBand(low_hz=OWN[0], high_hz=OWN[1], max_energy=1e-4)
    custom = policies(config.replace(protected_bands=[standing]))["custom"]
    random, sent, spilled = np.random.default_rng(2), 0, 0
    for time_s in range(40):
        low = CARRIER + random.uniform(0, 3.5e6)
        custom.react(sweep(time_s, (low, low + 3e5)))
        if design := custom.on_air:
            sent += 1
            spilled += share(design, low, low + 3e5) > 1.05 * 0.05 * 10**-2.5
            for row in (standing, *custom._own._policy.last):
                assert share(design, row.low_hz, row.high_hz) < 1.05 * row.max_energy
    assert sent > 20 and (spilled == 0 if enforce else spilled > 3)


def test_a_policy_that_changes_nothing_is_the_node(tmp_path):
    all_of = policies(configure(tmp_path, policy_that("return owed"), policy="mine:P"))
    for time_s, bands in enumerate([[], [BUSY], [BUSY, OWN], *[[OWN]] * 5]):
        redesigned = {all_of[name].react(sweep(time_s, *bands)) for name in ("joint", "custom")}
        assert len(redesigned) == 1
        assert np.allclose(all_of["custom"].on_air.radiated, all_of["joint"].on_air.radiated)


def test_a_policy_recovers_and_keeps_its_state_through_a_pickle(tmp_path):
    code = policy_that("self.calls += 1; 1 / (self.calls - 2); return owed")
    custom, on_air = policies(configure(tmp_path, code, policy="mine:P"))["custom"], []
    for time_s in range(3):
        custom.react(sweep(time_s))
        on_air.append(custom.on_air is not None)
        custom = pickle.loads(pickle.dumps(custom))
    assert on_air == [True, False, True]


def test_only_a_named_file_imports_code(tmp_path):
    config = configure(tmp_path, "raise AssertionError", policy="mine:P", designer="mine:d")
    assert "custom" not in policies(parse_config(dump_config(config), "a recording"))
    with pytest.raises(fdanode.InputError, match=r"mine\.py line 1"):
        policies(config)


@pytest.mark.parametrize(
    ("code", "name", "words"),
    [
        ("def d(:", "mine:d", r"mine\.py line 1: .*SyntaxError"),
        ("", "mine:d", "has no function or class d"),
        ("", "other:d", "planner.designer: .* in no module in"),
        ("\nimport absent_library", "mine:d", r"mine\.py line 2: .*absent_library"),
        ("", "mine.py", "module:name"),
    ],
)
def test_one_that_cannot_load_is_bad_input(tmp_path, code, name, words):
    with pytest.raises(fdanode.InputError, match=words):
        policies(configure(tmp_path, code, designer=name))


def test_design_uses_both_and_keeps_their_prints_out_of_its_json(tmp_path):
    row = f"fdanode.ProtectedBand(low_hz={OWN[0]}, high_hz={OWN[1]}, max_energy=1e-5)"
    designer = "fdanode.examples.filtered_chirp:filtered_chirp"
    configure(
        tmp_path, policy_that(f"print(1); return [{row}]"), policy="mine:P", designer=designer
    )
    arguments = ["design", str(tmp_path / "c.toml"), "--json", "--out", str(tmp_path / "d.npz")]
    done = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert json.loads(done.stdout)["solver"] == designer
    assert share(fdanode.load_design(tmp_path / "d.npz"), *OWN) < 1.05e-5


def test_the_example_policy_has_cleared_each_channel_before_the_hopper_returns():
    name = "fdanode.examples.next_channel:NextChannel"
    planner = {"policy": name, "hold_s": 0, "hold_sweeps": 1}
    config = fdanode.Config(planner=planner, design={"sidelobe_budget_db": 0})
    custom, met = policies(config)["custom"], []
    for step in range(24):
        low = CARRIER + (0.3e6, 2.7e6, 5.1e6, 1.5e6)[step // 2 % 4]
        met.append(share(custom.on_air, low, low + 6e5) if step else 1)
        custom.react(sweep(step / 10, (low, low + 6e5)))
    assert min(met[2:10:2]) > 0.01 and max(met[9:]) < 0.1 * 10**-2.5
