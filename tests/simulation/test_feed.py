import numpy as np
import pytest

from fdanode.model.pulse import Design, reference_design
from fdanode.sensing.blanking import NO_QUIET_TIME, PulseTrain
from fdanode.sensing.periodogram import Periodogram
from fdanode.simulation.feed import SimulatedFeed
from tests.sensing.support import configure, covers, detector

WIDE = {"array": {"frequency_increment_hz": 60e6}, "waveform": {"samples": 1200}}


def scene_config(emitters, leakage_db=None, **tables):
    return configure(scene={"emitters": emitters, "leakage_db": leakage_db}, **tables)


def lopsided_design(config):
    """Random waveforms, with nearly all the power on two elements."""
    shape = (6, 2 * config.waveform.samples)
    waveforms = np.random.default_rng(1).standard_normal(shape).view(complex)
    waveforms /= np.linalg.norm(waveforms, axis=1, keepdims=True) * np.sqrt(6)
    return Design(waveforms, np.sqrt([2.9, 0, 0.1, 0, 0.1, 2.9]).astype(complex))


@pytest.mark.parametrize("tables", [{}, WIDE], ids=["6 MHz", "360 MHz"])
def test_the_detector_finds_the_scene_to_within_two_bins(tables):
    low_hz, high_hz = configure(**tables).array.span_hz
    span_hz = high_hz - low_hz
    emitters = [
        {"frequency_hz": low_hz + at * span_hz, "bandwidth_hz": width * span_hz, "level_db": level}
        for at, width, level in [(0.1, 0.05, 6), (0.4, 0, 12), (0.7, 0.2, 25)]
    ]
    silent = [
        {"frequency_hz": low_hz + 0.25 * span_hz, key: value}
        for key, value in [("audible", False), ("start_s", 9)]
    ]
    sweep = SimulatedFeed(scene_config(emitters + silent, **tables)).sweep(1.0)
    (observed,) = sweep.observed
    assert (observed.low_hz, observed.high_hz) == (low_hz, high_hz)
    for band, emitter in zip(detector().detect(sweep).bands, emitters, strict=True):
        truth = emitter["frequency_hz"] + np.array([-0.5, 0.5]) * emitter["bandwidth_hz"]
        assert [band.low_hz, band.high_hz] == pytest.approx(truth, abs=2.01 * sweep.bin_width_hz[0])
    assert band.level_db == pytest.approx(25, abs=1)


@pytest.mark.parametrize("leakage_db", [3, 15, 60])
@pytest.mark.parametrize("tables", [{}, WIDE], ids=["6 MHz", "360 MHz"])
def test_a_steady_scene_stays_steady_whatever_the_radar_sends(tables, leakage_db):
    low_hz, high_hz = configure(**tables).array.span_hz
    emitter = {"frequency_hz": (low_hz + high_hz) / 2, "bandwidth_hz": (high_hz - low_hz) / 9}
    config = scene_config([{**emitter, "level_db": 35}], leakage_db, **tables)
    feed, sensing = SimulatedFeed(config), detector()
    designs = [None, reference_design(config), lopsided_design(config)]
    seen = {
        tuple(
            (band.low_hz, band.high_hz)
            for band in sensing.detect(feed.sweep(i, designs[i % 3])).bands
        )
        for i in range(30)
    }
    assert [len(bands) for bands in seen] == [1]


def test_the_leakage_is_there_to_be_rejected():
    config = scene_config([], 30)
    samples = SimulatedFeed(config).samples(0, reference_design(config))
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1 + 1000 * 7 / 8 * 40 / 256, rel=0.05)


def test_pulses_that_leave_no_quiet_time_are_reported_and_never_hide_spectrum():
    config = scene_config([], 30, processing={"pulse_interval_s": 42e-6})
    occupancy = detector().detect(SimulatedFeed(config).sweep(0, lopsided_design(config)))
    assert NO_QUIET_TIME in occupancy.warnings and covers(occupancy, 10.0005e9)


@pytest.mark.parametrize(
    ("interval", "delay", "heard"), [(700, 0, True), (614, 300, True), (614, 0, False)]
)
def test_only_a_pulsed_emitter_in_step_with_the_radar_is_lost(interval, delay, heard):
    time = np.arange(72_000)
    samples = np.random.default_rng(2).standard_normal(2 * len(time)).view(complex)
    samples += 100 * (time % 614 < 96) * np.exp(0.02j * (time % 614) ** 2)
    samples += 10 * ((time - delay) % interval < 60) * np.exp(2j * np.pi * time / 4)
    spectrum = Periodogram(256)
    spectrum.add(samples, PulseTrain(96, 614, len(time)).quiet_frames(samples, 256))
    level_db = spectrum.levels_db()[0]
    assert (level_db[192] > np.median(level_db) + 3) == heard


@pytest.mark.parametrize("leakage_db", [None, 40])
def test_a_timed_feed_gives_each_band_its_duty(leakage_db):
    bursts = {"frequency_hz": 10.002e9, "burst_s": 2e-3, "duty": 0.3}
    config = scene_config([bursts, {"frequency_hz": 10.005e9}], leakage_db)
    feed, on_air = SimulatedFeed(config, timed=True), leakage_db and reference_design(config)
    found = [detector().detect(feed.sweep(time_s, on_air)).bands for time_s in range(1, 41)]
    duties = [[band.duty for band in bands] for bands in found]
    assert np.mean(duties, axis=0) == pytest.approx([0.3, 1], abs=0.06)
