"""The figures that a study compares, the settings that no others beat, and its verdict."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..trials.words import own_policy
from .grid import describe
from .results import Outcome

_NO_SPILL_DB = -100.0


@dataclass(frozen=True)
class Measure:
    """One figure of merit. Two values within `tie` of each other count as the same."""

    label: str
    tie: float
    higher_is_better: bool = False


# A tenth of a decibel of SINR is under 1 % of detection range. A decibel of spill or sidelobe is
# what a solver's rounding, or a band's edge that wavers, can move them by.
FIGURES = {
    "sinr_db": Measure("SINR (dB)", 0.1, higher_is_better=True),
    "spill_db": Measure("Spill after reacting (dB)", 1.0),
    "onset_spill_db": Measure("Onset spill (dB)", 1.0),
    "range_sidelobe_db": Measure("Range sidelobe (dB)", 1.0),
    "muted_percent": Measure("Sweeps muted (%)", 1.0),
}


@dataclass(frozen=True)
class Choice:
    """One combination of settings: the node's figures over some logs."""

    settings: Mapping[str, object]
    figures: Mapping[str, float | None]
    unbeaten: bool
    ties: tuple[str, ...]
    """The other combinations that differ from it by too little to matter, in every figure."""


def rank(outcomes: Sequence[Outcome]) -> dict[str, Choice]:
    """Pool each combination's runs, by its description. One with a failed run is left out.

    A combination is beaten by one that is clearly better in a figure, clearly worse in none, and
    better on balance. The last keeps near ties from beating each other in a ring.
    """
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[describe(outcome.run.settings)].append(outcome)
    pooled = {
        name: _pool([each.summary for each in group if each.summary])
        for name, group in groups.items()
        if all(each.summary for each in group)
    }
    costs = np.reshape([_costs(figures) for figures in pooled.values()], (-1, len(FIGURES)))
    choices = {}
    for (name, figures), own in zip(pooled.items(), costs, strict=True):
        leads = own - costs
        beaten = (leads >= -1).all(axis=1) & (leads > 1).any(axis=1) & (leads.sum(axis=1) > 0)
        close = (np.abs(leads) <= 1).all(axis=1)
        ties = tuple(other for other in compress(pooled, close) if other != name)
        choices[name] = Choice(groups[name][0].run.settings, figures, not beaten.any(), ties)
    return choices


def verdict(choices: Mapping[str, Choice]) -> str:
    """Say which settings do the least harm, and what that costs against the best of the others."""
    on_air = {name: each for name, each in choices.items() if each.figures["sinr_db"] is not None}
    if not on_air:
        return "The radar was never on air, under any of the settings."
    if len(choices) == 1:
        return "There is one combination of settings, so nothing is compared."
    if all(len(each.ties) == len(choices) - 1 for each in choices.values()):
        return "The settings are tied: no figure differs by enough to matter."
    costs = {
        name: dict(zip(FIGURES, _costs(each.figures), strict=True)) for name, each in on_air.items()
    }
    by_harm = sorted(costs, key=lambda name: costs[name]["spill_db"])
    kindest = next(name for name in by_harm if on_air[name].unbeaten)
    tie_db = FIGURES["spill_db"].tie
    gain_db = tie_db * (costs[by_harm[-1]]["spill_db"] - costs[kindest]["spill_db"])
    if gain_db <= tie_db:
        best = "; ".join(name for name, each in on_air.items() if each.unbeaten)
        return f"All settings put about as much into occupied bands. Choose among: {best}."
    prices = []
    for figure, measure in FIGURES.items():
        rival = min(costs, key=lambda name: costs[name][figure])
        if figure != "spill_db" and (lag := costs[kindest][figure] - costs[rival][figure]) > 1:
            prices.append(f"{measure.label}, by {lag * measure.tie:.1f} against {rival}")
    price = f"It is worse in {'; and in '.join(prices)}." if prices else "That costs nothing."
    return (
        f"{kindest} does the least harm: once it has reacted, it puts {gain_db:.0f} dB less into "
        f"occupied bands than {by_harm[-1]}. {price}"
    )


def _pool(summaries: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Weigh each log by its sweeps on air. Spill is averaged as energy."""
    own = [own_figures(summary) for summary in summaries]
    sweeps = [summary["sweeps"] for summary in summaries]
    on_air = [count - each["muted_sweeps"] for count, each in zip(sweeps, own, strict=True)]

    def mean(values: Sequence[float | None]) -> float | None:
        total = sum((value or 0) * weight for value, weight in zip(values, on_air, strict=True))
        return total / sum(on_air) if sum(on_air) else None

    def mean_energy_db(name: str) -> float | None:
        share = mean([0 if each[name] is None else 10 ** (each[name] / 10) for each in own])
        return 10 * math.log10(share) if share else None

    return {
        "sinr_db": mean([each["sinr_db"] for each in own]),
        "spill_db": mean_energy_db("spill_db"),
        "onset_spill_db": mean_energy_db("onset_spill_db"),
        "range_sidelobe_db": mean([each["range_sidelobe_db"] for each in own]),
        "muted_percent": 100 * (1 - sum(on_air) / sum(sweeps)),
    }


def own_figures(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the figures of what the node would run: the lab's plug-in, or the joint design."""
    figures: Mapping[str, Any] = summary["policies"][own_policy(summary["policies"])]
    return figures


def _costs(figures: Mapping[str, float | None]) -> list[float]:
    """Return each figure in units of its tie. Lower is better."""
    if figures["sinr_db"] is None:
        # A radar that is never on air spills nothing, which is no merit.
        return [1e9] * len(FIGURES)
    return [
        (_NO_SPILL_DB if (value := figures[name]) is None else value)
        / (-measure.tie if measure.higher_is_better else measure.tie)
        for name, measure in FIGURES.items()
    ]
