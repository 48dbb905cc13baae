"""The messages about what is received: blocks, and what processing finds in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import ComplexArray, IntArray
from ..model.pulse import Design
from ..model.scenario import MAX_FREQUENCY_HZ, ProtectedBand
from ..planning.protection import Protection
from ..processing.values import Block, Detection, EchoOrigin, HeardInterferer
from ..tracking.values import Track
from .messages import Pulse, require

MUTED = -1
"""In place of a design's index: nothing was sent."""
LATE = -2
"""In place of a design's index: the pulse was late or its samples were lost, so it is left out."""


@dataclass(frozen=True, eq=False)
class SentDesign(Design):
    """A design with the bands that it protects, which shape the pulse that is exported from it."""

    protected: tuple[ProtectedBand, ...]

    @classmethod
    def of(cls, pulse: Pulse, protected: Sequence[Protection]) -> Design:
        """Return the design of a message, without its bands if they make no sense."""
        try:
            return cls(pulse.waveforms, pulse.weights, tuple(band.as_limit() for band in protected))
        except ValueError:
            return pulse.design


@dataclass(frozen=True, eq=False)
class Snapshots:
    """One block, (pulses, receivers, transmitters, samples), and what each pulse sent."""

    design_id: str
    """The design of the last pulse that was sent. Without `design_index`, that of every pulse."""
    time_s: float
    samples: ComplexArray
    design_ids: tuple[str, ...] = ()
    design_index: tuple[int, ...] | None = None
    """For each pulse, a place in `design_ids`, or `MUTED` or `LATE`."""
    warnings: tuple[str, ...] = ()
    """What the sender knows to be wrong with the block."""
    origin: EchoOrigin = "unknown"
    """A sender of made-up echoes says `simulation`. The node takes any other's to be `live`."""

    def __post_init__(self) -> None:
        require(math.isfinite(self.time_s), "time_s is not finite")
        if self.design_index is None:
            require(len(self.design_ids) < 2, "expected design_index with several design_ids")
            return
        require(
            len(self.design_index) == len(self.samples),
            f"expected a design_index for each of {len(self.samples)} pulses, "
            f"but found {len(self.design_index)}",
        )
        wrong = [index for index in self.design_index if not LATE <= index < len(self.design_ids)]
        require(
            not wrong,
            f"expected design_index to be a place among {len(self.design_ids)} design_ids, from 0, "
            f"or {MUTED} (muted) or {LATE} (late), but found {wrong[:3]}",
        )

    @classmethod
    def of_pulses(
        cls,
        sent: Sequence[str | int],
        time_s: float,
        samples: ComplexArray,
        warnings: Sequence[str] = (),
    ) -> Self:
        """Return the message for pulses that are each a design's id, `MUTED` or `LATE`."""
        named = [each for each in sent if isinstance(each, str)]
        places = {name: place for place, name in enumerate(dict.fromkeys(named))}
        index = tuple(places[each] if isinstance(each, str) else int(each) for each in sent)
        return cls(
            named[-1] if named else "", time_s, samples, tuple(places), index, tuple(warnings)
        )

    @classmethod
    def of_block(cls, block: Block) -> Self:
        index = None if block.design_index is None else tuple(block.design_index.tolist())
        ids = block.design_ids
        told = block.warnings, block.origin
        return cls(block.design_id, block.time_s, block.samples, ids, index, *told)

    @property
    def sent_ids(self) -> tuple[str, ...]:
        """The designs that at least one pulse sent."""
        if self.design_index is None:
            return (self.design_id,)
        return tuple(self.design_ids[at] for at in sorted(set(self.design_index)) if at >= 0)

    def block(self, designs: Mapping[str, Design]) -> Block:
        """Pair the pulses with their designs. One whose design is not given counts as `LATE`."""
        index = None if self.design_index is None else np.array(self.design_index, int)
        ids = (self.design_id,) if index is None else self.design_ids
        block = block_of(self.samples, self.time_s, ids, index, designs)
        return replace(block, warnings=self.warnings, origin=self.origin)


def block_of(
    samples: ComplexArray,
    time_s: float,
    ids: Sequence[str],
    index: IntArray | None,
    designs: Mapping[str, Design],
) -> Block:
    """Return a block that holds each design that its pulses sent once, and no others."""
    numbers: list[int] = [0] * len(samples) if index is None else index.tolist()
    places: dict[str, int] = {}
    new = {at: at for at in sorted(set(numbers))}
    for at in new:
        if at >= 0:
            new[at] = places.setdefault(ids[at], len(places)) if ids[at] in designs else LATE
    sent = tuple(designs[name] for name in places)
    plain = bool(places) and not any(new.values())
    kind = int if index is None else index.dtype
    renumbered = None if plain else np.array([new[at] for at in numbers], kind)
    bands = tuple(each.protected if isinstance(each, SentDesign) else None for each in sent)
    return Block(samples, sent, tuple(places), time_s, renumbered, (), bands)


@dataclass(frozen=True)
class DetectionReport:
    """What one block held."""

    design_id: str
    time_s: float
    detections: tuple[Detection, ...]
    process_s: float
    warnings: tuple[str, ...] = ()
    left_out_share: float = 0.0
    """The share of the sent pulses' cells of time and frequency that was cut out for bursts."""
    sensitivity_loss_db: float = 0.0
    """How far a target's SINR lies below what it would be in noise alone."""
    origin: EchoOrigin = "unknown"

    def __post_init__(self) -> None:
        require(
            0 <= self.left_out_share <= 1 and math.isfinite(self.sensitivity_loss_db),
            "the share left out or the loss of sensitivity is out of range",
        )


@dataclass(frozen=True)
class TrackReport:
    """The confirmed tracks after one block."""

    time_s: float
    tracks: tuple[Track, ...]
    origin: EchoOrigin = "unknown"

    def __post_init__(self) -> None:
        numbers = (number for track in self.tracks for number in vars(track).values())
        require(math.isfinite(self.time_s + sum(numbers)), "a time or a track is not finite")


@dataclass(frozen=True)
class InterferenceReport:
    """The interferers that the receive array measures."""

    interferers: tuple[HeardInterferer, ...]
    origin: EchoOrigin = "unknown"

    def __post_init__(self) -> None:
        require(
            len(self.interferers) <= 256
            and all(
                0 < source.frequency_hz <= MAX_FREQUENCY_HZ
                and 0 <= source.bandwidth_hz <= MAX_FREQUENCY_HZ
                and abs(source.angle_deg) <= 90
                and math.isfinite(source.inr_db)
                and 0 <= source.duty <= 1
                for source in self.interferers
            ),
            "more than 256 interferers, or one that is out of range",
        )
