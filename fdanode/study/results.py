"""A study's finished runs, each in a file of its own, so that a study can resume."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.atomic import atomic_write
from .grid import Run

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run's summary as `replay --json` or `trial --json` gives it, or why it has none."""

    run: Run
    summary: dict[str, Any] | None
    error: str | None = None

    def record(self) -> dict[str, Any]:
        failure = {"error": self.error} if self.error else {}
        named = {"log": self.run.log, "settings": dict(self.run.settings)}
        return {**named, "summary": self.summary, **failure}


class Results:
    """The `runs` folder of a study. A run that failed is not kept, so it is tried again."""

    def __init__(self, out: Path) -> None:
        self.folder = out / "runs"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{out}: cannot make the folder: {error.strerror}. Choose another --out."
            ) from error

    def get(self, run: Run) -> Outcome | None:
        """Return a run that has finished. One whose file is damaged has not."""
        try:
            stored = json.loads((self.folder / f"{run.name}.json").read_bytes())
            if stored["format_version"] == FORMAT_VERSION and stored["summary"]["policies"]:
                return Outcome(run, stored["summary"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return None

    def keep(self, outcome: Outcome) -> None:
        if outcome.summary is not None:
            with atomic_write(self.folder / f"{outcome.run.name}.json") as file:
                record = {"format_version": FORMAT_VERSION, **outcome.record()}
                file.write(json.dumps(record, indent=1).encode() + b"\n")
