"""A policy that learns the order of a hopper's channels, and clears the next ahead of time."""

from collections.abc import Sequence

from fdanode import Config, Occupancy, ProtectedBand


class NextChannel:
    def __init__(self, config: Config) -> None:
        low_hz, high_hz = config.array.span_hz
        # As deep as the node holds a sensed band, and 3 dB more for edges that waver.
        self.share_per_hz = 10 ** (-(config.planner.depth_db + 3) / 10) / (high_hz - low_hz)
        self.heard: list[float] = []
        self.now: ProtectedBand | None = None
        self.after: dict[ProtectedBand, ProtectedBand] = {}

    def limits(self, occupancy: Occupancy, owed: Sequence[ProtectedBand]) -> list[ProtectedBand]:
        for band in occupancy.bands:
            if not any(band.low_hz < centre < band.high_hz for centre in self.heard):
                arrived = self.channel(band.low_hz, band.high_hz)
                if self.now is not None:
                    self.after[self.now] = arrived
                self.now = arrived
        self.heard = [(band.low_hz + band.high_hz) / 2 for band in occupancy.bands]
        return [*owed, self.after[self.now]] if self.now in self.after else [*owed]

    def channel(self, low_hz: float, high_hz: float) -> ProtectedBand:
        """Return the known channel that this band lies in, or a new one with a margin."""
        for known in self.after:
            if known.low_hz < (low_hz + high_hz) / 2 < known.high_hz:
                return known
        width_hz = high_hz - low_hz
        return ProtectedBand(
            low_hz=low_hz - width_hz / 10,
            high_hz=high_hz + width_hz / 10,
            max_energy=min(width_hz * self.share_per_hz, 1),
        )
