"""An offline replay from the command line: its progress, its files and its summary."""

import io
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.formats.atomic import atomic_batch
from fdanode.formats.spectrum import read_sweeps
from fdanode.planning.placement import SWEEPS_LOOKED_AT, needs_placing, place_array
from fdanode.replay.engine import Replay
from fdanode.replay.table import StepWriter, policy_headings, summary_rows
from fdanode.replay.tally import ReplayTally
from fdanode.replay.timelines import Timelines
from fdanode.replay.verdict import verdict
from fdanode.sources.occupancy import looks
from fdanode.sources.sweeps import log_path

from .console import print_json
from .log_setup import describe_placement
from .summary import print_summary, progress_bar


def run_replay(config: Config, report: str | None, csv_path: str | None, as_json: bool) -> None:
    path = log_path(config)
    _require_own_csv(csv_path)
    notes = []
    with ExitStack() as stack:
        files = stack.enter_context(atomic_batch())
        page = stack.enter_context(files.open(report)) if report else None
        rows = None
        if csv_path:
            binary = stack.enter_context(files.open(csv_path))
            text = io.TextIOWrapper(binary, "utf-8", newline="", write_through=True)
            stack.callback(text.detach)
            rows = StepWriter(text)
        update = stack.enter_context(progress_bar("Replaying"))
        sweeps = read_sweeps(path, config.sensing.log, progress=lambda done: update(completed=done))
        seen = looks(config, sweeps)
        if needs_placing(config):
            first = list(islice(seen, SWEEPS_LOOKED_AT))
            config, seen = place_array(config, first, path), chain(first, seen)
            notes.append(describe_placement(config))
        replay, tally, lines = Replay(config), ReplayTally(config.array), Timelines(config.array)
        for sweep, occupancy in seen:
            tally.add(step := replay.step(occupancy))
            if page:
                lines.add(sweep, step)
            update(description=f"Replaying sweep {tally.sweeps}")
            if rows:
                rows.write(step)
        if not tally.sweeps:
            raise InputError(f"{path}: it holds no sweep to replay.")
        if page:
            from fdanode.replay.report import report_page

            html = report_page(Path(path).name, config, tally, lines, notes)
            page.write(html.encode(errors="replace"))
    if as_json:
        print_json(tally.record())
    else:
        _print_table(tally, notes, [name for name in (report, csv_path) if name])


def _require_own_csv(csv_path: str | None) -> None:
    if csv_path and Path(csv_path).is_file():
        with Path(csv_path).open("rb") as file:
            if file.read(14) not in (b"", b"time_s,policy,"):
                raise InputError(
                    f"{csv_path} exists and is not from a replay, so it is left alone. "
                    "Choose another name with --csv."
                )


def _print_table(tally: ReplayTally, notes: list[str], files: list[str]) -> None:
    summaries = tally.summaries()
    heading = f"{tally.sweeps} sweeps over {tally.end_s - tally.start_s:.1f} s."
    lines = [f"Warning: {warning}" for warning in tally.warnings]
    if reason := summaries["joint"].mute_reason:
        lines.append(f"The joint design's last mute: {reason}")
    if files:
        lines.append(f"Wrote {' and '.join(files)}")
    opening = [*verdict(summaries, tally.sweeps), "", *notes, heading]
    print_summary(opening, policy_headings(summaries), summary_rows(summaries), lines)
