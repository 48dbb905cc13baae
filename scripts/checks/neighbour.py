"""Compare a trial's hits with the packets that a real OFDM receiver loses, as the coupling rises.

    pip install ".[neighbour]"
    python -m scripts.checks.neighbour [--seed N] [--plot docs/images/trial-neighbour.png]

A link that sends liquid-dsp's OFDM frames joins the scene. Each pulse that the trial sent is
interpolated as for a transmitter, filtered to the link's band and added to those frames, at the
trial's own times. liquid-dsp's receiver then decodes what it can.

The model has one free number, the link's tolerance. It is fitted to the chirp at the default pulse
interval, and the other three curves are predictions. The check fails if the trial counts clearly
fewer hits than there are losses, or if the two level off at different shares.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import liquid
import numpy as np
from scipy.signal.windows import tukey

import fdanode
from fdanode.arrays import ComplexArray, FloatArray
from fdanode.config.load import override
from fdanode.plots.figure import new_figure, save_figure
from fdanode.replay.policies import policies
from fdanode.replay.report import POLICY_COLOURS
from fdanode.replay.table import POLICY_NAMES
from fdanode.simulation.activity import Activity
from fdanode.transmit.interpolation import render
from fdanode.trials.harm import Sharing
from fdanode.trials.loop import ClosedLoop
from fdanode.trials.means import pooled
from fdanode.units import spell_time

CENTRE_HZ, LINK_HZ, SNR_DB = 10.00245e9, 500e3, 20
CARRIERS, PREFIX, PAYLOAD_BYTES = 64, 8, 40
INTERVALS_S, DURATION_S, START_S = (256e-6, 6.4e-3), 4.0, 0.91
COUPLINGS_DB = np.arange(0.0, 91, 2)
# What the check allows: in coupling where a curve rises, and in share where it is level.
SLACK_DB, SLACK_SHARE = 4.0, 0.06

Stretch = tuple[int, int, fdanode.Design | None]


class Recorded(ClosedLoop):
    """A trial that keeps what it sent."""

    stretches: tuple[Stretch, ...] = ()

    def _count(self, stop: int) -> None:
        self.stretches += tuple(self._sent.during(self._counted, stop))
        super()._count(stop)


@dataclass(frozen=True, eq=False)
class Case:
    config: fdanode.Config
    policy: str
    stretches: tuple[Stretch, ...]
    lost: FloatArray
    """The share of the packets, at each coupling."""

    def hits(self, tolerance_db: float) -> FloatArray:
        """Return the trial's hit share at each coupling. What it sends depends on neither."""
        shares = []
        for coupling_db in COUPLINGS_DB.tolist():
            keys = {"coupling_db": coupling_db, "tolerance_db": tolerance_db}
            changes = {f"scene.emitters.0.{key}": value for key, value in keys.items()}
            sharing = Sharing(override(self.config, "", changes), None)
            for stretch in self.stretches:
                sharing.add(*stretch)
            shares.append(pooled([sharing.neighbours[0].means["hit_share"]]))
        return np.array(shares, float)


def frames(random: np.random.Generator) -> Iterator[ComplexArray]:
    sender = liquid.ofdmflexframetx(CARRIERS, PREFIX, 0)
    while True:
        sender.assemble(*(np.frombuffer(random.bytes(n), "u1").copy() for n in (8, PAYLOAD_BYTES)))
        symbols = []
        while sender.assembled:
            symbols.append(sender.generate(CARRIERS + PREFIX))
        frame = np.trim_zeros(np.concatenate(symbols), "b")
        yield frame * np.sqrt(10 ** (SNR_DB / 10) / np.mean(np.abs(frame) ** 2))


