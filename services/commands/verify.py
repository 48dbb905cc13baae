"""`fdanode verify`: the protected bands in a recording of the real transmitter."""

import math
import sys
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from typing import TYPE_CHECKING

import click

from fdanode.errors import InputError
from fdanode.units import spell_band

from ..terminal.console import json_option, print_json
from ..terminal.log_options import log_options, log_overrides

if TYPE_CHECKING:
    from fdanode.arrays import ComplexArray
    from fdanode.config.schema import Config
    from fdanode.transmit.verification import BandVerdict, Verification


@click.command("verify", short_help="Measure the notches in a recording of the transmitter.")
@click.argument("capture", metavar="CAPTURE")
@click.option(
    "--config",
    "config_path",
    required=True,
    metavar="CONFIG",
    help="The array and its protected bands.",
)
@click.option("--plot", metavar="FILE", help="Draw the spectrum, as .png, .svg or .pdf.")
@log_options
@json_option
def command(
    capture: str, config_path: str, plot: str | None, as_json: bool, **options: object
) -> None:
    """Measure each protected band's share of the energy in an IQ recording of the transmitter.

    CAPTURE must cover the array's span, and should hold the quiet time between pulses too. Its
    channels are added up. The exit status is 1 if a band is more than 0.5 dB over its limit, and
    otherwise 2 if the recording cannot tell for some band.
    """
    from fdanode.config.load import load_config, override
    from fdanode.config.log import LogSettings
    from fdanode.plots.figure import picture_format, save_figure
    from fdanode.plots.verification import plot_verification

    config = load_config(config_path)
    if not config.protected_bands:
        raise InputError(
            f"{config_path} has no [[protected_bands]], so there is nothing to verify."
        )
    if plot is not None:
        picture_format(plot)
    # [sensing.log] describes the sensor's file, not this one.
    config = config.replace(sensing=config.sensing.replace(source="simulation", log=LogSettings()))
    found = _measure(capture, override(config, "the command line", log_overrides(options)))
    verdicts = {band.verdict for band in found.bands}
    if plot is not None:
        save_figure(plot_verification(found, config), plot)
    if as_json:
        print_json({"kept": verdicts == {"kept"}, "bands": [asdict(band) for band in found.bands]})
    else:
        click.echo("\n".join(map(_line, found.bands)))
    sys.exit(1 if "broken" in verdicts else 2 if "unknown" in verdicts else 0)


def _measure(path: str, config: "Config") -> "Verification":
    from fdanode.formats.spectrum import read_iq
    from fdanode.transmit.verification import verify

    captures = read_iq(path, config.sensing.log)
    first = next(captures, None)
    if first is None:
        raise InputError(f"{path} holds no samples. Record while the radar transmits.")

    def chunks() -> Iterator["ComplexArray"]:
        for each in chain([first], captures):
            if (each.rate_hz, each.centre_hz) != (first.rate_hz, first.centre_hz):
                raise InputError("its tuning changes. Record the whole span at one tuning.")
            yield from each.samples()

    try:
        return verify(chunks(), first.rate_hz, first.centre_hz, config)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error


def _line(band: "BandVerdict") -> str:
    start = f"{spell_band(band.low_hz, band.high_hz)}, limit {band.max_energy:.2g}:"
    if band.verdict == "unknown" or band.share is None:
        return f"{start} the recording cannot tell: {band.reason}"
    if band.noise_share and band.share < band.noise_share:
        return f"{start} {band.verdict}, at less than the noise, which is {band.noise_share:.2g}"
    excess_db = 10 * math.log10(max(band.share, 1e-30) / band.max_energy)
    return f"{start} {band.verdict}, at {band.share:.2g} of the energy ({excess_db:+.1f} dB)"
