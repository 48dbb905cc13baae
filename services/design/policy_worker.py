"""The process of a lab's policy: `python -m fdanode.services.design.policy_worker ADDRESS`."""

import sys
import time
from contextlib import suppress

from fdanode.errors import PlugInError
from fdanode.model.scenario import ProtectedBand
from fdanode.planning.plugins import OwnPolicy
from fdanode.protocol.wire import pack, unpack

from .jobs import Advised, PolicyReply, Question, Ready
from .worker_process import enter


def main(address: str) -> None:
    socket, config = enter("policy", address)
    policy = None
    # The first question meets the same error, and reports it.
    with suppress(PlugInError):
        policy = OwnPolicy(config)
        policy.start()
    socket.send(pack(PolicyReply(Ready())))
    while True:
        question = unpack(socket.recv(), Question)
        if socket.poll(0) and time.monotonic() - question.asked > config.planner.stale_s / 2:
            continue  # A policy that has fallen behind misses sweeps, and so catches up.
        owed = [ProtectedBand(low_hz=a, high_hz=b, max_energy=most) for a, b, most in question.owed]
        try:
            policy = policy or OwnPolicy(config)
            rows = policy.limits(question.occupancy, owed)
            answer = Advised(question.asked, [(r.low_hz, r.high_hz, r.max_energy) for r in rows])
        except PlugInError as error:
            answer = Advised(question.asked, [], str(error), error.hung)
        socket.send(pack(PolicyReply(answer)))


if __name__ == "__main__":
    main(*sys.argv[1:])
