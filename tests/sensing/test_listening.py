"""Signals in time, from IQ to bands."""

import numpy as np
import pytest

import fdanode

RATE_HZ, CENTRE_HZ, SAMPLES = 2e6, 2437e6, 200_000
TIME_S = np.arange(SAMPLES) / RATE_HZ


@pytest.fixture
def random():
    return np.random.default_rng(3)


@pytest.fixture
def sense(tmp_path, random):
    def bands(signal, gain=1.0):
        path = tmp_path / "take_2437M_2000k.cf32"
        ((noise(random, len(signal)) + signal) * gain / 500).astype(np.complex64).tofile(path)
        return list(fdanode.sense(path))[-1].bands

    return bands


def noise(random, count=SAMPLES, offset_hz=0, width_hz=RATE_HZ):
    """Return noise with a density of 1 over the rate, within a band."""
    inside = abs(np.fft.fftfreq(count, 1 / RATE_HZ) - offset_hz) <= width_hz / 2
    return np.fft.ifft(inside * random.normal(size=2 * count).view(complex)) * np.sqrt(count / 2)


def tone(offset_hz):
    return np.exp(2j * np.pi * offset_hz * TIME_S)


def fills_the_span(bands):
    return sum(band.high_hz - band.low_hz for band in bands) > 0.99 * RATE_HZ


@pytest.mark.parametrize("level_db", [8, 25])
@pytest.mark.parametrize("period_s", [0.43e-3, 5e-3, 23e-3])
@pytest.mark.parametrize("duty", [0.1, 0.5, 0.9])
def test_whatever_pauses_is_found_and_timed(sense, random, duty, period_s, level_db):
    on = TIME_S % period_s < duty * period_s
    (band,) = sense(10 ** (level_db / 20) * noise(random) * on)
    assert fills_the_span([band])
    assert band.duty == pytest.approx(on.mean(), abs=0.02)
    assert band.on_level_db == pytest.approx(10 * np.log10(1 + 10 ** (level_db / 10)), abs=1.5)
    assert band.period_s == pytest.approx(period_s, rel=0.01)


@pytest.mark.parametrize("start", range(90_000, 90_016, 3))
@pytest.mark.parametrize("carrier", [0, 30])
def test_one_pulse_of_a_microsecond(sense, start, carrier):
    signal = carrier * tone(-4e5)
    signal[start : start + 2] += 18, 18j
    (band,) = sense(signal)
    assert band.high_hz - band.low_hz > RATE_HZ / 2 and band.duty < 1e-3 and band.period_s is None


def test_packets_at_random_have_no_period(sense, random):
    on = np.searchsorted(np.cumsum(random.exponential(1e-3, 300)), TIME_S) % 2
    (band,) = sense(10 * noise(random) * on)
    assert band.duty == pytest.approx(on.mean(), abs=0.02) and band.period_s is None


def test_a_chirp_is_always_on_and_has_a_period(sense):
    (band,) = sense(10 * np.exp(1j * np.pi * 2e9 * (TIME_S % 1e-3 - 0.5e-3) ** 2))
    assert fills_the_span([band]) and (band.duty, band.period_s) == (1, pytest.approx(1e-3, 0.01))


def test_each_band_has_its_own_timing(sense, random):
    slow = 6 * noise(random, SAMPLES, -6e5, 2e4) * (TIME_S % 0.02 < 0.014)
    swinging = 10 * tone(-2e5) * np.exp(50j * np.sin(2e3 * np.pi * TIME_S))
    fast = 10 * noise(random, SAMPLES, 5e5, 3e5) * (TIME_S % 4e-4 < 1e-4)
    bands = sense(slow + swinging + fast)
    assert [band.duty for band in bands] == pytest.approx([0.7, 1, 0.25], abs=0.03)
    assert [band.period_s or 0 for band in bands] == pytest.approx([0.02, 0, 4e-4], rel=0.02)


def test_a_pause_in_one_sweep_serves_the_next(sense, random):
    assert fills_the_span(sense(5 * noise(random, 2 * SAMPLES) * (np.arange(2 * SAMPLES) > 20_000)))


@pytest.mark.parametrize("kind", ["wandering gain", "dropped samples", "crackle"])
def test_what_a_receiver_does_is_no_signal(sense, random, kind):
    gain = {
        "wandering gain": np.repeat(10 ** random.uniform(-0.025, 0.025, 50), SAMPLES // 50),
        "dropped samples": TIME_S > 0.02,
        "crackle": 1 + 5 * np.convolve(random.random(SAMPLES) < 0.003, np.ones(5), "same"),
    }
    assert not sense(np.zeros(SAMPLES), gain[kind])


@pytest.mark.parametrize("amplitude", [140, 300, 1000])
def test_a_clipped_remote_gives_a_few_bands_and_a_warning(tmp_path, random, amplitude):
    index = np.arange(25_000)
    keyed = (index % 300 < 100) * (abs(index - 12_000) < 4000) * np.exp(0.83j * index)
    values = (3 * noise(random, len(index)) + amplitude * keyed).view(float) + 127.5
    values.round().clip(0, 255).astype(np.uint8).tofile(path := tmp_path / "a_433.92M_250k.cu8")
    [found] = fdanode.sense(path)
    assert len(found.bands) <= 4 and any("clipped" in warning for warning in found.warnings)
    assert any(b.low_hz < 433.953e6 < b.high_hz and b.duty < 0.4 for b in found.bands)
