"""Measure the processor against its speed targets, as ratios within this run.

Needs the `benchmark` extra. Takes about a minute.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import count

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
from fdanode.processing.calibration.chains import Calibration
from fdanode.processing.processor import Processor
from fdanode.processing.simd import plain
from fdanode.processing.simd.transforms import (
    SPARE,
    ColumnTransform,
    inverse_power,
    long_plan,
    transform_rows,
)
from fdanode.processing.values import Block
from fdanode.simulation.snapshots import SnapshotSimulator
from fdanode.tracking.tracker import Tracker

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
THREE_TARGETS = Scene(
    targets=(
        MovingTarget(range_m=15_011, velocity_mps=7.3, snr_db=35),
        MovingTarget(range_m=5000, snr_db=10),
        MovingTarget(range_m=22_222, velocity_mps=-12),
    )
)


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


def bench_scene() -> tuple[Processor, Block, Callable[[], object]]:
    """Return a calibrated sector search in clutter and leakage, with a change of design."""
    targets = [
        {"range_m": range_m, "velocity_mps": speed, "snr_db": snr_db, "angle_deg": angle}
        for range_m, speed, snr_db, angle in (
            (9e3, 7, 5, -35),
            (15e3, -11, 20, 5),
            (24e3, 16, 5, 48),
        )
    ]
    config = Config().replace(
        processing={"sector_deg": (-60, 60), "min_speed_mps": 1},
        scene={"targets": targets, "clutter": [{"cnr_db": 35}], "array_leakage_db": 60},
    )
    notch = {"low_hz": 10_002_200e3, "high_hz": 10_002_700e3, "max_energy": 1e-3}
    designs = (
        reference_design(config),
        solve(config.scenario.replace(protected_bands=[notch])).design,
    )
    index = np.repeat([0, -1, 1], [27, 4, 33])
    block = SnapshotSimulator(config).mixed_block(designs, ("a", "b"), index, 0, PAPER)
    # The receivers' chains are put in here, so that their calibration is known.
    gains = np.exp(np.array([0.1 + 2j, -0.2 - 1j, 3j, 0.1 - 2.5j]))
    block = replace(block, samples=block.samples * gains[:, None, None].astype(np.complex64))
    processor = Processor(config, Calibration(np.ones(6, complex), gains, np.zeros(6), np.zeros(4)))
    tracker, times = Tracker(config), count(step=1e-3)
    return (
        processor,
        block,
        lambda: tracker.update(next(times), processor.process(block).detections, 64, 1),
    )


def scenes() -> Iterator[tuple[str, Processor, Block, Callable[[], object], float]]:
    """Yield each scene's name, processor, block, timed call and target."""
    filtered = Config().replace(processing={"min_speed_mps": 1})
    one = Scene(targets=(MovingTarget(range_m=15_000, velocity_mps=5),))
    for name, config, jammers, target in (
        ("the paper's scene, with the clutter filter on", filtered.replace(scene=one), PAPER, 0.4),
        ("5 jammers, 4 in the mainlobe; 3 targets", Config(scene=THREE_TARGETS), CROWDED, 0.25),
        ("60 % of every channel jammed in the mainlobe", Config(scene=one), HEAVY, 0.2),
    ):
        block, processor = simulated(config, jammers), Processor(config)
        yield name, processor, block, partial(processor.process, block), target
    yield "±60°, clutter, calibration, two designs and tracks", *bench_scene(), 0.15


def throughput() -> None:
    print("Rate over that of scipy.fft.fft on the same block")
    for name, processor, block, call, target in scenes():
        fft, own = seconds(partial(scipy.fft.fft, block.samples), call, rounds=15)
        figure = f"{fft / own:.2f} ({own * 1e3:.1f} ms, {block.samples.size / own / 1e6:.0f} MS/s)"
        report(f"  {name}", f"{figure}, target {target}", fft / own >= target)
        report("    its survey", f"{seconds(processor.survey, rounds=1)[0] * 1e3:.0f} ms")


def transforms() -> None:
    print("Our transforms: the time of their SciPy twins over theirs")
    rows = np.random.default_rng(0).standard_normal((384, 640), np.float32).view(np.complex64)
    taper, wide = np.ones(320), rows.reshape(64, -1)
    long, power = long_plan(2880), np.empty(2880, np.float32)
    padded = np.pad(wide, ((0, 0), (0, SPARE)))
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
            lambda: list(map(partial(inverse_power, long=long, scale=1.0, out=power), padded)),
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
        processor = Processor(config)
        [target] = processor.process(simulated(config, jammer, design)).detections
        survey = processor.survey()
        heard = [asdict(each) for each in survey.interferers] if survey else []
        measured = target.sinr_db - 20 - 10 * np.log10(64 * 2 / 3)
        exact = sinr_db(config.scenario.replace(interferers=jammer), design)
        report(f"  {name}", f"{measured:.1f} dB measured, {exact:.1f} dB by the exact filter")


if __name__ == "__main__":
    Processor(Config()).warm_up()
    for part in (throughput, transforms, scaling, usual_way, closed_loop):
        part()
