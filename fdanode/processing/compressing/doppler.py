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
from ..simd.transforms import ColumnTransform, FftPlan, transform_columns
from ..summaries import breadth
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


class GroupTransform(NamedTuple):
    """The Doppler transform of a few even groups of columns, in the form that kernels take."""

    frequency: FloatArray
    plan: FftPlan
    tables: FloatArray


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
        in_groups = ColumnTransform(pulses, self.group_frequency if self.walks else None)
        self.in_groups = GroupTransform(
            self.group_frequency, in_groups.plan, in_groups.tables(groups, 0)
        )
        plain = ColumnTransform(pulses) if self.walks else in_groups
        self.plain_transform = plain.plan, plain.tables(groups, 0)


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
        pulses, self.bank = len(bank.taper), bank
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
        self.rows = np.flatnonzero(self.passed)
        self.spread, self.width = breadth(taper**2)
        """Of the tapered pulses: their spread as a share of the block, and how many count."""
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
    scores, waves = np.empty(3), _waves(pulses, first, heights)
    series, model = np.empty(waves.shape[1], np.complex128), np.empty(len(waves), np.complex128)
    for step in (0.5, 0.3, 0.1, 0.02):
        for side in range(3):
            _fill_rows(model, series, waves, doppler + (side - 1) * step)
            match, norm = 0j, 1e-300
            for i in range(len(model)):
                for j in range(len(model)):
                    weight = model[i].conjugate() * pulses.metric[i, j]
                    match, norm = match + weight * values[j], norm + (weight * model[j]).real
            scores[side] = np.log((match.real**2 + match.imag**2) / abs(norm) + 1e-300)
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
    waves, channels = _waves(pulses, first, np.ones(designs)), len(pulses.frequency)
    weights = np.zeros((channels, len(waves)), np.complex128)
    series, model = np.empty(waves.shape[1], np.complex128), np.empty_like(weights[0])
    for m in range(channels):
        _fill_rows(model, series, waves, doppler * pulses.frequency[m])
        for i in range(len(model)):
            for j in range(len(model)):
                weights[m, i] += (pulses.metric[i, j] * model[j]).conjugate()
    _fill_series(series, doppler * pulses.frequency[channels // 2])
    gains, noises = np.zeros(designs), np.zeros(designs)
    for p, design in enumerate(pulses.design_index):
        whole = 0j
        for i in range(len(waves)):
            whole += weights[channels // 2, i] * waves[i, p]
        gains[design] += (whole * series[p]).real
        noises[design] += whole.real**2 + whole.imag**2
    return weights, np.maximum(gains, 0), noises


@kernel
def _waves(pulses: PulseFilter, first: int, heights: FloatArray) -> ComplexArray:
    """Return the filters (rows, pulses) of the fitted rows, with the taper and Π.

    Each design's pulses are scaled by its entry in `heights`.
    """
    count, fitted = len(pulses.taper), len(pulses.metric)
    waves = np.empty((count, fitted), np.complex128)
    angle = -2j * np.pi / count
    start, turn = np.exp(-angle * first * pulses.origin), np.exp(angle * first)
    onward, onward_turn = np.exp(-angle * pulses.origin), np.exp(angle)
    for p in range(count):
        wave = start * (pulses.taper[p] * heights[pulses.design_index[p]])
        for i in range(fitted):
            waves[p, i], wave = wave, wave * onward
        start, onward = start * turn, onward * onward_turn
    _project(pulses, waves.view(np.float64))
    return waves.T.copy()


@kernel(borrows=True)
def _fill_rows(
    model: ComplexArray, series: ComplexArray, waves: ComplexArray, doppler: float
) -> None:
    """Put a target's response in the fitted rows into `model`. `series` is room to work in."""
    _fill_series(series, doppler)
    for i in range(len(waves)):
        value = 0j
        for p in range(len(series)):
            value += waves[i, p] * series[p]
        model[i] = value


@kernel
def fill_shares(
    shares: ComplexArray, pulses: PulseFilter, groups: GroupTransform, doppler: float
) -> None:
    """Fill (rows, designs, groups) with what a target puts into each row."""
    (count, _, width), index, centre = shares.shape, pulses.design_index, (len(shares) - 1) / 2
    # All groups go through each step side by side.
    series, turns = np.zeros((count + 1, width), np.complex128), np.empty(width, np.complex128)
    for g in range(width):
        step = 2j * np.pi * doppler * groups.frequency[g] / count
        series[0, g], turns[g] = np.exp(-step * centre), np.exp(step)
    for p in range(count):
        for g in range(width):
            series[p + 1, g] = series[p, g] * turns[g]
    _project(pulses, series.view(np.float64))
    shares[:] = 0
    for p in range(count):
        for g in range(width if index[p] >= 0 else 0):
            shares[p, np.uint64(index[p]), g] = series[p, g] * pulses.taper[p]
    transform_columns(shares.reshape(count, -1), groups.plan, groups.tables)


@kernel(borrows=True)
def _fill_series(series: ComplexArray, doppler: float) -> None:
    """Put a target's phase in each pulse into `series`. It is zero at the middle of the block."""
    count = len(series)
    turn = np.exp(1j * np.pi * doppler / count)
    value, turn = turn if count % 2 == 0 else 1 + 0j, turn * turn
    for p in range(count // 2, count):
        series[count - 1 - p], series[p], value = value.conjugate(), value, value * turn


@kernel
def _project(pulses: PulseFilter, columns: FloatArray) -> None:
    """Apply Π to each column of (pulses, columns), in place."""
    parts = np.empty(columns.shape[1])
    for piece in range(len(pulses.starts) - 1):
        own = pulses.order[pulses.starts[piece] : pulses.starts[piece + 1]]
        for sequence in pulses.basis:
            parts[:] = 0
            for p in own:
                for c in range(len(parts)):
                    parts[c] += sequence[p] * columns[p, c]
            for p in own:
                for c in range(len(parts)):
                    columns[p, c] -= sequence[p] * parts[c]
