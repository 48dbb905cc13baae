"""The solver process: `python -m fdanode.services.design.worker ADDRESS SOLVER`.

Solving in a process of its own means that nothing a solver does, from holding the interpreter to
crashing, can delay a mute or a heartbeat.
"""

import gc
import logging
import os
import signal
import sys
import threading
import time
from dataclasses import asdict

import zmq

from fdanode.config.ladder import LadderStep
from fdanode.design.bounds.sinr import upper_bound_db
from fdanode.design.ladder import solve_with_ladder
from fdanode.design.quality import measure_quality
from fdanode.design.solve import Solution, warm_up
from fdanode.errors import FdanodeError, InfeasibleError
from fdanode.model.scenario import Scenario
from fdanode.protocol.wire import pack, unpack

from ..bus.keys import Socket
from ..runtime.priority import take_priority
from ..terminal.console import configure_logging
from .jobs import Assessed, Failed, Job, Ready, Reply, Solved

log = logging.getLogger("fdanode.solver")

# The bound is dear and nothing waits for it, so it is left until the spectrum is calm.
_CALM_MS = 250


def main(address: str, solver: str) -> None:
    configure_logging("solver")
    take_priority("solver")
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_pulse, args=(os.dup(1),), daemon=True).start()
    os.dup2(2, 1)
    socket = zmq.Context().socket(zmq.PAIR)
    socket.connect(address)
    warm_up(solver)
    gc.freeze()
    _reply(socket, Ready())
    while True:
        data = socket.recv()
        while socket.poll(0):
            data = socket.recv()
        job = unpack(data, Job)
        try:
            _work(socket, job)
        except FdanodeError as error:
            retry = isinstance(error, InfeasibleError) and not error.proved
            reason = f"no feasible design: {error}"
            _reply(socket, Failed(job.number, reason, retry=retry, infeasible=True))
        except Exception as error:
            log.exception("the solver failed")
            reason = f"the solver failed: {type(error).__name__}: {error}"
            _reply(socket, Failed(job.number, reason, retry=True))


def _work(socket: Socket, job: Job) -> None:
    def superseded() -> bool:
        return bool(socket.poll(0))

    def send(solution: Solution, *, finished: bool = False) -> None:
        seconds = solution.seconds if finished else time.monotonic() - started
        _reply(
            socket,
            Solved(
                job.number,
                solution.design,
                finished,
                solution.sinr_db,
                seconds,
                solution.relaxation,
            ),
        )

    started = time.monotonic()
    solution = solve_with_ladder(
        Scenario.model_validate(job.scenario),
        [LadderStep.model_validate(step) for step in job.ladder],
        warm_start=job.warm_start,
        on_design=send,
        should_stop=superseded,
    )
    send(solution, finished=not superseded())
    if superseded():
        return
    quality = asdict(measure_quality(solution.scenario, solution.design))
    _reply(socket, Assessed(job.number, quality, None))
    if not socket.poll(_CALM_MS):
        bound_db = upper_bound_db(solution.scenario, solution.design, should_stop=superseded)
        _reply(socket, Assessed(job.number, quality, bound_db))


def _reply(socket: Socket, news: Ready | Solved | Failed | Assessed) -> None:
    socket.send(pack(Reply(news)))


def _pulse(descriptor: int) -> None:
    """Show the service that this process runs, and end it when the service is gone."""
    try:
        while True:
            os.write(descriptor, b".")
            time.sleep(0.1)
    except OSError:
        os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
