import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest

from fdanode.errors import InputError
from fdanode.formats.logs import reading
from fdanode.formats.logs.clock import Clock, parse_stamp
from tests.formats.logs import support
from tests.formats.logs.support import EMITTER_HZ, WRITERS, assert_scene, bands, cells, read, scene


@pytest.mark.parametrize("writer", WRITERS)
def test_every_writer_gives_the_same_bins_and_bands(writer):
    sweeps = read(writer(scene()))
    assert_scene(sweeps, scene())
    np.testing.assert_allclose(bands(sweeps), [[EMITTER_HZ]] * 3, rtol=0, atol=1)
    timeless = writer in (
        support.hackrf_binary,
        support.table,
        support.tinysa,
        support.qt_tinysa_2025,
    )
    assert [sweep.time_s for sweep in sweeps] == ([0, 1, 2] if timeless else [0, 10, 20])


def test_gzip_members_follow_each_other():
    text = support.rtl_power(scene()).encode()
    assert_scene(read(gzip.compress(text[:999]) + gzip.compress(text[999:])), scene())


def test_only_a_stated_zone_is_kept():
    stamps = [read(writer(scene()))[0].recorded_at for writer in (support.rtl_power, support.soapy)]
    assert stamps == ["2024-03-25T12:00:00", "2024-03-25T12:00:00+00:00"]


def test_cropped_rows_are_anchored_on_their_middle():
    # 16 bins of 1000 Hz cropped by 20 %: the header says 12, and 14 are printed.
    rows = [
        f"2024-03-25, 12:00:00, {c - 6000}, {c + 6000}, 1000.00, 9, {cells([-9] * 15)}\n"
        for c in (1e6, 1012800)
    ]
    (sweep,) = read("".join(rows))
    assert sweep.frequency_hz[[0, -1]] == pytest.approx([1e6 - 7000, 1012800 + 6000])
    assert (np.diff(sweep.frequency_hz) > 499).all() and len(sweep.observed) == 1


def test_one_bin_rows_are_centred():
    (sweep,) = read(
        "".join(
            f"2024-03-25, 12:00:00, {m}000000, {m + 1}000000, 1000000.00, 1, -9.5, -9.5\n"
            for m in (80, 81)
        )
    )
    assert sweep.frequency_hz.tolist() == [80.5e6, 81.5e6]


def test_an_overlap_keeps_a_signal_that_only_one_tuning_saw():
    first, second = np.full((2, 20), -80.0)
    first[19], second[1] = -30, np.nan
    rows = [
        f"2024-03-25, 12:00:00, {low}, {low + 2e4}, 1000.0, 99, {cells(row)}\n"
        for low, row in ((1e6, first), (1.012e6, second))
    ]
    (sweep,) = read("".join(rows))
    assert len(sweep.level_db) == 32 and sweep.peak_hz == 1.019e6 and np.isnan(sweep.level_db[13])


@pytest.mark.parametrize("spelling", ["nan", "-nan", "-1.#J", "-nan(ind)", "#NAME?", "inf"])
def test_an_overflow_is_never_free(spelling):
    levels = scene()
    levels[:, 80] = -11.11
    sweeps = read(support.rtl_power(levels).replace("-11.11", spelling))
    assert bands(sweeps)[2] == [EMITTER_HZ, (115.9e6, 116.1e6)]
    assert sweeps[2].peak_hz == support.PEAK_HZ


def test_lost_rows_and_empty_bins_are_unobserved():
    levels = scene(4)
    levels[3, 50:75], levels[3, 10] = np.nan, -np.inf
    lines = support.rtl_power(levels).splitlines(keepends=True)
    lines[14] = lines[14].replace(" 512,", " 0,")
    del lines[8], lines[5]
    spans = [
        [(s.low_hz / 1e6, s.high_hz / 1e6) for s in sweep.observed]
        for sweep in read("".join(lines))
    ]
    assert spans == [
        [(99.9, 119.9)],
        [(99.9, 104.9), (109.9, 119.9)],
        [(104.9, 119.9)],
        [(99.9, 101.9), (102.1, 109.9), (114.9, 119.9)],
    ]


