"""Integration over the pulses, with each radio frequency's own Doppler shift.

    Y[d, f] = Σ_p taper[p] · (Πy)[p, f] · exp(−j2π·d·(f/f₀)·(p − p₀)/P)

f₀ is the middle of the span, p₀ that of the block, and Π the clutter filter. Scaling the rows by
f/f₀ is the keystone transform: a target is then in one row at all frequencies, and so stays in the
range cell that it has at p₀. Where the span is too narrow for that to matter, the scale is 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ..adapting.training import cosine_taper
from ..simd.lanes import MOST_LANES
from ..simd.transforms import ColumnTransform
from .clutter import ClutterPiece, noise_gains

LEAK_POINTS = 4
"""To a row."""
SEQUENCES_AT_ONCE = 4

# In rows across the span, at the highest speed. It costs 0.01 dB, and subtraction allows for it.
_NEGLIGIBLE_WALK = 0.25
_WALKING_GROUPS = 128
_FITTED_ROWS = 7
# A row that the clutter filter leaves less of than this only repeats its neighbours.
_LEAST_ROW_GAIN = 0.1


class DopplerBank:
    """The transforms for blocks of one length. `frequency` is f/f₀ for each column."""

    def __init__(self, pulses: int, frequency: FloatArray, channels: int) -> None:
        self.walks = bool(np.ptp(frequency) * pulses / 2 > _NEGLIGIBLE_WALK)
        self.taper = cosine_taper(pulses, 1)
        self.transform = ColumnTransform(pulses, frequency if self.walks else None)
        self.channel_frequency = frequency.reshape(channels, -1).mean(axis=1)
        groups = _WALKING_GROUPS if self.walks else MOST_LANES
        places = (np.arange(groups) + 0.5) * len(frequency) / groups - 0.5
        self.group_frequency = np.interp(places, np.arange(len(frequency)), frequency)
        """A target's response is modelled in so many even groups of columns."""
        self.group_transform = ColumnTransform(pulses, self.group_frequency if self.walks else None)


class PulseFilter(NamedTuple):
    """What is done to each pulse, in the form that kernels take."""

    design_index: IntArray
    taper: FloatArray
    order: IntArray
    """The pulses of each piece of the clutter filter, one piece after another."""
    starts: IntArray
    basis: FloatArray
    """(rank, pulses): each pulse's entry in the sequences of its piece."""
    origin: float
    """The pulse at which the rows' phases are zero."""
    metric: ComplexArray
    """The inverse of the overlaps of a few neighbouring rows under the taper."""
    frequency: FloatArray
    """(channels,): the scale of Doppler that is left in each channel."""
    walks: bool


class PieceTable(NamedTuple):
    """The pieces of a clutter filter with all their sequences, in the form that kernels take."""

    order: IntArray
    starts: IntArray
    designs: IntArray
    ranks: IntArray
    sequences: FloatArray
    """(places in `order`, a multiple of `SEQUENCES_AT_ONCE`), padded with zeros."""
    taper: FloatArray
    """At each place in `order`."""


