import pytest

from fdanode import InputError
from fdanode.formats.atomic import atomic_write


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
