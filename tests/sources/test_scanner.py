"""The scanner and its thread, over a receiver made of NumPy alone."""

import threading
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from fdanode.errors import InputError
from fdanode.sources.devices import watch
from fdanode.sources.devices.scanner import Scanner
from fdanode.sources.devices.tuner import Reach
from fdanode.sources.sweeps import open_source
from tests.sensing.support import configure, covers, detector, next_sweep


class Receiver:
    """Noise, with emitters of (low, high, decibels over it) that are flat between their edges."""

    def __init__(self, *emitters, rate_hz=2.4e6, ranges_hz=((1e6, 6e9),)):
        self.emitters, self.rate_hz, self.reach = emitters, rate_hz, Reach("model", ranges_hz)
        self.random = np.random.default_rng(0)

    def capture(self, centre_hz, samples):
        assert self.reach.holds(centre_hz)
        spectrum = self.random.standard_normal(2 * samples).view(complex)
        frequency_hz = centre_hz + np.fft.fftfreq(samples, 1 / self.rate_hz)
        for low_hz, high_hz, level_db in self.emitters:
            spectrum[(frequency_hz > low_hz) & (frequency_hz < high_hz)] *= 10 ** (level_db / 20)
        return np.fft.ifft(1e-3 * spectrum, norm="ortho").astype(np.complex64)

    def close(self):
        pass


def settings(carrier_hz=500e6, detector=None, source="rtl_tcp", **device):
    sensing = {"source": source, "detector": detector or {}, "device": {"dwell_s": 0.005, **device}}
    return configure(array={"carrier_hz": carrier_hz}, sensing=sensing)


def sweep(config, receiver):
    return Scanner(config, receiver.reach).sweep(receiver, lambda: False, lambda: 0)


def test_a_television_channel_over_the_whole_span_shows_against_the_margins():
    found = detector().detect(sweep(settings(), Receiver((499e6, 507e6, 15))))
    assert all(covers(found, frequency_hz) for frequency_hz in np.arange(500e6, 506e6, 0.1e6))
    assert not covers(found, 498e6) and not covers(found, 508e6)


@pytest.mark.parametrize(
    "narrow",
    [
        {"detector": {"floor_db": -80}},
        {"detector": {"floor_path": "floor.json"}},
        {"span": {"low_hz": 500e6, "high_hz": 506e6}},
    ],
)
def test_a_given_floor_or_span_drops_the_margins_and_moves_no_bin(narrow):
    wide, bare = sweep(settings(), Receiver()), sweep(settings(**narrow), Receiver())
    assert (wide.observed[0].low_hz, wide.observed[0].high_hz) == pytest.approx((497e6, 509e6))
    assert (bare.observed[0].low_hz, bare.observed[0].high_hz) == pytest.approx((500e6, 506e6))
    inside = np.isin(wide.frequency_hz, bare.frequency_hz)
    assert np.array_equal(wide.hop[inside] - 2, bare.hop)


def test_the_margins_end_where_the_tuner_does():
    (span,) = sweep(settings(), Receiver(ranges_hz=((500e6, 507e6),))).observed
    assert (span.low_hz, span.high_hz) == pytest.approx((500e6, 507.5e6))


def test_a_wide_receiver_keeps_fine_bins_beyond_any_dongle():
    config = settings(5.8e9, source="soapy", sample_rate_hz=20_000_000, gain_db=70)
    found = detector().detect(sweep(config, Receiver((5802.0e6, 5802.1e6, 15), rate_hz=20e6)))
    (band,) = found.bands
    assert (band.low_hz, band.high_hz) == pytest.approx((5802.0e6, 5802.1e6), abs=25e3)


@pytest.mark.parametrize("device", [{"sample_rate_hz": 500_000}, {"gain_db": 70}])
def test_a_dongle_is_held_to_its_own_rates_and_gains(device):
    with pytest.raises(InputError, match="that the dongle has"):
        settings(**device)


@pytest.mark.parametrize("own_db", [0, 12, 50])
def test_the_radars_pulses_are_left_out_and_a_cell_over_everything_is_timed(own_db):
    class Pulsed(Receiver):
        cell = 0

        def capture(self, centre_hz, samples):
            time_s = np.arange(samples) / self.rate_hz + self.random.uniform()
            own = (time_s % 256e-6 < 40e-6) * np.exp(2j * np.pi * self.random.random(samples))
            gain = 1 + self.cell * (time_s % 5e-3 < 3.5e-3)
            heard = gain * super().capture(centre_hz, samples) + 1.4e-3 * 10 ** (own_db / 20) * own
            return heard.astype(np.complex64)

    config, receiver = settings(dwell_s=0.03, span={"low_hz": 500e6, "high_hz": 503e6}), Pulsed()
    scanner = Scanner(config, receiver.reach)
    assert not detector().detect(scanner.sweep(receiver, lambda: True, lambda: 0)).bands
    receiver.cell = 3
    (band,) = detector().detect(scanner.sweep(receiver, lambda: own_db > 12, lambda: 0)).bands
    assert band.high_hz - band.low_hz >= 3e6
    if own_db != 12:
        assert (band.duty, band.period_s) == pytest.approx((0.7, 5e-3), rel=0.05)


def test_sweeps_that_are_not_taken_in_time_are_counted_and_lose_no_emitter(monkeypatch):
    allowed, waiting = threading.Semaphore(2), threading.Semaphore(0)

    class Stepped(Receiver):
        def capture(self, centre_hz, samples):
            if not allowed.acquire(blocking=False):
                waiting.release()
                allowed.acquire()
            return super().capture(centre_hz, samples)

    receiver, counters = Stepped(), Counter()
    monkeypatch.setattr(watch, "open_tuner", lambda config: receiver)
    config = settings(span={"low_hz": 500e6, "high_hz": 501.5e6})
    source = open_source(config, on_air=lambda: None, stop=threading.Event(), counters=counters)
    with closing(source):
        assert not detector().detect(next_sweep(source)).bands
        waiting.acquire()
        for emitters in ([(500.2e6, 500.3e6, 20)], [], [], []):
            receiver.emitters = emitters
            allowed.release()
            waiting.acquire()
        assert counters["dropped_sweeps"] == 3
        assert covers(detector().detect(next_sweep(source)), 500.25e6)
    allowed.release(100)
