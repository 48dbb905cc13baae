"""When to redesign, and for what. The live node, the replay and the trial all run this.

It only makes the node better. What may be sent is for the guard to say.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from ..config.schema import Config
from ..limits import MAX_PROTECTED_BANDS
from ..model.pulse import Design
from ..model.scenario import Interferer, ProtectedBand, Scenario
from ..processing.values import HeardInterferer
from ..sensing.values import Occupancy, Span
from ..units import spell_band
from .advice import Advice
from .cover import cover, merge_neighbours
from .footprint import Footprint
from .guard import Guard, Origin, first_unsafe
from .interference import differs_materially, expected_interferers
from .protection import Held, Protection, gaps, overlooked, standing
from .recurrence import Recurrence

_REQUESTS_KEPT = 16
_FEEDBACK_LIFETIME_S = 5.0
_FEEDBACK_REPORTS = 2
_LONGEST_RETRY_S = 30.0
# For each change within so many holds after the first, this share of the span can wait for the next
# redesign, up to so many changes.
_RESTLESS_HOLDS, _SMALL_RELEASE, _MOST_CHANGES = 20, 0.03, 5
# While the held bands stay as they are, releases are looked for this often, in holds.
_REVIEW_HOLDS = 1 / 32


class _Demand(IntEnum):
    """How much a request asks for. Each that has no design is followed by the next lower."""

    OWED = 0
    MARGINS = 1
    PRECAUTIONS = 2


@dataclass(frozen=True, eq=False)
class Request:
    """A problem for the solver. A design that meets it honours every band known at the time."""

    number: int
    scenario: Scenario
    limits: tuple[Protection, ...]
    warm_start: Design | None
    reason: str
    sweep_ended: float
    """When the newest sweep behind it ended."""


class Planner:
    """Poses problems for a solver, and hands its answers to the guard.

    `now` is any steady clock in seconds. The properties tell of the latest that it was given.
    """

    def __init__(self, config: Config) -> None:
        self.guard = Guard(config)
        self._config = config
        self._now = -math.inf
        self._recurrence = Recurrence(config.array)
        self._advice = Advice() if config.planner.policy else None
        self.made_for: Request | None = None
        """The request that the last accepted design answered."""
        self._shown: tuple[int, list[ProtectedBand]] | None = None
        """The hold's changes, and what a lab's policy is given until the next."""
        self._footprint: Footprint | None = None
        self._warm_start: Design | None = None
        self._no_design = "waiting for the first design"
        self._requests: dict[int, Request] = {}
        self._number = 0
        self._demand = _Demand.PRECAUTIONS
        self._posed: set[Protection] = set()
        self._posed_own: set[Protection] = set()
        self._solving = self._infeasible = False
        self._wanted: str | None = "first design"
        self._reviewed: tuple[int, float] | None = None
        """The hold's changes and the recurrence's time at the last review."""
        self._changed_at: deque[float] = deque(maxlen=_MOST_CHANGES)
        self._retry_at = math.inf
        self._failures = 0
        self._heard: tuple[HeardInterferer, ...] = ()
        self._heard_until = math.inf
        self._differing_reports = 0

    @property
    def on_air(self) -> Design | None:
        """The current design, or None while muted."""
        return self.guard.cleared(self._now)

    @property
    def mute_reason(self) -> str:
        """Why nothing is on air."""
        return self.guard.stop or self.guard.blindness(self._now) or self._no_design

    @property
    def senses(self) -> bool:
        """Whether there is a fresh sweep over the array's span."""
        return self.guard.blindness(self._now) is None

    @property
    def sweep_ended(self) -> float:
        """When the last sweep ended."""
        return self.guard.sweep_ended

    def glance(self, occupancy: Occupancy) -> bool:
        """Withdraw a design that a sweep plainly breaks, so a mute need not await `observe`."""
        if self.guard.design is None or self._footprint is None or not self._config.planner.enforce:
            return False
        for band in self.guard.limits(Held(one.low_hz, one.high_hz) for one in occupancy.bands):
            if self._footprint.plainly_breaks(band):
                self.guard.design = None
                self._replace(band)
                return True
        return False

    def observe(
        self,
        occupancy: Occupancy,
        now: float,
        interval_s: float,
        missed: Sequence[Held] = (),
        origin: Origin = "unknown",
    ) -> None:
        """Take a sweep that ended at `now`, with the next due in `interval_s`.

        `missed` are bands from earlier sweeps that may not have reached the planner.
        """
        guard, design, settings = self.guard, self.guard.design, self._config.planner
        self._now = max(self._now, now)
        if new := guard.observe(occupancy, now, interval_s, origin, missed):
            if design and not (guard.design and (settings.enforce or self._advice)):
                self._heed(design, new)
            if self._advice:
                self._advice.current = False
            else:
                self._amend(new)
        self._recurrence.note(occupancy.bands, guard.hold.elapsed_s, settings)

    def owed(self) -> list[ProtectedBand]:
        """Return the limits that a lab's policy is given: the standing ones, and the sensed."""
        assert self._advice is not None
        if self._shown is None or self._shown[0] != self.guard.hold.changes:
            owed = standing(self._config) + cover(self.guard.owed, 0, MAX_PROTECTED_BANDS)
            self._shown = self.guard.hold.changes, self._advice.show(owed)
        return self._shown[1]

    def advise(self, limits: Sequence[ProtectedBand]) -> None:
        """Take the limits that a lab's policy wants. A design that breaks one is withdrawn."""
        assert self._advice is not None
        before, design = self._advice.limits, self.guard.design
        new = self._advice.take(limits)
        if self._advice.limits == before:
            return
        if design and self._heed(design, new):
            self.guard.design = None
        self._amend(new)
        if self._infeasible or set(self._advice.own) != self._posed_own:
            self._want("the policy changed its limits")
        self._reviewed = None

    def lose_policy(self, reason: str) -> None:
        """Mute until a lab's policy answers again."""
        assert self._advice is not None
        self._advice.limits, self._advice.current = None, False
        self.withdraw(reason)
        self._want("the policy answered")

    def withdraw(self, reason: str) -> None:
        """Mute until the next design, though the present one is safe."""
        self.guard.design, self._no_design = None, reason

    def lose_sensing(self, reason: str) -> None:
        """Mute until the next sweep."""
        self.guard.lose_sensing(reason)

    def hear(self, interferers: Sequence[HeardInterferer], now: float) -> None:
        """Take what the receive array measured. A lasting, material change asks for a redesign."""
        if not self._config.planner.feedback:
            return
        self._heard, self._heard_until = tuple(interferers), now + _FEEDBACK_LIFETIME_S
        self._differing_reports = self._differing_reports + 1 if self._interference_moved() else 0
        if self._differing_reports >= _FEEDBACK_REPORTS:
            self._want("the measured interference changed")

    def tick(self, now: float) -> None:
        """Let time pass."""
        self._now = max(self._now, now)
        if now > self._heard_until:
            self._heard, self._heard_until = (), math.inf
            if self._interference_moved():
                self._want("the interference is no longer measured")
        if now >= self._retry_at:
            self._want("another try after the last one failed")

    def next_request(self) -> Request | None:
        """Return a new problem if one is called for. It replaces any that is being solved."""
        if not self.senses or (self._advice and not self._advice.current):
            return None
        if self.guard.design and not self._footprint:
            self._footprint = Footprint(self.guard.design, self._config.array)
        self._review()
        if self._wanted is None:
            return None
        limits = self._limits(self._demand)
        scenario = self._config.scenario.replace(
            interferers=self._interferers()[:1024],
            protected_bands=[band.as_limit() for band in limits],
        )
        self._number += 1
        self._requests.pop(self._number - _REQUESTS_KEPT, None)
        self._requests[self._number] = Request(
            self._number, scenario, limits, self._warm_start, self._wanted, self.sweep_ended
        )
        self._posed = set(self.guard.owed)
        self._posed_own = set(self._advice.own if self._advice else ())
        self._wanted, self._solving, self._infeasible, self._retry_at = None, True, False, math.inf
        self._differing_reports = 0
        return self._request

    def offer(self, number: int, design: Design, *, finished: bool) -> bool:
        """Take a design made for request `number`, if it is safe and worth a change of pulse."""
        request, newest = self._requests.get(number), number == self._number and finished
        if request is None or not (newest or self.guard.design is None):
            return False
        if newest:
            self._solving = False
        if self._advice and (
            (advised := self._advice.limits) is None
            or first_unsafe(design, self._config, request.limits, advised)
        ):
            # The policy has spoken since the problem was posed, and a new one is wanted already.
            return False
        refusal = self.guard.admit(design, request.limits)
        if refusal is None:
            self._warm_start, self.made_for, self._footprint = self.guard.design, request, None
            self._failures = 0 if newest else self._failures
        elif newest:
            self._refused(refusal)
        return refusal is None

    def fail(self, number: int, reason: str, now: float, *, infeasible: bool, retry: bool) -> None:
        """Note that a request gave no design. A current design that is still safe stays on air.

        `infeasible` is false if the solver broke. `retry` says that the same problem may yet be
        solved, because nothing proved that it cannot be.
        """
        request = self._request
        if request is None or number != request.number:
            return
        self._solving = False
        while infeasible and self._demand > _Demand.OWED:
            self._demand = _Demand(self._demand - 1)
            if self._limits(self._demand) != request.limits:
                self._want(request.reason)
                return
        self._no_design, self._infeasible, self._reviewed = reason, infeasible, None
        if retry:
            self._back_off(now)

    def reconfigure(self, config: Config) -> None:
        """Take new settings. Held bands stay held, and a changed problem is muted until solved."""
        old, self._config, self._shown = self._config, config, None
        if not self.guard.reconfigure(config):
            return
        if old.array != config.array:
            self._recurrence = Recurrence(config.array)
            self._changed_at.clear()
        self._warm_start, self._advice = None, Advice() if config.planner.policy else None
        self._requests.clear()
        self._demand, self._failures = _Demand.PRECAUTIONS, 0
        self._no_design = "redesigning: the configuration changed"
        self._want("the configuration changed")

    @property
    def _request(self) -> Request | None:
        """The newest request, unless the settings have changed since."""
        return self._requests.get(self._number)

    @property
    def _span(self) -> Span:
        return Span(*self._config.array.span_hz)

    @property
    def _margin_hz(self) -> float:
        """Half of what the pulse can resolve: a notch that much wider costs next to nothing."""
        share = max(0.5 / self._config.waveform.samples, 0.01)
        return share * self._config.array.frequency_increment_hz

    def _spared(self, demand: _Demand) -> list[Protection]:
        """Return the bands that are owed their limits, and any that are expected back."""
        if self._advice:
            return self._advice.sensed
        owed = self.guard.owed
        if demand < _Demand.PRECAUTIONS:
            return owed
        return owed + self.guard.limits(self._recurrence.expected(standing(self._config) + owed))

    def _limits(self, demand: _Demand) -> tuple[Protection, ...]:
        room = max(MAX_PROTECTED_BANDS - len(self._config.protected_bands), 1)
        margin_hz = self._margin_hz if demand > _Demand.OWED else 0
        limits = [*standing(self._config), *cover(self._spared(demand), margin_hz, room)]
        limits += self._advice.own if self._advice else []
        return tuple(merge_neighbours(limits, MAX_PROTECTED_BANDS))

    def _want(self, reason: str) -> None:
        self._wanted = self._wanted or reason

    def _heed(self, design: Design, new: Sequence[Protection]) -> bool:
        """Ask for a redesign if a new band is not kept, and tell whether that is so."""
        assert self.made_for is not None
        if broken := first_unsafe(design, self._config, self.made_for.limits, new):
            self._replace(broken)
        return broken is not None

    def _amend(self, new: Sequence[Protection]) -> None:
        """Pose the problem again if the one that is being solved overlooks a new band."""
        request = self._request if self._solving else None
        if request and (unposed := overlooked(request.limits, new)):
            self._want(_describe(unposed[0]))

    def _replace(self, broken: Protection) -> None:
        self._no_design = f"redesigning: {_describe(broken)}"
        self._changed_at.append(self._recurrence.holds)
        self._want(_describe(broken))

    def _refused(self, refusal: Protection | str) -> None:
        """Ask again: at once for a band that came meanwhile, and later if the answer was bad."""
        if isinstance(refusal, Protection):
            if refusal.cause != "standing" and refusal not in self._posed:
                self._want(_describe(refusal))
                return
            policy = self._config.planner.policy
            refusal = _describe(refusal) + f", and the policy {policy} left it out" * bool(policy)
        self._no_design = f"the guard refused the design: {refusal}"
        self._infeasible, self._reviewed = True, None
        self._back_off(self._now)

    def _back_off(self, now: float) -> None:
        self._retry_at = now + min(0.25 * 2 ** min(self._failures, 10), _LONGEST_RETRY_S)
        self._failures += 1

    def _review(self) -> None:
        """Ask for a redesign if the last request protects spectrum that has been released."""
        changes, holds, last = self.guard.hold.changes, self._recurrence.holds, self._reviewed
        if last and last[0] == changes and holds - last[1] < _REVIEW_HOLDS:
            return
        self._reviewed = changes, holds
        if self._request is None or self._wanted:
            return
        spared = self._spared(self._demand)
        free, released = gaps(Span(0, math.inf), spared), {}
        for limit in self._request.limits:
            if limit.cause not in ("standing", "policy"):
                free_hz = sum(
                    min(gap.high_hz, limit.high_hz) - max(gap.low_hz, limit.low_hz)
                    for gap in free
                    if gap.low_hz < limit.high_hz and limit.low_hz < gap.high_hz
                )
                # Past the limit's own two margins, an edge must have moved far, not wavered.
                if free_hz >= min(limit.width_hz * 0.999, 6 * self._margin_hz + limit.width_hz / 4):
                    released[limit] = free_hz
        share = sum(released.values()) / (self._span.high_hz - self._span.low_hz)
        recent = sum(holds - at < _RESTLESS_HOLDS for at in self._changed_at)
        if released and share >= _SMALL_RELEASE * (recent - 1):
            limit = max(released, key=released.__getitem__)
            self._changed_at.append(self._recurrence.holds)
            self._demand = _Demand(min(self._demand + 1, _Demand.PRECAUTIONS))
            self._want(f"{spell_band(limit.low_hz, limit.high_hz)} was released")
        # With no design, even the smallest release may be the one that makes room.
        elif self._infeasible and not self._advice and not self._posed <= set(spared):
            self._want("a part of a band was released")

    def _interferers(self) -> tuple[Interferer, ...]:
        bands = self.guard.occupancy.bands
        return expected_interferers(
            self._config, self._advice.heeded(bands) if self._advice else bands, self._heard
        )

    def _interference_moved(self) -> bool:
        known = [*standing(self._config), *self.guard.owed]
        return self._request is not None and differs_materially(
            self._config, self._request.scenario.interferers, self._interferers(), known
        )


def _describe(band: Protection) -> str:
    cause = "limited by the policy" if band.cause == "policy" else band.cause
    return f"{spell_band(band.low_hz, band.high_hz)} is {cause}"
