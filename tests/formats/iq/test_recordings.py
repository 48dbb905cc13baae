import gzip
import io
import json
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from fdanode.config.log import LogSettings
from fdanode.errors import InputError
from fdanode.formats.iq.names import tuning_in_name
from fdanode.formats.spectrum import read_sweeps
from tests.sensing.support import covers, detector

RATE_HZ, CENTRE_HZ, TONE_HZ = 250e3, 433.92e6, 50e3
TYPES = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}


def samples(count=50_000, tone=0.05):
    noise = 0.03 * np.random.default_rng(3).standard_normal(2 * count).view(complex)
    return noise + 0.01 + tone * np.exp(2j * np.pi * TONE_HZ / RATE_HZ * np.arange(count))


def encode(values, component):
    values, component = values.view(float), np.dtype(component)
    if component.kind != "f":
        limits = np.iinfo(component)
        values = values * (limits.max - limits.min) / 2 + (limits.max + limits.min) / 2
        values = values.round().clip(limits.min, limits.max)
    return values.astype(component).tobytes()


def assert_tone(sweeps, centres_hz=(CENTRE_HZ, CENTRE_HZ)):
    for sweep, centre_hz in zip(sweeps, centres_hz, strict=True):
        (band,) = detector().detect(sweep).bands
        assert (band.low_hz, band.high_hz) == pytest.approx([centre_hz + TONE_HZ] * 2, abs=800)
        assert sweep.level_db.max() == pytest.approx(20 * np.log10(0.05), abs=0.5)


def write_pair(folder, data, captures=({"core:frequency": CENTRE_HZ},), **fields):
    common = {"datatype": "ci16_le", "sample_rate": RATE_HZ, "version": "1.2.0", **fields}
    meta = {
        "annotations": [],
        "global": {f"core:{key}": value for key, value in common.items()},
        "captures": [{"core:sample_start": 0, **capture} for capture in captures],
    }
    (folder / "a.sigmf-data").write_bytes(data)
    (folder / "a.sigmf-meta").write_text(json.dumps(meta))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize("extension", ["{}", "{}.gz", "bin"])
@pytest.mark.parametrize("kind", TYPES)
def test_raw_samples_by_name_or_content(tmp_path, kind, extension):
    path, data = (
        tmp_path / f"g1_433.92M_250k.{extension.format(kind)}",
        encode(samples(), TYPES[kind]),
    )
    path.write_bytes(gzip.compress(data, 1) if extension.endswith("gz") else data + b"\1")
    sweeps = list(read_sweeps(path))
    assert_tone(sweeps)
    assert [sweep.time_s for sweep in sweeps] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("name", "rate_hz", "centre_hz"),
    [
        ("g002_868.3M_1000k.cu8", 1e6, 868.3e6),
        ("rtlsdr_868.950M_1M6_samples2.cu8", 1.6e6, 868.95e6),
        ("hf-7.1MHz-10Msps.cs16", 10e6, 7.1e6),
        ("RTL-SDR-433_92MHz-2MSps-2MHz.complex16s", 2e6, 433.92e6),
        ("gqrx_20240325_120000_100000000_1800000_fc.raw", 1.8e6, 100e6),
        ("wifi_2.4G.cf32", None, 2.4e9),
        ("take_10ms_434M_1000k.cf32", 1e6, 434e6),
        ("take_2.5ms.cf32", None, None),
        ("take_2MS_434M.cf32", 2e6, 434e6),
        ("dipole_40m_250k.cf32", 250e3, None),
        ("g1_434m_2m.cu8", 2e6, 434e6),
        ("lte_4G_fc806M_bw10M_15.36M.cs16", 15.36e6, 806e6),
        ("fs_20M_7.1M.cs16", 20e6, 7.1e6),
        ("20260302T100000Z_7100000_iq.wav", None, 7.1e6),
        ("kiwi.example_2026-03-02T10_00_00Z_7100.50_iq.wav", None, 7100.5e3),
        ("first_2M_samples.cf32", None, None),
        ("434M_500k_samples_fft_4k_fs1M.cf32", 1e6, 434e6),
        ("take3_10s_2024.cu8", None, None),
    ],
)
def test_names_state_rate_and_centre(name, rate_hz, centre_hz):
    assert tuning_in_name(name) == (rate_hz, centre_hz)


def sense_stream(values, kind="cf32", rate_hz=RATE_HZ):
    options = LogSettings(format=kind, sample_rate_hz=rate_hz, centre_hz=CENTRE_HZ)
    sweeps = read_sweeps(io.BytesIO(encode(values, TYPES[kind])), options)
    return [detector().detect(sweep) for sweep in sweeps]


