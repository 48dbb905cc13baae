"""What a lab's policy last asked for, in the planner's terms."""

from collections.abc import Sequence

from ..model.scenario import ProtectedBand
from ..sensing.values import Band
from .protection import Protection

_SHOWN_KEPT = 4096


class Advice:
    """Tells the limits that a policy handed back from those that it made itself.

    The node's own get its margins and its patience with small changes. The policy's are designed
    for exactly as they are given.
    """

    def __init__(self) -> None:
        self.limits: list[Protection] | None = None
        """None until the policy has answered, and after it has failed."""
        self.current = False
        """Whether it has answered since the last new band."""
        self._shown: dict[ProtectedBand, Protection] = {}

    @property
    def own(self) -> list[Protection]:
        return [limit for limit in self.limits or () if limit.cause == "policy"]

    @property
    def sensed(self) -> list[Protection]:
        return [limit for limit in self.limits or () if limit.cause not in ("policy", "standing")]

    def heeded(self, bands: Sequence[Band]) -> list[Band]:
        """Return the bands that it limits. To call the others interference would notch them too."""
        return [
            band
            for band in bands
            if any(
                band.low_hz < one.high_hz and one.low_hz < band.high_hz for one in self.limits or ()
            )
        ]

    def show(self, owed: Sequence[Protection]) -> list[ProtectedBand]:
        """Return the limits as a policy takes them, and remember them, for it may answer late."""
        rows = [limit.as_limit() for limit in owed]
        if len(self._shown) > _SHOWN_KEPT:
            self._shown = dict(list(self._shown.items())[_SHOWN_KEPT // 2 :])
        self._shown.update(zip(rows, owed, strict=True))
        return rows

    def take(self, rows: Sequence[ProtectedBand]) -> list[Protection]:
        """Take the policy's answer, and return the limits that were not in its last."""
        known = set(self.limits or ())
        self.limits, self.current = (
            [
                self._shown.get(row)
                or Protection(row.low_hz, row.high_hz, row.max_energy, "policy")
                for row in dict.fromkeys(rows)
            ],
            True,
        )
        return [limit for limit in self.limits if limit not in known]
