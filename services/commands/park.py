"""`fdanode park`."""

import click

from ..terminal.console import config_argument


@click.command("park", short_help="Lower the gain of a radio that a killed node left powered.")
@config_argument
def command(config_path: str | None) -> None:
    """Open the radio, set every transmitter to its lowest gain, and close it.

    The radio service does this itself as it stops, but not if it is killed. Its systemd unit then
    runs this command. To silence a node that is running, use `fdanode mute`.
    """
    from fdanode.errors import InputError
    from fdanode.sources.radio.transmitters import park_radio

    from ..bus.client import client_config

    device = client_config(config_path, {}).radio.device
    if device is None:
        raise InputError("No radio is configured. Pass a configuration that sets radio.device.")
    click.echo(f"The {park_radio(device)} is at its lowest transmit gain.")
