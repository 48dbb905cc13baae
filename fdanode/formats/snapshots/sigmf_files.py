"""Multi-channel SigMF recordings, in which the pulses' windows follow each other."""

import json
import logging
import math
import tarfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import sigmffile
from sigmf.error import SigMFError

from ...arrays import ComplexArray
from ...errors import InputError
from ...limits import MAX_MESSAGE_BYTES
from .layout import Layout

_log = logging.getLogger("fdanode.snapshots")
_INVALID = (SigMFError, tarfile.TarError, AttributeError, LookupError, TypeError, ValueError)


def read_sigmf(path: Path, layout: Layout) -> Iterator[ComplexArray]:
    """Yield blocks of `processing.pulses` pulses, and a shorter one if pulses are left over."""
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = _open(path)
        layout, rate_hz = _layout_of(recording, layout)
        window, stated = _window(recording, layout, rate_hz)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"metadata line {error.lineno}: not JSON: {error.msg}. Mend it."
        ) from error
    except (*_INVALID, ArithmeticError, RecursionError) as error:
        raise InputError(f"not a whole, valid SigMF recording: {error}. Mend it.") from error
    array, most = layout.config.array, layout.config.processing.pulses
    inputs = (array.receivers, array.transmitters)[: layout.axes - 2]
    pulses, rest = divmod(recording.sample_count, window)
    layout.count_blocks((min(max(pulses, 1), most), *inputs, window), np.dtype(complex))
    for first in range(0, pulses, most):
        count = min(most, pulses - first)
        samples = recording.read_samples(first * window, count * window)
        yield layout.snapshots(np.moveaxis(samples.reshape(count, window, *inputs), 1, -1))
    if not pulses or (rest and stated):
        raise InputError(
            f"truncated: expected whole pulses of {window} samples, but found {pulses} and "
            f"{rest} samples more. Check processing.samples, or copy the recording again."
        )
    if rest:
        _log.warning("%s: the last %d samples are less than a pulse, and were left.", path, rest)


def _open(path: Path) -> Any:
    if path.suffix == ".sigmf":
        return sigmffile.fromarchive(path, skip_checksum=True)
    base = path.with_suffix("") if path.suffix.startswith(".sigmf-") else path
    meta = Path(f"{base}.sigmf-meta")
    if meta.stat().st_size > MAX_MESSAGE_BYTES:
        raise InputError(f"its metadata is larger than {MAX_MESSAGE_BYTES // 10**6} MB, the limit.")
    text = meta.read_bytes()
    tables = json.loads(text.decode(json.detect_encoding(text), "replace"))
    for key in tables["global"].keys() & {"core:num_channels", "core:trailing_bytes"}:
        # MATLAB and spreadsheets write counts as 24.0.
        tables["global"][key] = int(float(tables["global"][key]))
    recording = sigmffile.SigMFFile(metadata={"captures": [], "annotations": [], **tables})
    if any(capture.get("core:header_bytes") for capture in recording.get_captures()):
        raise InputError("expected samples only, but found core:header_bytes. Strip the headers.")
    named = recording.get_global_field("core:dataset")
    data = base.with_name(Path(named).name) if named else Path(f"{base}.sigmf-data")
    size = data.stat().st_size - recording.get_global_field("core:trailing_bytes", 0)
    instant = recording.get_sample_size() * recording.num_channels
    if size <= 0 or size % instant:
        raise InputError(
            f"truncated: expected a multiple of {instant} bytes in {data.name}, one sample of "
            f"each channel, but found {size}. Copy or record it again."
        )
    recording.set_data_file(data, skip_checksum=True)
    return recording


def _layout_of(recording: Any, layout: Layout) -> tuple[Layout, float]:
    """Tell channels from wideband antennas by their number and rate, and return the rate too."""
    datatype = recording.get_global_field("core:datatype")
    if not datatype.startswith("c"):
        raise InputError(f"expected complex samples, such as cf32_le, but found {datatype}.")
    array, settings = layout.config.array, layout.config.processing
    step_hz, channels = array.frequency_increment_hz, recording.num_channels
    rate_hz = float(
        recording.get_global_field("core:sample_rate") or settings.wideband_rate_hz or step_hz
    )
    if channels == array.receivers * array.transmitters and math.isclose(rate_hz, step_hz):
        return replace(layout, wideband_rate_hz=None), step_hz
    if channels == array.receivers and rate_hz >= array.transmitters * step_hz:
        centre_hz = settings.wideband_centre_hz
        if centre_hz is None and recording.get_captures():
            stated = recording.get_captures()[0].get("core:frequency")
            centre_hz = None if stated is None else float(stated)
        return replace(layout, wideband_rate_hz=rate_hz, wideband_centre_hz=centre_hz), rate_hz
    raise InputError(
        f"expected {array.receivers * array.transmitters} channels (receivers × transmitters) at "
        f"{step_hz:.12g} samples a second, or {array.receivers} wideband ones at "
        f"{array.transmitters * step_hz:.12g} or more, but found {channels} at {rate_hz:.12g}. "
        "Check the [array] table."
    )


def _window(recording: Any, layout: Layout, rate_hz: float) -> tuple[int, bool]:
    """Return the samples from one pulse to the next, and whether pulses were cut out as such."""
    settings = layout.config.processing
    starts = [int(capture["core:sample_start"]) for capture in recording.get_captures()]
    steps = set(np.diff(starts).tolist())
    window = settings.pulse_interval_s * rate_hz
    if settings.samples is not None:
        window = settings.samples * rate_hz / layout.config.array.frequency_increment_hz
    elif len(steps) == 1 and 0 < min(steps) <= window + 0.5:
        return min(steps), True
    if not math.isclose(window, round(window)) or window < 1:
        raise InputError(
            f"expected a whole number of samples from one pulse to the next, but found {window:g}. "
            "Set processing.samples to the length of each pulse's window."
        )
    return round(window), settings.samples is not None
