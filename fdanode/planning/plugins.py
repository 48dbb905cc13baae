"""A lab's own designer and policy, with their answers checked for sense.

Whether an answer is safe is for the guard to say.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..config.planner import PlannerSettings
from ..config.schema import Config
from ..design.check import TOLERANCE, violations
from ..design.solution import Solution
from ..errors import InfeasibleError, InputError, PlugInError
from ..limits import MAX_PROTECTED_BANDS
from ..model.bands import radiated_energy
from ..model.mvdr import sinr_db
from ..model.pulse import Design
from ..model.scenario import ProtectedBand, Scenario
from ..sensing.values import Occupancy, Span
from ..units import spell_band
from .cover import merge_neighbours
from .foreign import Foreign
from .protection import Protection

_ENERGY_TOLERANCE = 1e-3


class OwnDesigner:
    """`designer(scenario, warm_start) -> Design`, named by `planner.designer`."""

    def __init__(self, settings: PlannerSettings) -> None:
        self._foreign = Foreign(settings, "designer")

    def solve(self, scenario: Scenario, warm_start: Design | None) -> Solution:
        """Return its design. The radar's own limits, such as similarity, are the lab's affair.

        An `InfeasibleError` says that it found none, or that its pulse breaks a protected band.
        """
        foreign, started = self._foreign, time.perf_counter()
        start = warm_start and Design(warm_start.waveforms.copy(), warm_start.weights.copy())
        design = foreign.call(
            lambda: self._checked(foreign.target(scenario, start), scenario), InfeasibleError
        )
        seconds = time.perf_counter() - started
        shares = radiated_energy(design, scenario.array, *scenario.band_edges_hz)
        for band, share in zip(scenario.protected_bands, shares, strict=True):
            if not share <= band.max_energy * (1 + TOLERANCE):
                fault = foreign.fault(
                    f"put {share:.2g} of the energy in {spell_band(band.low_hz, band.high_hz)}, "
                    f"where the limit is {band.max_energy:.2g}."
                )
                raise InfeasibleError(str(fault), limits=("protected_bands",))
        return Solution(design, scenario, sinr_db(scenario, design), seconds, seconds)

    def _checked(self, given: object, scenario: Scenario) -> Design:
        fault = self._foreign.fault
        if not isinstance(given, Design):
            raise fault(f"returned {type(given).__name__}, not a fdanode.Design")
        design = Design(np.array(given.waveforms, complex), np.array(given.weights, complex))
        shape = scenario.array.transmitters, scenario.waveform.samples
        if (design.waveforms.shape, design.weights.shape) != (shape, shape[:1]):
            raise fault(
                f"returned waveforms {design.waveforms.shape} and weights {design.weights.shape}, "
                f"not {shape} and {shape[:1]}"
            )
        with np.errstate(all="ignore"):
            energy = float(np.sum(np.abs(design.radiated) ** 2))
        if not abs(energy - 1) <= _ENERGY_TOLERANCE:
            raise fault(f"returned a pulse of energy {energy:.4g}. Scale design.radiated to 1")
        return Design(design.waveforms, design.weights / np.sqrt(energy))


class OwnPolicy:
    """`Policy(config).limits(occupancy, owed)`, named by `planner.policy`."""

    def __init__(self, config: Config) -> None:
        self._foreign, self._config = Foreign(config.planner, "policy"), config
        self._policy: Any = None

    def limits(self, occupancy: Occupancy, owed: Sequence[ProtectedBand]) -> list[ProtectedBand]:
        """Return the limits that it wants designed for. After an error it is asked again."""
        self.start()
        return self._foreign.call(lambda: self._checked(self._policy.limits(occupancy, [*owed])))

    def start(self) -> None:
        """Make the lab's object, unless that is done."""
        foreign = self._foreign
        if self._policy is None:
            self._policy = foreign.call(lambda: foreign.target(self._config), loading=True)
            foreign.locate(getattr(type(self._policy), "limits", None))

    def _checked(self, given: object) -> list[ProtectedBand]:
        fault = self._foreign.fault
        if not isinstance(given, Iterable) or isinstance(given, ProtectedBand | str | dict):
            raise fault(f"returned {type(given).__name__}, not a list of fdanode.ProtectedBand")
        rows = list(islice(given, 4 * MAX_PROTECTED_BANDS + 1))
        if len(rows) > 4 * MAX_PROTECTED_BANDS:
            raise fault(f"returned more than {4 * MAX_PROTECTED_BANDS} limits")
        for row in rows:
            if not isinstance(row, ProtectedBand):
                raise fault(f"returned {type(row).__name__} among its fdanode.ProtectedBand")
        # A copy with changes has passed no check.
        return [ProtectedBand(**vars(row)) for row in rows]

    def __getstate__(self) -> tuple[Foreign, Config, bytes]:
        """Its module must be imported before its own state can be read, so that is packed apart."""
        try:
            return self._foreign, self._config, pickle.dumps(self._policy)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            cause = f"cannot be pickled, as a study needs: {error}"
            raise self._foreign.fault(cause) from error

    def __setstate__(self, state: tuple[Foreign, Config, bytes]) -> None:
        self._foreign, self._config, packed = state
        self._policy = pickle.loads(packed)
        self._foreign.locate(getattr(type(self._policy), "limits", None))


def load_plug_ins(config: Config) -> tuple[OwnDesigner | None, OwnPolicy | None]:
    """Return those that are named. One that cannot even be imported is refused as bad input."""
    settings = config.planner
    try:
        designer = OwnDesigner(settings) if settings.designer else None
        return designer, OwnPolicy(config) if settings.policy else None
    except PlugInError as error:
        raise InputError(f"{error}.") from error


def solve_once(config: Config, solver: Callable[[Scenario], Solution]) -> Solution:
    """Design as the node would in empty spectrum, with `solver` unless a designer is set."""
    (designer, policy), scenario = load_plug_ins(config), config.scenario
    if policy:
        empty = Occupancy(0.0, (), (Span(*config.array.span_hz),))
        rows = policy.limits(empty, config.protected_bands)
        added = [row for row in dict.fromkeys(rows) if row not in config.protected_bands]
        limits = [Protection(row.low_hz, row.high_hz, row.max_energy, "policy") for row in added]
        room = max(MAX_PROTECTED_BANDS - len(config.protected_bands), 1)
        added = [limit.as_limit() for limit in merge_neighbours(limits, room)]
        scenario = scenario.replace(protected_bands=[*config.protected_bands, *added])
    if not designer:
        return solver(scenario)
    solution = designer.solve(scenario, None)
    if broken := ", ".join(violations(scenario, solution.design)):
        note = f"It does not keep the radar's own {broken}, which the bounds assume."
        return replace(solution, notes=(note,))
    return solution
