"""Reloading a whole node: every service takes the new settings, or none keeps them."""

import signal
from collections.abc import Callable, Iterable
from contextlib import ExitStack

import msgspec

from fdanode.config.load import dump_config
from fdanode.config.schema import Config
from fdanode.formats.atomic import atomic_write

from ..bus.places import node_directory
from ..bus.view import NodeView
from ..runtime.offer import Offer
from .children import Child


class Reloader:
    """Owns `running.toml`, which a service starts from. Only settings that all took go there."""

    def __init__(self, stack: ExitStack, config: Config, report: Callable[[str], None]) -> None:
        self.config, self._report = config, report
        self.config_path = node_directory(config.bus) / "running.toml"
        self.offer_path = self.config_path.with_name("offer.json")
        for path in (self.config_path, self.offer_path):
            path.unlink(missing_ok=True)
            stack.callback(path.unlink, missing_ok=True)
        self._number, self._open = 0, False
        self._trying: Config | None = None
        self._told: set[int | None] = set()
        self._commit(config)

    def offer(self, config: Config) -> None:
        """Ask the services to try new settings."""
        self._report("reloading the configuration")
        self._write(config, None)
        self._trying = config

    def refuse(self, reason: str) -> None:
        """Take every service back to the running settings, and silence the transmitters."""
        self._report(f"keeping the old settings: {reason}")
        self._write(self.config, reason)
        self._trying = None

    def tend(self, children: Iterable[Child], view: NodeView) -> None:
        """Tell each service of the open offer, and settle it once their answers are in."""
        if not self._open:
            return
        taken = True
        for child in children:
            status = view.status(child.name)
            # Only one that has shown a heartbeat can take the signal. The rest look as they start.
            answer = status.reload if status and status.pid == child.pid else None
            if answer and answer.offer != self._number and child.pid not in self._told:
                self._told.add(child.pid)
                child.send(signal.SIGHUP)
            if answer is None or answer.offer != self._number or answer.trying:
                taken = False
            elif answer.refusal and self._trying:
                self.refuse(f"the {child.name} service refused them: {answer.refusal}")
                return
        if taken and self._trying:
            self._commit(self._trying)
            self.offer_path.unlink()
            self._open, self._trying = False, None

    def _write(self, config: Config, refusal: str | None) -> None:
        with atomic_write(self.offer_path) as file:
            file.write(msgspec.json.encode(Offer(self._number + 1, dump_config(config), refusal)))
        self._number, self._open, self._told = self._number + 1, True, set()

    def _commit(self, config: Config) -> None:
        with atomic_write(self.config_path) as file:
            file.write(dump_config(config).encode())
        self.config = config
