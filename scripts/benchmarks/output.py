"""How much of the pulse train a stalled reader of the raw output still gets after a mute.

python -m scripts.benchmarks.output        (about a minute)

The script stands in for the design service. Its reader takes frames for a second, stalls, and
counts the pulses that it gets once the mute has been sent.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import numpy as np
import tomli_w
import zmq

from fdanode import Config, load_config, reference_design
from fdanode.planning.guard import Lease
from fdanode.protocol.messages import DesignReport, Pulse

PORT = 17620
STREAMS = {
    "6 × 6 MS/s": ({}, "each"),
    "6 MS/s": ({}, "sum"),
    "1.5 MS/s": ({"frequency_increment_hz": 250e3}, "sum"),
}
READERS = {
    "tcp, least buffers": ("tcp", {"rcvhwm": 1, "rcvbuf": 65536}),
    "ipc, high-water mark 4": ("ipc", {"rcvhwm": 4}),
    "tcp, high-water mark 4": ("tcp", {"rcvhwm": 4}),
}


def pulses_s(reader: zmq.Socket[bytes], config: Config, duration_s: float) -> float:
    """Read for a while, and return the length of the pulse train that came."""
    width = config.array.transmitters if config.output.elements == "each" else 1
    interval_s = config.processing.pulse_interval_s
    period = round(interval_s * config.array.transmitters * config.array.frequency_increment_hz)
    end, count = time.monotonic() + duration_s, 0
    while time.monotonic() < end:
        frame = np.frombuffer(reader.recv(copy=False).buffer, np.uint64).reshape(-1, period * width)
        count += int(frame[:, ::16].any(axis=1).sum())
    return count * interval_s


def measure(path: Path, options: dict[str, int]) -> tuple[float, float]:
    """Return the share of real time that was delivered, and the seconds of it after the mute."""
    config = load_config(path)
    array, design = config.array, reference_design(config)
    pulse = Pulse(design.waveforms, design.weights, array.carrier_hz, array.frequency_increment_hz)
    with ExitStack() as stack:
        # mypy knows this package only by its folder's name.
        bus = import_module("fdanode.services.bus.publisher")
        publisher = bus.Publisher(stack, config.bus, "design", Counter())
        publisher.publish(DesignReport("on", "clear", pulse))
        publisher.publish(Lease("on", 60, sensing="live"))
        command = [sys.executable, "-m", "fdanode.services", "serve", "output", str(path)]
        service = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(service.terminate)
        reader = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        for name, value in {"rcvtimeo": 60_000, **options}.items():
            setattr(reader, name, value)
        reader.subscribe("")
        reader.connect(str(config.output.address))
        while not pulses_s(reader, config, 0.1):
            publisher.welcome()
        share = pulses_s(reader, config, 1)
        time.sleep(1.5)
        publisher.publish(DesignReport("off", "muted"))
        time.sleep(0.2)
        return share, pulses_s(reader, config, 0.5)


def main(folder: Path) -> None:
    print("Milliseconds of pulses after the mute (share delivered before the stall)")
    print("| Reader |", " | ".join(STREAMS), "|")
    for reader, (scheme, options) in READERS.items():
        cells = []
        for array, elements in STREAMS.values():
            address = f"ipc://{folder}/raw" if scheme == "ipc" else f"tcp://127.0.0.1:{PORT}"
            output = {"address": address, "elements": elements}
            tables = {"array": array, "output": output, "bus": {"directory": "bus"}}
            (folder / "node.toml").write_text(tomli_w.dumps(tables))
            share, late_s = measure(folder / "node.toml", options)
            cells.append(f"{late_s * 1e3:.0f} ({share:.0%})")
        print(f"| {reader} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
