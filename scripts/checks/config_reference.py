"""Rewrite the lists of keys in docs/configuration.md from the configuration's own classes."""

import inspect
import json
from collections.abc import Iterator
from itertools import groupby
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
    return PAGE.read_text().partition(MARK)[0] + MARK + "\n".join(_sections(Config, "")) + "\n"


def _sections(table: type[Table], prefix: str) -> Iterator[str]:
    """Yield a section for each table below `table`. Neighbours of one class share a section."""
    fields = table.model_fields
    for inner, group in groupby(fields, lambda name: nested_table(fields[name].annotation)):
        if inner is None:
            continue
        names = list(group)
        field = fields[names[0]]
        form = "`[[{}]]`" if "tuple" in str(field.annotation) else "`[{}]`"
        title = ", ".join(form.format(prefix + name) for name in names)
        summary = (inspect.getdoc(inner) or "").partition("\n")[0]
        yield f"\n## {title}\n\n{field.description or summary}\n"
        for key, entry in inner.model_fields.items():
            if nested_table(entry.annotation) is None:
                yield f"- `{key}`{_default(entry)}: {_meaning(entry)}"
        yield from _sections(inner, f"{prefix}{names[0]}.")


def _default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required() or value is None:
        return " (required)" if field.is_required() else ""
    return f" (`{value:.10g}`)" if isinstance(value, float) else f" (`{json.dumps(value)}`)"


def _meaning(field: FieldInfo) -> str:
    words = " ".join((field.description or "").split())
    for kind in (field.annotation, *get_args(field.annotation)):
        choices = [f"`{each}`" for each in get_args(kind)] if get_origin(kind) is Literal else []
        if not all(choice in words for choice in choices):
            words += f" One of {', '.join(choices)}."
    return words


if __name__ == "__main__":
    PAGE.write_text(page())
