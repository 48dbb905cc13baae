"""What a recording's name says of its samples. Whatever is used of it is announced."""

import re

from ..logs.packing import unpacked_name
from ..logs.reading import Reading

COMPONENTS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cs32": "<i4", "cf32": "<f4", "cf64": "<f8"}

_EXTENSIONS = {
    **{name: name for name in COMPONENTS},
    **dict.fromkeys(("complex16u", "u8"), "cu8"),
    **dict.fromkeys(("complex16s", "ci8", "sc8", "s8"), "cs8"),
    **dict.fromkeys(("complex32s", "ci16", "sc16", "s16"), "cs16"),
    **dict.fromkeys(("ci32", "s32"), "cs32"),
    **dict.fromkeys(("complex", "cfile", "fc32", "complex64", "c64"), "cf32"),
    **dict.fromkeys(("fc64", "complex128", "c128"), "cf64"),
}
_QUANTITY = re.compile(
    r"(?<![\d.])(\d+(?:[.,]\d+)?)(?:([kmg])(\d{1,3})?)?(hz|sps|s(?![a-z]))?(?![a-z\d])",
    re.IGNORECASE,
)
_LABEL = re.compile(
    r"(?<![a-z])(?:(?P<rate>fs|sr|(?:samp(?:le)?_?)?rate)[-_=]?|(?P<centre>fc|cf|cent(?:re|er))[-_=]?"
    r"|r?bw|offset|tone|dev|shift|baud)$",
    re.IGNORECASE,
)
# A number with no unit may count something: first_2M_samples, fft_4k.
_COUNTED = re.compile(r"\d+[kmg][-_ ](samp(le)?s|pts|points|bytes)(?![a-z\d]|.per)", re.IGNORECASE)
_COUNTING = re.compile(r"(?<![a-z])(first|last|len(gth)?|size|n?fft|nsamples)[-_=]?$", re.I)
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc")
# KiwiSDR gives no unit: kiwirecorder writes hertz, and the web page kilohertz with decimals.
_KIWI = re.compile(r"T[\d_:-]{6,8}Z_(\d+)(\.\d+)?(?:_.*)?_iq\.wav$")
_EXPONENTS = {"": "e0", "k": "e3", "m": "e6", "g": "e9"}
# An RTL-SDR tunes no lower, and few recorders sample faster.
_LOWEST_LONE_CENTRE_HZ = 24e6


def type_in_name(name: str) -> str | None:
    """Return the sample type that a file's extension states."""
    name = unpacked_name(name).lower()
    return "cf32" if _GQRX.match(name) else _EXTENSIONS.get(name.rpartition(".")[2])


def tuning_in_name(name: str) -> tuple[float | None, float | None]:
    """Return the sample rate and the centre that a name such as `g1_433.92M_250k.cu8` states."""
    if match := _GQRX.match(name):
        return float(match[2]), float(match[1])
    if match := _KIWI.search(unpacked_name(name)):
        return None, float(f"{match[1]}{match[2]}e3" if match[2] else match[1])
    rates, centres, others = _quantities(name)
    if centres:
        return next(iter(rates or (others if len(others) == 1 else [])), None), centres[0]
    if rates:
        return rates[0], max(others, default=None)
    if len(others) == 2:
        return min(others), max(others)
    if len(others) == 1:
        # WAV states its rate itself, so its writers name only the centre, and give it in hertz.
        is_wav = re.search(r"\d[kmg]?hz.*\.wav", name.lower())
        is_centre = is_wav or others[0] >= _LOWEST_LONE_CENTRE_HZ
        return (None, others[0]) if is_centre else (others[0], None)
    return None, None


def _quantities(name: str) -> tuple[list[float], list[float], list[float]]:
    """Return the frequencies that are marked as rates, those marked as centres, and the rest."""
    # Universal Radio Hacker writes -433_92MHz-.
    name = re.sub(r"(?<=-)(\d+)_(\d+[KMG](Hz|Sps))", r"\1.\2", name)
    rates: list[float] = []
    centres: list[float] = []
    others: list[float] = []
    for match in _QUANTITY.finditer(name):
        number, prefix, decimals, unit = match.groups("")
        if not (prefix or unit.lower() in ("hz", "sps")) or _is_another_quantity(match[0], name):
            continue
        before, whole = name[: match.start()], number.isdigit() and not unit
        if whole and (_COUNTED.match(name, match.start()) or _COUNTING.search(before)):
            continue
        digits = f"{number}.{decimals}" if decimals and number.isdigit() else number
        value = float(digits.replace(",", ".") + _EXPONENTS[prefix.lower()])
        label = _LABEL.search(before)
        if unit.lower() in ("sps", "s"):
            rates.append(value)
        elif not label:
            others.append(value)
        elif label["rate"] or label["centre"]:
            (rates if label["rate"] else centres).append(value)
    return rates, centres, others


def _is_another_quantity(text: str, name: str) -> bool:
    """Tell a duration (10ms), a kind of network (4G), and metres or minutes (40m)."""
    if re.fullmatch(r"\d\d?m", text):
        # Only a name that spells its centre this way, as 434m_2m does, means megahertz.
        return not re.search(r"(\d{3}|\.\d+)m(?![a-zA-Z])", name)
    return re.fullmatch(r"[\d.,]+m\d*[sS]|[2-5][gG]", text) is not None


def require_tuning(
    reading: Reading, name: str, rate_hz: object = None, centre_hz: object = None
) -> tuple[float, float]:
    """Return the sample rate and the centre: as set, else as the metadata or the name states."""
    settings, named = reading.settings, tuning_in_name(name)
    rate_hz = rate_hz if settings.sample_rate_hz is None else settings.sample_rate_hz
    centre_hz = centre_hz if settings.centre_hz is None else settings.centre_hz
    found, taken = [], {}
    for what, flag, least, value, in_name, other in (
        ("sample rate", "--rate", 1, rate_hz, named[0], centre_hz),
        ("centre frequency", "--centre", 0, centre_hz, named[1], rate_hz),
    ):
        # A name's only number is spent if the other quantity is known to have that value.
        if value is None and in_name is not None and not (None in named and in_name == other):
            value = in_name
            taken[flag] = f"the {what}, {in_name / 1e6:.12g} MHz"
        if not isinstance(value, int | float) or not least <= value <= 1e13:
            fault = "is not stated" if value is None else f"cannot be {str(value)[:30]}"
            raise reading.error(
                f"the {what} of these IQ samples {fault}. Pass {flag}, or name the file like "
                "capture_433.92M_250k.cu8."
            )
        found.append(float(value))
    if taken:
        reading.warn_once(
            f"taken from the name: {', and '.join(taken.values())}. "
            f"If that is wrong, pass {' and '.join(taken)}."
        )
    return found[0], found[1]
