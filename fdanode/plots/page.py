"""The self-contained HTML pages of every report. Whatever is not `Markup` is shown as text."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path
from string import Template

from matplotlib.figure import Figure


class Markup(str):
    """HTML that is safe to put in a page as it is."""


def render_page(body: Path, maker: str, title: str, **fields: object) -> str:
    """Fill in the template `body`, and return the whole page. `maker` names the command."""
    filled = _filled(body, title=title, **fields)
    return _filled(Path(__file__).with_name("page.html"), maker=maker, title=title, body=filled)


def tag(name: str, *content: object, **attributes: str) -> Markup:
    """Return an element. Write `class_` for the attribute `class`."""
    named = "".join(f' {key.rstrip("_")}="{escape(text)}"' for key, text in attributes.items())
    return Markup(f"<{name}{named}>{''.join(map(_html, content))}</{name}>")


def tags(name: str, texts: Iterable[object]) -> Markup:
    """Return an element for each text."""
    return Markup("".join(tag(name, text) for text in texts))


def labelled_row(label: object, *cells: object) -> Markup:
    return tag("tr", tag("th", label), tags("td", cells))


def table(headings: Iterable[str], rows: Iterable[Markup]) -> Markup:
    """Return a table that scrolls sideways where the page is too narrow for it."""
    head = tag("thead", tag("tr", tags("th", headings)))
    return tag("div", tag("table", head, tag("tbody", *rows)), class_="wide")


def image(figure: Figure, description: str) -> Markup:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return Markup(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')


def _filled(template: Path, **fields: object) -> Markup:
    html = {name: _html(value) for name, value in fields.items()}
    return Markup(Template(template.read_text(encoding="utf-8")).substitute(html))


def _html(value: object) -> str:
    return value if isinstance(value, Markup) else escape(str(value))
