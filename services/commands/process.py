"""`fdanode process`: detections and tracks from a recording."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fdanode.errors import InputError
from fdanode.units import spell_band, spell_frequency, spell_speed

from ..terminal.capture_options import FILE, axes_option, config_option, design_option, pulse_option
from ..terminal.console import json_option, plain, print_json

if TYPE_CHECKING:
    from fdanode.config.schema import Config
    from fdanode.pipeline.values import Picture
    from fdanode.processing.values import Detection, Survey
    from fdanode.tracking.values import Track

_log = logging.getLogger("fdanode.process")


@click.command("process")
@click.argument("snapshots", type=FILE)
@config_option
@design_option
@pulse_option
@axes_option
@click.option(
    "--interference",
    is_flag=True,
    help="Also list the interferers heard, and the gain over a plain matched filter.",
)
@click.option("--tracks", is_flag=True, help="Also follow the targets from block to block.")
@click.option(
    "--report",
    "report_path",
    metavar="R.html",
    type=FILE,
    help="Write a self-contained page with the plan view, the tracks and the maps.",
)
@click.option(
    "--csv",
    "csv_path",
    metavar="FILE",
    type=FILE,
    help="Write a table with a row for each detection and each track of each block.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Search up to this many blocks at once. Left out, one on each core.",
)
@json_option
def command(
    snapshots: Path,
    config_path: Path | None,
    design_paths: tuple[Path, ...],
    pulse_paths: tuple[Path, ...],
    axes: str | None,
    interference: bool,
    tracks: bool,
    report_path: Path | None,
    csv_path: Path | None,
    workers: int | None,
    as_json: bool,
) -> None:
    """Find the targets in a recording of the receive array.

    SNAPSHOTS is a .npy, .npz or .mat file of complex (pulses, receivers, transmitters, samples),
    with or without a leading axis of blocks, or a multi-channel SigMF recording. A .npz or .mat
    file may also hold time_s (blocks) and design_index (blocks, pulses), with -1 for a muted pulse.
    A file or folder from `fdanode record` needs neither --config nor --design. Without --config,
    the array and the look direction are those stored in the design file.

    \b
    Examples:
      fdanode process echoes.npy --config radar.toml --design design.npz
      fdanode process cube.mat --config radar.toml --pulse sent.mat \\
          --axes samples,receivers,pulses --csv targets.csv
      fdanode process recordings --tracks --report picture.html
    """
    from fdanode.formats.atomic import check_outputs
    from fdanode.pipeline.process import process
    from fdanode.sources.blocks import recording_setup

    if report_path is not None and report_path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report_path}: not the name of a page. End --report with .html.")
    check_outputs([report_path, csv_path], [snapshots, config_path, *design_paths, *pulse_paths])
    config, designs = recording_setup(snapshots, config_path, design_paths, pulse_paths=pulse_paths)
    pictures = process(
        snapshots,
        config,
        designs,
        tracks=bool(tracks or report_path or csv_path),
        survey=bool(interference or report_path),
        axes=axes,
        workers=workers,
    )
    if report_path is not None:
        pictures = _reported(pictures, report_path, snapshots, config)
    if csv_path is not None:
        pictures = _tabulated(pictures, csv_path)
    blocks = detections = faulty = 0
    ids: set[int] = set()
    origin, warned = "", tuple[str, ...]()
    for picture in pictures:
        survey = picture.survey if interference else None
        if picture.origin == "simulation" != origin and not as_json:
            click.echo("These echoes are simulated.")
        for warning in picture.warnings:
            # A fault that lasts is spelt out once.
            text = f"{warning.partition('. ')[0]}, as before" if warning in warned else warning
            _log.warning("%s block %d: %s.", snapshots, blocks, plain(text))
        origin, warned = picture.origin, picture.warnings
        if as_json:
            print_json({"block": blocks, **_record(picture, tracks), **_heard(survey)})
        else:
            _print_block(blocks, picture, picture.tracks if tracks else (), survey)
        blocks += 1
        detections += len(picture.detections)
        faulty += bool(picture.warnings)
        ids.update(track.id for track in picture.tracks)
    if not as_json:
        summary = f"Blocks: {blocks}, with warnings: {faulty}. Detections: {detections}."
        click.echo(f"{summary} Tracks: {len(ids)}." if tracks else summary)


def _tabulated(pictures: Iterator["Picture"], path: Path) -> Iterator["Picture"]:
    """Pass the pictures on, and write their rows. The file appears after the last."""
    from fdanode.formats.atomic import atomic_write
    from fdanode.picture.rows import PictureRows

    with atomic_write(path) as file:
        rows = PictureRows(file)
        for picture in pictures:
            rows.add(picture)
            yield picture
    _log.info("Wrote %s.", path)


def _reported(
    pictures: Iterator["Picture"], path: Path, snapshots: Path, config: "Config"
) -> Iterator["Picture"]:
    """Pass the pictures on, and write their page after the last."""
    from fdanode.formats.atomic import atomic_write
    from fdanode.picture.report import Report

    report = Report(snapshots.resolve().name, config)
    for picture in pictures:
        report.add(picture)
        yield picture
    with atomic_write(path) as file:
        file.write(report.page().encode(errors="replace"))
    _log.info("Wrote %s.", path)


def _record(picture: "Picture", tracks: bool) -> dict[str, object]:
    record = {**vars(picture), "blinded": picture.blinded}
    del record["survey"], record["maps"], record["tracks"]
    record["detections"] = [vars(each) for each in picture.detections]
    return record | {"tracks": [vars(each) for each in picture.tracks]} if tracks else record


def _heard(survey: "Survey | None") -> dict[str, object]:
    if survey is None:
        return {}
    return {"gain_db": survey.gain_db, "interferers": [asdict(each) for each in survey.interferers]}


def _print_block(
    number: int, picture: "Picture", tracks: Sequence["Track"], survey: "Survey | None"
) -> None:
    nothing = " no targets" if picture.sent_share else " nothing was sent"
    click.echo(f"Block {number} at {picture.time_s:.3f} s:{'' if picture.detections else nothing}")
    if picture.left_out_share >= 0.0005 or picture.sensitivity_loss_db >= 1:
        click.echo(
            f"  {picture.left_out_share:.1%} left out for bursts, and "
            f"{picture.sensitivity_loss_db:.1f} dB less sensitive than in noise alone"
        )
    for target in picture.detections:
        click.echo(f"  target at {_state(target)}")
    for track in tracks:
        coasting = f"  coasted for {track.coasted} blocks" if track.coasted else ""
        click.echo(f"  {f'track {track.id}':9} {_state(track)}{coasting}")
    if survey is None:
        return
    for heard in survey.interferers:
        centre, half = heard.frequency_hz, heard.bandwidth_hz / 2
        place = spell_band(centre - half, centre + half) if half else spell_frequency(centre)
        duty = f", on for {heard.duty:.1%} of the time" if heard.duty < 0.995 else ""
        click.echo(
            f"  interferer at {place} from {heard.angle_deg:.1f}°, INR {heard.inr_db:.1f} dB{duty}"
        )
    click.echo(f"  gain over a matched filter: {survey.gain_db:.1f} dB")


def _state(target: "Detection | Track") -> str:
    error = f" ± {target.bearing_error_deg:.2f}°" if target.bearing_error_deg else ""
    bearing = "" if target.bearing_deg is None else f"  bearing {target.bearing_deg:+6.2f}°{error}"
    return (
        f"{target.range_m:10.{2 if target.range_m < 100 else 1}f} m  "
        f"{spell_speed(target.velocity_mps):>12}  "
        f"SINR {target.sinr_db:5.1f} dB{bearing}"
    )
