"""Watching a stream of blocks for faults, at little cost while it is sound.

A whole look costs as much as a good part of a search. So it is taken at the start, and then when
the last pulses of a block no longer repeat the strongest still path, which is quick to tell. What
a look finds stands until the next one.
"""

import math
from collections import OrderedDict

import numpy as np

from ..arrays import FloatArray
from ..config.schema import Config
from ..model.pulse import Design
from ..processing.calibration.chains import Calibration
from ..processing.values import Block
from .alignment import misalignment
from .interval import happened
from .look import Look, Pulses, Slip, look_at
from .rig import Rig
from .sighting import Shape
from .steadiness import Probe

_FEWEST_PULSES, _WATCHED_PULSES = 4, 3
# Looks that find no slip are rationed: so many in a row, then one in so many blocks.
_SPARE_LOOKS, _BLOCKS_A_LOOK = 3, 100
_MOST_BLOCKS_UNSEEN = 400
_DESIGNS_KEPT = 8


class FaultWatch:
    """Names the faults of each block. It remembers earlier ones, so give them in order."""

    def __init__(self, config: Config, calibration: Calibration | None = None) -> None:
        self._rig = Rig.of(config, calibration)
        self._restart(0, 0)

    def _restart(self, window: int, longest: int) -> None:
        self._window, self._longest = window, longest
        self._looks: float = _SPARE_LOOKS
        self._unseen: int = 0
        self._shapes: OrderedDict[int, Shape] = OrderedDict()
        self._probes: dict[Shape, Probe] = {}
        self._known: Look | None = None
        """The last look that had a clear path, which was last seen to hold at `_held_s`."""
        self._held_s: float = -math.inf
        self._slipped: FloatArray = np.zeros(len(self._rig.zero))
        self._standing: tuple[str, ...] = ()

    def faults(self, block: Block) -> tuple[str, ...]:
        """Return what is wrong with a block that the processor has searched."""
        index, window = block.design_index, block.samples.shape[-1]
        sent = np.arange(len(block.samples)) if index is None else np.flatnonzero(index >= 0)
        if len(sent) < _FEWEST_PULSES:
            return ()
        longest = max(design.waveforms.shape[1] for design in block.designs)
        if block.time_s < self._held_s or window != self._window or longest > self._longest:
            self._restart(window, longest)
        pulses, self._unseen = Pulses(block, sent, self._shape), self._unseen + 1
        self._looks = min(self._looks + 1 / _BLOCKS_A_LOOK, _SPARE_LOOKS)
        # Samples that are not finite, or out of all scale, end as a path that is not clear.
        with np.errstate(all="ignore"):
            if self._unseen < _MOST_BLOCKS_UNSEEN and self._holds(pulses[-_WATCHED_PULSES:]):
                self._held_s = block.time_s
            elif self._looks >= 1:
                return self._look(pulses)
        return self._standing

    @staticmethod
    def warm_up() -> None:
        """Compile or load the inner loops."""
        one = np.ones((1, 1, 1), np.complex64)
        Probe(0, one, np.ones((1, 1), complex), np.ones(1)).measure(
            one[None], np.arange(1)
        ).unchanged()

    def _shape(self, design: Design) -> Shape:
        # A shape holds its design, so the id is not given to another meanwhile.
        if (shape := self._shapes.get(id(design))) is None:
            shape = self._shapes[id(design)] = Shape(design, self._window, self._longest)
            if len(self._shapes) > _DESIGNS_KEPT:
                self._probes.pop(self._shapes.popitem(last=False)[1], None)
        return shape

    def _holds(self, pulses: Pulses) -> bool:
        if self._known is None:
            return False
        for shape, numbers in pulses.by_design():
            if shape not in self._probes:
                self._probes[shape] = Probe.of(self._known.last, shape)
            if not self._probes[shape].measure(pulses.block.samples, numbers).unchanged():
                return False
        return True

    def _look(self, pulses: Pulses) -> tuple[str, ...]:
        rig, look = self._rig, look_at(pulses, self._rig)
        slips, since, fault = look.slips, None, None
        if self._known:
            seconds = pulses.block.time_s - self._held_s
            since, fault = happened(self._known, look, pulses, seconds, rig)
        fault = look.fault or fault
        if not (fault or since or self._slipped.any()):
            fault = misalignment(look.first, rig)
        if since and self._off(self._slipped + since.delay).any():
            slips = (since, *slips)
        elif since:
            # A stream that is started again is back where it was, which is no fault.
            self._slipped = np.zeros_like(self._slipped)
        self._slipped = self._off(self._slipped + sum(slip.delay for slip in slips))
        self._looks, self._unseen = self._looks - (not slips), 0
        if look.last.clear.any():
            self._known, self._probes, self._held_s = look, {}, pulses.block.time_s
        named = (fault,) if fault else ()
        self._standing = (*named, *self._left_by_slips())
        return (*named, *map(self._spell_slip, slips)) if slips else self._standing

    def _off(self, delay: FloatArray) -> FloatArray:
        return np.where(np.abs(delay) > self._rig.least_slip, delay, 0)

    def _spell_move(self, delay: FloatArray) -> str:
        rig, by = self._rig, float(np.median(delay[delay != 0]))
        return (
            f"the leakage and the ground come {rig.spell_delay(by)} "
            f"{'later' if by > 0 else 'earlier'} in {rig.spell_receivers(np.flatnonzero(delay))}"
        )

    def _spell_slip(self, slip: Slip) -> str:
        where = "before this block" if slip.pulse is None else f"at pulse {slip.pulse}"
        return (
            f"samples were lost {where}, and the stream slipped: from there on "
            f"{self._spell_move(slip.delay)}. Check the receiver for overflows, and cut each pulse "
            "by its time stamp or fill the gap"
        )

    def _left_by_slips(self) -> tuple[str, ...]:
        if not self._slipped.any():
            return ()
        return (
            f"samples were lost in an earlier block: {self._spell_move(self._slipped)} than at "
            "first, and so does every target. Fill the gap, or start the stream again",
        )
