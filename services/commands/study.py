"""`fdanode study`."""

import sys
from pathlib import Path

import click

from fdanode.errors import InputError

from ..terminal.console import json_option
from ..terminal.log_options import log_options, log_overrides
from ..terminal.trial_options import trial_options, with_trial_flags

_PEM = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("study", short_help="Replay logs or try scenes under many settings, on Dask.")
@click.argument("paths", metavar="FILE...", nargs=-1)
@click.option(
    "--config",
    "config_path",
    metavar="CONFIG",
    help="The radar. [default: the paper's array, on a busy part of each log]",
)
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B",
    help="A configuration key and its values. Repeat it to try every combination.",
)
@click.option(
    "--out",
    required=True,
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="The folder for the page, the CSV and each finished run.",
)
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, such as tls://lab:8786.")
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Local worker processes, without --scheduler. [default: one for each core]",
)
@click.option("--tls-ca-file", type=_PEM, help="The authority that signed the scheduler's key.")
@click.option("--tls-cert", type=_PEM, help="This client's certificate.")
@click.option("--tls-key", type=_PEM, help="This client's private key.")
@trial_options
@log_options
@json_option
def command(
    paths: tuple[str, ...],
    config_path: str | None,
    vary: tuple[str, ...],
    out: Path,
    scheduler: str | None,
    workers: int | None,
    tls_ca_file: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    duration_s: float | None,
    seeds: int | None,
    as_json: bool,
    **log_flags: object,
) -> None:
    """Replay each log under each combination of settings, and mark those that no others beat.

    A FILE that ends in .toml is a scene, and gets a trial in place of a replay. Its tables replace
    those of CONFIG. With no FILE, CONFIG is the scene.

    Finished runs are kept in DIR, so the same command resumes a study that was stopped. The exit
    status is 1 if a run failed.

    \b
    Examples:
      fdanode study week/*.csv --vary planner.depth_db=20,30,40 --vary planner.hold_s=2,30 --out s
      fdanode study scene.toml --vary scene.targets.0.snr_db=-14,-12,-10,-8 --seeds 3 --out curve
    """
    from fdanode.config.load import load_config, override, validate_config
    from fdanode.study.grid import is_scene, parse_axes, plan_runs

    from ..terminal.log_setup import with_log
    from ..terminal.study import conduct

    tls = {"tls_ca_file": tls_ca_file, "tls_client_cert": tls_cert, "tls_client_key": tls_key}
    if scheduler and workers:
        raise InputError("--workers starts local ones. With --scheduler, start them with Dask.")
    if any(tls.values()) and not (scheduler or "").startswith("tls://"):
        raise InputError("The --tls files are for a --scheduler whose address starts with tls://.")
    axes, base = parse_axes(vary), load_config(config_path)
    if not (files := paths or ((config_path,) if config_path and is_scene(config_path) else ())):
        raise InputError("A study needs a FILE: a spectrum log, or a scene that ends in .toml.")
    if any(map(is_scene, files)):
        if log_overrides(log_flags) or not all(map(is_scene, files)):
            raise InputError("A study of scenes takes no logs, nor their flags. Run two studies.")
        configs = {}
        for path in files:
            scene = load_config(path)
            tables = {n: getattr(each, n) for each in (base, scene) for n in each.model_fields_set}
            configs[path] = with_trial_flags(validate_config(tables, path), duration_s, seeds)
    else:
        if duration_s is not None or seeds is not None:
            raise InputError("--duration and --seeds are for scenes. A log is replayed whole.")
        configs = {path: with_log(base, path, log_flags) for path in files}
        if any(config.sensing.log.follow for config in configs.values()):
            raise InputError("A study reads each log to its end. Leave out --follow and its key.")
    if axes.keys() & {"planner.designer", "planner.policy"}:
        for path, config in configs.items():
            named = path if is_scene(path) else config_path
            if named and config.planner.plugin_directory is None:
                folder = {"planner.plugin_directory": str(Path(named).absolute().parent)}
                configs[path] = override(config, named, folder)
    sys.exit(0 if conduct(plan_runs(configs, axes), out, scheduler, workers, tls, as_json) else 1)
