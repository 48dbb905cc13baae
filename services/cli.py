"""The `fdanode` command."""

import io
import os
import pkgutil
import sys
from importlib import import_module

import click

from fdanode.errors import FdanodeError
from fdanode.limits import BLAS_THREAD_VARIABLES

from . import commands
from .terminal.console import configure_logging


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="fdanode")
def cli() -> None:
    """A real-time node for a frequency diverse array radar that shares its spectrum.

    Start with `fdanode run`. Exit status: 0 done, 1 failed while running, 2 bad input or usage,
    3 no feasible design.
    """


for _module in pkgutil.iter_modules(commands.__path__):
    cli.add_command(import_module(f"{commands.__name__}.{_module.name}").command)


def main() -> None:
    """Run a command, and turn the errors meant for users into a message and an exit status."""
    # The services share few cores and their matrices are small, so BLAS threads only contend.
    for variable in BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # A file's name need not be UTF-8, nor the terminal.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    configure_logging()
    try:
        cli(prog_name="fdanode")
    except FdanodeError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
