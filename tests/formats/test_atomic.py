import subprocess
import sys

import pytest

from fdanode import InputError
from fdanode.formats.atomic import atomic_write, write_together


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(RuntimeError), atomic_write(tmp_path / "kept") as file:
        file.write(b"half")
        raise RuntimeError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


@pytest.mark.parametrize("name", ["absent/file", "."])
def test_a_wrong_place_is_named(tmp_path, name):
    with pytest.raises(InputError, match="cannot write"), atomic_write(tmp_path / name):
        pass


# Sends itself a signal at the nth call that touches the disk.
STOPPED_WRITER = """
import itertools, os, signal, sys
from pathlib import Path
from fdanode.formats.atomic import write_together

def stopping(call):
    def wrapped(*args):
        result = call(*args)
        if next(calls) == step:
            signal.raise_signal(number)
        return result
    return wrapped

for number, step in itertools.product((2, 15, 1, 9), range(7)):
    folder = Path(sys.argv[1], f"{number}-{step}")
    folder.mkdir()
    for name in ("data", "meta"):
        (folder / name).write_text("old")
    if not os.fork():
        signal.signal(2, signal.default_int_handler)
        signal.signal(1, signal.SIG_DFL)
        calls = itertools.count()
        for name in ("open", "fsync", "unlink", "replace"):
            setattr(os, name, stopping(getattr(os, name)))
        try:
            write_together({folder / "data": b"new", folder / "meta": b"new"})
        finally:
            os._exit(130 if sys.exc_info()[0] is KeyboardInterrupt else 0)
    assert os.waitstatus_to_exitcode(os.wait()[1]) == (130 if number == 2 else -number)
"""


def test_a_signal_at_any_step_leaves_files_that_belong_together_and_no_part(tmp_path):
    subprocess.run([sys.executable, "-c", STOPPED_WRITER, tmp_path], check=True, timeout=120)
    outcomes = set()
    for folder in tmp_path.iterdir():
        found = {path.name: path.read_text() for path in folder.iterdir()}
        if folder.name.startswith("9-"):
            assert found.get("meta") in (None, found["data"])
        else:
            assert found == dict.fromkeys(("data", "meta"), found["data"])
            outcomes.add(found["data"])
    assert outcomes == {"old", "new"}


def test_one_file_that_cannot_be_written_keeps_the_others_as_they_were(tmp_path):
    (tmp_path / "data").write_text("old")
    (tmp_path / "meta").mkdir()
    with pytest.raises(InputError, match="meta: cannot write"):
        write_together({tmp_path / "data": b"new", tmp_path / "meta": b"new"})
    assert (tmp_path / "data").read_text() == "old" and len(list(tmp_path.iterdir())) == 2
