"""`fdanode record`."""

import sys

import click

from ..terminal.console import (
    config_argument,
    duration_option,
    json_option,
    node_option,
    print_json,
)


@click.command("record")
@config_argument
@click.option("--out", metavar="DIR", help="The folder. [default: record.directory or recordings]")
@click.option("--snapshots", is_flag=True, help="Record the snapshot blocks too.")
@click.option("--file-mb", type=float, help="Start a new file at this size. [default: 100]")
@click.option("--total-mb", type=float, help="Delete the oldest files past this. [default: 2000]")
@duration_option
@node_option
@json_option
def command(
    config_path: str | None,
    out: str | None,
    snapshots: bool,
    file_mb: float | None,
    total_mb: float | None,
    duration_s: float | None,
    node: str | None,
    as_json: bool,
) -> None:
    """Record a running node's bus to rotating MCAP files, until Ctrl-C.

    `inspect`, `sense`, `process`, `replay` and `run --log` read a recording's folder or one file.
    """
    from ..bus.client import client_config
    from ..record.service import RecordService
    from ..runtime.runner import serve

    flags = {
        "bus.name": node,
        "record.directory": out,
        "record.snapshots": snapshots or None,
        "record.file_mb": file_mb,
        "record.total_mb": total_mb,
    }
    config = client_config(config_path, flags)
    directory = config.record.directory or "recordings"
    config = config.replace(record=config.record.replace(directory=directory))
    counters = serve("record", RecordService, lambda: config, duration_s, guest=True)
    counts = {name: counters[name] for name in ("messages", "snapshots", "dropped", "unwritten")}
    if as_json:
        print_json({"directory": directory, **counts})
    elif counts["messages"]:
        lost = counts["dropped"] + counts["unwritten"]
        click.echo(f"Recorded {counts['messages']} messages to {directory}, and lost {lost}.")
    if not counts["messages"] + counts["unwritten"]:
        click.echo("Nothing was recorded: no node answered. See `fdanode status`.", err=True)
    elif counters["write_errors"]:
        click.echo(
            f"{counts['unwritten']} messages could not be written to {directory}. "
            "Free some space there, or lower --total-mb.",
            err=True,
        )
    elif config.record.snapshots and not counts["snapshots"]:
        click.echo(
            "No snapshots were recorded: the processing service sent none. It may be off or "
            "without a source, or the node muted. See `fdanode status`.",
            err=True,
        )
    else:
        return
    sys.exit(1)
