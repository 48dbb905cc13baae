"""The runs of a study: each log or scene under each combination of the varied keys."""

import hashlib
import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from itertools import product
from pathlib import Path

from ..config.load import override, table_json
from ..config.schema import Config
from ..errors import InputError
from ..planning.foreign import source_file
from ..planning.plugins import load_plug_ins
from ..trials.run import for_trial

MAX_RUNS = 10_000

_FIXED_KEYS = ("sensing.source", "sensing.log.path", "sensing.log.follow")


@dataclass(frozen=True, eq=False)
class Run:
    """One replay or trial. `log` is the file as the user spelt it. `config` has the `settings`."""

    log: str
    settings: Mapping[str, object]
    config: Config
    files: str
    """The sizes and times of the files that it reads."""

    def __str__(self) -> str:
        return f"{self.log} {describe(self.settings)}".strip()

    @property
    def is_trial(self) -> bool:
        return is_scene(self.log)

    @cached_property
    def name(self) -> str:
        """Changes with anything that could change the result."""
        # Placing the array on a log changes only the keys that were left out.
        given = table_json(self.config, exclude_unset=True)
        whole = [version("fdanode"), self.files, table_json(self.config), given]
        return hashlib.sha256(json.dumps(whole).encode()).hexdigest()[:20]


def is_scene(name: str) -> bool:
    """Tell a configuration file, whose scene is tried, from a log."""
    return name.lower().endswith(".toml")


def parse_axes(options: Sequence[str]) -> dict[str, list[object]]:
    """Read each `KEY=A,B,…`. A value is TOML, such as `3`, `true` or `[0, 60]`, or else a word."""
    axes: dict[str, list[object]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        place = f"--vary {option}"
        values = [_value(each.strip()) for each in _split(text)]
        if not key or "" in values:
            raise InputError(f"{place}: write it as KEY=A,B, such as planner.depth_db=20,30.")
        if key in _FIXED_KEYS:
            raise InputError(f"{place}: a study reads the files that it is given, to their ends.")
        if key in axes or any(value in values[:at] for at, value in enumerate(values)):
            raise InputError(f"{place}: the key, or one of its values, is given twice.")
        axes[key] = values
    return axes


def plan_runs(configs: Mapping[str, Config], axes: Mapping[str, Sequence[object]]) -> list[Run]:
    """Return every run of the files, which have a configuration each, or refuse the study."""
    count = len(configs) * math.prod(map(len, axes.values()))
    if count > MAX_RUNS:
        raise InputError(
            f"The study has {count} runs, and the limit is {MAX_RUNS}. "
            "Vary fewer keys or values, or split the files among several studies."
        )
    runs = []
    for log, base in configs.items():
        # A scene is all in its configuration.
        files = "scene" if is_scene(log) else _fingerprint(log)
        for values in product(*axes.values()):
            settings = dict(zip(axes, values, strict=True))
            config = override(base, f"--vary {describe(settings)}", settings)
            place = f"{log} {describe(settings)}".strip()
            others = "".join(map(_fingerprint, _other_files(config, place, is_scene(log))))
            runs.append(Run(log, settings, config, files + others))
    return runs


def describe(settings: Mapping[str, object]) -> str:
    return " ".join(f"{key}={spell(value)}" for key, value in settings.items())


def spell(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _other_files(config: Config, place: str, scene: bool) -> list[str]:
    """Return what a run reads besides its log, or say why it cannot be run."""
    planner, calibration = config.planner, None
    try:
        if scene:
            config = for_trial(config)
            calibration = config.processing.calibration_path
        load_plug_ins(config)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    names = filter(None, (planner.designer, planner.policy))
    modules = [source_file(name, planner.plugin_directory) for name in names]
    return [
        str(path) for path in (config.sensing.detector.floor_path, calibration, *modules) if path
    ]


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == '"'
        depth += 0 if quoted else (letter in "[{") - (letter in "]}")
        if letter == "," and not depth and not quoted:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def _value(text: str) -> object:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value, allow_nan=False)
    except (ValueError, TypeError, RecursionError):
        return text
    return value


def _fingerprint(name: str) -> str:
    """Describe a file and its companions, such as SigMF's other half, or a folder's files."""
    path = Path(name).absolute()
    if name == "-" or path.is_fifo():
        raise InputError(f"{name}: a study needs files, not a pipe. Save the log first.")
    try:
        if path.is_dir():
            files = list(path.iterdir())
        else:
            bases = (path.with_suffix(""), path)
            ends = (".sigmf-meta", ".sigmf-data", ".met", ".bin")
            companions = {Path(f"{base}{end}") for base in bases for end in ends}
            files = [each for each in {path, *companions} if each.exists()] or [path]
        states = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}.") from error
    return json.dumps(sorted(states))
