"""The radio's leave to send, from what the guard has cleared."""

import math
import time
from dataclasses import dataclass

from fdanode.config.schema import Config
from fdanode.sources.radio.bursts import Permit, RadioPulse

from ..runtime.clearance import Clearance
from ..runtime.service import Facilities, Service

SHIELD_CURE = "Sense with a receiver, or set radio.shielded = true if the radio is cabled."
NO_FLOOR = (
    "The sensor has no measured floor, so an emitter that fills its span from the start would "
    "pass for noise."
)

_DEAF_S = 0.05
# After a stall, ZeroMQ's own thread needs a moment to bring in what has waited.
_WARY_S = 0.01


def lacks_a_floor(config: Config, reported: str | None = None) -> bool:
    """Tell whether the radio may reach the air on a sensor that only estimates its noise."""
    detector = config.sensing.detector
    known = detector.floor_path is not None or detector.floor_db is not None
    estimated = reported == "estimated" if reported else not known
    return config.radio.transmit and not config.radio.shielded and estimated


@dataclass(frozen=True, eq=False)
class ClearedPermit(Permit):
    """A permit that carries what the emission log says of its samples."""

    cleared: RadioPulse


class RadioClearance(Clearance):
    """Gives permits that the sending thread can keep to by the device's own clock."""

    def __init__(self, service: Service, facilities: Facilities) -> None:
        super().__init__(service, facilities, RadioPulse, "output")
        self._read_at = self._wary_until = -math.inf
        self._last: RadioPulse | None = None

    def reconfigure(self, config: Config) -> None:
        super().reconfigure(config)
        self.gate.live_only = not config.radio.shielded

    def permit(self) -> ClearedPermit | None:
        """Read the bus, and return what may be sent."""
        self.listen()
        now = time.monotonic()
        if now - self._read_at > _DEAF_S:
            self._wary_until = now + _WARY_S
        self._read_at = now
        pulse = self.cleared(now) if self._config.radio.transmit else None
        if not isinstance(pulse, RadioPulse):
            return None
        self._counters["lowered_designs"] += pulse is not self._last and pulse.lowered_db > 0
        self._last = pulse
        fresh_until = -math.inf if now < self._wary_until else now + _DEAF_S
        return ClearedPermit(pulse.design_id, pulse.samples, self.gate.expiry, fresh_until, pulse)

    def describe(self, now: float) -> tuple[str, bool]:
        """Say what the transmitter does, and whether that is as the user means it."""
        gate, pulse = self.gate, self._last
        if refused := self.refused_reload:
            return refused, False
        if not self._config.radio.transmit:
            return "listening only: radio.transmit is false", True
        if reason := gate.mute_reason(now, self._config.array):
            if reason == gate.not_live:
                return f"refusing to send: {reason}. {SHIELD_CURE}", False
            return reason if reason == gate.stop else f"muted: {reason}", True
        if self.refusal:
            return f"refusing to send {self._design_id}: {self.refusal}", False
        if pulse is None or pulse is not self._outgoing:
            return "muted: preparing a new design", True
        lowered = f", {pulse.lowered_db:.1f} dB low to fit full scale" if pulse.lowered_db else ""
        return f"sending {pulse.design_id}{lowered}", True
