import csv
import re

import numpy as np
import pytest

from tests.processing.support import PAPER, PAPER_JAMMERS, shaped_design, snapshots
from tests.support import fdanode, json_lines


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, design = tmp_path_factory.mktemp("process"), shaped_design(PAPER, [4])
    (folder / "c.toml").write_text("[processing]\npulse_interval_s = 1e-4\nwindow_start_s = 5e-5\n")
    config = PAPER.replace(processing={"pulse_interval_s": 1e-4, "window_start_s": 5e-5})
    np.savez(folder / "d.npz", waveforms=design.waveforms, weights=design.weights)
    block = snapshots(config, design, [(15_040, -40, 10)], PAPER_JAMMERS, pulses=16)
    np.save(folder / "x.npy", [block, np.full_like(block, np.nan)])
    np.save(folder / "swapped.npy", block.swapaxes(1, 2))
    other = shaped_design(PAPER, [1])
    np.savez(folder / "e.npz", waveforms=other.waveforms, weights=other.weights)
    times, index = [0, 0.5, 1, 4], [0, 1, -1, 1]
    blocks = [
        snapshots(config, [design, other][at], [(15_040 - 40 * t, -40, 10)] * (at >= 0), pulses=16)
        for t, at in zip(times, index, strict=True)
    ]
    index = np.repeat(index, 16).reshape(4, 16)
    np.savez(
        folder / "<b>&.npz", snapshots=blocks, time_s=times, design_index=index, truth_range_m=[]
    )
    return folder


def run(files, name, *flags):
    return fdanode("process", name, "--config", "c.toml", "--design", "d.npz", *flags, cwd=files)


def test_json_has_a_line_for_each_block(files):
    done = run(files, "x.npy", "--json", "--interference")

    good, broken = json_lines(done)
    [target] = good["detections"]
    assert (target["range_m"], target["velocity_mps"]) == pytest.approx((15_040, -40), abs=2)
    assert target["sinr_db"] == pytest.approx(10 + 6 + 10.3, abs=1.5)
    assert [round(each["angle_deg"]) for each in good["interferers"]] == [10, 40, 60]
    assert (good["warnings"], broken["detections"]) == ([], [])
    assert "NaN" in broken["warnings"][0]
    assert "x.npy block 1: " in done.stderr


def test_people_get_a_list_and_a_summary(files):
    lines = run(files, "x.npy", "--interference").stdout.splitlines()

    assert float(lines[1].split()[2]) == pytest.approx(15_040, abs=2)
    assert "10002 MHz from 40." in lines[3] or "10002 MHz from 39." in lines[3]
    assert lines[-1] == "Blocks: 2, with warnings: 1. Detections: 1."


def test_a_wrong_file_is_bad_input(files):
    done = run(files, "swapped.npy", "--json")

    assert (done.returncode, done.stdout) == (2, "")
    assert "swapped.npy: expected" in done.stderr


def test_several_designs_give_tracks_and_a_page_that_stands_alone(files):
    flags = "--design", "e.npz", "--tracks", "--report", "r.html", "--csv", "t.csv", "--json"

    lines = json_lines(run(files, "<b>&.npz", *flags))

    assert [[track["id"] for track in line["tracks"]] for line in lines] == [[], [1], [1], [1]]
    [last] = lines[-1]["tracks"]
    assert (last["range_m"], last["velocity_mps"]) == pytest.approx((14_880, -40), abs=4)
    assert last["bearing_deg"] == pytest.approx(40, abs=1)
    page = (files / "r.html").read_text()
    assert "Radar picture of &lt;b&gt;&amp;.npz" in page and "<b>" not in page
    assert f"<td>{last['range_m']:.1f} ± " in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"} and page.count("<img") == 3
    rows = list(csv.DictReader((files / "t.csv").read_text().splitlines()))
    assert [row["kind"] for row in rows].count("detection") == 3
    assert [float(row["range_m"]) for row in rows if row["track"] == "1"] == [
        line["tracks"][0]["range_m"] for line in lines[1:]
    ]
    assert "(simulated echoes)" in page and {row["origin"] for row in rows} == {"simulation"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "expected design_index from 0 to 0"),
        (("--report", "d.npz"), "End --report with .html"),
        (("--report", "absent/r.html"), "cannot write"),
        (("--csv", "absent/t.csv"), "cannot write"),
        (("--csv", "d.npz"), "would replace an input"),
        (("--pulse", "x.npy"), "stands in for --design"),
    ],
)
def test_a_missing_design_or_a_wrong_page_is_refused_before_any_work(files, flags, message):
    done = run(files, "<b>&.npz", *flags)

    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
