"""Removing echoes that are slower than `processing.min_speed_mps`.

Still echoes repeat only while the design stays the same, so each design's pulses are cleaned apart:

    y ← Πy = y − Σ_k e_k·(e_kᵀy)        k < rank

y is one bin's series over those pulses. e_0 is constant, and removes ground and leakage exactly.
The further e_k are the Slepian sequences of the slow Doppler band, made orthogonal to it. Each
of them widens the notch, so the rank is only as high as this block's moving clutter calls for.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...arrays import FloatArray, IntArray
from ...compiled import kernel

# Longer runs are cleaned in pieces, which keeps the rank and so the cost of a pulse bounded.
_PIECE_PULSES, _PIECE_CYCLES = 64, 4
# Sequences that hold less of the band than this hold no clutter, and show what else is in a cell.
_NEGLIGIBLE_SHARE, _SENTINELS = 1e-10, 2
_LEADING_SHARE = 0.05
# An echo at the band's edge has up to this many times the band's mean share in a sequence.
_EDGE_EXCESS = 100.0
# Noise alone raises the rank once in about e⁵ blocks.
_RARITY = 5.0
_TONES = 48


class _Sequences(NamedTuple):
    basis: FloatArray
    """e_k as (count, span), zero at the pulses that do not belong."""
    shares: FloatArray
    """The share of the band in each of e_1, e_2 and so on."""
    leading: int
    """Any echo in the band shows in one of the first so many of those."""
    tones: FloatArray
    """(tones, count − 1): the sizes of a steady echo's parts, from slow to fast, of unit norm."""
    slow_tones: int


@dataclass(frozen=True)
class ClutterPiece:
    """Some pulses of one design, and what is taken out of them."""

    design: int
    places: bytes
    """The pulses' numbers, in a form that can be compared."""
    rank: int
    sequences: _Sequences = field(compare=False)

    @property
    def basis(self) -> FloatArray:
        """e_k as (rank, span), from the first of the pulses to the last."""
        return self.sequences.basis[: self.rank]

    @property
    def first_needed(self) -> int:
        """How many sequences serve the filter, and tell whether it must be widened."""
        return min(max(self.rank, self.sequences.leading + 1), len(self.sequences.basis))

    @property
    def pulses(self) -> IntArray:
        return np.frombuffer(self.places, np.int64)

    @property
    def span(self) -> slice:
        return slice(self.pulses[0], self.pulses[-1] + 1)


@lru_cache(maxsize=8)
def still_pieces(design_index: bytes, width: float | None) -> tuple[ClutterPiece, ...]:
    """Return the filter against still echoes. The band is ±`width` cycles a pulse, or None."""
    pieces = []
    for design, pulses in _pieces(np.frombuffer(design_index, np.int64), width):
        places = pulses - pulses[0]
        if width is None:
            known = _Sequences(
                np.zeros((0, places[-1] + 1), np.float32), np.zeros(0), 0, np.zeros(0), 0
            )
        else:
            known = _sequences(places.tobytes(), min(width, 0.5))
        pieces.append(ClutterPiece(design, pulses.tobytes(), min(len(known.basis), 1), known))
    return tuple(pieces)


def widened(piece: ClutterPiece, profiles: Callable[[int, int], FloatArray]) -> ClutterPiece:
    """Return the piece with the rank that its moving clutter needs.

    `profiles` takes a range of k to the power of e_kᵀy over the noise, as (k, range cells).
    """
    known = piece.sequences
    if not known.leading:
        return piece
    power = profiles(1, known.leading + 1)
    least = math.log(power.size) + _RARITY
    if power.max() <= least:
        return piece
    power = np.concatenate([power, profiles(known.leading + 1, len(known.basis))])
    return replace(piece, rank=_rank(power, least, known))


def noise_gains(pieces: Sequence[ClutterPiece], taper: FloatArray, designs: int) -> FloatArray:
    """Return ‖Π(taper·exp(j2πdp/P))‖² over each design's pulses, as (designs, rows)."""
    lags = np.zeros((designs, len(taper)))
    for piece in pieces:
        lags[piece.design, 0] += taper[piece.pulses] @ taper[piece.pulses] / 2
        if len(piece.basis):
            span = piece.basis.shape[1]
            power = np.abs(scipy.fft.rfft(piece.basis * taper[piece.span], 2 * span)) ** 2
            removed = scipy.fft.irfft(power.sum(axis=0))[:span]
            removed[0] /= 2
            lags[piece.design, :span] -= removed
    return np.asarray(np.maximum(2 * scipy.fft.fft(lags).real, 0))


