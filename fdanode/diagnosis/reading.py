"""Is the still echo the pulse that was named? If not, how must the block be read to make it so?"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ..arrays import ComplexArray, FloatArray
from ..processing.front_end import channelise
from .rig import Rig
from .sighting import STEPS, Shape, Sighting, compressed, stretches
from .still import StillEcho

# Shares of the loudest stretch that one path explains.
_SOUND, _CONVINCING = 0.8, 0.3
# The designed pulse leaves up to 0.03 of an exported one, and another design 0.09 or more.
_MOST_PRECURSOR = 0.06
_LOADING, _MAINLOBE = 0.1, 1.5


def misreading(seen: Sighting, rig: Rig) -> str | None:
    """Name the fault if the still echo is not made of the pulse."""
    doubted = seen.heard & (seen.match < _SOUND)
    if not doubted.any():
        return None
    echo, chance = seen.still.echo, 6 / (seen.shape.length * math.sqrt(seen.still.echo.shape[1]))
    if len(echo) == echo.shape[1] > 1:
        crossed = _read_as(seen, (echo / seen.still.scale[:, None]).swapaxes(0, 1), rescale=True)
        if crossed.match.min() > max(_SOUND, 1.15 * seen.match.mean()):
            return (
                "the axes of receivers and transmitters are swapped: the leakage fits the pulse "
                "only when read that way. Name the array's order with --axes"
            )
    mirrors = (_read_as(seen, each).match for each in (_mirrored(seen, rig), echo.conj()))
    mirrored = np.maximum(*mirrors)
    convincing = mirrored > np.maximum(3 * seen.match, _CONVINCING + chance)
    swapped = doubted & (mirrored > 1.5 * seen.match) & convincing.any()
    # In every receiver, a rough fit may as well be a pulse that resembles the mirror image.
    everywhere = not (seen.match[~swapped] > _CONVINCING).any() and swapped.mean().item() > 0.5
    if swapped.any() and (not everywhere or np.median(mirrored[swapped]) > _SOUND):
        where = rig.spell_receivers(np.flatnonzero(swapped | everywhere))
        return (
            f"I and Q are swapped in {where}: the leakage and the ground are the mirror image of "
            "the pulse. Swap them back, or take the conjugate of those samples"
        ) + everywhere * ". If the mirror image is what was sent, give it with --pulse"
    unlike = doubted & (_precursor(seen, rig) > _MOST_PRECURSOR)
    if swapped.any() or 2 * unlike.sum() > seen.heard.sum():
        return (
            "another pulse was sent than the one named, which explains only "
            f"{np.median(seen.match[seen.heard]):.0%} of the leakage. Give the design that was "
            "sent with --design, or a pulse of your own with --pulse"
        ) + bool(swapped.any()) * ". Its mirror image fits better, so I and Q may be swapped"
    return None


def crossed_axes(samples: ComplexArray, shape: Shape, rig: Rig) -> str | None:
    """Name the fault if the pulse runs along the axis of pulses, and repeats along the samples."""
    array, rate_hz = rig.config.array, rig.config.processing.wideband_rate_hz
    pulses, _, channels, window = samples.shape
    if rate_hz is None and pulses >= shape.length:
        echo = np.moveaxis(samples[..., :: -(-window // 8)].mean(axis=-1), 0, -1)
    elif rate_hz and pulses * array.frequency_increment_hz >= shape.length * rate_hz:
        # What was constant along the samples lies at the receivers' zero frequency.
        channel = min(max(math.floor(rig.centre + 1e-9), 0), channels - 1)
        mixer = np.exp(-2j * np.pi * (rig.centre - channel) * np.arange(window)).astype("F")
        centre_hz = rig.config.processing.wideband_centre_hz
        echo = channelise((samples[:, :, channel] @ mixer).T, array, rate_hz, centre_hz)
    else:
        return None
    if not 0 < (peak := np.abs(echo).max()) < math.inf:
        return None
    no_doubt, level = np.zeros(echo.shape[::2]), np.ones(channels)
    still = StillEcho((echo / peak).astype("F"), no_doubt, level, np.zeros(len(echo), int), 0)
    match = Sighting(still, Shape(shape.design, echo.shape[-1], shape.length)).match
    if np.median(match) < _CONVINCING + 12 / (shape.length * math.sqrt(channels)):
        return None
    usual = ("samples", "receivers", *("transmitters",) * (rate_hz is None), "pulses")
    return (
        "the axes of pulses and samples are swapped: the leakage runs from one pulse to the next. "
        f"Name the array's order, as in --axes {','.join(usual)}, with blocks where it has them"
    )


def _read_as(seen: Sighting, echo: ComplexArray, rescale: bool = False) -> Sighting:
    scaled = echo * seen.still.scale[:, None] if rescale else echo
    return Sighting(replace(seen.still, echo=scaled.astype("F")), seen.shape)


def _mirrored(seen: Sighting, rig: Rig) -> ComplexArray:
    """Return the still echo with the whole span mirrored about the receivers' zero frequency."""
    receivers, channels, window = seen.still.echo.shape
    spectrum = scipy.fft.fft(seen.still.echo).reshape(receivers, -1)
    source = round(2 * rig.centre * window) - np.arange(channels * window)
    inside = (source >= 0) & (source < channels * window)
    mirror = spectrum.take(source, axis=1, mode="clip").conj() * inside
    return np.asarray(scipy.fft.ifft(mirror.reshape(receivers, channels, window)))


def _precursor(seen: Sighting, rig: Rig) -> FloatArray:
    """Return the share of the loudest stretch that seems to come back before any echo does.

    However many paths there are, the inverse filter of the right pulse puts nothing there but its
    sidelobes. That of a wrong one spreads each echo as far ahead as behind.
    """
    shape, length = seen.shape, seen.shape.length
    power = np.abs(shape.spectrum) ** 2
    inverse = (1 / (power + _LOADING)).astype(np.float32)
    output = compressed(seen.rest_response * inverse) / STEPS
    own = compressed((power * inverse)[None].astype("F"))[0]
    sidelobes = own[shape.delays < -_MAINLOBE].sum() / own.sum()

    steady = np.maximum(stretches(seen.envelope, length).min(axis=1), 0)
    passed = np.cumsum(seen.envelope - steady[:, None] / length, axis=1)
    onset = np.argmax(passed > 0.01 * seen.loudest[:, None], axis=1) - shape.time_to_pass(0.1)
    begins = np.where(rig.is_leakage(seen.delay), seen.delay, np.minimum(seen.delay, onset))
    since = shape.delays - begins[:, None]
    early = np.sum(output, axis=1, where=(since >= -length) & (since < -_MAINLOBE))
    later = np.sum(output, axis=1, where=(since >= -_MAINLOBE) & (since <= length))
    excess = early - sidelobes * later - 2 * steady - length * seen.noise
    # A window that opens late cuts echoes off, so their beginning is not seen.
    whole = (begins > length) | rig.sees_leakage
    return np.asarray(np.where(whole, excess / seen.loudest, 0))
