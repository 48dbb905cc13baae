"""`fdanode simulate`."""

from collections.abc import Iterator
from pathlib import Path

import click

from fdanode.formats.atomic import check_outputs

from ..terminal.console import config_argument, json_option, plain, print_json

_FILE = click.Path(path_type=Path)


@click.command("simulate", short_help="Write seeded snapshots of the scene, with the truth.")
@config_argument
@click.option(
    "--design",
    "design_path",
    type=_FILE,
    metavar="D.npz",
    help="The design that is sent. [default: the reference chirp]",
)
@click.option("--blocks", type=click.IntRange(1, 10**9), default=10, show_default=True, metavar="N")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="In place of scene.seed.")
@click.option("--out", type=_FILE, required=True, metavar="X.npz", help="The file to write.")
@json_option
def command(
    config_path: str | None,
    design_path: Path | None,
    blocks: int,
    seed: int | None,
    out: Path,
    as_json: bool,
) -> None:
    """Write what the array would record of CONFIG's [scene], and where its targets truly are.

    The file holds snapshots (blocks, pulses, receivers, transmitters, samples), time_s (blocks),
    and truth_range_m, truth_velocity_mps and truth_bearing_deg (blocks, targets).

    \b
    Example:
      fdanode simulate scene.toml --design d.npz --blocks 50 --out x.npz
      fdanode process x.npz --config scene.toml --design d.npz --tracks
    """
    from fdanode.config.load import load_config, override
    from fdanode.trials.recording import SimulatedBlock, save_blocks, simulate

    from ..terminal.working import Working

    config = override(load_config(config_path), "--seed", {"scene.seed": seed})
    design = design_path or config.processing.design_path
    check_outputs([out], [design, config_path])
    stream = simulate(config, design, blocks)
    with Working("Simulating") as working:

        def counted() -> Iterator[SimulatedBlock]:
            for number, block in enumerate(stream):
                working.report("Simulating", number / blocks)
                yield block

        first = save_blocks(out, counted(), blocks)
    shape, targets = (blocks, *first.snapshots.shape), len(first.truth_range_m)
    if as_json:
        print_json(
            {"path": str(out), "shape": shape, "targets": targets, "seed": config.scene.seed}
        )
    else:
        click.echo(plain(f"Wrote {out}: snapshots {shape}, and the truth {(blocks, targets)}."))
