"""The life of a track: started by any spare detection, confirmed by evidence, lost by misses.

Its score is a log-likelihood ratio against false alarms. A detection adds the g of `assignment`,
and a block without one adds w·ln(1 − P_d). Each track learns its own P_d, so a target that flickers
is given more time than one that never did. The weight w of a miss is the share of the block's
pulses that were sent, times the chance that the target was outside the clutter notch. So silence is
no miss, whether it comes as muted pulses or as no blocks at all.

The detections of one body are joined first (`bodies`), and each track learns how widely its
target's parts spread.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..compiled import kernel
from ..config.schema import Config
from ..errors import InputError
from ..model.steering import LIGHT_SPEED
from ..processing.values import Detection
from . import kalman
from .assignment import assign, likelihoods
from .bodies import Company, Sightings, joined, shadowed, together
from .kalman import correct
from .values import Track, bearing_of

_CONFIRMING_SCORE = 10.0
# Beside a stronger body false detections are common, so a new track needs more of them there.
_SHADOWED_GAIN = 1.0
# Misses end a track once a target that is still there would give so many once in 200 times.
_LOSING_DOUBT = math.log(200)
_MISSES_TO_FORGET = 30
_LONGEST_SILENCE_S = 3600.0
_MISS_CHANCE_AT_FIRST, _MISS_CHANCES, _MISS_MEMORY_BLOCKS = 0.1, (0.01, 0.6), 40
# A real bench has ghosts that noise alone would not give, and errors that no SINR removes.
_LEAST_FALSE_ALARM_RATE = 1e-6
_LEAST_ERROR_CELLS = (0.02, 0.01, 0.02)
# A peak's standard error, in cells at an SINR of one, for a detection that states none.
_ERROR_CELLS = 0.6
# The mean of a body's parts wavers by this share of their own variance.
_SPREAD_SHARE = 0.5
_SPREAD_MEMORY_BLOCKS = 10


@dataclass(slots=True)
class _Life:
    """The evidence for one track. A lost track keeps its id, but must prove itself again."""

    born_s: float
    sinr_db: float
    id: int = 0
    confirmed: bool = False
    score: float = 0.0
    miss_chance: float = _MISS_CHANCE_AT_FIRST
    misses: float = 0.0
    """The sum of w since the last detection."""
    coasted: int = 0

    @property
    def prior(self) -> float:
        """One that has proved itself has first call on a detection, and a new one the last."""
        return 2.0 if self.confirmed else 0.0 if self.id else -2.0

    @property
    def doubt(self) -> float:
        return -self.misses * math.log(self.miss_chance)

    @property
    def over(self) -> bool:
        return self.misses >= _MISSES_TO_FORGET if self.id else self.doubt >= _LOSING_DOUBT

    def hit(self, gain: float, sinr_db: float) -> None:
        self.score = max(self.score - self.doubt, 0) + gain
        self.confirmed |= self.score >= _CONFIRMING_SCORE
        missed = self.miss_chance * _MISS_MEMORY_BLOCKS + self.misses
        chance = missed / (_MISS_MEMORY_BLOCKS + self.misses + 1)
        self.miss_chance = min(max(chance, _MISS_CHANCES[0]), _MISS_CHANCES[1])
        self.misses, self.coasted, self.sinr_db = 0.0, 0, sinr_db

    def miss(self, weight: float) -> None:
        self.misses += weight
        self.coasted += 1
        if self.doubt >= _LOSING_DOUBT:
            self.confirmed, self.score = False, 0.0


class Tracker:
    """Follows the targets of one radar from block to block."""

    def __init__(self, config: Config, ids: Iterator[int] | None = None) -> None:
        """Trackers that follow one another share their `ids`, so that none is given twice."""
        array, self._settings = config.array, config.tracking
        wavelength_m = LIGHT_SPEED / (sum(array.span_hz) / 2)
        aperture_m = array.element_spacing_m * math.hypot(array.transmitters, array.receivers)
        self._span_mps = wavelength_m / (2 * config.processing.pulse_interval_s)
        self.across_mps = min(self._settings.max_speed_mps / 3, self._span_mps / 2)
        """A new track's deviation of u. A pulse interval suits the speeds that are expected."""
        self._cell_m = LIGHT_SPEED / (2 * array.transmitters * array.frequency_increment_hz)
        self._pulse_m = self._cell_m * array.transmitters * config.waveform.samples
        self._beam_rad = min(wavelength_m / aperture_m, math.pi)
        self._false_alarm_rate = max(config.processing.false_alarm_rate, _LEAST_FALSE_ALARM_RATE)
        self._notch_mps = config.processing.min_speed_mps or 0
        self._company = Company(float(self._settings.target_size_m), self._span_mps)
        self._ids = ids or itertools.count(1)
        self.restart()

    def restart(self) -> None:
        """Drop every track, so that the next block may have any time. No id is used again."""
        self._lives: list[_Life] = []
        self._means, self._covariances = np.zeros((0, 5)), np.zeros((0, 5, 5))
        self._spreads, self.time_s = np.zeros((0, 3)), -math.inf

    def update(
        self, time_s: float, detections: Sequence[Detection], pulses: int, sent_share: float = 1
    ) -> tuple[Track, ...]:
        """Take a block of `pulses`, of which a share was sent, and return the confirmed tracks."""
        if not self.time_s <= time_s < math.inf:
            raise InputError(
                f"expected a block later than the last, at {self.time_s:.15g} s, but time_s is "
                f"{time_s:.15g} s. Give the blocks in order."
            )
        if time_s - self.time_s > _LONGEST_SILENCE_S:
            self.restart()
        seconds, self.time_s = float(time_s - self.time_s), float(time_s)
        cell = (self._cell_m, self._beam_rad, self._span_mps / pulses)
        table = np.array([_measurement(each, cell) for each in detections]).reshape(-1, 2, 3)
        measured, variance = table[:, 0].copy(), table[:, 1].copy()
        sinr_db = np.array([each.sinr_db for each in detections], float)
        if self._lives:
            manoeuvre = float(self._settings.manoeuvre_mps) ** 2
            kalman.predict(self._means, self._covariances, seconds, manoeuvre)
        # Only several detections can be parts of one body.
        size_m = float(self._settings.target_size_m) * (len(detections) > 1)
        doubted = (
            shadowed(measured, sinr_db, np.array(cell), self._pulse_m)
            if size_m
            else np.zeros(len(measured), bool)
        )
        seen = Sightings(measured, variance, np.zeros(measured.shape), sinr_db, doubted)
        gains, pairs = self._pair(seen, cell)
        if size_m and np.count_nonzero(near := together(measured, variance, size_m, cell[2])):
            claimed = [found for at, found in pairs.items() if self._lives[at].id]
            seen = joined(seen, near, claimed, self._span_mps)
            gains, pairs = self._pair(seen, cell)
        self._follow(seen, gains, pairs, sent_share)
        self._forget(self._limbs(seconds))
        if spare := sorted(set(range(len(seen.measured))) - set(pairs.values())):
            self._start(seen, spare)
        states = kalman.unfold(self._means, self._covariances, self._span_mps).tolist()
        lives = zip(self._lives, states, strict=True)
        confirmed = (self._track(life, *state) for life, state in lives if life.confirmed)
        return tuple(sorted(confirmed, key=lambda track: track.id))

    def _pair(self, seen: Sightings, cell: Sequence[float]) -> tuple[FloatArray, dict[int, int]]:
        """Return g for every track and sighting, and the sighting that each track gets."""
        variance = seen.variance + _SPREAD_SHARE * seen.spread
        gains = likelihoods(
            self._means,
            self._covariances,
            _SPREAD_SHARE * self._spreads,
            seen.measured,
            variance,
            self._span_mps,
        )
        gains -= math.log(self._false_alarm_rate / math.prod(cell))
        return gains, assign(gains + np.array([life.prior for life in self._lives])[:, None])

    def _follow(
        self, seen: Sightings, gains: FloatArray, pairs: dict[int, int], sent_share: float
    ) -> None:
        means, covariances, paired = self._means, self._covariances, np.array([*pairs.items()], int)
        sightings = seen.measured, seen.variance, seen.spread
        _correct(
            means, covariances, self._spreads, sightings, paired.reshape(-1, 2), self._span_mps
        )
        for at, life in enumerate(self._lives):
            if (found := pairs.get(at)) is None:
                x, p = means[at], covariances[at]
                hidden = kalman.chance_slower(x, p, self._notch_mps, self._span_mps)
                life.miss(sent_share * (1 - hidden))
                continue
            gain = gains.item(at, found)
            if not life.id and seen.shadowed[found]:
                gain = min(gain, _SHADOWED_GAIN)
            life.hit(gain, seen.sinr_db.item(found))
            life.id = life.id or (next(self._ids) if life.confirmed else 0)

    def _limbs(self, seconds: float) -> list[int]:
        """Return the tracks that have stayed with an older one for longer than a passer-by can."""
        rows = {life.id: at for at, life in enumerate(self._lives) if life.id}
        names = sorted(rows)
        order = [rows[name] for name in names]
        seen_s = [0.0 if self._lives[at].coasted else seconds for at in order]
        found = self._company.limbs(names, self._means[order], self._covariances[order], seen_s)
        return [rows[name] for name in found]

    def _forget(self, limbs: Sequence[int]) -> None:
        kept = [at for at, life in enumerate(self._lives) if not (life.over or at in limbs)]
        if len(kept) < len(self._lives):
            self._lives = [self._lives[at] for at in kept]
            self._means, self._covariances = self._means[kept], self._covariances[kept]
            self._spreads = self._spreads[kept]

    def _start(self, seen: Sightings, spare: list[int]) -> None:
        variance = seen.variance[spare] + _SPREAD_SHARE * seen.spread[spare]
        means, covariances = kalman.start(
            seen.measured[spare], variance, self.across_mps, self._settings.max_speed_mps / 2
        )
        self._means = np.concatenate([self._means, means])
        self._covariances = np.concatenate([self._covariances, covariances])
        self._spreads = np.concatenate([self._spreads, seen.spread[spare]])
        self._lives += [_Life(self.time_s, float(seen.sinr_db[at])) for at in spare]

    def _track(self, life: _Life, mean: Sequence[float], error: Sequence[float]) -> Track:
        return Track(
            id=life.id,
            range_m=max(mean[kalman.RANGE], 0.0),
            velocity_mps=mean[kalman.RADIAL],
            bearing_deg=math.degrees(mean[kalman.BEARING]),
            cross_velocity_mps=mean[kalman.ACROSS],
            range_error_m=error[kalman.RANGE],
            velocity_error_mps=error[kalman.RADIAL],
            bearing_error_deg=math.degrees(error[kalman.BEARING]),
            sinr_db=life.sinr_db,
            age_s=self.time_s - life.born_s,
            coasted=life.coasted,
        )


