"""Fuzz the readers of logs and IQ with atheris (`pip install atheris`).

Usage: python -m scripts.checks.fuzz_readers [-max_total_time=SECONDS] [libFuzzer's other flags]

Any bytes must give well-formed sweeps or an `InputError` that starts with the file's name. Another
exception, a NumPy warning or a hang stops the run and leaves its input in a file named `crash-…`
or `timeout-…`. Give that file as the only argument to run it again.
"""

import bz2
import gzip
import io
import json
import logging
import lzma
import struct
import sys
import tarfile
import tempfile
import warnings
import zlib
from itertools import islice
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["fdanode.formats"]):
    import fdanode.formats.iq.sigmf  # noqa: F401
    from fdanode.arrays import FloatArray
    from fdanode.config.log import LogSettings
    from fdanode.errors import InputError
    from fdanode.formats.spectrum import read_sweeps

# An input's first byte chooses its name. What follows SPLIT goes into the second file of a pair.
NAMES = (
    ("scan", None),
    ("take_434M_250k.cf32", None),
    ("take_434M_250k", None),
    ("take.sigmf-meta", "take.sigmf-data"),
    ("matrix.met", "matrix.bin"),
)
SPLIT = b"<SPLIT>"
SETTINGS = LogSettings()


def check(data: bytes, folder: Path) -> None:
    name, other = NAMES[data[0] % len(NAMES) if data else 0]
    content, _, beside = data[1:].partition(SPLIT)
    (folder / name).write_bytes(content)
    if other:
        (folder / other).write_bytes(beside)
    try:
        for sweep in islice(read_sweeps(folder / name, SETTINGS), 50):
            assert sweep.frequency_hz.shape == sweep.level_db.shape == sweep.bin_width_hz.shape
            assert np.isfinite(sweep.frequency_hz).all() and np.isfinite(sweep.time_s)
            assert (np.diff(sweep.frequency_hz) >= 0).all() and (sweep.bin_width_hz > 0).all()
            assert not (sweep.level_db == -np.inf).any()
    except InputError as error:
        assert str(error).startswith(str(folder / name)), error


def log_seeds(levels: FloatArray) -> list[bytes]:
    cells, hz = ", ".join(f"{level:.2f}" for level in levels), 1e8 + 1e5 * np.arange(len(levels))
    rows = "".join(
        f"2024-03-25, 12:00:0{second}, {low}, {low + 1_600_000}, 100000.00, 16, {cells}\n"
        for second in range(3)
        for low in (100_000_000, 101_600_000)
    ).encode()
    pairs = "".join(f"{f:.0f} {level:.2f}\n" for f, level in zip(hz, levels, strict=True))
    table = "".join(f"{f / 1e6};{x:.1f};{x - 3:.1f}\n" for f, x in zip(hz, levels, strict=True))
    heading = ",".join(f"{f / 1e6}" for f in hz)
    named = "".join(f"P_{n}={levels[n]:.1f} , {f / 1e6} MHz\n" for n, f in enumerate(hz))
    return [
        f"# TRACE A\n{named}# TRACE B\n{named}".encode(),
        f"Frame;0\nTime;12:00:01\n{table}Frame;-1\nTime;12:00:00\n{table}".encode(),
        *(rows, gzip.compress(rows), bz2.compress(rows), lzma.compress(rows, preset=0)),
        f"# rtl-power-fftw output\n# Acquisition end: 2024-03-25 12:00:00 UTC\n{pairs}\n".encode(),
        f"Start;100 MHz\nFrequency (MHz);Max (dBm);Min\n{table}".encode("utf-16"),
        f"Span,2\nFreq;Level;Level %\n{table}".encode(),
        f"Sweep,Date,Time,Milliseconds,{heading}\n0,1/2/2024,12:00:00,.25,{cells}\n".encode(),
        2 * struct.pack("<IQQ16f", 80, 10**8, 105 * 10**6, *levels),
        struct.pack("<5sB5dQQ2x16f", b"SDRFF", 2, 0, 1e9, 1e8, 1.016e8, 1e5, 64, 64, *levels),
    ]


def iq_seeds(values: FloatArray) -> list[bytes]:
    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    pcm = (3000 * values).astype("<i2").tobytes()
    fmt = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 1000, 6000, 6, 24))
    auxi = chunk(b"auxi", struct.pack("<8H16xI", 2026, 3, 1, 2, 10, 0, 0, 0, 10**8))
    sizes, header = chunk(b"ds64", bytes(28)), struct.pack("<IQQII", 1000, 10**8, 10**12, 16, 0)
    np.save(array := io.BytesIO(), values.astype("<f4").view("<c8"))
    return [
        *(pcm, array.getvalue(), values.astype("<f4").tobytes()),
        chunk(b"RIFF", b"WAVE" + fmt + auxi + 2 * chunk(b"data", pcm)),
        chunk(b"RF64", b"WAVE" + sizes + fmt + chunk(b"data", pcm) + auxi),
        header + struct.pack("<I", zlib.crc32(header)) + pcm,
    ]


def seeds() -> list[bytes]:
    """Return a small file of each kind, behind the byte that names it."""
    random = np.random.default_rng(0)
    levels, values = random.normal(-40, 1, 16), random.standard_normal(192)
    first = {"core:frequency": 1e8, "core:datetime": "2026-03-02T10:00:00Z"}
    later = {"core:sample_start": 40, "core:header_bytes": 8, "core:datetime": "2026-03-02T10:01"}
    common = {"core:datatype": "ci16_le", "core:sample_rate": 1e3, "core:num_channels": 1}
    meta = json.dumps({"global": common, "captures": [first, later]}).encode()
    data = (3000 * values).astype("<i2").tobytes()
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
        for name, content in (("a.sigmf-meta", meta), ("a.sigmf-data", data)):
            (member := tarfile.TarInfo(name)).size = len(content)
            tar.addfile(member, io.BytesIO(content))
    met = (
        b"16 # frequency bins\n2 # scans\n1e8 # startFreq\n101.3e6 # endFreq\n1e5 # stepFreq\n"
        b"1 # integration time\n260302100000 # firstAcq\n260302100009 # lastAcq\n"
    )
    return [
        *(b"\0" + seed for seed in (*log_seeds(levels), archive.getvalue()[:3072])),
        *(b"\2" + seed for seed in iq_seeds(values)),
        b"\1" + values.astype("<f4").tobytes(),
        b"\3" + meta + SPLIT + data,
        b"\4" + met + SPLIT + 2 * levels.astype("<f4").tobytes(),
    ]


def main() -> None:
    warnings.simplefilter("error")
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        (corpus := Path(scratch, "corpus")).mkdir()
        for number, seed in enumerate(seeds()):
            (corpus / str(number)).write_bytes(seed)
        inputs = [] if any(not given.startswith("-") for given in sys.argv[1:]) else [str(corpus)]
        flags = ["-max_total_time=60", "-timeout=10", "-max_len=12000"]
        arguments = [sys.argv[0], *flags, *sys.argv[1:], *inputs]
        atheris.Setup(arguments, lambda data: check(data, Path(scratch)))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
