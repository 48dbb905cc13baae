"""Time the design engine against one dense SDP step, in CPU time on one thread.

    python -m scripts.benchmarks.design [--rivals N] [--unseen N]

Exits with 1 if a target is missed.
"""

import argparse
import itertools
import math
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from fdanode.config.ladder import DEFAULT_LADDER, LadderStep
from fdanode.design.bounds.sinr import upper_bound_db
from fdanode.design.ladder import solve_with_ladder
from fdanode.design.lowrank.descent import Descent, Start
from fdanode.design.lowrank.lagrangian import Lagrangian
from fdanode.design.problem import Problem
from fdanode.design.solve import Solution, solve, warm_up
from fdanode.errors import InfeasibleError
from fdanode.model.pulse import Design
from fdanode.model.response import range_sidelobe_db
from fdanode.model.scenario import Scenario
from fdanode.paper.scenarios import paper_scenario
from scripts.benchmarks.baseline import dense_step_seconds
from scripts.benchmarks.design_problems import crowded, everyday, large, reference_cases, sensed
from scripts.benchmarks.general_solver import slsqp_sinr_db

SLSQP_SECONDS = 15
missed: list[str] = []


@dataclass(frozen=True)
class Run:
    """A solve, with the CPU time and SINR of each design that it gave, the last included."""

    solution: Solution
    designs: list[tuple[float, float]]

    @property
    def first(self) -> float:
        return self.designs[0][0]

    @property
    def finished(self) -> float:
        return self.designs[-1][0]

    def reaching(self, sinr_db: float) -> float:
        return next((seconds for seconds, got in self.designs if got >= sinr_db), math.inf)


def timed(
    scenario: Scenario, warm_start: Design | None = None, ladder: tuple[LadderStep, ...] = ()
) -> Run:
    start, designs = time.process_time(), []

    def record(solution: Solution) -> None:
        designs.append((time.process_time() - start, solution.sinr_db))

    solution = solve_with_ladder(scenario, ladder, warm_start=warm_start, on_design=record)
    record(solution)
    return Run(solution, designs)


def report(target: str, measured: str, met: bool) -> None:
    print(f"{target:<62}{measured:<28}{'met' if met else 'MISSED'}", flush=True)
    if not met:
        missed.append(target)


def report_speed(what: str, seconds: float, times: float) -> None:
    ratio = dense_step_seconds() / seconds
    report(f"{what}: {times:g}x", f"{seconds * 1e3:.1f} ms, {ratio:.1f}x", ratio >= times)


def feasible_cases(family: Callable[[int], Scenario], first_seed: int) -> Iterator[tuple[str, Run]]:
    for seed in itertools.count(first_seed):
        with suppress(InfeasibleError):
            yield f"random-{seed}", timed(family(seed))


def measure_large() -> None:
    runs = {size: timed(large(*size)) for size in ((6, 1200), (16, 400))}
    # Read before the dense step runs, since that takes more.
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"One dense SDP step takes {dense_step_seconds():.2f} s\n")
    for (channels, samples), run in runs.items():
        report_speed(f"First feasible design, {channels} x {samples}", run.first, 200)
        solution = run.solution
        gap_db = upper_bound_db(solution.scenario, solution.design) - max(solution.history_db)
        print(
            f"  finished in {run.finished:.1f} s, with a best SINR {gap_db:.2f} dB under its bound"
        )
    report_speed("Finished and shaped, 6 x 1200", runs[6, 1200].finished, 5)
    report("Peak memory of those: under 1 GB", f"{peak_gb:.2f} GB", peak_gb < 1)


def measure_growth() -> None:
    costs = {samples: iteration_seconds(large(6, samples)) for samples in (40, 400, 4000)}
    print("  an iteration: " + ", ".join(f"{s * 1e6:.0f} us at L = {n}" for n, s in costs.items()))
    growth = costs[4000] / costs[40] / (4000 * math.log(4000) / (40 * math.log(40)))
    report("Its growth from L = 40 to 4000: about L log L", f"{growth:.2f} of that", growth < 1.5)


