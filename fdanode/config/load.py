"""Reading a configuration file."""

import codecs
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError
from pydantic_core import PydanticSerializationError, to_json

from ..errors import InputError
from ..limits import MAX_CONFIG_BYTES
from ..table import Table
from .explain import explain_invalid, explain_syntax
from .schema import Config

_PATH_KEY = re.compile(r"(\w+_)?(path|directory)|secret_key|public_key|allowed_keys")
_SWITCH = re.compile(
    r"^([\w. \t]+=[ \t]*)(true|false)(?=[ \t]*(#|$))", re.IGNORECASE | re.MULTILINE
)
# Text copied from a web page has no-break spaces, which TOML allows only inside quotes.
_NO_BREAK = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
_UNREADABLE = "\ufffd"
# Python holds a path's bytes that are not UTF-8 as surrogates, which neither TOML nor JSON can.
# They are written as characters of Unicode's last private plane.
_STORED = {0xDC00 + byte: 0x10FE00 + byte for byte in range(128, 256)}
_RESTORED = {stored: held for held, stored in _STORED.items()}


def load_config(path: str | Path | None = None) -> Config:
    """Read and validate a TOML file. With no file, every key takes its default.

    >>> load_config().sensing.source
    'simulation'
    """
    if path is None:
        return Config()
    path = Path(path)
    return parse_config(_read_text(path), str(path), path.absolute().parent, named=True)


def parse_config(text: str, place: str, folder: Path = Path(), *, named: bool = False) -> Config:
    """Validate TOML text, whose relative paths start at `folder`.

    Unless it comes from a file that the user `named`, its plug-ins are dropped. So no recording or
    message can make the node import code.
    """
    text = _NO_BREAK.sub(lambda found: found[1] or " ", text)
    try:
        tables = tomllib.loads(_SWITCH.sub(lambda found: found[1] + found[2].lower(), text))
        _refuse_unreadable(text, tables, place)
        _settle_plug_ins(tables.get("planner"), named)
        _anchor_paths(tables, folder)
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise InputError(explain_syntax(place, text, error)) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{place}: a value is too long or nested too deeply.") from error
    return validate_config(tables, place)


def dump_config(config: Config, without: Collection[str] = ()) -> str:
    """Return the keys that were set as TOML, less some tables."""
    tables = config.model_dump(exclude_unset=True, exclude_none=True, exclude=set(without))
    return tomli_w.dumps(_storable(tables))


def table_json(table: Table, *, exclude_unset: bool = False) -> str:
    """Return `table.model_dump_json()`, whatever bytes its paths hold."""
    try:
        return table.model_dump_json(exclude_unset=exclude_unset)
    except PydanticSerializationError:
        return to_json(_storable(table.model_dump(exclude_unset=exclude_unset))).decode()


def _storable(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _storable(inner) for name, inner in value.items()}
    return value.translate(_STORED) if isinstance(value, str) else value


def validate_config(tables: dict[str, Any], place: str) -> Config:
    """Turn parsed tables into a configuration. `place` starts each error message."""
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(explain_invalid(place, Config, error)) from error


def override(config: Config, place: str, changes: dict[str, Any]) -> Config:
    """Return `config` with dotted keys changed, as flags do. A value of None changes nothing.

    A number in a key counts the entries of a list from 0, as in `protected_bands.0.max_energy`.
    """
    tables = config.model_dump(exclude_unset=True)
    for key, value in changes.items():
        if value is not None:
            tables = _changed(tables, config, key.split("."), 0, value, place)
    return validate_config(tables, place)


def _changed(
    stated: Any, current: object, names: list[str], depth: int, value: object, place: str
) -> Any:
    """Return what is `stated` at this depth with one value changed. `current` has the defaults."""
    if depth == len(names):
        return value
    name, parent = names[depth], ".".join(names[:depth])
    held = current if stated is None else stated
    if isinstance(held, list | tuple):
        if not (name.isdecimal() and len(name) < 9 and int(name) < len(held)):
            raise InputError(
                f"{place}: {'.'.join(names)}: {parent} is a list of {len(held)}, counted from 0, "
                f"so it has no entry {name}."
            )
        entries = [e.model_dump(exclude_unset=True) if isinstance(e, Table) else e for e in held]
        index = int(name)
        entry = current[index] if isinstance(current, tuple) and index < len(current) else None
        entries[index] = _changed(entries[index], entry, names, depth + 1, value, place)
        return entries
    if not isinstance(held, dict | Table | None):
        raise InputError(f"{place}: {'.'.join(names)}: {parent} is a value, and has no keys.")
    table = dict(stated or {})
    inner = getattr(current, name) if name in getattr(type(current), "model_fields", ()) else None
    table[name] = _changed(table.get(name), inner, names, depth + 1, value, place)
    return table


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the configuration: {error.strerror}. `fdanode init` writes one."
        ) from error
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path}: larger than 1 MB, the limit for a configuration file.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _refuse_unreadable(text: str, tables: dict[str, Any], place: str) -> None:
    """A comment may be in any code page. In a name or a path, a guess could name another file."""
    if _UNREADABLE in text and _UNREADABLE in repr(tables):
        lines = (line.partition("#")[0] for line in text.split("\n"))
        number = next((n for n, line in enumerate(lines, 1) if _UNREADABLE in line), None)
        raise InputError(
            f"{place}{f' line {number}' if number else ''}: a value is not UTF-8 text. "
            "Save the configuration as UTF-8."
        )


def _settle_plug_ins(planner: object, named: bool) -> None:
    if isinstance(planner, dict) and planner.keys() & {"designer", "policy"}:
        planner.setdefault("plugin_directory", ".")
        if not named:
            del planner["plugin_directory"]
            planner.pop("designer", None)
            planner.pop("policy", None)


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """Make relative paths start at the file, so that they mean the same under systemd."""
    for name, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder)
        elif isinstance(value, str) and value != "-" and _PATH_KEY.fullmatch(name):
            path = value.translate(_RESTORED)
            table[name] = str(Path.home() / path[2:] if path[:2] == "~/" else folder / path)
