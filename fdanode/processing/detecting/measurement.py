"""Measuring the target behind a peak: its Doppler, delay and bearing, and its whole response."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.profiles import KnownEchoes
from .cut import Cut, Slicer
from .fitting import SIGNIFICANT, bent_wave, plane_wave
from .likelihood import BEARING, EchoPlace, Surface, Top, climb, standard_errors
from .response import PeakShape

# From this SINR on, the window's ends and a folded velocity can leave more than the guard allows.
_VERY_STRONG = 2500.0
# If a plane wave leaves this share of an echo unexplained, its range is not taken from that wave.
_BROKEN = 0.1
_RIVAL_LOBES, _END_FITS = 6, 4
# In cycles over the pulse's length.
_SHIFT_STEP, _MOST_SHIFT, _SHIFT_FITS = 0.1, 0.5, 3


@dataclass(frozen=True, eq=False)
class Echo:
    """A point target in the maps' own units."""

    look: int
    doppler: float
    """Signed rows, so cycles a block."""
    delay: float
    """Samples after the window's start, at the middle of the block."""
    plane: Top
    """The plane wave that fits best."""
    sine: float
    power: float
    """Its peak, as the maps measure power: at its bearing in a sector, and else in its look."""
    full_power: float
    """Its peak at its own bearing."""
    place: EchoPlace
    shapes: ComplexArray
    """(designs, receivers, channels, bins): what one pulse of it adds to the cube."""
    shares: ComplexArray
    """(rows, designs, groups): how much of that each row holds."""
    heights: FloatArray
    """The most that it adds to the amplitudes of each row of the maps."""
    amplitude: float
    """The peak in the maps, for a share of 1 in a row of noise gain 1."""
    level: float
    """The noise that it was measured in."""


class _Account(NamedTuple):
    """One account of an echo. `top` is with the receivers' gains in `signature`."""

    shift: float
    """The Doppler shift within the pulse, in cycles a sample."""
    shifted: ComplexArray
    surface: Surface
    plane: Top
    top: Top
    signature: ComplexArray
    moves: tuple[float, float]