def test_a_log_may_begin_in_mid_sweep():
    sweeps = read("".join(support.rtl_power(scene()).splitlines(keepends=True)[2:]))
    assert len(sweeps[0].level_db) == 50
    assert_scene(sweeps[1:], scene()[1:])


def test_a_flag_overrides_what_the_content_suggests():
    assert read(support.keenerd(scene()), format="hackrf_sweep")[0].frequency_hz[0] == 100.1e6
    assert read(support.fftw(scene() + 100), levels="db")[0].level_db[0] == pytest.approx(40, abs=1)


def test_too_many_bins_are_refused(monkeypatch):
    monkeypatch.setattr(reading, "MAX_SWEEP_BINS", 60)
    for writer in (support.rtl_power, support.hackrf_binary, support.fftw, support.table):
        with pytest.raises(InputError, match="more than 60 bins"):
            read(writer(scene()))


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0, 10, 20, 3630, 3640], [0, 10, 20, 30, 40]),
        ([0, 10, -3580, -3570], [0, 10, 20, 30]),
        ([0, 10, 610, 620], [0, 10, 20, 30]),
        ([0, 1.7e9, 1.7e9 + 10, 1.7e9 + 20], [0, 1, 11, 21]),
        ([0, 1800, 3600], [0, 1800, 3600]),
        ([0, 0, 1, 1, 2], [0, 0, 1, 1, 2]),
    ],
)
def test_the_clock_absorbs_jumps(stamps, expected):
    clock = Clock(1.0)
    assert [clock.advance(datetime(1971, 1, 1) + timedelta(seconds=s)) for s in stamps] == expected


@pytest.mark.parametrize(
    ("day", "time", "certain"),
    [
        ("25/03/2024", "14:05:09", True),
        ("3/25/24", "2:05:09 PM", True),
        ("01/02/2024", "14:05:09", False),
    ],
)
def test_a_doubtful_date_is_marked(day, time, certain):
    when, known = parse_stamp(day, time)
    assert known == certain and f"{when:%Y %X}" == "2024 14:05:09"
    assert not certain or (when.month, when.day) == (3, 25)


def test_fftw_prints_its_frequencies_coarsely_and_its_tunings_overlap():
    step_hz, text = 1953.125, ""
    for low_hz in (899e6, 899.3e6):
        hz = low_hz + step_hz * np.arange(256)
        text += "# rtl-power-fftw output\n# frequency [Hz] power spectral density [dB/Hz]\n"
        text += "".join(f"{f:.7g} {-40 if abs(f - 899.4e6) < 2e3 else -70}\n" for f in hz) + "\n"
    (sweep,) = read(text)
    np.testing.assert_allclose(sweep.bin_width_hz, step_hz, atol=0.5)
    assert len(sweep.observed) == 1 and sweep.peak_hz == pytest.approx(899.4e6, abs=2e3)


def test_a_windows_log_that_a_spreadsheet_saved_keeps_its_overflows_and_its_repeated_cell():
    cells = "-20.5,-1.#J,-1.#J,-21,-21"
    rows = (f"25/03/2024,9:05:0{n},88000000,88400000,100000,16,{cells}" for n in (0, 4))
    first, second = read("\r\n".join(rows))
    np.testing.assert_array_equal(second.level_db, [-20.5, np.nan, np.nan, -21])
    np.testing.assert_allclose(first.frequency_hz, 88e6 + 1e5 * np.arange(4))
    assert (second.time_s, second.recorded_at) == (4, "2024-03-25T09:05:04")


def test_a_binary_hackrf_log_that_stops_in_mid_sweep_leaves_the_rest_unobserved():
    *_, last = read(support.hackrf_binary(scene())[: -2 * 120])
    spans = [(span.low_hz, span.high_hz) for span in last.observed]
    np.testing.assert_allclose(spans, [(99.9e6, 104.9e6), (109.9e6, 114.9e6)])
