"""Raw IQ, whose type, rate and centre come from the settings or from the file's name."""

import re
from collections.abc import Iterator

import numpy as np

from ...sensing.values import Sweep
from ..logs.reading import Reading
from ..logs.stream import Chunks
from .samples import Capture, Encoding, capture_sweeps

COMPONENTS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}

_EXTENSIONS = {
    **{name: name for name in COMPONENTS},
    **dict.fromkeys(("complex16u", "u8"), "cu8"),
    **dict.fromkeys(("complex16s", "ci8", "sc8", "s8"), "cs8"),
    **dict.fromkeys(("complex32s", "ci16", "sc16", "s16"), "cs16"),
    **dict.fromkeys(("complex", "cfile", "fc32"), "cf32"),
}
_QUANTITY = re.compile(
    r"(?<![\d.])(\d+(?:[.,]\d+)?)(?:([kmg])(\d{1,3})?)?(hz|sps|s(?![a-z]))?(?![a-z\d])",
    re.IGNORECASE,
)
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc")
_EXPONENTS = {"": "e0", "k": "e3", "m": "e6", "g": "e9"}
# An RTL-SDR tunes no lower, and few recorders sample faster.
_LOWEST_LONE_CENTRE_HZ = 24e6


def type_in_name(name: str) -> str | None:
    """Return the sample type that a file's extension states."""
    name = name.lower().removesuffix(".gz")
    return "cf32" if _GQRX.match(name) else _EXTENSIONS.get(name.rpartition(".")[2])


def type_of_content(head: bytes) -> str | None:
    """Return the one sample type under which these bytes swing evenly about their zero."""
    data = np.frombuffer(head[: min(len(head), 1 << 16) // 8 * 8], np.uint8)
    if len(data) < 256:
        return None
    with np.errstate(invalid="ignore"):
        floats = np.abs(data.view("<f4"))
        if ((floats < 1e6) & ((floats > 1e-12) | (floats == 0))).mean() > 0.999:
            return "cf32"
    # The mean distance from zero as a signed byte is 64 for bytes that are spread evenly.
    low, high = (np.abs(data[part::2].view(np.int8).astype(int)).mean() for part in (0, 1))
    if high < 48 and low > 1.5 * high + 0.5:
        return "cs16"
    if abs(low - high) < 0.2 * high and abs(high - 64) > 8:
        return "cs8" if high < 64 else "cu8"
    return None


def tuning_in_name(name: str) -> tuple[float | None, float | None]:
    """Return the sample rate and the centre that a name such as `g1_433.92M_250k.cu8` states."""
    if match := _GQRX.match(name):
        return float(match[2]), float(match[1])
    rates: list[float] = []
    others: list[float] = []
    # Universal Radio Hacker writes -433_92MHz-.
    name = re.sub(r"(?<=-)(\d+)_(\d+[KMG](Hz|Sps))", r"\1.\2", name)
    for number, prefix, decimals, unit in _QUANTITY.findall(name):
        per_second = unit.lower() in ("sps", "s")
        if prefix or unit.lower() in ("hz", "sps"):
            digits = f"{number}.{decimals}" if decimals and number.isdigit() else number
            value = float(digits.replace(",", ".") + _EXPONENTS[prefix.lower()])
            (rates if per_second else others).append(value)
    if rates:
        return rates[0], max(others, default=None)
    if len(others) == 2:
        return min(others), max(others)
    if len(others) == 1:
        return (None, others[0]) if others[0] >= _LOWEST_LONE_CENTRE_HZ else (others[0], None)
    return None, None


def require_tuning(
    reading: Reading, name: str, rate_hz: object = None, centre_hz: object = None
) -> tuple[float, float]:
    """Return the sample rate and the centre: as set, else as the metadata or the name states."""
    settings, (named_rate_hz, named_centre_hz) = reading.settings, tuning_in_name(name)
    rates = (settings.sample_rate_hz, rate_hz, named_rate_hz)
    centres = (settings.centre_hz, centre_hz, named_centre_hz)
    found = []
    for what, flag, least, candidates in (
        ("sample rate", "--rate", 1, rates),
        ("centre frequency", "--centre", 0, centres),
    ):
        value = next((value for value in candidates if value is not None), None)
        if not isinstance(value, int | float) or not least <= value <= 1e13:
            fault = "is not stated" if value is None else f"cannot be {str(value)[:30]}"
            raise reading.error(
                f"the {what} of these IQ samples {fault}. Pass {flag}, or name the file like "
                "capture_433.92M_250k.cu8."
            )
        found.append(float(value))
    return found[0], found[1]


def read_raw(chunks: Chunks, kind: str, name: str, reading: Reading) -> Iterator[Sweep]:
    """Yield the sweeps of headerless samples of one of the types in `COMPONENTS`."""
    capture = Capture(Encoding(np.dtype(COMPONENTS[kind])), *require_tuning(reading, name))
    return capture_sweeps(chunks, capture, reading)
