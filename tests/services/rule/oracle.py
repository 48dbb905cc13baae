"""The promise at the head of docs/architecture.md, bin by bin. It imports nothing of the node's.

The world has `BINS` equal bins, and an array covers `CHANNELS` runs of `CHANNEL_BINS` of them. What
is on air is judged from its samples, by a plain FFT.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import resample

BINS, CHANNELS, CHANNEL_BINS = 128, 8, 8
ARRAY_BINS = CHANNELS * CHANNEL_BINS
LOW_HZ, BIN_HZ, SAMPLES = 400e6, 50e3, 8
ALLOWANCE_DB = 0.5


def shares_on_air(samples, rate_hz, first_bin, bits=None, level_db=0, **chain):
    """Return each bin's share of the energy, in a row for each of some phases of the image."""
    x = np.array(samples, complex)
    if bits:
        top = 2 ** (bits - 1)
        real, imaginary = (np.round(part * top).clip(-top, top - 1) for part in (x.real, x.imag))
        x = (real + 1j * imaginary) / top
    # From here on, an average element has a power of 1.
    x *= 10 ** (-level_db / 20) if bits else np.sqrt(CHANNELS * SAMPLES)
    if "backoff_db" in chain:
        x, rate_hz = (
            resample(np.pad(x, ((0, 0), (0, 64))), 2 * x.shape[1] + 128, axis=1),
            2 * rate_hz,
        )
    per_bin = 32
    count = round(rate_hz / BIN_HZ) * per_bin
    bins = np.fft.fftfreq(count, 1 / count) / per_bin + first_bin + ARRAY_BINS / 2
    image, rows = 10 ** (chain.get("image_db", -np.inf) / 20), []
    for phase in (0, 2, 4) if image else (0,):
        y = x + image * np.exp(1j * phase) * x.conj()
        y /= (1 + np.abs(y) ** 4 / 10 ** (chain.get("backoff_db", np.inf) / 5)) ** 0.25
        # Half a point's shift puts no point on the edge of a bin.
        y *= np.exp(-1j * np.pi * np.arange(y.shape[1]) / count)
        power = (np.abs(np.fft.fft(y, count)) ** 2).sum(axis=0)
        energies = np.histogram(bins + 0.5 / per_bin, np.arange(BINS + 1), weights=power)[0]
        rows.append(energies / power.sum() if power.any() else np.ones(BINS))
    return np.array(rows)


@dataclass
class Debt:
    """The bins of one band that are not released yet, each with the first sweep that asked."""

    whole: frozenset
    bins: dict


@dataclass
class Seen:
    ended: float
    interval_s: float
    observed: frozenset
    live: bool


class Oracle:
    def __init__(self):
        self.sweeps = []
        self.debts = {}
        self._free = {}
        self._watching = False

    def interrupt(self):
        self._watching = False

    def sweep(self, now, interval_s, observed, bands, emitters, array, settings, live=True):
        """Take the bins that were observed, the reported bands, and the true emitters."""
        watched = self._watching and not self._is_late(self.sweeps[-1], now, settings)
        step_s = now - self.sweeps[-1].ended if watched else 0
        self._watching = True
        self.sweeps.append(Seen(now, interval_s, observed, live))
        missing = runs(array - observed) if observed & array else []
        claims = [(band, band) for band in (*bands, *missing)]
        # However the detector draws an emitter's band, that is no wider than everything.
        claims += [(emitter & observed, frozenset(range(BINS))) for emitter in emitters]
        for bins, whole in claims:
            debt = self.debts.setdefault(whole, Debt(whole, {}))
            for one in bins:
                debt.bins.setdefault(one, len(self.sweeps))
        free = observed.difference(*(bins for bins, _ in claims))
        self._free = {
            one: (self._free[one][0] + 1, self._free[one][1] + step_s)
            if one in self._free
            else (1, 0)
            for one in free
        }
        self.release(settings)

    def release(self, settings):
        clear = {
            one
            for one, (sweeps, seconds) in self._free.items()
            if sweeps >= settings["hold_sweeps"] and seconds >= settings["hold_s"]
        }
        for debt in list(self.debts.values()):
            debt.bins = {one: since for one, since in debt.bins.items() if one not in clear}
            if not debt.bins:
                del self.debts[debt.whole]

    def limits(self, array, depth_db, heard=None):
        """Return the bins and the largest share of each band that is known by the sweep `heard`."""
        heard = len(self.sweeps) if heard is None else heard
        sides = (frozenset(range(min(array))), array, frozenset(range(max(array) + 1, BINS)))
        return [
            (run, len(debt.whole & side) / ARRAY_BINS / 10 ** (depth_db / 10))
            for debt in self.debts.values()
            for side in sides
            for run in runs({one for one, since in debt.bins.items() if since <= heard} & side)
        ]

    def is_blind(self, now, array, settings, heard=None):
        """Tell whether nothing may be sent now on the strength of the sweep `heard`."""
        if not (known := self.sweeps[:heard]):
            return True
        last = known[-1]
        too_old = last.live and now - last.ended > settings.get("max_sweep_age_s", 60)
        return too_old or self._is_late(last, now, settings) or not last.observed & array

    def a_design_exists(self, array):
        """One channel that owes nothing can take all the energy."""
        owed = {one for debt in self.debts.values() for one in debt.bins if one in array}
        touched = {(one - min(array)) // CHANNEL_BINS for one in owed}
        return bool(self.sweeps[-1].observed & array) and len(touched) < CHANNELS

    def _is_late(self, last, now, settings):
        late_s = now - last.ended - last.interval_s
        return late_s > settings["stale_s"] and 2 * late_s > last.interval_s


def excess_db(shares, limits):
    """Return how far the worst band lies over its limit."""
    ratios = [np.max(shares[..., sorted(bins)].sum(axis=-1)) / most for bins, most in limits]
    return 10 * np.log10(np.max([1e-30, *ratios]))


def runs(bins):
    starts = sorted(one for one in bins if one - 1 not in bins)
    stops = sorted(one + 1 for one in bins if one + 1 not in bins)
    return [frozenset(range(*edges)) for edges in zip(starts, stops, strict=True)]