@kernel
def _correct(
    means: FloatArray,
    covariances: FloatArray,
    spreads: FloatArray,
    seen: tuple[FloatArray, FloatArray, FloatArray],
    pairs: IntArray,
    span_mps: float,
) -> None:
    """Take each pair's sighting, with its variance and spread, into its track."""
    (measured, variance, spread), errors = seen, np.empty(3)
    for pair in range(len(pairs)):
        at, found = pairs[pair, 0], pairs[pair, 1]
        for part in range(3):
            own, new = spreads[at, part], spread[found, part]
            errors[part] = variance[found, part] + _SPREAD_SHARE * (new + own)
            spreads[at, part] = max(new, own * (1 - 1 / _SPREAD_MEMORY_BLOCKS))
        correct(means[at], covariances[at], measured[found], errors, span_mps)


def _measurement(found: Detection, cell: Sequence[float]) -> tuple[Sequence[float], list[float]]:
    """Return a detection's range, bearing and velocity, and their variances."""
    bearing_error = math.radians(found.bearing_error_deg or 0)
    stated = (found.range_error_m, bearing_error, found.velocity_error_mps)
    guess = _ERROR_CELLS * 10 ** (-found.sinr_db / 20)
    variances = [
        (error or guess * size) ** 2 + (least * size) ** 2
        for error, least, size in zip(stated, _LEAST_ERROR_CELLS, cell, strict=True)
    ]
    return (found.range_m, math.radians(bearing_of(found)), found.velocity_mps), variances


def warm_up() -> None:
    """Compile or load the filter, so that the first real track does not hold a block up."""
    tracker, found = Tracker(Config()), Detection(1e4, 0.0, 0.0, 30.0, 0.0, "")
    for block in range(3):
        tracker.update(block / 10, [found], 64)
