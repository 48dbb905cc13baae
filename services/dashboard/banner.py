"""The top of the page: the state of the air, its reason and its cure."""

from dataclasses import asdict

from fdanode.protocol.air import Air

from ..bus.view import NodeView, ServiceState

_SOURCES = {
    "replay": "REPLAYED SPECTRUM",
    "simulation": "SIMULATED SPECTRUM",
}


def banner(view: NodeView, air: Air, now: float, badges: list[str]) -> dict[str, object]:
    """Return what `/air.json` says. It is small, so that it never waits for the charts."""
    services = view.services(now)
    source = _SOURCES.get(view.occupancy.origin if view.occupancy else "")
    return {
        "air": air.state,
        "word": air.label,
        "reason": reason(view, air),
        "cure": _cure(air, services),
        "badges": [*["SIMULATED ECHOES"] * air.simulated, *filter(None, [source]), *badges],
        "mute": air.mute and {"id": air.mute.id, "words": str(air.mute)},
        "services": [asdict(service) for service in services],
    }


def reason(view: NodeView, air: Air) -> str:
    """Return the figures of the design that is sent, or why none is."""
    report, figures = view.sent(air), view.assessment
    if report is None:
        return air.reason
    words = [f"SINR {report.sinr_db or 0:.2f} dB"]
    if figures and figures.bound_db is not None:
        words[0] += f" (bound {figures.bound_db:.2f})"
    if figures and (text := lobes(figures.quality)):
        words.append(text)
    words.append(f"last change: {report.reason}")
    if report.relaxation:
        words.append(f"limits loosened: {report.relaxation}")
    return " · ".join(words)


def lobes(quality: dict[str, object]) -> str:
    sidelobe_db, mainlobe_m = quality.get("range_sidelobe_db"), quality.get("mainlobe_width_m")
    if isinstance(sidelobe_db, float) and isinstance(mainlobe_m, float):
        return f"sidelobe {sidelobe_db:.1f} dB, mainlobe {mainlobe_m:.3g} m"
    return ""


def _cure(air: Air, services: list[ServiceState]) -> str:
    if air.state == "unknown":
        return (
            "Take it that the radar may be transmitting. Press Mute, and see `fdanode status`. "
            "If the silence is not confirmed, switch the transmitter off by hand."
        )
    if air.mute:
        return "Press Resume, or run `fdanode resume`, when the radar may send again."
    if air.state == "listening":
        return "The radio only receives. Set radio.transmit = true and reload to let it send."
    # A service that is not well says what would help, and the first in the chain is the cause.
    for service in services:
        if service.state == "silent":
            return f"The {service.name} service is silent. Restart it, and read its log."
        if service.state == "degraded" and not service.detail.endswith(air.reason):
            return f"{service.name}: {service.detail}"
    if air.sending:
        return ""
    if "feasible" in air.reason:
        return "Move the array to freer spectrum, or lower planner.depth_db. It resumes by itself."
    return "It resumes by itself once that has passed."
