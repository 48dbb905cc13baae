"""The Dask cluster of a study: the lab's own, or one that is started on loopback."""

import logging
import math
import os
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from fdanode.errors import FdanodeError, InputError

_ASK_AGAIN_S = 2.0
# Dask has its workers give back all that they free, so each block's arrays would be paged in anew.
_KEEP_FREED_MEMORY = {
    f"distributed.nanny.pre-spawn-environ.MALLOC_{name}_THRESHOLD_": 1 << 25
    for name in ("TRIM", "MMAP")
}


def require_dask() -> Any:
    """Return Dask's `distributed`, or say how to install it."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'A study needs Dask. Install it from the clone with `pip install ".[study]"`.'
        ) from error
    return distributed


class Cluster:
    """A connected client."""

    def __init__(self, client: Any) -> None:
        self._client, self._asked = client, -math.inf
        self.threads = 0
        # A task's result comes back at once, so none is shared or looked up by its arguments.
        self.executor: Executor = client.get_executor(pure=False)

    def slots(self) -> int:
        """Return how many tasks keep the workers busy. Workers may come and go."""
        if time.monotonic() > self._asked + _ASK_AGAIN_S:
            try:
                self.threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise FdanodeError(
                    f"The connection to the scheduler was lost ({error}). "
                    "Run the study again to resume it."
                ) from error
            self._asked = time.monotonic()
        return max(2 * self.threads, 1)


@contextmanager
def open_cluster(
    address: str | None, workers: int | None, runs: int, tls: Mapping[str, Path | None]
) -> Iterator[Cluster]:
    """Connect to `address`, or start local workers. Dask's own configuration fills in `tls`."""
    distributed = require_dask()
    import dask.config

    with ExitStack() as stack:
        # For debugging, Dask keeps the last thousand messages of each link, with their tasks' data.
        stack.enter_context(dask.config.set({"distributed.admin.low-level-log-length": 4}))
        if address is None:
            stack.enter_context(dask.config.set(_KEEP_FREED_MEMORY))
            target = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers or min(len(os.sched_getaffinity(0)), runs),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            )
        given = {key: str(path) for key, path in tls.items() if path}
        try:
            client = distributed.Client(
                address or target, security=distributed.Security(**given) if given else None
            )
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise FdanodeError(
                f"Cannot connect to the scheduler at {address}: {error.__cause__ or error}. Check "
                "the address, and for tls:// the three --tls files or Dask's configuration."
            ) from error
        yield Cluster(stack.enter_context(client))
