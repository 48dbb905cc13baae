"""What lower range sidelobes cost in SINR: one design for each of several budgets."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.response import range_sidelobe_db
from ..model.scenario import Scenario
from .bounds.sidelobe import sidelobe_bound_db
from .solve import solve

BUDGETS_DB = (0, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3)


@dataclass(frozen=True)
class Trade:
    """The design for one value of `design.sidelobe_budget_db`."""

    budget_db: float
    sinr_db: float
    range_sidelobe_db: float
    sidelobe_bound_db: float | None
    """No design with at least this SINR has lower sidelobes."""


def tradeoff(scenario: Scenario, on_progress: Callable[[str, float], None]) -> list[Trade]:
    """Return the designs for rising budgets. Any hard limit on the sidelobes is left out."""
    budgets = sorted({*BUDGETS_DB, scenario.design.sidelobe_budget_db})
    trades = []
    for index, budget_db in enumerate(budgets):
        on_progress("Tracing the trade between SINR and sidelobes", index / len(budgets))
        settings = scenario.design.replace(
            sidelobe_budget_db=budget_db, max_sidelobe_db=None, solver="lowrank"
        )
        found = solve(scenario.replace(design=settings))
        level_db = range_sidelobe_db(scenario, found.design)
        bound_db = sidelobe_bound_db(scenario, found.sinr_db)
        trades.append(Trade(budget_db, found.sinr_db, level_db, bound_db))
    return trades
