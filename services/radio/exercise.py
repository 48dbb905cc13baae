"""Sending the self-test's pulses, under the same guard and switch as the node's own."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

import numpy as np

from fdanode.arrays import ComplexArray
from fdanode.config.schema import Config
from fdanode.design.ladder import solve_with_ladder
from fdanode.errors import FdanodeError, InputError
from fdanode.planning.guard import Guard, Sentry
from fdanode.planning.protection import Protection, standing
from fdanode.protocol.echoes import LATE, MUTED
from fdanode.sensing.values import Band, Occupancy, Span
from fdanode.sources.radio.bursts import Permit, RadioPulse
from fdanode.sources.radio.claim import claim_radio
from fdanode.sources.radio.permits import LatePermit, Permits
from fdanode.sources.radio.session import RadioSession, WidebandBlock
from fdanode.sources.radio.timing import PulseTiming

from ..bus.switch_file import Switch

_NAME = "self-test"
# Of the first channel. The oscillator leaks at the span's centre, and no design can notch that.
_NOTCH = 0.15, 0.35
_SENDING_S, _LONGEST_S, _LEAST_PULSES = 2.0, 20.0, 16
_LATE_TRIAL_S = 0.3
_BLOCK_SAMPLES, _KEPT_SAMPLES = 2**18, 2**23
_RENEW_S, _FRESH_S = 0.01, 0.05


@dataclass(eq=False)
class Exercise:
    """What came back. Each pulse is (receivers, one whole period)."""

    radio: str
    sends_late: bool
    """The node expects this radio to send a late burst."""
    timing: PulseTiming
    sent: ComplexArray
    notch: Protection
    pulses: list[ComplexArray] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)
    counters: Counter[str] = field(default_factory=Counter)
    warnings: set[str] = field(default_factory=set)
    after_late: list[ComplexArray] = field(default_factory=list)
    """The periods around a pulse that was handed over late on purpose."""
    late_heard_whole: bool = False
    """That pulse was written, and none of those periods lost a sample."""


class _Leases(threading.Thread):
    """Stands in for the sensing and design services: a made-up sweep holds one band."""

    def __init__(self, config: Config, permits: Permits) -> None:
        super().__init__(name="self-test leases", daemon=True)
        self.kind: type[Permit] | None = None
        self.stop, self.refusal = threading.Event(), ""
        self._permits, self._switch = permits, Switch(config.bus)
        self._guard, self._sentry = Guard(config), Sentry(live_only=not config.radio.shielded)
        array = config.array
        low_hz, high_hz = (array.carrier_hz + at * array.frequency_increment_hz for at in _NOTCH)
        self._sweep = Occupancy(0, (Band(low_hz, high_hz, 30),), (Span(*array.span_hz),))
        self._guard.observe(self._sweep, time.monotonic(), _RENEW_S, "simulation")
        self.notch = self._guard.owed[0]
        bands = [*standing(config), self.notch]
        limits = tuple(band.as_limit() for band in bands)
        scenario = config.scenario.replace(protected_bands=limits)
        scenario = scenario.replace(design=config.design.replace(solver="lowrank"))
        design = solve_with_ladder(scenario, config.planner.ladder).design
        if broken := self._guard.admit(design, bands):
            raise FdanodeError(f"The guard refused the test's design: {broken}.")
        self.pulse = RadioPulse(_NAME, design, bands, config)

    def run(self) -> None:
        try:
            while not (self.stop.wait(_RENEW_S) or self.renew()):
                pass
        finally:
            self._permits.current = None
            self.stop.set()

    def renew(self) -> str:
        """Grant a permit of the present kind, or return why there can be none."""
        now, mute = time.monotonic(), self._switch.read()
        self._guard.stop = self._sentry.stop = f"the node is {mute}" if mute else None
        self._guard.observe(replace(self._sweep, time_s=now), now, _RENEW_S, "simulation")
        self._sentry.take_lease(self._guard.lease(_NAME, now), now)
        self.refusal = self._sentry.refusal(self.pulse, now) or ""
        kind, until = None if self.refusal else self.kind, self._sentry.expiry
        permit = kind(_NAME, self.pulse.samples, until, now + _FRESH_S) if kind else None
        self._permits.current = permit
        return self.refusal


def exercise_radio(config: Config) -> Exercise:
    """Send a notched pulse for two seconds, then one pulse late, and return what was heard."""
    if not (config.radio.shielded and config.radio.transmit):
        raise InputError(
            "It sends only if radio.shielded and radio.transmit are both true. Cable each "
            "transmitter to a receiver through at least 30 dB, and then set them."
        )
    timing, permits, counters = PulseTiming.of(config), Permits(), Counter[str]()
    block_pulses = max(_BLOCK_SAMPLES // timing.period, 1)
    timing = replace(timing, window_start=0, window=timing.period, block_pulses=block_pulses)
    leases = _Leases(config, permits)
    _require_leave(leases.renew())
    with ExitStack() as stack:
        stack.enter_context(claim_radio(str(config.radio.device)))
        session = stack.enter_context(closing(RadioSession(config, timing, permits, counters)))
        device = session.device
        done = Exercise(
            device.name, device.quirks.sends_late, timing, leases.pulse.samples, leases.notch
        )
        leases.start()
        stack.callback(leases.stop.set)
        blocks = (one for one in session.run(leases.stop, 0) if isinstance(one, WidebandBlock))
        leases.kind = Permit
        _collect(blocks, done, counters)
        leases.kind = LatePermit
        _collect_late(blocks, done, permits, config.radio.queue_s)
        _require_leave(leases.refusal)
    return done


def _require_leave(refusal: str) -> None:
    if refusal:
        raise InputError(f"It may not send: {refusal}. `fdanode resume` ends a mute.")


def _collect(blocks: Iterator[WidebandBlock], done: Exercise, counters: Counter[str]) -> None:
    """Keep the first pulses, and count the faults. Samples lost while it starts are none."""
    period_s, began_s = done.timing.period / done.timing.rate_hz, math.inf
    most = max(_KEPT_SAMPLES // done.timing.period, _LEAST_PULSES)
    before, until = Counter[str](), time.monotonic() + _LONGEST_S + _LEAST_PULSES * period_s
    for block in blocks:
        done.warnings.update(block.warnings)
        for row, label in enumerate(block.labels):
            if label == _NAME and len(done.pulses) < most:
                done.pulses.append(block.samples[row])
                done.times_s.append(block.time_s + row * period_s)
        if done.pulses and began_s == math.inf:
            before, began_s = Counter(lost_pulses=counters["lost_pulses"]), block.time_s
        enough = len(done.pulses) >= _LEAST_PULSES and block.time_s > began_s + _SENDING_S
        if enough or time.monotonic() > until:
            break
    done.counters = counters - before


def _collect_late(
    blocks: Iterator[WidebandBlock], done: Exercise, permits: Permits, queue_s: float
) -> None:
    """Keep every period that should be silent, from the last ordinary pulse on."""
    period_s, late_s = done.timing.period / done.timing.rate_hz, math.inf
    until, expected_s, whole = time.monotonic() + _LONGEST_S, None, True
    for block in blocks:
        runs = (run for run in permits.take_sent() if isinstance(run.permit, LatePermit))
        late_s = min([late_s, *(run.start_s for run in runs)])
        end_s = block.time_s + len(block.labels) * period_s
        if end_s > late_s - queue_s:
            silent = np.array([label == MUTED for label in block.labels])
            done.after_late += list(block.samples * silent[:, None, None])
            follows = expected_s is None or block.time_s < expected_s + period_s / 2
            whole &= follows and LATE not in block.labels
        expected_s = end_s
        if end_s > late_s + _LATE_TRIAL_S or time.monotonic() > until:
            done.late_heard_whole = whole and end_s > late_s
            return
