"""Example configurations and programs."""

from pathlib import Path

USES = ("simulation", "log", "dongle", "radio", "trial", "hopper")


def example_path(use: str) -> Path:
    """Return the commented configuration for one of `USES`."""
    return Path(__file__).with_name(f"{use}.toml")
