"""Measure the processor against its speed targets, as ratios within this run.

    python -m scripts.benchmarks.processing [PYTHON]

PYTHON is the interpreter of another checkout, which is then timed on the same blocks. Needs the
`benchmark` extra. Takes about two minutes.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from pyargus.beamform import estimate_corr_matrix, optimal_Wiener_beamform

from fdanode.arrays import ComplexArray
from fdanode.config.scene import MovingTarget, Scene
from fdanode.config.schema import Config
from fdanode.design.solve import solve
from fdanode.model.mvdr import echo, sinr_db
from fdanode.model.pulse import Design, reference_design
from fdanode.model.scenario import Interferer
from fdanode.processing.adapting.autoregression import fit_autoregression
from fdanode.processing.processor import Processor
from fdanode.processing.simd import memory, plain
from fdanode.processing.simd.transforms import (
    ColumnTransform,
    inverse_power,
    long_plan,
    long_rows,
    transform_rows,
)
from fdanode.processing.values import Block
from fdanode.simulation.snapshots import SnapshotSimulator

Solver = Callable[[ComplexArray, ComplexArray], ComplexArray]


def interferers(*rows: tuple[float, float, float, float]) -> list[Interferer]:
    """Each row is (MHz above the carrier, width in MHz, bearing, INR)."""
    return [
        Interferer(frequency_hz=10e9 + 1e6 * at, bandwidth_hz=1e6 * width, angle_deg=a, inr_db=inr)
        for at, width, a, inr in rows
    ]


PAPER = interferers((0, 0, 10, 20), (2, 0, 40, 22), (4, 0, 60, 24))
CROWDED = interferers(
    (0.4, 0.3, 40, 40),
    (1.3021, 0, 40, 40),
    (2.9, 0.8, 10, 35),
    (4.4, 0.4, 43, 35),
    (5.5, 0.2, 40, 20),
)
HEAVY = interferers(*((m + 0.4, 0.6, 40, 40) for m in range(6)))
PACKETS, EMPTY = interferers((4, 2, 20, 35)), Scene(targets=())
ROW_MPS, PAPER_RATE = 0.9146, 24e6
BLOCKS, LAPS = 4, 8
# What either checkout runs: only the public API, on an array and a configuration.
TIMED = f"""
import sys, time, fdanode, numpy as np
config, blocks = fdanode.load_config(sys.argv[1]), np.concatenate([np.load(sys.argv[2])] * {LAPS})
design, times = fdanode.reference_design(config), []
for _ in range(3):
    start = time.process_time()
    found = [len(each.detections) for each in fdanode.process(blocks, config, design)]
    times.append(time.process_time() - start)
print(min(times) / len(blocks), np.mean(found))
"""


def seconds(*calls: Callable[[], object], rounds: int = 30, repeats: int = 6) -> list[float]:
    """Return each call's median CPU time. They take turns, so that other load hits them alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            for _ in range(repeats):
                start = time.process_time()
                call()
                own.append(time.process_time() - start)
    return [float(np.median(own)) for own in times]


def report(name: str, figure: str, met: bool | None = None) -> None:
    print(f"{name:<55} {figure}{'' if met is None else '  met' if met else '  MISSED'}")


def simulated(config: Config, jammers: list[Interferer], design: Design | None = None) -> Block:
    return SnapshotSimulator(config).block(design or reference_design(config), "", 0, jammers)


def sky(count: int) -> list[MovingTarget]:
    """Return targets of 3 to 12 dB at all ranges and speeds, over ±50°."""
    random = np.random.default_rng(count)
    rows = random.permutation(np.r_[-28:-4:2, 5:29:2])[:count] + random.uniform(-0.4, 0.4, count)
    return [
        MovingTarget(
            range_m=range_m,
            velocity_mps=row * ROW_MPS,
            snr_db=random.uniform(3, 12),
            angle_deg=random.uniform(-50, 50) if count > 1 else 40,
        )
        for range_m, row in zip(np.linspace(3000, 29_000, count), rows, strict=True)
    ]


