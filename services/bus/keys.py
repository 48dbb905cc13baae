"""CURVE keys, and the rule that nothing listens beyond this machine without them."""

import logging
from pathlib import Path

import zmq
from zmq.auth import load_certificate

from fdanode.config.node import BusSettings, is_local
from fdanode.errors import InputError
from fdanode.formats.atomic import write_together

from .places import peer

log = logging.getLogger(__name__)

Socket = zmq.Socket[bytes]


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret in ZeroMQ's certificate format."""
    public_path, secret_path = (Path(f"{stem}{suffix}") for suffix in (".key", ".key_secret"))
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} exists, and a key is never replaced. Choose another name.")
    public, secret = zmq.curve_keypair()
    text = b'metadata\n    format = "1"\ncurve\n    public-key = "%s"\n' % public
    secret_text = text + b'    secret-key = "%s"\n' % secret
    write_together({secret_path: secret_text, public_path: text}, modes={secret_path: 0o600})
    return public_path, secret_path


def require_opt_out(settings: BusSettings, key: str, value: str, *, local: bool) -> None:
    """Refuse to listen beyond this machine on something that has no keys."""
    if not local and not settings.insecure:
        raise InputError(
            f"{key} = {value!r} is open to other machines, and has no authentication. "
            "Keep it on 127.0.0.1 and use a tunnel, or set bus.insecure = true."
        )


def require_keys(settings: BusSettings, service: str, address: str) -> None:
    if not (is_local(address) or settings.secret_key or settings.insecure):
        raise InputError(
            f"bus.{service} at {address} reaches beyond this machine. Make keys with "
            "`fdanode keygen` and set bus.secret_key, or set bus.insecure = true."
        )


def uses_curve(settings: BusSettings, address: str) -> bool:
    """Local sockets are guarded by their folder, so only tcp takes keys."""
    return settings.secret_key is not None and address.startswith("tcp://")


def own_pair(settings: BusSettings) -> tuple[bytes, bytes]:
    public, secret = _read(str(settings.secret_key), "bus.secret_key")
    if secret is None:
        raise InputError(
            f"bus.secret_key: {settings.secret_key} holds no secret. Name the .key_secret file."
        )
    return public, secret


def secure_client(socket: Socket, settings: BusSettings, service: str, address: str) -> None:
    """Make a subscriber accept only the publisher whose key it knows."""
    server_key = peer(settings, service).public_key
    if service != "digitiser":
        require_keys(settings, service, address)
    if server_key and not settings.secret_key:
        raise InputError(
            f"bus.{service}.public_key is set but bus.secret_key is not. "
            "Make this host a pair with `fdanode keygen`."
        )
    if uses_curve(settings, address) and (server_key or service != "digitiser"):
        public, secret = own_pair(settings)
        socket.curve_publickey, socket.curve_secretkey = public, secret
        socket.curve_serverkey = (
            _read(server_key, f"bus.{service}.public_key")[0] if server_key else public
        )


class AllowedClients:
    """This host's own key and those in the folder, which is read again for each connection."""

    def __init__(self, settings: BusSettings) -> None:
        self._own = own_pair(settings)[0]
        self._folder = Path(settings.allowed_keys) if settings.allowed_keys else None
        if self._folder and not self._folder.is_dir():
            raise InputError(
                f"bus.allowed_keys: {self._folder} is not a folder. "
                "Make it, and copy each client's .key file into it."
            )

    def callback(self, _domain: str, key: bytes) -> bool:
        """Answer pyzmq's authenticator."""
        if key == self._own:
            return True
        for path in self._folder.glob("*.key") if self._folder else ():
            try:
                if _read(str(path), "bus.allowed_keys")[0] == key:
                    return True
            except InputError as error:
                log.warning("%s", error)
        return False


def _read(path: str, key: str) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{key}: cannot read {path}: {error}. See `fdanode keygen`.") from error
    if len(public) != 40 or len(secret or public) != 40:
        raise InputError(f"{key}: {path} holds a damaged key. Make another with `fdanode keygen`.")
    return public, secret
