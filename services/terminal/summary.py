"""What the commands that run long jobs show: their progress, and then a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table

from .console import plain


def text_console(*, stderr: bool = False) -> Console:
    """Return a console that reads no markup into what it prints."""
    return Console(stderr=stderr, highlight=False, markup=False, emoji=False)


@contextmanager
def progress_bar(description: str, total: float = 1) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal. What is yielded takes a new `completed` or `description`."""
    errors = Console(stderr=True)
    with Progress(
        console=errors, transient=True, redirect_stdout=False, disable=not errors.is_terminal
    ) as bar:
        yield partial(bar.update, bar.add_task(description, total=total))


def print_summary(
    before: Iterable[str],
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    after: Iterable[str],
) -> None:
    """Print lines, a table and more lines. A column with no heading holds labels."""
    columns = (
        Column(name, justify="right" if name else "left", overflow="fold") for name in headings
    )
    console, table = text_console(), Table(*columns, box=None)
    for row in rows:
        table.add_row(*map(plain, row))
    console.print(plain("\n".join(before)), soft_wrap=True)
    console.print(table)
    for line in after:
        console.print(plain(line), soft_wrap=True)
