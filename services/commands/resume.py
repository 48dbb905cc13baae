"""`fdanode resume`."""

import click

from ..terminal.console import config_argument, json_option, node_option, print_json


@click.command("resume", short_help="Lift the mute of `fdanode mute`.")
@config_argument
@node_option
@json_option
def command(config_path: str | None, node: str | None, as_json: bool) -> None:
    """Lift the operator's mute. The node then transmits as soon as the guard lets it."""
    from ..bus.client import switch_config
    from ..bus.switch import resume

    remarks = resume(switch_config(config_path, node))
    if as_json:
        print_json({"muted": False, "remarks": remarks})
    else:
        click.echo("\n".join(["Resumed: the node may transmit again.", *remarks]))
