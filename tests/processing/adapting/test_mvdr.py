"""The streaming filter against dense formulas, and its SINR against the exact filter's."""

import numpy as np
import pytest
import scipy.linalg

from fdanode.config.schema import Config
from fdanode.design.solve import solve
from fdanode.model.mvdr import mvdr_weights
from fdanode.model.pulse import reference_design
from fdanode.processing.adapting.autoregression import fit_autoregression
from fdanode.processing.adapting.mvdr import MvdrFilter
from fdanode.simulation.snapshots import SnapshotSimulator
from tests.processing import support
from tests.processing.support import PAPER, PAPER_JAMMERS, REFERENCE, gaussian, snapshots
from tests.processing.weights import cell_outputs, learnt_filter


def lags_of(dense, receivers, count):
    """Return E[x[t + k]·x[t]ᴴ] from a covariance stacked as (receivers, samples)."""
    samples = len(dense) // receivers
    return dense.reshape(receivers, samples, receivers, samples)[:, :count, :, 0].swapaxes(1, 2)


def test_whitening_filters_solve_the_yule_walker_equations():
    jammers = [(m + 0.4, 0.3, 10 * m, 30) for m in range(9)] + [(0.8, 0, -40, 40)]
    dense = [support.covariance(3, 7, jammers, m) for m in range(9)]

    model = fit_autoregression(np.array([lags_of(each, 3, 7) for each in dense]), np.inf)

    for m, matrix in enumerate(dense):
        inverse = np.linalg.inv(matrix).reshape(3, 7, 3, 7)
        # The last and first block rows of Q⁻¹ are A_0ᴴA and B_0ᴴB.
        for filters, row in zip(
            model.filters[m], (inverse[:, -1, :, ::-1], inverse[:, 0]), strict=True
        ):
            found = filters[:, :3].conj().T @ filters
            np.testing.assert_allclose(found, row.swapaxes(1, 2).reshape(3, -1), atol=1e-9)


@pytest.mark.parametrize(("order", "samples"), [(0, 13), (5, 37), (22, 23)])
@pytest.mark.parametrize("margin", [0, 3])
def test_filter_is_the_dense_inverse_of_an_autoregressive_covariance(order, samples, margin):
    random = np.random.default_rng(1)
    short = support.covariance(3, order + 1, [(0.4, 0.3, 20, 20), (0.81, 0, 35, 20)], 0)
    lags = list(lags_of(short, 3, order + 1).transpose(2, 0, 1))
    past = np.block(
        [
            [lags[j - i] if j >= i else lags[i - j].conj().T for j in range(order)]
            for i in range(order)
        ]
        or [[np.zeros((0, 0))]]
    )
    predictor = np.hstack([np.zeros((3, 0)), *lags[1:]]) @ np.linalg.inv(past)
    while len(lags) < samples:
        lags.append(predictor @ np.vstack([np.zeros((0, 3)), *lags[: -order - 1 : -1]]))
    dense = np.block(
        [
            [lags[i - j] if i >= j else lags[j - i].conj().T for j in range(samples)]
            for i in range(samples)
        ]
    )
    data, replica, b = (
        gaussian(random, 19, 3, 1, samples),
        gaussian(random, 1, samples),
        support.steer(3, 35),
    )
    model = fit_autoregression(lags_of(short, 3, order + 1)[None], np.inf)

    mvdr = MvdrFilter(model, 64, margin)
    padded = np.pad(data, [(0, 0)] * 3 + [(margin, margin)], constant_values=1e3)
    found = cell_outputs(
        mvdr, b, np.pad(replica, [(0, 0), (margin, margin)], "edge")[None], padded
    )[:, 0]
    whole = np.fft.ifft(mvdr.apply(padded.astype(np.complex64)))
    single = whole[0, :, :, margin : margin + samples]

    weights = scipy.linalg.solve(dense, np.kron(replica[0], b))
    expected = data[:, :, 0].swapaxes(1, 2).reshape(19, -1) @ weights.conj()
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
    expected = scipy.linalg.solve(dense, data[:, :, 0].swapaxes(1, 2).reshape(19, -1).T).T
    np.testing.assert_allclose(
        single.swapaxes(1, 2).reshape(19, -1), expected, atol=1e-4 * np.abs(expected).max()
    )


