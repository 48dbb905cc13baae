"""A trial for people: its verdict, its setting and its table."""

from collections.abc import Iterator, Mapping, Sequence

from ..config.schema import Config
from ..model.scenario import Transmitter
from ..replay.table import POLICY_NAMES
from ..units import spell_band, spell_time
from .figures import (
    NEIGHBOUR,
    NOTHING_DB,
    RADAR,
    NeighbourFigures,
    PolicyFigures,
    TargetFigures,
    TrialResult,
)

IN_A_SENTENCE = {
    "fixed": "no adaptation",
    "widest_clear": "the widest clear band",
    "joint": "the joint design",
    "custom": "your plug-in",
}
# Shares that differ by less than this are as good as each other.
TIE = 0.01
_MOST_TARGETS_LISTED = 12


def own_policy(policies: Mapping[str, object]) -> str:
    """Return the policy that the node would run: the lab's plug-in, or the joint design."""
    return "custom" if "custom" in policies else "joint"


def trial_verdict(policies: Mapping[str, PolicyFigures]) -> str:
    """Say what the node's policy saw and what harm it did, beside its rival's."""
    name = own_policy(policies)
    rival = "joint" if name == "custom" else "fixed"
    own, subject = policies[name], IN_A_SENTENCE[name].capitalize()
    if own.muted_share == 1:
        # The whole reason follows among the remarks.
        reason = (own.mute_reason or "it was muted").partition(": No feasible")[0]
        return f"{subject} was never on air: {reason.partition('. ')[0].rstrip('.')}."
    deeds, others = [], []
    if own.detection_probability is not None:
        deeds.append(f"detected {percent(own.detection_probability)} of the targets")
        others.append(percent(policies[rival].detection_probability or 0))
    if own.worst_off:
        whose = "its neighbour's" if len(own.neighbours) == 1 else "the worst-hit neighbour's"
        deeds.append(f"hit {percent(_harm(own))} of {whose} bursts")
        others.append(percent(_harm(policies[rival])))
    if not deeds:
        return "The scene had no target and no neighbour on air, so there is nothing to judge."
    better = [IN_A_SENTENCE[each] for each in policies if _beats(policies[each], own)]
    ending = f"; judged by that alone, {better[-1]} did better" if better else ""
    compared = f"against {' and '.join(others)} with {IN_A_SENTENCE[rival]}"
    return f"{subject} {' and '.join(deeds)}, {compared}{ending}."


def percent(share: float) -> str:
    """Spell a share so that only nothing is 0 % and only all is 100 %."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.{0 if 0.1 <= share <= 0.99 or share in (0, 1) else 1}f} %"


def setting(config: Config) -> str:
    """Describe what was run."""
    trial = config.trial
    seeds = "one seed" if trial.seeds == 1 else f"each of {trial.seeds} seeds"
    return (
        f"{trial.duration_s:g} s of the scene for {seeds}, over "
        f"{spell_band(*config.array.span_hz)}, with a sweep every "
        f"{spell_time(config.sensing.sweep_interval_s)}. A mute takes {spell_time(trial.mute_s)} "
        f"and a new design {spell_time(max(trial.redesign_s, trial.mute_s))}."
        + (" In brackets are 95 % confidence intervals." if trial.seeds > 1 else "")
    )


def remarks(config: Config, result: TrialResult) -> list[str]:
    """Return what a reader should know beside the figures."""
    name = own_policy(result.policies)
    own, lines = result.policies[name], []
    if config.transmitter != Transmitter():
        lines.append("A trial sends the designed pulse, without the faults of [transmitter].")
    if own.mute_reason:
        lines.append(f"{POLICY_NAMES[name]}, last mute: {own.mute_reason}")
    return lines + [f"{POLICY_NAMES[name]}, warning: {warning}" for warning in own.warnings]


def table_rows(result: TrialResult) -> Iterator[list[str]]:
    """Yield a label and a cell for each policy, figure by figure."""
    policies = list(result.policies.values())
    for name, kind in RADAR.items():
        yield _row(kind.label, policies, name, kind.form)
        if name == "detection_probability" and 1 < len(policies[0].targets) <= _MOST_TARGETS_LISTED:
            for at, targets in enumerate(zip(*(each.targets for each in policies), strict=True)):
                yield _row(f"Target {at}: detected", targets, name, kind.form)
    for neighbours in zip(*(each.neighbours for each in policies), strict=True):
        for name, kind in NEIGHBOUR.items():
            yield _row(f"{neighbours[0].name}: {kind.label}", neighbours, name, kind.form)
        yield _row(f"{neighbours[0].name}: I/N, worst (dB)", neighbours, "worst_inr_db", ".1f")


def _row(
    label: str,
    columns: Sequence[PolicyFigures | NeighbourFigures | TargetFigures],
    name: str,
    form: str,
) -> list[str]:
    def spelt(value: float) -> str:
        return {0: "0", NOTHING_DB: "-inf"}.get(value) or format(value, form).removesuffix("%")

    cells = [label + (" (%)" if form.endswith("%") else "")]
    for each in columns:
        value, ends = getattr(each, name), each.intervals.get(name)
        within = f" ({spelt(ends[0])} to {spelt(ends[1])})" if ends else ""
        cells.append("–" if value is None else spelt(value) + within)
    return cells


def _harm(figures: PolicyFigures) -> float:
    return (figures.worst_off and figures.worst_off.hit_share) or 0


def _beats(one: PolicyFigures, other: PolicyFigures) -> bool:
    seen = (one.detection_probability or 0) - (other.detection_probability or 0)
    leads = seen, _harm(other) - _harm(one)
    return one.muted_share != 1 and min(leads) >= -TIE and max(leads) > TIE
