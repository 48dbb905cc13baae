"""Multi-channel SigMF recordings, in which the pulses' windows follow each other."""

import logging
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...arrays import ComplexArray
from ...errors import InputError
from ..sigmf_recording import DATA, META, Recording, Segment, open_sigmf, seconds_between
from .layout import BlockLayout

_log = logging.getLogger("fdanode.snapshots")


def open_snapshots(path: Path) -> AbstractContextManager[Recording]:
    """Open an archive, either file of a pair, or the pair with this name before its suffixes."""
    paired = path.suffix.lower() != ".sigmf"
    named = path.suffix.lower() in (META, DATA) or not paired
    return open_sigmf(path if named else Path(f"{path}{META}"), paired=paired)


def read_sigmf(path: Path, layout: BlockLayout) -> Iterator[ComplexArray]:
    """Yield blocks of `processing.pulses` pulses, and a shorter one if pulses are left over."""
    if layout.order:
        raise InputError("a SigMF recording has channels and no axes. Leave --axes out.")
    with open_snapshots(path) as recording:
        if not recording.captures:
            raise InputError(f"{recording.truncation} Copy or record it again.")
        if any(capture.rate_hz != recording.rate_hz for capture in recording.captures):
            raise InputError("its sample rate changes between captures. Split the recording there.")
        layout, rate_hz = _layout_of(recording, layout)
        window, cut_out = _window(recording, layout, rate_hz)
        tuned = layout.wideband_rate_hz and layout.config.processing.wideband_centre_hz is None
        first, found, rest = recording.captures[0], 0, 0

        def lost(capture: Segment) -> int:
            """Return the samples that a receiver which listens all the time has lost so far."""
            if cut_out or capture.stream_index is None:
                return 0
            origin = first.start if first.stream_index is None else first.stream_index
            return capture.stream_index - origin - (capture.start - first.start)

        def differ(run: Segment, capture: Segment) -> bool:
            retuned = bool(tuned) and capture.centre_hz != run.centre_hz
            return retuned or (capture.stream_index is not None and lost(capture) != lost(run))

        missing = 0
        for run in recording.runs(differ):
            missing = missing if run.stream_index is None else lost(run)
            start = run.start + (first.start - run.start - missing) % window
            pulses, rest = divmod(max(run.stop - start, 0), window)
            own = replace(layout, wideband_centre_hz=run.centre_hz) if tuned else layout
            yield from _blocks(recording, own, start, pulses, window)
            found += pulses
    if recording.truncation:
        raise InputError(f"{recording.truncation} Copy or record it again.")
    if not found or (rest and cut_out):
        raise InputError(
            f"truncated: expected whole pulses of {window} samples, but found {found} and "
            f"{rest} samples more. Check processing.samples, or copy the recording again."
        )
    if rest:
        _log.warning("%s: the last %d samples are less than a pulse, and were left.", path, rest)


def _blocks(
    recording: Recording, layout: BlockLayout, start: int, pulses: int, window: int
) -> Iterator[ComplexArray]:
    array, most = layout.config.array, layout.config.processing.pulses
    inputs = (array.receivers, array.transmitters)[: len(layout.block_axes) - 2]
    layout.size((min(max(pulses, 1), most), *inputs, window), np.dtype(complex))
    for first in range(0, pulses, most):
        count, begin = min(most, pulses - first), start + first * window
        data = b"".join(recording.chunks(begin, begin + count * window))
        samples, _ = recording.encoding.decode_all(data)
        yield layout.snapshots(np.moveaxis(samples.reshape(count, window, *inputs), 1, -1))


def _layout_of(recording: Recording, layout: BlockLayout) -> tuple[BlockLayout, float]:
    """Tell channels from wideband antennas by their number and rate, and return the rate too."""
    array, settings = layout.config.array, layout.config.processing
    step_hz, channels = array.frequency_increment_hz, recording.encoding.channels
    rate_hz = recording.rate_hz or settings.wideband_rate_hz or step_hz
    if channels == array.receivers * array.transmitters and math.isclose(rate_hz, step_hz):
        return replace(layout, wideband_rate_hz=None), step_hz
    if channels == array.receivers and array.transmitters * step_hz <= rate_hz <= 1e13:
        return replace(layout, wideband_rate_hz=rate_hz), rate_hz
    raise InputError(
        f"expected {array.receivers * array.transmitters} channels (receivers × transmitters) at "
        f"{step_hz:.12g} samples a second, or {array.receivers} wideband ones at "
        f"{array.transmitters * step_hz:.12g} or more, but found {channels} at {rate_hz:.12g}. "
        "Check the [array] table."
    )


def _window(recording: Recording, layout: BlockLayout, rate_hz: float) -> tuple[int, bool]:
    """Return the samples from one pulse to the next, and whether pulses were cut out as such."""
    settings = layout.config.processing
    per_sample = rate_hz / layout.config.array.frequency_increment_hz
    interval = window = settings.pulse_interval_s * rate_hz
    if settings.samples is not None:
        window = settings.samples * per_sample
    elif step := _pulse_step(recording.captures, layout.length * per_sample, interval, rate_hz):
        return step, True
    if not math.isclose(window, round(window)) or window < 1:
        raise InputError(
            f"expected a whole number of samples from one pulse to the next, but found {window:g}. "
            "Set processing.samples to the length of each pulse's window."
        )
    return round(window), settings.samples is not None


def _pulse_step(
    captures: list[Segment], pulse: float, interval: float, rate_hz: float
) -> int | None:
    """Return the length of the captures if each is a pulse's window, not a piece of one stream."""
    first, last = captures[0], captures[-1]
    step, stored = first.stop - first.start, last.start - first.start
    even = all(after.start - before.start == step for before, after in pairwise(captures))
    if first is last or not even or last.stop - last.start > step:
        return None
    if not pulse - 0.5 <= step <= interval + 0.5:
        return None
    passed: float | None = None
    if first.stream_index is not None and last.stream_index is not None:
        passed = last.stream_index - first.stream_index
    elif (seconds := seconds_between(first, last)) is not None:
        passed = seconds * rate_hz
    unbroken = passed is not None and abs(passed - stored) < 0.01 * stored < interval - step
    return None if unbroken else step
