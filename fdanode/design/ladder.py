"""Loosening the radar's own limits, step by step, until a design exists."""

from collections.abc import Callable, Sequence

from ..config.ladder import LadderStep
from ..errors import InfeasibleError
from ..model.pulse import Design
from ..model.scenario import DesignSettings, Scenario
from .infeasible import none_found
from .solution import Solution, SolveProgress, StoppedError
from .solve import attempt


def solve_with_ladder(
    scenario: Scenario,
    ladder: Sequence[LadderStep],
    *,
    warm_start: Design | None = None,
    on_design: Callable[[Solution], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Solution:
    """Solve as `solve` does, and if that fails take each step in turn. No band is ever loosened.

    The solution's `relaxation` says which step was taken. If all fail, the error is the last one's.
    """
    progress = SolveProgress(scenario, on_design, should_stop)
    rungs = _rungs(scenario.design, ladder)
    try:
        for index, (settings, words) in enumerate(rungs):
            progress.scenario = scenario.replace(design=settings) if words else scenario
            progress.relaxation = words
            try:
                return attempt(progress, warm_start, thorough=index == len(rungs) - 1)
            except InfeasibleError as error:
                failure = error.with_traceback(None)
    except StoppedError as stop:
        raise none_found(progress.scenario, None, str(stop)) from None
    if progress.relaxation is None:
        raise failure
    raise InfeasibleError(
        f"{failure} This is after {progress.relaxation}.",
        limits=failure.limits,
        proved=failure.proved,
    )


def _loosen(settings: DesignSettings, step: LadderStep) -> DesignSettings:
    """Return the limits after one step. A limit that the mode makes idle stays as it is."""
    changes = {}
    if settings.mode != "weights":
        changes["waveform_similarity"] = settings.waveform_similarity * step.similarity_factor
        if settings.max_papr_db is not None:
            changes["max_papr_db"] = min(settings.max_papr_db + step.papr_extra_db, 100)
    if settings.mode != "waveforms":
        changes["weight_similarity"] = settings.weight_similarity * step.similarity_factor
    if settings.max_sidelobe_db is not None:
        changes["max_sidelobe_db"] = min(settings.max_sidelobe_db + step.sidelobe_extra_db, 0)
    if settings.max_element_power is not None:
        changes["max_element_power"] = settings.max_element_power * step.element_power_factor
    return settings.replace(**{key: min(value, 1e300) for key, value in changes.items()})


def _rungs(
    settings: DesignSettings, ladder: Sequence[LadderStep]
) -> list[tuple[DesignSettings, str | None]]:
    """Return the limits as configured, then those of each step that changes them."""
    rungs: list[tuple[DesignSettings, str | None]] = [(settings, None)]
    for number, step in enumerate(ladder, 1):
        loosened = _loosen(settings, step)
        changes = ", ".join(
            f"{key} {getattr(settings, key):g} to {value:g}"
            for key, value in loosened
            if value != getattr(settings, key)
        )
        if changes and loosened != rungs[-1][0]:
            rungs.append((loosened, f"step {number} of {len(ladder)}: {changes}"))
    return rungs
