"""Errors meant for users. Each message gives the place, the cause and the cure."""


class FdanodeError(Exception):
    """Something failed while running."""

    exit_status = 1


class InputError(FdanodeError, ValueError):
    """A file, setting or argument cannot be used."""

    exit_status = 2


class InfeasibleError(FdanodeError):
    """No design meets every limit.

    `limits` names those in conflict. `proved` tells a certificate of infeasibility from a search
    that found nothing.
    """

    exit_status = 3

    def __init__(self, message: str, *, limits: tuple[str, ...] = (), proved: bool = False) -> None:
        super().__init__(message)
        self.limits = limits
        self.proved = proved
