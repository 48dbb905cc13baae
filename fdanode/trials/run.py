"""A trial: every policy on the same random draws, for each seed."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from ..config.load import override
from ..config.schema import Config
from ..errors import InputError
from ..formats.atomic import atomic_write, check_outputs
from ..replay.policies import policies
from ..simulation.snapshots import SnapshotSimulator
from .clock import first_pulse
from .figures import TrialResult, pool
from .loop import ClosedLoop, Totals
from .words import trial_verdict

MAX_PULSES = 10**9

Seed = dict[str, Totals]
"""What each policy did with one seed."""


def trial(
    config: Config | None = None,
    duration_s: float | None = None,
    *,
    seeds: int | None = None,
    report: str | PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> TrialResult:
    """Run the whole loop on `config.scene` for each policy, and score the radar and its neighbours.

    `duration_s` and `seeds` stand in for those of `config.trial`. `report` names a page to write,
    and `progress` is told the share that is done. The result has a `verdict`, and the figures of
    `fdanode trial --json` as attributes. The same configuration gives the same figures.

    >>> import fdanode
    >>> link = {"frequency_hz": 10.0024e9, "coupling_db": 15, "burst_s": 1e-3, "duty": 0.3}
    >>> result = fdanode.trial(fdanode.Config(scene={"emitters": [link]}), duration_s=0.3)
    >>> for name, figures in result.policies.items():
    ...     print(name, figures.detection_probability, figures.neighbours[0].hit_share)
    fixed 1.0 1.0
    widest_clear 1.0 0.0
    joint 1.0 0.0
    """
    changes = {"trial.duration_s": duration_s, "trial.seeds": seeds}
    config = for_trial(override(config or Config(), "The trial", changes))
    page = None if report is None else _page_path(Path(report))
    count, tell = config.trial.seeds, progress or (lambda share: None)
    done: list[Seed] = []
    for number in range(count):
        drawn = page is not None and not number
        done.append(
            run_seed(config, number, drawn, lambda share: tell((len(done) + share) / count))
        )
    result = conclude(config, done)
    if page is not None:
        from .report import trial_page

        text = trial_page(config, result, done[0])
        with atomic_write(page) as file:
            file.write(text.encode(errors="replace"))
    return result


def for_trial(config: Config) -> Config:
    """Return the configuration with the simulator for its hardware, or say why it cannot be run."""
    sensing, processing, duration_s = config.sensing, config.processing, config.trial.duration_s
    interval_s = processing.pulse_interval_s
    config.require_pulse_fits()
    if sensing.sweep_interval_s < interval_s * (1 - 1e-9):
        raise InputError(
            f"sensing.sweep_interval_s = {sensing.sweep_interval_s:g} is under "
            f"processing.pulse_interval_s = {interval_s:g}. A trial takes at most a sweep a pulse."
        )
    if not processing.pulses <= (pulses := first_pulse(config, duration_s)) <= MAX_PULSES:
        raise InputError(
            f"trial.duration_s = {duration_s:g} (--duration) holds {pulses} pulses, but a trial "
            f"takes from one block, processing.pulses = {processing.pulses}, to {MAX_PULSES:,}. "
            f"{'Lower' if pulses > MAX_PULSES else 'Raise'} it."
        )
    if sensing.source != "simulation":
        # What is known of a real sensor and of real chains does not hold for simulated ones.
        detector = sensing.detector.replace(floor_db=None, floor_path=None, spurs=())
        sensing = sensing.replace(source="simulation", detector=detector)
    if processing.source != "simulation":
        processing = processing.replace(source="simulation", calibration_path=None)
    processing = processing.replace(replica=None)
    config = config.model_copy(update={"sensing": sensing, "processing": processing})
    SnapshotSimulator(config)
    return config


def run_seed(
    config: Config,
    number: int,
    drawn: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Seed:
    """Run each policy with one of the seeds, counted from 0. `drawn` asks for waterfalls."""
    scene = config.scene.model_copy(update={"seed": config.scene.seed + number})
    config = config.model_copy(update={"scene": scene})
    rivals, done = policies(config), Seed()
    for name, policy in rivals.items():
        loop = ClosedLoop(config, policy, drawn=drawn)
        done[name] = loop.run(lambda share: progress((len(done) + share) / len(rivals)))
    return done


def conclude(config: Config, seeds: Sequence[Seed]) -> TrialResult:
    """Pool the seeds, which are in order."""
    figures = {name: pool(config, [seed[name] for seed in seeds]) for name in seeds[0]}
    numbers = tuple(range(config.scene.seed, config.scene.seed + len(seeds)))
    return TrialResult(trial_verdict(figures), config.trial.duration_s, numbers, figures)


def _page_path(path: Path) -> Path:
    """Refuse a bad name before the work, and not after it."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: not the name of a page. End the report's name with .html.")
    check_outputs([path])
    return path
