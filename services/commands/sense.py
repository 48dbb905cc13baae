"""`fdanode sense`: the occupied bands of a log, an IQ recording or a receiver, or its floor."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import TYPE_CHECKING

import click

from fdanode.errors import FdanodeError
from fdanode.formats.atomic import check_outputs
from fdanode.units import spell_band, spell_time

from ..terminal.console import json_option, print_json
from ..terminal.log_options import log_options, log_overrides

if TYPE_CHECKING:
    from fdanode.config.schema import Config
    from fdanode.sensing.values import Band, Occupancy, Sweep

_BANDS_SHOWN = 12
_WARNINGS_SHOWN = 20
_FLOOR_SWEEPS = 20
_LONGEST_OUTAGE_S = 10

logger = logging.getLogger("fdanode.sense")


@click.command("sense", short_help="List the occupied bands of a log or an IQ recording.")
@click.argument("file", required=False)
@click.option("--config", "config_path", metavar="CONFIG", help="Take its [sensing] tables.")
@click.option("--floor", metavar="FLOOR", help="Judge against a floor from --save-floor.")
@click.option(
    "--save-floor",
    metavar="FLOOR",
    help="Save what is heard, with the antenna terminated, as the receiver's floor.",
)
@click.option(
    "--sweeps",
    type=click.IntRange(min=1, max=sys.maxsize),
    metavar="N",
    help=f"Stop after N sweeps. A floor from a live source takes {_FLOOR_SWEEPS}.",
)
@log_options
@json_option
def command(
    file: str | None,
    config_path: str | None,
    floor: str | None,
    save_floor: str | None,
    sweeps: int | None,
    as_json: bool,
    **options: object,
) -> None:
    """List the occupied bands in each sweep of a spectrum log, an IQ recording or a receiver.

    FILE is a log of rtl_power, hackrf_sweep, soapy_power or rtl_power_fftw, an analyser's table,
    or IQ as SigMF, WAV, .npy, .sdriq or raw samples. It may be packed with gzip, bzip2 or xz, and
    - is standard input. Without FILE, the receiver or log that CONFIG names is used.

    \b
      fdanode sense scan.csv
      fdanode sense capture.cu8 --rate 2.4M --centre 433.92M --json
      rtl_power -f 88M:108M:25k -i 1 | fdanode sense -
      fdanode sense --config node.toml --save-floor floor.json
    """
    from fdanode.config.load import load_config, override

    if floor is not None and save_floor is not None:
        raise click.UsageError("--floor uses a floor and --save-floor records one. Pass only one.")
    changes = log_overrides(options)
    if file is not None:
        changes |= {"sensing.source": "log", "sensing.log.path": file}
    config = override(load_config(config_path), "The command line", changes)
    if config.sensing.source == "simulation":
        raise click.UsageError("Name a FILE, or a --config whose sensing.source is a receiver.")
    if (named := floor if save_floor is None else save_floor) is not None:
        config = _with_floor(config, named)
    if save_floor is None:
        _list_bands(config, sweeps, as_json)
    else:
        check_outputs([save_floor], [config.sensing.log.path, config_path])
        _save_floor(config, save_floor, sweeps, as_json)


def _with_floor(config: "Config", path: str) -> "Config":
    """Name a floor, so that a receiver sweeps what it will sweep once that is in use."""
    if not path:
        raise click.UsageError("The floor's file has no name. Pass one, such as floor.json.")
    detector = config.sensing.detector.model_copy(update={"floor_path": path, "floor_db": None})
    sensing = config.sensing.model_copy(update={"detector": detector})
    return config.model_copy(update={"sensing": sensing})


def _list_bands(config: "Config", count: int | None, as_json: bool) -> None:
    from fdanode.formats.floor import open_detector

    detector, warned = open_detector(config.sensing), set[str]()
    with _progress_bar(config) as progress, closing(_sweeps(config, progress)) as sweeps:
        for index, sweep in enumerate(islice(sweeps, count)):
            occupancy = detector.detect(sweep)
            _warn_once(occupancy.warnings, warned)
            if as_json:
                print_json(_record(index, sweep, occupancy))
            else:
                click.echo(_summary(index, sweep, occupancy))


def _save_floor(config: "Config", path: str, count: int | None, as_json: bool) -> None:
    from fdanode.formats.floor import save_floor
    from fdanode.sensing.bins import covered
    from fdanode.sensing.measured import doubts, measure_floor
    from fdanode.sensing.memory import Receiver
    from fdanode.sources.sweeps import is_paced, log_path

    sensing, warned, taken = config.sensing, set[str](), 0
    place = log_path(config) if sensing.source == "log" else "The receiver"
    if count is None and is_paced(config):
        count = _FLOOR_SWEEPS
        logger.warning("Recording %d sweeps. The antenna must be terminated.", count)

    def counted(sweeps: Iterable["Sweep"]) -> Iterator["Sweep"]:
        nonlocal taken
        for sweep in sweeps:
            taken += 1
            _warn_once(sweep.warnings, warned)
            yield sweep

    with _progress_bar(config) as progress, closing(_sweeps(config, progress)) as sweeps:
        floor = measure_floor(counted(islice(sweeps, count)), Receiver.of(sensing), place)
    save_floor(path, floor)
    _warn_once(doubts(floor), warned)
    spans = covered(floor.frequency_hz, floor.bin_width_hz)
    spurs = covered(floor.frequency_hz[floor.spur], floor.bin_width_hz[floor.spur])
    if as_json:
        edges = {"low_hz": spans[0].low_hz, "high_hz": spans[-1].high_hz}
        found = {"spurs": [vars(spur) for spur in spurs], "warnings": sorted(warned)}
        print_json({"path": path, "sweeps": taken, "bins": len(floor.spur), **edges, **found})
        return
    click.echo(
        f"Saved the floor of {spell_band(spans[0].low_hz, spans[-1].high_hz)} to {path}, from "
        f"{taken} sweep{'s' * (taken != 1)}, with {len(spurs)} spur{'s' * (len(spurs) != 1)}."
    )
    for spur in spurs[:_BANDS_SHOWN]:
        click.echo(f"  {spell_band(spur.low_hz, spur.high_hz):>26}")
    if len(spurs) > _BANDS_SHOWN:
        click.echo(f"  and {len(spurs) - _BANDS_SHOWN} more, which --json lists")
    click.echo("Name it as floor_path under [sensing.detector], or pass it with --floor.")


def _sweeps(
    config: "Config", progress: Callable[[float], None] | None
) -> Generator["Sweep", None, None]:
    """Yield the configured source's sweeps. A receiver that stays away is an error."""
    from fdanode.formats.spectrum import read_sweeps
    from fdanode.sensing.values import Outage
    from fdanode.sources.sweeps import log_path, open_source

    if config.sensing.source == "log":
        yield from read_sweeps(log_path(config), config.sensing.log, progress=progress)
        return
    lost_at = None
    for found in open_source(config, on_air=lambda: None, stop=threading.Event()):
        if not isinstance(found, Outage):
            lost_at = None
            yield found
        elif time.monotonic() - (lost_at := lost_at or time.monotonic()) > _LONGEST_OUTAGE_S:
            raise FdanodeError(found.reason)


