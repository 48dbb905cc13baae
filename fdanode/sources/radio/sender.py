"""Handing timed bursts to the device, and hearing what became of them.

The lease ends at a time t on the host's clock. The device's clock is read first, as d, and the
host's after it, as h, so the device is at d + (t − h) or later when the lease ends, however long
this process stalls between the two. Every write is dated before that, and none is made once its
time has passed. If a stall falls between that check and the write, most devices drop the write.
One that would send it late gets a pulse at a time, so one pulse is the most that can escape.
"""

import math
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray
from ..devices.tuner import DeviceFault
from ..soapy.device import Device
from ..soapy.stream import NOT_SUPPORTED, REPLUG, TIME_ERROR, TIMEOUT, UNDERFLOW
from .bursts import Permit, burst_of
from .clock import Anchor
from .detuning import Detuning
from .permits import LatePermit, Permits, PulseRun
from .schedule import CLOSING_ZEROS, BurstSchedule
from .timing import PulseTiming
from .transmitters import Transmitters

_IDLE_S = 0.005
_WRITE_TIMEOUT_S = 0.002
_MOST_REPORTS = 256
_BLOCKED_S, _BLOCKED_BURSTS = 1.0, 10
# The lease's way here, the converter's pipeline, and the two clocks running at different speeds.
_LEASE_MARGIN_S, _CLOCK_ERROR = 0.002, 500e-6
# A write's way to a device that would send it late.
_TRANSIT_S = 0.002
# Long enough that a redesign's short mute changes no gain.
_LOWER_AFTER_S = 1.0
_LATE_BY_S = 0.01


@dataclass(frozen=True)
class _ClockReading:
    """The device's clock, in ticks, and the host's just before and just after it was read."""

    anchor: Anchor
    tick: int
    before_s: float
    after_s: float

    def earliest_s(self, tick: int) -> float:
        return self.before_s + (tick - self.tick) / self.anchor.rate_hz

    def latest_s(self, tick: int) -> float:
        return self.after_s + (tick - self.tick) / self.anchor.rate_hz * (1 + _CLOCK_ERROR)

    def last_tick_before(self, time_s: float) -> int:
        left_s = (time_s - self.after_s) * (1 - _CLOCK_ERROR) - _LEASE_MARGIN_S
        return self.tick + math.floor(left_s * self.anchor.rate_hz)