def scenes() -> Iterator[tuple[str, str, ComplexArray]]:
    """Yield each scene's name, its `[processing]` keys and its blocks, over ground and leakage."""
    band, sector = interferers((2.5, 0.5, -70, 30)), "sector_deg = [-60, 60]"
    for name, keys, count, jammers, packets in (
        ("one look, one target, a jammer", "", 1, band, False),
        ("one look, one target, 5 jammers with 4 in the mainlobe", "", 1, CROWDED, False),
        ("one look, 60 % of every channel jammed in the mainlobe", "", 1, HEAVY, False),
        ("±60°, three targets, a jammer", sector, 3, band, False),
        ("±60°, twenty targets, a jammer", sector, 20, band, False),
        ("±60°, twenty targets, a jammer and packets", sector, 20, band, True),
    ):
        scene = {"targets": sky(count), "clutter": [{"cnr_db": 25}], "array_leakage_db": 50}
        config = Config().replace(scene=scene)
        simulator, design = SnapshotSimulator(config), reference_design(config)
        blocks = np.array([simulator.block(design, "", 0, jammers).samples for _ in range(BLOCKS)])
        if packets:
            on = np.random.default_rng(0).random(blocks.shape[:2]) < 0.1
            loud = simulated(Config(scene=EMPTY), PACKETS).samples
            blocks += on[..., None, None, None] * (
                loud - simulated(Config(scene=EMPTY), []).samples
            )
        yield name, f"min_speed_mps = {ROW_MPS}\n{keys}", blocks


def timed(python: str, keys: str, blocks: ComplexArray) -> tuple[float, float]:
    """Return the CPU time of a block with its tracks, and the detections in one."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "radar.toml").write_text(f"[processing]\n{keys}\n")
        np.save(Path(folder, "blocks.npy"), blocks)
        command = [python, "-c", TIMED, "radar.toml", "blocks.npy"]
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
    spent, found = map(float, done.stdout.split())
    return spent, found


def throughput(other: str | None) -> None:
    print("One core's rate with tracks (target: the paper's 24 MS/s), and over a bare FFT's")
    for name, keys, blocks in scenes():
        own, found = timed(sys.executable, keys, blocks)
        [fft] = seconds(partial(scipy.fft.fft, blocks[0]), rounds=3)
        rate = blocks[0].size / own
        figure = f"{rate / 1e6:.0f} MS/s, {fft / own:.2f} of an FFT, {found:.1f} detections"
        report(f"  {name}", figure, rate >= PAPER_RATE)
        if other:
            theirs, found = timed(other, keys, blocks)
            report("    over the other checkout's", f"{theirs / own:.1f}, {found:.1f} detections")


def on_request() -> None:
    print("The last scene's pictures")
    *_, (_, _, blocks) = scenes()
    config = Config().replace(processing={"min_speed_mps": ROW_MPS, "sector_deg": (-60, 60)})
    design = reference_design(config)
    processed = Processor(config).examine(Block(blocks[0], (design,), ("",), 0))
    for name, spent in zip(
        ("survey", "maps"), seconds(processed.survey, processed.maps, rounds=1), strict=True
    ):
        report(f"  its {name}, on request", f"{spent * 1e3:.0f} ms")


def transforms() -> None:
    print("Our transforms: the time of their SciPy twins over theirs")
    rows = np.random.default_rng(0).standard_normal((384, 640), np.float32).view(np.complex64)
    taper, wide = np.ones(320), rows.reshape(64, -1)
    long, power = long_plan(2880, 1920), np.empty(2880, np.float32)
    padded, work = long_rows(long, len(wide) + 2), memory.aligned(long.fine.shape, np.float32)
    padded[2:, :1920] = wide
    for name, own, twin in (
        (
            "rows",
            partial(transform_rows, rows, 320, taper),
            partial(plain.transform_rows, rows, 320, taper),
        ),
        (
            "columns",
            partial(ColumnTransform(64), np.zeros_like(wide)),
            partial(plain.transform_columns, wide),
        ),
        (
            "range profiles",
            lambda: [inverse_power(row, long, 1.0, padded[:2], work, power) for row in padded[2:]],
            partial(plain.inverse_power, wide, 2880),
        ),
    ):
        ours, theirs = seconds(own, twin, rounds=5)
        report(f"  {name}", f"{theirs / ours:.1f}")


def scaling() -> None:
    print("Ten times the size (target: about ten times, taken as at most 15)")
    calls, peaks = [], []
    for size in ({}, {"samples": 2560}, {"pulses": 640}):
        config = Config().replace(processing={**size, "min_speed_mps": 1})
        block = simulated(config, PAPER)
        memory.release()
        tracemalloc.start()
        calls.append(partial(Processor(config).process, block))
        calls[-1]()
        peaks.append(tracemalloc.get_traced_memory()[1] + block.samples.nbytes)
        tracemalloc.stop()
    times = seconds(*calls, rounds=8, repeats=3)
    for index, name in enumerate(("samples", "pulses"), 1):
        slower, larger = times[index] / times[0], peaks[index] / peaks[0]
        report(f"  {name}", f"{slower:.1f} × time, {larger:.1f} × memory", max(slower, larger) < 15)


def by_pyargus(covariance: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    return np.asarray(optimal_Wiener_beamform(covariance, wanted[:, None]))


def by_cholesky(covariance: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), wanted))


def by_recursion(lags: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    """Return Q⁻¹·`wanted` (samples, receivers) from the processor's whitening filters."""
    count, receivers = wanted.shape
    filters = fit_autoregression(lags[None], np.inf).filters[0]
    forward, backward = filters.reshape(2, receivers, count, receivers).swapaxes(1, 2)
    whitener = block_toeplitz(forward, np.zeros_like(forward))
    corner = block_toeplitz(np.concatenate([0 * backward[:1], backward[:0:-1]]), 0 * backward)
    inverse = whitener.conj().T @ whitener - corner.conj().T @ corner
    return np.asarray(inverse @ wanted.ravel())


