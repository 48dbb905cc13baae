"""The ways to react to the spectrum, each driven one sweep at a time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np
from scipy.signal.windows import tukey

from ..config.ladder import LadderStep
from ..config.schema import Config
from ..design.ladder import solve_with_ladder
from ..errors import InfeasibleError, PlugInError
from ..model.pulse import Design, reference_design
from ..planning.guard import first_broken
from ..planning.planner import Planner, Request
from ..planning.plugins import OwnDesigner, OwnPolicy, load_plug_ins
from ..planning.protection import gaps
from ..processing.values import HeardInterferer
from ..sensing.values import Occupancy, Span

_BACK_OFFS = (0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)


class Policy(Protocol):
    """The steps of a reaction. A replay takes them at once, and a trial lets time pass between."""

    @property
    def on_air(self) -> Design | None: ...

    @property
    def mute_reason(self) -> str: ...

    def observe(self, occupancy: Occupancy) -> None:
        """Take a sweep, which may withdraw the design."""

    def hear(self, interferers: Sequence[HeardInterferer], now: float) -> None:
        """Take what the receive array measured."""

    def pose(self) -> bool:
        """Pose a new problem, in place of any unsolved one, and return whether one was due."""

    def solve(self) -> bool:
        """Solve the problem that was posed, and return whether a new design came of it."""

    def react(self, occupancy: Occupancy) -> bool:
        """Take a sweep and every step that it calls for. Return whether a new design came of it."""
        self.observe(occupancy)
        while self.pose():
            if self.solve():
                return True
        return False


class Fixed(Policy):
    """The reference pulse, whatever the spectrum holds."""

    def __init__(self, config: Config) -> None:
        self._design = reference_design(config)

    @property
    def on_air(self) -> Design:
        return self._design

    @property
    def mute_reason(self) -> str:
        return ""

    def observe(self, occupancy: Occupancy) -> None:
        pass

    def hear(self, interferers: Sequence[HeardInterferer], now: float) -> None:
        pass

    def pose(self) -> bool:
        return False

    def solve(self) -> bool:
        return False


class Planned(Policy):
    """The design service's planner, on the clock of its sweeps."""

    def __init__(
        self, config: Config, solver: Callable[[Request], Design], own: OwnPolicy | None = None
    ) -> None:
        self._planner, self._solver, self._own = Planner(config), solver, own
        self._request: Request | None = None

    @property
    def on_air(self) -> Design | None:
        return self._planner.on_air

    @property
    def mute_reason(self) -> str:
        return self._planner.mute_reason

    def observe(self, occupancy: Occupancy) -> None:
        self._planner.observe(occupancy, occupancy.time_s, interval_s=math.inf)
        self._planner.tick(occupancy.time_s)
        if self._own:
            try:
                self._planner.advise(self._own.limits(occupancy, self._planner.owed()))
            except PlugInError as error:
                self._planner.lose_policy(str(error))

    def hear(self, interferers: Sequence[HeardInterferer], now: float) -> None:
        self._planner.hear(interferers, now)

    def pose(self) -> bool:
        request = self._planner.next_request()
        self._request = request or self._request
        return request is not None

    def solve(self) -> bool:
        planner, request = self._planner, self._request
        assert request is not None
        try:
            return planner.offer(request.number, self._solver(request), finished=True)
        except InfeasibleError as error:
            reason = f"no feasible design: {error}"
            planner.fail(request.number, reason, planner.sweep_ended, infeasible=True, retry=False)
        except PlugInError as error:
            now, retry = planner.sweep_ended, not error.hung
            planner.withdraw(str(error))
            planner.fail(request.number, str(error), now, infeasible=False, retry=retry)
        return False


def policies(config: Config) -> dict[str, Policy]:
    """Return the node's policy and its rivals, and as `custom` the lab's plug-ins if it has any."""
    (designer, own), settings = load_plug_ins(config), config.planner
    # The yardsticks stay the node as it is, whatever leave a plug-in has.
    enforce = settings.enforce or bool(designer or own)
    plain = config.replace(planner=settings.replace(designer=None, policy=None, enforce=enforce))
    joint = partial(joint_design, settings.ladder)
    found: dict[str, Policy] = {
        "fixed": Fixed(plain),
        "widest_clear": Planned(plain, widest_clear_chirp),
        "joint": Planned(plain, joint),
    }
    if designer or own:
        found["custom"] = Planned(config, partial(own_design, designer) if designer else joint, own)
    return found


def own_design(designer: OwnDesigner, request: Request) -> Design:
    return designer.solve(request.scenario, request.warm_start).design


def joint_design(ladder: Sequence[LadderStep], request: Request) -> Design:
    """Solve as the design service does."""
    return solve_with_ladder(request.scenario, ladder, warm_start=request.warm_start).design


def widest_clear_chirp(request: Request) -> Design:
    """Put all the energy in the widest clear band, backing off until every limit is met.

    Each element under that band sweeps its own part of it with a tapered chirp. The radar's own
    limits on similarity, element power and PAPR are waived, as no such pulse could meet them.
    """
    scenario, array = request.scenario, request.scenario.array
    clear = gaps(Span(*array.span_hz), request.limits)
    widest = max(clear, key=lambda gap: gap.high_hz - gap.low_hz, default=None)
    samples, channels = scenario.waveform.samples, np.arange(array.transmitters)
    time = np.arange(samples)
    taper = tukey(samples + 2, 0.4)[1:-1]
    for cells in _BACK_OFFS if widest else ():
        assert widest is not None
        low = array.position(widest.low_hz) + cells / samples - channels
        high = array.position(widest.high_hz) - cells / samples - channels
        # A chirp's skirt wraps round its channel, so it keeps off the channel's own edges too.
        inset = cells / samples / 4
        low, high = (np.clip(edge, inset, scenario.passband - inset) for edge in (low, high))
        widths = np.maximum(high - low, 0)
        if not widths.any():
            break
        phase = low[:, None] * time + widths[:, None] * time**2 / (2 * samples)
        waveforms = taper * np.exp(2j * np.pi * phase) / np.sqrt(len(channels) * np.sum(taper**2))
        design = Design(waveforms, np.sqrt(widths / widths.mean()).astype(complex))
        if first_broken(design, array, request.limits) is None:
            return design
    raise InfeasibleError("no clear band is wide enough for a chirp")
