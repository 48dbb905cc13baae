"""Writing a file so that it is whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import FdanodeError, InputError

_WRONG_PLACE = (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError)


@contextmanager
def atomic_write(path: str | Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block ends without an error."""
    path = Path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot write: it is not a regular file. Choose another name.")
    target = path.resolve()
    partial = target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}.part")
    try:
        with os.fdopen(os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode), "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except _WRONG_PLACE as error:
        raise InputError(
            f"{path}: cannot write: {error.strerror}. Choose a folder that exists and is writable."
        ) from error
    except OSError as error:
        raise FdanodeError(f"{path}: cannot write: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()
