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

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel
from ...config.schema import Config
from ..adapting.adapter import Whitened
from ..adapting.mvdr import MvdrFilter, gains
from ..cleaning.cleaned import Cleaned, Holes
from ..geometry import Aperture, Axes
from ..health import CheckedBlock
from ..sent import Sent
from ..simd.lanes import LANES, load, store
from ..simd.memory import recycled
from .clutter import ClutterPiece, find_clutter
from .doppler import DopplerBank, SlowTime
from .profiles import Beamformer, DelayAxis
from .replica import replica_spectrum, unsent_share

_LEAST_KEPT = 0.1


@dataclass(frozen=True, eq=False)
class Replicas:
    """The pulses that a block sent, each of unit energy."""

    spectra: ComplexArray
    """S·H_m as (designs, channels, bins)."""
    series: ComplexArray
    """The same in time. The last samples are tails from before the start."""
    power: FloatArray
    matched: ComplexArray
    """conj(S·H_m·H_n) as (designs, receivers, channels, bins). It is zero at a dead input."""
    unsent: FloatArray
    """(bins,): the share of a replica that may not have been sent."""


@dataclass(frozen=True, eq=False)
class Cube:
    """A block's Y, and what is needed to model an echo in it."""

    spectra: ComplexArray
    """Y as (rows, receivers, channels·bins). Row d is d/pulses cycles a pulse."""
    norms: FloatArray
    """(designs, looks): the peak of one pulse's echo of unit amplitude."""
    noise: float
    """That pulse's noise, over its norm."""
    responses: FloatArray
    """(designs, channels, bins): the spectrum of an echo in the best look, and of the noise."""
    inverse: ComplexArray
    """(channels, receivers, receivers, bins): Q⁻¹(ν) as seen through the receivers' chains."""
    replicas: Replicas
    cleaned: Cleaned
    mvdr: MvdrFilter
    slow_time: SlowTime
    aperture: Aperture
    axes: Axes
    window: DelayAxis
    beamformer: Beamformer

    @property
    def holes(self) -> Holes:
        return self.cleaned.holes

    def channel_shares(self) -> FloatArray:
        """Return each channel's share of an echo's peak."""
        sums = self.responses.sum(axis=(0, 2), dtype=float)
        return np.asarray(sums / max(sums.sum(), 1e-300))

    def hole_noise(self, dopplers: FloatArray) -> FloatArray:
        """Return what the holes make of the noise at some Dopplers, in rows.

        They take their share of it away, but an echo that fills them brings more of it along.
        """
        if not self.holes.share:
            return np.ones(len(dopplers))
        kept = np.maximum(1 - self.holes.by_bin.mean(axis=1), _LEAST_KEPT)
        near = self.holes.filled(np.add.outer([-1, 0, 1], dopplers).ravel())
        filled = np.array([1 / 6, 2 / 3, 1 / 6]) @ near.reshape(3, -1)
        noise = kept + filled.reshape(len(dopplers), -1) * (1 / kept - kept)
        return np.asarray(noise @ self.channel_shares())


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

    def compress(self, whitened: Whitened) -> Cube:
        """Cancel the clutter, match each pulse to its design, and integrate the pulses."""
        aperture, block, mvdr = self._aperture, whitened.cleaned.block, whitened.mvdr
        replicas = self._replicas(block.designs, block.live_inputs.tobytes())
        inverse = self._through_chains(mvdr.inverse, block)
        gain = gains(inverse, aperture.steering)
        norms = (replicas.power.swapaxes(0, 1) @ gain.swapaxes(1, 2)).sum(axis=0, dtype=float)
        norms = np.maximum(norms, 1e-12 * norms.max() + 1e-30)
        noise = aperture.position.shape[1] * mvdr.model.unit
        spectra, pieces = self._match(whitened, replicas, 1 / (noise * norms))
        self._bank.transform(spectra)
        return Cube(
            spectra=spectra,
            norms=norms,
            noise=noise,
            responses=replicas.power * gain[:, norms.sum(axis=0).argmax()],
            inverse=inverse,
            replicas=replicas,
            cleaned=whitened.cleaned,
            mvdr=mvdr,
            slow_time=self._slow_time(pieces),
            aperture=aperture,
            axes=self._axes,
            window=self._window,
            beamformer=self._beamformer,
        )

    def _match(
        self, whitened: Whitened, replicas: Replicas, scales: FloatArray
    ) -> tuple[ComplexArray, tuple[ClutterPiece, ...]]:
        """Return the pulses without clutter, matched and tapered, and what was taken from them."""
        (pulses, receivers, _, _), block = whitened.spectra.shape, whitened.cleaned.block
        flat = whitened.spectra.reshape(pulses, -1)
        matched = replicas.matched.reshape(len(scales), -1)

        def profiles(parts: ComplexArray, design: int) -> FloatArray:
            rows = (parts * matched[design]).reshape(
                len(parts), receivers, flat[0].size // receivers
            )
            power = self._prober.power(
                rows, scales[design, self._probed][None].repeat(len(rows), 0)
            )
            return power.swapaxes(0, 1).reshape(len(rows), power.shape[0] * power.shape[2])

        out, pieces = recycled(flat.shape, np.complex64), []
        for piece, parts in find_clutter(flat, block.design_index, self._width, profiles):
            own = matched[piece.design]
            _weigh(flat, piece.pulses, piece.basis, parts, own, self._bank.taper, out)
            pieces.append(piece)
        out[block.design_index < 0] = 0
        return out.reshape(pulses, receivers, -1), tuple(pieces)

    def _through_chains(self, inverse: ComplexArray, block: CheckedBlock) -> ComplexArray:
        if not block.live_inputs.all():
            live = block.live_inputs.T
            inverse = inverse * (live[:, :, None] & live[:, None])[..., None]
        return inverse if self._chains is None else inverse * self._chains

    def _new_replicas(self, designs: tuple[Sent, ...], live: bytes) -> Replicas:
        spectra, rx = np.array([*map(self._replica, designs)]), self._aperture.rx
        inputs = np.frombuffer(live, bool).reshape(*rx.shape[:2], 1)
        return Replicas(
            spectra=spectra,
            series=scipy.fft.ifft(spectra),
            power=np.abs(spectra) ** 2,
            matched=(spectra[:, None] * rx * inputs).conj(),
            unsent=unsent_share(self._config, self._window.length, rx.shape[-1]),
        )

    def _new_replica(self, sent: Sent) -> ComplexArray:
        tx = self._aperture.tx
        spectrum = replica_spectrum(sent.design, self._config, tx.shape[1], sent.bands)
        return np.asarray(spectrum * tx / np.linalg.norm(sent.design.radiated), np.complex64)


@kernel
def _weigh(
    spectra: ComplexArray,
    pulses: IntArray,
    basis: FloatArray,
    parts: ComplexArray,
    matched: ComplexArray,
    taper: FloatArray,
    out: ComplexArray,
) -> None:
    for p in pulses:
        place, weight = np.uint64(p - pulses[0]), taper[p]
        for column in range(0, len(matched), LANES):
            value = load(spectra, (p, column))
            for k in range(len(basis)):
                value = value - load(parts, (k, column)) * basis[k, place]
            store(out, (p, column), value * load(matched, column) * weight)
