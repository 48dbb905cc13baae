"""The emission log of a recording, for people and as CSV."""

import codecs
import csv
from dataclasses import asdict

import click

from fdanode.formats.atomic import atomic_write
from fdanode.formats.history import emissions_of, iso_time
from fdanode.formats.spreadsheet import cell
from fdanode.planning.protection import Protection
from fdanode.protocol.messages import Emission
from fdanode.units import spell_band, spell_time

from .console import plain, print_json

CSV_VERSION = 1
_COLUMNS = (
    *("start", "end", "duration_s", "pulses", "design_id", "low_hz", "high_hz"),
    *("level_db", "gain_db", "protected", "ended", "simulated", "format_version"),
)


def show_emissions(recording: str, csv_path: str | None, as_json: bool) -> None:
    """List each stretch on air, and then say where the recording cannot vouch for silence."""
    log = emissions_of(recording)
    if csv_path is not None:
        _write_csv(csv_path, log.stretches)
    if as_json:
        for stretch in log.stretches:
            print_json(_fields(stretch))
    elif csv_path is not None:
        click.echo(f"Wrote {len(log.stretches)} stretches on air to {plain(csv_path)}.")
    else:
        for stretch in log.stretches:
            click.echo("\n".join(map(plain, _lines(stretch))))
        on_air_s = sum(stretch.end_s - stretch.start_s for stretch in log.stretches)
        click.echo(f"{len(log.stretches)} stretches, {spell_time(on_air_s)} on air in all.")
    for doubt in log.doubts:
        click.echo(f"Not known: {doubt}", err=True)


def describe_band(band: Protection) -> str:
    place = spell_band(band.low_hz, band.high_hz)
    return f"protected  {place}  {band.cause}, at most {band.max_energy:.2g} of the energy"


def _fields(stretch: Emission) -> dict[str, object]:
    times = {"start": iso_time(stretch.start_s), "end": iso_time(stretch.end_s)}
    return {**times, "duration_s": round(stretch.end_s - stretch.start_s, 6), **asdict(stretch)}


def _lines(stretch: Emission) -> list[str]:
    end = iso_time(stretch.end_s) + ("" if stretch.ended else " or later")
    gain = "" if stretch.gain_db is None else f", gain {stretch.gain_db:g} dB"
    made_up = ", on the simulated radio" if stretch.simulated else ""
    return [
        f"{iso_time(stretch.start_s)} to {end}",
        f"  {stretch.pulses} pulses of design {stretch.design_id} on "
        f"{spell_band(stretch.low_hz, stretch.high_hz)}{made_up}",
        f"  level {stretch.level_db:.1f} dB of full scale{gain}",
        *(f"  {describe_band(band)}" for band in stretch.protected),
    ]


def _write_csv(path: str, stretches: list[Emission]) -> None:
    with atomic_write(path) as file:
        writer = csv.DictWriter(codecs.getwriter("utf-8")(file), _COLUMNS, extrasaction="ignore")
        writer.writeheader()
        for stretch in stretches:
            bands = "; ".join(
                f"{band.low_hz:.0f} {band.high_hz:.0f} {band.max_energy:.4g} {band.cause}"
                for band in stretch.protected
            )
            texts = {"design_id": cell(plain(stretch.design_id)), "protected": cell(bands)}
            writer.writerow(_fields(stretch) | texts | {"format_version": CSV_VERSION})
