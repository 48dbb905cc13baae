import numpy as np
import pytest

from fdanode.errors import InputError
from tests.formats.logs.support import (
    CENTRES_HZ,
    assert_scene,
    qt_tinysa_2025,
    read,
    rf_explorer,
    scene,
    table,
)

ONE = scene(1)
EXPORTS = {
    "megahertz": ("{mhz:.3f},{all}", ""),
    "units in the rows": ("  {hz:.6e},Hz,  {all},dBm,", "Trace1,\nX,Unit,Y,Unit,\n"),
    "units in the cells": ("{ghz:.4f} GHz\t{all} dBm", ""),
    "titles": ("{ghz:.4f},{all}", "Frequency (GHz),Level (dBm)\n"),
    "a line of units": ("{ghz:.4f},{all}", "Freq,Ampl\nGHz,dBm\n"),
    "spaces": ("{ghz:.4f} {all}", "# frequency [GHz] power [dBm]\n"),
    "preamble": ("{ghz:.4f};{all};", "Type;FSV;\nSpan;20;MHz\n1;2;3\nx-Unit;GHz;\nValues;100;\n"),
    "a setting above": ("{hz:.0f},{all},0", "Stop,119800000,Hz\n"),
    "level first": ("{all},{hz:.0f}", ""),
    "other columns": ("{hz:.0f},{all},45.0,-20.0", "Freq [Hz],Power [dBm],Phase,Limit [dBm]\n"),
    "time first": ("2024-03-25 12:00:00,{hz:.0f},{all}", "time,frequency,level\n"),
}


@pytest.mark.parametrize(("row", "heading"), EXPORTS.values(), ids=EXPORTS)
def test_reads_an_export(row, heading):
    assert_scene(read(table(ONE, row, heading) + "END\n"), ONE)


def test_numbered_descending_and_linear_rows():
    rows = [
        f"{i},{hz:.0f},{10 ** (db / 20):.8e}\n"
        for i, (hz, db) in enumerate(zip(CENTRES_HZ[::-1], ONE[0, ::-1], strict=True))
    ]
    assert_scene(read("No,Frequency/Hz,Level [V]\n" + "".join(rows)), ONE)


def test_frequencies_that_start_over_are_the_next_sweep():
    levels = scene(40)
    assert_scene(read("".join(table(row[None]) for row in levels)), levels)


def test_traces_that_were_never_swept_are_left_out():
    assert_scene(read("nan,nan,nan\n" * 3 + table(ONE, "{hz:.0f},nan,{all}")), ONE)


def test_a_repeated_heading_does_not_split_a_sweep():
    lines, heading = table(ONE).splitlines(keepends=True), ["Frequency,Level\n"]
    assert_scene(read("".join(heading + lines[:50] + heading + lines[50:])), ONE)


def test_a_damaged_heading_of_frequencies_is_refused():
    with pytest.raises(InputError, match="line 6: '#REF!'"):
        read(rf_explorer(scene()).replace("100.400", "#REF!"))


def test_a_missing_row_is_unobserved():
    lines = table(ONE).splitlines(keepends=True)
    low, high = read("".join(lines[:50] + lines[51:]))[0].observed
    assert (low.high_hz, high.low_hz) == pytest.approx((109.9e6, 110.1e6))


def test_a_doubtful_unit_is_announced_and_can_be_set():
    text = table(ONE, "{ghz:.4f},{all}")
    assert "--frequency-unit" in read(text)[0].warnings[0]
    assert_scene(read(text, frequency_unit="GHz"), ONE)


def test_frequencies_rounded_by_a_spreadsheet_are_refused():
    with pytest.raises(InputError, match=r"line 2: .*rounded"):
        read(table(ONE, "{hz:.2E},{all}", "Hz,dBm\n"))


def columns(heading, *traces, hz=CENTRES_HZ, mark=","):
    rows = (mark.join(f"{x:.2f}" for x in row) for row in zip(hz, *traces, strict=True))
    return "\n".join([heading, *rows, ""])


LEAST = np.random.default_rng(1).normal(-64, 0.3, len(CENTRES_HZ))


