"""Running the policies over sweeps, and scoring each sweep."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..config.schema import Config
from ..design.quality import measure_quality
from ..model.bands import radiated_energy
from ..model.mvdr import sinr_db
from ..model.pulse import Design
from ..planning.interference import expected_interferers
from ..sensing.detector import Detector
from ..sensing.values import Occupancy, Sweep
from .policies import Policy, policies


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


@dataclass(frozen=True, eq=False)
class Step:
    """One sweep, and what came of it."""

    sweep: Sweep
    occupancy: Occupancy
    scores: dict[str, Score]
    designs: dict[str, Design | None]


def replay(config: Config, sweeps: Iterable[Sweep]) -> Iterator[Step]:
    """Yield a step for each sweep. Nothing is kept, and nothing depends on the time it takes."""
    detector = Detector(config.sensing.detector)
    scorers = {name: _Scorer(config, policy) for name, policy in policies(config).items()}
    for sweep in sweeps:
        occupancy = detector.detect(sweep)
        scores = {name: scorer.score(occupancy) for name, scorer in scorers.items()}
        designs = {name: scorer.policy.on_air for name, scorer in scorers.items()}
        yield Step(sweep, occupancy, scores, designs)


class _Scorer:
    def __init__(self, config: Config, policy: Policy) -> None:
        self.policy = policy
        self._scenario = config.scenario
        self._measured: Design | None = None
        self._lobes: tuple[float, float, float] = (0, 0, 0)

    def score(self, occupancy: Occupancy) -> Score:
        onset_spill = self._spill(self.policy.on_air, occupancy)
        redesigned = self.policy.react(occupancy)
        design = self.policy.on_air
        if design is None:
            return Score(None, 0, onset_spill, None, None, None, False, self.policy.mute_reason)
        if design is not self._measured:
            quality = measure_quality(self._scenario, design)
            self._measured = design
            self._lobes = (
                quality.range_resolution_m,
                quality.peak_sidelobe_db,
                quality.integrated_sidelobe_db,
            )
        interferers = expected_interferers(self._scenario, occupancy.bands, ())
        sinr = sinr_db(self._scenario.model_copy(update={"interferers": interferers}), design)
        spill = self._spill(design, occupancy)
        return Score(sinr, spill, onset_spill, *self._lobes, redesigned, None)

    def _spill(self, design: Design | None, occupancy: Occupancy) -> float:
        array = self._scenario.array
        first, last = array.span_hz
        bands = [band for band in occupancy.bands if band.high_hz > first and band.low_hz < last]
        if design is None or not bands:
            return 0.0
        lows, highs = [band.low_hz for band in bands], [band.high_hz for band in bands]
        return float(radiated_energy(design, array, lows, highs).sum())
