"""The test radio, loaded by the real library."""

import os
from pathlib import Path

import pytest

from fdanode.sources.soapy.testradio import build_test_radio
from scripts.checks.radio_driver import Air
from tests.support import require_program


def plug_in(folder, _monkeypatch=None):
    """Return the test radio's world. This process and its children can then open it."""
    require_program("g++", "g++")
    if not Path("/usr/include/SoapySDR").is_dir():
        report = pytest.fail if os.environ.get("CI") else pytest.skip
        report("needs the system package libsoapysdr-dev")
    build_test_radio()
    # A long buffer, so that a loaded machine loses no more than a test asks for.
    return Air(folder / "air", buffer_s=5)
