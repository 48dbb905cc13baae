"""Sharing few cores so that a reaction does not wait behind other work."""

import ctypes
import os
import platform
import struct
import sys
import zlib
from contextlib import suppress
from pathlib import Path

_NICENESS = {"solver": 4, "processing": 5, "record": 5, "dashboard": 5, "metrics": 5}
_URGENT = ("sensing", "design", "radio")
# Woken by a message or a request, these wait for their turn and push nothing off its core.
_PATIENT = ("dashboard", "metrics")
_URGENT_SLICE_NS = 300_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_CORES = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []


def take_priority(role: str) -> None:
    """Set this thread's place in the queue for a core. Threads started later inherit it.

    From Linux 6.12 on, a thread that asks for short time slices runs as soon as it wakes, where
    it would wait some milliseconds for another's slice to end. That needs no privilege. Elsewhere
    the request does nothing.
    """
    niceness = os.nice(_NICENESS.get(role, 0))
    number = _SCHED_SETATTR.get(platform.machine())
    if sys.platform == "linux" and number and os.sched_getscheduler(0) == os.SCHED_OTHER:
        slice_ns = _URGENT_SLICE_NS if role in _URGENT else 0
        policy = os.SCHED_BATCH if role in _PATIENT else os.SCHED_OTHER
        attributes = struct.pack("IIQiIQQQ", 48, policy, 0, niceness, 0, slice_ns, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)


def share_a_core(node: str) -> None:
    """Keep this thread and ZeroMQ's on one core, the same for each service of a node that asks.

    A sweep then passes from sensing to a mute on a core that is already awake, where each
    hand-over would have to wake another, which can take milliseconds.
    """
    if len(_CORES) < 2:
        return
    core = {_CORES[-1 - zlib.crc32(node.encode()) % (len(_CORES) - 1)]}
    with suppress(OSError):
        os.sched_setaffinity(0, core)
        for task in Path("/proc/self/task").iterdir():
            if (task / "comm").read_text().startswith("ZMQbg/IO"):
                os.sched_setaffinity(int(task.name), core)


def hand_over() -> None:
    """Let ZeroMQ's thread, which shares this core, send an urgent message before work goes on."""
    os.sched_yield()


def use_any_core(pid: int = 0) -> None:
    """Free this thread, or a new process, of a shared core that it has inherited."""
    if _CORES:
        with suppress(OSError):
            os.sched_setaffinity(pid, _CORES)
