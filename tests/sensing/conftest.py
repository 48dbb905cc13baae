import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import require_program


def build_standin(folder, *flags):
    library = folder / "librtlsdr.so.0"
    source = Path(__file__).with_name("standin_librtlsdr.c")
    command = [require_program("gcc", "gcc"), "-O2", "-ffast-math", "-fPIC", "-c", *flags]
    # Linked apart, so that -ffast-math does not change the floating-point mode of its loader.
    subprocess.run([*command, source, "-o", folder / "standin.o"], check=True)
    subprocess.run([command[0], "-shared", folder / "standin.o", "-o", library, "-lm"], check=True)
    (folder / "librtlsdr.so").symlink_to(library)
    return folder


@pytest.fixture(scope="session")
def standin_library(tmp_path_factory):
    return build_standin(tmp_path_factory.mktemp("librtlsdr"))


@pytest.fixture(scope="session")
def debian_like_library(tmp_path_factory):
    return build_standin(tmp_path_factory.mktemp("old-librtlsdr"), "-DLIKE_DEBIAN", "-O0")


@pytest.fixture
def air(standin_library, tmp_path, monkeypatch):
    """Put the stand-in under pyrtlsdr, and return the folder that steers it."""
    monkeypatch.setenv("STANDIN", str(tmp_path))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(standin_library))
    monkeypatch.setitem(sys.modules, "pyrtlsdrlib", None)
    forget_pyrtlsdr()
    yield tmp_path
    forget_pyrtlsdr()


def forget_pyrtlsdr():
    for name in [name for name in sys.modules if name.split(".")[0] == "rtlsdr"]:
        del sys.modules[name]
