import re

import numpy as np
import pytest
from scipy.signal import resample

from fdanode import InfeasibleError, InputError, Scenario, solve
from fdanode.config.schema import Config
from fdanode.transmit.allowance import with_allowance
from fdanode.transmit.chain import reach_hz
from fdanode.transmit.drive import drive, excess_after_db, live_pulse
from fdanode.transmit.interpolation import Rendering, render_within

CARRIER = 10e9
BANDS = [
    {"low_hz": CARRIER + 1.3e6, "high_hz": CARRIER + 1.6e6, "max_energy": 5e-6},
    {"low_hz": CARRIER + 3.5e6, "high_hz": CARRIER + 4.1e6, "max_energy": 1e-5},
]
FAULTY = {"backoff_db": 3, "image_db": -25}


def worst_excess_db(pulse, backoff_db=200, image_db=-200, oversampling=4):
    """The chain of the manual, sample by sample, and a plain FFT."""
    x = np.pad(pulse.samples, ((0, 0), (0, pulse.samples.shape[1])))
    x = resample(x, oversampling * x.shape[1], axis=1)
    bins = pulse.centre_hz + np.fft.fftfreq(4 * x.shape[1], 1 / pulse.sample_rate_hz / oversampling)
    worst = 0
    for phases in np.random.default_rng(0).uniform(0, 7, (4, len(x), 1)):
        u = x + 10 ** (image_db / 20) * np.exp(1j * phases) * x.conj()
        y = u / (1 + np.abs(u / np.sqrt(10 ** (backoff_db / 10) / 240)) ** 4) ** 0.25
        power = (np.abs(np.fft.fft(y, len(bins))) ** 2).sum(axis=0)
        for band in BANDS:
            inside = power[(bins >= band["low_hz"]) & (bins <= band["high_hz"])].sum()
            worst = max(worst, inside / power.sum() / band["max_energy"])
    return 10 * np.log10(worst)


def scenario_with(**transmitter):
    design = {"sidelobe_budget_db": 0}
    return Scenario(protected_bands=BANDS, transmitter=transmitter, design=design)


def rendered(scenario, rate_hz=12e6):
    return render_within(solve(scenario).design, scenario.array, rate_hz, scenario.protected_bands)


@pytest.mark.parametrize(
    ("figures", "rate_hz"),
    [({"backoff_db": 3}, 6e6), ({"image_db": -25}, 12e6), (FAULTY, 8e6), ({"backoff_db": 0}, 20e6)],
)
def test_every_limit_holds_after_the_chain_at_the_same_drive(figures, rate_hz):
    assert worst_excess_db(rendered(scenario_with(), rate_hz), **figures) > 5
    scenario = scenario_with(**figures)
    intended = rendered(scenario, rate_hz)
    driven = drive(intended, scenario, scenario.protected_bands)
    for oversampling in (1, 4):
        assert worst_excess_db(driven.pulse, **figures, oversampling=oversampling) < 0.5
    assert driven.excess_db.max() == pytest.approx(worst_excess_db(driven.pulse, **figures), abs=1)
    ratio = np.linalg.norm(driven.pulse.samples) / np.linalg.norm(intended.samples)
    assert 0.9 < ratio < 1.15


@pytest.mark.parametrize("turn", np.linspace(0, np.pi / 4, 5))
def test_the_images_worst_phase_is_found_wherever_it_lies(turn):
    """A tone and its mirror's image add to 1 + ε in amplitude, and the whole can fall to 1 − ε."""
    scenario, time = scenario_with(image_db=-20 * np.log10(3)), np.arange(1200)
    tone = np.hanning(1200) * np.exp(2j * np.pi * -1.55e6 / 12e6 * time + 1j * turn)
    pulse = Rendering(np.array([tone + np.exp(1j * turn) * tone.conj()]), 12e6, CARRIER + 3e6, 0, 1)
    share = 5e-6 * 10 ** (excess_after_db(pulse, scenario, scenario.protected_bands)[0] / 10)
    assert share == pytest.approx(0.5 * (4 / 3) ** 2 / (2 / 3) ** 2, rel=5e-3)