class SlowTime:
    """What the clutter filter and the Doppler filters do to the pulses of one block."""

    def __init__(self, bank: DopplerBank, pieces: Sequence[ClutterPiece]) -> None:
        pulses, self._bank = len(bank.taper), bank
        index, basis = np.full(pulses, -1), np.zeros((max(each.rank for each in pieces), pulses))
        for piece in pieces:
            index[piece.pulses] = piece.design
            basis[: piece.rank, piece.pulses] = piece.basis[:, piece.pulses - piece.pulses[0]]
        order = np.concatenate([piece.pulses for piece in pieces]).astype(np.uint64)
        starts = np.cumsum([0, *(len(piece.pulses) for piece in pieces)])
        self.taper = taper = bank.taper * (index >= 0)
        self.noise_gains = noise_gains(pieces, taper, index.max() + 1)
        """(designs, rows): the noise that each row takes from each design's pulses."""
        gains, least = self.noise_gains.sum(axis=0), _LEAST_ROW_GAIN * (taper @ taper)
        self.passed = gains > least
        """Which rows are searched."""
        self.notched = gains < 0.98 * (taper @ taper)
        """The rows that the clutter filter reaches. It spreads a part of every echo over them."""
        self.row_scales = 1 / np.sqrt(np.maximum(gains, least))
        """What makes the noise's amplitude the same in all rows."""
        self.precision = _precision(taper)
        """The standard error of a Doppler, in rows, at an SINR of one."""
        self.leaks = _leaks(taper, index)
        """The most that an echo puts at each distance in Doppler, in steps of 1/`LEAK_POINTS`."""
        origin, count = bank.transform.origin, min(_FITTED_ROWS, pulses)
        waves = np.exp(-2j * np.pi * np.outer(range(count), (np.arange(pulses) - origin) / pulses))
        overlaps = (waves * taper) @ waves.conj().T
        metric = np.linalg.inv(overlaps + 1e-6 * overlaps[0, 0] * np.eye(count))
        frequency = np.ones_like(bank.channel_frequency) if bank.walks else bank.channel_frequency
        self.filter = PulseFilter(
            index, taper, order, starts, basis, origin, metric, frequency, bank.walks
        )
        most = max(len(piece.sequences.basis) for piece in pieces)
        sequences = np.zeros((len(order), most + -most % SEQUENCES_AT_ONCE), np.float32)
        for piece, own in zip(pieces, np.split(sequences, starts[1:-1]), strict=True):
            whole = piece.sequences.basis
            own[:, : len(whole)] = whole[:, piece.pulses - piece.pulses[0]].T
        designs, ranks = np.array([[each.design, each.rank] for each in pieces]).T.copy()
        self.table = PieceTable(order, starts, designs, ranks, sequences, taper[order].astype("f"))

    def shares(self, doppler: float) -> ComplexArray:
        """Return what a target puts into each row, as (rows, designs, groups)."""
        shares = _tapered(self.filter, doppler, self._bank.group_frequency, len(self.noise_gains))
        self._bank.group_transform(shares)
        return shares


def _precision(taper: FloatArray) -> float:
    times = np.arange(len(taper)) / len(taper)
    spread = (times - times @ taper / taper.sum()) ** 2
    variance = (taper**2 @ spread) * taper.sum() ** 2 / (taper @ taper)
    return float(np.sqrt(variance / 8) / max(np.pi * (taper @ spread), 1e-30)) or np.inf


def _leaks(taper: FloatArray, index: IntArray) -> FloatArray:
    """Designs have different range sidelobes, so their spectra are not counted on to cancel."""
    tapers = np.equal.outer(np.arange(index.max() + 1), index) * taper
    sizes = np.abs(np.fft.rfft(tapers, LEAK_POINTS * len(taper))).sum(axis=0)
    return np.asarray(np.maximum.accumulate(sizes[::-1])[::-1] / max(sizes[0], 1e-30))