@pytest.mark.parametrize(
    ("heading", "traces"),
    [
        ("Frequency (Hz),Max (dBm),Min (dBm)", (ONE[0], LEAST)),
        ("Frequency,Minimum,Maximum,Average", (LEAST, ONE[0], LEAST + 1)),
        ("freq_hz,level_dbm,max", (LEAST, ONE[0])),
        ("Hz,TraceMaxHold,TraceLive", (ONE[0], LEAST)),
        ("Freq,Peak [dBm],Mean [dBm],Std dev [dB]", (ONE[0], LEAST, LEAST + 70)),
        ("", (LEAST + 1, ONE[0], LEAST)),
        ("", (ONE[0], LEAST)),
    ],
)
def test_statistics_of_one_sweep_are_judged_by_the_highest(heading, traces):
    assert_scene(read(columns(heading, *traces)), ONE)


def test_a_second_sweep_that_is_higher_everywhere_stays_a_sweep():
    assert len(read(columns("", LEAST, LEAST + 30))) == 2


@pytest.mark.parametrize("title", ["RF level (%)", "Occupancy", "level_pct", "Level [percent]"])
def test_a_percentage_is_not_a_level(title):
    share = 40 - LEAST / 10
    assert_scene(read(columns(f"Frequency (Hz),{title},Level", share, ONE[0])), ONE)
    with pytest.raises(InputError, match=r"line 2: .*percentage"):
        read(columns(f"Frequency (Hz),{title}", share))


@pytest.mark.parametrize(
    ("row", "heading"),
    [
        ("{hz:.0f},44,{all}", "Frequency,Share,Level\n-,%,-\n"),
        ("{hz:.0f},44,{all},", "Frequency,Share (%),Max,Min\n"),
        ("{hz:.0f},44,{all}", "Frequency,Share (%),Level,Memory (%),Memory\n"),
        ("7,{hz:.0f},44,{all}", ",Frequency,Share (%),Level\n"),
    ],
    ids=["units", "empty column", "spare titles", "untitled index"],
)
def test_titles_keep_to_their_columns(row, heading):
    assert_scene(read(table(ONE, row, heading)), ONE)


def test_kilohertz_without_a_unit_is_known_by_its_writer_or_refused():
    khz = CENTRES_HZ / 1e3
    heading = "Frequency;RF level (%);RF level"
    assert_scene(read(columns(heading, ONE[0] + 120, ONE[0], hz=khz, mark=";")), ONE)
    assert_scene(read(table(ONE, "{mhz:.3f};44;{all}", heading + "\n")), ONE)
    with pytest.raises(InputError, match="--frequency-unit kHz"):
        read(columns("", ONE[0], hz=khz))
    assert_scene(read(columns("", ONE[0], hz=khz), frequency_unit="kHz"), ONE)


@pytest.mark.parametrize("row", [0, 1, 3, 50])
@pytest.mark.parametrize(
    ("cell", "bad"), [(0, "1O0"), (0, "oops"), (0, "#REF!"), (0, "inf"), (0, ""), (1, "-6x")]
)
@pytest.mark.parametrize(
    ("form", "heading", "sweeps"),
    [("{hz:.0f},{all}", "", 1), ("{ghz:.4f},{all}", "Scan\nFreq (GHz),dBm,dBm\n", 2)],
)
def test_a_bad_cell_in_any_row_gets_its_warning_and_loses_only_that_row(
    row, cell, bad, form, heading, sweeps
):
    lines = [line.split(",") for line in table(scene(sweeps), form).splitlines()]
    lines[row][cell] = bad
    found = read(heading + "".join(",".join(line) + "\n" for line in lines))
    (warning,) = found[0].warnings
    assert f"line {row + 1 + len(heading.splitlines())}:" in warning
    assert len(found) == sweeps
    np.testing.assert_allclose(found[0].frequency_hz, np.delete(CENTRES_HZ, row))


@pytest.mark.parametrize("row", [0, 2, 20])
@pytest.mark.parametrize("cell", [0, 1])
def test_a_bad_row_of_levels_alone_moves_no_other(row, cell):
    lines = [line.split(",") for line in qt_tinysa_2025(scene()).splitlines()]
    lines[1 + row][cell] = "oops"
    first, *_ = read("".join(",".join(line) + "\n" for line in lines))
    assert f"line {row + 2}:" in first.warnings[0]
    np.testing.assert_allclose(first.frequency_hz, np.delete(CENTRES_HZ, row))
    np.testing.assert_allclose(first.level_db, np.delete(scene()[0], row))
