from fdanode import Config
from fdanode.model.pulse import reference_design
from fdanode.planning.guard import Lease
from fdanode.protocol.gate import Gate
from fdanode.protocol.messages import DesignReport, Pulse


def test_a_design_is_current_only_under_its_own_running_lease():
    config, gate = Config(), Gate()
    design = reference_design(config)
    pulse = Pulse(design.waveforms, design.weights, 10e9, 1e6)
    gate.take(DesignReport("a", "", pulse), 0)
    assert gate.current(0) is None
    gate.take(Lease("a", 0.5), 1)
    assert gate.current(1.49, config.array).id == "a"
    assert gate.current(1.49, config.array.replace(carrier_hz=9e9)) is None
    assert gate.current(1.5) is None and "lease" in gate.mute_reason(1.5)
    gate.take(Lease("missed", 0.5), 2)
    assert gate.current(2) is None
    gate.take(DesignReport("b", "a band is occupied"), 3)
    gate.take(Lease("b", 0.5), 3)
    assert gate.current(3) is None and gate.mute_reason(3) == "a band is occupied"


def test_a_gate_for_an_antenna_opens_only_on_live_sensing():
    design, gate = reference_design(Config()), Gate(live_only=True)
    gate.take(DesignReport("a", "", Pulse(design.waveforms, design.weights, 10e9, 1e6)), 0)
    for origin, words in (("replay", "log"), ("simulation", "simulated"), ("unknown", "not known")):
        gate.take(Lease("a", 0.5, "live"), 0)
        assert gate.current(0).id == "a" and gate.not_live is None
        gate.take(Lease("a", 0.5, origin), 0)
        assert gate.current(0) is None and words in gate.mute_reason(0)
    assert Lease("from an older release", 0.5).sensing == "unknown"