@kernel(borrows=True)
def first_row(pulses: PulseFilter, middle: int) -> int:
    """Return the first of the fitted rows around a signed row. A keystone's are not circular."""
    count, fitted = len(pulses.taper), len(pulses.metric)
    first = middle - fitted // 2
    return min(max(first, -(count // 2)), count - count // 2 - fitted) if pulses.walks else first


@kernel
def fit_doppler(
    pulses: PulseFilter, first: int, values: ComplexArray, heights: FloatArray, doppler: float
) -> float:
    """Return the Doppler that best explains `values` in the rows from `first` on.

    It maximises |μᴴC·values|²/μᴴCμ by parabolas. μ is a target's response in the rows, in which
    each design has its `heights`.
    """
    scores, waves = np.empty(3), _waves(pulses, first)
    series, model = np.empty_like(waves[0]), np.empty(len(waves), np.complex128)
    for step in (0.5, 0.3, 0.1, 0.02):
        for side in range(3):
            _fill_rows(model, series, pulses, waves, doppler + (side - 1) * step, heights)
            match, norm = 0j, 1e-300
            for i in range(len(model)):
                for j in range(len(model)):
                    weight = model[i].conjugate() * pulses.metric[i, j]
                    match, norm = match + weight * values[j], norm + (weight * model[j]).real
            scores[side] = np.log(abs(match) ** 2 / abs(norm) + 1e-300)
        bend = max(2 * scores[1] - scores[0] - scores[2], 1e-6)
        doppler += step * min(max((scores[2] - scores[0]) / (2 * bend), -1.5), 1.5)
    return doppler


@kernel
def between_rows(
    pulses: PulseFilter, first: int, doppler: float, designs: int
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Return the weights (channels, rows) that make the filter for a Doppler out of a few rows.

    Also returns how much of an echo at that Doppler, and of the noise, each design gives it.
    """
    waves, channels = _waves(pulses, first), len(pulses.frequency)
    weights = np.zeros((channels, len(waves)), np.complex128)
    series, model, ones = np.empty_like(waves[0]), np.empty_like(weights[0]), np.ones(designs)
    for m in range(channels):
        _fill_rows(model, series, pulses, waves, doppler * pulses.frequency[m], ones)
        for i in range(len(model)):
            for j in range(len(model)):
                weights[m, i] += (pulses.metric[i, j] * model[j]).conjugate()
    _fill_series(series, pulses, doppler * pulses.frequency[channels // 2])
    whole = np.zeros_like(series)
    for i in range(len(waves)):
        for p in range(len(whole)):
            whole[p] += weights[channels // 2, i] * waves[i, p]
    _project(pulses, whole)
    gains, noises = np.zeros(designs), np.zeros(designs)
    for p, design in enumerate(pulses.design_index):
        if design >= 0:
            gains[design] += (whole[p] * series[p]).real
            noises[design] += abs(whole[p]) ** 2
    return weights, np.maximum(gains, 0), noises


@kernel
def _waves(pulses: PulseFilter, first: int) -> ComplexArray:
    """Return the tapered filters of the fitted rows, as (rows, pulses)."""
    count = len(pulses.taper)
    waves = np.empty((len(pulses.metric), count), np.complex128)
    for i in range(len(waves)):
        angle = -2j * np.pi * (first + i) / count
        phasor, turn = np.exp(-angle * pulses.origin), np.exp(angle)
        for p in range(count):
            waves[i, p], phasor = pulses.taper[p] * phasor, phasor * turn
    return waves


@kernel(borrows=True)
def _fill_rows(
    model: ComplexArray,
    series: ComplexArray,
    pulses: PulseFilter,
    waves: ComplexArray,
    doppler: float,
    heights: FloatArray,
) -> None:
    """Put a target's response in the fitted rows into `model`. `series` is room to work in."""
    _fill_series(series, pulses, doppler)
    for p in range(len(series)):
        series[p] *= heights[pulses.design_index[p]]
    for i in range(len(waves)):
        value = 0j
        for p in range(len(series)):
            value += waves[i, p] * series[p]
        model[i] = value


@kernel
def _tapered(
    pulses: PulseFilter, doppler: float, frequency: FloatArray, designs: int
) -> ComplexArray:
    out = np.zeros((len(pulses.taper), designs, len(frequency)), np.complex64)
    series = np.empty(len(out), np.complex128)
    for g in range(len(frequency)):
        _fill_series(series, pulses, doppler * frequency[g])
        for p in range(len(series)):
            out[p, pulses.design_index[p], g] = series[p] * pulses.taper[p]
    return out


@kernel(borrows=True)
def _fill_series(series: ComplexArray, pulses: PulseFilter, doppler: float) -> None:
    """Put Π·e into `series`, where e is a target's phase in each pulse that was sent."""
    index = pulses.design_index
    step = 2j * np.pi * doppler / len(index)
    value, turn = np.exp(-step * (len(index) - 1) / 2), np.exp(step)
    for p in range(len(index)):
        series[p], value = value if index[p] >= 0 else 0j, value * turn
    _project(pulses, series)


@kernel(borrows=True)
def _project(pulses: PulseFilter, series: ComplexArray) -> None:
    for piece in range(len(pulses.starts) - 1):
        own = pulses.order[pulses.starts[piece] : pulses.starts[piece + 1]]
        for sequence in pulses.basis:
            part = 0j
            for p in own:
                part += sequence[p] * series[p]
            for p in own:
                series[p] -= sequence[p] * part
