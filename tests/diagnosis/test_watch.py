"""The watch for faults, on captures from the bench of path lengths."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fdanode.config.schema import Config
from fdanode.diagnosis import watch
from fdanode.diagnosis.watch import FaultWatch
from fdanode.model.pulse import Design, reference_design
from fdanode.processing.front_end import channelise
from fdanode.processing.values import Block
from tests.processing.field import Point, chains, ground, record, row_mps
from tests.processing.support import gaussian

CONFIG = Config(array={"transmitters": 3, "receivers": 3})
WIDEBAND = CONFIG.replace(processing={"wideband_rate_hz": 3e6})
PULSES, INTERVAL_S = 24, 256e-6
UP = reference_design(CONFIG)


def bent(seed, radians):
    """A design near the reference, in another way on each element, as the solver's are."""
    wobble = np.random.default_rng(seed).standard_normal((3, 8)).repeat(5, axis=1)
    return Design(UP.waveforms * np.exp(1j * radians * wobble), UP.weights)


SENT, OTHER = bent(1, 0.6), bent(3, 0.9)


@cache
def capture(design=SENT):
    """Return two blocks' pulses in a row, as each antenna hears the whole span."""
    points = [*ground(12, 25), Point(9000, 12, 10)]
    samples = record(CONFIG, [design], points, leakage_db=50, pulses=2 * PULSES).samples
    return np.fft.ifft(np.fft.ifftshift(np.fft.fft(samples).reshape(2 * PULSES, 3, -1), -1))


def warnings(wideband, calibration=None, designs=(SENT,), index=None, config=WIDEBAND):
    blocks = channelise(wideband, CONFIG.array, 3e6).reshape(-1, PULSES, 3, 3, 256)
    watched = FaultWatch(config, calibration)
    return [
        " ".join(watched.faults(Block(samples, designs, (), at * PULSES * INTERVAL_S, index)))
        for at, samples in enumerate(blocks)
    ]


def changed(where, change):
    samples = capture().copy()
    samples[where] = change(samples[where])
    return samples


def later(by):
    return lambda samples: np.roll(samples, by, axis=-1)


def turning(hertz):
    turns = np.exp(2j * np.pi * hertz * INTERVAL_S * np.arange(2 * PULSES))
    return lambda samples: samples * turns[:, None, None]


def sliding(samples):
    return [np.roll(pulse, -2 * at, axis=-1) for at, pulse in enumerate(samples)]


FAULTS = {
    "none": (np.s_[:], np.copy, "", ""),
    "swapped": (np.s_[:], lambda x: 1j * x.conj(), "swapped in every receiver", "swapped"),
    "one swapped": (np.s_[:, 1], np.conj, "swapped in receiver 1:", "swapped in receiver 1:"),
    "late": (np.s_[:, 1:], later(14), "about 14 samples", "later in receivers 1 and 2 than"),
    "a little early": (np.s_[:, 2], later(-3), "about 3 samples", "earlier in receiver 2 than"),
    "all early": (np.s_[:], later(-9), "about 9 samples", "processing.window_start_s"),
    "lost": (np.s_[13:], later(-2), "lost at pulse 13,", "earlier block: the leakage and the g"),
    "lost at once": (np.s_[2:], later(-5), "lost at pulse 2,", "come 5 samples"),
    "lost at the end": (np.s_[47:], later(-1), "", "lost at pulse 23,"),
    "lost between": (np.s_[24:], later(-10), "", "lost before this block"),
    "many lost between": (np.s_[24:], later(-40), "", "gone from every receiver since"),
    "lost in one": (np.s_[30:, 2], later(7), "", "later in receiver 2."),
    "lost for good": (np.s_[36:], lambda x: x - capture()[0], "", "from pulse 12 on"),
    "sliding": (np.s_[:], sliding, "with every pulse", "2 samples"),
    "oscillator": (np.s_[:, 2:], turning(12), "receiver 2 turns by 12 Hz", "oscillator"),
    "far oscillator": (np.s_[:, 1:], turning(-1100), "1 and 2 turns by 1.1 kHz", "oscillator"),
    "retuned": (np.s_[24:, 1], lambda x: 1j * x, "", "receiver 1 has moved by 90°"),
    "another design": (np.s_[:], lambda _: capture(OTHER), "another pulse", "--pulse"),
}


@pytest.mark.parametrize("neighbour", [False, True], ids=["alone", "with bursts"])
@pytest.mark.parametrize(("where", "change", "first", "second"), FAULTS.values(), ids=FAULTS)
def test_each_fault_is_named_with_its_place(where, change, first, second, neighbour):
    samples = changed(where, change)
    samples[[5, 6, 20, 27, 41]] += neighbour * 100 * gaussian(np.random.default_rng(0), 5, 1, 768)

    for said, expected in zip(warnings(samples), (first, second), strict=True):
        assert expected in said and bool(said) == bool(expected)


@pytest.mark.parametrize("config", [CONFIG, WIDEBAND], ids=["in channels", "wideband"])
def test_swapped_pulses_and_samples_are_named_with_the_order_to_give(config):
    samples = np.tile(capture(), (3, 1, 1))[..., :150]
    if config is WIDEBAND:
        read, order = channelise(samples.T, CONFIG.array, 3e6), "samples,receivers,pulses"
    else:
        read = channelise(samples, CONFIG.array, 3e6).swapaxes(0, 3)
        order = "samples,receivers,transmitters,pulses"

    [said] = FaultWatch(config).faults(Block(read, (SENT,), (), 0))

    assert f"--axes {order}," in said


