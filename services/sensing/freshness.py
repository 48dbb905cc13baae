"""Telling a running logger's sweeps from old ones, in a pipe or a followed file.

That a sweep has only now been read says nothing of when it was measured. Its stamp does, if the
two clocks agree. Failing that, sweeps that come at the pace of their own clock are being made now.
"""

import math
from collections import deque
from dataclasses import dataclass
from datetime import datetime

from fdanode.planning.guard import Origin
from fdanode.sensing.values import Sweep

# Most loggers stamp whole seconds, and a followed file is polled.
_STAMP_S = 1.0
_JITTER_S = 0.3
_PACE_WINDOW_S = 2.0
_PACE_RATIO = 1.1

_OLD = (
    "the log's sweeps are not stamped with the present time. Check that the logger runs and that "
    "its clock is right. To replay an old log, leave out --follow, or give a pipe a --speed."
)
_OFF_PACE = (
    "the log's sweeps have no stamps, and have not been coming at their own pace. If they are "
    "live, check sensing.log.interval_s or the sample rate. To replay them, leave out --follow, "
    "or give a pipe a --speed."
)
OTHER_CLOCK = (
    "The sweeps keep pace, but their stamps are not of now, so they are not known to be live. "
    "Set the logger's clock, and give the node the logger's time zone in TZ."
)


@dataclass(frozen=True)
class Fresh:
    """A sweep that may open the gate. Times are on the steady clock."""

    origin: Origin
    ended: float
    usable_at: float = -math.inf
    """It has to be the newest until then, or it was only part of a backlog."""


class Freshness:
    """Judges the sweeps of one stream in turn."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, float]] = deque()
        self._open_from = math.inf
        self._stamps_agree = self._clocks_agree = False

    def judge(
        self, sweep: Sweep, came: float, unix_time_s: float, interval_s: float, stale_s: float
    ) -> Fresh | str:
        """Return how to use a sweep that came at these times, or why it cannot be used."""
        was_open, self._open_from = came >= self._open_from, math.inf
        self._clocks_agree |= was_open and self._stamps_agree
        age_s = _age_s(sweep.recorded_at, unix_time_s)
        slack_s = (stale_s if was_open else _JITTER_S) + _STAMP_S * (age_s is not None)
        paced = self._keeps_pace(came, sweep.time_s, slack_s)
        allowed_s = 2 * _STAMP_S + max(stale_s, interval_s / 2)
        self._stamps_agree = age_s is not None and -2 * _STAMP_S <= age_s <= allowed_s
        if age_s is not None and self._stamps_agree:
            self._open_from = came if was_open or paced else came + _JITTER_S
            return Fresh("live", came - max(age_s - 2 * _STAMP_S, 0), self._open_from)
        # Once the clocks are known to agree, an old stamp can only mean an old sweep.
        if not paced or (age_s is not None and age_s > 0 and self._clocks_agree):
            return _OFF_PACE if age_s is None else _OLD
        self._open_from = came
        return Fresh("live" if age_s is None else "unknown", came)

    def _keeps_pace(self, came: float, time_s: float, slack_s: float) -> bool:
        arrivals = self._arrivals
        arrivals.append((came, time_s))
        while len(arrivals) > 1 and came - arrivals[1][0] >= _PACE_WINDOW_S:
            arrivals.popleft()
        real_s, own_s = came - arrivals[0][0], time_s - arrivals[0][1]
        shorter_s, longer_s = sorted((real_s, own_s))
        return real_s >= _PACE_WINDOW_S and longer_s <= _PACE_RATIO * shorter_s + slack_s


def _age_s(recorded_at: str | None, unix_time_s: float) -> float | None:
    """Return how old a stamp is. One without a zone is in local time."""
    if recorded_at is None:
        return None
    try:
        stamp = datetime.fromisoformat(recorded_at)
        # When summer time ends, one hour comes twice.
        return min((unix_time_s - stamp.replace(fold=fold).timestamp() for fold in (0, 1)), key=abs)
    except (ValueError, OverflowError, OSError):
        return math.inf
