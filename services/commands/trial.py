"""`fdanode trial`."""

import click

from ..terminal.console import config_argument, json_option, plain, print_json
from ..terminal.trial_options import trial_options, with_trial_flags


@click.command("trial", short_help="Score the radar and its neighbours on a simulated scene.")
@config_argument
@trial_options
@click.option("--report", metavar="R.html", help="Write a self-contained page.")
@json_option
def command(
    config_path: str | None,
    duration_s: float | None,
    seeds: int | None,
    report: str | None,
    as_json: bool,
) -> None:
    """Run the whole loop on CONFIG's [scene], and tell what the radar saw and what harm it did.

    Each policy meets the same bursts, echoes and noise, offline and repeatably. Without CONFIG it
    runs the scene of four neighbours that `fdanode init --use trial` writes.

    \b
    Example:
      fdanode trial scene.toml --duration 10 --seeds 5 --report trial.html
    """
    from rich.console import Console
    from rich.table import Column, Table

    from fdanode.config.load import load_config
    from fdanode.examples import example_path
    from fdanode.replay.table import POLICY_NAMES
    from fdanode.trials.run import trial
    from fdanode.trials.words import remarks, setting, table_rows

    from ..terminal.working import Working

    config = with_trial_flags(load_config(config_path or example_path("trial")), duration_s, seeds)
    stage = "Running the trial"
    with Working(stage) as working:
        result = trial(config, report=report, progress=lambda share: working.report(stage, share))
    if as_json:
        print_json(result.record())
        return
    headings = (Column(POLICY_NAMES[name], justify="right") for name in result.policies)
    table = Table("", *headings, box=None)
    for row in table_rows(result):
        table.add_row(*map(plain, row))
    console = Console(highlight=False, markup=False, emoji=False)
    console.print(plain(f"{result.verdict}\n{setting(config)}"), soft_wrap=True)
    console.print(table)
    for line in [*remarks(config, result), *([f"Wrote {report}"] if report else [])]:
        console.print(plain(line), soft_wrap=True)
