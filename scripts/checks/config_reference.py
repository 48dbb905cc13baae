"""Rewrite the tables of keys in docs/configuration.md from the configuration's own classes."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from fdanode.config.explain import nested_table
from fdanode.config.schema import Config
from fdanode.table import Table

PAGE = Path(__file__).parents[2] / "docs/configuration.md"
MARK = "<!-- scripts/checks/config_reference.py writes everything below this line. -->\n"


def page() -> str:
    """Return the page as it should be."""
    return PAGE.read_text().partition(MARK)[0] + MARK + "\n".join(_sections(Config, "", {})) + "\n"


def _sections(table: type[Table], prefix: str, seen: dict[type[Table], str]) -> Iterator[str]:
    for name, field in table.model_fields.items():
        inner = nested_table(field.annotation)
        if inner is None:
            continue
        many = "tuple" in str(field.annotation)
        title = f"`[[{prefix}{name}]]`" if many else f"`[{prefix}{name}]`"
        summary = (inspect.getdoc(inner) or "").partition("\n")[0]
        if inner in seen:
            yield f"\n{title} has the keys of {seen[inner]}. {field.description or ''}".rstrip()
            continue
        yield f"\n## {title}\n\n{field.description or summary}"
        seen[inner] = title
        yield "\n| Key | Default | Meaning |\n|---|---|---|"
        for key, entry in inner.model_fields.items():
            if nested_table(entry.annotation) is None:
                yield f"| `{key}` | {_default(entry)} | {_meaning(entry)} |"
        yield from _sections(inner, f"{prefix}{name}.", seen)


def _default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required() or value is None:
        return "required" if field.is_required() else ""
    return f"`{value:.10g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def _meaning(field: FieldInfo) -> str:
    words = " ".join((field.description or "").split()).replace("|", "\\|")
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is Literal:
            words += f" One of {', '.join(f'`{choice}`' for choice in get_args(kind))}."
    return words


if __name__ == "__main__":
    PAGE.write_text(page())
