"""The radio through the real library. What each pulse sent is read from its own echo."""

import threading
import time
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.model.pulse import Design
from fdanode.protocol.echoes import LATE, MUTED, Snapshots
from fdanode.sources.radio import session
from fdanode.sources.radio.bursts import Permit, scaled_pulse
from fdanode.sources.radio.sender import Sender
from fdanode.sources.radio.session import Lost, Opened, Permits, watch_radio
from scripts.checks.radio_rig import example
from tests.soapy.support import plug_in

QUEUE_S, ECHO_SAMPLE = 0.1, 30
CHIRP = np.exp(1j * np.pi * 0.9 * np.arange(40) ** 2 / 40) / np.sqrt(80)
DESIGNS = {
    "up": Design(np.array([CHIRP, CHIRP]), np.ones(2, complex)),
    "down": Design(np.array([CHIRP[::-1].conj()] * 2), np.ones(2, complex)),
}


@pytest.fixture
def air(tmp_path, monkeypatch):
    air = plug_in(tmp_path, monkeypatch)
    # 20 samples of range, and 10 of the radio's own delay.
    air.set(targets="2997.92458:0:20:-20", delay=40, leakage_db=-200)
    return air


class Radio:
    def __init__(self, air, **settings):
        self.config = Config(**example(air, radio={"queue_s": QUEUE_S, **settings}))
        self.permits, self.counters = Permits(), Counter()
        self.events = watch_radio(self.config, self.permits, self.counters, threading.Event())
        self.close = self.events.close
        self._echoes = {}

    def send(self, name, until=1e10, fresh_until=1e10):
        pulse, _ = scaled_pulse(DESIGNS[name], [], self.config)
        self.permits.current = Permit(name, pulse, until, fresh_until)
        return pulse

    def until(self, done):
        """Check every pulse of every block, until an event and its labels are accepted."""
        for event in self.events:
            if isinstance(event, Opened):
                self._echoes.clear()
            if done(event, self.check(event) if isinstance(event, Snapshots) else []):
                return event
        raise AssertionError

    def check(self, block):
        labels = [block.design_ids[at] if at >= 0 else at for at in block.design_index]
        for label, pulse in zip(labels, block.samples, strict=True):
            if label == MUTED:
                assert 0 < np.abs(pulse).max() < 0.004
            elif label != LATE:
                if label not in self._echoes:
                    require_echo_of(label, pulse)
                # The target is still, so even a shift of one tick would show.
                assert np.abs(pulse - self._echoes.setdefault(label, pulse)).max() < 0.005
        return labels

    def until_sent(self, label, count=20):
        return self.until(lambda _, labels: labels.count(label) >= count)

    def until_event(self, kind):
        return self.until(lambda event, _: isinstance(event, kind))


def require_echo_of(name, pulse):
    for heard in pulse.reshape(4, -1):
        match = np.abs(np.correlate(heard, DESIGNS[name].waveforms[0], "valid"))
        assert match.argmax() == ECHO_SAMPLE
        assert match.max() > 0.9 * np.linalg.norm(heard) * np.linalg.norm(CHIRP)


def test_each_pulse_is_the_exported_one_at_an_exact_tick_and_names_its_design(air):
    air.set(clock_s=1.8e9, ppm=40)
    with closing(Radio(air)) as radio:
        radio.until_sent(MUTED)
        pulses = []
        for name in DESIGNS:
            pulses.append(radio.send(name))
            radio.until_sent(name)
        radio.permits.current = None
        radio.until_sent(MUTED, 64)
    writes = air.writes()
    bursts = [
        one
        for before, one in zip([None, *writes], writes, strict=False)
        if not before or before.ends_burst
    ]
    assert len({burst.tick % 4000 for burst in bursts}) == 1
    for burst, pulse in zip((bursts[0], bursts[-1]), pulses, strict=True):
        np.testing.assert_allclose(burst.samples[:, : pulse.shape[1]], pulse, atol=1 / 2048)
    assert max(one.end_s - one.written_s for one in writes) <= QUEUE_S


