"""Why a problem has no design: a proof from the dual, or else what the search kept breaking."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from ..arrays import FloatArray
from ..errors import InfeasibleError
from ..model.pulse import Design, reference_design
from ..model.scenario import Scenario
from ..units import spell_band
from .bounds.dual import Dual, DualPoint
from .bounds.relaxations import relaxations
from .bounds.sidelobe import sidelobe_bound_db
from .bounds.sinr import falling_bounds
from .check import ROUNDING, excesses, violations
from .problem import Problem
from .solution import StoppedError

_PROOF_SECONDS = 1
_BLUR = 1e-2
_MOST_NAMED = 8
# The check sums R over bins, where the bound integrates it.
_SIDELOBE_DOUBT_DB = 0.2
_NOT_PRICED = ("_energy", "_fixed", "max_sidelobe_db")


def refuse_plain_conflicts(scenario: Scenario) -> None:
    """Raise if a limit fails whatever the variables are."""
    settings = scenario.design
    fixed = {"max_element_power"} if (settings.max_element_power or 1) < 1 else set()
    if settings.mode == "weights":
        fixed.add("in_band_fraction")
    if fixed and (broken := fixed & set(violations(scenario, reference_design(scenario)))):
        raise _proved(scenario, sorted(broken))
    for index, band in enumerate(scenario.protected_bands):
        if band.max_energy <= ROUNDING and scenario.array.overlaps(band.low_hz, band.high_hz):
            names = (f"protected_bands[{index}]",)
            raise InfeasibleError(
                f"No feasible design: none found, because {_describe(scenario, names)} is deeper "
                f"than double precision can confirm. Raise its max_energy well above {ROUNDING:g}.",
                limits=names,
            )


def consult_dual(problem: Problem, poll: Callable[[], None], *, thorough: bool) -> FloatArray:
    """Raise if the dual falls below zero, which no SINR can. Otherwise return its amplitudes.

    Unless `thorough`, only the cheap relaxation is tried, and spare limits may be named.
    """
    scenario = problem.scenario
    leaks = "in_band_fraction" in violations(scenario, reference_design(scenario))
    if leaks and problem.weights_free:
        # The dual excuses a silent element from its passband, so test the waveforms alone too.
        settings = scenario.design.replace(mode="waveforms")
        alone = Problem(scenario.replace(design=settings, protected_bands=(), interferers=()))
        _refuse_if_negative(scenario, alone, poll, thorough)
    amplitudes = _refuse_if_negative(scenario, problem, poll, thorough).mean
    _refuse_low_sidelobes(scenario)
    return amplitudes


def diagnose(problem: Problem, nearest: Design, poll: Callable[[], None]) -> InfeasibleError:
    """Return the error for a search that found nothing, after a last try at a proof."""
    scenario = problem.scenario
    with suppress(StoppedError):
        if any(bound < 0 for bound in falling_bounds(problem, 0, poll)):
            # Where a search stalls, the limits that it breaks or touches are those that oppose it.
            tight = [name for name, excess in excesses(scenario, nearest).items() if excess > -0.05]
            return _proved(scenario, [name for name in tight if not name.endswith(_NOT_PRICED)])
    return none_found(scenario, nearest)


def none_found(scenario: Scenario, nearest: Design | None, ending: str = "") -> InfeasibleError:
    """Return the error for a search that found nothing, naming what its nearest miss broke."""
    broken = violations(scenario, nearest or reference_design(scenario))
    names = sorted(broken, key=lambda name: -broken[name])
    message = "No feasible design: none found, though one may exist."
    if ending:
        message += f" The search {ending}."
    if names:
        subject = "Its nearest design" if nearest else "The reference"
        message += f" {subject} breaks {_describe(scenario, names)}."
    cure = "Allow more time" if ending else "Try another design.seed"
    return InfeasibleError(f"{message} {cure}, or loosen a limit.", limits=tuple(names))


def _refuse_low_sidelobes(scenario: Scenario) -> None:
    if (limit_db := scenario.design.max_sidelobe_db) is None:
        return
    bound_db = sidelobe_bound_db(scenario)
    if bound_db is not None and bound_db > limit_db + _SIDELOBE_DOUBT_DB:
        raise InfeasibleError(
            f"No feasible design: proved infeasible. design.max_sidelobe_db = {limit_db}, but no "
            f"spectrum that the other limits allow has range sidelobes under {bound_db:.1f} dB. "
            "Raise it or design.mainlobe_cells, or move the array in frequency.",
            limits=("max_sidelobe_db",),
            proved=True,
        )


def _refuse_if_negative(
    scenario: Scenario, problem: Problem, poll: Callable[[], None], thorough: bool
) -> DualPoint:
    point = None
    for relaxation in relaxations(problem, exact=thorough):
        dual = Dual(problem, relaxation, poll, _PROOF_SECONDS)
        point = dual.improve(dual.start(point), 70, 0, _BLUR)
        if point.bound < 0:
            raise _proved(scenario, _conflict(dual, point, thorough))
    assert point is not None
    return point


def _conflict(dual: Dual, point: DualPoint, thorough: bool) -> list[str]:
    """Return the limits that the proof needs, after trying it without each."""
    rows, roots = dual.problem.rows, point.roots
    limits: dict[str, slice | int] = {
        "max_papr_db": rows.peak,
        "in_band_fraction": rows.stopband,
        "weight_similarity": rows.weight_distance,
        "waveform_similarity": rows.waveform_distance,
    }
    limits |= {f"protected_bands[{i}]": int(i) for i in np.argsort(roots[rows.bands] ** 2)}
    capped, box = bool(np.isfinite(dual.problem.squared_limits[rows.amplitude]).any()), point.box
    with suppress(StoppedError):
        if thorough and capped and (found := _proof(dual, roots, np.ceil(box), 40)) is not None:
            capped, roots, box = False, found, np.ceil(box)
        for name, where in limits.items():
            if thorough and roots[where].any() and dual.evaluations_left > 0:
                trial = roots.copy()
                trial[where] = 0
                # There may be hundreds of bands, so each gets only a short try.
                found = _proof(dual, trial, box, 12 if name.startswith("protected") else 40)
                roots = roots if found is None else found
    names = [name for name, where in reversed(limits.items()) if roots[where].any()]
    return names + ["max_element_power"] * capped


def _proof(dual: Dual, roots: FloatArray, box: FloatArray, steps: int) -> FloatArray | None:
    """Return these prices, or better ones for the same limits, if their bound is below zero."""
    if not roots.any():
        return None
    directions = roots / np.abs(roots).max()
    # Prices this large drown the SINR, which leaves only the conflict between the limits.
    if dual.evaluate(1e3 * directions, box, 1e-3).bound < 0:
        return roots
    point = dual.improve(dual.evaluate(3 * directions, box, 1e-3), steps, 0, _BLUR)
    return point.roots if point.bound < 0 else None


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
        f"protected_bands[{index}]": f"({spell_band(band.low_hz, band.high_hz)}, "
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
