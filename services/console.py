"""What every command shares on the terminal: JSON lines, logging and units."""

import json
import logging
import math
import os
import sys
from collections.abc import Mapping

import click

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON only, one object a line."
)

_JOURNAL_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


def print_json(record: Mapping[str, object]) -> None:
    """Print one line of JSON, with null for a number that is not finite."""
    click.echo(json.dumps(_finite(record), allow_nan=False))


def megahertz(low_hz: float, high_hz: float) -> str:
    """Spell a band for people."""
    return f"{low_hz / 1e6:.3f}-{high_hz / 1e6:.3f} MHz"


def configure_logging(name: str = "") -> None:
    """Log to standard error: with priorities for the journal, and with times for a service."""
    handler = logging.StreamHandler()
    if _writes_to_journal():
        handler.setFormatter(_JournalFormatter())
    else:
        prefix = f"%(asctime)s {name}: " if name else ""
        handler.setFormatter(logging.Formatter(f"{prefix}%(message)s", "%H:%M:%S"))
    logger = logging.getLogger("fdanode")
    logger.handlers = [handler]
    logger.setLevel(os.environ.get("FDANODE_LOG_LEVEL", "INFO").upper())


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        priority = _JOURNAL_PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def _writes_to_journal() -> bool:
    try:
        status = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _finite(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value
