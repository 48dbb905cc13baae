import pytest

from fdanode.model.mvdr import sinr_db
from fdanode.model.pulse import reference_design
from fdanode.model.scenario import Scenario
from fdanode.planning.interference import expected_interferers
from fdanode.processing.values import HeardInterferer


@pytest.mark.parametrize("duty", [0, 0.03, 0.3, 0.8])
@pytest.mark.parametrize(("width_hz", "off_deg"), [(2e6, 0), (2e6, 12), (0, 0)])
def test_an_interferer_in_bursts_costs_the_design_its_duty_of_a_steady_ones_loss(
    duty, width_hz, off_deg
):
    scenario = Scenario()

    def loss(share):
        centre_hz = 10.003e9 if width_hz else 10.0035e9
        heard = HeardInterferer(centre_hz, width_hz, scenario.target.angle_deg - off_deg, 40, share)
        told = scenario.replace(interferers=expected_interferers(scenario, (), [heard]))
        return 1 - 10 ** (sinr_db(told, reference_design(scenario)) / 10) / 4

    assert loss(duty) == pytest.approx(duty * loss(1), rel=0.02, abs=1e-6)