def heard_pulse(config: fdanode.Config, design: fdanode.Design) -> tuple[int, ComplexArray]:
    """Return a pulse's start among the link's samples of it, and those at a coupling of 0 dB."""
    array, length = config.array, config.waveform.samples
    span_hz = array.transmitters * array.frequency_increment_hz
    pulse = render(design, array, 8e6, (), 4.5 * length)
    spectrum = np.fft.fft(pulse.samples.sum(axis=0), norm="forward")
    count = round(pulse.duration_s * LINK_HZ)
    centre = round((CENTRE_HZ - pulse.centre_hz) * pulse.duration_s)
    # The link's own filter falls over the carriers that it leaves empty.
    kept = spectrum[centre + np.arange(count) - count // 2] * tukey(count, 0.15, sym=False)
    samples = np.fft.ifft(np.fft.ifftshift(kept), norm="forward")
    start = round(pulse.start_sample * LINK_HZ / pulse.sample_rate_hz)
    return start, samples * np.sqrt(length * span_hz / LINK_HZ)


def run(policy: str, interval_s: float, seed: int) -> Case:
    random = np.random.default_rng(seed)
    packets = frames(random)
    link = {"frequency_hz": CENTRE_HZ, "bandwidth_hz": LINK_HZ, "start_s": START_S, "duty": 0.3}
    link["burst_s"] = len(next(packets)) / LINK_HZ
    config = fdanode.Config.model_validate(
        {
            "scene": {"seed": seed, "emitters": [link]},
            "processing": {"pulse_interval_s": interval_s},
            "trial": {"duration_s": DURATION_S},
        }
    )
    loop = Recorded(config, policies(config)[policy], drawn=False)
    loop.run(lambda share: None)

    margin = round(0.02 * LINK_HZ)
    size = round(DURATION_S * LINK_HZ) + 2 * margin
    air, radar = (
        random.standard_normal(2 * size).view(complex) / np.sqrt(2),
        np.zeros(size, complex),
    )
    for first, stop, design in loop.stretches:
        if design is not None:
            lead, pulse = heard_pulse(config, design)
            for number in range(first, stop):
                at = margin + round(number * interval_s * LINK_HZ) - lead
                radar[at : at + len(pulse)] += pulse * np.exp(2j * np.pi * random.random())
    starts = Activity(config.scene, 0).between(0, DURATION_S).start_s * LINK_HZ
    places = []
    for start, frame in zip(margin + np.rint(starts).astype(int), packets, strict=False):
        air[start : start + len(frame)] += frame
        places.append(slice(start - CARRIERS, start + len(frame) + CARRIERS))

    def lost(gain: float) -> float:
        # One packet at a time, so that a false start on a pulse long before costs none.
        receiver = liquid.ofdmflexframerx(CARRIERS, PREFIX, 0, lambda *_: None)
        for place in places:
            receiver.reset()
            receiver.execute((0.01 * (air[place] + gain * radar[place])).astype(np.complex64))
        return float(1 - receiver.num_payloads_valid / len(places))

    losses = np.array([lost(10 ** (coupling_db / 20)) for coupling_db in COUPLINGS_DB])
    print(
        f"{len(places)} packets of {spell_time(link['burst_s'])}; {lost(0):.1%} lost with no radar"
    )
    return Case(config, policy, loop.stretches, losses)


def half_way_db(shares: FloatArray) -> float:
    """Return the coupling at which a curve passes half of its last value."""
    half = shares[-1] / 2
    past = int(np.argmax(shares >= half))
    return float(np.interp(half, shares[past - 1 : past + 1], COUPLINGS_DB[past - 1 : past + 1]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", metavar="PICTURE")
    given = parser.parse_args()
    cases = [run(name, each, given.seed) for each in INTERVALS_S for name in ("fixed", "joint")]
    tolerance_db = SNR_DB + half_way_db(cases[0].lost) - half_way_db(cases[0].hits(SNR_DB))
    print(f"The link's tolerance is an I/N of {tolerance_db:.1f} dB, at an SNR of {SNR_DB} dB.")

    figure, good = new_figure(9.5, 3.8), True
    panels = dict(zip(INTERVALS_S, figure.subplots(1, 2, sharey=True), strict=True))
    for case in cases:
        hits, interval_s = case.hits(tolerance_db), case.config.processing.pulse_interval_s
        name, colour = POLICY_NAMES[case.policy], POLICY_COLOURS[case.policy]
        print(
            f"{name}, a pulse every {spell_time(interval_s)}: hits rise at {half_way_db(hits):.0f} "
            f"dB to {hits[-1]:.1%}, and losses at {half_way_db(case.lost):.0f} dB to "
            f"{case.lost[-1]:.1%}. At 30 dB they are {np.interp(30, COUPLINGS_DB, hits):.1%} and "
            f"{np.interp(30, COUPLINGS_DB, case.lost):.1%}."
        )
        unforeseen = case.lost - np.interp(COUPLINGS_DB + SLACK_DB, COUPLINGS_DB, hits)
        good &= max(unforeseen.max(), abs(hits[-1] - case.lost[-1])) <= SLACK_SHARE
        axes = panels[interval_s]
        axes.plot(COUPLINGS_DB, 100 * hits, color=colour, label=f"{name}: hit in the trial")
        axes.plot(COUPLINGS_DB, 100 * case.lost, ".", color=colour, label=f"{name}: lost")
        axes.set(xlabel="Coupling (dB)", title=f"A pulse every {spell_time(interval_s)}")
        axes.grid(visible=True, alpha=0.3)
    first = panels[INTERVALS_S[0]]
    first.set_ylabel("Packets (%)")
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    if given.plot:
        save_figure(figure, given.plot)
    print("ok" if good else "FAILED")
    return not good


if __name__ == "__main__":
    sys.exit(main())
