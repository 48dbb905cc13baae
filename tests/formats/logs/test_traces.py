"""Finding the traces in an export, under made-up headings in the manner of several makers."""

import itertools

import numpy as np
import pytest

from tests.formats.logs.support import CENTRES_HZ, assert_scene, read, scene, table
from tests.formats.logs.test_damage import RESAVES

HELD = scene(1)
QUIET = np.random.default_rng(2).normal(-66, 0.3, HELD.shape).round(2)
ROW = "{hz:.0f},{all}"


def points(levels, form):
    pairs = enumerate(zip(CENTRES_HZ / 1e6, levels[0], strict=True))
    return "".join(form.format(at, level, mhz) + "\n" for at, (mhz, level) in pairs)


STACKS = {
    "numbered": lambda n, levels: table(levels, ROW, f"Trace {n + 1}:,,\nValues,100,\n"),
    "bracketed": lambda n, levels: table(levels, ROW, f"[Trace]\nScan{n},,dBm\nXUnits,Hz\n"),
    "by statistic": lambda n, levels: table(levels, ROW, f"Freq (Hz),{('Max', 'Average')[n]}\n"),
    "named points": lambda n, levels: (
        f"# Begin TRACE {'AB'[n]} Data\n{points(levels, 'P_{}={:.2f} , {:.6f} MHz')}\n# Data Done\n"
    ),
    "named cells": lambda n, levels: (
        f"# TRACE {'AB'[n]}\n{points(levels, 'P_{}, {:.2f} , {:.6f} , MHz')}"
    ),
}


@pytest.mark.parametrize("stack", STACKS.values(), ids=STACKS)
@pytest.mark.parametrize("order", [(HELD, QUIET), (QUIET, HELD)], ids=["held", "quiet"])
@pytest.mark.parametrize("exports", [1, 3])
def test_stacked_traces_are_one_sweep_until_a_name_recurs(stack, order, exports):
    text = "Model,X\n" + "".join(itertools.starmap(stack, enumerate(order)))
    assert_scene(read(text * exports), [HELD[0]] * exports)


@pytest.mark.parametrize("resave", RESAVES.values(), ids=RESAVES)
@pytest.mark.parametrize("stack", ["numbered", "named points"])
def test_a_resaved_stack_reads_as_the_clean_one(stack, resave):
    assert_scene(read(resave(STACKS[stack](0, HELD) + STACKS[stack](1, QUIET))), HELD)


@pytest.mark.parametrize("heading", ["# sweep {0}\n", "Trace {0}\n", "Max hold 12:00:{0:02d}\n"])
def test_many_headings_or_times_count_sweeps(heading):
    levels = scene(15)
    text = "".join(table(row[None], ROW, heading.format(n)) for n, row in enumerate(levels))
    assert_scene(read(text), levels)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("[Results]\n,Range,Freq Abs,,Ampl,\n", "{rank},C,{hz:.0f},Hz,{level},dBm"),
        ("Peaks\nFrequency (MHz),Level (dBm)\n", "{mhz},{level}"),
        ("", "{hz:.0f},{level}"),
        ("Markers\n", "M{rank},{hz:.0f},{level},0.5"),
        ("List\n", "{rank},{hz:.0f},{level}"),
    ],
)
@pytest.mark.parametrize("count", [2, 5, 12, 36])
@pytest.mark.parametrize("by_level", [True, False])
@pytest.mark.parametrize("above", [True, False])
def test_a_list_of_peaks_is_no_sweep(heading, row, count, by_level, above):
    chosen = np.random.default_rng(count).choice(99, count, replace=False)
    chosen = chosen[np.argsort(-HELD[0, chosen])] if by_level else np.sort(chosen)
    peaks = heading + "".join(
        row.format(rank=rank, hz=CENTRES_HZ[at], mhz=CENTRES_HZ[at] / 1e6, level=HELD[0, at]) + "\n"
        for rank, at in enumerate(chosen, 1)
    )
    trace = table(HELD, ROW, "DATA\n")
    (sweep,) = read(peaks + trace if above else trace + peaks)
    np.testing.assert_allclose(sweep.frequency_hz, CENTRES_HZ)
    np.testing.assert_allclose(sweep.level_db, HELD[0])


@pytest.mark.parametrize(
    ("heading", "step_s"),
    [
        ("Frame,-{age},\nTimestamp,17.Mar 26,11:27:{second:06.3f}\n", 0.25),
        ("Frame,{age},\nTimestamp,2026-03-17,11:27:{second:06.3f}\n", 0.25),
        ("Frame,-{age},\n", 1),
        ("-{age},Frame,\n", 1),
        (",-{age},Frame\n11:27:{second:06.3f},17.Mar 26,Timestamp\n", 0.25),
        ("DATA{age},{second}\n", 1),
    ],
)
@pytest.mark.parametrize("ages", [range(5), range(4, -1, -1)], ids=["newest", "oldest"])
def test_frames_come_oldest_first(heading, step_s, ages):
    levels = scene(5)
    text = "Trace Mode,CLR/WRITE,\nTrace 1:,,\nValues,100,\nFrames,5,\n" + "".join(
        table(levels[None, 4 - age], ROW, heading.format(age=age, second=9 - age / 4))
        for age in ages
    )
    assert_scene(sweeps := read(text), levels)
    assert [sweep.time_s for sweep in sweeps] == pytest.approx(step_s * np.arange(5))


def test_a_frames_date_may_name_its_month():
    (sweep,) = read(table(scene(1), ROW, "Frame,0,\nTimestamp,03.Apr 17,17:55:58.470\n"))
    assert sweep.recorded_at == "2017-04-03T17:55:58.470000"


def test_a_finer_trace_raises_the_bins_that_it_falls_in():
    fine = "".join(
        f"{hz:.0f},{-20 if hz == 104.05e6 else -70}\n" for hz in 102e6 + 5e4 * np.arange(99)
    )
    expected = HELD.copy()
    expected[0, 20] = -20
    assert_scene(read(f"Trace 1\n{fine}" + table(HELD, ROW, "Trace 2\n")), expected)


def test_a_difference_of_traces_or_one_over_time_buries_no_signal():
    over_time = "".join(f"{at / 1e3},-10\n" for at in range(50))
    text = table(HELD, ROW, "Trace 1\n") + table(QUIET + 66, ROW, "Trace 2\n")
    (sweep,) = read(f"{text}Trace 3\nx-Unit,s\n{over_time}")
    np.testing.assert_allclose(sweep.level_db, HELD[0], atol=1.5)


def test_titled_traces_side_by_side_are_one_sweep_and_volts_are_stated_above():
    assert_scene(read(table(np.r_[QUIET, HELD], ROW, "Freq,Trace1 dBm,Trace2 dBm\n")), HELD)
    rows = (f"{hz:.0f};{10 ** (db / 20):.6e}\n" for hz, db in zip(CENTRES_HZ, HELD[0], strict=True))
    assert_scene(read("y-Unit;V;\nValues;100;\n" + "".join(rows)), HELD)


def test_a_log_of_a_few_uneven_channels_and_a_table_sorted_by_level_are_read():
    rows = "".join(f"{mhz}e6,-7{mhz % 3}\n" for mhz in (88, 89, 92, 97, 99, 107))
    assert [len(read(rows * count)) for count in (1, 4)] == [1, 4]
    lines = table(HELD).splitlines(keepends=True)
    assert_scene(read("Hz,dBm\n" + "".join(lines[at] for at in np.argsort(HELD[0]))), HELD)
