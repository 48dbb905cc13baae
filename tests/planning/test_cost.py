import fdanode
from fdanode.planning.cost import coarse_resolution, covered_span
from fdanode.planning.protection import Protection
from fdanode.sensing.values import Band, Occupancy, Span

CONFIG = fdanode.Config(array={"carrier_hz": 100e6})


def limits(*edges_mhz):
    return [Protection(low * 1e6, high * 1e6, 1e-3, "occupied") for low, high in edges_mhz]


def seen(*edges_mhz, duty=None, observed=(100e6, 106e6)):
    bands = tuple(Band(low * 1e6, high * 1e6, 20, duty) for low, high in edges_mhz)
    return Occupancy(0, bands, (Span(*observed),))


def test_a_wide_neighbour_costs_about_the_resolution_that_a_real_design_loses():
    wide = limits((100, 105))
    scenario = CONFIG.scenario.replace(protected_bands=[wide[0].as_limit()])
    real_m = fdanode.measure_quality(scenario, fdanode.solve(scenario).design).range_resolution_m
    note = coarse_resolution(CONFIG, wide, seen((100, 105), observed=(97e6, 112e6)), None)
    assert real_m / 1.5 < float(note.split()[4]) < real_m * 1.5
    assert "17% of it free" in note and "106.000-112.000 MHz is free" in note
    assert coarse_resolution(CONFIG, limits((102, 103)), seen((102, 103)), None) is None


def test_a_covered_span_says_whether_a_shorter_hold_would_help():
    everything = limits((100, 106))
    assert "planner.hold_s" in covered_span(CONFIG, everything, seen((101, 101.5)))
    note = covered_span(CONFIG, everything, seen((99, 107), duty=0.05))
    assert "5% of the time" in note and "hold_s" not in note and "array.carrier_hz" in note
    assert covered_span(CONFIG, limits((100, 104)), seen((100, 104))) is None
