"""Settings that `fdanode run` asks its services to try, before they replace the running ones."""

import os
from pathlib import Path

import msgspec

OFFER_VARIABLE = "FDANODE_OFFER"


class Offer(msgspec.Struct, frozen=True):
    number: int
    toml: str
    refusal: str | None = None
    """Why the last reload failed. `toml` is then the settings from before it."""


def read_offer() -> Offer | None:
    """Return the supervisor's offer, if there is a supervisor and it has one open."""
    try:
        return msgspec.json.decode(Path(os.environ[OFFER_VARIABLE]).read_bytes(), type=Offer)
    except (KeyError, FileNotFoundError):
        return None
