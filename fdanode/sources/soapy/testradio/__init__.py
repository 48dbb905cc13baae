"""The test radio: a SoapySDR driver in C++ that is built when `driver=fdatest` is first opened."""

import fcntl
import hashlib
import logging
import os
import platform
import subprocess
from pathlib import Path

from ....errors import InputError

log = logging.getLogger(__name__)

DRIVER = "fdatest"

_SOURCES = Path(__file__).parent
# Not -ffast-math, which would change the floating-point mode of the process that loads it.
_FLAGS = "-std=c++17 -O2 -ftree-vectorize -march=native -fcx-limited-range -fno-trapping-math"
_INSTALL = "Run `sudo apt install --no-install-recommends g++ libsoapysdr-dev`."


def build_test_radio() -> Path:
    """Return the driver's module, which is built once for each version of its source."""
    version = hashlib.sha256(f"{_FLAGS} {platform.node()}".encode())
    for source in sorted(_SOURCES.glob("*.?pp")):
        version.update(source.read_bytes())
    module = _cache() / f"test-radio-{version.hexdigest()[:12]}" / f"lib{DRIVER}.so"
    if module.exists():
        return module
    try:
        module.parent.mkdir(parents=True, exist_ok=True)
        with module.with_name("lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not module.exists():
                _compile(module)
    except OSError as error:
        raise InputError(
            f"The test radio cannot be built in {module.parent}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a writable folder."
        ) from error
    return module


def _cache() -> Path:
    # systemd names a unit's own folder.
    if given := os.environ.get("CACHE_DIRECTORY"):
        return Path(given.split(":")[0])
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fdanode"


def _compile(module: Path) -> None:
    log.info("building the test radio, once, in %s", module.parent)
    partial = module.with_name("partial")
    files = [str(_SOURCES / "driver.cpp"), "-o", str(partial), "-lSoapySDR"]
    try:
        command = ["g++", *_FLAGS.split(), "-shared", "-fPIC", *files]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise InputError(f"The test radio needs g++, which is missing. {_INSTALL}") from None
    if done.returncode:
        cause = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr)
        raise InputError(f"The test radio does not build: {cause.strip()}. {_INSTALL}")
    partial.replace(module)
