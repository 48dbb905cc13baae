"""Running the policies over sweeps, and scoring each sweep."""

from dataclasses import dataclass

from ..config.schema import Config
from ..design.quality import measure_quality
from ..model.bands import radiated_energy
from ..model.interference import InverseCovariance
from ..model.mvdr import share_to_db
from ..model.pulse import Design
from ..model.scenario import Scenario
from ..planning.interference import expected_interferers
from ..sensing.values import Occupancy
from .policies import Policy, policies

PULSE_FIGURES = {
    "range_resolution_m": "range_resolution_m",
    "peak_sidelobe_db": "peak_sidelobe_db",
    "integrated_sidelobe_db": "integrated_sidelobe_db",
    # A narrow pulse's mainlobe reaches past `design.mainlobe_cells`, and is no sidelobe.
    "range_sidelobe_db": "lobe_beside_mainlobe_db",
    "mainlobe_width_m": "mainlobe_width_m",
}
"""Each figure of a `Score` that is a pulse's own, and its name in `Quality`."""


@dataclass(frozen=True)
class Score:
    """One policy in one sweep. The figures of a pulse are None while it is muted."""

    sinr_db: float | None
    spill: float
    """The share of a pulse's energy in the occupied bands, once the policy has reacted."""
    onset_spill: float
    """The same share for the pulse that was on air during the sweep, before any reaction."""
    range_resolution_m: float | None
    peak_sidelobe_db: float | None
    integrated_sidelobe_db: float | None
    redesigned: bool
    mute_reason: str | None
    range_sidelobe_db: float | None = None
    """Outside its own mainlobe, through the MVDR filter for the sweep that it was designed in."""
    mainlobe_width_m: float | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """One sweep's bands, and what came of them."""

    occupancy: Occupancy
    scores: dict[str, Score]
    designs: dict[str, Design | None]


class Replay:
    """Every policy, one sweep at a time. Nothing is kept, and nothing depends on the time it takes.

    It can be pickled between two sweeps, and then goes on as it would have.
    """

    def __init__(self, config: Config) -> None:
        self._scenario = config.scenario
        self._scorers = {name: _Scorer(policy) for name, policy in policies(config).items()}

    def step(self, occupancy: Occupancy) -> Step:
        around = _Surroundings(self._scenario, occupancy)
        scores = {name: scorer.score(around) for name, scorer in self._scorers.items()}
        designs = {name: scorer.policy.on_air for name, scorer in self._scorers.items()}
        return Step(occupancy, scores, designs)


class _Surroundings:
    """What every policy's pulse meets in one sweep. Its covariance is the dearest part of that."""

    def __init__(self, scenario: Scenario, occupancy: Occupancy) -> None:
        self.occupancy = occupancy
        interferers = expected_interferers(scenario, occupancy.bands, ())
        self.scenario = scenario.model_copy(update={"interferers": interferers})
        self._inverse = InverseCovariance(self.scenario)
        inside = [b for b in occupancy.bands if scenario.array.overlaps(b.low_hz, b.high_hz)]
        self._edges_hz = [band.low_hz for band in inside], [band.high_hz for band in inside]

    def sinr_db(self, design: Design) -> float:
        gain = self._inverse.gains(design.radiated).sum()
        return share_to_db(self.scenario, gain / self.scenario.array.receivers)

    def spill(self, design: Design | None) -> float:
        if design is None or not self._edges_hz[0]:
            return 0.0
        return float(radiated_energy(design, self.scenario.array, *self._edges_hz).sum())


class _Scorer:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._measured: Design | None = None
        self._figures: dict[str, float] = {}

    def score(self, around: _Surroundings) -> Score:
        onset_spill = around.spill(earlier := self.policy.on_air)
        redesigned = self.policy.react(around.occupancy)
        design = self.policy.on_air
        if design is None:
            return Score(None, 0, onset_spill, None, None, None, False, self.policy.mute_reason)
        if design is not self._measured:
            quality = measure_quality(around.scenario, design)
            self._measured = design
            self._figures = {name: getattr(quality, own) for name, own in PULSE_FIGURES.items()}
        return Score(
            around.sinr_db(design),
            onset_spill if design is earlier else around.spill(design),
            onset_spill,
            redesigned=redesigned,
            mute_reason=None,
            **self._figures,
        )
