"""What the page says in words: who the neighbours are, and why a speed is folded."""

from collections.abc import Sequence

from fdanode.processing.values import BLINDED_DB, HeardInterferer, Survey
from fdanode.protocol.echoes import DetectionReport
from fdanode.sensing.values import Band
from fdanode.tracking.values import Track
from fdanode.units import spell_frequency, spell_speed, spell_time

_MOST_ROWS = 40


def duty_label(band: Band) -> str:
    """Mark a band that comes in bursts."""
    return "" if band.duty is None or band.duty >= 0.995 else _percent(band.duty)


def neighbours(
    bands: Sequence[Band], heard: Sequence[HeardInterferer], block: DetectionReport | None
) -> dict[str, object]:
    """Return tables, each with its heading first, and remarks on what the bursts cost."""
    tables, notes = [], [] if bands else ["The sensor finds no occupied band."]
    if bands:
        rows = [_band_row(band) for band in bands[:_MOST_ROWS]]
        tables.append([["Sensed", "Width", "Level", "Duty", "Period"], *rows])
    if len(bands) > _MOST_ROWS:
        notes.append(f"These are the first {_MOST_ROWS} of {len(bands)} bands.")
    if heard:
        simulated = block is not None and block.origin == "simulation"
        heading = "Simulated array" if simulated else "At the array"
        rows = [_heard_row(source) for source in heard[:_MOST_ROWS]]
        tables.append([[heading, "Bearing", "While on", "Duty"], *rows])
    if block and (block.left_out_share > 0 or block.sensitivity_loss_db >= 1):
        blinded = "Blinded. " * (block.sensitivity_loss_db > BLINDED_DB)
        notes.append(
            f"{blinded}Bursts took {_percent(block.left_out_share)} of the last block, which was "
            f"{block.sensitivity_loss_db:.1f} dB less sensitive than in noise alone."
        )
    return {"tables": tables, "notes": notes}


def folding(survey: Survey, tracks: Sequence[Track]) -> str:
    """Explain why a fast track lies elsewhere on the range-Doppler map."""
    low, high = survey.range_doppler.y
    words = f"The pulse rate folds speeds every {spell_speed(high - low, sign=False)}"
    for track in tracks:
        if not low <= track.velocity_mps <= high:
            shown = low + (track.velocity_mps - low) % (high - low)
            speeds = f"{spell_speed(track.velocity_mps)} shows here at {spell_speed(shown)}"
            return f"{words}, so track {track.id} at {speeds}."
    return f"{words}. Tracks give the true speed."


def _band_row(band: Band) -> list[str]:
    level_db = band.level_db if band.on_level_db is None else band.on_level_db
    return [
        _centre((band.low_hz + band.high_hz) / 2, band.high_hz - band.low_hz),
        spell_frequency(float(f"{band.high_hz - band.low_hz:.2g}")),
        f"{level_db:.0f} dB",
        "–" if band.duty is None else _percent(band.duty),
        spell_time(band.period_s) if band.period_s else "–",
    ]


def _heard_row(source: HeardInterferer) -> list[str]:
    return [
        _centre(source.frequency_hz, source.bandwidth_hz),
        f"{source.angle_deg:+z.0f}°",
        f"{source.inr_db:.0f} dB",
        _percent(source.duty),
    ]


def _centre(centre_hz: float, width_hz: float) -> str:
    return spell_frequency(round(centre_hz, -4 if width_hz > 1e5 else -2))


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.095 else f"{100 * share:.2g} %"