@pytest.mark.parametrize(
    ("faults", "counted"),
    [
        ({"partial": 1}, {"partial_reads": 50, "partial_writes": 50}),
        ({"late_bursts": 2}, {"late_bursts": 2, "late_pulses": 2}),
        ({"underflows": 2}, {"underflows": 2, "late_pulses": 2}),
        ({"overflows": 3}, {"overflows": 3, "gaps": 1}),
        ({"overflows": 3, "off_grid": 0.5}, {"overflows": 3, "lost_pulses": 1}),
        ({"gaps": 8}, {"gaps": 8, "lost_pulses": 1}),
        ({"reports": 0}, {}),
        ({"profile": "b210", "overflows": 2}, {"overflows": 2}),
        ({"profile": "x310", "late_bursts": 2}, {"late_bursts": 2}),
        ({"profile": "limesdr", "underflows": 2}, {"underflows": 2}),
        ({"profile": "bladerf", "gaps": 2}, {"gaps": 2}),
    ],
    ids=str,
)
def test_a_fault_is_counted_and_shifts_no_range(air, faults, counted):
    air.set(late_starts=1, profile=faults.get("profile", "plain"))
    with closing(Radio(air)) as radio:
        radio.until_event(Opened)
        air.set(**faults)
        radio.send("up")
        radio.until(lambda *_: all(radio.counters[key] >= n for key, n in counted.items()))
        radio.send("down")
        radio.until_sent("down", 50)
    assert radio.counters["stream_errors"] >= 1
    assert radio.counters["reopenings"] == 0
    assert not air.events("held", "slip", "spike")


@pytest.mark.parametrize("faults", [{}, {"partial": 1, "ppm": -100}, {"profile": "bladerf"}])
def test_nothing_is_queued_past_the_lease(air, faults):
    air.set(**faults)
    with closing(Radio(air)) as radio:
        labels = []
        while "up" not in labels:
            end = time.monotonic() + 4 * QUEUE_S
            radio.send("up", until=end)
            labels = radio.check(radio.until_event(Snapshots))
        radio.until(lambda event, _: event.time_s > end + QUEUE_S)
        radio.send("down", fresh_until=time.monotonic())
        radio.until(lambda event, _: event.time_s > end + 3 * QUEUE_S)
    assert max(write.end_s for write in air.writes()) < end


@pytest.mark.parametrize(
    ("fault", "value", "words"),
    [
        ("unplugged", 1, "plug it in again"),
        ("stalled", 1, "no samples arrive"),
        ("blocked", 1, "takes no samples"),
        ("timestamps", 0, "stopped giving timestamps"),
        ("jump_s", -50, "ran backwards"),
    ],
)
def test_a_lost_device_is_silent_until_it_is_reopened(air, fault, value, words):
    with closing(Radio(air)) as radio:
        radio.send("up")
        before = radio.until_sent("up")
        air.set(**{fault: value})
        lost = next(event for event in radio.events if isinstance(event, Lost))
        assert words in lost.reason
        written = len(air.writes())
        air.set(**{fault: int(not value)})
        radio.until_event(Opened)
        assert radio.until_sent("up").time_s > before.time_s
    assert radio.counters["reopenings"] == 1
    assert len({write.opening for write in air.writes()[written - 1 : written + 1]}) == 2


def test_time_never_runs_backwards_after_a_clock_has_jumped_ahead(air):
    with closing(Radio(air)) as radio:
        radio.until_event(Opened)
        air.set(jump_s=1000)
        ahead = radio.until(lambda event, _: event.time_s > time.monotonic() + 500)
        air.set(jump_s=0)
        radio.until_event(Opened)
        assert radio.until_event(Snapshots).time_s > ahead.time_s


def test_a_driver_that_hangs_is_given_up(air, monkeypatch):
    with closing(Radio(air)) as radio:
        radio.until_event(Opened)
        monkeypatch.setattr(session, "_HUNG_POLLS", 20)
        air.set(hung=1)
        assert radio.until_event(Lost).hung
        air.set(hung=0)


