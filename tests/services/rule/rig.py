"""Real sensing, design and clearance, with a made-up clock, bus, disk and solver."""

from collections import Counter, deque
from concurrent.futures import Future
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

import msgspec
import numpy as np
from fdanode.services.design import service as design
from fdanode.services.design.jobs import Failed, Solved
from fdanode.services.runtime import clearance
from fdanode.services.runtime import service as runtime
from fdanode.services.sensing import service as sensing
from fdanode.services.sensing.state import State

from fdanode import Config
from fdanode.planning.guard import Lease
from fdanode.protocol.messages import OccupancyReport, Status
from fdanode.protocol.topics import TOPIC_OF
from fdanode.sensing.values import Span, Sweep
from fdanode.sources.radio.bursts import RadioPulse
from tests.services.rule.designer import CHANNEL_HZ, ragged_design
from tests.services.rule.oracle import BIN_HZ, CHANNELS, LOW_HZ, SAMPLES, runs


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
        processing={"pulse_interval_s": 100e-6},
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


class AtOnce:
    """An executor with no thread."""

    def __init__(self, *_):
        self.shutdown = lambda **_: None

    def submit(self, work, *arguments):
        job = Future()
        try:
            job.set_result(work(*arguments))
        except Exception as error:
            job.set_exception(error)
        return job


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

    def answer(self, index, how, noise):
        request = self.requests[index] if how == "unfinished" else self.requests.pop(index)
        bands = () if how == "careless" else request.scenario.protected_bands
        made = ragged_design(request.scenario.array.carrier_hz, bands, noise)
        if how == "crash":
            news = Failed(request.number, "the solver failed", retry=True)
        elif how == "gives up" or made is None:
            news = Failed(request.number, "no design", retry=made is not None, infeasible=True)
        else:
            news = Solved(request.number, made, how != "unfinished", 0.0, 0.0, None)
        self._news.append(news)


class Rig:
    def __init__(self, config):
        self.config, self.now, self.sweeps, self.starts = config, 0.0, 0, 0
        self.to_gate, self.to_design = Link(), Link()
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
            (clearance, "Subscriber", lambda *_: Link()),
            (clearance, "ThreadPoolExecutor", AtOnce),
            (runtime, "Subscriber", lambda *_: Link()),
        ):
            self.stack.enter_context(patch.object(module, name, value))
        self.start_sensing()
        self.start_design()
        self.radio = SimpleNamespace(
            config=config, subscriber=self.to_gate, mute=None, refusal=None
        )
        self.clearance = clearance.Clearance(
            self.radio, self._facilities("radio"), RadioPulse, "output"
        )
        self.clearance.gate.live_only = True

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
        self._look = sensing._Arrival(found, self.now)
        self.sensing.step(self.now)
        return self.sensing.publisher.newest["occupancy"].body

    def settle(self):
        """Let every message that can move do so."""
        self.sensing.publisher.publish(Status("sensing", 1, "ok", ""))
        if not self.design_frozen:
            self.design.step(self.now)
        self.clearance.listen()

    def on_air(self):
        """Return what the radio may send, or None. The first call only starts a rendering."""
        return next(filter(None, (self.clearance.cleared(self.now) for _ in range(4))), None)

    def _facilities(self, service):
        waker = SimpleNamespace(wake=lambda: None)
        return runtime.Facilities(ExitStack(), Publisher(self, service), Counter(), waker)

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
