"""Where a node's sockets live, and who owns each."""

import fcntl
import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fdanode.config.node import BusSettings, Endpoint, Peer
from fdanode.errors import FdanodeError, InputError

CORE_SERVICES = ("sensing", "design", "processing")
SERVICES = (*CORE_SERVICES, "radio", "dashboard", "metrics", "output", "record")
SYSTEM_DIRECTORY = Path("/run/fdanode")
SYSTEM_STATE = Path("/var/lib/fdanode/state")
STATE_VARIABLE = "FDANODE_STATE_DIR"

_LONGEST_SOCKET_PATH = 107
_MOST_NODES = 100


class InUseError(FdanodeError):
    """Another process has the endpoint."""


class NoSuchAddressError(FdanodeError):
    """This host lacks an address for now. Its interface may yet come up, so a restart can help."""


def node_directory(settings: BusSettings) -> Path:
    """Return the folder of a node's local sockets."""
    if settings.directory:
        return Path(settings.directory)
    if given := os.environ.get("FDANODE_RUNTIME_DIR"):
        return Path(given) / settings.name
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(runtime) / f"fdanode-{settings.name}"
    return Path("/tmp") / f"fdanode-{os.getuid()}-{settings.name}"


def state_directory(settings: BusSettings) -> Path:
    """Return the folder for what must outlast a reboot, which sockets' folders seldom do."""
    name, folder = settings.name, settings.directory and Path(settings.directory).resolve()
    if folder == SYSTEM_DIRECTORY / name:
        return SYSTEM_STATE / name
    if folder:
        name = f"at-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:12]}"
    if given := os.environ.get(STATE_VARIABLE):
        return Path(given) / name
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(home) / "fdanode" / name


def make_state_directory(settings: BusSettings) -> None:
    """Create that folder. The system's is left to the services, which must be able to write it."""
    directory = state_directory(settings)
    try:
        if STATE_VARIABLE in os.environ:
            directory.mkdir(mode=0o770, parents=True, exist_ok=True)
        elif directory.parent != SYSTEM_STATE:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise FdanodeError(
            f"{directory}: cannot make the folder for the node's state: {error.strerror}. "
            f"Set {STATE_VARIABLE} to a writable folder."
        ) from error


def find_node(settings: BusSettings) -> BusSettings:
    """Point a client at the node that systemd runs, if its user runs none of that name."""
    system = SYSTEM_DIRECTORY / settings.name
    if settings.directory or any(node_directory(settings).glob("*.sock")):
        return settings
    if SYSTEM_DIRECTORY.exists() and not os.access(SYSTEM_DIRECTORY, os.X_OK):
        raise InputError(
            f"{SYSTEM_DIRECTORY}: permission denied. Join the group fdanode, or use sudo."
        )
    return settings.replace(directory=str(system)) if system.is_dir() else settings


def make_directory(settings: BusSettings) -> Path:
    """Create the node's folder. Whoever can write there can pose as a service."""
    directory = node_directory(settings)
    _checked(f"ipc://{directory}/processing.notify")
    shared = "FDANODE_RUNTIME_DIR" in os.environ
    try:
        directory.mkdir(mode=0o750 if shared else 0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{directory}: cannot make the folder for sockets: {error.strerror}. "
            "Set bus.directory to a writable folder."
        ) from error
    check_owner(settings)
    return directory


def check_owner(settings: BusSettings) -> None:
    """Refuse a default folder that another user has put in the node's way."""
    directory = node_directory(settings)
    if not settings.directory and directory.exists():
        found = directory.lstat()
        if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode):
            raise InputError(f"{directory} belongs to another user. Set bus.directory.")


def peer(settings: BusSettings, service: str) -> Peer:
    """Return a service's table. The services that only listen have none."""
    found = getattr(settings, service, None)
    return found if isinstance(found, Peer) else Peer()


