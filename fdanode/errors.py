"""Errors meant for users. Each message gives the place, the cause and the cure."""


def readable(text: object) -> str:
    """Return text that any message can carry: a name's bytes that are not UTF-8 become `\\xe9`."""
    return str(text).translate({0xDC00 + byte: f"\\x{byte:02x}" for byte in range(128, 256)})


class FdanodeError(Exception):
    """Something failed while running. It is the base of the errors that are meant for users.

    >>> from fdanode import FdanodeError, InfeasibleError, InputError
    >>> [kind.exit_status for kind in (FdanodeError, InputError, InfeasibleError)]
    [1, 2, 3]
    """

    exit_status = 1

    def __str__(self) -> str:
        return readable(super().__str__())


class InputError(FdanodeError, ValueError):
    """A file, setting or argument cannot be used.

    >>> import fdanode
    >>> try:
    ...     fdanode.load_design("absent.npz")
    ... except fdanode.InputError as error:
    ...     print(str(error).partition(". ")[0])
    absent.npz: cannot read the design: No such file or directory
    """

    exit_status = 2


class InfeasibleError(FdanodeError):
    """No design meets every limit.

    `limits` names those in conflict. `proved` tells a certificate of infeasibility from a search
    that found nothing.

    >>> import fdanode
    >>> everything = {"low_hz": 9e9, "high_hz": 11e9, "max_energy": 0.01}
    >>> try:
    ...     fdanode.solve(fdanode.Scenario(protected_bands=[everything]))
    ... except fdanode.InfeasibleError as error:
    ...     print(error.proved)
    True
    """

    exit_status = 3

    def __init__(self, message: str, *, limits: tuple[str, ...] = (), proved: bool = False) -> None:
        super().__init__(message)
        self.limits = limits
        self.proved = proved


class PlugInError(FdanodeError):
    """A lab's own designer or policy raised, hung or returned nonsense."""

    def __init__(self, message: str, *, hung: bool = False) -> None:
        super().__init__(message)
        self.hung = hung
