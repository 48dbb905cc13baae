"""The real sensing and design services and a gate, with a made-up clock, bus, disk and solver."""

from collections import Counter, deque
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

import msgspec
import numpy as np
from fdanode.services.design import service as design
from fdanode.services.design.jobs import Failed, Solved
from fdanode.services.runtime import service as runtime
from fdanode.services.sensing import service as sensing
from fdanode.services.sensing.state import State

from fdanode import Config, Design
from fdanode.planning.guard import Lease
from fdanode.protocol.gate import Gate
from fdanode.protocol.messages import OccupancyReport, Status
from fdanode.protocol.topics import TOPIC_OF
from fdanode.sensing.values import Span, Sweep
from tests.services.rule.oracle import CHANNEL_BINS, CHANNELS, runs

LOW_HZ, BIN_HZ, SAMPLES = 400e6, 50e3, 8
CHANNEL_HZ = CHANNEL_BINS * BIN_HZ


def configuration(first_bin, planner, gain_db=30):
    return Config(
        array={
            "transmitters": CHANNELS,
            "carrier_hz": LOW_HZ + first_bin * BIN_HZ,
            "frequency_increment_hz": CHANNEL_HZ,
        },
        waveform={"samples": SAMPLES},
        sensing={"source": "rtl_tcp", "device": {"gain_db": gain_db}},
        planner=planner,
    )


def make_sweep(time_s, observed, level_db):
    bins = np.array(sorted(observed), dtype=int)
    spans = (
        Span(LOW_HZ + min(run) * BIN_HZ, LOW_HZ + (max(run) + 1) * BIN_HZ) for run in runs(observed)
    )
    centres, widths = LOW_HZ + (bins + 0.5) * BIN_HZ, np.full(len(bins), BIN_HZ)
    return Sweep(time_s, centres, level_db[bins], widths, tuple(spans))


def bins_of(band):
    return frozenset(range(*(round((hz - LOW_HZ) / BIN_HZ) for hz in (band.low_hz, band.high_hz))))


def greedy_powers(scenario, order):
    """Fill every limit to its brim, so that one which was left out shows. None if no room."""
    edges = scenario.array.carrier_hz + CHANNEL_HZ * np.arange(CHANNELS + 1)
    bands = scenario.protected_bands
    shares = [np.diff(np.clip(edges, band.low_hz, band.high_hz)) / CHANNEL_HZ for band in bands]
    shares = np.reshape(shares, (len(bands), CHANNELS))
    room, powers = np.array([band.max_energy for band in bands]), np.zeros(CHANNELS)
    free = ~shares.any(axis=0)
    for channel in order:
        if (inside := shares[:, channel] > 0).any():
            powers[channel] = min(0.999 * (room[inside] / shares[inside, channel]).min(), 0.05)
            room -= powers[channel] * shares[:, channel]
    return powers + free * (1 - powers.sum()) / free.sum() if free.any() else None


class Link:
    """One publisher's messages on their way to one subscriber. Any may be late or lost."""

    def __init__(self):
        self.queue, self.stalled, self._last = deque(), False, {}
        self.heard = 0
        """The newest sweep that has come through, or that the newest lease rests on."""
        self.sockets = []

    def receive(self):
        found = []
        while self.queue and not self.stalled:
            sent = self.queue.popleft()
            key = sent.sender, type(sent.body)
            missed = sent.sequence - self._last[key] - 1 if key in self._last else None
            if missed is None or missed >= 0:
                self._last[key] = sent.sequence
                found.append(SimpleNamespace(**vars(sent), missed=missed))
                if isinstance(sent.body, OccupancyReport | Lease):
                    self.heard = sent.sweep
        return found


class Publisher:
    def __init__(self, rig, service):
        self._rig, self._service, self.newest = rig, service, {}
        rig.starts += 1
        self.sender = str(rig.starts)

    def wanted(self, kind):
        return False

    def sequence(self, topic):
        return self.newest[topic].sequence if topic in self.newest else 0

    def publish(self, body, born=None):
        rig, topic = self._rig, TOPIC_OF[type(body)]
        is_sweep = isinstance(body, OccupancyReport) and not body.outage
        rig.sweeps += is_sweep
        self.newest[topic] = SimpleNamespace(
            service=self._service,
            sender=self.sender,
            sequence=self.sequence(topic) + 1,
            body=body,
            born=rig.now if born is None else born,
            sweep=rig.sweeps if self._service == "sensing" else rig.to_design.heard,
        )
        self.repeat(topic)

    def repeat(self, topic):
        link = self._rig.to_design if self._service == "sensing" else self._rig.to_gate
        if topic in self.newest:
            link.queue.append(self.newest[topic])


