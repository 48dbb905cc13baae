"""The private messages between the design service and the processes that work for it."""

from typing import Any

import msgspec

from fdanode.model.pulse import Design
from fdanode.sensing.values import Occupancy

Limit = tuple[float, float, float]
"""A band's two edges, and its largest share of the energy."""


class Job(msgspec.Struct, frozen=True):
    """A problem to solve, in place of any earlier one."""

    number: int
    scenario: dict[str, Any]
    ladder: list[dict[str, Any]]
    warm_start: Design | None


class Ready(msgspec.Struct, frozen=True, tag=True):
    """The process has loaded all that it needs."""


class Solved(msgspec.Struct, frozen=True, tag=True):
    """A feasible design."""

    number: int
    design: Design
    finished: bool
    sinr_db: float
    seconds: float
    relaxation: str | None


class Failed(msgspec.Struct, frozen=True, tag=True):
    """No design. It is worth another try unless the problem was proved to have none."""

    number: int
    reason: str
    retry: bool
    infeasible: bool = False
    """False if the solver broke."""
    own: bool = False
    """It was a lab's own designer that broke."""
    hung: bool = False


class Assessed(msgspec.Struct, frozen=True, tag=True):
    """The figures of a job's finished design."""

    number: int
    quality: dict[str, Any]
    bound_db: float | None


class Reply(msgspec.Struct, frozen=True):
    news: Ready | Solved | Failed | Assessed


class Question(msgspec.Struct, frozen=True):
    """A sweep for a lab's policy."""

    asked: float
    occupancy: Occupancy
    owed: list[Limit]


class Advised(msgspec.Struct, frozen=True, tag=True):
    """The policy's limits, or why there are none."""

    asked: float
    limits: list[Limit]
    fault: str | None = None
    hung: bool = False


class PolicyReply(msgspec.Struct, frozen=True):
    news: Ready | Advised
