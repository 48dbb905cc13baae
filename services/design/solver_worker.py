"""The solver process: `python -m fdanode.services.design.solver_worker ADDRESS`."""

import gc
import logging
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from functools import cache, partial

from fdanode.config.ladder import LadderStep
from fdanode.design.bounds.sinr import upper_bound_db
from fdanode.design.ladder import solve_with_ladder
from fdanode.design.quality import measure_quality
from fdanode.design.solve import Solution, warm_up
from fdanode.errors import FdanodeError, InfeasibleError, PlugInError
from fdanode.model.scenario import Scenario
from fdanode.planning.plugins import OwnDesigner
from fdanode.protocol.wire import pack, unpack

from ..bus.keys import Socket
from .jobs import Assessed, Failed, Job, Ready, Reply, Solved
from .worker_process import enter

log = logging.getLogger("fdanode.solver")

# The bound is dear and nothing waits for it, so it is left until the spectrum is calm.
_CALM_MS = 250


def main(address: str) -> None:
    socket, config = enter("solver", address)
    # Loaded once, so that an edit takes effect at a reload, or after a fault has called for one.
    designer = cache(partial(OwnDesigner, config.planner))
    if config.planner.designer:
        # The first job meets the same error, and reports it.
        with suppress(PlugInError):
            designer()
    warm_up(config.design.solver)
    gc.freeze()
    _reply(socket, Ready())
    while True:
        data = socket.recv()
        while socket.poll(0):
            data = socket.recv()
        job = unpack(data, Job)
        try:
            _work(socket, job, designer() if config.planner.designer else None)
        except PlugInError as error:
            log.error("%s", error)
            designer.cache_clear()
            _reply(socket, Failed(job.number, str(error), retry=True, own=True, hung=error.hung))
        except FdanodeError as error:
            retry = isinstance(error, InfeasibleError) and not error.proved
            reason = f"no feasible design: {error}"
            _reply(socket, Failed(job.number, reason, retry=retry, infeasible=True))
            designer.cache_clear()
        except Exception as error:
            log.exception("the solver failed")
            reason = f"the solver failed: {type(error).__name__}: {error}"
            _reply(socket, Failed(job.number, reason, retry=True))


def _work(socket: Socket, job: Job, designer: OwnDesigner | None) -> None:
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

    started, scenario = time.monotonic(), Scenario.model_validate(job.scenario)
    if designer:
        solution = designer.solve(scenario, job.warm_start)
    else:
        solution = solve_with_ladder(
            scenario,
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


if __name__ == "__main__":
    main(*sys.argv[1:])
