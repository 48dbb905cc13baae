"""The echoes of targets, of the ground and of the transmitters themselves, pulse by pulse.

Each is a short sum over j of a slow factor (pulses, channels, j) times an echo
(j, receivers, channels, window), so that a block costs a few transforms and one product.

A target's delay at pulse p is 2(r + v·p·T)/c. Its carriers' phases are exact for every pulse, and
the envelope is interpolated between a few delays, so it walks through range cells. Clutter in the
wind has the correlation exp(−2(2π·σ_v·t/λ)²) over a time t, and is expanded in that matrix's
eigenvectors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..config.scene import Clutter, MovingTarget
from ..config.schema import Config
from ..limits import require_memory
from ..model.steering import LIGHT_SPEED
from .paths import Paths, phasor

# What an expansion may leave out, as an amplitude over the noise.
_NEGLECTED = 0.02
_CLUTTER_SPREAD_DB = 5
# The echoes that are late by the same count of pulses: that count, their scatterers and responses.
_Fold = tuple[int, IntArray, ComplexArray]


@dataclass(frozen=True, eq=False)
class Term:
    """One thing's echo in one block, whichever design is sent."""

    slow: ComplexArray
    """(pulses, channels or 1, j)"""
    response: ComplexArray
    """(j, receivers, channels, bins)"""
    stretch: float = 0.0
    """2v/c: the delay that is gained in each second of the pulse itself."""
    fold: int = 0
    """It answers the pulse that was sent so many intervals before."""


class Echoes:
    """Everything in a scene that returns the radar's own pulses."""

    def __init__(self, config: Config, paths: Paths) -> None:
        scene, array, settings = config.scene, config.array, config.processing
        self._config, self._paths = config, paths
        self._starts_s = np.arange(settings.pulses) * settings.pulse_interval_s
        self._random = np.random.default_rng([scene.seed, 1])
        self._still: dict[int, ComplexArray] = {}
        self._windy: list[tuple[FloatArray, int, list[_Fold]]] = []
        require_memory(
            40
            * sum(each.scatterers for each in scene.clutter)
            * array.receivers
            * array.transmitters
            * paths.bins,
            "The simulated clutter",
            "Lower scene.clutter.scatterers.",
        )
        for clutter in scene.clutter:
            self._place(clutter)
        if scene.array_leakage_db is not None:
            coupling = phasor(self._random.random((array.receivers, array.transmitters, 1)))
            amplitude = 10 ** (scene.array_leakage_db / 20)
            self._add_still(0, amplitude * coupling * paths.response(0, 0))

    def terms(self, time_s: float) -> Iterator[Term]:
        """Yield the echoes of the block that starts at `time_s`."""
        for target in targets_at(self._config, time_s):
            for fold in self._paths.folds(2 * target.range_m / LIGHT_SPEED):
                yield self._moving(target, fold)
        for fold, response in self._still.items():
            ones = np.ones((len(self._starts_s), 1, 1), np.complex64)
            yield Term(ones, response[None], fold=fold)
        for modes, count, folds in self._windy:
            parts = self._random.normal(0, math.sqrt(0.5), (modes.shape[1], count, 2))
            draws = parts.astype(np.float32).view(np.complex64)[..., 0]
            for fold, which, responses in folds:
                response = np.tensordot(draws[:, which], responses, 1)
                yield Term(modes[:, None].astype(np.complex64), response, fold=fold)

    def _place(self, clutter: Clutter) -> None:
        random, count = self._random, clutter.scatterers
        range_m = random.uniform(*clutter.range_m, count)
        angle_deg = random.uniform(*clutter.sector_deg, count)
        level_db = random.normal(clutter.cnr_db, _CLUTTER_SPREAD_DB, count)
        amplitude = (10 ** (level_db / 20)).astype(np.float32)[:, None, None, None]
        delays_s, folds = 2 * range_m / LIGHT_SPEED, []
        which, late = np.transpose(
            [(at, fold) for at, each in enumerate(delays_s) for fold in self._paths.folds(each)]
        )
        responses = amplitude[which] * self._paths.response(
            delays_s[which] - late * self._config.processing.pulse_interval_s, angle_deg[which]
        )
        # Pulses from before the block are all alike, so their echoes can share a term.
        late = np.minimum(late, len(self._starts_s))
        for fold in np.unique(late).tolist():
            folds.append((fold, which[late == fold], responses[late == fold]))
        if not clutter.spread_mps:
            for fold, _, responses in folds:
                self._add_still(fold, responses)
            return
        require_memory(32 * len(self._starts_s) ** 2, "Wind-blown clutter", "Use fewer pulses.")
        spread_hz = clutter.spread_mps * sum(self._config.array.span_hz) / LIGHT_SPEED
        lags_s = np.subtract.outer(self._starts_s, self._starts_s)
        powers, modes = np.linalg.eigh(np.exp(-2 * (np.pi * spread_hz * lags_s) ** 2))
        kept = powers >= min((_NEGLECTED / amplitude.max()) ** 2, powers[-1])
        self._windy.append((modes[:, kept] * np.sqrt(powers[kept]), count, folds))

    def _add_still(self, fold: int, responses: ComplexArray) -> None:
        self._still[fold] = self._still.get(fold, 0) + responses.sum(axis=0)

    def _moving(self, target: MovingTarget, fold: int) -> Term:
        assert target.angle_deg is not None
        stretch, amplitude = 2 * target.velocity_mps / LIGHT_SPEED, 10 ** (target.snr_db / 20)
        gained_s = stretch * self._starts_s
        walk = abs(gained_s[-1]) * self._config.array.frequency_increment_hz
        nodes_s, weights = _interpolation(gained_s, walk, _NEGLECTED / amplitude)
        turns = np.subtract.outer(gained_s, nodes_s)[:, None] * self._paths.carriers_hz[:, None]
        slow = (amplitude * weights[:, None]).astype(np.float32) * phasor(-turns)
        before_s = fold * self._config.processing.pulse_interval_s
        delays_s = 2 * target.range_m / LIGHT_SPEED - (1 + stretch) * before_s + nodes_s
        return Term(slow, self._paths.response(delays_s, target.angle_deg), stretch, fold)


def targets_at(config: Config, time_s: float) -> list[MovingTarget]:
    """Return the scene's targets as they are at a time, each with its bearing."""
    scene, aim = config.scene, config.target
    listed = scene.targets
    if listed is None:
        listed = (MovingTarget(range_m=aim.range_m, snr_db=aim.snr_db),)
    return [scene.moved(target, time_s, aim.angle_deg) for target in listed]


def _interpolation(places: FloatArray, walk: float, error: float) -> tuple[FloatArray, FloatArray]:
    """Return Chebyshev's nodes among evenly spaced `places`, and the weights (places, nodes).

    Over `walk` samples, J nodes leave at most 2·(π·walk/2)^J/J! of a signal one channel wide.
    """
    count, left = 1, math.pi * walk
    while left > error and count < len(places):
        count += 1
        left *= math.pi * walk / 2 / count
    if count == len(places):
        return places, np.eye(count)
    roots = np.polynomial.chebyshev.chebpts1(count)
    basis = np.polynomial.chebyshev.chebvander
    weights = np.linalg.solve(
        basis(roots, count - 1).T, basis(np.linspace(-1, 1, len(places)), count - 1).T
    )
    return places[0] + (roots + 1) / 2 * (places[-1] - places[0]), weights.T