def test_a_pulse_train_is_predistorted_too_and_keeps_its_place():
    ideal, faulty = (Config(**dict(scenario_with(**each))) for each in ({}, FAULTY))
    design = solve(faulty.scenario).design
    plain, fed = (live_pulse(design, each, 8e6, each.protected_bands) for each in (ideal, faulty))
    assert (fed.samples.shape, fed.start_sample) == (plain.samples.shape, plain.start_sample)
    assert worst_excess_db(fed, **FAULTY) < 0.5 < worst_excess_db(plain, **FAULTY)
    short = faulty.replace(processing={"pulse_interval_s": 30e-6})
    with pytest.raises(InputError, match="pulse_interval_s"):
        live_pulse(design, short, 8e6, short.protected_bands)


def test_a_refusal_names_figures_that_do():
    scenario, pulse = scenario_with(**FAULTY), rendered(scenario_with())
    with pytest.raises(InfeasibleError, match="mirror") as refusal:
        drive(pulse, scenario, scenario.protected_bands)
    named = dict(re.findall(r"transmitter\.(\w+) = (-?\d+)", str(refusal.value)))
    assert worst_excess_db(pulse, **{key: int(value) for key, value in named.items()}) < 0.5
    assert set(named) == set(FAULTY)


def test_a_band_whose_mirror_is_all_that_is_left_names_the_image():
    lower_half = {"low_hz": CARRIER, "high_hz": CARRIER + 3e6, "max_energy": 1e-4}
    scenario = scenario_with(image_db=-25).replace(protected_bands=[lower_half])
    with pytest.raises(InfeasibleError, match=r"image_db = -44"):
        solve(scenario)
    assert solve(scenario.replace(transmitter={"image_db": -44})).design


def test_low_peaks_are_given_up_before_the_design_is():
    posed = []

    def only_loose(scenario):
        posed.append(scenario.design.max_element_power)
        if scenario.design.max_element_power:
            raise InfeasibleError("no")
        return "solved"

    assert with_allowance(scenario_with(backoff_db=3), only_loose) == "solved"
    assert posed == [pytest.approx(2, abs=0.01), None]


def test_rounding_to_int16_counts():
    time = np.arange(4096)
    tone = np.exp(2j * np.pi * 0.2113 * time - ((time - 2048) / 300) ** 2)
    pulse = Rendering(tone[None], 12e6, CARRIER + 3e6, 0, 1)
    deep = Scenario(protected_bands=[{**BANDS[0], "max_energy": 1e-13}])
    assert drive(pulse, deep, deep.protected_bands).excess_db < 0
    with pytest.raises(InfeasibleError, match="Rounding to int16"):
        drive(pulse, deep, deep.protected_bands, int16=True)
    shallow = scenario_with()
    assert drive(pulse, shallow, shallow.protected_bands, int16=True).excess_db.max() < 0


@pytest.mark.parametrize("figures", [{"backoff_db": -20}, {"backoff_db": 0, "image_db": -15}])
@pytest.mark.parametrize("depth_db", [15, 25, 35])
def test_regrowth_beyond_its_stated_reach_is_below_the_depth(figures, depth_db):
    """All the energy is noise in the last channel, and the amplifier is far into saturation."""
    noise, scenario = np.random.default_rng(0), scenario_with(**figures)
    bins = np.fft.fftfreq(1 << 17, 1 / 128)
    x = np.fft.ifft((noise.normal(size=(len(bins), 2)) @ [1, 1j]) * ((bins > 2) & (bins < 3)))
    x *= np.sqrt(6) / x.std()
    u = x + 10 ** (figures.get("image_db", -200) / 20) * x.conj()
    power = np.abs(np.fft.fft(u / (1 + np.abs(u) ** 4 / 10 ** (figures["backoff_db"] / 5)) ** 0.25))
    density = np.convolve(power**2 / np.sum(power**2), np.ones(256), "same") * 4 * 6
    beyond = np.abs(bins) > 3 + reach_hz(scenario, depth_db) / 1e6
    assert 10 * np.log10(density[beyond].max()) < -depth_db