class Solver:
    """Answers only when it is told to, and not always well."""

    def __init__(self, *_):
        self.ready, self.socket, self.requests, self._news = True, None, [], []

    def submit(self, request, ladder, now):
        self.requests.append(request)

    def poll(self, now):
        news, self._news = self._news, []
        return news

    def answer(self, index, how, order):
        request = self.requests[index] if how == "unfinished" else self.requests.pop(index)
        powers = greedy_powers(request.scenario, order)
        if how == "careless":
            powers = np.full(CHANNELS, 1 / CHANNELS)
        if how == "crash":
            news = Failed(request.number, "the solver failed", retry=True)
        elif how == "gives up" or powers is None:
            news = Failed(request.number, "no design", retry=powers is not None, infeasible=True)
        else:
            waveforms = np.zeros((CHANNELS, SAMPLES), dtype=complex)
            waveforms[:, 0] = CHANNELS**-0.5
            made = Design(waveforms, np.sqrt(CHANNELS * powers).astype(complex))
            news = Solved(request.number, made, how != "unfinished", 0.0, 0.0, None)
        self._news.append(news)


class Rig:
    def __init__(self, config):
        self.config, self.now, self.sweeps, self.starts = config, 0.0, 0, 0
        self.gate, self.to_gate, self.to_design = Gate(live_only=True), Link(), Link()
        self.design_frozen = False
        self._look, self._disk = None, msgspec.json.encode(State())
        self.stack = ExitStack()
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: self.now)
        for module, name, value in (
            (sensing, "time", clock),
            (sensing, "Pump", self._pump),
            (sensing, "StateFile", self._state_file),
            (sensing, "share_a_core", lambda node: None),
            (design, "share_a_core", lambda node: None),
            (design, "time", clock),
            (design, "SolverProcess", Solver),
            (runtime, "Subscriber", lambda *_: Link()),
        ):
            self.stack.enter_context(patch.object(module, name, value))
        self.start_sensing()
        self.start_design()

    @property
    def solver(self):
        return self.design._solver

    def start_sensing(self):
        """Start afresh, as after SIGKILL: the old service gets no last word."""
        self.sensing = sensing.SensingService(self.config, self._facilities("sensing"))

    def start_afresh(self):
        """Do as the warning of a risen floor says: delete the state, and start sensing again."""
        self._disk = msgspec.json.encode(State())
        self.start_sensing()

    def start_design(self):
        self.to_design, self.design_frozen = Link(), False
        self.design = design.DesignService(self.config, self._facilities("design"))
        self.design.subscriber = self.to_design
        self.sensing.publisher.repeat("occupancy")

    def sense(self, found):
        """Hand sensing a sweep or an outage, and return what it published."""
        self._look = sensing._Look(found, self.now)
        self.sensing.step(self.now)
        return self.sensing.publisher.newest["occupancy"].body

    def settle(self):
        """Let every message that can move do so."""
        self.sensing.publisher.publish(Status("sensing", 1, "ok", ""))
        if not self.design_frozen:
            self.design.step(self.now)
        for message in self.to_gate.receive():
            self.gate.take(message.body, message.born)

    def powers(self):
        """Return each channel's share of what is on air, or None."""
        on_air = self.gate.current(self.now, self.config.array)
        return on_air and (abs(on_air.design.weights) ** 2 / CHANNELS).tolist()

    def _facilities(self, service):
        return runtime.Facilities(ExitStack(), Publisher(self, service), Counter(), None)

    def _pump(self, *_):
        self.source_began = self.now
        return SimpleNamespace(
            peek=lambda: self._look,
            advance=lambda: setattr(self, "_look", None),
            close=lambda: None,
            finished=False,
        )

    def _state_file(self, *_):
        def save(state):
            file.state, self._disk = state, msgspec.json.encode(state)

        file = SimpleNamespace(state=msgspec.json.decode(self._disk, type=State), save=save)
        return file
