"""Why a problem has no design: a proof from the dual, or else what the search kept breaking."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from ..errors import InfeasibleError
from ..model.pulse import Design, reference_design
from ..model.scenario import Scenario
from .check import violations
from .dual import Dual, DualPoint
from .problem import Problem
from .relaxations import relaxations
from .solution import StoppedError

_PROOF_MICROSECONDS = 3e5
_MOST_NAMED = 8


def refuse_plain_conflicts(scenario: Scenario) -> None:
    """Raise if a limit fails whatever the variables are."""
    settings = scenario.design
    fixed = {"max_element_power"} if (settings.max_element_power or 1) < 1 else set()
    if settings.mode == "weights":
        fixed.add("in_band_fraction")
    if fixed and (broken := fixed & set(violations(scenario, reference_design(scenario)))):
        raise _proved(scenario, sorted(broken))


def refuse_if_proved(problem: Problem, poll: Callable[[], None], *, thorough: bool) -> None:
    """Raise if the dual falls below zero, which no SINR can.

    Unless `thorough`, only the cheap relaxation is tried, and more limits may be named than need be.
    """
    scenario = problem.scenario
    problems = [problem]
    if problem.weights_free and "in_band_fraction" in violations(
        scenario, reference_design(scenario)
    ):
        # The dual excuses a silent element from its passband, so test the waveforms alone too.
        settings = scenario.design.replace(mode="waveforms")
        problems.insert(
            0, Problem(scenario.replace(design=settings, protected_bands=(), interferers=()))
        )
    for each in problems:
        point = None
        for relaxation in relaxations(each, exact=thorough):
            dual = Dual(each, relaxation, poll)
            point = _lower(dual, dual.start(point))
            if point.bound < 0:
                raise _proved(scenario, _conflict(dual, point, thorough))


def none_found(scenario: Scenario, closest: Design | None, ending: str = "") -> InfeasibleError:
    """Return the error for a search that found nothing, naming what its nearest miss broke."""
    broken = violations(scenario, closest or reference_design(scenario))
    names = sorted(broken, key=lambda name: -broken[name])
    message = "No feasible design: none found, though the problem is not proved infeasible."
    if ending:
        message += f" The search {ending}."
    if names:
        message += f" Its nearest design broke {_describe(scenario, names)}."
    cure = "Allow more time" if ending else "Try another design.seed"
    return InfeasibleError(f"{message} {cure}, or loosen a limit.", limits=tuple(names))


def _lower(dual: Dual, point: DualPoint) -> DualPoint:
    steps = int(np.clip(_PROOF_MICROSECONDS / dual.relaxation.microseconds, 10, 80))
    return dual.improve(point, steps, 0, 1e-2)


def _conflict(dual: Dual, point: DualPoint, thorough: bool) -> list[str]:
    """Return the limits that the proof needs, after trying it without each."""
    rows = dual.problem.rows
    own: dict[str, slice | int] = {
        "max_papr_db": rows.peak,
        "in_band_fraction": rows.stopband,
        "weight_similarity": rows.weight_distance,
        "waveform_similarity": rows.waveform_distance,
    }
    bands = {f"protected_bands[{i}]": int(i) for i in np.argsort(point.roots[rows.bands] ** 2)}
    capped = bool(np.isfinite(dual.problem.squared_limits[rows.amplitude]).any())
    # Prices this large drown the SINR, so that a small change does not undo the proof.
    roots, box = np.append(30 * point.roots[:-1], 900 * point.roots[-1]), point.box
    with suppress(StoppedError):
        for name, where in (own | bands).items() if thorough else ():
            if roots[where].any():
                trial = roots.copy()
                trial[where] = 0
                retry = name in own or len(bands) <= _MOST_NAMED
                roots = trial if _still_proved(dual, trial, box, retry) else roots
        if thorough and capped:
            capped = not _still_proved(dual, roots.copy(), np.ceil(box), retry=True)
    names = [name for name, where in (own | bands).items() if roots[where].any()]
    return ["max_element_power"] * capped + names[::-1]


def _still_proved(dual: Dual, roots: np.ndarray, box: np.ndarray, retry: bool) -> bool:
    """Tell whether these prices, or better ones that replace them, give a bound below zero."""
    point = dual.evaluate(roots, box, 1e-3)[0]
    if point.bound >= 0 and retry:
        point = _lower(
            dual, dual.evaluate(np.append(roots[:-1] / 30, roots[-1] / 900), box, 1e-3)[0]
        )
        roots[:] = np.append(30 * point.roots[:-1], 900 * point.roots[-1])
    return point.bound < 0


def _proved(scenario: Scenario, names: list[str]) -> InfeasibleError:
    if scenario.design.mode != "joint" and names != ["max_element_power"]:
        names = [*names, "mode"]
    conflict = "These cannot all hold:" if len(names) > 1 else "No design can meet"
    return InfeasibleError(
        f"No feasible design: proved infeasible. {conflict} {_describe(scenario, names)}. "
        f"Loosen {'one of them' if len(names) > 1 else 'it'}, or move the array in frequency.",
        limits=tuple(names),
        proved=True,
    )


def _describe(scenario: Scenario, names: Iterable[str]) -> str:
    """Spell out limits with their values, as the configuration has them."""
    bands = {
        f"protected_bands[{index}]": f"({band.low_hz / 1e6:.3f}-{band.high_hz / 1e6:.3f} MHz, "
        f"max_energy = {band.max_energy:.3g})"
        for index, band in enumerate(scenario.protected_bands)
    }
    own = [
        f"{table}.{name} = {value}"
        for table in ("design", "waveform")
        for name, value in getattr(scenario, table)
        if name in names
    ]
    named = [f"{name} {bands[name]}" for name in names if name in bands]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more bands"]
    return ", ".join(named + own)
