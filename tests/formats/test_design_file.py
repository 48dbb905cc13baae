import zipfile

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.formats.design_file import load_design, load_design_scenario, save_design
from tests.design.support import contested, make, random_design

SCENARIO = contested()
DESIGN = random_design(SCENARIO)
ARRAYS = {"waveforms": DESIGN.waveforms, "weights": DESIGN.weights}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pulse.npz"


def test_a_design_and_its_scenario_come_back_exactly(path):
    save_design(path, DESIGN, Config(**dict(SCENARIO)))
    np.testing.assert_array_equal(load_design(path, SCENARIO).radiated, DESIGN.radiated)
    assert load_design_scenario(path) == SCENARIO
    with np.load(path, allow_pickle=False) as plain:
        assert {name: plain[name].dtype.kind for name in plain} == {
            "waveforms": "c",
            "weights": "c",
            "format_version": "i",
            "scenario": "U",
        }


def test_two_arrays_from_another_program_are_enough(path):
    waveforms = np.asfortranarray(DESIGN.waveforms.astype(">c8"))
    np.savez_compressed(path, waveforms=waveforms, weights=np.ones(3, int))
    np.testing.assert_allclose(load_design(path).radiated, DESIGN.waveforms, atol=1e-7)
    assert load_design_scenario(path) is None


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"weights": DESIGN.weights}, "no array named `waveforms`"),
        (ARRAYS | {"weights": np.ones(2)}, "3 waveforms, but 2 weights"),
        (ARRAYS | {"weights": np.ones((3, 1))}, r"shape \(3, 1\)"),
        (ARRAYS | {"weights": np.array([1, np.nan, 1])}, "NaN"),
        (ARRAYS | {"weights": np.zeros(3)}, "energy of 0"),
        (ARRAYS | {"weights": np.array([{}, {}, {}])}, "wrong type"),
        (ARRAYS | {"format_version": 2}, "version 2.*Upgrade"),
    ],
)
def test_wrong_contents_are_explained(path, arrays, cause):
    np.savez(path, **arrays)
    with pytest.raises(InputError, match=f"pulse.npz.*{cause}"):
        load_design(path)


def test_another_scenario_and_a_bad_stored_one_are_explained(path):
    np.savez(path, **ARRAYS, scenario='{"array": {"transmitters": 0}}')
    with pytest.raises(InputError, match=r"waveform\.samples = 20"):
        load_design(path, make((3, 2, 20)))
    with pytest.raises(InputError, match=r"array\.transmitters"):
        load_design_scenario(path)


def test_a_huge_array_is_refused_from_its_header(path):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(path, "w") as archive, archive.open("waveforms.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match=r"limit of \(64, 16384\)"):
        load_design(path)


def test_a_missing_file_is_explained(path):
    with pytest.raises(InputError, match="No such file"):
        load_design(path)


def test_damage_anywhere_is_an_error_or_changes_nothing(path):
    save_design(path, DESIGN, SCENARIO)
    whole, refused = path.read_bytes(), 0
    for place in range(0, len(whole), 13):
        for damaged in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
            path.write_bytes(damaged)
            try:
                np.testing.assert_array_equal(load_design(path).radiated, DESIGN.radiated)
                assert load_design_scenario(path) in (SCENARIO, None)
            except InputError:
                refused += 1
    assert refused > len(whole) / 13
