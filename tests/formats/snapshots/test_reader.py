import json
import tracemalloc
from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
from sigmf import SigMFFile

from fdanode.config.scene import MovingTarget
from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.formats.snapshots.reader import read_blocks
from fdanode.model.pulse import reference_design
from tests.processing.support import gaussian, process
from tests.simulation.wideband import WidebandSimulator

CONFIG = Config(
    array={"transmitters": 3, "receivers": 2},
    waveform={"samples": 8},
    processing={"pulses": 4, "samples": 20},
)
DESIGN = reference_design(CONFIG)
BLOCKS = gaussian(np.random.default_rng(0), 3, 4, 2, 3, 20).astype(np.complex64)


def read(path, config=CONFIG):
    return list(read_blocks(path, config, DESIGN))


def saver(name, save):
    def write(folder, blocks):
        save(folder / name, blocks)
        return folder / name

    return write


def save_matlab_73(path, blocks):
    """As MATLAB does: a 512-byte header, reversed axes, and pairs named real and imag."""
    pairs = np.empty(blocks.T.shape, [("real", "f4"), ("imag", "f4")])
    pairs["real"], pairs["imag"] = blocks.T.real, blocks.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"], file["rate"] = pairs, np.ones((1, 1))
        file["x"].attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_sigmf(path, pulses, rate_hz=1e6, datatype="cf32_le", captures=None):
    """`pulses` is (pulses, ..., samples), and the axes between become the channels."""
    instants = np.moveaxis(pulses, -1, 1).reshape(len(pulses) * pulses.shape[-1], -1)
    data = np.ascontiguousarray(instants, np.complex64).view("f4")
    data.astype("i2" if "i16" in datatype else "f4").tofile(path.with_suffix(".sigmf-data"))
    fields = {"datatype": datatype, "sample_rate": rate_hz, "num_channels": instants.shape[1]}
    meta = {
        "global": {"core:version": "1.2.6", **{f"core:{k}": v for k, v in fields.items()}},
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": [],
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))


def save_sigmf_archive(path, blocks):
    save_sigmf(path, blocks.reshape(-1, 2, 3, 20))
    meta = json.loads(path.with_suffix(".sigmf-meta").read_text())
    SigMFFile(metadata=meta, data_file=path.with_suffix(".sigmf-data")).archive(path)


FORMATS = {
    "npy": saver("x.npy", np.save),
    "npy-double-big-endian": saver("x.npy", lambda p, x: np.save(p, x.astype(">c16"))),
    "npy-fortran": saver("x.npy", lambda p, x: np.save(p, np.asfortranarray(x))),
    "npz": saver("x.npz", lambda p, x: np.savez(p, rate=1e6, anything=x)),
    "npz-compressed": saver("x.npz", lambda p, x: np.savez_compressed(p, a=x * 0, snapshots=x)),
    "npz-fortran": saver("x.npz", lambda p, x: np.savez(p, np.asfortranarray(x))),
    "mat-5": saver("x.mat", lambda p, x: scipy.io.savemat(p, {"x": x, "note": "text"})),
    "mat-7": saver("x.mat", lambda p, x: scipy.io.savemat(p, {"x": x}, do_compression=True)),
    "mat-7.3": saver("x.mat", save_matlab_73),
    "sigmf": saver("x.sigmf-data", lambda p, x: save_sigmf(p, x.reshape(-1, 2, 3, 20))),
    "sigmf-archive": saver("x.sigmf", save_sigmf_archive),
}


@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize("saved", [BLOCKS, BLOCKS[0]], ids=["several", "one"])
def test_every_format_gives_the_same_blocks(tmp_path, write, saved):
    blocks = read(write(tmp_path, saved))

    np.testing.assert_array_equal([block.samples for block in blocks], BLOCKS[: len(blocks)])
    assert [block.time_s for block in blocks] == pytest.approx(
        [0, 1024e-6, 2048e-6] if saved.ndim == 5 else [0]
    )


@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize("share", [0.004, 0.45])
def test_a_truncated_file_is_refused(tmp_path, write, share):
    path = write(tmp_path, BLOCKS)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size) | 1])

    with pytest.raises(InputError, match=rf"{path.name}: .*(truncated|not a whole)"):
        read(path)


def test_the_whole_blocks_before_a_cut_are_not_lost(tmp_path):
    path = FORMATS["npy"](tmp_path, BLOCKS)
    path.write_bytes(path.read_bytes()[:-8])
    blocks = read_blocks(path, CONFIG, DESIGN)

    np.testing.assert_array_equal([next(blocks).samples, next(blocks).samples], BLOCKS[:2])
    with pytest.raises(InputError, match=r"expected 11520 bytes .* but found 11512"):
        next(blocks)


@pytest.mark.parametrize("name", ["npy", "npz", "mat-5"])
@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (BLOCKS.real, "expected complex .* found float32"),
        (BLOCKS.swapaxes(2, 3), r"\(1 or more, 2, 3, 8 or more\), but found \(4, 3, 2, 20\).*swap"),
        (BLOCKS[0].T, r"found \(20, 3, 2, 4\)"),
        (BLOCKS[..., :7], "shorter than the pulse"),
        (BLOCKS[0, 0], r"found .*\(2, 3, 20\)"),
        (BLOCKS[:0], "at least one block"),
    ],
)
def test_a_wrong_array_is_told_what_was_expected(tmp_path, name, saved, message):
    with pytest.raises(InputError, match=message):
        read(FORMATS[name](tmp_path, saved))