@pytest.mark.parametrize(
    ("device", "settings", "cure"),
    [
        ({"receivers": 1}, {}, "too few channels.*Set array.receivers = 1"),
        ({"transmitters": 0}, {}, "too few channels.*Use a radio with more"),
        ({"clock": 0}, {}, "no timestamps.*Use a radio that has them"),
        ({"timestamps": 0}, {}, "no timestamps.*Use a radio that has them"),
        ({"rate_step": 1.92e6}, {}, "to 3840000 Hz. Set radio.sample_rate_hz"),
        ({}, {"sample_rate_hz": 80e6}, "out of range. Set radio.sample_rate_hz"),
        ({"frequency_step": 3e3}, {}, "Set array.carrier_hz = 2449001000"),
        ({"frequency_step": 3e6, "bits": 16}, {}, "Set array.carrier_hz = 2450000000"),
        ({"profile": "x310"}, {"sample_rate_hz": 6e6}, "to 6060606.061 Hz"),
        ({"board_channels": 1}, {}, "second board.*at most 1"),
        ({"profile": "bladerf"}, {"sample_rate_hz": 2e6}, "pulse_interval_s to at least 0.001024"),
        ({}, {"transmit_gain_db": 70}, "transmit_gain_db.*Choose 0 to 60"),
        ({}, {"receive_antenna": "RX2"}, "Choose one of A, B"),
    ],
)
def test_a_device_that_cannot_serve_gets_an_error_with_the_cure(air, device, settings, cure):
    air.set(**device)
    with closing(Radio(air, **settings)) as radio, pytest.raises(InputError, match=cure):
        radio.send("up")
        next(radio.events)
    assert not air.writes()


@pytest.mark.parametrize("profile", ["b210", "x310", "limesdr", "bladerf"])
def test_the_transmitters_are_powered_only_under_a_lease(air, profile):
    air.set(profile=profile, targets="2997.92458:0:20:-40")

    def gains_db():
        return {event.channel: event.value for event in air.events("gain")}

    with closing(Radio(air, transmit_gain_db=20)) as radio:
        radio.send("up", until=time.monotonic())
        radio.until_sent(MUTED)
        assert gains_db() == {0: 0, 1: 0}
        assert not air.events("start", "calibration")
        radio.send("up")
        radio.until_sent("up")
        assert gains_db() == {0: 20, 1: 20}
        radio.permits.current, muted_at = None, time.monotonic()
        radio.until(lambda *_: gains_db() == {0: 0, 1: 0})
        assert air.events("gain")[-1].time_s > muted_at + 0.9
        loud = [write for write in air.writes() if write.samples.any()]
        runs = radio.permits.take_sent()
        assert loud[-1].end_s <= radio.permits.quiet_at() < time.monotonic()
        assert all(any(r.start_s <= w.start_s < w.end_s <= r.end_s for r in runs) for w in loud)
        assert {run.gain_db for run in runs} == {20}
        # The same echo as before, so the calibration holds.
        radio.send("up")
        radio.until_sent("up")
    assert gains_db() == {0: 0, 1: 0}
    assert air.events("start")[0].value == 0
    assert {event.value for event in air.events("calibration")} <= {0}
    assert not air.events("held", "slip", "spike")
    filters = air.events("transmit_filter", "receive_filter")
    assert set({(one.name, one.channel): one.value for one in filters}.values()) == {4e6}


@pytest.mark.parametrize("profile", ["limesdr", "bladerf"])
def test_a_stall_leaves_no_burst_late_and_no_channel_behind(air, monkeypatch, profile):
    air.set(profile=profile)
    stalls, write_burst = [], Sender._write_burst

    def stalled(*arguments):
        if stalls:
            time.sleep(stalls.pop())
        write_burst(*arguments)

    monkeypatch.setattr(Sender, "_write_burst", stalled)
    with closing(Radio(air)) as radio:
        radio.send("up")
        radio.until_sent("up")
        stalls.append(0.6)
        radio.until_sent(LATE)
        radio.send("down")
        radio.until_sent("down")
    assert not air.events("slip")
    assert all(event.value < 0.3 for event in air.events("sent_late"))


def test_a_pulse_is_on_air_where_it_was_designed_to_be_whatever_the_synthesisers_step(air):
    air.set(nco=1, frequency_step=260e3, bits=16)
    with closing(Radio(air)) as radio:
        pulse = radio.send("up")
        radio.until_sent("up", 40)
    write = air.writes()[0]
    assert write.centre_hz == 2449.98e6
    turned = np.exp(2j * np.pi * (write.centre_hz - 2450e6) / 4e6 * np.arange(pulse.shape[1]))
    np.testing.assert_allclose(write.samples[:, : pulse.shape[1]] * turned, pulse, atol=1e-4)


def test_clipping_is_reported(air):
    air.set(noise_db=0)
    with closing(Radio(air, transmit=False)) as radio:
        block = next(event for event in radio.events if isinstance(event, Snapshots))
    assert "radio.receive_gain_db" in block.warnings[0]
