"""When each emitter is on air, and on which centre.

This depends on the scene and the time alone. So the sensor, the array and a trial's score meet the
same bursts, in whichever process and order they ask.

Random bursts come in runs of K that last exactly K·burst_s/duty. The gaps of a run are exponential
draws, scaled to their sum. So the duty is exact, and any moment is as quick to reach as the first.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..config.scene import Scene
from ..errors import InputError

MAX_CHANGES_PER_S = 1e6
LEAST_PERIOD_S = 1e-3

_RUN = 1024
_LEVELS = 1 << 20
# What rounding leaves between two edges that were meant to be one.
_SLIVER_S = 1e-9
_BURST_STREAM, _HOP_STREAM = 3, 4


@dataclass(frozen=True, eq=False)
class Stints:
    """Stretches of time on one centre each, in order. A hop cuts a burst into two of them."""

    start_s: FloatArray
    stop_s: FloatArray
    centre: IntArray
    """The place in the emitter's `centres_hz`."""
    burst_s: FloatArray
    """When its burst began, which tells one burst from another."""

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.start_s)

    def only(self, kept: BoolArray) -> Self:
        return type(self)(*(each[kept] for each in vars(self).values()))

    def fill(self, start_s: float, stop_s: float) -> bool:
        """Tell whether they leave no gap between two times."""
        return bool(np.sum(self.stop_s - self.start_s) >= stop_s - start_s - _SLIVER_S)

    def on_until(self, time_s: FloatArray) -> FloatArray:
        """Return the time on air before each moment."""
        lengths = self.stop_s - self.start_s
        after = np.cumsum(lengths)
        edges = np.ravel([self.start_s, self.stop_s], "F")
        return np.asarray(np.interp(time_s, edges, np.ravel([after - lengths, after], "F")))

    def envelope(
        self, pieces_s: FloatArray, length: float, rate_hz: float, ramp_s: float
    ) -> FloatArray:
        """Return the amplitude over pieces of `length` samples from `pieces_s`, laid end to end.

        Each edge is a raised cosine, at half height on time. The cuts between pieces get one too,
        so that they spread the spectrum no more than the emitter itself does.
        """
        first = np.searchsorted(self.stop_s, pieces_s, "right")
        piece, stint = ranges(first, np.searchsorted(self.start_s, pieces_s + length / rate_hz))
        rise, fall = (
            piece * length + np.clip((edge[stint] - pieces_s[piece]) * rate_hz, 0, length)
            for edge in (self.start_s, self.stop_s)
        )
        ramp, total = max(ramp_s * rate_hz, 1), round(len(pieces_s) * length)
        edges = np.concatenate([rise, fall])[:, None]
        places = np.ceil(edges - ramp / 2).astype(int) + np.arange(math.ceil(ramp) + 1)
        phases = np.minimum((places - edges) / ramp, 0.5).astype(np.float32)
        # Whole numbers add up exactly, so the envelope is 0 again after each burst.
        heights = np.rint((np.sin(np.pi * phases) + 1) * (_LEVELS // 2)).astype(np.int32)
        gains = np.diff(heights, prepend=np.int32(0))
        gains[len(rise) :] *= -1
        steps = np.zeros(total + 1, np.int32)
        np.add.at(steps, places.clip(0, total).ravel(), gains.ravel())
        return steps[:total].cumsum(dtype=np.int32).astype(np.float32) / _LEVELS


class Activity:
    """The comings and goings of one of a scene's emitters."""

    def __init__(self, scene: Scene, index: int) -> None:
        self.emitter = emitter = scene.emitters[index]
        self._seed, self._period_s = (scene.seed, index), scene.period_s
        rates = {
            "burst_s": emitter.duty / emitter.burst_s if emitter.burst_s else 0,
            "dwell_s": 1 / emitter.dwell_s if emitter.hops_hz else 0,
            "scan_s": 1 / emitter.scan_s if emitter.scan_s else 0,
        }
        for key, rate in rates.items():
            if rate > MAX_CHANGES_PER_S * (1 + 1e-9):
                raise InputError(
                    f"scene.emitters.{index}.{key} = {getattr(emitter, key):g} makes {rate:.3g} "
                    f"changes a second, and the simulator's limit is {MAX_CHANGES_PER_S:.0f}. "
                    "Raise it."
                )
        if scene.period_s is not None and scene.period_s < LEAST_PERIOD_S:
            raise InputError(
                f"scene.period_s = {scene.period_s:g} is under the simulator's limit, "
                f"{LEAST_PERIOD_S:g}. Raise it, and repeat an emitter with burst_s and duty."
            )
        self.changes_per_s = sum(rates.values()) + 1 / (scene.period_s or math.inf)
        shortest_s = min(
            emitter.burst_s or math.inf, emitter.dwell_s if emitter.hops_hz else math.inf
        )
        self.ramp_s = min(shortest_s / 10, 16 / max(emitter.bandwidth_hz, 16e4))
        """How long it takes to switch: short beside a burst, and if it can be, long beside 1/W."""

    def between(self, start_s: float, stop_s: float) -> Stints:
        """Return its time on air from one moment of the scene up to another."""
        if (period_s := self._period_s) is None:
            return self._in_period(start_s, stop_s, 0)
        first = math.floor(max(start_s, 0) / period_s)
        return Stints.joined(
            [
                self._in_period(start_s, min(stop_s, (turn + 1) * period_s), turn * period_s)
                for turn in range(first, max(math.ceil(stop_s / period_s), first + 1))
            ]
        )

    def by_centre(
        self, start_s: float, stop_s: float, span_hz: tuple[float, float]
    ) -> Iterator[tuple[float, Stints]]:
        """Yield each centre from which it reaches into a span meanwhile, with its time there."""
        stints, half_hz = self.between(start_s, stop_s), self.emitter.bandwidth_hz / 2
        centres_hz = np.array(self.emitter.centres_hz)[stints.centre]
        for centre_hz in np.unique(centres_hz).tolist():
            if span_hz[0] - half_hz <= centre_hz <= span_hz[1] + half_hz:
                yield centre_hz, stints.only(centres_hz == centre_hz)

    def _in_period(self, start_s: float, stop_s: float, origin_s: float) -> Stints:
        """Cut the time at every change, and keep the parts in whose middle it is on."""
        emitter, zero_s = self.emitter, origin_s + self.emitter.start_s
        first = max(start_s - zero_s, 0)
        last = max(min(stop_s - zero_s, (emitter.stop_s or math.inf) - emitter.start_s), first)
        begins, ends = self._bursts(first, last)
        cuts = [np.array([first, last]), begins, ends]
        if emitter.hops_hz:
            cuts.append(_ticks(first, last, emitter.dwell_s))
        if emitter.scan_s and emitter.beam_s:
            passes = _ticks(first, last, emitter.scan_s)
            cuts += [passes, passes + emitter.beam_s]
        edges = np.unique(np.concatenate(cuts).clip(first, last))
        middles = (edges[:-1] + edges[1:]) / 2
        burst = np.searchsorted(begins, middles) - 1
        on = (burst >= 0) & (middles < ends[burst]) & (np.diff(edges) > _SLIVER_S)
        if emitter.scan_s and emitter.beam_s:
            on &= middles % emitter.scan_s < emitter.beam_s
        return Stints(
            zero_s + edges[:-1][on],
            zero_s + edges[1:][on],
            self._centres(middles[on]),
            zero_s + begins[burst[on]],
        )

    def _bursts(self, first: float, last: float) -> tuple[FloatArray, FloatArray]:
        """Return the beginnings and ends of one burst or more, with all that touch a time."""
        emitter = self.emitter
        if not emitter.duty or emitter.burst_s is None:
            return np.zeros(1), np.array([math.inf if emitter.duty else 0.0])
        every_s = emitter.burst_s / emitter.duty
        if emitter.regular:
            begins = _ticks(first, last, every_s)
        else:
            runs = range(int(first / every_s / _RUN), int(last / every_s / _RUN) + 1)
            begins = every_s * np.concatenate(
                [run * _RUN + _run_of_bursts(self._seed, run, emitter.duty) for run in runs]
            )
        return begins, begins + emitter.burst_s

    def _centres(self, times_s: FloatArray) -> IntArray:
        emitter, count = self.emitter, len(self.emitter.centres_hz)
        if count == 1 or not len(times_s):
            return np.zeros(len(times_s), int)
        hops = (times_s / emitter.dwell_s).astype(int)
        if not emitter.random_hops:
            return np.asarray(hops % count)
        runs = range(hops[0] // _RUN, hops[-1] // _RUN + 1)
        drawn = np.concatenate([_run_of_hops(self._seed, run, count) for run in runs])
        return np.asarray(drawn[hops - runs[0] * _RUN])


def activities(scene: Scene) -> list[Activity]:
    """Return those of all emitters, in the scene's order, or say why one cannot be simulated."""
    return [Activity(scene, index) for index in range(len(scene.emitters))]


def ranges(starts: IntArray, stops: IntArray) -> tuple[IntArray, IntArray]:
    """Return every i and n for which starts[i] ≤ n < stops[i]."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def _ticks(first: float, last: float, step: float) -> FloatArray:
    """Return the multiples of a step up to `last`, from the one at or before `first`."""
    return step * np.arange(math.floor(first / step), math.floor(last / step) + 1, dtype=float)


@lru_cache(maxsize=256)
def _run_of_bursts(seed: tuple[int, int], run: int, duty: float) -> FloatArray:
    """Return when each burst begins, in mean intervals from the start of its run."""
    gaps = np.random.default_rng([seed[0], _BURST_STREAM, seed[1], run]).exponential(size=_RUN)
    return np.asarray(np.cumsum(gaps) * ((1 - duty) * _RUN / gaps.sum()) + duty * np.arange(_RUN))


@lru_cache(maxsize=256)
def _run_of_hops(seed: tuple[int, int], run: int, count: int) -> IntArray:
    return np.random.default_rng([seed[0], _HOP_STREAM, seed[1], run]).integers(count, size=_RUN)