def _warn_once(warnings: Iterable[str], warned: set[str]) -> None:
    for warning in warnings:
        if warning not in warned and len(warned) < _WARNINGS_SHOWN:
            warned.add(warning)
            logger.warning("Warning: %s", warning)


def _record(index: int, sweep: "Sweep", occupancy: "Occupancy") -> dict[str, object]:
    observed = occupancy.observed
    return {
        "sweep": index,
        "time_s": sweep.time_s,
        "recorded_at": sweep.recorded_at,
        "low_hz": observed[0].low_hz if observed else None,
        "high_hz": observed[-1].high_hz if observed else None,
        "peak_hz": sweep.peak_hz,
        "bands": [vars(band) for band in occupancy.bands],
        "observed": [vars(span) for span in observed],
        "floor": occupancy.floor,
        "warnings": occupancy.warnings,
    }


def _summary(index: int, sweep: "Sweep", occupancy: "Occupancy") -> str:
    title = f"Sweep {index} at {sweep.recorded_at or f'{sweep.time_s:.3f} s'}"
    bands, observed = occupancy.bands, occupancy.observed
    if not observed:
        return f"{title}: nothing observed"
    share = sum(band.high_hz - band.low_hz for band in bands) / sum(
        span.high_hz - span.low_hz for span in observed
    )
    lines = [
        f"{title}: {spell_band(observed[0].low_hz, observed[-1].high_hz)}"
        f"{f' in {len(observed)} parts' if len(observed) > 1 else ''}, "
        f"{len(bands)} band{'' if len(bands) == 1 else 's'}, {min(share, 1):.1%} occupied"
    ]
    strongest = sorted(bands, key=lambda band: -band.level_db)[:_BANDS_SHOWN]
    for band in sorted(strongest, key=lambda band: band.low_hz):
        where = spell_band(band.low_hz, band.high_hz)
        lines.append(f"  {where:>26}  {band.level_db:+5.1f} dB{_timing(band)}")
    if len(bands) > len(strongest):
        lines.append(f"  and {len(bands) - len(strongest)} weaker, which --json lists")
    return "\n".join(lines)


def _timing(band: "Band") -> str:
    if band.duty is None or (band.duty == 1 and not band.period_s):
        return ""
    period = f", every {spell_time(band.period_s)}" if band.period_s else ""
    return f", on for {100 * band.duty:.3g}% of the time at {band.on_level_db:+.1f} dB{period}"


@contextmanager
def _progress_bar(config: "Config") -> Iterator[Callable[[float], None] | None]:
    """Show progress while the results go somewhere other than the terminal."""
    if config.sensing.source != "log" or sys.stdout.isatty() or not sys.stderr.isatty():
        yield None
        return
    from ..terminal.summary import progress_bar

    with progress_bar("Reading") as update:
        yield lambda fraction: update(completed=fraction)
