"""Writing an interpolated pulse for a signal generator or an SDR."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat
from sigmf import SigMFFile

from ..transmit.drive import INT16_PEAK
from ..transmit.interpolation import Rendering
from .atomic import write_together

FORMAT_VERSION = 1

_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf", ".mat", ".cf32", ".cs16")


def write_pulse(name: str, pulse: Rendering, form: str) -> tuple[list[Path], float]:
    """Write `sigmf`, `mat`, `cf32` or `int16`, and return the files and the scale.

    A stored value is the scale times w_m·s_m(t). Elements are interleaved sample by sample.
    """
    stem = next((name.removesuffix(end) for end in _SUFFIXES if name.endswith(end)), name)
    samples = np.ascontiguousarray(pulse.samples.T, dtype="<c8")
    parts = samples.view("<f4")
    scale = float(INT16_PEAK / np.abs(samples).max()) if form == "int16" else 1.0
    facts = {"format_version": FORMAT_VERSION, "scale": scale, "start_sample": pulse.start_sample}
    tuning = {"sample_rate_hz": pulse.sample_rate_hz, "centre_hz": pulse.centre_hz}
    if form == "sigmf":
        data = samples.tobytes()
        files = {".sigmf-data": data, ".sigmf-meta": _sigmf_meta(pulse, data, facts)}
    elif form == "mat":
        buffer = io.BytesIO()
        # MATLAB rounds whatever is computed from an integer, so every number is a double.
        numbers = {key: float(value) for key, value in {**tuning, **facts}.items()}
        savemat(buffer, {"samples": pulse.samples.T, **numbers})
        files = {".mat": buffer.getvalue()}
    else:
        suffix = ".cs16" if form == "int16" else ".cf32"
        data = (np.round(parts * scale).astype("<i2") if form == "int16" else parts).tobytes()
        note = {**facts, **tuning, "elements": samples.shape[1], "samples": samples.shape[0]}
        files = {suffix: data, f"{suffix}.json": json.dumps(note, indent=2).encode() + b"\n"}
    write_together({Path(stem + suffix): content for suffix, content in files.items()})
    return [Path(stem + suffix) for suffix in files], scale


def _sigmf_meta(pulse: Rendering, data: bytes, facts: dict[str, Any]) -> bytes:
    meta = SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": pulse.sample_rate_hz,
            "core:num_channels": len(pulse.samples),
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": "fdanode",
            "core:description": "One FDA pulse: a channel for each element, weights applied",
            "core:extensions": [{"name": "fdanode", "version": "1.0.0", "optional": True}],
            **{f"fdanode:{key}": value for key, value in facts.items()},
        }
    )
    meta.add_capture(0, {"core:frequency": pulse.centre_hz})
    meta.validate()
    return str(meta.dumps()).encode() + b"\n"
