"""A bench whose paths are delays of the pulse's formula in time, with no FFT and no channels."""

import numpy as np

from fdanode import Config, channelise, reference_design
from fdanode.processing.values import Block

C, CARRIER, SPACING_M, LENGTH, SAMPLE_M = 299_792_458.0, 2e9, 0.11, 24, 149.9


class Rig:
    def __init__(self, seed, late_s=0.0, radio=False, shape=(3, 2), window=128, **processing):
        self.random = random = np.random.default_rng(seed)
        (self.m, self.n), self.rate = shape, (shape[0] + 1) * 1e6
        array = {"transmitters": self.m, "receivers": self.n, "spacing_m": SPACING_M}
        self.settings = {
            "array": {**array, "carrier_hz": CARRIER},
            "waveform": {"samples": LENGTH},
            "processing": {"wideband_rate_hz": self.rate, "replica": "designed", **processing},
        }
        self.config = Config(**self.settings)
        if radio:
            told = self.config.processing.replace(source="radio")
            self.config = self.config.model_copy(update={"processing": told})
        self.design = reference_design(self.config)
        self.times = np.arange(window * (self.m + 1)) / self.rate
        self.tx, self.rx = (
            random.uniform(0.8, 1.25, count) * np.exp(1j * random.uniform(0, 7, count))
            for count in shape
        )
        self.tx_s = late_s + random.uniform(-1e-7, 1e-7, self.m)
        self.rx_s = random.uniform(-1e-7, 1e-7, self.n)
        self.own_delay_s = self.tx_s.mean() + self.rx_s.mean()
        self.coupling = random.standard_normal((self.n, self.m, 2)) @ [1, 1j]

    def path(self, n, m, delay_s):
        time = self.times - delay_s - self.tx_s[m] - self.rx_s[n]
        signs = (-1.0) ** np.arange(LENGTH)
        pulse = np.sinc(time[:, None] * 1e6 - np.arange(LENGTH)) @ (signs * self.design.radiated[m])
        carrier = (m + 0.5 - self.m / 2) * 1e6 * time - (CARRIER + self.m / 2 * 1e6) * delay_s
        return self.tx[m] * self.rx[n] * pulse * np.exp(2j * np.pi * carrier)

    def leakage(self, level_db):
        heard = np.zeros((self.n, len(self.times)), complex)
        for n, m in np.ndindex(self.n, self.m):
            heard[n] += 10 ** (level_db / 20) * self.coupling[n, m] * self.path(n, m, 0)
        return heard

    def echoes(self, points):
        """Each is a range, a bearing and a level."""
        heard = np.zeros((self.n, len(self.times)), complex)
        for metres, degrees, level_db in (each for each in points if each[2] > -99):
            for n, m in np.ndindex(self.n, self.m):
                way_m = 2 * metres - (m + n) * SPACING_M * np.sin(np.radians(degrees))
                heard[n] += 10 ** (level_db / 20) * self.path(n, m, way_m / C)
        return heard

    def pulses(self, heard, count=16, turn=0.0, wander=0.0):
        """Oscillators that `turn`, in radians a pulse, start anywhere and may `wander` too."""
        phase = np.cumsum(turn + wander * self.random.standard_normal(count))
        phase += self.random.uniform(0, 7) * bool(turn)
        noise = self.random.standard_normal((count, *heard.shape[-2:], 2)) @ [1, 1j]
        return heard * np.exp(1j * phase)[:, None, None] + noise * np.sqrt(self.rate / 2e6)

    def blocks(self, wideband, index=None):
        samples = channelise(wideband, self.config.array, self.rate)
        return [
            Block(samples[at], (self.design,), ("a",), 0, None if index is None else index[at])
            for at in np.array_split(np.arange(len(samples)), max(len(samples) // 24, 1))
        ]

    def mismatch_db(self, found):
        """Return the share of the true chains' response that the calibration does not match."""
        offsets = np.linspace(-0.5e6, 0.5e6, 20 * self.m).reshape(self.m, 1, -1) * self.m

        def response(tx, tx_s, rx, rx_s):
            late = np.add.outer(tx_s, rx_s)[..., None]
            return (np.outer(tx, rx)[..., None] * np.exp(-2j * np.pi * offsets * late)).ravel()

        true = response(self.tx, self.tx_s, self.rx, self.rx_s)
        made = response(found.tx_gain, found.tx_delay_s, found.rx_gain, found.rx_delay_s)
        return 10 * np.log10(
            1 - abs(np.vdot(true, made)) ** 2 / np.vdot(true, true).real / np.vdot(made, made).real
        )
