"""An independent witness on the bus, for the fault tests and the soak.

It shares no code with the node: it speaks the documented protocol with pyzmq and msgpack, and
integrates each design's spectrum numerically. It needs the node on the same machine, because it
compares the senders' steady clocks with its own.
"""

import bisect
import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import psutil
import zmq
from numpy.typing import NDArray

TOPICS = ("occupancy", "design", "lease", "detections", "status")

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(160)
_ROUNDING_HZ = 5


@dataclass(frozen=True)
class Heard:
    topic: str
    sender: str
    arrived: float
    sent: float
    born: float
    body: Any


@dataclass(frozen=True)
class Exposure:
    """A design that was current while a sweep showed a band that it breaks."""

    design_id: str
    sweep_ended: float
    seconds: float
    orphaned: bool
    """Its service was not there to withdraw it, so its lease or a restarted service ended it."""


def processes(node: psutil.Process) -> dict[str, psutil.Process]:
    """Return the processes of `fdanode run`, by their roles."""
    found = {"supervisor": node}
    for child in node.children(recursive=True):
        words = child.cmdline()
        found[words[words.index("serve") + 1] if "serve" in words else "solver"] = child
    return found


def unpack_array(packed: dict[str, Any]) -> NDArray[Any]:
    return np.frombuffer(packed["data"], packed["dtype"]).reshape(packed["shape"])


def radiated(pulse: dict[str, Any]) -> NDArray[Any]:
    return np.asarray(unpack_array(pulse["weights"])[:, None] * unpack_array(pulse["waveforms"]))


def breaks(pulse: dict[str, Any], band: dict[str, float], depth_db: float) -> bool:
    """Tell whether a pulse puts more into a band than its depth allows."""
    waveforms = radiated(pulse)
    energy = width = 0.0
    for channel, waveform in enumerate(waveforms):
        low, high = (
            np.clip(
                (band[edge] - pulse["carrier_hz"]) / pulse["frequency_increment_hz"] - channel, 0, 1
            )
            for edge in ("low_hz", "high_hz")
        )
        if high > low:
            frequencies = low + (high - low) * (_NODES + 1) / 2
            spectrum = np.polyval(waveform[::-1], np.exp(-2j * np.pi * frequencies))
            energy += (high - low) / 2 * _WEIGHTS @ np.abs(spectrum) ** 2
            width += high - low
    return bool(energy > width / len(waveforms) * 10 ** (-depth_db / 10) * 1.0001)


def owed(pulse: dict[str, Any], sweep: Heard) -> list[tuple[float, float]]:
    """Return the edges of a sweep's bands, and of what it leaves unobserved of a pulse's span."""
    found = [(band["low_hz"], band["high_hz"]) for band in sweep.body["bands"]]
    reached = pulse["carrier_hz"]
    end = reached + pulse["weights"]["shape"][0] * pulse["frequency_increment_hz"]
    for span in (*sweep.body["observed"], {"low_hz": end, "high_hz": end}):
        if min(span["low_hz"], end) > reached + _ROUNDING_HZ:
            found.append((reached, min(span["low_hz"], end)))
        reached = max(reached, span["high_hz"])
    return found


