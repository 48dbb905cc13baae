import os
import resource
import time

import msgpack
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from fdanode import InputError
from fdanode.formats.history import moment_at
from fdanode.formats.recorder import Recorder
from fdanode.formats.recording import read_recording, recorded_sweeps, recording_files


def message(sequence, body, sender="a"):
    envelope = {"version": 1, "sender": sender, "sequence": sequence, "body": body}
    return msgpack.packb({**envelope, "unix_time_s": 0.0, "clock_s": 0.0, "age_s": 0.0})


def array(values, dtype):
    values = np.asarray(values, dtype)
    return {"dtype": dtype, "shape": values.shape, "data": values.tobytes()}


PULSE = {
    "waveforms": array([[0.6, 0.8j]], "<c16"),
    "weights": array([1], "<c16"),
    "carrier_hz": 1e9,
    "frequency_increment_hz": 1e6,
}


def sweep(time_s):
    bins = {name: array([1, 2], "<f8") for name in ("frequency_hz", "level_db", "bin_width_hz")}
    return {"time_s": time_s, "observed": [{"low_hz": 0.5, "high_hz": 2.5}], **bins}


def write_version_1(path, entries, version="1"):
    """Write the documented format with the MCAP library alone, as this release's files stay."""
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start("fdanode")
        writer.add_metadata("fdanode", {"format_version": version})
        for sequence, (time_s, topic, body) in enumerate(entries, 1):
            channel = writer.register_channel(topic, "msgpack", 0)
            time_ns = int(time_s * 1e9)
            writer.add_message(channel, time_ns, message(sequence, body), time_ns)
        writer.finish()


def test_version_1_tells_what_was_on_air_and_why(tmp_path):
    path = tmp_path / "one.mcap"
    write_version_1(
        path,
        [
            (10, "design", {"id": "a-1", "reason": "first design", "pulse": PULSE}),
            (10, "lease", {"design_id": "a-1", "valid_for_s": 0.5}),
            (11, "design", {"id": "a-2", "reason": "a band is occupied"}),
        ],
    )
    moment = moment_at(path, 10.2)
    assert moment.air.sending and moment.design.pulse.waveforms.tolist() == [[0.6, 0.8j]]
    # The lease has run out, and the recording holds no heartbeat that would say more.
    assert moment_at(path, 10.7).air.state == "unknown"
    assert not moment_at(path, 11.1).air.sending
    for outside in (9, 20):
        with pytest.raises(InputError, match="nothing was recorded at that time"):
            moment_at(path, outside)


def test_a_later_version_and_other_files_are_refused_by_name(tmp_path):
    write_version_1(tmp_path / "new.mcap", [], version="2")
    (tmp_path / "notes.txt").write_text("hello, world")
    for name, words in (
        ("new.mcap", "version 2"),
        ("notes.txt", "not a recording"),
        ("", "no rec"),
    ):
        with pytest.raises(InputError, match=words):
            list(read_recording(tmp_path / name, ["sweep"]))


def test_rotation_keeps_the_cap_the_state_and_other_files(tmp_path):
    (tmp_path / "mine.mcap").write_text("keep")
    recorder = Recorder(tmp_path, file_bytes=20_000, total_bytes=100_000)
    recorder.write("design", message(1, {"id": "only", "reason": "long ago"}))
    for sequence in range(1, 300):
        recorder.write(
            "lease", message(sequence, {"design_id": os.urandom(1000).hex(), "valid_for_s": 1})
        )
        recorder.flush()
        assert sum(file.stat().st_size for file in recording_files(tmp_path)) < 110_000
    recorder.close()
    files = recording_files(tmp_path)
    assert len(files) > 2 and (tmp_path / "mine.mcap").read_text() == "keep"
    for file in files:
        with file.open("rb") as stream:
            assert next(make_reader(stream).iter_messages())[1].topic == "design"
    assert len(list(read_recording(tmp_path, ["design"]))) == 1
    sequences = [one.envelope.sequence for one in read_recording(tmp_path, ["lease"])]
    assert sequences == list(range(sequences[0], 300))


def test_a_lease_carries_into_the_next_file_without_growing_longer(tmp_path, monkeypatch):
    clock_s = [1000]
    for name in ("time_ns", "monotonic_ns"):
        monkeypatch.setattr(time, name, lambda: clock_s[0] * 10**9)
    recorder = Recorder(tmp_path, 1e6, 1e7)
    recorder.write("design", message(1, {"id": "a-1", "reason": "", "pulse": PULSE}))
    recorder.write("lease", message(1, {"design_id": "a-1", "valid_for_s": 1.5}))
    recorder.close()
    clock_s[0] += 1
    recorder.write("sweep", message(1, sweep(0)))
    recorder.close()
    assert moment_at(tmp_path, 1001.4).air.sending
    assert not moment_at(tmp_path, 1001.6).air.sending


def test_a_cut_or_damaged_file_gives_what_came_before(tmp_path):
    recorder, sizes = Recorder(tmp_path / "whole", 1e6, 1e7), []
    for sequence in range(1, 6):
        recorder.write("sweep", message(sequence, sweep(sequence)))
        recorder.flush()
        sizes.append(recorder.path.stat().st_size)
    data, noise, path = recorder.path.read_bytes(), np.random.default_rng(0), tmp_path / "cut.mcap"
    recorder.close()
    for cut in range(0, len(data), 3):
        for tail in (b"", noise.bytes(40) + data[cut + 40 :])[: 1 + (cut > sizes[0])]:
            path.write_bytes(data[:cut] + tail)
            times = [one.body.time_s for one in read_recording(path, ["sweep"])]
            whole = sum(size <= cut for size in sizes)
            assert times[:whole] == [1, 2, 3, 4, 5][:whole]


def test_sweeps_keep_one_clock_across_a_restart_and_a_step_of_the_wall_clock(tmp_path, monkeypatch):
    recorder = Recorder(tmp_path, 1e6, 1e7)
    for sequence, time_s in enumerate((50, 52), 1):
        recorder.write("sweep", message(sequence, sweep(time_s)))
    real = time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: real() - 3600 * 10**9)
    recorder.flush()
    for sequence, time_s in enumerate((0, 3), 1):
        recorder.write("sweep", message(sequence, sweep(time_s), sender="b"))
    recorder.close()
    assert [one.time_s for one in recorded_sweeps(tmp_path)] == [0, 2, 4, 7]
    stamps = [one.unix_time_s for one in read_recording(tmp_path, ["sweep"])]
    assert stamps[1] - stamps[2] == pytest.approx(3600, abs=60)


@pytest.mark.parametrize("room", [0, 300, 20_000, 300_000, 700_000])
def test_what_is_counted_as_written_on_a_full_disk_is_what_opens(tmp_path, room):
    recorder, rng = Recorder(tmp_path, 1e7, 1e8), np.random.default_rng(room)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        for sequence in range(1, 101):
            body = {**sweep(sequence), "padding": rng.bytes(9000)}
            try:
                recorder.write("sweep", message(sequence, body))
                if sequence in (1, 5, 50):
                    recorder.flush()
                if sequence == 100:
                    recorder.close()
            except OSError:
                recorder.abandon()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    opened = sum(1 for file in recording_files(tmp_path) for _ in read_recording(file, ["sweep"]))
    assert recorder.written["sweep"] == opened == 100 - recorder.unwritten < 100
