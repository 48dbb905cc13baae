"""Wide signals in one tuning, from IQ behind a receiver's filter to bands."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import signal

from fdanode.formats.spectrum import read_sweeps
from fdanode.sensing.bins import within
from tests.sensing.support import covers, detector, edges, make_sweep

RATE_HZ, CENTRE_HZ, SAMPLES = 2.048e6, 222e6, 1 << 17


def recording(folder, samples):
    path = folder / "take_222M_2048k.cf32"
    (samples / 1000).astype(np.complex64).tofile(path)
    return next(iter(read_sweeps(path)))


def received(random, roll_off_db, low=0.0, high=0.0, level_db=0.0):
    """Return noise and a block between two shares of the rate, through an IIR low-pass filter."""
    share = np.fft.fftfreq(SAMPLES)
    power = np.where((share >= low) & (share < high), 10 ** (level_db / 10), 1)
    _, response = signal.freqs(*signal.butter(12, 1, analog=True), np.abs(share) / 0.38)
    gain = np.abs(response) ** (roll_off_db / (-20 * np.log10(np.abs(response).min())))
    return np.fft.ifft(
        np.sqrt(power * SAMPLES) * gain * random.normal(size=2 * SAMPLES).view(complex)
    )


@pytest.mark.parametrize("roll_off_db", [0, 8, 14, 30])
def test_a_block_is_protected_and_the_empty_tuning_is_free(tmp_path, roll_off_db):
    random = np.random.default_rng(roll_off_db)
    assert not detector().detect(recording(tmp_path, received(random, roll_off_db))).bands
    blocks = [(-width / 2, width / 2) for width in (0.3, 0.6, 0.75, 0.85, 0.95)]
    for low, high in [*blocks, (-0.5, 0.42), (-0.3, 0.45)]:
        sweep = recording(tmp_path, received(random, roll_off_db, low, high, 6))
        bands = detector().detect(sweep).bands
        found = within(np.ravel([(b.low_hz, b.high_hz) for b in bands]), sweep.frequency_hz)
        share = (sweep.frequency_hz - CENTRE_HZ) / RATE_HZ
        assert found[(share > low) & (share < high)].mean() >= 0.99, (low, high)
        assert not found[(share < low - 0.02) | (share > high + 0.02)].any(), (low, high)


@pytest.mark.parametrize(("averages", "most_missed", "most_false"), [(64, 3, 3), (16, 30, 6)])
@pytest.mark.parametrize("roll_off_db", [14, 30])
def test_a_steep_filter_in_few_bins_hides_no_block_and_is_none(
    roll_off_db, averages, most_missed, most_false
):
    random, place = np.random.default_rng(roll_off_db), np.linspace(-1, 1, 128)
    filter_db = roll_off_db * np.clip((np.abs(place) - 0.7) / 0.3, 0, 1) ** 2

    def found(*blocks):
        sweep = make_sweep(random, blocks, bins=128, averages=averages, hops=1)
        return edges(detector().detect(replace(sweep, level_db=sweep.level_db - filter_db)))

    missed = 0
    for first, stop in zip(
        random.integers(2, 20, 200), random.integers(108, 126, 200), strict=True
    ):
        bands = found((first, stop, 6))
        missed += not any(low <= first + 2 and high >= stop - 2 for low, high in bands)
    assert missed <= most_missed
    assert sum(bool(found()) for _ in range(200)) <= most_false


@pytest.mark.parametrize("hops", [1, 2, 4])
def test_a_block_in_every_tuning_is_not_their_sag(hops):
    blocks = [(256 * hop + 30, 256 * hop + 226) for hop in range(hops)]
    sweep = make_sweep(
        np.random.default_rng(0), [(*b, 8) for b in blocks], bins=256 * hops, hops=hops, sag_db=7
    )
    assert np.array(edges(detector().detect(sweep))) == pytest.approx(np.array(blocks), abs=2)


def test_two_narrow_signals_are_not_the_shoulders_of_a_wide_one():
    sweep = make_sweep(np.random.default_rng(0), [(90, 150, 9), (870, 930, 9)], hops=1, sag_db=6)
    assert edges(detector().detect(sweep)) == [(90, 150), (870, 930)]


def test_a_carrier_at_the_centre_is_never_free_and_a_block_around_it_is_found(tmp_path):
    random = np.random.default_rng(1)
    for block_db in (0, 8):
        sweep = recording(tmp_path, received(random, 14, -0.375, 0.375, block_db) + 5)
        found = detector().detect(sweep)
        observed = any(span.low_hz < CENTRE_HZ < span.high_hz for span in found.observed)
        assert covers(found, CENTRE_HZ) or not observed
        assert [covers(found, CENTRE_HZ + hz) for hz in (-7e5, 3e4, 7e5)] == [bool(block_db)] * 3


def test_stations_with_skirts_in_every_tuning_do_not_deepen_the_sag():
    random, index = np.random.default_rng(2), np.arange(640)
    for _ in range(10):
        off = (index[:, None] - random.uniform(0, 640, 25)) / 2.5
        added = (10 ** random.uniform(0.5, 4, 25) / (1 + off**6)).sum(axis=1)
        sensing = detector()
        for _ in range(10):
            sweep = make_sweep(random, bins=640, averages=32, hops=5, sag_db=5)
            bands = sensing.detect(
                replace(sweep, level_db=sweep.level_db + 10 * np.log10(1 + added))
            ).bands
        found = within(np.ravel([(b.low_hz, b.high_hz) for b in bands]), sweep.frequency_hz)
        assert found[added > 4].all() and found[added < 0.1].mean() < 0.05


@pytest.mark.parametrize("averages", [1, 2])
def test_a_noisy_first_sweep_leaves_no_lasting_false_band_at_the_tunings_edges(averages):
    random, false = np.random.default_rng(averages), 0
    for _ in range(60):
        sensing = detector()
        for _ in range(9):
            found = sensing.detect(
                make_sweep(random, bins=2048, averages=averages, hops=8, sag_db=6)
            )
        false += bool(found.bands)
    assert false <= 1
