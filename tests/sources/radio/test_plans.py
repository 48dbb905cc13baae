"""The timing, the schedule and the cutter, with no device and no clock."""

import numpy as np
import pytest

from fdanode.config.load import load_config, override
from fdanode.errors import InputError
from fdanode.examples import example_path
from fdanode.model.pulse import Design
from fdanode.protocol.echoes import LATE, MUTED
from fdanode.sources.radio.bursts import scaled_pulse
from fdanode.sources.radio.clock import Anchor
from fdanode.sources.radio.schedule import BurstSchedule
from fdanode.sources.radio.timing import PulseTiming
from fdanode.sources.radio.windows import Cutter

EXAMPLE = load_config(example_path("radio"))
TIMING = PulseTiming.of(EXAMPLE)


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("radio.sample_rate_hz", 1.5e6, "radio.sample_rate_hz.*at least 2000000"),
        ("radio.sample_rate_hz", 4000500, "pulse_interval_s.*whole number.*Make it 0.000999"),
        ("processing.window_start_s", 1.1e-6, "window_start_s.*Make it 1e-06"),
        ("processing.pulse_interval_s", 40e-6, "longer than the pulse"),
        ("processing.samples", 1001, "Choose 40 to 1000"),
        ("processing.pulses", 65536, "Lower processing.pulses"),
        ("waveform.samples", 998, None),
    ],
)
def test_settings_that_allow_no_timing_get_their_cure(key, value, cure):
    config = override(EXAMPLE, "test", {key: value})
    if cure is None:
        assert PulseTiming.of(config).length == PulseTiming.of(config).period
    else:
        with pytest.raises(InputError, match=cure):
            PulseTiming.of(config)


@pytest.mark.parametrize("padding", [0, 4096])
def test_no_burst_passes_the_lease_or_the_queue_whatever_the_stalls(padding):
    random, schedule = np.random.default_rng(1), BurstSchedule(TIMING, padding)
    now = until = last_end = 0
    sent = {}
    for turn in range(5000):
        now += int(random.choice([500, 4000, 200_000], p=[0.6, 0.39, 0.01]))
        if random.random() < 0.05:
            until = now + int(random.integers(-1000, 400_000))
        schedule.catch_up(now)
        if (start := schedule.take(now, str(turn), until)) is not None:
            assert start % TIMING.period == 0
            assert max(now, last_end) <= start
            last_end = start + schedule.length
            assert last_end < min(until, now + TIMING.queue)
            sent |= {start // TIMING.period + k: str(turn) for k in range(TIMING.burst_pulses)}
    labels = schedule.labels(0, last_end // TIMING.period + 10)
    assert {pulse: one for pulse, one in enumerate(labels) if isinstance(one, str)} == sent
    assert len(sent) > 1000
    assert {LATE, MUTED} < set(labels)


@pytest.mark.parametrize(
    ("tick", "underflow", "late"),
    [
        (8 * 4000, False, [8, 9]),
        (9 * 4000 + 5, True, [9]),
        # Dated by when it was noticed, or not at all: it may be any burst since the last look.
        (8 * 4000 + 70, False, [6, 7, 8, 9, 10, 11]),
        (None, True, [6, 7, 8, 9, 10, 11]),
    ],
)
def test_a_report_spoils_every_pulse_that_it_can_mean(tick, underflow, late):
    schedule = BurstSchedule(TIMING)
    for _ in range(6):
        schedule.take(0, "a", 10**9)
    schedule.report(tick, 8 * 4000, underflow=underflow)
    assert schedule.labels(0, 13) == [LATE if p in late else "a" for p in range(12)] + [MUTED]


@pytest.mark.parametrize("samples", [256, 1000])
def test_windows_are_cut_by_tick_through_any_gaps(samples):
    timing = PulseTiming.of(override(EXAMPLE, "test", {"processing.samples": samples}))
    random, cutter = np.random.default_rng(2), Cutter(timing, 2)
    tick, blocks, heard = 0, [], np.zeros(3_500_000, bool)
    while tick < 3_000_000:
        count = int(random.integers(1, 9000))
        ticks = np.arange(tick, tick + count)
        blocks += cutter.feed(tick, np.array([ticks, 1j * ticks], "c8"))
        heard[ticks] = True
        tick += count + int(random.choice([0, 1, 5000, 400_000], p=[0.9, 0.05, 0.045, 0.005]))
    for block in blocks:
        pulses = block.first_pulse + np.arange(64)
        ticks = pulses[:, None] * 4000 + timing.window_start + np.arange(4 * samples)
        assert (block.whole == heard[ticks].all(axis=1)).all()
        assert (block.samples[:, 1] == 1j * ticks * block.whole[:, None]).all()
    assert 0.5 < np.mean([block.whole for block in blocks]) < 1


def test_ticks_stay_exact_on_a_clock_that_counts_from_1970():
    anchor = Anchor(10**13, 1_800_000_000 * 10**9 + 1, 30.72e6)
    for tick in 10**13 + np.arange(0, 10**8, 1_234_567):
        assert abs(anchor.ticks(anchor.nanoseconds(int(tick))) - tick) < 0.02


def test_a_pulse_is_lowered_and_never_clipped():
    spike = Design(np.eye(2, 40, 20) / np.sqrt(2) + 0j, np.ones(2, complex))
    quiet, _ = scaled_pulse(spike, [], override(EXAMPLE, "test", {"radio.level_db": -30}))
    assert np.sum(np.abs(quiet) ** 2) / (2 * 40 * 4) == pytest.approx(1e-3, rel=0.05)
    loud, lowered_db = scaled_pulse(spike, [], EXAMPLE)
    assert np.abs(loud).max() < 1
    np.testing.assert_allclose(loud, quiet * 10 ** ((18 - lowered_db) / 20), atol=1e-5)
    with pytest.raises(InputError, match=r"Set radio\.level_db to -17"):
        scaled_pulse(spike, [], override(EXAMPLE, "test", {"transmitter.backoff_db": 30}))
