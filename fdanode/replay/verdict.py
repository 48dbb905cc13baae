"""What adapting gained on a log, and what it cost, in plain words."""

from collections.abc import Mapping

from ..units import spell_range
from .tally import PolicySummary

# Smaller differences than these are not worth a reader's attention.
_SINR_DB, _LEVEL_DB, _RESOLUTION = 0.1, 1.0, 1.05


def verdict(summaries: Mapping[str, PolicySummary], sweeps: int) -> list[str]:
    """Return a paragraph for the joint design, and before it one for a lab's own policy."""
    joint = summaries["joint"]
    lines = [_compare("the joint design", joint, "no adaptation", summaries["fixed"], sweeps)]
    if joint.sinr_db is not None:
        widest = summaries["widest_clear"]
        lines.append(_compare("it", joint, "the widest clear band", widest, sweeps))
    if custom := summaries.get("custom"):
        lines.insert(0, _compare("your plug-in", custom, "the joint design", joint, sweeps))
    return lines


def _compare(name: str, own: PolicySummary, rival: str, other: PolicySummary, sweeps: int) -> str:
    if own.sinr_db is None:
        return f"On this log {name} was never on air: {own.mute_reason}."
    if other.sinr_db is None:
        return f"With {rival} the radar was never on air, but {name} was."
    gains: list[str] = []
    costs: list[str] = []

    def weigh(lead: float, tie: float, better: str, worse: str) -> None:
        if abs(lead) > tie:
            (gains if lead > 0 else costs).append((better if lead > 0 else worse).format(abs(lead)))

    for what, own_db, other_db in (
        ("spill into occupied bands", own.spill_db, other.spill_db),
        ("spill before reacting", own.onset_spill_db, other.onset_spill_db),
    ):
        if own_db is not None and other_db is not None:
            weigh(other_db - own_db, _LEVEL_DB, "{:.0f} dB less " + what, "{:.0f} dB more " + what)
        elif own_db is not None:
            costs.append(f"{own_db:.0f} dB of {what} in place of none")
        elif other_db is not None:
            gains.append(f"no {what}")
    weigh(own.sinr_db - other.sinr_db, _SINR_DB, "{:.1f} dB more SINR", "{:.1f} dB less SINR")
    if own.range_sidelobe_db is not None and other.range_sidelobe_db is not None:
        lobes = "range sidelobes {:.0f} dB "
        lead = other.range_sidelobe_db - own.range_sidelobe_db
        weigh(lead, _LEVEL_DB, lobes + "lower", lobes + "higher")
    if (width := own.mainlobe_width_m) and (others := other.mainlobe_width_m):
        text = f"a range resolution of {spell_range(width)} in place of {spell_range(others)}"
        weigh(others - width, (_RESOLUTION - 1) * min(width, others), text, text)
    silence = f"{{:d}} %s of {sweeps} sweeps muted"
    weigh(other.muted_sweeps - own.muted_sweeps, 0, silence % "fewer", silence % "more")
    if not gains and not costs:
        return f"Against {rival}, {name} made no difference that matters."
    return f"Against {rival}, {name} gave {_listed(gains)}. The cost was {_listed(costs)}."


def _listed(items: list[str]) -> str:
    if len(items) < 2:
        return items[0] if items else "nothing of note"
    return f"{', '.join(items[:-1])} and {items[-1]}"
