"""The echoes that a plane wave through an endless window does not describe well enough.

These are very strong, bent by the chains, or near an end of the window.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.profiles import outside_share
from ..simd.transforms import plan, transform_rows
from .cut import Cut, fill_arriving, pass_endless, rematched, shifted_replicas
from .fitting import SIGNIFICANT, bent_wave
from .likelihood import BEARING, EchoPlace, Surface, Top, climb, output

VERY_STRONG = 2500.0
"""From this SINR on, the window's ends or a folded velocity can leave more than is guarded."""

_END_FITS = 4
# In cycles over the pulse's length.
_SHIFT_STEP, _MOST_SHIFT, _SHIFT_FITS = 0.1, 0.5, 3


class Account(NamedTuple):
    """One account of an echo. `top` is with the receivers' gains in `signature`."""

    shift: float
    """The Doppler shift within the pulse, in cycles a sample."""
    shifted: ComplexArray
    surface: Surface
    plane: Top
    top: Top
    signature: ComplexArray
    moves: tuple[float, float]


@kernel
def is_near_end(delay: float, samples: int, length: int, margin: int) -> bool:
    """Tell whether an echo comes within `margin` of an end of the window."""
    return min(delay, samples - length - delay) < margin


def careful_account(cube: Cube, cut: Cut, bent: Account, noise: float) -> Account:
    """Return an account with a folded velocity, if that explains as much as bent chains do."""
    plane, window = bent.plane, cube.window
    doubtful = bent.moves != BEARING or plane.likelihood > VERY_STRONG * noise
    if not doubtful or outside_share(plane.place.delay, window.samples, window.length):
        return bent
    plain = Account(*bent[:4], plane, np.ones_like(bent.signature), BEARING)
    folded = _best_shift(cube, cut, plain, noise)
    if folded is plain:
        return bent
    other = Account(*folded[:4], *bent_wave(folded.surface, folded.top, folded.top, noise))
    return other if other.top.likelihood + SIGNIFICANT * noise > bent.top.likelihood else bent


def _best_shift(cube: Cube, cut: Cut, best: Account, noise: float) -> Account:
    """Fit the Doppler shift within the pulse, which is larger if the velocity is folded."""
    sent, length = cube.replicas, cube.window.length

    def tried(cycles: float) -> Account:
        shift = best.shift + cycles / length
        shifted = shifted_replicas(sent.series, shift, length, plan(sent.series.shape[2]))
        matched = rematched(cut.data, cut.gains, sent.spectra, shifted, cube.inverse)
        surface = Surface(*matched, *best.surface[2:])
        top = climb(surface, best.top.place, BEARING, best.signature)
        return Account(shift, shifted, surface, top, top, best.signature, BEARING)

    for _ in range(_SHIFT_FITS):
        height = best.top.likelihood
        sides = (tried(each).top.likelihood for each in (-_SHIFT_STEP, _SHIFT_STEP))
        low, high = (math.log(each / height + 1e-300) for each in sides)
        bend = max(-low - high, 1e-6)
        if (high - low) ** 2 / (8 * bend) < max(SIGNIFICANT * noise / height, 1e-4):
            break
        better = tried(min(max(_SHIFT_STEP * (high - low) / (2 * bend), -_MOST_SHIFT), _MOST_SHIFT))
        if better.top.likelihood <= height:
            break
        best = better
    return best


def windowed_model(
    cube: Cube, cut: Cut, account: Account, noise: float
) -> tuple[EchoPlace, ComplexArray]:
    """Return the place and the shapes (designs, receivers, channels, bins) of an account's echo.

    Near an end of the window a response is lopsided, so its top lies beside the echo's place.
    """
    window, mvdr, replicas = cube.window, cube.mvdr, cube.replicas.spectra
    _, shifted, surface, _, top, signature, moves = account
    place, found, strong = top.place, output(top, signature), top.likelihood > VERY_STRONG * noise
    margin = mvdr.margin + (mvdr.order + 2) * strong
    near_end = is_near_end(place.delay, window.samples, window.length, margin)
    if not (near_end or strong):
        gains = signature * (top.likelihood / (found.conjugate() or 1))
        shapes = _arriving(cube, shifted, place, gains)
        pass_endless(shapes, cube.inverse, replicas)
        return place, shapes
    for attempt in range(_END_FITS):
        shapes = _through_window(cube, _arriving(cube, shifted, place, signature))
        summed = np.tensordot(cut.gains.astype(np.float32), shapes, 1)
        own = surface._replace(
            data=rematched(summed, cut.gains, replicas, shifted, cube.inverse)[0]
        )
        if not near_end or attempt == _END_FITS - 1:
            break
        errors = np.subtract(climb(own, top.place, moves, signature).place, top.place)
        if np.abs(errors).max() < 0.02 * window.step:
            break
        place = EchoPlace(*(place - np.clip(errors, -0.5, 0.5)).tolist())
    there = climb(own._replace(reach=0.0), top.place, moves, signature)
    height = output(there, signature)
    whole = abs(np.vdot(signature, there.grams.sum(axis=0) @ signature))
    # A peak where almost no echo fits into the window must not be blown up into a large one.
    scale = found * height.conjugate() / max(abs(height), 0.01 * whole, 1e-100) ** 2
    return place, shapes * np.complex64(scale)


def _arriving(
    cube: Cube, shifted: ComplexArray, place: EchoPlace, gains: ComplexArray
) -> ComplexArray:
    spectra = np.empty((len(shifted), *cube.aperture.rx.shape), np.complex64)
    fill_arriving(spectra, shifted, cube.aperture.spacing, place, gains)
    return spectra


def _through_window(cube: Cube, arriving: ComplexArray) -> ComplexArray:
    """Return exactly what one pulse adds to the cube, by way of the window and the filter."""
    bins, live = arriving.shape[-1], cube.cleaned.block.live_inputs
    arriving *= cube.aperture.rx * (live[..., None] / np.float32(bins))
    series = transform_rows(arriving.conj(), bins)[..., : cube.window.samples].conj()
    filtered = cube.mvdr.apply(series).swapaxes(0, 1) * cube.replicas.matched
    return np.ascontiguousarray(filtered.swapaxes(1, 2))
