import numpy as np

from fdanode import Config
from fdanode.study.grid import Run
from fdanode.study.ranking import rank, verdict
from fdanode.study.results import Outcome

NAMES = ("sinr_db", "spill_db", "onset_spill_db", "range_sidelobe_db")


def ranked(*rows):
    outcomes = []
    for index, row in enumerate(rows):
        joint = dict(zip(NAMES, row, strict=True), muted_sweeps=0)
        summary = {"sweeps": 9, "policies": {"joint": joint}}
        outcomes.append(Outcome(Run("a.csv", {"k": index}, Config(), ""), summary))
    return rank(outcomes)


def test_less_harm_is_not_beaten_by_a_hair_of_sinr():
    choices = ranked((6.0, -20, -24.1, -25), (5.98, -40, -24, -25), (5.97, -59, -23.9, -24.5))
    assert [choice.unbeaten for choice in choices.values()] == [False, False, True]
    assert verdict(choices).startswith("k=2 does the least harm")
    assert "39 dB less" in verdict(choices) and "costs nothing" in verdict(choices)


def test_a_real_price_is_named_and_keeps_both_starred():
    choices = ranked((6.0, -20, -24, -25), (5.0, -40, -24, -25))
    assert all(choice.unbeaten for choice in choices.values())
    assert "worse in SINR (dB), by 1.0 against k=0" in verdict(choices)


def test_small_differences_are_ties():
    choices = ranked((6.0, -40, -24, -25), (5.95, -39.5, -23.5, -24.5))
    assert [(each.unbeaten, each.ties) for each in choices.values()] == [
        (True, ("k=1",)),
        (True, ("k=0",)),
    ]
    assert "tied" in verdict(choices)


def test_something_is_always_unbeaten():
    # Each of these leads the next clearly in one figure, and trails it a little in the other two.
    ring = [(6, *(np.roll([0, 0.7, 1.4], turn) - 30)) for turn in range(3)]
    random = np.random.default_rng(0)
    for rows in (ring, *random.normal([6, -30, -30, -30], [0.1, 1, 1, 1], (200, 5, 4))):
        choices = ranked(*rows)
        assert any(choice.unbeaten for choice in choices.values()) and verdict(choices)
