"""`fdanode mute`."""

import click

from ..terminal.console import config_argument, json_option, node_option, print_json


@click.command("mute", short_help="Silence the node until `fdanode resume`.")
@config_argument
@node_option
@click.option("--by", metavar="NAME", help="Who is muting, for the status. Left out, user@host.")
@json_option
def command(config_path: str | None, node: str | None, by: str | None, as_json: bool) -> None:
    """Silence the node, and return once nothing is on air or queued.

    The mute outlasts a restart and a reboot. The radio stays tuned, and sensing goes on. The exit
    status is 1 if the silence cannot be confirmed.
    """
    from ..bus.client import switch_config
    from ..bus.switch import mute, operator

    remarks = mute(switch_config(config_path, node), by or operator())
    if as_json:
        print_json({"muted": True, "remarks": remarks})
    else:
        click.echo("\n".join(["Muted: nothing is on air or queued.", *remarks]))
