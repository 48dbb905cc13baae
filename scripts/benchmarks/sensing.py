"""Measure sensing against its targets: reading speed, memory, IQ rate and detection.

Usage: python -m scripts.benchmarks.sensing [PART ...], where a part is one of the functions that
`main` lists. Times are CPU time.
"""

import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fdanode.arrays import BoolArray, FloatArray
from fdanode.config.detector import DetectorSettings
from fdanode.config.load import validate_config
from fdanode.formats.spectrum import read_sweeps
from fdanode.model.pulse import reference_design
from fdanode.sensing.bins import within
from fdanode.sensing.blanking import PulseTrain
from fdanode.sensing.detector import Detector
from fdanode.sensing.listening import Listener
from fdanode.sensing.values import Occupancy, Span, Sweep
from fdanode.simulation.feed import SimulatedFeed
from fdanode.sources.occupancy import sense

RANDOM = np.random.default_rng(0)
PEAK_MEMORY = """
import sys
from fdanode.formats.spectrum import read_sweeps
for sweep in read_sweeps(sys.argv[1]):
    pass
print([line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0])
"""


def report(what: str, figure: str, target: str = "", met: bool = True) -> None:
    print(f"{what:58} {figure:>22}  {target and f'{target}: ' + ('met' if met else 'MISSED')}")


def seconds(job: Callable[[], object], runs: int = 1) -> float:
    taken = []
    for _ in range(runs):
        start = time.process_time()
        job()
        taken.append(time.process_time() - start)
    return min(taken)


def write_log(path: Path, size: float, hops: int, bins: int, fftw: bool = False) -> None:
    """Write an rtl_power or rtl_power_fftw log of about `size` bytes."""
    sweep = ""
    for low in range(88_000_000, 88_000_000 + hops * 2_048_000, 2_048_000):
        levels, step = [f"{level:.2f}" for level in RANDOM.normal(-30, 1, bins)], 2_048_000 / bins
        if fftw:
            sweep += "# rtl-power-fftw output\n# Acquisition end: 2024-03-25 TIME UTC\n"
            sweep += "".join(f"{low + i * step:.8e} {x}\n" for i, x in enumerate(levels)) + "\n"
        else:
            sweep += f"2024-03-25, TIME, {low}, {low + 2_048_000}, {step:.2f}, 512, "
            sweep += ", ".join([*levels, levels[-1]]) + "\n"
    with path.open("w") as file:
        for second in range(round(size / len(sweep))):
            file.write(sweep.replace("TIME", time.strftime("%H:%M:%S", time.gmtime(second))))


def against_loadtxt(what: str, path: Path, plain: Callable[[], object]) -> None:
    """Time the two in pairs, so that a change in the machine's load touches both alike."""
    pairs = [seconds(lambda: deque(read_sweeps(path), 0)) / seconds(plain) for _ in range(15)]
    ratio = float(np.median(pairs))
    report(f"{what}: time over numpy.loadtxt", f"{ratio:.2f}", "at most 2", ratio <= 2)


def reading(folder: Path) -> None:
    path = folder / "scan.csv"
    for hops, bins in ((8, 512), (358, 32), (7, 32), (920, 1), (1, 128), (1, 1024)):
        write_log(path, 8e6, hops, bins)
        plain = partial(np.loadtxt, path, delimiter=",", usecols=range(2, bins + 7))
        against_loadtxt(f"rtl_power, {hops} hops of {bins} bins", path, plain)
    write_log(path, 8e6, 19, 1024, fftw=True)
    against_loadtxt("rtl_power_fftw", path, partial(np.loadtxt, path))
    levels = ",".join(f"{level:.1f}" for level in RANDOM.normal(-100, 3, 112))
    heading = ",".join(f"{400 + 0.2 * point:.3f}" for point in range(112))
    rows = f"0,2024-03-25,12:00:00,.250,{levels}\n" * 10_000
    path.write_text(f"Sweep,Date,Time,Milliseconds,{heading}\n{rows}")
    plain = partial(np.loadtxt, path, delimiter=",", skiprows=1, usecols=range(4, 116))
    against_loadtxt("RF Explorer, 112 bins", path, plain)


def memory(folder: Path) -> None:
    peaks = []
    for size in (20e6, 200e6):
        write_log(path := folder / "scan.csv", size, 8, 512)
        peaks.append(int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, path])) / 1e3)
    figure = f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB"
    report("Peak memory for logs of 20 and 200 MB", figure, "flat", peaks[1] < 1.05 * peaks[0])


