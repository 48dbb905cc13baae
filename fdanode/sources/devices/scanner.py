"""Sweeping a span with a tuner that sees only part of it."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...config.schema import Config
from ...errors import InputError
from ...formats.iq.samples import CLIPPED_SHARE, COMB_SHARE
from ...limits import MAX_SWEEP_BINS, require_memory
from ...sensing.blanking import NO_QUIET_TIME, PulseTrain
from ...sensing.listening import Hearing, Listener
from ...sensing.periodogram import frame_starts
from ...sensing.values import Span, Sweep
from .tuner import DeviceFault, Reach, Tuner, Unheard

_LEAST_BINS, _WIDEST_BIN_HZ = 256, 12_500
# Wider than a television channel or a 10 MHz LTE carrier, so that some floor shows beside one.
_LEAST_SWEEP_HZ = 12e6
_MOST_MARGIN_HOPS = 4
_FULL_SCALE = 0.99
# With this much clipping, distortion buries weak signals.
_SATURATED_SHARE = 0.2
_CLIPPING = "The receiver is clipping, which makes false signals. {} sensing.device.gain_db."
_SATURATED = (
    "The receiver is saturated, so those tunings count as occupied. {} sensing.device.gain_db."
)


class Scanner:
    """Lays the tunings' kept bins edge to edge over the span.

    Every other sweep is tuned a little aside, so that what one masks at DC the next one sees.
    Where the floor has to be found in the sweep itself, whole tunings are added on both sides of
    the array's span. They leave the bins within it as they are.
    """

    def __init__(self, config: Config, reach: Reach, counters: Counter[str] | None = None) -> None:
        """Raise `InputError` if the tuner cannot reach all of the span."""
        self._device = device = config.sensing.device
        self._counters: Counter[str] = Counter() if counters is None else counters
        self._quieter, self._louder = (
            ("Raise", "Lower") if reach.gain_reduces else ("Lower", "Raise")
        )
        span = device.span
        low_hz, high_hz = (span.low_hz, span.high_hz) if span else config.array.span_hz
        self._samples = round(device.dwell_s * device.sample_rate_hz)
        require_memory(100.0 * self._samples, "A tuning's samples", "Lower sensing.device.dwell_s.")
        self._pulses = PulseTrain.of(config, device.sample_rate_hz, self._samples)
        wanted = 2 ** math.ceil(math.log2(device.sample_rate_hz / _WIDEST_BIN_HZ))
        self._bins = self._pulses.frame_bins(max(wanted, _LEAST_BINS))
        self._bin_hz = device.sample_rate_hz / self._bins
        count = math.ceil((high_hz - low_hz) / self._bin_hz)
        if count > MAX_SWEEP_BINS:
            raise InputError(
                f"The span has more than {MAX_SWEEP_BINS:,} bins, which is the limit. "
                "Narrow sensing.device.span."
            )
        # Too few bins would show no noise floor.
        usable = max(int(device.usable_fraction * self._bins), 8)
        hops = math.ceil(count / usable)
        self._kept = max(math.ceil(count / hops), min(usable, 64))
        self._first_hz = (low_hz + high_hz - (hops * self._kept - 1) * self._bin_hz) / 2
        # A Hann window spreads an offset over the two neighbours of the centre too.
        self._masked = max(round(device.dc_mask_hz / self._bin_hz), 1)
        self._aside = min(2 * self._masked + 2, self._bins // 2 - self._kept // 2 - 1)
        reach.require(
            self._tuned_hz(hop, aside) for hop in range(hops) for aside in (0, self._aside)
        )
        # The margins come first, so that the span itself is the freshest part of a sweep.
        self._hops = [*self._margins(config, hops, reach), *range(hops)]
        self._sweeps = 0
        self._last_seen: dict[int, FloatArray] = {}

    def tunings_hz(self) -> list[int]:
        """Return what the tuner is set to for each hop, from the lowest radio frequency up."""
        return [self._tuned_hz(hop, 0) for hop in sorted(self._hops)]

    def sweep(
        self, tuner: Tuner, transmitting: Callable[[], bool], clock: Callable[[], float]
    ) -> Sweep:
        """Visit every tuning. `transmitting` is asked before and after each.

        A tuning that cannot be trusted is left out. If that leaves none, the fault is raised.
        """
        aside = self._aside * (self._sweeps % 2)
        self._sweeps += 1
        looks: dict[int, Hearing] = {}
        warnings: set[str] = set()
        for hop in self._hops:
            try:
                if hop not in self._last_seen and self._aside:
                    # Nothing is known yet of the bins that this sweep masks.
                    self._look(tuner, hop, self._aside - aside, transmitting, warnings)
                looks[hop] = self._look(tuner, hop, aside, transmitting, warnings)
            except Unheard as fault:
                self._counters["unheard_tunings"] += 1
                self._last_seen.pop(hop, None)
                warnings.add(str(fault))
                if not looks and hop == self._hops[-1]:
                    raise
        return self._join(looks, clock(), warnings)

    def _margins(self, config: Config, hops: int, reach: Reach) -> list[int]:
        """Return the hops beside the span, counted from its first, as far as the tuner reaches."""
        detector = config.sensing.detector
        if self._device.span or detector.floor_path or detector.floor_db is not None:
            return []
        hop_hz = self._kept * self._bin_hz
        wanted = math.ceil(max(hops / 4, (_LEAST_SWEEP_HZ / hop_hz - hops) / 2))
        count = min(wanted, _MOST_MARGIN_HOPS)
        return [
            hop
            for hop in (*range(-count, 0), *range(hops, hops + count))
            if self._first_hz + hop * hop_hz > self._bin_hz
            and all(reach.holds(self._tuned_hz(hop, aside)) for aside in (0, self._aside))
        ]

    def _tuned_hz(self, hop: int, aside: int) -> int:
        centre_hz = self._first_hz + (hop * self._kept + self._kept // 2 + aside) * self._bin_hz
        tuned_hz = centre_hz - self._device.converter_offset_hz
        return round(-tuned_hz if self._device.converter_inverts else tuned_hz)

    def _look(
        self,
        tuner: Tuner,
        hop: int,
        aside: int,
        transmitting: Callable[[], bool],
        warnings: set[str],
    ) -> Hearing:
        pulsed = transmitting()
        samples = tuner.capture(self._tuned_hz(hop, aside), self._samples)
        return self._crop(hop, aside, self._spectrum(samples, transmitting() or pulsed, warnings))

    def _spectrum(self, samples: ComplexArray, pulsed: bool, warnings: set[str]) -> Hearing | None:
        """Return what one tuning holds, around 0 Hz, or None if it is saturated."""
        if (samples == samples[0]).all() or not np.isfinite(samples).all():
            raise DeviceFault(
                "The receiver gives constant samples, or ones that are not numbers.",
                f"{self._louder} sensing.device.gain_db, or plug the receiver in again.",
            )
        clipped = np.abs(samples.view(np.float32)) > _FULL_SCALE
        samples = samples - samples.mean()
        if self._device.converter_inverts:
            samples = samples.conj()
        starts = frame_starts(len(samples), self._bins)
        if pulsed:
            starts = self._pulses.quiet_frames(samples, self._bins)
            warnings.update(() if self._pulses.can_blank else (NO_QUIET_TIME,))
        # The radar's own pulses may clip without harm, since no frame holds them.
        before = np.concatenate(([0], np.cumsum(clipped)))
        share = (before[2 * (starts + self._bins)] - before[2 * starts]).mean() / (2 * self._bins)
        if share > CLIPPED_SHARE:
            warning = _SATURATED if share > _SATURATED_SHARE else _CLIPPING
            warnings.add(warning.format(self._quieter))
        if share > _SATURATED_SHARE:
            return None
        listener = Listener(self._bins, self._device.sample_rate_hz, 0)
        listener.add(samples, starts if pulsed else None)
        return listener.hearing()

    def _crop(self, hop: int, aside: int, heard: Hearing | None) -> Hearing:
        """Return the kept bins, with those at DC as the last look at this hop saw them."""
        if heard is None:
            overflow = np.full(self._kept, np.nan)
            self._last_seen[hop] = overflow
            return Hearing(overflow, overflow, overflow, math.inf, ())
        first = self._bins // 2 - self._kept // 2 - aside
        level_db, burst_db, quiet_db = (row[first : first + self._kept] for row in heard[:3])
        index = np.arange(self._kept)
        masked = np.abs(first + index - self._bins // 2) <= min(
            self._masked, max(self._aside - 1, 0) // 2
        )
        seen = self._last_seen.get(hop, np.full(self._kept, -np.inf))
        self._last_seen[hop] = np.where(masked, -np.inf, level_db)
        if self._device.dc_mask_hz:
            between = np.interp(index[masked], index[~masked], level_db[~masked])
            level_db[masked] = burst_db[masked] = between
        # Even with no mask, a carrier exactly on the tuning has gone with the offset.
        level_db[masked] = np.maximum(level_db[masked], seen[masked])
        burst_db[masked] = np.maximum(burst_db[masked], seen[masked])
        quiet_db[masked] = np.interp(index[masked], index[~masked], quiet_db[~masked])
        low_hz = self._first_hz + (hop * self._kept - 0.5) * self._bin_hz
        high_hz = low_hz + self._kept * self._bin_hz
        centre_hz = low_hz + (self._bins // 2 - first + 0.5) * self._bin_hz
        signals = tuple(
            replace(signal, low_hz=low, high_hz=high)
            for signal in heard.intermittent
            if (low := max(centre_hz + signal.low_hz, low_hz))
            < (high := min(centre_hz + signal.high_hz, high_hz))
        )
        return Hearing(level_db, burst_db, quiet_db, heard.averages, signals)

    def _join(self, looks: dict[int, Hearing], time_s: float, warnings: set[str]) -> Sweep:
        hops = np.array(sorted(looks))
        levels, bursts, quiets, averages, signals = zip(*(looks[hop] for hop in hops), strict=True)
        bins = (hops[:, None] * self._kept + np.arange(self._kept)).ravel()
        runs = np.split(bins, np.flatnonzero(np.diff(bins) > 1) + 1)
        edges_hz = self._first_hz + self._bin_hz * np.array(
            [(r[0] - 0.5, r[-1] + 0.5) for r in runs]
        )
        clipped = _CLIPPING.format(self._quieter) in warnings
        return Sweep(
            time_s=time_s,
            frequency_hz=self._first_hz + bins * self._bin_hz,
            level_db=np.concatenate(levels),
            bin_width_hz=np.full(len(bins), self._bin_hz),
            observed=tuple(Span(low, high) for low, high in edges_hz.tolist()),
            hop=np.repeat(hops - min(self._hops), self._kept),
            averages=min(*averages, self._samples),
            burst_db=np.concatenate(bursts),
            warnings=tuple(sorted(warnings)),
            quiet_db=np.concatenate(quiets),
            intermittent=sum(signals, ()),
            merge_hz=COMB_SHARE * self._device.sample_rate_hz * clipped,
        )