def block_toeplitz(lower: ComplexArray, upper: ComplexArray) -> ComplexArray:
    places = range(len(lower))
    return np.block([[lower[i - j] if i >= j else upper[j - i] for j in places] for i in places])


def dense_filter(samples: ComplexArray, wanted: ComplexArray, solver: Solver) -> ComplexArray:
    """Estimate one covariance of all MNL taps, solve, and filter every whole-sample cell."""
    windows = sliding_window_view(samples, wanted.shape[-1], axis=-1)
    snapshots = np.moveaxis(windows, 3, 1).reshape(-1, wanted.size)
    # Every fourth window leaves 3.6 snapshots a tap, about the least that loses under 1.5 dB.
    training = snapshots[::4].astype(complex)
    if solver is by_pyargus:
        covariance = estimate_corr_matrix(training, imp="fast")
    else:
        covariance = scipy.linalg.blas.zherk(1 / len(training), training.T)
    return np.asarray(snapshots @ solver(covariance, wanted.ravel()).conj().astype(np.complex64))


def usual_way() -> None:
    print("Against a dense covariance and solve (target: the same weights to 1e-9)")
    config = Config()
    block = simulated(config, CROWDED)
    wanted = echo(config.scenario, block.designs[0], config.target.angle_deg)
    spectra = np.fft.fft(block.samples[:, :, 4].astype(complex), 512)
    lags = np.fft.ifft(np.einsum("pik,pjk->ijk", spectra, spectra.conj()))[..., :40] / (64 * 256)
    by_lag = lags.transpose(2, 0, 1)
    covariance = block_toeplitz(by_lag, by_lag.conj().swapaxes(1, 2))
    ours = by_recursion(lags, wanted[:, 4].T)
    process = partial(Processor(config).process, block)
    for name, solver in (("pyargus", by_pyargus), ("SciPy's Cholesky", by_cholesky)):
        theirs = solver(covariance, wanted[:, 4].T.ravel())
        error = float(np.abs(ours - theirs).max() / np.abs(theirs).max())
        report(f"  {name}: weights from one sample covariance", f"{error:.0e}", error < 1e-9)
        [dense] = seconds(partial(dense_filter, block.samples, wanted, solver), rounds=1, repeats=3)
        report("    its time for a block, over ours", f"{dense / seconds(process)[0]:.0f}")


def closed_loop() -> None:
    print("A mainlobe jammer that only the receive array hears (SINR of one pulse at 0 dB SNR)")
    jammer = interferers((2, 4, 40, 35))
    config = Config(scene=Scene(targets=(MovingTarget(range_m=15_000, velocity_mps=5, snr_db=20),)))
    heard: list[dict[str, float]] = []
    for name in ("designed without it", "designed for what was heard"):
        design = solve(config.scenario.replace(interferers=heard)).design
        processed = Processor(config).examine(simulated(config, jammer, design))
        [target], survey = processed.result.detections, processed.survey()
        heard = [asdict(each) for each in survey.interferers] if survey else []
        heard = [{key: each[key] for key in each if key != "duty"} for each in heard]
        measured = target.sinr_db - 20 - 10 * np.log10(64 * 2 / 3)
        exact = sinr_db(config.scenario.replace(interferers=jammer), design)
        report(f"  {name}", f"{measured:.1f} dB measured, {exact:.1f} dB by the exact filter")


if __name__ == "__main__":
    Processor(Config()).warm_up()
    throughput(str(Path(sys.argv[1]).absolute()) if sys.argv[1:] else None)
    for part in (on_request, transforms, scaling, usual_way, closed_loop):
        part()
