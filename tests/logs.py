"""A small rtl_power log with known emitters, for tests of the whole loop."""

from datetime import datetime, timedelta

import numpy as np


def rtl_power_log(sweeps, low_hz=90_000_000, hops=5):
    """Return a log of 2 MHz hops, 10 s apart. Each sweep is a list of (low_hz, high_hz)."""
    noise, lines, step = np.random.default_rng(5), [], 31_250
    for index, emitters in enumerate(sweeps):
        stamp = datetime(2026, 1, 1) + timedelta(seconds=10 * index)
        for low in range(low_hz, low_hz + hops * 2_000_000, 2_000_000):
            centres = low + step * np.arange(64)
            levels = noise.normal(-30, 0.2, 64)
            for start, stop in emitters:
                levels[(centres >= start) & (centres <= stop)] += 20
            cells = ", ".join(f"{level:.2f}" for level in (*levels, levels[-1]))
            lines.append(
                f"{stamp:%Y-%m-%d, %H:%M:%S}, {low}, {low + 2_000_000}, {step}.00, 512, {cells}\n"
            )
    return "".join(lines)
