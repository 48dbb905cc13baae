"""The radio service: designs in, pulses on air, blocks out."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import replace

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.protocol.echoes import Snapshots
from fdanode.protocol.messages import AirReport, HealthState
from fdanode.sources.radio.permits import Permits
from fdanode.sources.radio.session import COUNTERS, Lost, Opened, watch_radio
from fdanode.sources.radio.timing import PulseTiming
from fdanode.sources.soapy.library import load_library

from ..runtime.clearance import LEASE_TOPICS
from ..runtime.pump import Pump
from ..runtime.service import Facilities, Health, Service
from .calibration import calibrated_at, suspicion
from .clearance import NO_FLOOR, RadioClearance, lacks_a_floor
from .emissions import EmissionLog

log = logging.getLogger(__name__)

_STEP_S = 0.01
_COMPLAINT_S = 2.0
# A USRP's first opening loads its FPGA.
_LONGEST_OPENING_S = 180.0
_FAULTS = ("late_pulses", "lost_pulses", "late_bursts", "underflows", "overflows", "gaps")


class RadioService(Service):
    """Reads the bus in its loop, while threads drive the device."""

    def __init__(self, config: Config, facilities: Facilities) -> None:
        super().__init__(config, facilities, LEASE_TOPICS)
        self.counters.update(dict.fromkeys(COUNTERS, 0))
        self._waker = facilities.waker
        self._clearance = RadioClearance(self, facilities)
        self._permits, self._emissions = Permits(), EmissionLog(self.publisher.publish)
        self._simulated = False
        self._one_device = threading.Lock()
        self._faults = dict.fromkeys(_FAULTS, 0)
        self._complaint, self._complained_at = "", -math.inf
        self._calibrated_at = calibrated_at(config)
        self._ready = False
        self._open(config)
        facilities.stack.callback(self._close)

    def step(self, now: float) -> float:
        permit = self._clearance.permit()
        # Nothing goes out on a device that the status and the emission log cannot yet name.
        self._permits.current = permit if self._opened else None
        if event := self._peek():
            self._take(event, now)
            self._pump.advance()
        self._log_emissions()
        self._emissions.tick(now)
        return now + _STEP_S

    def health(self, now: float) -> Health:
        if self._lost:
            reason = f"the radio is lost: {self._lost.reason}"
            return Health("degraded", reason, self._lost.hung, self._air(now, reason))
        if self._opened is None:
            stuck, reason = now - self._began > _LONGEST_OPENING_S, "opening the radio"
            state: HealthState = "degraded" if self._ready else "starting"
            return Health(state, reason, stuck, self._air(now, reason))
        self._notice_faults(now)
        doing, sound = self._clearance.describe(now)
        rate_hz = self.config.radio.rate_hz(self.config.array)
        remarks = [f"{self._opened.name} at {rate_hz / 1e6:g} MS/s, {doing}"]
        if doubt := self._doubt():
            remarks.append(doubt)
            sound &= self.config.processing.calibration_path is None
        if lacks_a_floor(self.config, self._clearance.floor):
            remarks.append(f"{NO_FLOOR} `fdanode doctor` gives the cure.")
            sound = False
        if now - self._complained_at < _COMPLAINT_S:
            remarks.append(self._complaint)
            sound = False
        return Health("ok" if sound else "degraded", "; ".join(remarks), air=self._air(now, doing))

    def reconfigure(self, config: Config) -> None:
        """Leave the device tuned unless its own settings change, so that a calibration holds."""
        self._permits.current = None
        retune = _tuning(config) != _tuning(self.config)
        self._clearance.reconfigure(config)
        self._calibrated_at = calibrated_at(config)
        if retune:
            self.fallback = self.fallback or self.config
            self._close()
            self._open(config)
        self.config = config

    def _air(self, now: float, doing: str) -> AirReport:
        """Tell of the air by what the device was handed, and not by what it was meant to send."""
        permit, last = self._permits.current, self._emissions.last
        busy = now < self._permits.quiet_at() + self.config.processing.pulse_interval_s
        if self._lost and self._lost.hung:
            return AirReport("unknown", doing)
        if busy and (sent := last or permit):
            return AirReport("transmitting", doing, sent.design_id)
        if busy:
            return AirReport("unknown", doing)
        if not self.config.radio.transmit:
            return AirReport("listening", "radio.transmit is false")
        waiting = "the device has not taken a pulse yet" if permit and self._opened else doing
        return AirReport("muted", waiting.removeprefix("muted: "))

    def _log_emissions(self) -> None:
        for run in self._permits.take_sent():
            self._emissions.add(run, self.config, simulated=self._simulated)

    def _open(self, config: Config) -> None:
        _tuning(config)
        load_library()
        self.config, self._began = config, time.monotonic()
        self._opened: Opened | None = None
        self._lost: Lost | None = None

        def events(stop: threading.Event) -> Iterator[Opened | Snapshots | Lost]:
            # SoapySDR would hand out the old handle again, if that were still being closed.
            with self._one_device:
                yield from watch_radio(config, self._permits, self.counters, stop)

        self._pump = Pump(events, self._waker, "radio")

    def _close(self) -> None:
        self._permits.current = None
        self._pump.close()
        self._log_emissions()
        self._emissions.end()

    def _peek(self) -> Opened | Snapshots | Lost | None:
        try:
            return self._pump.peek()
        except InputError as error:
            old = self.fall_back(error)
            self._permits.current = None
            self._clearance.reconfigure(old)
            self._open(old)
            return None

    def _take(self, event: Opened | Snapshots | Lost, now: float) -> None:
        self._ready = True
        if isinstance(event, Lost):
            if event != self._lost:
                log.warning("the radio is lost: %s", event.reason)
            self._lost = event
        elif isinstance(event, Opened):
            self.counters["tunings"] += 1
            self._opened, self._lost, self.fallback = event, None, None
            self._simulated = event.simulated
            log.info("opened the %s", event.name)
            if doubt := self._doubt():
                log.warning("%s", doubt)
        else:
            if event.warnings:
                self._complaint, self._complained_at = " ".join(event.warnings), now
            if self.config.processing.calibration_path and (doubt := self._doubt()):
                event = replace(event, warnings=(*event.warnings, doubt))
            if self.publisher.wanted(Snapshots):
                self.publisher.publish(event)
            self.counters["blocks"] += 1

    def _doubt(self) -> str | None:
        assert self._opened is not None
        retuned = self.counters["tunings"] > 1
        return suspicion(self._calibrated_at, self._opened.unix_time_s, retuned=retuned)

    def _notice_faults(self, now: float) -> None:
        before, self._faults = self._faults, {name: self.counters[name] for name in _FAULTS}
        if before != self._faults:
            counts = (f"{n} {name.replace('_', ' ')}" for name, n in self._faults.items() if n)
            self._complaint, self._complained_at = f"so far {', '.join(counts)}", now


def _tuning(config: Config) -> object:
    """Return the settings that an open device depends on, or say why they cannot work."""
    if config.radio.device is None:
        raise InputError(
            'Set radio.device, such as "driver=uhd". `fdanode init --use radio` writes an example.'
        )
    array, live = config.array, {"shielded", "level_db", "converter_bits", "sample_rate_hz"}
    sizes = array.transmitters, array.receivers, array.frequency_increment_hz
    return config.radio.model_dump(exclude=live), sizes, PulseTiming.of(config)
