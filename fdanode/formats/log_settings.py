"""The `[sensing.log]` table."""

from ..config.table import Table


class LogSettings(Table):
    """A spectrum log or an IQ recording, and what its content does not say."""

    path: str | None = None
    """The file, or `-` for standard input. A relative path starts at the configuration file."""
    format: str | None = None
    """Overrides the format that is recognised from the content."""
    follow: bool = False
    """Wait for more at the end of a file that is still being written."""