def iteration_seconds(scenario: Scenario) -> float:
    problem = Problem(scenario)
    descent, start = Descent(Lagrangian(problem)), Start(*problem.start(None), 16)
    descent.run(start, lambda: True)
    begun = time.process_time()
    descent.run(start, lambda: descent.evaluations > 100)
    return (time.process_time() - begun) / (descent.evaluations - 1)


def measure_cold(cases: dict[str, Run]) -> None:
    firsts = [timed(paper_scenario()).first for _ in range(9)]
    report_speed("First feasible design, the paper's case", float(np.median(firsts)), 500)
    first, finished = np.median([(run.first, run.finished) for run in cases.values()], axis=0)
    report_speed("First feasible design, median hard case", first, 150)
    report_speed("Finished design, median hard case", finished, 10)


def with_settings(scenario: Scenario, **changes: object) -> Scenario:
    return scenario.replace(design=scenario.design.replace(**changes))


def unshaped(scenario: Scenario, **changes: object) -> Scenario:
    return with_settings(scenario, sidelobe_budget_db=0, **changes)


def moved(scenario: Scenario, index: int, channels: float) -> Scenario:
    bands = list(scenario.protected_bands)
    shift_hz = channels * scenario.array.frequency_increment_hz
    bands[index] = bands[index].replace(
        low_hz=bands[index].low_hz + shift_hz, high_hz=bands[index].high_hz + shift_hz
    )
    return scenario.replace(protected_bands=tuple(bands))


def one_band_moved(run: Run) -> Iterator[float]:
    """Yield the time that a warm solve takes to come within 0.1 dB of a cold one's best SINR."""
    before = run.solution.scenario
    for index, shift in itertools.product(range(len(before.protected_bands)), (-0.3, 0.1)):
        after = moved(before, index, shift)
        with suppress(InfeasibleError):
            yield timed(after, run.solution.design).reaching(solve(unshaped(after)).sinr_db - 0.1)


def measure_pulses() -> None:
    """A warm solve starts from the design for the first band 0.7 channels away."""
    rows = []
    for case in reference_cases("pulse-cases"):
        scenario = case.scenario
        runs = timed(scenario), timed(scenario, solve(moved(scenario, 0, 0.7)).design)
        designs = [solve(unshaped(scenario)).design, *(run.solution.design for run in runs)]
        levels_db = [range_sidelobe_db(scenario, design) for design in designs]
        rows.append([*(run.finished for run in runs), *levels_db, case.sidelobe_db])
    cold, warm, plain_db, cold_db, warm_db, known_db = np.transpose(rows)
    report_speed("Finished and shaped, median pulse case, cold", float(np.median(cold)), 20)
    report_speed("Finished and shaped, median pulse case, warm", float(np.median(warm)), 50)
    for kind, worst in (("Cold", max(cold_db - known_db)), ("Warm", max(warm_db - known_db))):
        report(
            f"{kind} sidelobes: within 1.5 dB of the best known", f"{worst:.2f} dB", worst <= 1.5
        )
    print(f"  median {np.median(plain_db):.1f} dB unshaped, {np.median(cold_db):.1f} dB shaped")


def measure_unseen_pulses(count: int) -> None:
    """The rival of each is the best of four more solves, each from the last one's design."""
    excesses_db, losses_db = [], []
    for _, run in itertools.islice(feasible_cases(everyday, 0), count):
        scenario, chain = run.solution.scenario, [run.solution]
        chain += (solve(scenario, warm_start=chain[-1].design) for _ in range(4))
        levels_db = [range_sidelobe_db(scenario, each.design) for each in chain]
        excesses_db.append(levels_db[0] - min(levels_db))
        losses_db.append(solve(unshaped(scenario)).sinr_db - run.solution.sinr_db)
    target, worst = f"{count} random pulse cases", max(excesses_db)
    report(f"{target}: within 1.5 dB of five solves", f"worst {worst:.2f} dB", worst <= 1.5)
    worst = max(losses_db)
    report(f"{target}: at most 0.06 dB of SINR spent", f"worst {worst:.3f} dB", worst <= 0.06)


