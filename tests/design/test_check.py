import numpy as np
import pytest

from fdanode.design.check import violations
from fdanode.errors import InputError
from fdanode.model.pulse import Design, reference_design
from tests.design.support import distances, make, random_design
from tests.model import dense

LOOSE = {"waveform_similarity": 9, "weight_similarity": 99, "waveform": {"in_band_fraction": 0.01}}
DESIGN = random_design(make())
PASSBAND = dense.band_matrix(0, 0.9, 16)
IN_BAND = min(3 * (s.conj() @ PASSBAND @ s).real for s in DESIGN.waveforms)
BAND = make(bands=[(0.8, 1.3, 1)])


def posed(name, scale):
    """Return a scenario with one limit at `scale` times what the design needs."""
    changes = {
        "waveform_similarity": distances(BAND, DESIGN)[0] * scale,
        "weight_similarity": distances(BAND, DESIGN)[1] * scale,
        "max_element_power": max(abs(DESIGN.weights) ** 2) * scale,
        "max_papr_db": 10 * np.log10(48 * np.max(abs(DESIGN.waveforms) ** 2) * scale),
    }
    if name == "in_band_fraction":
        return make(**LOOSE | {"waveform": {name: IN_BAND / scale}})
    if name == "protected_bands[0]":
        share = dense.band_share(BAND, DESIGN, BAND.protected_bands[0])
        return make(bands=[(0.8, 1.3, share * scale)], **LOOSE)
    return make(**LOOSE | {name: changes[name]})


@pytest.mark.parametrize(
    "name",
    [
        "waveform_similarity",
        "weight_similarity",
        "max_element_power",
        "max_papr_db",
        "in_band_fraction",
        "protected_bands[0]",
    ],
)
def test_each_limit_breaks_just_past_its_tolerance(name):
    assert violations(posed(name, 1 - 5e-7), DESIGN) == {}
    assert violations(posed(name, 1 - 1e-5), DESIGN) == {name: pytest.approx(1e-5, rel=1e-3)}


def test_energies_and_modes_are_checked():
    scaled = Design(1.01 * DESIGN.waveforms, 0.99 * DESIGN.weights)
    assert set(violations(make(**LOOSE), scaled)) == {"waveform_energy", "weight_energy"}
    assert set(violations(make(mode="weights", **LOOSE), DESIGN)) == {"waveforms_fixed"}
    assert set(violations(make(mode="waveforms", **LOOSE), DESIGN)) == {"weights_fixed"}


def test_nan_breaks_the_band_that_it_touches():
    design = reference_design(BAND)
    design.waveforms[1, 3] = np.nan
    assert {"protected_bands[0]", "waveform_energy"} <= set(violations(BAND, design))


def test_a_design_of_another_size_is_refused():
    with pytest.raises(InputError, match=r"needs \(4, 16\)"):
        violations(make((4, 2, 16)), DESIGN)
