"""One account of what is on air, from the radio's own word. Every display of it asks here."""

import logging
import math
from dataclasses import dataclass
from typing import Literal

from ..config.load import parse_config
from ..config.schema import Config
from ..errors import InputError
from .echoes import DetectionReport
from .gate import Gate
from .messages import Mute, Settings, Status

log = logging.getLogger(__name__)

AirState = Literal["transmitting", "muted", "listening", "no_radio", "unknown"]

TRANSMITTERS = ("radio", "output")
# Ten heartbeats.
_FRESH_S = 1.0


@dataclass(frozen=True)
class Air:
    """What is on air, and why."""

    state: AirState
    reason: str
    design_id: str | None = None
    """The design that the radio sends or, with no radio, the one that is cleared to be sent."""
    mute: Mute | None = None
    """The operator's, if it is in force."""
    simulated: bool = False
    """The echoes are made up, which whatever shows them has to say."""

    @property
    def sending(self) -> bool:
        """Whether pulses go out: from the radio or, with none, to whatever follows the lease."""
        return self.design_id is not None

    @property
    def label(self) -> str:
        """The state as a word for people."""
        if self.state == "no_radio":
            return "NO RADIO" if self.sending else "MUTED"
        return "TRANSMIT" if self.state == "transmitting" else self.state.upper()


class AirWatch:
    """Listens to a node, live or in a recording, and gives the account."""

    def __init__(self, config: Config, *, has_radio: bool = False) -> None:
        self.config = config
        """The design service's configuration, once it has been heard."""
        self.gate = Gate()
        self._has_radio = has_radio or _names_a_radio(config)
        self._words: dict[str, tuple[Status, float]] = {}
        self._simulated: bool | None = None

    @property
    def has_radio(self) -> bool:
        return self._has_radio or "radio" in self._words or _names_a_radio(self.config)

    def note(self, body: object, born: float) -> None:
        """Take a message whose news arose at `born`."""
        self.gate.take(body, born)
        if isinstance(body, Status):
            self._words[body.service] = body, born
        elif isinstance(body, DetectionReport) and body.origin != "unknown":
            self._simulated = body.origin == "simulation"
        elif isinstance(body, Settings):
            try:
                self.config = parse_config(body.toml, "the design service's settings")
            except InputError as error:
                log.warning("%s", error)

    def air(self, now: float) -> Air:
        words = (self._fresh(service, now) for service in (*TRANSMITTERS, "design"))
        mute = next((word.mute for word in words if word and word.mute), None)
        simulated = self._simulated
        if simulated is None:
            simulated = "design" in self._words and self.config.processing.source == "simulation"
        return Air(*self._state(now), mute, simulated)

    def _state(self, now: float) -> tuple[AirState, str, str | None]:
        if self.has_radio:
            word = self._fresh("radio", now)
            if word is None or word.air is None:
                return "unknown", "no fresh word from the radio service", None
            return word.air.state, word.air.reason, word.air.design_id
        if self._fresh("design", now) is None and not now < self.gate.expiry:
            return "unknown", "no fresh word from the design service", None
        if reason := self.gate.mute_reason(now):
            return "no_radio", reason, None
        return "no_radio", "no radio is configured", self.gate.lease.design_id

    def _fresh(self, service: str, now: float) -> Status | None:
        word, born = self._words.get(service, (None, -math.inf))
        return word if now - born <= _FRESH_S else None


def _names_a_radio(config: Config) -> bool:
    source = config.processing.source
    return bool(config.radio.device or config.bus.radio.address or source == "radio")