class Meter:
    """Measures the peaks of one cube. It serves one thread."""

    def __init__(self, cube: Cube, shape: PeakShape) -> None:
        self._cube, self._aperture, self._slicer = cube, cube.aperture, Slicer(cube)
        self._reach = 0.1 / max(shape.spread, 0.2)
        self._lobes = np.concatenate([shape.lobes[:_RIVAL_LOBES], -shape.lobes[:_RIVAL_LOBES]])
        self._plain = np.ones(len(cube.aperture.rx), complex)

    def measure(
        self, look: int, row: float, delay: float, level: float, least: float, known: KnownEchoes
    ) -> Echo | None:
        """Return the echo near a cell without the known ones, unless its power is under `least`."""
        cut = self._slicer.cut(look, row, delay, known, -1)
        return self._echo(cut, look, delay, level, least, True)

    def again(self, echo: Echo, known: KnownEchoes, index: int, bends: bool) -> Echo:
        """Measure the known echo at `index` anew, without the others.

        Unless it `bends`, it is taken for a plane wave through chains that are as assumed.
        """
        aperture, look = self._aperture, echo.look
        turn = aperture.middle_spacing * (aperture.sines[look] - echo.place.tx_sine)
        delay = echo.place.delay + turn - round(turn)
        cut = self._slicer.cut(look, echo.doppler, delay, known, index)
        return self._echo(cut, look, delay, echo.level, 0.0, bends) or echo

    def _echo(
        self, cut: Cut, look: int, delay: float, level: float, least: float, bends: bool
    ) -> Echo | None:
        cube, aperture, noise = self._cube, self._aperture, cut.noise * level
        shift, swept = cut.doppler * cube.axes.row_cycles, look < aperture.swept
        shifted, surface = self._surface(cut, shift)
        sine, drift = float(aperture.sines[look]), aperture.middle_spacing
        toward, plane = plane_wave(surface, float(delay), sine, drift, self._lobes)
        power = (plane if swept else toward).likelihood / cut.noise
        if power <= least:
            return None
        account = _Account(shift, shifted, surface, plane, plane, self._plain, BEARING)
        if bends:
            account = self._best_account(cut, account, toward, noise)
        plane, best = account.plane, account.top
        place, shapes = self._model(cut, account, best.likelihood / noise)
        measured = place if account.moves == BEARING else plane.place
        if best.likelihood * (1 - _BROKEN) > plane.likelihood:
            delay = place.delay
        elif swept or self._tells_range(plane, toward, noise):
            delay = measured.delay
        else:
            delay = toward.place.delay + measured.delay - plane.place.delay
        shares = cube.slow_time.shares(cut.doppler)
        amplitude = math.sqrt(best.likelihood / cube.noise / max(cut.gains.sum(), 1e-30))
        return Echo(
            look=look,
            doppler=cut.doppler,
            delay=delay,
            plane=plane._replace(
                likelihood=plane.likelihood / cut.noise, grams=plane.grams * cut.noise
            ),
            sine=min(max(measured.rx_sine, -1.0), 1.0),
            power=power,
            full_power=best.likelihood / cut.noise,
            place=place,
            shapes=shapes,
            shares=shares,
            heights=_heights(shares, cube.row_scales, amplitude),
            amplitude=amplitude,
            level=level,
        )

    def _surface(self, cut: Cut, shift: float) -> tuple[ComplexArray, Surface]:
        shifted = self._slicer.shifted(shift)
        data, grams = self._slicer.matched(cut.data, cut.gains, shifted)
        return shifted, Surface(data, grams, self._aperture.spacing, self._reach)

    def _tells_range(self, plane: Top, toward: Top, noise: float) -> bool:
        """A bearing that is too uncertain would blur the range of a target that is on the look."""
        error = standard_errors(plane, noise)[0]
        cell = 1 / len(self._aperture.tx)
        return error < 0.1 * cell or plane.likelihood - toward.likelihood > SIGNIFICANT / 3 * noise

    def _best_account(self, cut: Cut, plain: _Account, toward: Top, noise: float) -> _Account:
        """Allow for errors of the chains, or for a folded velocity, if the echo shows either."""
        plane = plain.plane
        bent = _Account(*plain[:4], *bent_wave(plain.surface, plane, toward, noise))
        doubtful = bent.moves != BEARING or plane.likelihood > _VERY_STRONG * noise
        if not doubtful or self._cube.window.outside_share(plane.place.delay):
            return bent
        folded = self._best_shift(cut, plain, noise)
        if folded is plain:
            return bent
        other = _Account(*folded[:4], *bent_wave(folded.surface, folded.top, folded.top, noise))
        return other if other.top.likelihood + SIGNIFICANT * noise > bent.top.likelihood else bent

    def _best_shift(self, cut: Cut, best: _Account, noise: float) -> _Account:
        """Fit the Doppler shift within the pulse, which is larger if the velocity is folded."""

        def tried(cycles: float) -> _Account:
            shift = best.shift + cycles / self._cube.window.length
            shifted, surface = self._surface(cut, shift)
            top = climb(surface, best.top.place, BEARING, self._plain)
            return _Account(shift, shifted, surface, top, top, self._plain, BEARING)

        for _ in range(_SHIFT_FITS):
            height = best.top.likelihood
            sides = (tried(each).top.likelihood for each in (-_SHIFT_STEP, _SHIFT_STEP))
            low, high = (math.log(each / height + 1e-300) for each in sides)
            bend = max(-low - high, 1e-6)
            if (high - low) ** 2 / (8 * bend) < max(SIGNIFICANT * noise / height, 1e-4):
                break
            better = tried(
                min(max(_SHIFT_STEP * (high - low) / (2 * bend), -_MOST_SHIFT), _MOST_SHIFT)
            )
            if better.top.likelihood <= height:
                break
            best = better
        return best

    def _model(self, cut: Cut, account: _Account, sinr: float) -> tuple[EchoPlace, ComplexArray]:
        """Return the place and the shapes of the echo whose likelihood has this top.

        Near an end of the window a response is lopsided, so its top lies beside the echo's place.
        """
        window, mvdr, slicer = self._cube.window, self._cube.mvdr, self._slicer
        _, shifted, surface, _, top, signature, moves = account
        place, found = top.place, complex(top.parts.sum(axis=0) @ signature.conj())
        margin = min(place.delay, window.samples - window.length - place.delay)
        near_end = margin < mvdr.margin + (mvdr.order + 2 if sinr > _VERY_STRONG else 0)
        if not near_end and sinr < _VERY_STRONG:
            gains = signature * (top.likelihood / (found.conjugate() or 1))
            return place, slicer.endless_echo(shifted, place, gains)
        for attempt in range(_END_FITS):
            shapes = slicer.windowed_echo(shifted, place, signature)
            summed = np.tensordot(cut.gains.astype(np.float32), shapes, 1)
            own = surface._replace(data=slicer.matched(summed, cut.gains, shifted)[0])
            if not near_end or attempt == _END_FITS - 1:
                break
            errors = np.subtract(climb(own, top.place, moves, signature).place, top.place)
            if np.abs(errors).max() < 0.02 * window.step:
                break
            place = EchoPlace(*(place - np.clip(errors, -0.5, 0.5)).tolist())
        there = climb(own._replace(reach=0.0), top.place, moves, signature)
        height = complex(there.parts.sum(axis=0) @ signature.conj())
        whole = abs(np.vdot(signature, there.grams.sum(axis=0) @ signature))
        # A peak where almost no echo fits into the window must not be blown up into a large one.
        scale = found * height.conjugate() / max(abs(height), 0.01 * whole, 1e-100) ** 2
        return place, shapes * np.complex64(scale)


@kernel
def _heights(shares: ComplexArray, row_scales: FloatArray, amplitude: float) -> FloatArray:
    heights = np.zeros(len(shares))
    for d in range(len(shares)):
        for own in shares[d]:
            most = 0.0
            for share in own:
                most = max(most, share.real**2 + share.imag**2)
            heights[d] += np.sqrt(most) * row_scales[d] * amplitude
    return heights
