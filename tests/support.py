"""Helpers for tests of every part."""

import json
import os
import shutil
import subprocess
import sys

import pytest

FDANODE = [sys.executable, "-m", "fdanode.services"]


def fdanode(*arguments, **options):
    """Run the real command, and fail on a traceback."""
    done = subprocess.run(
        [*FDANODE, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def json_lines(done):
    """Return what a command printed under --json, refusing NaN."""
    assert done.returncode == 0, done.stderr
    return [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]


def require_program(name, package):
    """Return a system program's path. Without it a user's run skips, and CI fails."""
    path = shutil.which(name)
    if path is None:
        report = pytest.fail if os.environ.get("CI") else pytest.skip
        report(f"needs {name}, from the system package {package}")
    return path
