"""`fdanode trial`."""

import click

from ..terminal.console import config_argument, json_option, print_json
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
    from fdanode.config.load import load_config
    from fdanode.examples import example_path
    from fdanode.replay.table import policy_headings
    from fdanode.trials.run import trial
    from fdanode.trials.words import remarks, setting, table_rows

    from ..terminal.summary import print_summary
    from ..terminal.working import Working

    config = with_trial_flags(load_config(config_path or example_path("trial")), duration_s, seeds)
    stage = "Running the trial"
    with Working(stage) as working:
        result = trial(config, report=report, progress=lambda share: working.report(stage, share))
    if as_json:
        print_json(result.record())
        return
    ending = [*remarks(config, result), *([f"Wrote {report}"] if report else [])]
    headings = policy_headings(result.policies)
    print_summary([result.verdict, setting(config)], headings, table_rows(result), ending)
