"""Blocks in, pictures out.

    Block → search → Searched → conclude → Picture

A search depends on its block alone, so many run at once. What remembers earlier blocks is all in
`conclude`, which takes them in order. So the pictures are the same on any number of cores.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from ..config.schema import Config
from ..diagnosis.watch import FaultWatch
from ..processing.processor import Processor
from ..processing.values import Block, BlockResult, Maps, Survey
from ..sources.blocks import configured_calibration
from ..tracking.tracker import Tracker, warm_up
from ..tracking.values import Track
from .cores import in_order
from .search import Searched, Searcher
from .values import Picture


class Pipeline:
    """The processor with its calibration, and after it the watch for faults and the tracker."""

    def __init__(self, config: Config, tracker: Tracker | None) -> None:
        self._tracker = tracker
        calibration = configured_calibration(config)
        self._processor, self._watch = (
            Processor(config, calibration),
            FaultWatch(config, calibration),
        )
        self.searcher = Searcher(config, self._processor)
        self._last: Searched | None = None

    def warm_up(self) -> None:
        """Compile or load the inner loops, so that the first real block is not late."""
        self._processor.warm_up()
        self._watch.warm_up()
        warm_up()

    def run(
        self,
        blocks: Iterable[Block],
        *,
        survey: bool = False,
        maps: bool = False,
        workers: int | None = None,
    ) -> Iterator[Picture]:
        """Yield each block's picture, in order. Left out, there is a worker for each core."""
        work = partial(self.searcher.picture, survey=survey, maps=maps)
        return (self.conclude(*found) for found in in_order(work, blocks, workers))

    def step(self, block: Block) -> Picture:
        """Return the next block's picture, made in this thread."""
        self._last = self.searcher.search(block)
        return self.conclude(self._last)

    def conclude(
        self, searched: Searched, survey: Survey | None = None, maps: Maps | None = None
    ) -> Picture:
        """Name the faults of the next block in order, and move the tracks on to its time."""
        block = searched.block
        result = searched.processed.result if searched.processed else BlockResult(())
        share = 1.0 if block.design_index is None else float(np.mean(block.design_index >= 0))
        faults = self._watch.faults(block) if result.cells else ()
        warnings = tuple(dict.fromkeys((*block.warnings, *faults, *result.warnings)))
        tracks: tuple[Track, ...] = ()
        if tracker := self._tracker:
            if block.time_s < tracker.time_s:
                warnings += (
                    f"expected time_s to rise, but it ran backwards from {tracker.time_s:.15g} s "
                    f"to {block.time_s:.15g} s, so the tracks start again",
                )
                tracker.restart()
            # A block that was blinded, or not searched, says as little of a target as a muted one.
            looked = share if result.cells and not result.blinded else 0
            tracks = tracker.update(block.time_s, result.detections, len(block.samples), looked)
        return Picture(
            **{**vars(result), "warnings": warnings},
            time_s=block.time_s,
            design_id=block.design_id,
            sent_share=share,
            tracks=tracks,
            survey=survey,
            maps=maps,
            origin=block.origin,
        )

    def survey(self) -> Survey | None:
        """Return the survey of the last `step`."""
        return self.searcher.survey(self._last) if self._last else None
