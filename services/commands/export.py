"""`fdanode export`."""

from typing import TYPE_CHECKING

import click

from fdanode.errors import InputError
from fdanode.units import spell_band, spell_time

from ..terminal.console import json_option, print_json
from ..terminal.log_options import hertz

if TYPE_CHECKING:
    from fdanode.model.scenario import Scenario


@click.command("export", short_help="Write a design's pulse for hardware.")
@click.argument("design_path", metavar="D.npz")
@click.option("--out", required=True, metavar="NAME", help="The files' name, without a suffix.")
@click.option(
    "--config",
    "config_path",
    metavar="CONFIG",
    help="The array and its protected bands. [default: those stored with the design]",
)
@click.option(
    "--sample-rate",
    "--rate",
    "rate_hz",
    callback=hertz,
    metavar="HZ",
    help="Such as 10M; at least the array's span. [default: twice the span]",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["sigmf", "mat", "cf32", "int16"]),
    default="sigmf",
    show_default=True,
    help="The raw formats come with a .json file that states their scale.",
)
@json_option
def command(
    design_path: str,
    out: str,
    config_path: str | None,
    rate_hz: float | None,
    form: str,
    as_json: bool,
) -> None:
    """Write a design's pulse for hardware: a channel for each element, on one centre frequency.

    The pulse gets tails long enough to keep every protected band within 0.5 dB of its limit.
    With a [transmitter] table, that holds after the amplifier and the mixer's image: the pulse is
    predistorted if need be, or refused with the figures that would do.
    """
    from fdanode.formats.design_file import load_design
    from fdanode.formats.export import write_pulse
    from fdanode.planning.guard import first_broken
    from fdanode.planning.protection import standing
    from fdanode.transmit.drive import drive, excess_after_db
    from fdanode.transmit.interpolation import render_within

    scenario = _scenario(design_path, config_path)
    design, array = load_design(design_path, scenario), scenario.array
    if broken := first_broken(design, array, standing(scenario)):
        raise InputError(
            f"{design_path} breaks the protected band {spell_band(broken.low_hz, broken.high_hz)}. "
            "Make a design for this configuration with `fdanode design`."
        )
    if rate_hz is None:
        rate_hz = 2 * array.width_hz
    bands, backoff_db = scenario.protected_bands, scenario.transmitter.backoff_db
    intended = render_within(design, array, rate_hz, bands)
    driven = drive(intended, scenario, bands, int16=form == "int16")
    pulse, excesses_db = driven.pulse, driven.excess_db.tolist()
    wrong_db = None
    if backoff_db is not None and bands:
        wrong_db = max(
            excess_after_db(pulse, scenario, bands, backoff_db=backoff_db + error_db).max()
            for error_db in (-1, 1)
        )
    files, scale = write_pulse(out, pulse, form)
    paprs_db = pulse.papr_db(scenario.pulse_s)
    if as_json:
        print_json(
            {
                "files": [str(file) for file in files],
                "sample_rate_hz": rate_hz,
                "centre_hz": pulse.centre_hz,
                "samples": pulse.samples.shape[1],
                "start_sample": pulse.start_sample,
                "duration_s": pulse.duration_s,
                "scale": scale,
                "energy": pulse.energy,
                "papr_db": paprs_db,
                "band_excess_db": excesses_db,
                "predistorted": driven.predistorted,
                "distortion_db": driven.distortion_db,
                "compression_db": driven.energy_db,
                "wrong_backoff_excess_db": wrong_db,
            }
        )
        return
    shown = " ".join("off" if papr is None else f"{papr:.1f}" for papr in paprs_db)
    lines = [
        f"Wrote {' and '.join(map(str, files))}",
        f"Tuning  {array.transmitters} elements at {rate_hz / 1e6:g} MS/s, "
        f"centred on {pulse.centre_hz / 1e6:.10g} MHz",
        f"Length  {spell_time(pulse.duration_s)}, {pulse.samples.shape[1]} samples; the designed "
        f"{spell_time(scenario.pulse_s)} start at sample {pulse.start_sample}",
        f"Scale   {scale:.6g} times the design, which keeps {pulse.energy:.1%} of its energy",
        f"PAPR    {shown} dB",
    ]
    if driven.distortion_db is not None:
        lines.append(
            f"On air  {'predistorted' if driven.predistorted else 'not predistorted'}, with "
            f"{driven.energy_db:+.2f} dB of energy and distortion at {driven.distortion_db:.0f} dB"
        )
    for band, excess_db in zip(bands, excesses_db, strict=True):
        lines.append(f"Band    {spell_band(band.low_hz, band.high_hz)}: {_margin(excess_db)}")
    if wrong_db is not None:
        lines.append(f"Risk    if the back-off is 1 dB wrong, a band is {_margin(wrong_db)}")
    click.echo("\n".join(lines))


def _margin(excess_db: float) -> str:
    return f"{abs(excess_db):.2f} dB {'over' if excess_db > 0 else 'under'} its limit"


def _scenario(design_path: str, config_path: str | None) -> "Scenario":
    from fdanode.config.load import load_config
    from fdanode.formats.design_file import load_design_scenario

    if config_path is not None:
        return load_config(config_path).scenario
    stored = load_design_scenario(design_path)
    if stored is None:
        raise InputError(f"{design_path} does not say what array it is for. Pass --config.")
    return stored
