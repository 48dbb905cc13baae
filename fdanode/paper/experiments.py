"""The designs behind the paper's table and figures."""

from dataclasses import dataclass

from ..design.bounds.sinr import upper_bound_db
from ..design.solve import Solution, solve, warm_up
from .scenarios import PRINTED_SINR_DB, SIMILARITIES, Mode, Solver, paper_scenario


@dataclass(frozen=True)
class Experiments:
    """One solver's designs: the three of the table, and the joint one at each similarity."""

    solver: Solver
    table: dict[Mode, Solution]
    joint: dict[str, Solution]


@dataclass(frozen=True)
class Row:
    """One design of the performance table."""

    mode: Mode
    solver: Solver
    printed_db: float
    sinr_db: float
    bound_db: float
    seconds: float
    element_power: tuple[float, ...]
    notes: tuple[str, ...]


def run_experiments(solver: Solver) -> Experiments:
    """Solve every design problem of the paper."""
    warm_up(solver)
    joint = {f"ε² = {each}": solve(paper_scenario("joint", each, solver)) for each in SIMILARITIES}
    table = {
        mode: [*joint.values()][-1]
        if mode == "joint"
        else solve(paper_scenario(mode, solver=solver))
        for mode in PRINTED_SINR_DB
    }
    return Experiments(solver, table, joint)


def table_rows(experiments: Experiments) -> list[Row]:
    """Return the performance table, beside the figures that the paper prints."""
    return [
        Row(
            mode,
            experiments.solver,
            PRINTED_SINR_DB[mode],
            solution.sinr_db,
            upper_bound_db(solution.scenario, solution.design),
            solution.seconds,
            tuple((abs(solution.design.weights) ** 2).tolist()),
            solution.notes,
        )
        for mode, solution in experiments.table.items()
    ]
