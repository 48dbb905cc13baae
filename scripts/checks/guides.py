"""Run the commands and the Python of each guide, in order, in an empty folder.

    python -m scripts.checks.guides [--pictures] [GUIDE ...]

A block after a comment `<!-- not run: REASON -->` is left out. `--pictures` replaces the guides'
pictures with those that the commands made.
"""

import argparse
import base64
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]
PICTURES = {
    "guide-replay.png": "replay.html",
    "guide-study.png": "study/study.html",
    "guide-design.png": "design.png",
    "guide-verify.png": "air.png",
    "guide-bench.png": "picture.html",
    "guide-own-idea.png": "hopper.html#1",
}
"""The file that each picture comes from. Of a page, it is the first picture, or that after `#`."""

_BLOCK = re.compile(r"^(<!-- not run: [^\n]*\n)?```(sh|python)\n(.*?)^```", re.M | re.S)
_LONGEST_S = 900


def script(guide: Path) -> str:
    """Return a guide as one shell script. Its Python is one program, run where it begins."""
    blocks = [found[1:] for found in _BLOCK.findall(guide.read_text()) if not found[0]]
    python = "".join(code for language, code in blocks if language == "python")
    parts = [
        code if language == "sh" else f"python - <<'PYTHON'\n{python}PYTHON\n"
        for at, (language, code) in enumerate(blocks)
        if language == "sh" or "python" not in (earlier for earlier, _ in blocks[:at])
    ]
    return "".join(["set -e\n", *parts])


def follow(guide: Path, keep_pictures: bool) -> None:
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scripts").symlink_to(ROOT / "scripts")
        shell = subprocess.Popen(
            ["bash", "-c", script(guide)],
            cwd=folder,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            if shell.wait(_LONGEST_S):
                sys.exit(f"{guide.name}: a command failed with status {shell.returncode}")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
        for picture in re.findall(r"\(\.\./images/(.*?)\)", guide.read_text()):
            file, _, place = PICTURES[picture].partition("#")
            made = (folder / file).read_bytes()
            if embedded := re.findall(rb'data:image/png;base64,([^"]+)', made):
                made = base64.b64decode(embedded[int(place or 0)])
            if not made.startswith(b"\x89PNG"):
                sys.exit(f"{guide.name}: {PICTURES[picture]} holds no picture")
            if keep_pictures:
                (ROOT / "docs/images" / picture).write_bytes(made)
    print(f"{guide.name}: ok", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("guides", nargs="*", type=Path)
    parser.add_argument("--pictures", action="store_true")
    given = parser.parse_args()
    for each in given.guides or sorted((ROOT / "docs/guides").glob("*.md")):
        follow(each, given.pictures)
