"""Matched filtering and Doppler filtering, into one cube of all elements.

    Y[d, n, x] = Σ_p taper[p] · conj(S_p(x)·H_n(x)) · (Π·z)[p, n, x] · exp(−j2πdp/P)

z is Q⁻¹x of the MVDR filter, Π the clutter filter, S_p the spectrum of the pulse's own design and
H_n the receiver's chain. The paper's filter output for any range, velocity and bearing is a sum
over one row of Y, so nothing later needs the samples.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy.fft

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from ...config.schema import Config
from ..adapting.adapter import Whitened
from ..adapting.mvdr import MvdrFilter, gains
from ..cleaning.cleaned import Cleaned, Holes
from ..geometry import Aperture, Axes
from ..health import CheckedBlock
from ..sent import Sent
from ..simd.lanes import LANES, load, scratch, store, zero_like
from ..simd.memory import recycled
from ..simd.transforms import FftPlan, transform_column
from .clutter import ClutterPiece, still_pieces, widened
from .doppler import SEQUENCES_AT_ONCE, DopplerBank, PieceTable, SlowTime
from .profiles import Beamformer, DelayAxis, KnownEchoes
from .replica import replica_spectrum, spill_envelope, unsent_share
from .scales import RowScales, echo_norms, row_scales


@dataclass(frozen=True, eq=False)
class SentSpectra:
    """The pulses that a block sent, each of unit energy."""

    spectra: ComplexArray
    """S·H_m as (designs, channels, bins)."""
    series: ComplexArray
    """The same in time. The last samples are tails from before the start."""
    power: FloatArray
    energy: float
    """The sum of that."""
    matched: ComplexArray
    """conj(S·H_m·H_n) as (designs, channels, receivers, bins). It is zero at a dead input."""
    unsent: FloatArray
    """(bins,): the share of a replica that may not have been sent."""
    spill: FloatArray
    """What a lab's own pulse spills over the channels' edges, at each half sample from its peak."""


@dataclass(frozen=True, eq=False)
class Cube:
    """A block's Y, and what is needed to model an echo in it."""

    spectra: ComplexArray
    """Y as (channels, rows, receivers, bins). Row d is d/pulses cycles a pulse."""
    norms: FloatArray
    """(designs, looks): the peak of one pulse's echo of unit amplitude."""
    noise: float
    """That pulse's noise, over its norm."""
    responses: FloatArray
    """(designs, channels, bins): the spectrum of an echo in the best look, and of the noise."""
    inverse: ComplexArray
    """(channels, receivers, receivers, bins): Q⁻¹(ν) as seen through the receivers' chains."""
    replicas: SentSpectra
    cleaned: Cleaned
    mvdr: MvdrFilter
    slow_time: SlowTime
    aperture: Aperture
    axes: Axes
    window: DelayAxis
    beamformer: Beamformer
    scales: RowScales

    @property
    def holes(self) -> Holes:
        return self.cleaned.holes


