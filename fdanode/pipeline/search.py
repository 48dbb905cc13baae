"""What is done to a block by itself, and so on any core."""

import time
from dataclasses import dataclass

import numpy as np

from ..config.schema import Config
from ..model.pulse import reference_design
from ..processing.processor import Processed, Processor
from ..processing.values import Block, Maps, Survey
from ..protocol.echoes import LATE, MUTED


@dataclass(frozen=True, eq=False)
class Searched:
    """A block and what was found in it."""

    block: Block
    processed: Processed | None
    """None if nothing was sent."""
    seconds: float


class Searcher:
    """All that depends on one block alone. Any thread may use it, and any process a copy."""

    def __init__(self, config: Config, processor: Processor) -> None:
        self._config, self._processor = config, processor

    def search(self, block: Block) -> Searched:
        """Find a block's targets."""
        began = time.monotonic()
        processed = self._processor.examine(block) if block.designs else None
        return Searched(block, processed, time.monotonic() - began)

    def picture(
        self, block: Block, *, survey: bool, maps: bool
    ) -> tuple[Searched, Survey | None, Maps | None]:
        """Search a block, and make the pictures that are asked for."""
        searched = self.search(block)
        whole = searched.processed.maps() if maps and searched.processed else None
        return searched, self.survey(searched) if survey else None, whole

    def survey(self, searched: Searched) -> Survey | None:
        """Return the survey of a block that this process has searched.

        A muted block has one too, since it still hears the interferers.
        """
        if searched.processed:
            return searched.processed.survey()
        block = searched.block
        assert block.design_index is not None
        listened, stand_in = block.design_index == MUTED, reference_design(self._config)
        if not listened.any() or block.samples.shape[-1] < self._config.waveform.samples:
            return None
        heard = Block(block.samples, (stand_in,), ("",), block.time_s, np.where(listened, 0, LATE))
        return self._processor.examine(heard).survey()
