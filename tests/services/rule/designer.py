"""Ragged designs that fill their limits to any chosen brim, made with a plain FFT."""

import numpy as np

from fdanode import Design
from tests.services.rule.oracle import BIN_HZ, CHANNEL_BINS, CHANNELS, SAMPLES

CHANNEL_HZ = CHANNEL_BINS * BIN_HZ
_POINTS = 512


def shares_in(waveforms, carrier_hz, bands):
    """Return the share of each channel's energy that lies in each band, (bands, channels)."""
    shifted = waveforms * np.exp(-1j * np.pi * np.arange(SAMPLES) / _POINTS)
    power = np.abs(np.fft.fft(shifted, _POINTS)) ** 2
    below = np.pad(np.cumsum(power, axis=1) / power.sum(axis=1)[:, None], ((0, 0), (1, 0)))
    edges = np.reshape([(band.low_hz, band.high_hz) for band in bands], (-1, 2)) - carrier_hz
    grid = np.linspace(0, 1, _POINTS + 1)
    parts = [np.interp(edges / CHANNEL_HZ - at, grid, row) for at, row in enumerate(below)]
    return np.diff(parts)[..., 0].T


def ragged_design(carrier_hz, bands, noise, brim=0.99):
    """Fill the limits to `brim`, so that one which was left out shows. None if there is no room."""
    waveforms = noise.normal(size=(CHANNELS, SAMPLES, 2)) @ [1, 1j]
    # A dip at the channel's edges, where interpolation would lose energy.
    waveforms -= np.roll(waveforms, 1, axis=1)
    waveforms /= np.linalg.norm(waveforms, axis=1)[:, None] * np.sqrt(CHANNELS)
    shares = shares_in(waveforms, carrier_hz, bands)
    room, powers = brim * np.array([band.max_energy for band in bands]), np.zeros(CHANNELS)
    free = ~shares.any(axis=0)
    for channel in noise.permutation(CHANNELS):
        if (inside := shares[:, channel] > 0).any():
            powers[channel] = np.clip((room[inside] / shares[inside, channel]).min(), 0, 0.05)
            room -= powers[channel] * shares[:, channel]
    if not free.any():
        return None
    powers += free * (1 - powers.sum()) / free.sum()
    return Design(waveforms, np.sqrt(CHANNELS * powers).astype(complex))
