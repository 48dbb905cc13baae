"""Sharing trials among workers. A task is one seed of one run, for every policy."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from importlib.metadata import version

from ..config.schema import Config
from ..trials.run import Seed, conclude, for_trial, run_seed
from .grid import Run
from .results import Outcome
from .schedule import LOOK_UP_S, failed, failure_of, require_release


def try_seed(release: str, config: Config, number: int) -> Seed:
    """Run one seed. This is all that a worker runs."""
    require_release(release)
    return run_seed(for_trial(config), number)


def run_trials(
    runs: Sequence[Run],
    executor: Executor,
    slots: Callable[[], int],
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Outcome]:
    """Yield each run as it ends, as `run_study` does for logs."""
    ended: set[Run] = set()
    seeds: dict[Run, dict[int, Seed]] = defaultdict(dict)
    due = ((run, n) for run in runs for n in range(run.config.trial.seeds) if run not in ended)
    busy: dict[Future[Seed], tuple[Run, int]] = {}
    while len(ended) < len(runs):
        while len(busy) < slots() and (task := next(due, None)):
            busy[executor.submit(try_seed, version("fdanode"), task[0].config, task[1])] = task
        for future in wait(busy, LOOK_UP_S, FIRST_COMPLETED).done:
            (run, number), failure = busy.pop(future), failure_of(future)
            if run in ended:
                continue
            if failure is None:
                seeds[run][number] = future.result()
            if failure or len(seeds[run]) == run.config.trial.seeds:
                ended.add(run)
                done = seeds.pop(run, {})
                yield failed(run, failure) if failure else _outcome(run, done)
        progress(sum(len(done) / run.config.trial.seeds for run, done in seeds.items()))


def _outcome(run: Run, seeds: dict[int, Seed]) -> Outcome:
    result = conclude(run.config, [seeds[number] for number in sorted(seeds)])
    # As it will be read from its file when the study resumes.
    return Outcome(run, json.loads(json.dumps(result.record())))
