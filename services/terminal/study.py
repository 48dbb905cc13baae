"""A study from the command line: its progress, its files and its summary."""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fdanode.errors import InputError
from fdanode.formats.atomic import write_together
from fdanode.study.curves import curves_csv, curves_page, curves_table, curves_verdict
from fdanode.study.grid import Run
from fdanode.study.report import (
    CSV_START,
    PAGE_MARK,
    study_csv,
    study_page,
    study_table,
    study_verdict,
)
from fdanode.study.results import Outcome, Results
from fdanode.study.scenes import run_trials
from fdanode.study.schedule import run_study

from .cluster import open_cluster, require_dask
from .console import plain, print_json
from .summary import print_summary, progress_bar

log = logging.getLogger("fdanode.study")


def conduct(
    runs: Sequence[Run],
    out: Path,
    scheduler: str | None,
    workers: int | None,
    tls: Mapping[str, Path | None],
    as_json: bool,
) -> bool:
    """Do the runs that `out` does not hold yet, report on all, and return whether none failed."""
    require_dask()
    table, page = out / "study.csv", out / "study.html"
    _check_own(table, CSV_START, "format_version")
    _check_own(page, "<!doctype", PAGE_MARK)
    results = Results(out)
    ended = {run: outcome for run in runs if (outcome := results.get(run))}
    if ended:
        log.info("%d of %d runs are in %s already.", len(ended), len(runs), out)
    printed = 0
    try:
        for _ in _work(runs, ended, results, scheduler, workers, tls):
            # The order is the grid's, however the workers finish.
            while as_json and printed < len(runs) and runs[printed] in ended:
                print_json(ended[runs[printed]].record())
                printed += 1
    except KeyboardInterrupt:
        kept = sum(outcome.summary is not None for outcome in ended.values())
        log.warning("Stopped with %d of %d runs kept. The same command resumes.", kept, len(runs))
        raise
    outcomes = [ended[run] for run in runs]
    as_csv, as_page = (curves_csv, curves_page) if runs[0].is_trial else (study_csv, study_page)
    texts = {table: as_csv(outcomes), page: as_page(outcomes)}
    write_together({path: text.encode(errors="replace") for path, text in texts.items()})
    if not as_json:
        _print_table(outcomes, f"Wrote {page} and {table}")
    return all(outcome.summary for outcome in outcomes)


def _work(
    runs: Sequence[Run],
    ended: dict[Run, Outcome],
    results: Results,
    scheduler: str | None,
    workers: int | None,
    tls: Mapping[str, Path | None],
) -> Iterator[None]:
    """Add each run to `ended`. Yields at the start, and after each."""
    yield
    if not (due := [run for run in runs if run not in ended]):
        return
    trials = due[0].is_trial
    tasks = sum(run.config.trial.seeds for run in due) if trials else len(due)
    with (
        open_cluster(scheduler, workers, tasks, tls) as cluster,
        progress_bar("Starting", len(runs)) as update,
    ):
        update(completed=len(ended))
        cluster.slots()
        if not cluster.threads:
            log.warning("The scheduler has no workers yet. The study waits for one.")

        def progress(under_way: float) -> None:
            label = f"{len(ended)} of {len(runs)} runs, on {cluster.threads} threads"
            update(completed=len(ended) + under_way, description=label)

        if trials:
            outcomes = run_trials(due, cluster.executor, cluster.slots, progress)
        else:
            outcomes = run_study(due, cluster.executor, cluster.slots, results.folder, progress)
        for outcome in outcomes:
            results.keep(outcome)
            ended[outcome.run] = outcome
            if outcome.error:
                # Unlike the log's stream, this one keeps clear of the bar.
                print(plain(f"Failed: {outcome.run}: {outcome.error}"), file=sys.stderr)
            elif not sys.stderr.isatty():
                log.info("%d of %d: %s", len(ended), len(runs), plain(str(outcome.run)))
            yield


def _check_own(path: Path, start: str, mark: str) -> None:
    if path.is_file():
        with path.open(errors="replace") as file:
            head = file.read(65_536)
        if not (head.startswith(start) and mark in head):
            raise InputError(
                f"{path} exists and is not from a study, so it is left alone. Choose another --out."
            )


def _print_table(outcomes: Sequence[Outcome], ending: str) -> None:
    trials = outcomes[0].run.is_trial
    as_verdict, as_table = (
        (curves_verdict, curves_table) if trials else (study_verdict, study_table)
    )
    names, *rows = as_table(outcomes)
    failed = sum(outcome.summary is None for outcome in outcomes)
    star = "★ No other settings are clearly better in one figure and as good in the rest."
    lines = [ending] if trials else [star, ending]
    if failed:
        lines.append(f"{failed} of {len(outcomes)} runs failed. The same command tries them again.")
    print_summary([as_verdict(outcomes)], names, rows, lines)
