"""Send snapshot blocks to the processing service, as a testbed's digitiser would.

    python digitiser.py DESIGN_ADDRESS OWN_ADDRESS

Set processing.source = "zeromq" and bus.digitiser.address = OWN_ADDRESS. Put your hardware in
place of `acquire`, which makes noise and one still echo for the default array and look direction.
`Follower` is that of subscriber.py, repeated so that either file can be copied alone. Before you
connect an antenna, also require `node.lease.get("sensing") == "live"`.
"""

import itertools
import math
import secrets
import sys
import time
from typing import Any

import msgpack
import numpy as np
import zmq
from numpy.typing import NDArray

PULSES, RECEIVERS, SAMPLES = 64, 4, 256
PULSE_INTERVAL_S = 256e-6
ECHO_SAMPLE, ECHO_SINE = 80, np.sin(np.radians(40))


class Follower:
    """Knows what may be on air: the newest design, while its lease runs and its sender is there."""

    def __init__(self, address: str) -> None:
        self.design: dict[str, Any] = {"id": "", "pulse": None, "reason": "no word from the node"}
        self.lease: dict[str, Any] = {}
        self._expiry, self._sender, self._offset = -math.inf, "", math.inf
        self._socket = zmq.Context().socket(zmq.SUB)
        self._drops = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._socket.subscribe("design")
        self._socket.subscribe("lease")
        self._socket.connect(address)

    def may_transmit(self, for_s: float) -> bool:
        """Take in the news, and tell whether `design` may be on air for this long from now."""
        # Asked first, so that a lease that was sent before the drop is taken before it is ended.
        dropped = self._drops.poll(0) and self._drops.recv_multipart()
        while self._socket.poll(0):
            topic, data = self._socket.recv_multipart()
            if (message := msgpack.unpackb(data))["version"] == 1:
                self._take(topic, message)
        if dropped:
            self._expiry = -math.inf
        leased = self.design["pulse"] and self.design["id"] == self.lease.get("design_id")
        return bool(leased) and time.monotonic() + for_s < self._expiry

    def _take(self, topic: bytes, message: dict[str, Any]) -> None:
        if message["sender"] != self._sender:
            self._sender, self._offset = message["sender"], math.inf
        # The quickest message sets the offset, so one that sat in a queue is seen to be old.
        # Letting it creep up follows any drift between the two clocks.
        self._offset = min(self._offset + 1e-4, time.monotonic() - message["clock_s"])
        if topic == b"design":
            self.design = message["body"]
        else:
            self.lease, born = message["body"], message["clock_s"] + self._offset - message["age_s"]
            self._expiry = born + self.lease["valid_for_s"]


def acquire(radiated: NDArray[Any], noise: np.random.Generator) -> NDArray[np.complex64]:
    """Return (pulses, receivers, transmitters, samples) for the weighted waveforms on air."""
    channels, length = radiated.shape
    parts = noise.standard_normal((PULSES, RECEIVERS, channels, SAMPLES, 2), dtype=np.float32)
    block = parts.view(np.complex64)[..., 0]
    phases = np.exp(1j * np.pi * ECHO_SINE * np.add.outer(range(RECEIVERS), range(channels)))
    block[..., ECHO_SAMPLE : ECHO_SAMPLE + length] += 2 * phases[:, :, None] * radiated
    return block


def unpack_array(packed: dict[str, Any]) -> NDArray[Any]:
    return np.frombuffer(packed["data"], packed["dtype"]).reshape(packed["shape"])


def main(design_address: str, own_address: str) -> None:
    node, noise, sender = Follower(design_address), np.random.default_rng(0), secrets.token_hex(4)
    blocks = zmq.Context().socket(zmq.PUB)
    blocks.sndhwm = 4
    blocks.bind(own_address)
    sequence, started, due = itertools.count(1), time.monotonic(), 0.0
    while True:
        # Every pulse of a block goes on air, so the lease has to cover all of them.
        if not node.may_transmit(PULSES * PULSE_INTERVAL_S) or time.monotonic() < due:
            time.sleep(0.005)
            continue
        design, due = node.design, time.monotonic() + 0.1
        weights, waveforms = (
            unpack_array(design["pulse"][key]) for key in ("weights", "waveforms")
        )
        block = acquire(weights[:, None] * waveforms, noise)
        message = {
            "version": 1,
            "sender": sender,
            "sequence": next(sequence),
            "unix_time_s": time.time(),
            "clock_s": time.monotonic(),
            "age_s": 0.0,
            "body": {
                "design_id": design["id"],
                "time_s": time.monotonic() - started,
                "samples": {"dtype": "<c8", "shape": block.shape, "data": block.tobytes()},
                "origin": "simulation",  # Say "live" once `acquire` reads your hardware.
            },
        }
        blocks.send_multipart([b"snapshots", msgpack.packb(message)])


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
