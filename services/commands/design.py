"""`fdanode design`: one design from a configuration."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fdanode.errors import InfeasibleError
from fdanode.formats.atomic import check_outputs
from fdanode.units import spell_band, spell_range, spell_time

from ..terminal.console import json_option, print_json

if TYPE_CHECKING:
    from fdanode.config.schema import Config
    from fdanode.design.quality import Quality
    from fdanode.design.solution import Solution
    from fdanode.design.tradeoff import Trade

    from ..terminal.working import Working

# What `--tradeoff` holds when it is given no file.
_UNNAMED = Path("CONFIG-tradeoff.png")


@dataclass(frozen=True)
class _Figures:
    """What is reported besides the solution, under the names of the JSON record."""

    bound_db: float
    sidelobe_bound_db: float | None
    doppler_edge_hz: float
    doppler_loss_db: float
    transmitted_excess_db: list[float] | None
    quality: "Quality"


@click.command("design")
@click.argument("config", type=click.Path(path_type=Path), required=False, metavar="CONFIG")
@click.option("--out", type=click.Path(path_type=Path), help="Write the design to this .npz file.")
@click.option(
    "--solver",
    type=click.Choice(["lowrank", "sdr"]),
    help="lowrank is the fast solver, sdr the paper's. Overrides design.solver.",
)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw the design in a .png, .svg or .pdf file."
)
@click.option(
    "--tradeoff",
    type=click.Path(path_type=Path),
    is_flag=False,
    flag_value=_UNNAMED,
    metavar="[PICTURE]",
    help=f"Draw the SINR against the range sidelobe level, by default in {_UNNAMED}.",
)
@json_option
def command(
    config: Path | None,
    out: Path | None,
    solver: str | None,
    plot: Path | None,
    tradeoff: Path | None,
    as_json: bool,
) -> None:
    """Design the waveforms and weights for the scenario in CONFIG.

    Prints the SINR and the range sidelobes, bounds that no design can beat, and the design's
    quality figures. If no design meets every limit, it names the limits in conflict, writes nothing
    and exits with 3.

    \b
    Example:
      fdanode design radar.toml --out pulse.npz --plot pulse.png --tradeoff trade.png
    """
    from fdanode.config.load import load_config, override

    from ..terminal.working import Working

    if config is None:
        if tradeoff in (None, _UNNAMED):
            raise click.UsageError("Missing argument 'CONFIG'.")
        # In `design --tradeoff radar.toml`, the one name is the configuration's.
        config, tradeoff = tradeoff, _UNNAMED
    assert config is not None
    if tradeoff == _UNNAMED:
        tradeoff = Path(f"{config.stem}-tradeoff.png")
    settings = override(load_config(config), str(config), {"design.solver": solver})
    # A bad name is refused before the solve, which can be long.
    for picture in filter(None, (plot, tradeoff)):
        from fdanode.plots.figure import picture_format

        picture_format(picture)
    check_outputs([out, plot, tradeoff], [config])
    with Working("Loading the solver, which compiles on first use") as working:
        try:
            solution, figures = _design(settings, out, working)
        except InfeasibleError as error:
            if as_json:
                failure = {"proved": error.proved, "limits": error.limits, "message": str(error)}
                print_json({"feasible": False, **failure})
            raise
        trades = _draw(solution, figures, plot, tradeoff, working) if plot or tradeoff else []
    solver = settings.planner.designer or settings.design.solver
    (_print_record if as_json else _print_report)(solver, solution, figures, trades)
    for path in filter(None, (out, plot, tradeoff)):
        click.echo(f"Wrote {path}", err=True)


def _design(config: "Config", out: Path | None, working: "Working") -> tuple["Solution", _Figures]:
    """Solve, save the design if the transmitter can send it, and measure it."""
    from fdanode.design.bounds.sidelobe import sidelobe_bound_db
    from fdanode.design.bounds.sinr import upper_bound_db
    from fdanode.design.quality import measure_quality
    from fdanode.design.solve import solve, warm_up
    from fdanode.formats.design_file import save_design
    from fdanode.model.response import doppler_loss_db
    from fdanode.model.scenario import Transmitter
    from fdanode.planning.plugins import solve_once

    warm_up(config.design.solver)
    working.report("Designing")
    solution = solve_once(config, partial(solve, on_progress=working.report))
    scenario = solution.scenario
    excess_db = None
    if scenario.protected_bands and scenario.transmitter != Transmitter():
        working.report("Checking the bands after the transmitter")
        excess_db = _transmitted_excess_db(solution)
    if out is not None:
        save_design(out, solution.design, scenario)
    working.report(f"Found {solution.sinr_db:.2f} dB. Proving the bounds")
    edge_hz = 0.5 / max(config.processing.pulse_interval_s, scenario.pulse_s)
    return solution, _Figures(
        upper_bound_db(scenario, reached_db=max((solution.sinr_db, *solution.history_db))),
        sidelobe_bound_db(scenario, solution.sinr_db),
        edge_hz,
        doppler_loss_db(scenario, solution.design, edge_hz),
        excess_db,
        measure_quality(scenario, solution.design),
    )


def _transmitted_excess_db(solution: "Solution") -> list[float]:
    from fdanode.transmit.drive import drive
    from fdanode.transmit.interpolation import render_within

    scenario = solution.scenario
    array, bands = scenario.array, scenario.protected_bands
    pulse = render_within(solution.design, array, 2 * array.width_hz, bands)
    return [float(each) for each in drive(pulse, scenario, bands).excess_db]


def _draw(
    solution: "Solution",
    figures: _Figures,
    plot: Path | None,
    tradeoff: Path | None,
    working: "Working",
) -> list["Trade"]:
    from fdanode.design.tradeoff import tradeoff as trace
    from fdanode.plots.design import plot_design, plot_tradeoff
    from fdanode.plots.figure import save_figure

    scenario = solution.scenario
    if plot is not None:
        working.report("Drawing the design")
        save_figure(plot_design(scenario, solution.design, figures.doppler_edge_hz), plot)
    if tradeoff is None:
        return []
    trades = trace(scenario, working.report)
    chosen = figures.quality.range_sidelobe_db, solution.sinr_db
    save_figure(plot_tradeoff(scenario, trades, chosen), tradeoff)
    return trades


def _print_record(
    solver: str, solution: "Solution", figures: _Figures, trades: list["Trade"]
) -> None:
    print_json(
        {
            "feasible": True,
            "solver": solver,
            "sinr_db": solution.sinr_db,
            "range_sidelobe_db": figures.quality.range_sidelobe_db,
            "mainlobe_width_m": figures.quality.mainlobe_width_m,
            "first_seconds": solution.first_seconds,
            "seconds": solution.seconds,
            "history_db": solution.history_db,
            "notes": solution.notes,
            **asdict(figures),
            **({"tradeoff": [asdict(trade) for trade in trades]} if trades else {}),
        }
    )


def _print_report(
    solver: str, solution: "Solution", figures: _Figures, trades: list["Trade"]
) -> None:
    scenario, quality, lowest_db = solution.scenario, figures.quality, figures.sidelobe_bound_db
    spent_db = max((solution.sinr_db, *solution.history_db)) - solution.sinr_db
    spent = f", after {spent_db:.3f} dB was spent on lower sidelobes" * (spent_db >= 5e-4)
    lowest = "" if lowest_db is None else f"; at this SINR no design is under {lowest_db:.1f} dB"
    click.echo(
        f"SINR            {solution.sinr_db:.3f} dB{spent}\n"
        f"Upper bound     {figures.bound_db:.3f} dB, so at most "
        f"{figures.bound_db - solution.sinr_db:.3f} dB is left to gain\n"
        f"Range sidelobe  {quality.range_sidelobe_db:.1f} dB from "
        f"{scenario.design.mainlobe_cells:g} cells out{lowest}\n"
        f"Mainlobe        {spell_range(quality.mainlobe_width_m)} wide at half power\n"
        f"Doppler loss    {figures.doppler_loss_db:.2f} dB at the edge of the Doppler range, "
        f"±{figures.doppler_edge_hz:.6g} Hz\n"
        f"Solver          {solver}: first feasible design after "
        f"{solution.first_seconds:.3f} s, finished after {solution.seconds:.3f} s"
    )
    for note in solution.notes:
        click.echo(f"Note            {note}")
    bands = scenario.protected_bands
    columns = {
        "Protected band": [spell_band(band.low_hz, band.high_hz) for band in bands],
        "Energy": [f"{energy:.3e}" for energy in quality.band_energy],
        "Limit": [f"{band.max_energy:.3e}" for band in bands],
        "Depth dB": [f"{d:.1f}" if d < 200 else "clear" for d in quality.band_depth_db],
    }
    if (excess_db := figures.transmitted_excess_db) is not None:
        columns["Margin after the transmitter dB"] = [f"{-each:.1f}" for each in excess_db]
    _print_table(columns)
    _print_table(
        {
            "Element": [str(m) for m in range(scenario.array.transmitters)],
            "Power": [f"{value:.3f}" for value in quality.element_power],
            "PAPR dB": [f"{value:.2f}" for value in quality.papr_db],
            "In band": [f"{value:.3f}" for value in quality.in_band_fraction],
            "Peak sidelobe dB": [f"{value:.1f}" for value in quality.waveform_peak_sidelobe_db],
            "Integrated dB": [f"{value:.1f}" for value in quality.waveform_integrated_sidelobe_db],
            "Mainlobe": [spell_time(value) for value in quality.waveform_mainlobe_width_s],
        }
    )
    _print_table(
        {
            "Budget dB": [f"{trade.budget_db:g}" for trade in trades],
            "SINR dB": [f"{trade.sinr_db:.3f}" for trade in trades],
            "Range sidelobe dB": [f"{trade.range_sidelobe_db:.1f}" for trade in trades],
        }
    )


def _print_table(columns: dict[str, list[str]]) -> None:
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    if rows := list(zip(*columns.values(), strict=True)):
        click.echo()
        for row in (columns, *rows):
            click.echo("  ".join(map(str.rjust, row, widths)))
