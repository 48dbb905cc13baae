"""Measuring the targets behind peaks: each one's Doppler, delay and bearing, and whole response.

One kernel takes all ordinary echoes, and hands the others to `careful`.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray
from ...compiled import kernel
from ..compressing.cube import Cube
from ..compressing.doppler import GroupTransform, PulseFilter, fill_shares
from ..compressing.profiles import KnownEchoes, Steering, outside_share
from ..simd.memory import recycled
from ..simd.transforms import FftPlan, plan
from ..summaries import rising_order
from .careful import VERY_STRONG, Account, careful_account, is_near_end, windowed_model
from .cut import Cut, cut_at, fill_arriving, pass_endless, rematched, shifted_replicas
from .fitting import SIGNIFICANT, bent_wave, plane_wave
from .found import FoundEchoes
from .likelihood import BEARING, EchoPlace, Surface, Top, free_power, output, standard_errors
from .peaks import Peaks
from .response import PeakShape

# If a plane wave leaves this share of an echo unexplained, its range is not taken from that wave.
_BROKEN = 0.1
_RIVAL_LOBES = 6
# Parts of a response below this share of the noise amplitude are left in the maps.
_NEGLIGIBLE = 0.2


class _Cutting(NamedTuple):
    """What is needed to cut a cube, in the form that kernels take."""

    spectra: ComplexArray
    steering: Steering
    offsets: FloatArray
    norms: FloatArray
    noise: float
    hole_noise: FloatArray
    spare: ComplexArray


class _Fitting(NamedTuple):
    """What is needed to fit an echo in a cut."""

    series: ComplexArray
    replicas: ComplexArray
    inverse: ComplexArray
    plan: FftPlan
    row_cycles: float
    spacing: FloatArray
    middle_spacing: float
    sines: FloatArray
    reach: float
    lobes: FloatArray


class _Sizes(NamedTuple):
    samples: int
    length: int
    margin: int
    channels: int
    swept: int


class _Origin(NamedTuple):
    """Where one measurement begins."""

    look: int
    row: float
    delay: float
    level: float
    least: float
    """The power under which the peak is no echo."""
    spared: int
    """The known echo that is measured anew, or −1 for a new one."""


class _Fit(NamedTuple):
    start: _Origin
    cut: Cut
    toward: Top
    """The top toward the look."""
    account: Account


class Meter:
    """Measures the peaks of one cube. It serves one thread."""

    def __init__(self, cube: Cube, shape: PeakShape) -> None:
        aperture, window, pulses = cube.aperture, cube.window, cube.slow_time.filter
        channels, _, receivers, bins = cube.spectra.shape
        lobes, self._cube = shape.lobes.tolist()[:_RIVAL_LOBES], cube
        self._rows = _Cutting(
            cube.spectra,
            cube.beamformer.steering,
            aperture.offsets,
            cube.norms,
            cube.noise,
            cube.scales.hole_noise,
            recycled((channels, len(pulses.metric), receivers, bins), np.complex64),
        )
        self._waves = _Fitting(
            cube.replicas.series,
            cube.replicas.spectra,
            cube.inverse,
            plan(bins),
            cube.axes.row_cycles,
            aperture.spacing,
            aperture.middle_spacing,
            aperture.sines,
            0.1 / max(shape.spread, 0.2),
            np.array([*lobes, *(-each for each in lobes)], float),
        )
        sizes = _Sizes(window.samples, window.length, cube.mvdr.margin, channels, aperture.swept)
        self._recording = sizes, pulses, cube.slow_time.bank.in_groups, cube.scales.amplitude

    def measure(self, peaks: Peaks, found: FoundEchoes) -> tuple[FoundEchoes, BoolArray]:
        """Return `found` with the echoes behind more peaks, and which of the peaks were none."""
        starts, room = _peak_starts(peaks), found.with_room(self._cube, len(peaks.row))
        failed = np.zeros(len(starts), bool)
        count = self._run(starts, True, found.known, room, len(found.table), failed)
        return room.first(count), failed

    def again(self, found: FoundEchoes, chosen: BoolArray, bends: bool) -> None:
        """Measure some echoes anew, in turn and in place, each without all the others.

        Unless one `bends`, it is taken for a plane wave through chains that are as assumed.
        """
        waves = self._waves
        starts = _echo_starts(found, chosen, waves.sines, waves.middle_spacing)
        self._run(starts, bends, found.known, found, 0, np.zeros(len(chosen), bool))

    def _run(
        self,
        starts: FloatArray,
        bends: bool,
        known: KnownEchoes,
        out: FoundEchoes,
        count: int,
        failed: BoolArray,
    ) -> int:
        """Put new echoes into `out` from `count` on, and return how many it then holds."""
        cube, given = self._cube, (self._rows, self._waves, *self._recording, known, bends, out)
        while len(starts):
            done, count, fit = _measure(*given, starts, count, failed)
            starts = starts[done:]
            if fit is not None:
                start, cut, _, account = fit
                noise = cut.noise * start.level
                account = careful_account(cube, cut, account, noise) if bends else account
                place, shapes = windowed_model(cube, cut, account, noise)
                slot, fit = (
                    count if start.spared < 0 else start.spared,
                    fit._replace(account=account),
                )
                out.known.shapes[slot] = shapes.reshape(out.known.shapes.shape[1:])
                _record(fit, place, *self._recording, out, slot)
                count += start.spared < 0
        return count


@kernel
def _peak_starts(peaks: Peaks) -> FloatArray:
    """Return the fields of a `_Origin` and the peak's number, for each peak.

    Neighbouring rows come one after the other, while what they share is in the cache.
    """
    starts = np.empty((len(peaks.row), 7))
    for at, k in enumerate(rising_order(peaks.row.astype(np.float64))):
        level, height, needed = peaks.level[k], peaks.height[k], peaks.needed[k]
        # A strong target's own sidelobes may have raised the level, and the model's own is 1.
        level = min(level, max(1e-8 * height**2, 1.0)) if height > 4 * needed else level
        starts[at, 0], starts[at, 1], starts[at, 2] = peaks.look[k], peaks.row[k], peaks.delay[k]
        starts[at, 3], starts[at, 4], starts[at, 5], starts[at, 6] = level, needed**2, -1, k
    return starts


@kernel
def _echo_starts(
    found: FoundEchoes, chosen: BoolArray, sines: FloatArray, spacing: float
) -> FloatArray:
    """Return the same for the chosen echoes, the strongest first."""
    starts, at = np.empty((np.count_nonzero(chosen), 7)), 0
    for k in rising_order(-found.table["full_power"]):
        if chosen[k]:
            echo = found.table[k]
            turn = spacing * (sines[echo.look] - echo.model_sine)
            starts[at, 0], starts[at, 1] = echo.look, echo.doppler
            starts[at, 2], starts[at, 3] = echo.model_delay + turn - round(turn), echo.level
            starts[at, 4], starts[at, 5], starts[at, 6], at = 0, k, k, at + 1
    return starts


@kernel
def _measure(
    rows: _Cutting,
    waves: _Fitting,
    sizes: _Sizes,
    pulses: PulseFilter,
    groups: GroupTransform,
    row_scales: FloatArray,
    known: KnownEchoes,
    bends: bool,
    out: FoundEchoes,
    starts: FloatArray,
    count: int,
    failed: BoolArray,
) -> tuple[int, int, _Fit | None]:
    """Work through `starts` up to the first echo that needs care.

    Returns how many were taken, the new `count`, and that echo's fit.
    """
    for at in range(len(starts)):
        look, row, delay, level, least, spared, number = starts[at]
        start = _Origin(int(look), row, delay, level, least, int(spared))
        cut = cut_at(
            rows.spectra,
            known,
            start.spared,
            rows.steering,
            start.look,
            delay - rows.offsets[start.look],
            row,
            pulses,
            rows.norms,
            rows.noise,
            rows.hole_noise,
            rows.spare,
        )
        shift, noise = cut.doppler * waves.row_cycles, cut.noise * level
        shifted = shifted_replicas(waves.series, shift, sizes.length, waves.plan)
        data, grams = rematched(cut.data, cut.gains, waves.replicas, shifted, waves.inverse)
        surface, sine = Surface(data, grams, waves.spacing, waves.reach), waves.sines[start.look]
        toward, plane = plane_wave(surface, delay, sine, waves.middle_spacing, waves.lobes)
        if not (plane if look < sizes.swept else toward).likelihood > least * cut.noise:
            failed[int(number)] = True
            continue
        signature: ComplexArray = np.ones(len(data), np.complex128)
        top, moves = plane, BEARING
        if bends:
            top, signature, moves = bent_wave(surface, plane, toward, noise)
        fit = _Fit(
            start, cut, toward, Account(shift, shifted, surface, plane, top, signature, moves)
        )
        plain = moves == BEARING and top.likelihood < VERY_STRONG * noise
        if not plain or is_near_end(top.place.delay, sizes.samples, sizes.length, sizes.margin):
            return at + 1, count, fit
        slot, count = (count, count + 1) if spared < 0 else (start.spared, count)
        shapes = out.known.shapes[slot].reshape(len(shifted), len(data), sizes.channels, -1)
        scale = top.likelihood / output(top, signature).conjugate()
        fill_arriving(shapes, shifted, waves.spacing, top.place, signature * scale)
        pass_endless(shapes, waves.inverse, waves.replicas)
        _record(fit, top.place, sizes, pulses, groups, row_scales, out, slot)
    return len(starts), count, None


@kernel
def _record(
    fit: _Fit,
    place: EchoPlace,
    sizes: _Sizes,
    pulses: PulseFilter,
    groups: GroupTransform,
    row_scales: FloatArray,
    out: FoundEchoes,
    slot: int,
) -> None:
    """Fill in all but the shapes of an echo that is subtracted as if at `place`."""
    start, cut, toward, account = fit
    plane, best, echo = account.plane, account.top, out.table[slot]
    measured, swept = place if account.moves == BEARING else plane.place, start.look < sizes.swept
    echo.look, echo.doppler, echo.level = start.look, cut.doppler, start.level
    echo.sine = min(max(measured.rx_sine, -1.0), 1.0)
    echo.model_delay, echo.model_sine = place.delay, place.tx_sine
    echo.plane_power, echo.full_power = plane.likelihood / cut.noise, best.likelihood / cut.noise
    echo.power = echo.plane_power if swept else toward.likelihood / cut.noise
    echo.free_power = free_power(plane) / cut.noise
    echo.delay_curvature = plane.curvature[0] * echo.plane_power
    echo.mixed_curvature = plane.curvature[1] * echo.plane_power
    echo.sine_curvature = plane.curvature[2] * echo.plane_power
    curvature = echo.delay_curvature, echo.mixed_curvature, echo.sine_curvature
    # A bearing that is too uncertain would blur the range of a target that is on the look.
    sure = standard_errors(curvature, start.level)[0] < 0.1 / sizes.channels
    off_look = plane.likelihood - toward.likelihood > SIGNIFICANT / 3 * cut.noise * start.level
    if best.likelihood * (1 - _BROKEN) > plane.likelihood:
        echo.delay = place.delay
    elif swept or sure or off_look:
        echo.delay = measured.delay
    else:
        echo.delay = toward.place.delay + measured.delay - plane.place.delay
    echo.outside = outside_share(echo.delay, sizes.samples, sizes.length)
    echo.amplitude = np.sqrt(echo.full_power / max(cut.gains.sum(), 1e-30))
    shares, least = out.known.shares[slot], _NEGLIGIBLE * np.sqrt(min(start.level, 1))
    fill_shares(shares, pulses, groups, cut.doppler)
    for d in range(len(shares)):
        height = 0.0
        for s in range(shares.shape[1]):
            most = np.float32(0)
            for g in range(shares.shape[2]):
                most = max(most, shares[d, s, g].real ** 2 + shares[d, s, g].imag ** 2)
            height += np.sqrt(most) * row_scales[d] * echo.amplitude
        out.heights[slot, d], out.known.present[slot, d] = height, height > least
