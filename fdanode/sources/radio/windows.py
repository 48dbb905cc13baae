"""Cutting the received stream into each pulse's window, by tick and never by count."""

from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, ComplexArray
from .timing import PulseTiming


@dataclass(frozen=True, eq=False)
class Windows:
    """One block at the radio's rate, (pulses, receivers, samples)."""

    first_pulse: int
    samples: ComplexArray
    whole: BoolArray
    """Which pulses lost no sample. The others are all zeros."""


class Cutter:
    """Block b holds the pulses from b·`block_pulses` on. One that got no sample is left out."""

    def __init__(self, timing: PulseTiming, receivers: int) -> None:
        self._timing = timing
        self._shape = (timing.block_pulses, receivers, timing.window)
        self._first: int | None = None
        self._samples: ComplexArray = np.empty(0, np.complex64)
        self._filled: list[int] = []

    def feed(self, tick: int, samples: ComplexArray) -> list[Windows]:
        """Take (receivers, samples) that follow on from `tick`, and return the finished blocks."""
        timing, finished = self._timing, []
        begin = tick - timing.window_start
        end = begin + samples.shape[1]
        first_pulse = max((begin - timing.window) // timing.period + 1, 0)
        for pulse in range(first_pulse, -(-end // timing.period)):
            row = pulse % timing.block_pulses
            if self._first != pulse - row:
                finished += self._finish()
                self._first, self._filled = pulse - row, [0] * timing.block_pulses
                self._samples = np.empty(self._shape, np.complex64)
            opens = pulse * timing.period
            low, high = max(opens, begin), min(opens + timing.window, end)
            self._samples[row, :, low - opens : high - opens] = samples[
                :, low - begin : high - begin
            ]
            self._filled[row] += high - low
            if row == timing.block_pulses - 1 and high == opens + timing.window:
                finished += self._finish()
        return finished

    def _finish(self) -> list[Windows]:
        first, self._first = self._first, None
        if first is None:
            return []
        whole = np.array(self._filled) == self._timing.window
        self._samples[~whole] = 0
        return [Windows(first, self._samples, whole)]