def test_a_receiver_that_starts_after_the_leakage_has_passed_is_named():
    samples = changed(np.s_[:, 2], lambda x: np.pad(x[:, 200:], ((0, 0), (0, 200))))

    assert "another delay in receiver 2" in warnings(samples)[0]


def test_swapped_receivers_and_transmitters_are_named():
    read = channelise(capture(), CONFIG.array, 3e6).swapaxes(1, 2)

    [said] = FaultWatch(CONFIG).faults(Block(read, (SENT,), (), 0))

    assert "axes of receivers and transmitters are swapped" in said


def test_a_delay_that_the_calibration_or_the_window_knows_is_no_fault():
    known = replace(chains(CONFIG, 0, 0, 0, 0), rx_delay_s=np.array([0, 14, 14]) / 3e6)
    opens_late = WIDEBAND.replace(processing=WIDEBAND.processing.replace(window_start_s=3e-6))

    assert warnings(changed(np.s_[:, 1:], later(14)), known) == ["", ""]
    assert warnings(later(-9)(capture()), config=opens_late) == ["", ""]


def test_a_slip_is_found_across_a_change_of_design_and_forgotten_when_the_stream_is_back():
    sent, other, index = capture()[:PULSES], capture(OTHER)[:PULSES], np.repeat([0, -1, 1], 8)
    mixed = np.where(index[:, None, None] == 0, sent, other)

    said = warnings(
        np.concatenate([mixed] * 5 + [later(-4)(mixed)] * 2 + [mixed] * 2),
        designs=(SENT, OTHER),
        index=index,
    )

    assert [bool(each) for each in said] == [False] * 5 + [True] * 2 + [False] * 2


@pytest.mark.parametrize("seed", range(24))
def test_a_sound_capture_never_warns(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    row, level_db = row_mps(CONFIG, 16), random.uniform(15, 45)
    room = [Point(r, 0, level_db, a) for r, a in random.uniform([0, -60], [400, 60], (4, 2))]
    still = pick([], room, ground(8, level_db), ground(2, level_db, 0.2 * row))
    mover = Point(pick(100, 3e4) * random.random(), row * pick(0.02, 0.4, 5, 16), pick(10, 55))
    errors, leakage_db, jammer = chains(CONFIG, seed), pick(None, 25, 60), pick(None, (-30, 35))
    gap_s, tone = pick(16 * INTERVAL_S, 2), pick(0, 0, 30)
    watched = FaultWatch(CONFIG)
    for at in range(3):
        index = pick(np.zeros(16, int), np.ones(16, int), np.repeat([0, -1, 1], [6, 3, 7]))
        moved = replace(mover, range_m=mover.range_m + mover.velocity_mps * at * gap_s)
        scene = {
            "errors": errors,
            "leakage_db": leakage_db,
            "jammer": jammer,
            "seed": 3 * seed + at,
        }
        block = record(CONFIG, [SENT, OTHER], [*still, moved], index, **scene)
        hit = random.random(16) < pick(0, 0.1, 0.6)
        block.samples[hit] += 100 * gaussian(random, hit.sum(), 1, 3, 256)
        block.samples[:, :, 1] += tone
        block.samples[random.integers(16), 0, 0, 7] *= pick(1, np.nan)

        assert watched.faults(replace(block, time_s=at * gap_s)) == ()


@pytest.mark.parametrize(("leakage_db", "most"), [(50, 1), (None, 4)])
def test_a_sound_stream_is_seldom_looked_at(monkeypatch, leakage_db, most):
    looks, look_at = [], watch.look_at
    monkeypatch.setattr(watch, "look_at", lambda *given: looks.append(1) or look_at(*given))
    blocks = [record(CONFIG, [each], [], leakage_db=leakage_db, pulses=8) for each in (SENT, OTHER)]
    watched = FaultWatch(CONFIG)

    assert not any(watched.faults(blocks[at % 2]) for at in range(150))
    assert len(looks) == most


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_no_capture_however_odd_stops_the_watch(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    for _ in range(25):
        receivers, channels, length = pick(1, 2, 4), pick(1, 2, 4), pick(2, 9, 40)
        shape = pick(4, 9, 50), receivers, channels, pick(1, 2, 5) * length
        config = Config(array={"transmitters": channels, "receivers": receivers})
        config = config.replace(processing={"wideband_rate_hz": pick(None, 1e6 * channels)})
        lit = np.append(1, random.random(channels - 1) < 0.7)
        designs = [Design(gaussian(random, channels, n), lit) for n in (length, pick(1, length))]
        leakage = 300 * gaussian(random, receivers, channels, 1) * designs[0].radiated
        watched = FaultWatch(config)
        for at in range(4):
            samples = pick(0, 1) * gaussian(random, *shape)
            samples[..., :length] += pick(0, 1, 1, 1) * leakage
            part = samples[random.integers(shape[0]) * pick(0, 1) :, random.integers(receivers) :]
            part[:] = np.roll(pick(part, part.conj()), random.integers(shape[3]), axis=-1)
            with np.errstate(invalid="ignore"):
                part *= pick(1, 1, 1, 1j, 0, np.nan, np.inf, 1e200, 1e-200)
            index = pick(None, random.integers(-1, 2, shape[0]))

            said = watched.faults(Block(samples, designs, (), at / 100, index))

            assert not any(" nan" in each or " inf" in each for each in said)
