"""The live pulse train as raw samples, in the framing of GNU Radio's ZMQ SUB Source."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import zmq

from fdanode.arrays import ComplexArray
from fdanode.config.node import is_local
from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.limits import MAX_MESSAGE_BYTES
from fdanode.model.pulse import Design
from fdanode.model.scenario import Transmitter
from fdanode.planning.guard import Outgoing
from fdanode.planning.protection import Protection
from fdanode.protocol.messages import AirReport
from fdanode.transmit.drive import live_guard, live_pulse
from fdanode.transmit.interpolation import check_rate

from ..bus.keys import require_opt_out
from ..bus.publisher import bind
from ..runtime.clearance import LEASE_TOPICS, Clearance
from ..runtime.service import Facilities, Health, Service

log = logging.getLogger(__name__)

_FRAME_S = 0.005
_QUEUE_FRAMES = 4
_MOST_SEND_BYTES = 1 << 20
_NOT_FOR_AIR = "not for an antenna"


@dataclass(frozen=True)
class Framing:
    """How pulses lie in a frame, which is (pulse intervals, samples, elements)."""

    address: str
    rate_hz: float
    shape: tuple[int, int, int]
    frame_s: float
    start_sample: int
    pulses_s: float
    """From a frame's start to the end of its last pulse, all of which the lease must cover."""


def output_framing(config: Config) -> Framing:
    """Work the framing out, or say why the settings allow none."""
    array, address = config.array, config.output.address
    if address is None:
        raise InputError('Set output.address, such as "tcp://127.0.0.1:7620".')
    require_opt_out(config.bus, "output.address", address, local=is_local(address))
    interval_s, step_hz = config.processing.pulse_interval_s, array.frequency_increment_hz
    rate_hz = config.output.sample_rate_hz or array.width_hz
    check_rate(array, rate_hz)
    period = round(interval_s * rate_hz)
    if abs(period - interval_s * rate_hz) > 1e-6:
        raise InputError(
            f"processing.pulse_interval_s = {interval_s:g} is not a whole number of samples at "
            f"output.sample_rate_hz = {rate_hz:.10g}. Make it {period / rate_hz:.12g}."
        )
    if config.output.elements == "sum" and config.transmitter != Transmitter():
        raise InputError(
            '[transmitter] describes a chain for each element, but output.elements = "sum" sends '
            'all through one. Make it "each", or remove [transmitter].'
        )
    guard = live_guard(config)
    width = array.transmitters if config.output.elements == "each" else 1
    if guard < 1 or 8 * width * period > MAX_MESSAGE_BYTES:
        raise InputError(
            f"processing.pulse_interval_s = {interval_s:g} must be longer than the pulse, "
            "and fit one message of 64 MB at output.sample_rate_hz."
        )
    pulses = max(min(round(_FRAME_S / interval_s), MAX_MESSAGE_BYTES // (32 * width * period)), 1)
    start = math.floor(guard * (rate_hz / step_hz))
    pulses_s = (pulses - 1) * interval_s + (config.waveform.samples + 2 * guard) / step_hz
    shape = (pulses, period, width)
    return Framing(address, rate_hz, shape, pulses * interval_s, start, pulses_s)


def _render(
    design_id: str, design: Design, bands: Sequence[Protection], config: Config
) -> Outgoing:
    rate_hz = output_framing(config).rate_hz
    samples = live_pulse(design, config, rate_hz, [band.as_limit() for band in bands]).samples
    if config.output.elements == "sum":
        samples = samples.sum(axis=0, keepdims=True)
    return Outgoing(design_id, samples, rate_hz, config, bands)


class OutputService(Service):
    """Sends whole pulse intervals in real time, and zeros while nothing may be transmitted.

    A slow reader loses whole frames, which keeps its pulses in step and its backlog short. What
    waits for it in ZeroMQ's queue is one shared frame, never copied, so zeroing that frame takes a
    design back from every queue at once.
    """

    def __init__(self, config: Config, facilities: Facilities) -> None:
        super().__init__(config, facilities, LEASE_TOPICS)
        self._clearance = Clearance(self, facilities, _render, "radio")
        self._gate = self._clearance.gate
        self._due = self._sent_at = -math.inf
        self._warned_of: str | None = None
        self._pulse: Outgoing | None = None
        self._frame: ComplexArray | None = None
        self.reconfigure(config)
        self._socket = facilities.stack.enter_context(zmq.Context()).socket(zmq.PUB)
        facilities.stack.callback(self._socket.close, linger=0)
        self._socket.sndhwm, self._socket.maxmsgsize = _QUEUE_FRAMES, 4096
        self._socket.copy_threshold = 0
        # What the kernel has taken cannot be recalled. It doubles this figure.
        self._socket.sndbuf = min(self._silence.nbytes, _MOST_SEND_BYTES)
        bind(facilities.stack, self._socket, self._framing.address, "an output service")

    def reconfigure(self, config: Config) -> None:
        self.config, self._framing = config, output_framing(config)
        self._withdraw()
        self._silence = np.zeros(self._framing.shape, dtype=np.complex64)
        self._clearance.reconfigure(config)

    def step(self, now: float) -> float:
        self._clearance.listen()
        pulse = self._clearance.cleared(time.monotonic() + self._framing.pulses_s)
        if pulse is not self._pulse:
            self._withdraw()
            self._pulse = pulse
        if pulse and self._gate.not_live != self._warned_of:
            self._warned_of = self._gate.not_live
            if self._warned_of:
                log.warning("%s: %s", _NOT_FOR_AIR, self._warned_of)
        if now >= self._due:
            if now - self._due > _QUEUE_FRAMES * self._framing.frame_s:
                self.counters["late_frames"] += self._due > -math.inf
                self._due = now
            self._send(pulse)
            self._due += self._framing.frame_s
        return self._due

    def health(self, now: float) -> Health:
        clearance, framing = self._clearance, self._framing
        if self._pulse is None:
            muted = self._gate.mute_reason(now + framing.pulses_s, self.config.array)
            fault = clearance.refused_reload or (None if muted else clearance.refusal)
            reason = fault or muted or "the pulse is being made"
            air = AirReport("muted", reason)
            return Health("degraded" if fault else "ok", f"sending zeros: {reason}", air=air)
        caution = f"{_NOT_FOR_AIR}: {self._gate.not_live}; " if self._gate.not_live else ""
        pace = f"{framing.rate_hz / 1e6:g} MS/s, each pulse from sample {framing.start_sample}"
        air = AirReport("transmitting", caution + pace, self._pulse.design_id)
        return Health("ok", air.reason, air=air)

    def _send(self, pulse: Outgoing | None) -> None:
        frame = self._silence
        if pulse is not None:
            if self._frame is None:
                self._frame = self._silence.copy()
                self._frame[:, : pulse.samples.shape[1]] = pulse.samples.T
            frame, self._sent_at = self._frame, time.monotonic()
        self._socket.send(frame.data, copy=False)
        self.counters["frames"] += 1

    def _withdraw(self) -> None:
        """Turn the pulses that still wait for a reader into zeros."""
        if self._frame is not None:
            # A reader that keeps up gets the frame that is under way whole: a cut pulse splatters.
            time.sleep(max(self._sent_at + _FRAME_S - time.monotonic(), 0))
            self._frame.fill(0)
            self._frame = None
