"""The one check of a stored file's format version."""

from ..errors import InputError


def check_version(place: object, what: str, found: object, readable: int, cure: str) -> None:
    """Refuse any version but `readable`. `cure` says how to get a new file: "calibrate again"."""
    if isinstance(found, bool) or not isinstance(found, int | float):
        kind = "the text " if isinstance(found, str) else ""
        stated = "missing" if found is None else f"{kind}{found!r:.40}"
        raise InputError(
            f"{place}: the {what}'s format version is {stated}, but it must be a number, without "
            f"quotes. Write {readable} if the file was edited by hand, or {cure}."
        )
    if found != readable:
        raise InputError(
            f"{place}: {what} format version {found!r:.40}, but this fdanode reads version "
            f"{readable}. {'Upgrade fdanode' if found > readable else 'Correct it'}, or {cure}."
        )
