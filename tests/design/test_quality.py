import json
from dataclasses import asdict

import numpy as np
import pytest

from fdanode.design.quality import OVERSAMPLING, compressed_pulse, measure_quality
from fdanode.model.pulse import Design, reference_design
from tests.design.support import STEP_HZ, make, random_design
from tests.model import dense


def test_a_flat_spectrum_compresses_to_a_sinc():
    scenario = make((4, 2, 64), bands=[(0.5, 2, 1)])
    impulses = np.zeros((4, 64), complex)
    impulses[:, 0] = 0.5
    quality = measure_quality(scenario, Design(impulses, np.ones(4, complex)))
    cell_m = dense.LIGHT_SPEED / (2 * 4 * STEP_HZ)
    assert quality.range_resolution_m == pytest.approx(0.886 * cell_m, rel=0.01)
    assert quality.waveform_mainlobe_width_s == pytest.approx([0.886 / STEP_HZ] * 4, rel=0.01)
    for peak_db in (quality.peak_sidelobe_db, *quality.waveform_peak_sidelobe_db):
        assert peak_db == pytest.approx(-13.26, abs=0.2)
    for sum_db in (quality.integrated_sidelobe_db, *quality.waveform_integrated_sidelobe_db):
        assert sum_db == pytest.approx(-9.68, abs=0.1)
    assert quality.band_energy == pytest.approx([1.5 / 4])
    assert quality.band_depth_db == pytest.approx([0], abs=1e-9)
    assert quality.in_band_fraction == pytest.approx([0.9] * 4)
    assert quality.papr_db == pytest.approx([10 * np.log10(64)] * 4)


def test_whole_sample_lags_match_a_direct_correlation():
    waveform = random_design(make()).waveforms[0]
    direct = abs(np.correlate(waveform, waveform, "full")[15:]) ** 2
    compressed = compressed_pulse(waveform[None])[::OVERSAMPLING]
    np.testing.assert_allclose(compressed, direct / direct[0], atol=1e-12)


def test_one_element_alone_resolves_only_a_sample():
    scenario = make((4, 2, 64))
    alone = Design(reference_design(scenario).waveforms, np.array([0, 2, 0, 0], complex))
    quality = measure_quality(scenario, alone)
    expected_m = quality.waveform_mainlobe_width_s[1] * dense.LIGHT_SPEED / 2
    assert quality.range_resolution_m == pytest.approx(expected_m, rel=0.01)
    assert quality.element_power == (0, 4, 0, 0)


@pytest.mark.parametrize("scale", [1, 0])
def test_every_figure_is_plain_and_finite(scale):
    scenario = make((1, 1, 2), bands=[(5, 6, 1)], waveform={"reference_bandwidth_hz": 0})
    design = Design(scale * reference_design(scenario).waveforms, np.ones(1, complex))
    figures = json.loads(json.dumps(asdict(measure_quality(scenario, design)), allow_nan=False))
    assert figures["band_depth_db"] == [200]