class Sender:
    """Carries out a `BurstSchedule`, and powers the transmitters only while there is a lease."""

    def __init__(
        self,
        device: Device,
        transmitters: Transmitters,
        timing: PulseTiming,
        detuning: Detuning,
        permits: Permits,
        counters: Counter[str],
    ) -> None:
        self._stream, self._quirks = transmitters.stream, device.quirks
        self._padding = transmitters.padding
        self.schedule = BurstSchedule(timing, self._padding)
        self.settled = 0
        """The tick up to which the device's reports have been read."""
        self._device, self._transmitters, self._timing = device, transmitters, timing
        self._detuning, self._permits, self._counters = detuning, permits, counters
        self._pulse: ComplexArray | None = None
        self._zeros = self._burst = np.zeros((self._stream.channels, CLOSING_ZEROS), np.complex64)
        self._transit_s = self._quirks.sends_late * min(
            _TRANSIT_S, timing.queue / timing.rate_hz / 8
        )
        self._clock: _ClockReading | None = None
        self._open, self._reports, self._tried_late = False, True, False
        self._written = self._follows_at = 0
        """The tick after the last sample written, and that of the pulse after the last."""
        self._quiet_at = self._leased_at = self._fed_at = -math.inf
        self._wrote_at, self._refused = time.monotonic(), 0

    def step(self, anchor: Anchor, *, hears: bool) -> float:
        """Hand over a burst if one is due, and return the seconds until there is more to do."""
        clock = self._read_clock(anchor)
        spoilt = self._transmitters.started and self._read_reports(anchor)
        self.settled = clock.tick
        if self._restart_if_starved(clock):
            return 0
        if self.schedule.catch_up(clock.tick) or spoilt:
            self._close_burst(anchor)
        with self._permits.held() as permit:
            wait_s = self._send(clock, permit if hears else None)
        if clock.after_s > max(self._leased_at + _LOWER_AFTER_S, self._quiet_at):
            self._transmitters.lower_gain()
        self._keep_fed(clock)
        return wait_s

    def finish(self) -> None:
        """Let the queue run out on zeros, and leave the lowest gain."""
        try:
            if self._clock:
                self._close_burst(self._clock.anchor)
            time.sleep(max(self._quiet_at - time.monotonic(), 0))
        finally:
            self._transmitters.lower_gain()

    def _read_clock(self, anchor: Anchor) -> _ClockReading:
        before_s = time.monotonic()
        tick = math.floor(anchor.ticks(self._device.time_ns()))
        last, self._clock = self._clock, _ClockReading(anchor, tick, before_s, time.monotonic())
        if last and tick < last.tick - self._timing.queue:
            raise DeviceFault(
                f"The clock of the {self._device.name} ran backwards.", "Check its reference."
            )
        return self._clock

    def _send(self, clock: _ClockReading, permit: Permit | None) -> float:
        schedule, transmitters = self.schedule, self._transmitters
        if permit is None or (until := clock.last_tick_before(permit.until)) <= clock.tick:
            schedule.mute()
            self._close_burst(clock.anchor)
            return _IDLE_S
        if clock.after_s > permit.fresh_until:
            return _IDLE_S
        self._leased_at = clock.after_s
        # Either may take long, so the clocks and the permit are read again after it.
        if not transmitters.started:
            transmitters.start()
            self._fed_at = time.monotonic()
            return 0
        if transmitters.gain_db is None:
            transmitters.raise_gain()
            return 0
        if isinstance(permit, LatePermit):
            self._write_late(permit, clock, until, transmitters.gain_db)
            return _IDLE_S
        if (start := schedule.take(clock.tick, permit.design_id, until)) is not None:
            self._write_burst(permit, start, clock, transmitters.gain_db)
        elif clock.tick >= schedule.due:
            self._close_burst(clock.anchor)
            return _IDLE_S
        return min(clock.latest_s(schedule.due + 1) - time.monotonic(), _IDLE_S)

    def _write_burst(
        self, permit: Permit, start: int, clock: _ClockReading, gain_db: float
    ) -> None:
        timing, length = self._timing, self.schedule.length
        starts = range(start, start + length, timing.period)
        if self._quirks.sends_late:
            length = timing.length + CLOSING_ZEROS
        else:
            starts = starts[:1]
        if permit.pulse is not self._pulse:
            self._pulse = permit.pulse
            pulse = self._detuning.sent(permit.pulse, timing.rate_hz)
            self._burst = burst_of(pulse, timing.period, length)
        began_s, before = time.monotonic(), self._written
        try:
            for tick in starts:
                if not self._write(tick, clock):
                    break
        finally:
            if self._written != before:
                pulses = min(-(-(self._written - start) // timing.period), timing.burst_pulses)
                late_s = self._quirks.sends_late * (time.monotonic() + length / timing.rate_hz)
                self._quiet_at = max(clock.latest_s(self._written), late_s) + _LEASE_MARGIN_S
                start_s = max(clock.earliest_s(start) - _LEASE_MARGIN_S, began_s)
                run = PulseRun(permit, start_s, self._quiet_at, pulses, gain_db)
                self._permits.note(run, follows=start == self._follows_at)
                self._follows_at = start + pulses * timing.period

    def _write(self, start: int, clock: _ClockReading) -> bool:
        """Write the prepared samples from a tick on, and tell whether all were in time."""
        length, joined, done = self._burst.shape[1], self.schedule.joined, 0
        while done < length:
            tick, count = start + done, TIME_ERROR
            time_ns, deadline_s = clock.anchor.nanoseconds(tick), clock.earliest_s(tick)
            if time.monotonic() < deadline_s - self._transit_s:
                count = self._stream.write(
                    self._burst, done, time_ns, _WRITE_TIMEOUT_S, ends=not joined
                )
            if count < 0 and count not in (TIMEOUT, TIME_ERROR, UNDERFLOW):
                raise DeviceFault(f"The {self._device.name} has failed to transmit.", REPLUG)
            if count > 0:
                done += count
                self._written, self._open = start + done, joined or done < length
                self._fed_at, self._wrote_at, self._refused = clock.before_s, time.monotonic(), 0
            self._counters["partial_writes"] += done < length and count != TIME_ERROR
            # Some devices never report a late burst, so the clock is watched too.
            if count in (TIME_ERROR, UNDERFLOW) or time.monotonic() > deadline_s:
                self._give_up(tick, clock.anchor, underflow=count == UNDERFLOW, taken=count > 0)
                return False
            if count <= 0:
                time.sleep(_WRITE_TIMEOUT_S / 10)
        return True

    def _write_late(self, permit: Permit, clock: _ClockReading, until: int, gain_db: float) -> None:
        """Once the queue has run out, write one pulse whose time has passed."""
        timing = self._timing
        self.schedule.mute()
        self._close_burst(clock.anchor)
        tick = clock.tick - timing.length - round(_LATE_BY_S * timing.rate_hz)
        rested = clock.after_s > self._quiet_at + 2 * (clock.after_s - clock.earliest_s(tick))
        if self._tried_late or not rested or until < clock.tick + timing.queue:
            return
        self._tried_late, length = True, timing.length + CLOSING_ZEROS
        burst, done = burst_of(self._detuning.sent(permit.pulse, timing.rate_hz), length, length), 0
        while done < length:
            time_ns = clock.anchor.nanoseconds(tick + done)
            count = self._stream.write(burst, done, time_ns, _WRITE_TIMEOUT_S, ends=True)
            done += count if count > 0 else length
        self._quiet_at = time.monotonic() + length / timing.rate_hz + _LEASE_MARGIN_S
        self._permits.note(
            PulseRun(permit, clock.after_s, self._quiet_at, 1, gain_db), follows=False
        )

    def _give_up(self, tick: int, anchor: Anchor, *, underflow: bool, taken: bool) -> None:
        if not (taken and self._reports) or self._quirks.sends_late:
            self._counters["underflows" if underflow else "late_bursts"] += 1
        self.schedule.spoil(tick)
        self._close_burst(anchor)
        self._refused += not taken
        if self._refused >= _BLOCKED_BURSTS and time.monotonic() - self._wrote_at > _BLOCKED_S:
            raise DeviceFault(f"The {self._device.name} takes no samples to send.", REPLUG)

    def _close_burst(self, anchor: Anchor) -> None:
        """End an unfinished burst, so that the device waits for no more of it."""
        if self._open:
            self._write_zeros(self._written, anchor)

    def _write_zeros(self, tick: int, anchor: Anchor) -> None:
        self._open, done, tries = False, 0, 0
        while done < CLOSING_ZEROS and tries < _BLOCKED_BURSTS:
            time_ns = anchor.nanoseconds(tick + done)
            count = self._stream.write(self._zeros, done, time_ns, _WRITE_TIMEOUT_S, ends=True)
            done, tries = done + max(count, 0), tries + (count <= 0)
        self._written = tick + CLOSING_ZEROS
        self.schedule.closed(self._written)

    def _starved(self, clock: _ClockReading, share: float) -> bool:
        """Tell whether that share has passed of the time after which the channels may slip."""
        limit_s = self._quirks.slips_after_s or math.inf
        return self._transmitters.started and clock.after_s - self._fed_at > share * limit_s

    def _keep_fed(self, clock: _ClockReading) -> None:
        if self._starved(clock, 0.3) and not self._open:
            tick = max(clock.tick + self._timing.queue // 2, self._written + self._padding)
            self._write_zeros(tick, clock.anchor)
            self._fed_at = clock.before_s

    def _restart_if_starved(self, clock: _ClockReading) -> bool:
        """After a stall, only a new start puts the channels in step. It empties the queue."""
        if starved := self._starved(clock, 0.8):
            self._transmitters.start()
            self.schedule.report(None, clock.tick, underflow=True)
            self._open, self._fed_at = False, time.monotonic()
        return starved

    def _read_reports(self, anchor: Anchor) -> bool:
        """Mark the pulses that the device says it did not send, and tell whether there were any."""
        spoilt = False
        for _ in range(_MOST_REPORTS * self._reports):
            code, time_ns = self._stream.status()
            if code in (TIMEOUT, NOT_SUPPORTED):
                self._reports = code == TIMEOUT
                break
            if code:
                kinds = {TIME_ERROR: "late_bursts", UNDERFLOW: "underflows"}
                self._counters[kinds.get(code, "stream_errors")] += 1
                tick = None if time_ns is None else round(anchor.ticks(time_ns))
                self.schedule.report(tick, self.settled, underflow=code != TIME_ERROR)
                spoilt = True
        return spoilt
