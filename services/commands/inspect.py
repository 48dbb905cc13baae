"""`fdanode inspect`."""

import math
from dataclasses import asdict
from datetime import datetime

import click

from fdanode.errors import InputError
from fdanode.formats.atomic import check_outputs
from fdanode.units import spell_band

from ..terminal.console import json_option, plain, print_json


@click.command("inspect", short_help="Tell what was on air in a recording, and why.")
@click.argument("recording")
@click.option(
    "--at",
    metavar="TIME",
    help="Seconds from the start, or an ISO 8601 time such as 2026-03-01T14:05:00 (local) or ...Z.",
)
@click.option("--out", metavar="D.npz", help="With --at, save the design that was on air.")
@click.option(
    "--topic",
    "topics",
    metavar="NAME",
    multiple=True,
    help="Print this topic's messages as JSON lines. Repeat it, or list several with commas.",
)
@click.option("--emissions", is_flag=True, help="List each stretch in which the radio transmitted.")
@click.option("--csv", "csv_path", metavar="FILE", help="Write that list as CSV.")
@json_option
def command(
    recording: str,
    at: str | None,
    out: str | None,
    topics: tuple[str, ...],
    emissions: bool,
    csv_path: str | None,
    as_json: bool,
) -> None:
    """Tell what a recording holds or, with --at, what was on air at a time and why.

    MCAP's own tools cannot decode the messages, which are msgpack. --topic prints them as JSON.

    \b
      fdanode inspect recordings
      fdanode inspect recordings --at 12.5 --out then.npz
      fdanode inspect recordings --emissions --csv sent.csv
      fdanode inspect recordings --topic occupancy,detections
    """
    from fdanode.formats.recording import recording_files

    check_outputs([out, csv_path], recording_files(recording))
    if topics and (at is not None or out is not None):
        raise click.UsageError("--topic prints the whole recording, so it takes no --at or --out.")
    if emissions or csv_path is not None:
        from ..terminal.emissions import show_emissions

        if topics or at is not None or out is not None:
            raise click.UsageError(
                "The emissions are listed whole, with no --at, --out or --topic."
            )
        show_emissions(recording, csv_path, as_json)
    elif topics:
        _show_messages(recording, topics)
    elif at is not None:
        _show_moment(recording, _unix_time(recording, at), out, as_json)
    elif out is not None:
        raise click.UsageError("--out needs --at.")
    else:
        _show_contents(recording, as_json)


def _unix_time(recording: str, text: str) -> float:
    from fdanode.formats.history import start_of

    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if math.isfinite(seconds):
        return start_of(recording) + seconds
    try:
        return datetime.fromisoformat(text).timestamp()
    except ValueError as error:
        raise InputError(
            f"--at {text}: not a time. Give seconds from the start, or 2026-03-01T14:05:00."
        ) from error


def _show_messages(recording: str, topics: tuple[str, ...]) -> None:
    from fdanode.formats.history import plain_messages

    names = ",".join(topics).lower().replace(",", " ").split()
    printed = False
    for message in plain_messages(recording, names):
        print_json(message)
        printed = True
    if not printed:
        click.echo("No such message was recorded. Leave --topic out to list the topics.", err=True)


def _show_contents(recording: str, as_json: bool) -> None:
    from fdanode.formats.history import contents_of, iso_time

    found = contents_of(recording)
    if as_json:
        print_json(
            {**asdict(found), "start": iso_time(found.start_s), "end": iso_time(found.end_s)}
        )
        return
    click.echo(f"{iso_time(found.start_s)} to {iso_time(found.end_s)}")
    click.echo(f"{found.end_s - found.start_s:.1f} s in {found.files} files")
    for topic, count in sorted(found.messages.items()):
        click.echo(f"{count:10d} {topic}")


def _show_moment(recording: str, unix_time_s: float, out: str | None, as_json: bool) -> None:
    from fdanode.formats.design_file import save_design
    from fdanode.formats.history import iso_time, moment_at

    from ..terminal.emissions import describe_band
    from ..terminal.status import air_fields

    moment = moment_at(recording, unix_time_s)
    air, design = moment.air, moment.design
    bands = moment.occupancy.bands if moment.occupancy else ()
    protected = design.protected if design else ()
    if out is not None:
        if design is None or design.pulse is None:
            raise InputError(f"No design is known to have been on air then: {air.reason}")
        save_design(out, design.pulse.design, moment.scenario)
    if as_json:
        print_json(
            {
                "time": iso_time(unix_time_s),
                **air_fields(air),
                "reason": design.reason if design else air.reason,
                "sinr_db": design.sinr_db if design else None,
                "protected": [asdict(band) for band in protected],
                "bands": [asdict(band) for band in bands],
            }
        )
        return
    lines = [f"At {iso_time(unix_time_s)}"]
    if design is None:
        lines.append(f"{air.label}: {air.reason}")
    else:
        lines.append(f"{air.label} design {design.id}, SINR {design.sinr_db or 0:.2f} dB")
        lines.append(f"since {iso_time(moment.design_since_s or 0)}, because: {design.reason}")
        lines += [f"limits loosened: {design.relaxation}"] if design.relaxation else []
    lines += map(describe_band, protected)
    lines += [
        f"sensed     {spell_band(band.low_hz, band.high_hz)}  {band.level_db:.0f} dB over the floor"
        for band in bands
    ]
    click.echo(plain("\n".join(lines)))
