"""Small files that claim, or unpack to, a great size are refused before the memory is spent."""

import gzip
import io
import struct
import tarfile
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
import zstandard
from mcap.writer import CompressionType, Writer

from fdanode import InputError, load_design
from fdanode.formats.npy import check_member, read_header
from fdanode.formats.recording import read_recording
from fdanode.formats.sigmf_recording import open_sigmf
from fdanode.formats.spectrum import read_sweeps
from fdanode.formats.version import check_version
from tests.formats.test_recording import message, sweep


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compression", list(CompressionType))
@pytest.mark.parametrize(("claimed", "cause"), [(200_000_000, "limit of 128 MB"), (99, "size")])
def test_a_huge_chunk_ends_a_recording(tmp_path, caplog, compression, claimed, cause):
    with (tmp_path / "a.mcap").open("wb") as file:
        writer = Writer(file, compression=compression)
        writer.start("fdanode")
        writer.add_message(
            writer.register_channel("sweep", "msgpack", 0), 0, message(1, sweep(0)), 0
        )
        writer.flush()
        packed = zstandard.compress(bytes(200_000_000), 1)
        chunk = struct.pack("<QQQII4sQ", 0, 0, claimed, 0, 4, b"zstd", len(packed)) + packed
        file.write(struct.pack("<BQ", 6, len(chunk)) + chunk)
    with little_memory():
        assert len(list(read_recording(tmp_path / "a.mcap", ["sweep"]))) == 1
    assert cause in caplog.text


def test_a_numpy_header_is_not_read_past_its_limit():
    file = io.BytesIO(b"\x93NUMPY\x02\x00" + struct.pack("<I", 2**31) + bytes(100))
    with pytest.raises(InputError, match="the limit is 10000"):
        read_header(file)
    assert file.tell() == 12


@pytest.mark.parametrize(("stored", "cause"), [(0, "truncated"), (70_000_000, "500 to 1")])
def test_an_archive_is_held_to_what_it_can_hold(stored, cause):
    with zipfile.ZipFile(io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("a.npy", "w") as member:
            header = {"descr": "|u1", "fortran_order": False, "shape": (70_000_000,)}
            np.lib.format.write_array_header_1_0(member, header)
            member.write(bytes(stored))
        with little_memory(), pytest.raises(InputError, match=cause):
            check_member(archive, "a", read_header(archive.open("a.npy")))


def test_packing_that_cannot_be_bounded_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("waveforms.npy", bytes(20_000_000))
    with little_memory(), pytest.raises(InputError, match=r"a\.npz.*numpy\.savez"):
        load_design(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("found", "cause"),
    [("1", "the text '1'.*without quotes"), (True, "number"), (None, "missing"), (2, "Upgrade")],
)
def test_a_wrong_version_is_explained(found, cause):
    with pytest.raises(InputError, match=cause):
        check_version("a.json", "calibration", found, 1, "calibrate again")


class Endless(io.RawIOBase):
    """A start, and then one byte for ever. Reading much of it fails."""

    def __init__(self, start, filler):
        self._start, self._filler, self._left = start, filler, 80_000_000

    def readable(self):
        return True

    def readinto(self, buffer):
        buffer[:], self._start = self._start.ljust(len(buffer), self._filler), b""
        self._left -= len(buffer)
        assert self._left > 0
        return len(buffer)


@pytest.mark.parametrize(
    ("start", "filler"),
    [(b"RIFF\xff\xff\xff\xffWAVE", b"\0"), (b"", b"\0"), (b"Hz,dBm\n", b"\n"), (b"1,2\n", b" ")],
)
def test_an_endless_run_of_nothing_is_refused(start, filler):
    with pytest.raises(InputError, match=r"limit|no sweep"):
        list(read_sweeps(io.BufferedReader(Endless(start, filler))))


def test_a_tar_header_is_not_read_past_its_limit(tmp_path):
    header = tarfile.TarInfo("name")
    header.type, header.size = tarfile.XHDTYPE, 30_000_000
    (tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(header.tobuf() + bytes(header.size), 1))
    with little_memory(), pytest.raises(InputError, match="limit"):
        open_sigmf(tmp_path / "a.sigmf.gz", paired=False).__enter__()