@pytest.mark.parametrize("start", [10_000, 130_900, 239_800])
def test_a_burst_too_short_to_raise_the_mean_is_found(start):
    values = samples(480_000, tone=0)
    values[start : start + 400] += 0.08 * np.exp(2j * np.pi * 0.2 * np.arange(400))
    found = sense_stream(values, rate_hz=2.4e6)
    assert any(covers(occupancy, CENTRE_HZ + 480e3) for occupancy in found)
    assert all(abs(band.low_hz - CENTRE_HZ - 480e3) < 20e3 for item in found for band in item.bands)


def test_a_strong_carrier_at_the_centre_is_no_offset():
    assert covers(sense_stream(samples() + 0.3)[0], CENTRE_HZ)


def test_clipped_broken_and_silent_samples_are_reported():
    assert "clipped" in sense_stream(samples(tone=1), "cu8")[0].warnings[0]
    values = samples()
    values[5], values[20_000:] = np.nan, 0
    broken, silent = sense_stream(values)
    assert covers(broken, CENTRE_HZ - 90e3) and "not numbers" in broken.warnings[0]
    assert not silent.observed and "constant" in silent.warnings[0]


def test_each_sigmf_capture_may_have_its_own_rate(tmp_path):
    captures = [
        {"core:frequency": CENTRE_HZ, "sdrangel:sample_rate": 2 * RATE_HZ},
        {"core:sample_start": 50_000, "sdrangel:sample_rate": RATE_HZ},
        {"core:sample_start": 75_000},
    ]
    sweeps = list(read_sweeps(write_pair(tmp_path, encode(samples(100_000), "<i2"), captures)))
    assert [sweep.time_s for sweep in sweeps] == pytest.approx([0.1, 0.2, 0.3])
    offsets_hz = [sweep.peak_hz - CENTRE_HZ for sweep in sweeps]
    assert offsets_hz == pytest.approx([2 * TONE_HZ, TONE_HZ, TONE_HZ], abs=500)


@pytest.mark.parametrize(
    ("datatype", "component"),
    [
        ("cu8", "u1"),
        ("ci8", "i1"),
        ("ci16_be", ">i2"),
        ("cu16_le", "<u2"),
        ("ci32_le", "<i4"),
        ("cf64_le", "<f8"),
    ],
)
def test_sigmf_datatypes(tmp_path, datatype, component):
    meta = write_pair(tmp_path, encode(samples(), component), datatype=datatype)
    assert_tone(read_sweeps(meta))
    assert_tone(read_sweeps(meta.with_suffix(".sigmf-data")))


def test_sigmf_captures_have_their_own_centres_and_headers(tmp_path):
    part = b"header!" + encode(samples(25_000), "<i2")
    captures = [
        {"core:sample_start": 900 + 25_000 * i, "core:frequency": hz, "core:header_bytes": 7}
        for i, hz in enumerate((1e8, 2e8))
    ]
    captures[1]["core:datetime"] = "2024-03-25T12:00:00.000000000Z"
    sweeps = list(read_sweeps(write_pair(tmp_path, 2 * part, captures, offset=900)))
    assert_tone(sweeps, (1e8, 2e8))
    assert (sweeps[1].time_s, sweeps[1].recorded_at) == (0.2, "2024-03-25T12:00:00.100000+00:00")


def test_archives_written_by_the_sigmf_package(tmp_path):
    recording = sigmf.fromfile(write_pair(tmp_path, encode(samples(), "<i2")))
    recording.archive(str(path := tmp_path / "b.sigmf"))
    assert tarfile.is_tarfile(path)
    assert_tone(read_sweeps(path))
    (packed := tmp_path / "b.sigmf.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    assert_tone(read_sweeps(packed))
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="archive"):
        list(read_sweeps(path))


def test_sigmf_says_what_it_lacks(tmp_path):
    meta = write_pair(tmp_path, encode(samples(), "<i2"), [{}])
    with pytest.raises(InputError, match="--centre"):
        list(read_sweeps(meta))
    assert_tone(read_sweeps(meta, LogSettings(centre_hz=CENTRE_HZ)))
    meta.with_suffix(".sigmf-data").unlink()
    with pytest.raises(InputError, match=r"a\.sigmf-data, are missing"):
        list(read_sweeps(meta))


VALUES = (
    st.none()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([[], {}, "rf32_le", "cf8"])
)
KEYS = ["datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "dataset", "version"]
CAPTURE_KEYS = [f"core:{key}" for key in ("sample_start", "frequency", "header_bytes", "datetime")]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=1),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS), VALUES, max_size=1), max_size=2),
)
def test_any_metadata_gives_sweeps_or_a_clear_error(tmp_path_factory, fields, captures):
    captures = [{"core:frequency": CENTRE_HZ, **capture} for capture in captures]
    meta = write_pair(
        tmp_path_factory.getbasetemp(), encode(samples(500), "<i2"), captures, **fields
    )
    try:
        assert [detector().detect(sweep) for sweep in read_sweeps(meta)]
    except InputError as error:
        assert str(error).startswith(str(meta))
