"""The design service's decisions. The live node and the offline replay both run this."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..config.schema import Config
from ..limits import MAX_PROTECTED_BANDS
from ..model.pulse import Design
from ..model.scenario import Interferer, Scenario
from ..processing.values import HeardInterferer
from ..sensing.values import Occupancy, Span
from ..units import megahertz
from .hold import Hold
from .interference import differs_materially, expected_interferers
from .protection import Protection, cover, first_broken, gaps, merge_neighbours, protect, standing

_MOST_HELD = 2048
_FEEDBACK_LIFETIME_S = 5.0
_FEEDBACK_REPORTS = 2
_LONGEST_RETRY_S = 30.0


@dataclass(frozen=True, eq=False)
class Request:
    """A problem for the solver. A design that meets it honours every band known at the time."""

    number: int
    scenario: Scenario
    limits: tuple[Protection, ...]
    warm_start: Design | None
    reason: str


class Planner:
    """Decides what is on air. Its rule: no design is current that breaks a band it knows about.

    Every design is checked against each sensed, held, unobserved and standing band when it is
    offered, and against each new band when that is observed. `now` is any steady clock in seconds.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._hold: Hold[Protection] = Hold()
        self._occupancy = Occupancy(0.0, (), ())
        self._fresh_until = -math.inf
        self._blind: str | None = "waiting for the first sweep"
        self._design: Design | None = None
        self._warm_start: Design | None = None
        self._no_design = "waiting for the first design"
        self._request: Request | None = None
        self._requests = 0
        self._oldest_usable = 0
        self._solving = False
        self._wanted: str | None = "first design"
        self._unreviewed = False
        self._retry_at = math.inf
        self._failures = 0
        self._heard: tuple[HeardInterferer, ...] = ()
        self._heard_until = math.inf
        self._differing_reports = 0

    @property
    def on_air(self) -> Design | None:
        """The current design, or None while muted."""
        return None if self._blind else self._design

    @property
    def mute_reason(self) -> str:
        """Why nothing is on air."""
        return self._blind or self._no_design

    @property
    def senses(self) -> bool:
        """Whether there is a fresh sweep over the array's span."""
        return self._blind is None

    @property
    def fresh_until(self) -> float:
        """When the last sweep goes stale."""
        return self._fresh_until

    def observe(
        self, occupancy: Occupancy, now: float, interval_s: float, missed: Iterable[Span] = ()
    ) -> None:
        """Take a sweep that ended at `now`, with the next due in `interval_s`.

        `missed` are bands from recent sweeps that did not reach the planner.
        """
        array, settings = self._config.array, self._config.planner
        span = Span(*array.span_hz)
        unobserved = gaps(span, occupancy.observed)
        self._occupancy = occupancy
        occupied = [*(Span(band.low_hz, band.high_hz) for band in occupancy.bands), *missed]
        seen = protect(array, occupied, settings.depth_db, "occupied")
        if unobserved == [span]:
            # Nothing was seen free, so this sweep counts toward no release.
            seen += self._hold.held
            causes = "".join(f": {warning}" for warning in occupancy.warnings[:1])
            self._blind = f"the sensor observes none of {megahertz(*array.span_hz)}{causes}"
        else:
            seen += protect(array, unobserved, settings.depth_db, "unobserved")
            self._blind = None
        self._check(self._hold.update(seen, occupancy.time_s, settings))
        if len(self._hold.held) > _MOST_HELD:
            self._hold.replace(merge_neighbours(self._hold.held, _MOST_HELD // 2))
            self._check(self._hold.held)
        self._fresh_until = now + interval_s + max(settings.stale_s, interval_s / 2)
        self._unreviewed = True

    def lose_sensing(self, reason: str) -> None:
        """Mute until the next sweep."""
        self._blind = reason
        self._hold.restart_clock()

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
        if now > self._fresh_until and not self._blind:
            self.lose_sensing("sensing is stale: the next sweep is overdue")
        if now > self._heard_until:
            self._heard, self._heard_until = (), math.inf
            if self._interference_moved():
                self._want("the interference is no longer measured")
        if now >= self._retry_at:
            self._want("another try after the solver failed")

    def next_request(self) -> Request | None:
        """Return a new problem if one is called for. It replaces any that is being solved."""
        if self._blind:
            return None
        if self._unreviewed:
            self._review()
        if self._wanted is None:
            return None
        config = self._config
        room = max(MAX_PROTECTED_BANDS - len(config.protected_bands), 1)
        limits = [*standing(config), *cover(self._hold.held, self._margin_hz, room)]
        limits = merge_neighbours(limits, MAX_PROTECTED_BANDS)
        scenario = config.scenario.replace(
            interferers=self._interferers()[:1024],
            protected_bands=[band.as_limit() for band in limits],
        )
        self._requests += 1
        self._request = Request(
            self._requests, scenario, tuple(limits), self._warm_start, self._wanted
        )
        self._wanted, self._solving, self._retry_at = None, True, math.inf
        self._differing_reports = 0
        return self._request

    def offer(self, number: int, design: Design, *, finished: bool) -> bool:
        """Take a design made for request `number`, if it is safe and worth a change of pulse."""
        newest = number == self._requests and finished
        if newest:
            self._solving, self._failures = False, 0
        if number < self._oldest_usable or not (newest or self._design is None):
            return False
        broken = first_broken(design, self._config.array, self._known())
        if broken is not None:
            if newest:
                self._want(_describe(broken))
            return False
        self._design = self._warm_start = design
        return True

    def fail(self, number: int, reason: str, now: float, *, retry: bool) -> None:
        """Note that a request gave no design. A current design that is still safe stays on air."""
        if number != self._requests:
            return
        self._solving, self._no_design = False, reason
        if retry:
            self._retry_at = now + min(0.25 * 2 ** min(self._failures, 10), _LONGEST_RETRY_S)
            self._failures += 1

    def reconfigure(self, config: Config) -> None:
        """Take new settings. Held bands stay held, and a changed problem is muted until solved."""
        old, self._config = self._config, config
        if (old.scenario, old.planner) == (config.scenario, config.planner):
            return
        occupied = [
            Span(band.low_hz, band.high_hz) for band in self._hold.held if band.cause == "occupied"
        ]
        self._hold.replace(())
        self._design = self._warm_start = self._request = None
        self._oldest_usable = self._requests + 1
        self._no_design = "redesigning: the configuration changed"
        self._want("the configuration changed")
        blind, fresh_until = self._blind, self._fresh_until
        self.observe(self._occupancy, 0, 0, occupied)
        self._blind, self._fresh_until = blind or self._blind, fresh_until

    @property
    def _margin_hz(self) -> float:
        """Half of what the pulse can resolve: a notch that much wider costs next to nothing."""
        share = max(0.5 / self._config.waveform.samples, 0.01)
        return share * self._config.array.frequency_increment_hz

    def _known(self) -> list[Protection]:
        return [*standing(self._config), *self._hold.held]

    def _want(self, reason: str) -> None:
        self._wanted = self._wanted or reason

    def _check(self, new: Sequence[Protection]) -> None:
        """Withdraw the design if it breaks a new band, and the request if it overlooks one."""
        if self._design and (broken := first_broken(self._design, self._config.array, new)):
            self._design, self._no_design = None, f"redesigning: {_describe(broken)}"
            self._want(_describe(broken))
        elif self._request and (self._solving or self._design is None):
            for band in new:
                if not any(limit.implies(band) for limit in self._request.limits):
                    self._want(_describe(band))
                    break

    def _review(self) -> None:
        """Ask for a redesign if the last request protects spectrum that has been released."""
        self._unreviewed = False
        if self._request is None or self._wanted:
            return
        held = self._hold.held
        for limit in self._request.limits:
            if limit.cause != "standing":
                free = gaps(Span(limit.low_hz, limit.high_hz), held)
                free_hz = sum(gap.high_hz - gap.low_hz for gap in free)
                # Past the limit's own two margins, an edge must have moved far, not wavered.
                if free_hz >= min(limit.width_hz * 0.999, 6 * self._margin_hz + limit.width_hz / 4):
                    self._want(f"{megahertz(limit.low_hz, limit.high_hz)} was released")
                    return

    def _interferers(self) -> tuple[Interferer, ...]:
        return expected_interferers(self._config, self._occupancy.bands, self._heard)

    def _interference_moved(self) -> bool:
        return self._request is not None and differs_materially(
            self._config, self._request.scenario.interferers, self._interferers(), self._known()
        )


def _describe(band: Protection) -> str:
    return f"{megahertz(band.low_hz, band.high_hz)} is {band.cause}"
