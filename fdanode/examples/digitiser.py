"""Send snapshot blocks to the processing service, as a testbed's digitiser would.

    python digitiser.py DESIGN_ADDRESS OWN_ADDRESS

Set processing.source = "zeromq" and bus.digitiser.address = OWN_ADDRESS. Put your hardware in
place of `acquire`, which makes noise and one still echo for the default array and look direction.
"""

import itertools
import secrets
import sys
import time
from typing import Any

import msgpack
import numpy as np
import zmq
from numpy.typing import NDArray

PULSES, RECEIVERS, SAMPLES = 64, 4, 256
ECHO_SAMPLE, ECHO_SINE = 80, np.sin(np.radians(40))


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
    context, noise, sender = zmq.Context(), np.random.default_rng(0), secrets.token_hex(4)
    designs, blocks = context.socket(zmq.SUB), context.socket(zmq.PUB)
    designs.subscribe("design")
    designs.connect(design_address)
    blocks.sndhwm = 4
    blocks.bind(own_address)
    design, sequence, started = None, itertools.count(1), time.monotonic()
    while True:
        while designs.poll(0 if design else None):
            body = msgpack.unpackb(designs.recv_multipart()[1])["body"]
            design = body if body["pulse"] else None
        assert design is not None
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
            },
        }
        blocks.send_multipart([b"snapshots", msgpack.packb(message)])
        time.sleep(0.1)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
