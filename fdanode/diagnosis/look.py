"""One whole look at a block: what is wrong with all of it, and what happens within it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..model.pulse import Design
from ..processing.values import Block
from ..units import spell_frequency
from .reading import crossed_axes, misreading
from .rig import Rig
from .sighting import Shape, Sighting, stretches
from .steadiness import Change, Gains, Probe
from .still import PULSES, still_echo

_MOST_SLIPS = 4
_GONE = 0.35


@dataclass(frozen=True, eq=False)
class Pulses:
    """Some pulses of a block, in order."""

    block: Block
    numbers: IntArray
    shape_of: Callable[[Design], Shape]

    def __getitem__(self, part: slice) -> "Pulses":
        return Pulses(self.block, self.numbers[part], self.shape_of)

    def by_design(self) -> list[tuple[Shape, IntArray]]:
        designs, numbers = self.block.designs, self.numbers
        if self.block.design_index is None:
            return [(self.shape_of(designs[0]), numbers)]
        index = self.block.design_index[numbers]
        return [(self.shape_of(designs[k]), numbers[index == k]) for k in set(index.tolist())]

    def sight(self) -> Sighting:
        """Return the still echo of the first few that share a design."""
        shape, chosen = max(self[: 2 * PULSES].by_design(), key=lambda group: len(group[1]))
        return Sighting(still_echo(self.block.samples, chosen[:PULSES]), shape)

    def gains(self, seen: Sighting) -> Gains:
        """Return the gain of a sighting's strongest path in each of them."""
        samples = self.block.samples
        return Gains.joined([Probe.of(seen, it).measure(samples, n) for it, n in self.by_design()])


@dataclass(frozen=True, eq=False)
class Slip:
    """A sudden move of the still echo."""

    pulse: int | None
    """The first one after it, or None if it came between two blocks."""
    delay: FloatArray
    """(receivers,): 0 in those that it spared."""


@dataclass(frozen=True, eq=False)
class Look:
    first: Sighting
    last: Sighting
    """The still echo before the first slip, and after the last."""
    slips: tuple[Slip, ...]
    steady: bool
    """Whether the strongest path kept its strength, as wind-blown ground does not."""
    fault: str | None


def look_at(pulses: Pulses, rig: Rig) -> Look:
    """Follow the still echo through a block."""
    first = seen = pulses.sight()
    slips: list[Slip] = []
    gains = fault = None
    while seen.clear.any():
        gains = pulses.gains(seen)
        if (step := gains.step()) is None or len(slips) == _MOST_SLIPS:
            break
        before, after = pulses[max(step - PULSES, 0) : step].sight(), pulses[step:].sight()
        change, number = Change.between(before, after, rig), int(pulses.numbers[step])
        seconds = (number - pulses.numbers[step - 1]) * rig.config.processing.pulse_interval_s
        moved = before.clear & change.moved(rig) & rig.too_fast(change.delay, seconds)
        if not moved.any():
            fault = vanishing(before, gains[step:], rig, f"from pulse {number} on", gains[:step])
            break
        first = first if slips else before
        slips.append(Slip(number, change.delay * moved))
        seen, pulses = after, pulses[step:]
    if gains is None or first.match.max() < 0.5:
        fault = crossed_axes(pulses.block.samples, first.shape, rig) or fault
    if not slips and (first.noise * first.shape.length > 0.05 * first.loudest).all():
        fault = fault or _sliding(pulses, first, rig)
    fault = fault or misreading(first, rig)
    if gains is not None and not slips:
        own = next(
            numbers for shape, numbers in pulses.by_design() if shape.design is seen.shape.design
        )
        fault = fault or _oscillators(seen, gains[gains.pulses.searchsorted(own)], rig)
    return Look(first, seen, tuple(slips), gains is not None and gains.steady(), fault)


def vanishing(
    seen: Sighting, gains: Gains, rig: Rig, when: str, earlier: Gains | None = None
) -> str | None:
    """Name the fault if the leakage of a sighting is in none of the pulses that `gains` is of."""
    size = gains.size() / (1 if earlier is None else earlier.size())
    gone = seen.clear & rig.is_leakage(seen.delay) & (seen.match > 0.5) & (size < _GONE)
    if len(gains.pulses) < 3 or not gone.any():
        return None
    return (
        f"the leakage is gone from {rig.spell_receivers(np.flatnonzero(gone))} {when}: many "
        "samples were lost, or the pulse was no longer sent. Check the stream for overflows, and "
        "mark pulses that were not sent with -1 in design_index"
    )


def two_oscillators(turning: BoolArray, first: int, how: str, rig: Rig) -> str:
    return (
        f"the receivers are on more than one oscillator: the phase of "
        f"{rig.spell_receivers(np.flatnonzero(turning))} {how} against receiver {first}. Give all "
        "receivers one local oscillator or reference clock, and calibrate after each retune"
    )


def _oscillators(seen: Sighting, gains: Gains, rig: Rig) -> str | None:
    first = int(seen.clear.argmax())
    turns = gains.turns(seen.clear & (np.abs(seen.delay - seen.delay[first]) < 0.5))
    if not turns.any():
        return None
    rate_hz = float(f"{np.abs(turns).max() / rig.config.processing.pulse_interval_s:.2g}")
    return two_oscillators(turns != 0, first, f"turns by {spell_frequency(rate_hz)}", rig)


def _sliding(pulses: Pulses, seen: Sighting, rig: Rig) -> str | None:
    """Nothing repeats if each pulse is cut a little further on than the last."""
    changing = stretches(seen.still.doubt.sum(axis=0), seen.shape.length)
    if changing.max() < 4 * changing.min() or np.median(pulses[:1].sight().match) < 0.5:
        return None
    alone = [pulses[at : at + 1].sight() for at in range(min(len(pulses.numbers), 6))]
    changes = [Change.between(*pair, rig) for pair in pairwise(alone)]
    steps = zip(changes, np.diff(pulses.numbers), strict=False)
    delays = [np.median(each.delay) / step for each, step in steps if each.moved(rig).mean() > 0.5]
    # A burst in one pulse spoils two of the steps.
    if len(delays) < 3:
        return None
    by = float(np.median(delays))
    if not rig.too_fast(np.array(by), rig.config.processing.pulse_interval_s):
        return None
    return (
        f"samples slip with every pulse: the leakage comes {rig.spell_delay(by)} "
        f"{'later' if by > 0 else 'earlier'} each time. Cut the stream at the true pulse interval, "
        "and check processing.pulse_interval_s and the sample rate"
    )
