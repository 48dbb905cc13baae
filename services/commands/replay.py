"""`fdanode replay`."""

from pathlib import Path

import click

from fdanode.formats.atomic import check_outputs

from ..terminal.console import json_option
from ..terminal.log_options import log_options


@click.command("replay")
@click.argument("path", metavar="FILE")
@click.option(
    "--config",
    "config_path",
    metavar="CONFIG",
    help="The radar. [default: the paper's array, on a busy part of the log]",
)
@click.option(
    "--report", metavar="R.html", help="Write a self-contained page, and R.csv beside it."
)
@click.option("--csv", "csv_path", metavar="FILE", help="Write each sweep's figures here.")
@log_options
@json_option
def command(
    path: str,
    config_path: str | None,
    report: str | None,
    csv_path: str | None,
    as_json: bool,
    **log_flags: object,
) -> None:
    """Tell what the radar would have done in a logged spectrum.

    It runs the node's own decisions on the log's clock, as fast as it can, and compares the joint
    design with no adaptation and with using only the widest clear band.
    """
    from fdanode.config.load import load_config

    from ..terminal.log_setup import with_log
    from ..terminal.replay import run_replay

    if report and not csv_path:
        csv_path = str(Path(report).with_suffix(".csv"))
    check_outputs([report, csv_path], [path, config_path], "Change --report or --csv.")
    run_replay(with_log(load_config(config_path), path, log_flags), report, csv_path, as_json)