class Compressor:
    """Makes the cubes of blocks of one shape."""

    def __init__(
        self, config: Config, aperture: Aperture, axes: Axes, samples: int, length: int
    ) -> None:
        """The window has `samples`, and the longest pulse `length`."""
        channels, bins = aperture.position.shape
        self._config, self._aperture, self._axes = config, aperture, axes
        self._window = DelayAxis.of(samples, length, channels, bins)
        self._beamformer = Beamformer(aperture.combiners, self._window.columns)
        # Every other look of a sector is enough to see how much the clutter moves.
        self._probed = np.r_[0 : aperture.swept : 2, aperture.swept : len(aperture.sines)]
        self._prober = Beamformer(aperture.combiners[self._probed], self._window.columns)
        self._bank = DopplerBank(axes.pulses, aperture.frequency, channels)
        self._replica = lru_cache(maxsize=16)(self._new_replica)
        self._replicas = lru_cache(maxsize=2)(self._new_replicas)
        self._slow_time = lru_cache(maxsize=4)(partial(SlowTime, self._bank))
        rx = aperture.rx.swapaxes(0, 1)
        self._chains = None if (rx == 1).all() else rx.conj()[:, :, None] * rx[:, None]
        speed = config.processing.min_speed_mps
        self._width = None if speed is None else speed / (2 * axes.top_speed_mps)
        self._moving = False

    def compress(self, whitened: Whitened) -> Cube:
        """Cancel the clutter, match each pulse to its design, and integrate the pulses."""
        aperture, block, mvdr = self._aperture, whitened.cleaned.block, whitened.mvdr
        replicas = self._replicas(block.designs, block.live_inputs.tobytes())
        inverse = self._through_chains(mvdr.inverse, block)
        norms, responses = echo_norms(replicas.power, gains(inverse, aperture.steering))
        noise = aperture.position.shape[1] * mvdr.model.unit
        spectra, pieces = self._without_clutter(whitened, replicas, 1 / (noise * norms))
        slow_time = self._slow_time(pieces)
        return Cube(
            spectra=spectra,
            norms=norms,
            noise=noise,
            responses=responses,
            inverse=inverse,
            replicas=replicas,
            cleaned=whitened.cleaned,
            mvdr=mvdr,
            slow_time=slow_time,
            aperture=aperture,
            axes=self._axes,
            window=self._window,
            beamformer=self._beamformer,
            scales=row_scales(slow_time, whitened.cleaned.holes, responses, noise * norms),
        )

    def _without_clutter(
        self, whitened: Whitened, replicas: SentSpectra, scales: FloatArray
    ) -> tuple[ComplexArray, tuple[ClutterPiece, ...]]:
        """Return Y and its clutter filter. Most clutter is still, so that is tried first."""
        still = still_pieces(whitened.cleaned.block.design_index.tobytes(), self._width)
        # Few blocks need all sequences, so guess from the block before. That changes no result.
        whole, self._moving = self._moving, False
        spectra, parts = self._integrate(whitened, replicas, still, whole)

        def profiles(place: int, first: int, stop: int) -> FloatArray:
            nonlocal parts
            self._moving |= first > 1
            if stop > parts.shape[2]:
                _, parts = self._integrate(whitened, replicas, still, whole=True)
            rows = scales[still[place].design, self._probed][None].repeat(stop, axis=0)
            none, places = KnownEchoes.none(stop), np.arange(stop)
            power, sums = self._prober.room(stop - first)
            self._prober.fill(parts[place], rows, none, places[first:], places, power, sums)
            return power.reshape(stop - first, rows.shape[1] * self._window.columns)

        pieces = tuple(widened(piece, partial(profiles, at)) for at, piece in enumerate(still))
        if pieces != still:
            del spectra
            spectra, _ = self._integrate(whitened, replicas, pieces, whole=False)
        return spectra, pieces

    def _integrate(
        self,
        whitened: Whitened,
        replicas: SentSpectra,
        pieces: tuple[ClutterPiece, ...],
        whole: bool,
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return Y, and each piece's matched parts along its sequences: all, or the first few."""
        table, doppler = self._slow_time(pieces).table, self._bank.transform
        _, channels, receivers, bins = replicas.matched.shape
        spectra = recycled((channels, self._axes.pulses, receivers, bins), np.complex64)
        count = table.sequences.shape[1] if whole else max(each.first_needed for each in pieces)
        shape = len(pieces), channels, count + -count % SEQUENCES_AT_ONCE, receivers, bins
        parts = recycled(shape, np.complex64)
        for m, channel in enumerate(spectra):
            whitened.read_channel(m, channel)
            tables = doppler.tables(bins, m)
            _integrate_channel(channel, m, table, replicas.matched, doppler.plan, tables, parts)
        return spectra, parts

    def _through_chains(self, inverse: ComplexArray, block: CheckedBlock) -> ComplexArray:
        if np.count_nonzero(block.live_inputs) < block.live_inputs.size:
            live = block.live_inputs.T
            inverse = inverse * (live[:, :, None] & live[:, None])[..., None]
        return inverse if self._chains is None else inverse * self._chains

    def _new_replicas(self, designs: tuple[Sent, ...], live: bytes) -> SentSpectra:
        spectra, rx = np.array([*map(self._replica, designs)]), self._aperture.rx
        inputs = np.frombuffer(live, bool).reshape(*rx.shape[:2], 1)
        return SentSpectra(
            spectra=spectra,
            series=scipy.fft.ifft(spectra),
            power=np.abs(spectra) ** 2,
            energy=float(np.linalg.norm(spectra)) ** 2,
            matched=np.ascontiguousarray((spectra[:, None] * rx * inputs).conj().swapaxes(1, 2)),
            unsent=unsent_share(self._config, self._window.length, rx.shape[-1]),
            spill=spill_envelope((each.design for each in designs), rx.shape[-1] + 1),
        )

    def _new_replica(self, sent: Sent) -> ComplexArray:
        tx = self._aperture.tx
        spectrum = replica_spectrum(sent.design, self._config, tx.shape[1], sent.bands)
        return np.asarray(spectrum * tx / np.linalg.norm(sent.design.radiated), np.complex64)


@kernel
def _integrate_channel(
    spectra: ComplexArray,
    m: int,
    pieces: PieceTable,
    matched: ComplexArray,
    plan: FftPlan,
    tables: FloatArray,
    parts: ComplexArray,
) -> None:
    """Turn channel m's pulses into its rows, and fill in its `parts` along the sequences."""
    (pulses, receivers, bins), (order, starts, designs, ranks, basis, taper) = spectra.shape, pieces
    series, work, spare = scratch(pulses), scratch(len(plan.places)), scratch(len(plan.places))
    along = scratch(parts.shape[2])
    rows, zero = spectra.reshape(pulses, -1), zero_like(load(work, 0))
    for n in range(receivers):
        for k in range(0, bins, LANES):
            for p in range(len(order)):
                store(series, p, load(spectra, (order[p], n, k)))
            for p in range(pulses if len(order) < pulses else 0):
                store(work, p, zero)
            for piece in range(len(designs)):
                first, last = np.uint64(starts[piece]), np.uint64(starts[piece + 1])
                for i in range(0, len(along), SEQUENCES_AT_ONCE):
                    # Four sums take turns, so that none waits for another.
                    a = b = c = d = zero
                    for p in range(first, last):
                        value = load(series, p)
                        a, b = a + value * basis[p, i], b + value * basis[p, i + 1]
                        c, d = c + value * basis[p, i + 2], d + value * basis[p, i + 3]
                    store(along, i, a)
                    store(along, i + 1, b)
                    store(along, i + 2, c)
                    store(along, i + 3, d)
                match = load(matched, (designs[piece], m, n, k))
                for i in range(len(along)):
                    store(parts, (piece, m, i, n, k), load(along, i) * match)
                for i in range(ranks[piece]):
                    part = load(along, i)
                    for p in range(first, last):
                        store(series, p, load(series, p) - part * basis[p, i])
                for p in range(first, last):
                    store(work, order[p], load(series, p) * match * taper[p])
            transform_column(work, spare, plan, tables, rows, n * bins + k)
