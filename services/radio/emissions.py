"""The emission log at its source: joining what the device was handed into stretches on air."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from fdanode.config.schema import Config
from fdanode.protocol.messages import Emission
from fdanode.sources.radio.permits import PulseRun

from .clearance import ClearedPermit

# A shorter pause between pulses of one design is counted as time on air.
_PAUSE_S = 0.1
_REPEAT_S = 0.5


class EmissionLog:
    """Publishes each stretch as it begins, grows and ends, so that a lost message loses nothing."""

    def __init__(self, publish: Callable[[Emission], None]) -> None:
        self.last: Emission | None = None
        self._publish = publish
        self._pulse: object = None
        self._unix_offset_s = 0.0
        self._ends_at = self._repeat_at = math.inf

    def add(self, run: PulseRun, config: Config, *, simulated: bool) -> None:
        permit, last = run.permit, self.last
        assert isinstance(permit, ClearedPermit)
        same = last and permit.cleared is self._pulse and run.gain_db == last.gain_db
        if last and same and run.start_s <= self._ends_at:
            end_s = max(run.end_s + self._unix_offset_s, last.end_s)
            self.last = replace(last, end_s=end_s, pulses=last.pulses + run.pulses)
        else:
            self.end()
            self._pulse, self._unix_offset_s = permit.cleared, time.time() - time.monotonic()
            self.last = Emission(
                number=last.number + 1 if last else 1,
                design_id=permit.design_id,
                start_s=run.start_s + self._unix_offset_s,
                end_s=run.end_s + self._unix_offset_s,
                pulses=run.pulses,
                low_hz=config.array.span_hz[0],
                high_hz=config.array.span_hz[1],
                level_db=permit.cleared.level_db,
                gain_db=run.gain_db,
                protected=permit.cleared.bands,
                ended=False,
                simulated=simulated,
            )
            self._repeat_at = -math.inf
        self._ends_at = run.end_s + config.processing.pulse_interval_s + _PAUSE_S

    def tick(self, now: float) -> None:
        if now > self._ends_at:
            self.end()
        elif self.last and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_S
            self._publish(self.last)

    def end(self) -> None:
        """Close the stretch that is open, if one is."""
        if self.last and self._pulse is not None:
            self._publish(replace(self.last, ended=True))
        self._pulse, self._ends_at, self._repeat_at = None, math.inf, math.inf
