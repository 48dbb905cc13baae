"""`fdanode calibrate`: every chain's gain, phase and delay, from a reflector."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fdanode.errors import InputError
from fdanode.formats.atomic import check_outputs
from fdanode.units import spell_frequency, spell_time, time_unit

from ..terminal.capture_options import FILE, axes_option, config_option, design_option, pulse_option
from ..terminal.console import json_option, node_option, print_json

if TYPE_CHECKING:
    from fdanode.formats.calibration_file import StoredCalibration
    from fdanode.processing.calibration.measure import Measurement


@click.command("calibrate", short_help="Measure every chain from a reflector.")
@click.argument("snapshots", type=FILE, required=False)
@config_option
@design_option
@pulse_option
@axes_option
@click.option("--range-m", type=float, required=True, metavar="R", help="The reflector's range.")
@click.option("--angle-deg", type=float, required=True, metavar="A", help="Its bearing.")
@click.option("--out", type=FILE, required=True, metavar="CAL.json", help="The file to write.")
@click.option(
    "--background",
    type=FILE,
    help="A recording of the same bench and design without the reflector, to be subtracted.",
)
@click.option(
    "--own-delay-s",
    type=float,
    metavar="S",
    help="The delay of the radio and its cables, to within 1/Δf, if the leakage does not show it.",
)
@click.option(
    "--pulses",
    type=click.IntRange(1, 10**7),
    default=1024,
    show_default=True,
    help="How many to take from a running node.",
)
@node_option
@json_option
def command(
    snapshots: Path | None,
    config_path: Path | None,
    design_paths: tuple[Path, ...],
    pulse_paths: tuple[Path, ...],
    axes: str | None,
    range_m: float,
    angle_deg: float,
    out: Path,
    background: Path | None,
    own_delay_s: float | None,
    pulses: int,
    node: str | None,
    as_json: bool,
) -> None:
    """Measure each chain's gain, phase and delay from a still reflector at a known place.

    SNAPSHOTS is any recording that `fdanode process` reads. Without it, the pulses come from the
    running node. Name the result in processing.calibration_path.

    \b
    Example:
      fdanode calibrate mast.npy --config radar.toml --design d.npz \\
          --range-m 850 --angle-deg 0 --out cal.json
    """
    from dataclasses import replace

    from fdanode.formats.calibration_file import save_calibration, stored_form
    from fdanode.formats.snapshots.reader import read_blocks
    from fdanode.model.pulse import Design
    from fdanode.processing.calibration.measure import measure_chains
    from fdanode.sources.blocks import recording_setup

    from ..bus.client import client_config, live_blocks

    check_outputs([out], [snapshots, background, config_path, *design_paths, *pulse_paths])
    designs: list[Design] = []
    measured_at: float | None = time.time()
    if snapshots is None:
        if design_paths or pulse_paths or (axes and not background):
            flag = "--design" if design_paths else "--pulse" if pulse_paths else "--axes"
            raise InputError(f"{flag} describes a recording. Give SNAPSHOTS, or leave it out.")
        config = client_config(str(config_path) if config_path else None, {"bus.name": node})
        blocks = live_blocks(config, pulses)
    else:
        config, designs = recording_setup(
            snapshots, config_path, design_paths, pulse_paths=pulse_paths
        )
        blocks = read_blocks(snapshots, config, designs, axes=axes)
        # The chains were as they are found to be no later than the file was written.
        measured_at = snapshots.stat().st_mtime if snapshots.exists() else None
    empty = None if background is None else read_blocks(background, config, designs, axes=axes)
    measured = measure_chains(blocks, config, range_m, angle_deg, empty, own_delay_s)
    calibration = replace(measured.calibration, unix_time_s=measured_at)
    save_calibration(out, calibration, config.array)
    stored = stored_form(calibration, config.array)
    if as_json:
        sinr_db = {"tx_sinr_db": [*measured.tx_sinr_db], "rx_sinr_db": [*measured.rx_sinr_db]}
        shared = {"common_delay_s": calibration.common_delay_s, "pulses": measured.pulses}
        print_json({"file": str(out), **stored.model_dump(), **shared, **sinr_db})
    else:
        _print(stored, measured)
        click.echo(f"Wrote {out}. Name it in processing.calibration_path.")


def _print(stored: "StoredCalibration", measured: "Measurement") -> None:
    common_s = measured.calibration.common_delay_s
    delays_s = [*(measured.calibration.tx_delay_s - common_s), *measured.calibration.rx_delay_s]
    unit = time_unit(max(map(abs, delays_s)))
    click.echo(f"{'Chain':16}{'Gain':>9}{'Phase':>10}{'Delay':>13}{'SINR':>10}")
    for kind, chains, sinrs_db, shared_s in (
        ("transmitter", stored.transmitters, measured.tx_sinr_db, common_s),
        ("receiver", stored.receivers, measured.rx_sinr_db, 0),
    ):
        for number, (chain, sinr_db) in enumerate(zip(chains, sinrs_db, strict=True)):
            click.echo(
                f"{f'{kind} {number}':16}{chain.gain_db:+6.2f} dB{chain.phase_deg:+9.1f}°"
                f"{(chain.delay_s - shared_s) / unit.size:+10.2f} {unit.symbol:2}{sinr_db:7.1f} dB"
            )
    click.echo(f"Every path is later by a further {spell_time(common_s)}.")
    if offset_hz := stored.oscillator_offset_hz:
        apart = spell_frequency(float(f"{abs(offset_hz):.3g}"))
        click.echo(f"The oscillators are {apart} apart. Processing follows that from the leakage.")
    click.echo(f"Residual: {stored.residual_db:.1f} dB of the echo, over {measured.pulses} pulses.")