def _pieces(design_index: IntArray, width: float | None) -> Iterator[tuple[int, IntArray]]:
    longest = max(_PIECE_PULSES, _PIECE_CYCLES / width) if width else math.inf
    for design in range(design_index.max() + 1):
        pulses = np.flatnonzero(design_index == design)
        span = pulses[-1] + 1 - pulses[0]
        if span < 1.5 * longest:
            yield design, pulses
            continue
        edges = pulses[0] + np.linspace(0, span, round(span / longest) + 1)[1:-1]
        parts = np.split(pulses, pulses.searchsorted(edges))
        yield from ((design, part) for part in parts if len(part))


@lru_cache(maxsize=256)
def _sequences(places: bytes, width: float) -> _Sequences:
    times = np.frombuffer(places, np.int64)
    span, count = times[-1] + 1, len(times)
    centred = 2 * np.pi * (times - times[-1] / 2)
    nodes, weights = np.polynomial.legendre.leggauss(2 * (math.ceil(2 * width * span) + 8))
    angles = np.outer(centred, width * nodes[nodes > 0])
    band = np.hstack([wave(angles) * np.sqrt(weights[nodes > 0]) for wave in (np.cos, np.sin)])
    vectors, sizes, _ = np.linalg.svd(band - band.mean(axis=0), full_matrices=False)
    shares = sizes**2 / count
    useful = int(np.count_nonzero(shares > _NEGLIGIBLE_SHARE))
    kept = min(useful + _SENTINELS, count - 1, len(shares)) if useful else 0
    # Rounding may have left some of the mean in the weakest ones.
    vectors = np.linalg.qr(np.column_stack([np.ones(count), vectors[:, :kept]]))[0]
    basis = np.zeros((kept + 1, span), np.float32)
    basis[:, times] = vectors.T
    leading = min(max(int(np.count_nonzero(shares > _LEADING_SHARE * shares[0])), 2), kept)
    slow = max(_TONES // 3, math.ceil(4 * width * span))
    faster = np.linspace(width, min(width + 3 / span, 0.5), _TONES)[1:]
    speeds = np.concatenate([width * np.arange(1, slow + 1) / slow, faster])
    tones = np.abs(np.exp(1j * np.outer(speeds, centred)) @ vectors[:, 1:])
    tones /= np.linalg.norm(tones, axis=1, keepdims=True) + 1e-300
    return _Sequences(basis, shares[:kept].copy(), leading, tones, slow)


@kernel
def _rank(power: FloatArray, least: float, known: _Sequences) -> int:
    """Return the rank that leaves nothing of the cells (count − 1, cells) that hold a slow echo."""
    count, shares, needed = len(power), known.shares, 0
    watched = count > _SENTINELS and shares[count - _SENTINELS] <= _NEGLIGIBLE_SHARE
    sizes = np.empty(count)
    for cell in range(power.shape[1]):
        # A fast target has about as much in every sequence, and clutter has less in each.
        floor = max(1.0, power[count - 1, cell], power[count - 2, cell]) if watched else 1.0
        strength, last = 0.0, 0
        for k in range(known.leading):
            if power[k, cell] > least * floor:
                strength = max(strength, power[k, cell] / max(shares[k], _NEGLIGIBLE_SHARE))
        for k in range(needed, count if strength else 0):
            if least * floor < power[k, cell] < _EDGE_EXCESS * shares[k] * strength:
                last = k + 1
        if last:
            for k in range(count):
                sizes[k] = np.sqrt(max(power[k, cell] - floor, 0.0))
            best, fastest = 0.0, 0
            for index, tone in enumerate(known.tones):
                match = 0.0
                for k in range(count):
                    match += tone[k] * sizes[k]
                if match > best:
                    best, fastest = match, index
            needed = last if fastest < known.slow_tones else needed
    # The next sequence may hold clutter just too weak to be seen, which noise would help over.
    return min(needed + 2, count + 1) if needed else 1
