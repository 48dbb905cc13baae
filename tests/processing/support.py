"""Snapshots written straight from the echo equation, apart from the product's simulator."""

import numpy as np
from scipy.linalg import solve, toeplitz

from fdanode.config.schema import Config
from fdanode.model.pulse import Design, reference_design
from fdanode.processing.processor import Processor
from fdanode.processing.values import Block

C = 299_792_458.0


def steer(count, angle_deg):
    return np.exp(1j * np.pi * np.arange(count) * np.sin(np.radians(angle_deg)))


def gaussian(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def cell_m(config):
    return C / (2 * config.array.transmitters * config.array.frequency_increment_hz)


def one_pulse(config, design, range_m, angle_deg, samples):
    """Return b_n·w_m·a_m·s_m(t − 2r/c) as (receivers, transmitters, samples)."""
    rate = config.array.frequency_increment_hz
    channels, length = design.waveforms.shape
    time = config.processing.window_start_s + np.arange(samples) / rate
    u = (time[:, None] - 2 * range_m / C) * rate - np.arange(length)
    delayed = design.waveforms @ (np.exp(1j * np.pi * u) * np.sinc(u)).T
    a = steer(channels, angle_deg) * np.exp(-4j * np.pi * np.arange(channels) * rate * range_m / C)
    b = steer(config.array.receivers, angle_deg)
    return b[:, None, None] * (design.weights * a)[:, None] * delayed


def snapshots(config, design, targets=(), jammers=(), seed=0, pulses=64, samples=256, noise=1.0):
    """Targets are (range, velocity, SNR[, angle]), jammers (channels up, width, angle, INR).

    A tone has the same phase in every pulse, so it shares the Doppler of a still target.
    """
    random = np.random.default_rng(seed)
    array = config.array
    block = noise * gaussian(random, pulses, array.receivers, array.transmitters, samples)
    for range_m, velocity, snr_db, *angle in targets:
        echo = one_pulse(config, design, range_m, (angle or [config.target.angle_deg])[0], samples)
        travel = velocity * np.arange(pulses) * config.processing.pulse_interval_s
        radio = array.carrier_hz + (np.arange(len(echo[0])) + 0.5) * array.frequency_increment_hz
        phase = 2 * np.pi * random.random() - 4 * np.pi * np.outer(travel, radio) / C
        block += 10 ** (snr_db / 20) * np.exp(1j * phase)[:, None, :, None] * echo
    for centre, width, angle, inr_db in jammers:
        signature = 10 ** (inr_db / 20) * steer(array.receivers, angle)[:, None]
        for m in range(array.transmitters):
            if width == 0 and m <= centre < m + 1:
                block[:, :, m] += signature * np.exp(2j * np.pi * centre * np.arange(samples))
            fine = (np.arange(4 * samples) + 0.5) / (4 * samples)
            inside = np.abs(m + fine - centre) < width / 2
            if inside.any():
                spectrum = gaussian(random, pulses, len(fine)) * inside / np.sqrt(width * len(fine))
                wave = np.fft.ifft(spectrum, norm="forward")[:, :samples]
                wave *= np.exp(2j * np.pi * fine[0] * np.arange(samples))
                block[:, :, m] += signature * wave[:, None]
    return block


def covariance(receivers, samples, jammers, channel):
    """Return the dense Q of one channel, for data stacked as (receivers, samples)."""
    dense = np.eye(receivers * samples, dtype=complex)
    lags = np.arange(samples)
    for centre, width, angle, inr_db in jammers:
        low, high = np.clip([centre - width / 2 - channel, centre + width / 2 - channel], 0, 1)
        share = (high - low) / width if width else float(channel <= centre < channel + 1)
        column = share * np.sinc((high - low) * lags) * np.exp(1j * np.pi * (low + high) * lags)
        b = steer(receivers, angle)
        dense += 10 ** (inr_db / 10) * np.kron(np.outer(b, b.conj()), toeplitz(column))
    return dense


def exact_sinr_db(echo, jammers):
    """Return eᴴQ⁻¹e over the whole window, for an echo (receivers, transmitters, samples)."""
    receivers, channels, samples = echo.shape
    total = 0
    for m in range(channels):
        part = echo[:, m].ravel()
        if part.any() and any(m - w / 2 <= f < m + 1 + w / 2 for f, w, _, _ in jammers):
            total += np.vdot(
                part, solve(covariance(receivers, samples, jammers, m), part, assume_a="pos")
            )
        else:
            total += np.vdot(part, part)
    return 10 * np.log10(total.real)


def shaped_design(config, off=(), notches=()):
    """Return the reference with elements off, and with (channel, low, high) cut out of it."""
    reference = reference_design(config)
    waveforms, weights = reference.waveforms.copy(), reference.weights.copy()
    channels, length = waveforms.shape
    for m, low, high in notches:
        lags = np.arange(length)
        column = np.sinc((high - low) * lags) * np.exp(1j * np.pi * (low + high) * lags)
        band = (high - low) * toeplitz(column)
        waveforms[m] = np.linalg.solve(np.eye(length) + 1e3 * band, waveforms[m])
    waveforms /= np.linalg.norm(waveforms, axis=1, keepdims=True) * np.sqrt(channels)
    weights[list(off)] = 0
    return Design(waveforms, weights * np.sqrt(channels) / np.linalg.norm(weights))


def process(config, design, samples):
    return Processor(config).process(Block(samples, (design,), ("d",), 0.0))


def survey(config, design, samples):
    return Processor(config).examine(Block(samples, (design,), ("d",), 0.0)).survey()


def integration_db(pulses):
    """Return the gain of the Doppler filter: Hann's taper keeps two thirds of the pulses."""
    return 10 * np.log10(2 * pulses / 3)


PAPER = Config()
REFERENCE = reference_design(PAPER)
PAPER_JAMMERS = [(0, 0, 10, 20), (2, 0, 40, 22), (4, 0, 60, 24)]
