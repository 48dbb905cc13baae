"""The options that say how a recording of snapshots was made, for each command that reads one."""

from pathlib import Path

import click

FILE = click.Path(path_type=Path)

config_option = click.option(
    "--config", "config_path", type=FILE, help="The array and the [processing] table."
)
design_option = click.option(
    "--design",
    "design_paths",
    type=FILE,
    multiple=True,
    help="The design that was transmitted (.npz). Repeat it for each that design_index counts.",
)
pulse_option = click.option(
    "--pulse",
    "pulse_paths",
    type=FILE,
    multiple=True,
    help="In place of --design, a pulse of your own: complex (transmitters, samples) as .npy, "
    ".mat or SigMF, sampled as the recording is.",
)
axes_option = click.option(
    "--axes",
    metavar="A,B,…",
    help="The order of the array's axes, from blocks, pulses, receivers, transmitters and samples.",
)
