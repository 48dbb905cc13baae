"""`fdanode run`."""

import click

from ..terminal.console import config_argument, duration_option, json_option, print_json
from ..terminal.log_options import log_options


@click.command("run", short_help="Start the whole node.")
@config_argument
@click.option(
    "--log",
    "log_path",
    metavar="FILE",
    help="Sense from a spectrum log, an IQ file or a recording. `-` is standard input.",
)
@click.option(
    "--speed",
    metavar="X",
    type=click.FloatRange(0, min_open=True),
    help="Play the log or the scene X times as fast.",
)
@duration_option
@log_options
@json_option
def command(
    config_path: str | None,
    log_path: str | None,
    speed: float | None,
    duration_s: float | None,
    as_json: bool,
    **log_flags: object,
) -> None:
    """Start the whole node: sensing, design, processing and the dashboard.

    With no CONFIG it runs a built-in scene, or puts the array on a busy part of the log. It ends
    on Ctrl-C or with the log, restarts a service that dies, and reloads CONFIG on SIGHUP.
    """
    from ..supervisor.launch import launch

    summary = launch(config_path, log_path, speed, duration_s, log_flags, as_json=as_json)
    if as_json:
        print_json(summary)
    else:
        counts = ("sweeps", "designs", "mutes", "blocks", "detections", "restarts")
        click.echo("Stopped after " + ", ".join(f"{summary[name]} {name}" for name in counts) + ".")
        if summary["simulated_echoes"]:
            click.echo("The echoes were simulated.")
