"""A lower bound on the peak range sidelobe, from the convex problem for the power spectrum.

For any complex c with Σ_k |c_k| ≤ 1, and the spectrum P of any design,

    max_k |R(τ_k)| ≥ ∫ P(f)·G(f)·h(f) df        h(f) = Re Σ_k c_k·exp(j2πfτ_k)

A cone programme over the spectra of an endless pulse chooses c. A linear programme then finds the
least right side, over R(0), that the limits allow, so the bound holds however rough c is. The
span is cut into cells: spectra are (cells,), and the limits are rows of A·P ≤ 0.
"""

import numpy as np
import scs
from scipy import optimize, sparse

from ...arrays import ComplexArray, FloatArray
from ...model.bands import channel_parts
from ...model.interference import channel_emitters, frequency_gains
from ...model.response import STEPS_A_CELL, sidelobe_steps
from ...model.scenario import Scenario
from ..check import TOLERANCE

# Only sidelobes this near the peak, in range cells, are used. Leaving one out keeps a bound valid.
_REACH = 48
_CELLS, _POINTS_A_CELL = 8 * _REACH, 17
_THIN = 1e-4
# Under this level, −60 dB, the programmes' own error is as large as the bound.
_LEAST = 1e-3


def sidelobe_bound_db(scenario: Scenario, sinr_db: float | None = None) -> float | None:
    """Return a peak sidelobe that no feasible design gets under, or None if none was found.

    With `sinr_db`, it holds for the designs with at least that SINR.
    """
    lobes = sidelobe_steps(scenario)
    steps = np.arange(lobes.start, min(lobes.stop, _REACH * STEPS_A_CELL))
    # The first sidelobes are narrow, so their delays lie closer together.
    delays = np.union1d(steps[: 4 * STEPS_A_CELL : 4], steps[::8]) / STEPS_A_CELL
    if not len(delays):
        return None
    edges, gains = _cells(scenario)
    limits = _limits(scenario, edges, gains, sinr_db)
    places = np.linspace(edges[:-1], edges[1:], _POINTS_A_CELL) / scenario.array.transmitters
    phases = np.exp(2j * np.pi * places[..., None] * delays)
    weights = _choose_weights(phases[_POINTS_A_CELL // 2].T * gains, gains, limits)
    if not np.isfinite(weights).all():
        return None
    # Between two points, h dips by at most an eighth of its curvature times their distance squared.
    dips = np.abs(weights) @ (2 * np.pi * delays) ** 2 * (places[1] - places[0]) ** 2 / 8
    lowest = (phases @ weights).real.min(axis=0) - dips
    least = optimize.linprog(lowest * gains, limits, np.zeros(len(limits)), [gains], [1])
    return float(20 * np.log10(least.fun)) if least.success and least.fun > _LEAST else None


def _cells(scenario: Scenario) -> tuple[FloatArray, FloatArray]:
    """Return edges, in channels above the carrier, between which nothing changes, and each G/N."""
    array = scenario.array
    low, high = channel_parts(array, *scenario.band_edges_hz)
    even = np.linspace(0, 1, _CELLS // array.transmitters + 1)
    starts, gains = [], []
    for m, each in enumerate(channel_emitters(scenario)):
        own = [scenario.passband, *low[:, m], *high[:, m], *each.low, *(each.low + each.width)]
        # The best spectra have spikes at the edges, which a thin cell on each side stands for.
        thin = np.clip(np.add.outer([0, 1, *own], [-_THIN, 0, _THIN]), 0, 1)
        cuts = np.unique(np.round([*even, *thin.ravel()], 12))
        starts.append(m + cuts[:-1])
        gains.append(frequency_gains(scenario, each, (cuts[:-1] + cuts[1:]) / 2) / array.receivers)
    return np.concatenate([*starts, [array.transmitters]]), np.concatenate(gains)


def _limits(
    scenario: Scenario, edges: FloatArray, gains: FloatArray, sinr_db: float | None
) -> FloatArray:
    """Return A. The waveforms' similarity and PAPR, which no such rows hold, are left out."""
    array, settings, slack = scenario.array, scenario.design, 1 + 2 * TOLERANCE
    middles = (edges[:-1] + edges[1:]) / 2
    middles_hz = array.carrier_hz + middles * array.frequency_increment_hz
    own = np.floor(middles) == np.arange(array.transmitters)[:, None]
    reach = 0 if settings.mode == "waveforms" else np.sqrt(settings.weight_similarity)
    most = min((1 + reach) ** 2, settings.max_element_power or np.inf, array.transmitters)
    rows = [
        own * (scenario.waveform.in_band_fraction / slack - (middles % 1 < scenario.passband)),
        array.transmitters * own - most * slack,
        max(1 - reach, 0) ** 2 / slack - array.transmitters * own,
    ]
    rows += [
        ((band.low_hz < middles_hz) & (middles_hz < band.high_hz)) - band.max_energy * slack
        for band in scenario.protected_bands
    ]
    if sinr_db is not None:
        # R(0) is at least the SINR over the SNR.
        rows.append(
            10 ** ((sinr_db - scenario.target.snr_db) / 10) / array.receivers / slack - gains
        )
    return np.vstack(rows)


def _choose_weights(responses: ComplexArray, gains: FloatArray, limits: FloatArray) -> ComplexArray:
    """Return c: the multipliers of the least t with |responses·P| ≤ t, gains·P = 1 and A·P ≤ 0."""
    delays, cells = responses.shape
    cones = np.zeros((delays, 3, cells + 1))
    cones[:, 0, -1], cones[:, 1, :-1], cones[:, 2, :-1] = -1, responses.real, responses.imag
    linear = np.pad(np.vstack([gains, limits, -np.eye(cells)]), ((0, 0), (0, 1)))
    matrix = sparse.csc_matrix(np.vstack([linear, cones.reshape(-1, cells + 1)]))
    found = scs.solve(
        {"A": matrix, "b": np.eye(1, matrix.shape[0])[0], "c": np.eye(1, cells + 1, cells)[0]},
        {"z": 1, "l": len(linear) - 1, "q": [3] * delays},
        verbose=False,
        max_iters=400,
    )
    if found["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    _, real, imaginary = found["y"][len(linear) :].reshape(delays, 3).T
    weights = real - 1j * imaginary
    return np.asarray(weights / (np.abs(weights).sum() + 1e-300))
