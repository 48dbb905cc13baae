"""Sensing with a SoapySDR receiver, through the real library."""

import ctypes
import time
from contextlib import closing

import numpy as np
import pytest

from fdanode.config.device import DeviceSettings
from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.sensing.detector import Detector
from fdanode.sources.devices.scanner import Scanner
from fdanode.sources.devices.soapy import SoapyTuner
from fdanode.sources.devices.tuner import DeviceFault, Unheard
from fdanode.sources.soapy import library
from tests.soapy.support import plug_in


@pytest.fixture
def receiver(tmp_path, monkeypatch):
    return plug_in(tmp_path, monkeypatch)


def tuner_of(air, **settings):
    return closing(SoapyTuner(DeviceSettings(soapy=air.device, **settings)))


def test_a_sweep_finds_the_emitters_far_above_a_dongles_reach(receiver):
    receiver.set(emitters="5801.3e6:2e5:0:-45/5804.5e6:4e5:0:-45", timestamps=0, partial=1)
    device = {"soapy": receiver.device, "sample_rate_hz": 5_000_000}
    config = Config(array={"carrier_hz": 5.8e9}, sensing={"source": "soapy", "device": device})
    with closing(SoapyTuner(config.sensing.device)) as tuner:
        sweep = Scanner(config, tuner.reach).sweep(tuner, lambda: False, time.monotonic)
    bands = Detector(config.sensing.detector).detect(sweep).bands
    edges = [(band.low_hz, band.high_hz) for band in bands]
    np.testing.assert_allclose(edges, [(5801.2e6, 5801.4e6), (5804.3e6, 5804.7e6)], 0, 80e3)


@pytest.mark.parametrize(
    "habits",
    [
        {},
        {"timestamps": 0},
        {"overflows": 3},
        {"gaps": 3},
        {"profile": "b210", "overflows": 2},
        {"profile": "rtlsdr"},
        {"profile": "pluto"},
        {"profile": "bladerf-sensor"},
        {"profile": "bladerf-sensor", "hardware": "unheard of", "timestamps": 0},
    ],
    ids=str,
)
def test_samples_from_before_a_retune_are_never_taken_for_the_new_tuning(receiver, habits):
    receiver.set(emitters="900e6:1e6:0:-20", **habits)
    # More than two of an RTL-SDR's transfers, whose timestamps jump.
    samples = 300_000 if habits.get("profile") == "rtlsdr" else 4096
    with tuner_of(receiver, settle_s=0) as tuner:
        for _ in range(2):
            assert np.abs(tuner.capture(900_000_000, samples)[:4096]).mean() > 0.05
            # Samples of this tuning pile up in the driver, until some lose the newest.
            time.sleep(0.25)
            assert np.abs(tuner.capture(950_000_000, 4096)).max() < 0.01


def test_the_cure_for_clipping_knows_that_an_sdrplay_counts_reductions(receiver):
    receiver.set(hardware="SDRplay", noise_db=-6)
    span = {"low_hz": 900e6, "high_hz": 901e6}
    config = Config(sensing={"source": "soapy", "device": {"soapy": receiver.device, "span": span}})
    with closing(SoapyTuner(config.sensing.device)) as tuner:
        sweep = Scanner(config, tuner.reach).sweep(tuner, lambda: False, time.monotonic)
    assert "Raise sensing.device.gain_db" in sweep.warnings[0]


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"unlocked": 1}, Unheard, "does not lock"),
        ({"frequency_step": 7e6}, Unheard, "tunes to 903.0000 MHz"),
        ({"overflows": 10**6, "mtu": 256}, Unheard, "keeps losing samples"),
        ({"stalled": 1}, DeviceFault, "gives no samples"),
        ({"unplugged": 1}, DeviceFault, "cannot open.*unplugged"),
        ({"rate_step": 1e6}, InputError, "to 2000000 Hz. Set sensing.device.sample_rate_hz"),
        ({"profile": "airspy"}, InputError, "sample_rate_hz to 2500000 or 10000000"),
        ({"profile": "b211"}, DeviceFault, "no such profile, only.* b210"),
        ({"receivers": 0}, InputError, "sensing.device.channel"),
    ],
)
def test_a_tuning_that_cannot_be_trusted_gives_no_samples(receiver, fault, kind, words):
    receiver.set(**fault)
    with pytest.raises(kind, match=words), tuner_of(receiver) as tuner:
        tuner.capture(900_000_000, 20_000)


def test_without_the_library_the_error_says_how_to_install_it(monkeypatch):
    def absent(name):
        raise OSError(name)

    monkeypatch.setattr(ctypes, "CDLL", absent)
    with pytest.raises(InputError, match=r"apt install --no-install-recommends libsoapysdr0\.8"):
        library.load_library.__wrapped__()
