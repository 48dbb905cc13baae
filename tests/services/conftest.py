import tempfile
from pathlib import Path

import pytest

from tests.services.support import Bench


@pytest.fixture
def folder():
    # pytest's own folders can be too long for the path of a socket.
    with tempfile.TemporaryDirectory(prefix="fda") as name:
        yield Path(name)


@pytest.fixture
def bench(folder):
    bench = Bench(folder)
    yield bench
    bench.close()