def test_pickles_huge_blocks_and_other_files_are_refused(tmp_path):
    np.save(tmp_path / "pickle.npy", np.array([{}], object))
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**7, 2, 3, 10**7)}
        np.lib.format.write_array_header_1_0(file, header)
    np.savez(tmp_path / "two.npz", a=BLOCKS, b=BLOCKS)
    (tmp_path / "empty.npy").touch()
    (tmp_path / "text.npy").write_text("1, 2, 3")
    expected = {
        "pickle.npy": "found object",
        "huge.npy": "memory",
        "two.npz": "named 'snapshots'.*'a'.*'b'",
        "empty.npy": "an empty file",
        "text.npy": "starts with",
        "absent.npy": "cannot read",
        "absent.sigmf-meta": "cannot read",
        ".": "not a regular file",
    }
    for name, message in expected.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)
    with pytest.raises(InputError, match="--design"):
        next(read_blocks(tmp_path / "two.npz", CONFIG, None))


@pytest.mark.parametrize("name", ["npy", "npz-compressed", "mat-7.3", "sigmf"])
def test_a_long_recording_is_not_held_in_memory(tmp_path, name):
    long = np.tile(BLOCKS, (400, 1, 1, 1, 1))
    path = FORMATS[name](tmp_path, long)
    config = CONFIG.replace(processing={"pulses": 16, "samples": 20})
    next(read_blocks(path, config, DESIGN))

    tracemalloc.start()
    pulses = sum(len(block.samples) for block in read_blocks(path, config, DESIGN))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert pulses == 4800
    assert peak < long.nbytes / 10


def test_sigmf_pulses_are_found_from_captures_or_from_the_pulse_interval(tmp_path):
    pulses, path = np.round(1000 * BLOCKS.reshape(-1, 2, 3, 20))[:10], tmp_path / "x.sigmf-meta"
    marked = [{"core:sample_start": 20 * pulse} for pulse in range(10)]
    for captures, interval_s in ((marked, 1e-3), (None, 20e-6)):
        save_sigmf(path, pulses, datatype="ci16_le", captures=captures)
        config = CONFIG.replace(processing={"pulses": 4, "pulse_interval_s": interval_s})

        blocks = [block.samples for block in read(tmp_path / "x", config)]

        assert [len(block) for block in blocks] == [4, 4, 2]
        np.testing.assert_allclose(np.concatenate(blocks) * 2**15, pulses)


def test_sigmf_of_another_array_is_told_what_was_expected(tmp_path):
    save_sigmf(tmp_path / "x.sigmf-meta", BLOCKS[0, :, :, :2])

    with pytest.raises(InputError, match=r"expected 6 channels .* but found 4 at 1000000"):
        read(tmp_path / "x.sigmf-meta")


@pytest.mark.parametrize("kind", ["npy", "sigmf"])
def test_a_wideband_recording_goes_through_the_front_end(tmp_path, kind):
    config = CONFIG.replace(processing={"pulses": 16, "samples": 128, "window_start_s": 10.5e-6})
    simulator = WidebandSimulator(config, 4)
    target = MovingTarget(range_m=9876, velocity_mps=-8, snr_db=15)
    wide = simulator.noise() + simulator.echo(DESIGN, target)
    if kind == "npy":
        path = FORMATS["npy"](tmp_path, wide)
        config = config.replace(processing=config.processing.replace(wideband_rate_hz=4e6))
    else:
        path = tmp_path / "x.sigmf-meta"
        save_sigmf(
            path, wide, 4e6, captures=[{"core:sample_start": 0, "core:frequency": 10.0015e9}]
        )

    [block] = read(path, config)

    [found] = process(config, DESIGN, block.samples).detections
    assert found.range_m == pytest.approx(9876, abs=5)
    assert found.velocity_mps == pytest.approx(-8, abs=0.5)


@pytest.mark.parametrize("name", [name for name in FORMATS if "sigmf" not in name])
def test_any_order_of_axes_gives_the_same_blocks(tmp_path, name):
    names = np.array(["blocks", "pulses", "receivers", "transmitters", "samples"])
    for order in [*permutations(range(5))][::17]:
        path, own = FORMATS[name](tmp_path, BLOCKS.transpose(order)), names[[*order]]

        blocks = read_blocks(path, CONFIG, DESIGN, axes=",".join(own))

        np.testing.assert_array_equal([block.samples for block in blocks], BLOCKS)
    # MATLAB leaves off a last axis of one.
    [block] = read_blocks(FORMATS[name](tmp_path, BLOCKS[0].T), CONFIG, DESIGN, axes=names[::-1])
    np.testing.assert_array_equal(block.samples, BLOCKS[0])


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("blocks,pulses,recievers,transmitters,samples", "Did you mean receivers"),
        ("blocks,pulses,pulses,transmitters,samples", "pulses twice"),
        ("pulses,receivers,transmitters,samples", r"names 4 axes, but the array has 5"),
        ("blocks,pulses,receivers,samples", "set processing.wideband_rate_hz"),
        ("blocks,pulses,samples,transmitters,receivers", r"found \(4, 20, 3, 2\).*--axes blocks,"),
    ],
)
def test_axes_that_do_not_fit_the_array_are_refused(tmp_path, axes, message):
    with pytest.raises(InputError, match=message):
        next(read_blocks(FORMATS["npy"](tmp_path, BLOCKS), CONFIG, DESIGN, axes=axes))