# With one channel, no clear channel makes up for a loss in the jammed one.
ALONE = Config(array={"transmitters": 1})
JAMMING = {
    "noise": (ALONE, []),
    "sidelobe tone": (ALONE, [(0.3021, 0, 10, 40)]),
    "mainlobe tone between bins": (ALONE, [(77.5 / 256, 0, 40, 40)]),
    "weak mainlobe tone": (ALONE, [(0.6, 0, 40, 5)]),
    "sidelobe band": (ALONE, [(0.4, 0.5, 10, 40)]),
    "mainlobe band": (ALONE, [(0.4, 0.3, 40, 40)]),
    "wide mainlobe band": (ALONE, [(0.4, 0.6, 40, 40)]),
    "band beside the look": (ALONE, [(0.4, 0.4, 43, 35)]),
    "two mainlobe tones": (ALONE, [(0.2, 0, 40, 40), (0.6, 0, 40, 40)]),
    "three mainlobe tones": (ALONE, [(0.1, 0, 40, 40), (0.413, 0, 40, 30), (0.7, 0, 40, 20)]),
    "paper": (PAPER, PAPER_JAMMERS),
    "crowded": (
        PAPER,
        [(0.4, 0.3, 40, 40), (1.302, 0, 40, 40), (2.9, 0.8, 10, 35), (4.4, 0.4, 43, 35)],
    ),
}


@pytest.mark.parametrize(("config", "jammers"), JAMMING.values(), ids=JAMMING)
def test_output_sinr_is_within_a_decibel_of_the_exact_filter(config, jammers):
    design, look = reference_design(config), support.steer(4, 40)
    echo = support.one_pulse(config, design, 15_040, 40, 256)
    mvdr = learnt_filter(config, design, snapshots(config, design, [], jammers, seed=1))
    # The filter is tried on data that it has not seen. It is stationary, so cells can be pooled.
    fresh = snapshots(config, design, [], jammers, seed=2, pulses=256 if config is ALONE else 64)
    cells = [
        support.one_pulse(config, design, 15_040 + 450 * k, 40, 256)[0] for k in range(-20, 20)
    ]

    noise = np.mean(np.abs(cell_outputs(mvdr, look, np.array(cells), fresh)) ** 2)
    signal = abs(cell_outputs(mvdr, look, echo[:1], echo[None])[0, 0]) ** 2

    loss_db = support.exact_sinr_db(echo, jammers) - 10 * np.log10(signal / noise)
    print(f"loss {loss_db:.2f} dB")
    assert -0.2 < loss_db < 1


def test_exact_filter_measures_the_designed_sinr_on_the_papers_case():
    config = Config(
        target={"range_m": 0},
        interferers=[
            {"frequency_hz": 10e9 + 1e6 * f, "angle_deg": angle, "inr_db": inr_db}
            for f, _, angle, inr_db in PAPER_JAMMERS
        ],
        protected_bands=[
            {"low_hz": 10_000_438e3, "high_hz": 10_001_200e3, "max_energy": 1 / 30},
            {"low_hz": 10_003_336e3, "high_hz": 10_005_304e3, "max_energy": 1 / 200},
        ],
        processing={"pulses": 4000, "samples": 40},
    )
    design = solve(config.scenario).design
    samples = SnapshotSimulator(config).block(design, "", 0, config.interferers).samples

    outputs = samples.reshape(4000, -1) @ mvdr_weights(config.scenario, design).ravel().conj()

    sinr_db = 10 * np.log10(abs(outputs.mean()) ** 2 / outputs.var())
    print(f"SINR {sinr_db:.2f} dB")
    assert sinr_db == pytest.approx(6.02, abs=0.2)


@pytest.mark.parametrize("velocity", [0, 7.3])
@pytest.mark.parametrize("jammers", [[], PAPER_JAMMERS], ids=["noise", "paper"])
@pytest.mark.parametrize("off", [(), (0, 1, 3, 4, 5)], ids=["spread", "one-element"])
def test_a_strong_target_beside_the_look_does_not_cancel_itself(velocity, jammers, off):
    design = support.shaped_design(PAPER, off)
    samples = snapshots(PAPER, design, [(15_040, velocity, 35, 42)], jammers)

    [found] = support.process(PAPER, design, samples).detections

    best_db = support.exact_sinr_db(support.one_pulse(PAPER, design, 15_040, 42, 256), jammers)
    loss_db = 35 + best_db + support.integration_db(64) - found.sinr_db
    print(f"loss {loss_db:.2f} dB")
    assert -0.5 < loss_db < 1


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 3e4, 1e30, 1e300])
def test_results_do_not_depend_on_the_scale(scale):
    samples = snapshots(PAPER, REFERENCE, [(9000, 5, 0)], PAPER_JAMMERS, pulses=16)

    [plain] = support.process(PAPER, REFERENCE, samples).detections
    scaled = support.process(PAPER, REFERENCE, samples * scale)

    assert not scaled.warnings
    assert [each.sinr_db for each in scaled.detections] == pytest.approx([plain.sinr_db], abs=0.01)