def local_address(settings: BusSettings, name: str) -> str:
    """Return the address of a socket in the node's folder."""
    return f"ipc://{node_directory(settings) / name}.sock"


def connect_address(settings: BusSettings, service: str) -> str:
    return _checked(peer(settings, service).address or local_address(settings, service))


def is_present(settings: BusSettings, service: str) -> bool:
    """Tell whether a service has an address of its own, or a socket in the node's folder."""
    path = socket_path(local_address(settings, service))
    return bool(peer(settings, service).address or (path and path.exists()))


def bind_address(settings: BusSettings, service: str) -> str:
    table = peer(settings, service)
    if isinstance(table, Endpoint) and table.bind:
        return _checked(table.bind)
    return connect_address(settings, service)


def socket_path(address: str) -> Path | None:
    return Path(address.removeprefix("ipc://")) if address.startswith("ipc://") else None


@contextmanager
def claim(path: Path, what: str) -> Iterator[None]:
    """Own a socket path, and remove it afterwards.

    ZeroMQ lets a second bind take a path in silence, and even replaces a regular file.
    """
    lock = path.with_name(path.name + ".lock")
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o660)
        except OSError as error:
            raise InputError(f"{lock}: {error.strerror}. Choose a writable folder.") from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InUseError(
                f"{what} is already running at {path.parent}. "
                "Stop it, or give this node another bus.name."
            ) from None
        # The last owner may have removed the file between the open and the lock.
        if os.fstat(descriptor).st_nlink:
            break
        os.close(descriptor)
    try:
        if path.exists() and not path.is_socket():
            raise InputError(f"{path} exists and is not a socket. Choose another address.")
        yield
    finally:
        with suppress(OSError):
            if path.is_socket():
                path.unlink()
            lock.unlink()
        os.close(descriptor)


def take_a_place(stack: ExitStack, settings: BusSettings) -> BusSettings:
    """Claim a folder for a whole node. A node that was given no name takes the first free one."""
    if not settings.model_fields_set & {"name", "directory"}:
        for number in range(2, _MOST_NODES):
            with suppress(InUseError):
                return _claim_node(stack, settings)
            settings = settings.replace(name=f"default-{number}")
    return _claim_node(stack, settings)


def other_unnamed_nodes(settings: BusSettings) -> list[str]:
    """Return the names that other nodes took, if these settings name none and could mean any."""
    if settings.model_fields_set & {"name", "directory"}:
        return []
    names = (f"default-{number}" for number in range(2, _MOST_NODES))
    return [name for name in names if is_present(settings.replace(name=name), "design")]


def remove_if_empty(settings: BusSettings) -> None:
    """Remove a default folder once nothing is left in it."""
    if not settings.directory:
        with suppress(OSError):
            node_directory(settings).rmdir()


def _claim_node(stack: ExitStack, settings: BusSettings) -> BusSettings:
    with ExitStack() as attempt:
        directory = make_directory(settings)
        attempt.callback(remove_if_empty, settings)
        attempt.enter_context(claim(directory / "node", "a node"))
        if running := _sweep_up(directory):
            raise running[0]
        attempt.callback(_sweep_up, directory)
        stack.enter_context(attempt.pop_all())
    return settings


def _sweep_up(directory: Path) -> list[FdanodeError]:
    """Remove the sockets that killed services left, and return why any others must stay."""
    obstacles: list[FdanodeError] = []
    for name in (*SERVICES, "solver"):
        try:
            with claim(directory / f"{name}.sock", f"a {name} service"):
                pass
        except FdanodeError as error:
            obstacles.append(error)
    return obstacles


def _checked(address: str) -> str:
    path = socket_path(address)
    if path and len(os.fsencode(path)) > _LONGEST_SOCKET_PATH:
        raise InputError(
            f"{path}: a socket's path can have at most {_LONGEST_SOCKET_PATH} bytes. "
            "Set bus.directory to a shorter one."
        )
    return address
