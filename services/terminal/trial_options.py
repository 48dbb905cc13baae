"""The flags that `trial` and a study of scenes share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from fdanode.config.schema import Config

_Command = TypeVar("_Command", bound=Callable[..., Any])


def trial_options(command: _Command) -> _Command:
    duration = click.option(
        "--duration",
        "duration_s",
        type=float,
        metavar="S",
        help="Seconds of the scene for each seed. [default: trial.duration_s, which is 10]",
    )
    seeds = click.option(
        "--seeds",
        type=int,
        metavar="N",
        help="Two or more give confidence intervals. [default: trial.seeds, which is 1]",
    )
    return duration(seeds(command))


def with_trial_flags(config: "Config", duration_s: float | None, seeds: int | None) -> "Config":
    """Return the configuration with the flags in place of its keys."""
    from fdanode.config.load import override

    config = override(config, "--duration", {"trial.duration_s": duration_s})
    return override(config, "--seeds", {"trial.seeds": seeds})
