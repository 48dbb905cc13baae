"""One process at a time has a radio, whoever runs it and however its device string is spelt."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...errors import InputError
from ..soapy.discovery import find_device, parse_arguments

# Unlike /tmp, it is the same folder inside a systemd unit and outside.
_LOCKS = Path("/run/lock")
_IDENTITIES = ("serial", "addr")


class RadioInUse(InputError):
    """Another process has the radio."""


@contextmanager
def claim_radio(device: str) -> Iterator[None]:
    """Hold a radio's locks, which end with this process. The device is not opened."""
    arguments = parse_arguments(device)
    with ExitStack() as stack:
        # By its string too, because a search may pass over a device that is open.
        stack.enter_context(_locked(repr(sorted(arguments.items())), device))
        names = find_device(device) | arguments
        for key in _IDENTITIES:
            if names.get(key):
                stack.enter_context(_locked(f"{key}={names[key].lower()}", device))
        yield


@contextmanager
def _locked(identity: str, device: str) -> Iterator[None]:
    folder = _LOCKS if os.access(_LOCKS, os.W_OK) else Path(tempfile.gettempdir())
    path = folder / f"fdanode-radio-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
    descriptor = _take(path, device)
    try:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, str(os.getpid()).encode())
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _take(path: Path, device: str) -> int:
    while True:
        try:
            descriptor = _open(path)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Remove that file.") from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = _describe(os.read(descriptor, 16))
            os.close(descriptor)
            raise RadioInUse(
                f"The radio {device!r} is in use by {holder}. Stop that, or name another radio."
            ) from None
        # The last holder may have removed the file between the open and the lock.
        if os.fstat(descriptor).st_nlink:
            return descriptor
        os.close(descriptor)


def _open(path: Path) -> int:
    # In a shared folder, Linux refuses O_CREAT on a file of another user's.
    try:
        return os.open(path, os.O_RDWR | os.O_NOFOLLOW)
    except FileNotFoundError:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        os.fchmod(descriptor, 0o666)
        return descriptor


def _describe(pid: bytes) -> str:
    if not pid.isdigit():
        return "another process"
    try:
        words = Path(f"/proc/{int(pid)}/cmdline").read_text(errors="replace").split("\0")
    except OSError:
        return f"process {int(pid)}"
    return f"process {int(pid)} ({' '.join(words).strip()[:200]})"
