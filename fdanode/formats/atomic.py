"""Writing files so that they are whole or absent, and leave no part behind when stopped."""

import atexit
import errno
import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import BinaryIO

from ..errors import FdanodeError, InputError

_WRONG_PLACE = (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError)


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block ends without an error."""
    with atomic_batch() as batch, batch.open(path) as file:
        yield file


def write_together(files: Mapping[Path, bytes], modes: Mapping[Path, int] | None = None) -> None:
    """Replace all of some files, or none. Put last the one that describes the others.

    Even after a kill, an old last file never stands beside a new first one.
    """
    with atomic_batch() as batch:
        for path, content in files.items():
            with batch.open(path, (modes or {}).get(path, 0o666)) as file:
                file.write(content)


def check_outputs(
    outputs: Iterable[str | Path | None],
    inputs: Iterable[str | Path | None] = (),
    cure: str = "Choose another name.",
) -> None:
    """Refuse, before the work is done, a name that cannot be written or that would cost a file."""
    taken = {_identity(Path(name)) for name in inputs if name}
    for path in (Path(name) for name in outputs if name):
        with _explained(path):
            if not (folder := path.resolve().parent).is_dir():
                raise InputError(
                    f"{path}: cannot write: its folder does not exist. Create it first."
                )
            if not os.access(folder, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            _require_regular(path)
        if _identity(path) in taken:
            raise InputError(
                f"{path}: writing it would replace an input, or another output, of this command. "
                + cure
            )
        taken.add(_identity(path))


def _require_regular(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot write: it is not a regular file. Choose another name.")


def _identity(path: Path) -> object:
    """Two names may mean one file, through a link or on a disk that ignores their case."""
    try:
        found = path.stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


class FileBatch:
    """Parts that are written beside their targets, and then all renamed or all removed."""

    def __init__(self) -> None:
        self._targets: dict[Path, Path] = {}
        self.whole = False

    @contextmanager
    def open(self, name: str | Path, mode: int = 0o666) -> Iterator[BinaryIO]:
        with _explained(path := Path(name)):
            _require_regular(path)
            target = path.resolve()
            part = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
            self._targets[part] = target
            with os.fdopen(os.open(part, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode), "w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())

    def settle(self) -> None:
        """Rename the parts if they are whole, or remove them. It may be cut short and repeated."""
        left = [pair for pair in self._targets.items() if self.whole and pair[0].exists()]
        try:
            for part, target in left:
                with _explained(target):
                    if part != left[-1][0]:
                        left[-1][1].unlink(missing_ok=True)
                    part.replace(target)
        except FdanodeError:
            self.whole = False
            raise
        finally:
            for part in () if self.whole else self._targets:
                with suppress(OSError):
                    part.unlink()


_unsettled: set[FileBatch] = set()
os.register_at_fork(after_in_child=_unsettled.clear)


@contextmanager
def atomic_batch() -> Iterator[FileBatch]:
    """Yield a batch, whose files replace theirs together if the block ends without an error."""
    # By default these signals end the process without running any `finally`.
    on_main = threading.current_thread() is threading.main_thread()
    abrupt = (signal.SIGTERM, signal.SIGHUP) if on_main else ()
    taken = [number for number in abrupt if signal.getsignal(number) == signal.SIG_DFL]
    batch = FileBatch()
    try:
        _unsettled.add(batch)
        for number in taken:
            signal.signal(number, _settle_and_die)
        yield batch
        batch.whole = True
        batch.settle()
    finally:
        batch.settle()
        _unsettled.discard(batch)
        for number in taken:
            if signal.getsignal(number) is _settle_and_die:
                signal.signal(number, signal.SIG_DFL)


@atexit.register
def _settle_all() -> None:
    for batch in list(_unsettled):
        with suppress(FdanodeError):
            batch.settle()


def _settle_and_die(number: int, _: FrameType | None) -> None:
    _settle_all()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except _WRONG_PLACE as error:
        raise InputError(
            f"{path}: cannot write: {error.strerror}. Choose a folder that exists and is writable."
        ) from error
    except OSError as error:
        raise FdanodeError(f"{path}: cannot write: {error.strerror or error}.") from error