class Monitor:
    """Notes every message in a thread of its own."""

    def __init__(self, addresses: Iterable[str], topics: Iterable[str] = TOPICS) -> None:
        self.heard: list[Heard] = []
        self._news = threading.Condition()
        self._stop = threading.Event()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.reconnect_ivl = 20
        for topic in topics:
            self._socket.subscribe(topic)
        for address in addresses:
            self._socket.connect(address)
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    @classmethod
    def of(cls, directory: Path, topics: Iterable[str] = TOPICS) -> "Monitor":
        services = (
            "sensing",
            "design",
            "processing",
            "radio",
            "dashboard",
            "metrics",
            "output",
            "record",
        )
        return cls((f"ipc://{directory}/{service}.sock" for service in services), topics)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def wait(
        self,
        topic: str,
        accept: Callable[[Any], object] = lambda body: True,
        after: float = -math.inf,
        timeout_s: float = 120,
    ) -> Heard:
        """Return the first message whose news arose after a time, and whose body is accepted."""
        deadline = time.monotonic() + timeout_s
        index = bisect.bisect(self.heard, after, key=lambda message: message.arrived)
        with self._news:
            while True:
                for message in self.heard[index:]:
                    if message.topic == topic and message.born > after and accept(message.body):
                        return message
                index = len(self.heard)
                if not self._news.wait(deadline - time.monotonic()):
                    raise TimeoutError(f"no such {topic} message in {timeout_s} s")

    def on(self, topic: str) -> list[Heard]:
        return [message for message in list(self.heard) if message.topic == topic]

    def exposures(self, depth_db: float) -> list[Exposure]:
        """Return, for each design that broke a sensed band, how long after its sweep it lasted."""
        sweeps = sorted(
            (sweep for sweep in self.on("occupancy") if not sweep.body["outage"]),
            key=lambda sweep: sweep.born,
        )
        ends = [sweep.born for sweep in sweeps]
        leased_until: dict[str, float] = {}
        for lease in self.on("lease"):
            leased_until[lease.body["design_id"]] = lease.born + lease.body["valid_for_s"]
        designs, found = self.on("design"), []
        for design, successor in zip(designs, [*designs[1:], None], strict=True):
            pulse, name = design.body["pulse"], design.body["id"]
            withdrawn = successor.sent if successor else math.inf
            end = min(withdrawn, leased_until.get(name, -math.inf))
            if pulse is None or end <= design.born:
                continue
            orphaned = successor is None or end < withdrawn or successor.sender != design.sender
            first = max(bisect.bisect(ends, design.born) - 1, 0)
            for index in range(first, bisect.bisect(ends, end)):
                if self._breaks_any(pulse, sweeps[index], depth_db):
                    # A design that was wrong from its start answers for every sweep that said so.
                    while index and self._breaks_any(pulse, sweeps[index - 1], depth_db):
                        index -= 1
                    found.append(Exposure(name, ends[index], end - ends[index], orphaned))
                    break
        return found

    def violations(self, depth_db: float, reaction_s: float, lease_s: float) -> list[Exposure]:
        """Return the exposures that outlasted the reaction time or, with no service, the lease."""
        return [
            exposure
            for exposure in self.exposures(depth_db)
            if exposure.seconds > reaction_s + lease_s * exposure.orphaned
        ]

    def early_releases(self, depth_db: float, reaction_s: float, hold_s: float) -> list[str]:
        """Return the designs that broke a band which was sensed within the hold before them."""
        sweeps = sorted(self.on("occupancy"), key=lambda sweep: sweep.born)
        ends, found = [sweep.born for sweep in sweeps], []
        for design in self.on("design"):
            first, last = (bisect.bisect(ends, design.born - ago) for ago in (hold_s, reaction_s))
            edges = {
                (band["low_hz"], band["high_hz"])
                for sweep in sweeps[first:last]
                for band in sweep.body["bands"]
            }
            if design.body["pulse"] and self._breaks(design.body["pulse"], edges, depth_db):
                found.append(design.body["id"])
        return found

    def _breaks_any(self, pulse: dict[str, Any], sweep: Heard, depth_db: float) -> bool:
        return self._breaks(pulse, owed(pulse, sweep), depth_db)

    @staticmethod
    def _breaks(
        pulse: dict[str, Any], edges: Iterable[tuple[float, float]], depth_db: float
    ) -> bool:
        return any(breaks(pulse, {"low_hz": low, "high_hz": high}, depth_db) for low, high in edges)

    def _listen(self) -> None:
        newest: dict[tuple[str, bytes], int] = {}
        while not self._stop.is_set():
            if not self._socket.poll(50):
                continue
            topic, data = self._socket.recv_multipart()
            arrived, message = time.monotonic(), msgpack.unpackb(data)
            sender, sent = message["sender"], message["clock_s"]
            if message["sequence"] > newest.get((sender, topic), 0):
                newest[sender, topic] = message["sequence"]
                born = sent - message["age_s"]
                with self._news:
                    self.heard.append(
                        Heard(topic.decode(), sender, arrived, sent, born, message["body"])
                    )
                    self._news.notify_all()