def measure_warm(cases: dict[str, Run]) -> None:
    seconds = list(one_band_moved(timed(paper_scenario())))
    report_speed("Warm to within 0.1 dB, the paper's case, worst", max(seconds), 300)
    sized = (run for run in cases.values() if run.solution.design.waveforms.shape == (6, 40))
    seconds = [each for run in sized for each in one_band_moved(run)]
    report_speed(
        "Warm to within 0.1 dB, hard cases of that size, median", float(np.median(seconds)), 300
    )
    print(f"  {seconds.count(math.inf)} of those {len(seconds)} ended further from a cold solve")
    finished = []
    for bands, seed in itertools.product((1, 3, 8, 16, 30), range(4)):
        run = timed(sensed(seed, bands), None, DEFAULT_LADDER)
        for hops in range(1, 11):
            run = timed(sensed(seed, bands, hops), run.solution.design, DEFAULT_LADDER)
            finished.append(run.finished)
    report_speed(
        "Whole warm solve, 1 to 30 sensed bands, p99", float(np.percentile(finished, 99)), 50
    )


def measure_unseen(count: int) -> None:
    shortfalls, gaps = [], []
    for _, run in itertools.islice(
        feasible_cases(lambda seed: unshaped(crowded(seed)), 1000), count
    ):
        scenario, sinr_db = run.solution.scenario, run.solution.sinr_db
        best_db = sinr_db
        for seed in range(1, 5):
            with suppress(InfeasibleError):
                other = solve(with_settings(scenario, seed=seed))
                best_db = max(best_db, other.sinr_db)
        shortfalls.append(best_db - sinr_db)
        gaps.append(upper_bound_db(scenario, run.solution.design) - sinr_db)
        if gaps[-1] < shortfalls[-1]:
            raise RuntimeError(f"a design beats the bound of {scenario}")
    target = f"{count} random cases: within 0.1 dB of five times the starts"
    report(target, f"worst {max(shortfalls):.3f} dB", max(shortfalls) <= 0.1)
    median, high, worst = np.percentile(gaps, [50, 90, 100])
    print(f"  gap to the bound: median {median:.3f}, p90 {high:.3f}, worst {worst:.3f} dB")


def compare_rivals(cases: dict[str, Run]) -> None:
    warm_up("sdr")
    print(f"\n{'':<12}{'lowrank':>22}{'block SDR':>22}{f'SLSQP, up to {SLSQP_SECONDS} s':>22}")
    for name, run in cases.items():
        scenario, cells = run.solution.scenario, [cell(run.solution.sinr_db, run.finished)]
        for rival in (sdr_sinr_db, lambda each: slsqp_sinr_db(each, SLSQP_SECONDS)):
            start = time.process_time()
            cells.append(cell(rival(scenario), time.process_time() - start))
        print(f"{name:<12}{''.join(cells)}", flush=True)


def sdr_sinr_db(scenario: Scenario) -> float | None:
    with suppress(InfeasibleError):
        return solve(with_settings(scenario, solver="sdr")).sinr_db
    return None


def cell(sinr_db: float | None, seconds: float) -> str:
    return f"{'none' if sinr_db is None else f'{sinr_db:.3f} dB':>14}{seconds:>6.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--rivals", type=int, default=2, help="hard cases to give the other solvers"
    )
    parser.add_argument("--unseen", type=int, default=12, help="random cases to check")
    options = parser.parse_args()
    warm_up("lowrank")
    threadpool_limits(1)
    hard = [case for case in reference_cases("design-cases") if case.name.startswith("case")]
    cases = {case.name: timed(case.scenario) for case in hard}
    measure_large()
    measure_growth()
    measure_cold(cases)
    measure_pulses()
    measure_warm(cases)
    if options.unseen:
        measure_unseen(options.unseen)
        measure_unseen_pulses(options.unseen)
    if options.rivals:
        rivals = {case.name: timed(unshaped(case.scenario)) for case in hard[: options.rivals]}
        compare_rivals({"paper": timed(paper_scenario())} | rivals)
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
