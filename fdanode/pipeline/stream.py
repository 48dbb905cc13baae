"""Blocks in, pictures out."""

import numpy as np

from ..config.schema import Config
from ..model.pulse import reference_design
from ..processing.processor import Processor
from ..processing.values import Block, BlockResult, Survey
from ..protocol.echoes import LATE, MUTED
from ..sources.blocks import configured_calibration
from ..tracking.tracker import Tracker, warm_up
from ..tracking.values import Track
from .values import Picture


class Pipeline:
    """The processor with its calibration, and the tracker after it."""

    def __init__(self, config: Config, tracker: Tracker | None) -> None:
        self._config, self._tracker = config, tracker
        self._processor = Processor(config, configured_calibration(config))
        self._silent: Block | None = None

    def warm_up(self) -> None:
        self._processor.warm_up()
        warm_up()

    def step(self, block: Block) -> Picture:
        """Search a block, and move the tracks on to its time."""
        self._silent = None if block.designs else block
        result = self._processor.process(block) if block.designs else BlockResult(())
        share = 1.0 if block.design_index is None else float(np.mean(block.design_index >= 0))
        warnings = tuple(dict.fromkeys((*block.warnings, *result.warnings)))
        tracks: tuple[Track, ...] = ()
        if tracker := self._tracker:
            if block.time_s < tracker.time_s:
                warnings += (
                    f"expected time_s to rise, but it ran backwards from {tracker.time_s:.15g} s "
                    f"to {block.time_s:.15g} s, so the tracks start again",
                )
                tracker.restart()
            # A block that could not be searched says as little of a target as a muted one.
            looked = share if result.cells else 0
            tracks = tracker.update(block.time_s, result.detections, len(block.samples), looked)
        return Picture(
            detections=result.detections,
            warnings=warnings,
            cells=result.cells,
            time_s=block.time_s,
            design_id=block.design_id,
            sent_share=share,
            tracks=tracks,
        )

    def survey(self) -> Survey | None:
        """Return the maps and the interferers of the last block. A muted one has them too."""
        if (block := self._silent) is not None:
            assert block.design_index is not None
            listened, stand_in = block.design_index == MUTED, reference_design(self._config)
            if not listened.any() or block.samples.shape[-1] < self._config.waveform.samples:
                return None
            index = np.where(listened, 0, LATE)
            self._processor.process(Block(block.samples, (stand_in,), ("",), block.time_s, index))
        return self._processor.survey()
