"""What the runner needs of a service, and what it gives one."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.protocol.messages import AirReport, HealthState, Mute

from ..bus.keys import Socket
from ..bus.publisher import Publisher
from ..bus.subscriber import Subscriber
from .signals import Waker

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Health:
    """How a service is doing. While it is `stuck` the watchdog is not fed."""

    state: HealthState
    detail: str
    stuck: bool = False
    air: AirReport | None = None


@dataclass(frozen=True)
class Facilities:
    """What the runner sets up for a service. Whatever is put on `stack` is closed at its end."""

    stack: ExitStack
    publisher: Publisher
    counters: Counter[str]
    waker: Waker


class Service(ABC):
    """One step of work at a time, none of which blocks."""

    def __init__(
        self, config: Config, facilities: Facilities, topics: Mapping[str, Sequence[str]]
    ) -> None:
        self.config = config
        self.fallback: Config | None = None
        """The settings from before a reload, until the new ones have been seen to work."""
        self.mute: Mute | None = None
        """The operator's, which the runner looks up before each step."""
        self.refusal: str | None = None
        """Why the last reload was refused, until one is taken."""
        self.publisher = facilities.publisher
        self.counters = facilities.counters
        self.subscriber = Subscriber(facilities.stack, config.bus, topics, facilities.counters)

    def sources(self) -> list[Socket | int]:
        """Return what should wake the loop."""
        return [*self.subscriber.sockets]

    @abstractmethod
    def step(self, now: float) -> float:
        """Do what is due, and return the time of the next step if nothing comes sooner."""

    @abstractmethod
    def health(self, now: float) -> Health:
        """Say how it is going. The service is ready once this is no longer `starting`."""

    def reconfigure(self, config: Config) -> None:
        """Take new settings, or raise `InputError` and keep the old."""
        self.config = config

    def fall_back(self, error: InputError) -> Config:
        """Return the settings to go back to, now that new ones have failed. With none, raise."""
        config, self.fallback = self.fallback, None
        if config is None:
            raise error
        log.error("back to the old settings: %s", error)
        self.counters["failed_reloads"] += 1
        self.refusal = str(error)
        return config
