"""A designer that filters the protected bands out of the plain chirp: x = (I + Σ λ·K)⁻¹·chirp."""

import numpy as np

import fdanode


def filtered_chirp(scenario: fdanode.Scenario, warm_start: fdanode.Design | None) -> fdanode.Design:
    array, bands = scenario.array, scenario.protected_bands
    chirp = fdanode.reference_design(scenario).waveforms
    channels, samples = chirp.shape
    # K[band, channel] is the matrix whose form xᴴKx is that channel's energy in that band.
    edges = np.array([(band.low_hz, band.high_hz) for band in bands]).reshape(-1, 2, 1)
    edges = (edges - array.carrier_hz) / array.frequency_increment_hz - np.arange(channels)
    low, high = np.clip(edges, 0, 1).transpose(1, 0, 2)[..., None, None]
    lag = np.subtract.outer(np.arange(samples), np.arange(samples))
    kernels = (high - low) * np.sinc((high - low) * lag) * np.exp(1j * np.pi * (low + high) * lag)
    limits, prices = np.array([band.max_energy for band in bands]), np.ones(len(bands))
    for _ in range(40):
        filters = np.eye(samples) + np.tensordot(prices, kernels, 1)
        pulse = np.linalg.solve(filters, chirp[..., None])[..., 0]
        pulse /= np.linalg.norm(pulse)
        shares = np.einsum("mp,bmpq,mq->b", pulse.conj(), kernels, pulse).real
        if (shares <= limits).all():
            weights = np.sqrt(channels) * np.linalg.norm(pulse, axis=1)
            return fdanode.Design(pulse / weights[:, None], weights.astype(complex))
        prices[shares > limits] *= 2
    raise fdanode.InfeasibleError("filtering cannot clear these bands")
