"""What sharing the spectrum costs the radar just now, and what would help, in words."""

from collections.abc import Iterable

from ..config.schema import Config
from ..model.response import cell_m
from ..sensing.values import Occupancy, Span
from ..units import spell_band, spell_frequency, spell_range
from .protection import Protection, gaps

# The half-power width of an evenly filled span's response, in range cells.
_WIDTH_CELLS = 0.886
_NOTABLY_COARSER = 2
_HARDLY_FREE = 0.1


def coarse_resolution(
    config: Config, limits: Iterable[Protection], seen: Occupancy, resolution_m: float | None
) -> str | None:
    """Say that the protected bands have cost much range resolution, if they have.

    Until the design's `resolution_m` has been measured, it is estimated from what is free.
    """
    span, best_m = Span(*config.array.span_hz), _WIDTH_CELLS * cell_m(config)
    free = gaps(span, limits)
    if not free or _share(free, span) > 1 - _HARDLY_FREE:
        return None
    about = "" if resolution_m else "about "
    resolution_m = resolution_m or best_m / _share([Span(free[0].low_hz, free[-1].high_hz)], span)
    if resolution_m < _NOTABLY_COARSER * best_m:
        return None
    return (
        f"range resolution is {about}{spell_range(resolution_m)}, where the whole span would give "
        f"{spell_range(best_m)}, because protected bands leave only {_share(free, span):.0%} of "
        f"it free. {_elsewhere(span, free, seen)}"
    )


def covered_span(config: Config, limits: Iterable[Protection], seen: Occupancy) -> str | None:
    """Say why next to nothing of the span is free, if that is so."""
    span, planner = Span(*config.array.span_hz), config.planner
    free = gaps(span, limits)
    if _share(free, span) > _HARDLY_FREE:
        return None
    bands = [b for b in seen.bands if config.array.overlaps(b.low_hz, b.high_hz)]
    if not bands:
        return None
    now = 1 - _share(gaps(span, (Span(band.low_hz, band.high_hz) for band in bands)), span)
    duty = max(band.duty or 1 for band in bands)
    if now < 1 - 2 * _HARDLY_FREE:
        cause = (
            f"One sweep shows {now:.0%} of the span occupied, but what is held from the last "
            f"{planner.hold_s:g} s and {planner.hold_sweeps} sweeps covers "
            f"{1 - _share(free, span):.0%}, as with a fast hopper. The node stays muted while "
            "that lasts. A shorter planner.hold_s and planner.hold_sweeps would free spectrum, "
            "but the radar would then meet each new hop."
        )
    else:
        who = f"Signals that are on for up to {100 * duty:.2g}% of the time" if duty < 0.9 else None
        cause = (
            f"{who or 'Signals'} cover {now:.0%} of the span in one sweep, as a wide neighbour or "
            "a fast hopper does. No design can avoid them, so the node stays muted while they last."
        )
    return f"{cause} {_elsewhere(span, free, seen)}"


def _share(parts: Iterable[Span], span: Span) -> float:
    return sum(part.high_hz - part.low_hz for part in parts) / (span.high_hz - span.low_hz)


def _elsewhere(span: Span, free: list[Span], seen: Occupancy) -> str:
    """Name the widest free stretch that the sensor sees beside the span, if it is worth a move."""
    taken = [span, *(Span(band.low_hz, band.high_hz) for band in seen.bands)]
    beside = [gap for observed in seen.observed for gap in gaps(observed, taken)]
    best = max(beside, key=lambda gap: gap.high_hz - gap.low_hz, default=None)
    if best and _share([best], span) > max(_NOTABLY_COARSER * _share(free, span), _HARDLY_FREE):
        where = spell_band(best.low_hz, best.high_hz)
        return f"Moving array.carrier_hz would help: {where} is free in the last sweep."
    width = spell_frequency(span.high_hz - span.low_hz)
    return f"Moving array.carrier_hz to {width} of freer spectrum would help."
