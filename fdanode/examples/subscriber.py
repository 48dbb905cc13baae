"""Follow a node as a transmitter must, with nothing but pyzmq and msgpack.

python subscriber.py ADDRESS        (`fdanode doctor` prints the design service's address)
"""

import math
import sys
import time

import msgpack
import zmq


def main(address: str) -> None:
    socket = zmq.Context().socket(zmq.SUB)
    socket.subscribe("design")
    socket.subscribe("lease")
    socket.connect(address)
    design = {"id": "", "pulse": None, "reason": "no word from the node"}
    leased_id, expiry, shown, sender, offset = "", 0.0, "", "", math.inf
    while True:
        if socket.poll(10):
            topic, data = socket.recv_multipart()
            message = msgpack.unpackb(data)
            if message["version"] != 1:
                continue
            if message["sender"] != sender:
                sender, offset = message["sender"], math.inf
            # The quickest message sets the offset, so one that sat in a queue is seen to be old.
            # Letting it creep up follows any drift between the two clocks.
            offset = min(offset + 1e-4, time.monotonic() - message["clock_s"])
            born = message["clock_s"] + offset - message["age_s"]
            body = message["body"]
            if topic == b"design":
                design = body
            else:
                leased_id, expiry = body["design_id"], born + body["valid_for_s"]
        if design["pulse"] is None:
            state = f"MUTED: {design['reason']}"
        elif design["id"] == leased_id and time.monotonic() < expiry:
            state = f"TRANSMIT {design['id']}"
        else:
            state = "MUTED: no lease"
        if state != shown:
            print(shown := state, flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