def iq(folder: Path) -> None:
    path, length_s = folder / "noise_433M_2400k.cu8", 4
    cell = np.arange(4_800_000 * length_s) % 24_000 < 16_800
    for what, gain in (("noise", 1), ("a TDD cell", 1 + 3 * cell)):
        (128 + gain * RANDOM.normal(0, 6, len(cell))).astype(np.uint8).tofile(path)
        share = seconds(lambda: deque(sense(path), 0), 5) / length_s
        what = f"IQ of {what} at 2.4 MS/s, to bands: share of a core"
        report(what, f"{share:.1%}", "at most 10%", share <= 0.1)


def known_sweep(emitters: list[tuple[int, int]], averages: int, bins: int = 2048) -> Sweep:
    """Return 8 hops that sag by 6 dB, on a floor that rises by 10, with emitters 6 dB up."""
    index, power = np.arange(bins), RANDOM.gamma(averages, 1 / averages, bins)
    for start, stop in emitters:
        power[start:stop] *= 10**0.6
    hop, place = np.divmod(index, bins // 8)
    level_db = 10 * np.log10(power) + 10 * index / bins - 6 * (16 * place / bins - 1) ** 4
    span = (Span(1e8, 1e8 + 1e4 * bins),)
    return Sweep(0, 1e8 + 1e4 * (index + 0.5), level_db, np.full(bins, 1e4), span, hop, averages)


def detection() -> None:
    for averages in (32, 256):
        errors = []
        for _ in range(500):
            starts = np.arange(0, 2048, 512) + RANDOM.integers(8, 256, 4)
            emitters = [(start, start + RANDOM.integers(1, 200)) for start in starts]
            bands = Detector(DetectorSettings()).detect(known_sweep(emitters, averages)).bands
            edges = (np.array([(0, 0), *((b.low_hz, b.high_hz) for b in bands)]) - 1e8) / 1e4
            errors += [np.abs(edges - emitter).max(axis=1).min() for emitter in emitters]
        share = np.mean(np.array(errors) < 2.01)
        what = f"6 dB emitters found to within 2 bins, {averages} averages"
        report(what, f"{share:.2%}", "at least 99%", bool(share >= 0.99))
    for averages in (1, 4, 32, 256):
        # A detector's first sweeps, with their unsure floor, must count too.
        detectors = [Detector(DetectorSettings()) for _ in range(20)]
        looks = (each.detect(known_sweep([], averages)) for each in detectors for _ in range(100))
        false = sum(len(look.bands) for look in looks) / 20
        what = f"False bands in 100 sweeps of noise, {averages} averages"
        report(what, f"{false:.2f}", "at most 1", false <= 1)


def speed() -> None:
    sweeps = [known_sweep([(500, 600), (3000, 3010)], 64, 4096) for _ in range(100)]
    passes = []
    for _ in range(5):
        detector = Detector(DetectorSettings())
        passes.append([seconds(partial(detector.detect, sweep)) for sweep in sweeps])
    taken_ms = 1e3 * np.min(passes, axis=0)
    report(
        "Detector, 4096 bins: mean, and slowest sweep",
        f"{taken_ms.mean():.2f}, {taken_ms.max():.2f} ms",
    )


def tunings(power: FloatArray, averages: int, hops: int = 1) -> Sweep:
    """Return noise of this power in each bin, over tunings of 2 MHz."""
    index, bin_hz = np.arange(len(power)), 2e6 * hops / len(power)
    level_db = 10 * np.log10(power * RANDOM.gamma(averages, 1 / averages, len(power)))
    span, hop = (Span(1e8, 1e8 + 2e6 * hops),), index * hops // len(power)
    return Sweep(
        0, 1e8 + bin_hz * (index + 0.5), level_db, np.full(len(power), bin_hz), span, hop, averages
    )


def occupied_bins(sweep: Sweep, occupancy: Occupancy) -> BoolArray:
    return within(np.ravel([(b.low_hz, b.high_hz) for b in occupancy.bands]), sweep.frequency_hz)


def wide_signals() -> None:
    """Measure blocks of 30 to 95 % of one tuning, 6 to 13 dB up, each in a first sweep."""
    for bins, averages in ((1024, 256), (128, 64), (128, 16)):
        # With so few averages, only a comparison between releases means anything.
        targets = averages > 16
        place = (np.arange(bins) + 0.5) / bins - 0.5
        shares, false = [], []
        for roll_off_db in (0, 6, 14, 22, 30):
            gain = 10 ** (-roll_off_db * np.clip((abs(place) - 0.36) / 0.14, 0, 1) ** 2 / 10)
            for width in (0.3, 0.5, 0.7, 0.8, 0.9, 0.95):
                protected = []
                for level_db in (6, 6, 8, 13) * 50:
                    centre = RANDOM.choice([0, RANDOM.uniform(-0.5, 0.5)]) * (1 - width)
                    block = abs(place - centre) < width / 2
                    sweep = tunings(gain * np.where(block, 10 ** (level_db / 10), 1), averages)
                    found = occupied_bins(sweep, Detector(DetectorSettings()).detect(sweep))
                    protected.append(found[block].mean())
                shares.append(np.mean(protected))
            empty = (tunings(gain, averages) for _ in range(400))
            false += [bool(Detector(DetectorSettings()).detect(each).bands) for each in empty]
        what, figure = (
            f"Wide blocks protected, {bins} × {averages}: all, and worst kind",
            f"{np.mean(shares):.2%}, {min(shares):.2%}",
        )
        report(what, figure, "at least 99%" * targets, bool(min(shares) >= 0.99))
        what = f"Empty tunings with a false band, {bins} bins × {averages} averages"
        report(what, f"{np.mean(false):.2%}", "at most 1%" * targets, bool(np.mean(false) <= 0.01))


def weak_stations() -> None:
    """Measure a station of four bins, 4 dB up, in sweeps of four averages."""
    power = np.where(abs(np.arange(512) - 199.5) < 2, 10**0.4, 1)
    found = []
    for _ in range(50):
        detector, sweeps = Detector(DetectorSettings()), [tunings(power, 4, 4) for _ in range(40)]
        found.append([occupied_bins(sweep, detector.detect(sweep))[200] for sweep in sweeps])
    shares = np.mean(found, axis=0)
    figure = f"{shares[0]:.0%}, {shares[9]:.0%}, {shares[19:].mean():.1%}"
    report("Weak station found in sweep 1, 10, and from 20 on", figure)


def steadiness() -> None:
    changes, scenes, sweeps = 0, 20, 50
    start = time.process_time()
    for seed in range(scenes):
        emitters = [
            {
                "frequency_hz": 10e9 + (place + RANDOM.uniform(0, 0.7)) * 1e6,
                "bandwidth_hz": RANDOM.choice([0, 2e5, 4e5]),
                "level_db": RANDOM.uniform(6, 40),
            }
            for place in (0.5, 2.5, 4.5)
        ]
        scene = {"seed": seed, "emitters": emitters, "leakage_db": RANDOM.uniform(0, 60)}
        config = validate_config({"scene": scene}, "benchmark")
        feed, detector = SimulatedFeed(config), Detector(DetectorSettings())
        design, seen = reference_design(config), set()
        for index in range(sweeps):
            bands = detector.detect(feed.sweep(index, design if index else None)).bands
            seen.add(tuple((band.low_hz, band.high_hz) for band in bands))
        changes += len(seen) - 1
    taken_ms = (time.process_time() - start) * 1e3 / (scenes * sweeps)
    what = f"Changes of bands in {scenes} steady scenes with leakage"
    report(what, f"{changes} in {scenes * sweeps} sweeps", "none", not changes)
    report("Simulated sweep with leakage, to bands", f"{taken_ms:.1f} ms")


def blanking_cost() -> None:
    """Measure how often one 20 µs pulse of another emitter is seen, as a dongle would hear it."""
    config = validate_config({}, "benchmark")
    pulses, instants, trials = PulseTrain.of(config, 2.4e6, 72_000), np.arange(72_000), 400
    own = 100 * (instants % pulses.interval < pulses.length) * np.exp(1e-3j * instants**2)
    seen = 0
    for start in RANDOM.integers(500, 71_000, trials):
        samples = RANDOM.standard_normal(144_000).view(complex) + own
        samples[start : start + 48] += 30 * 1j ** np.arange(48)
        listener = Listener(256, 2.4e6, 1.2e6)
        listener.add(samples, pulses.quiet_frames(samples, 256))
        heard = listener.hearing()._asdict()
        span, width = (Span(0, 2.4e6),), np.full(256, 9375.0)
        sweep = Sweep(0, np.arange(256) * width, bin_width_hz=width, observed=span, **heard)
        seen += any(
            b.low_hz < 1.8e6 < b.high_hz for b in Detector(DetectorSettings()).detect(sweep).bands
        )
    report("Another's lone 20 µs pulse seen while the radar transmits", f"{seen / trials:.0%}")


def main() -> None:
    def wanted(part: Callable[..., None]) -> bool:
        return part.__name__ in sys.argv[1:] or len(sys.argv) == 1

    with tempfile.TemporaryDirectory() as folder:
        for on_files in filter(wanted, (reading, memory, iq)):
            on_files(Path(folder))
    parts = (detection, wide_signals, weak_stations, speed, steadiness, blanking_cost)
    for measure in filter(wanted, parts):
        measure()


if __name__ == "__main__":
    main()
