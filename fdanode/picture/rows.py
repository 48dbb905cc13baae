"""Detections and tracks as the rows of a CSV file."""

import codecs
import csv
from typing import BinaryIO

from ..formats.spreadsheet import cell
from ..pipeline.values import Picture

_OF_TARGET = ("range_m", "velocity_mps", "bearing_deg", "sinr_db")
_ERRORS = ("range_error_m", "velocity_error_mps", "bearing_error_deg")
_OF_BLOCK = ("sent_share", "left_out_share", "sensitivity_loss_db", "origin")
COLUMNS = (
    "block",
    "time_s",
    "kind",
    "track",
    *_OF_TARGET,
    *_ERRORS,
    "coasted",
    *_OF_BLOCK,
    "warnings",
)


class PictureRows:
    """Writes a row for each detection and track, and one of the kind `none` for an empty block."""

    def __init__(self, file: BinaryIO) -> None:
        self._writer, self._blocks = csv.DictWriter(codecs.getwriter("utf-8")(file), COLUMNS), 0
        self._writer.writeheader()

    def add(self, picture: Picture) -> None:
        shared = {name: getattr(picture, name) for name in ("time_s", *_OF_BLOCK)}
        shared |= {"block": self._blocks, "warnings": _as_text("; ".join(picture.warnings))}
        rows = [{"kind": "detection", **_measured(each)} for each in picture.detections]
        rows += [
            {"kind": "track", "track": each.id, "coasted": each.coasted, **_measured(each)}
            for each in picture.tracks
        ]
        self._writer.writerows(shared | row for row in rows or [{"kind": "none"}])
        self._blocks += 1


def _measured(target: object) -> dict[str, object]:
    return {name: getattr(target, name) for name in (*_OF_TARGET, *_ERRORS)}


def _as_text(text: str) -> str:
    """A recording carries its sender's warnings, and a spreadsheet must not run them."""
    return cell("".join(letter if letter.isprintable() else " " for letter in text).strip())
